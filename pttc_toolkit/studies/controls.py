"""Which of a grid's controls act in a study, as the solver takes them."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from .. import cpf
from ..errors import InputError
from ..grid.controls import CONSTANT_SUSCEPTANCE, Compensator
from ..grid.network import Network
from .schema import Controls, Settings
from .taps import tap_control, taps

KEYS = tuple(Controls.model_fields)


def _svc(network: Network, k: int) -> Compensator:
    """A continuous switched shunt. Its range is on top of its stored susceptance."""
    shunts = network.shunts
    low, high = network.base_mva * (shunts.levels_pu[k, [0, -1]] - shunts.stored_pu[k])
    band = tuple(shunts.band_pu[k].tolist())
    return Compensator(int(shunts.node[k]), band, (min(low, 0), max(high, 0)), CONSTANT_SUSCEPTANCE)


def _steps(network: Network, k: int) -> cpf.Control:
    shunts, node = network.shunts, int(network.shunts.node[k])
    levels, stored = (network.base_mva * x[k] for x in (shunts.levels_pu, shunts.stored_pu))
    band = tuple(shunts.band_pu[k].tolist())
    return cpf.Control("shunt", node, node, 1, 0, np.unique(levels), stored, band)


def _in_file(network: Network) -> dict[str, list[Any]]:
    """Each control by its key. All but the phase shifters and the curves have a ``node``."""
    shunts = [
        (_svc if is_continuous else _steps)(network, k)
        for k, is_continuous in enumerate(network.shunts.continuous)
    ]
    return {
        key: shunts if key == "shunts" else list(getattr(network.controls, key)) for key in KEYS
    }


def _acting(network: Network, settings: Settings) -> dict[str, list[Any]]:
    """Those that are switched on, less those that would fight with units for a bus's voltage."""
    found = {key: x * getattr(settings.controls, key) for key, x in _in_file(network).items()}
    units, slack, plants = network.units, network.nodes.slack, found["remote_voltage"]
    remote = {node for plant in plants for node in (plant.node, plant.held_node)}
    held = set(units.node[units.regulates].tolist()) - {plant.node for plant in plants}
    held |= {plant.held_node for plant in plants}
    for key in ("statcoms", "dc_terminals"):  # beside local units, these add to their range
        found[key] = [x for x in found[key] if x.node not in remote and not slack[x.node]]
    held |= {x.node for x in (*found["statcoms"], *found["dc_terminals"])}
    found["shunts"] = [x for x in found["shunts"] if x.node not in held | remote]
    held |= {x.node for x in found["shunts"] if x.band_pu[0] == x.band_pu[1]}
    own = {tap.element for tap in taps(network, settings)}
    found["taps"] = [x for x in found["taps"] if x.node not in held and x.branch not in own]
    limited = units.regulates & ~slack[units.node] & settings.limits.generator_q
    found["capability_curves"] = [x for x in found["capability_curves"] if limited[x.unit]]
    return found


def regulation(network: Network, settings: Settings) -> cpf.Regulation:
    """The study's tap changers, and the file's controls that it lets act."""
    for key in network.controls.unread:
        if getattr(settings.controls, key):
            raise InputError(
                f"controls.{key}: these are not read from a file of the format of {network.name}. "
                "They are from PSS/E and MATPOWER files."
            )
    acting = _acting(network, settings)
    is_stepped = [isinstance(shunt, cpf.Control) for shunt in acting["shunts"]]
    svcs = compress(acting["shunts"], np.logical_not(is_stepped))
    return cpf.Regulation(
        stepped=(
            *taps(network, settings),
            *(tap_control(network, tap) for tap in acting["taps"]),
            *compress(acting["shunts"], is_stepped),
        ),
        compensators=(*svcs, *acting["statcoms"], *acting["dc_terminals"]),
        curves=tuple(acting["capability_curves"]),
        remote_plants=tuple(acting["remote_voltage"]),
        shifters=tuple(acting["phase_shifters"]),
    )


def _counts(network: Network, settings: Settings) -> Iterator[tuple[str, int, int]]:
    acting = _acting(network, settings)
    for key, there in _in_file(network).items():
        yield key, len(acting[key]), len(there) - len(acting[key])


def control_facts(network: Network, settings: Settings) -> dict[str, str]:
    """For a report: how many of each kind act, and how many stay frozen. Nothing if it has none."""
    counts = list(_counts(network, settings))
    acting = ", ".join(f"{key} ({n:,})" for key, n, _ in counts if n)
    frozen = ", ".join(f"{key} ({n:,})" for key, _, n in counts if n)
    facts = {"Controls that act": acting or "none", "Controls that stay frozen": frozen or "none"}
    return facts if acting or frozen else {}


def idle_controls(network: Network, settings: Settings) -> list[str]:
    """The keys that are switched on, and have nothing to act on."""
    if not any(vars(settings.controls).values()):
        return []
    counts = _counts(network, settings)
    return [f"controls.{key}" for key, n, _ in counts if getattr(settings.controls, key) and not n]
