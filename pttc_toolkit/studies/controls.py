"""Which of a grid's controls act in a study, as the solver takes them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import cpf
from ..grid.controls import CONSTANT_SUSCEPTANCE, Compensator, SteppedShunt
from ..grid.network import Network
from .schema import Controls, Settings
from .taps import tap_control, taps

KEYS = tuple(Controls.model_fields)


def _switched_shunt(network: Network, k: int) -> SteppedShunt | Compensator:
    """One of ``network.shunts``. The range of a continuous one is on top of its stored Mvar."""
    shunts, node = network.shunts, int(network.shunts.node[k])
    levels, stored = (network.base_mva * x[k] for x in (shunts.levels_pu, shunts.stored_pu))
    band = tuple(shunts.band_pu[k].tolist())
    if not shunts.continuous[k]:
        return SteppedShunt(node, node, band, tuple(np.unique(levels)), stored)
    range_mvar = min(levels[0] - stored, 0), max(levels[-1] - stored, 0)
    return Compensator(node, band, range_mvar, CONSTANT_SUSCEPTANCE)


def _shunt_control(shunt: SteppedShunt) -> cpf.Control:
    steps = np.array(shunt.levels_mvar), shunt.stored_mvar
    return cpf.Control("shunt", shunt.node, shunt.held_node, 1, 0, *steps, shunt.band_pu)


def _in_file(network: Network) -> dict[str, list[Any]]:
    """Each control, by its key."""
    found = {key: list(getattr(network.controls, key)) for key in KEYS}
    found["shunts"] += [_switched_shunt(network, k) for k in range(len(network.shunts.node))]
    return found


def _acting(network: Network, settings: Settings) -> dict[str, list[Any]]:
    """Those that are switched on, less those that would fight with units for a bus's voltage."""
    found = {key: x * getattr(settings.controls, key) for key, x in _in_file(network).items()}
    units, slack = network.units, network.nodes.slack
    plants = [x for x in found["remote_voltage"] if x.node in units.node[units.regulates]]
    found["remote_voltage"] = plants
    remote = {node for plant in plants for node in (plant.node, plant.held_node)}
    held = set(units.node[units.regulates].tolist()) - {plant.node for plant in plants}
    held |= {plant.held_node for plant in plants}
    for key in ("statcoms", "dc_terminals"):  # beside local units, these add to their range
        found[key] = [x for x in found[key] if x.node not in remote and not slack[x.node]]
    held |= {x.node for x in (*found["statcoms"], *found["dc_terminals"]) if np.ptp(x.range_mvar)}
    svcs = [x for x in found["shunts"] if isinstance(x, Compensator) and not slack[x.node]]
    svcs = [x for x in svcs if x.node not in remote and (x.node not in held or x.unit >= 0)]
    held |= {x.node for x in svcs if not x.has_band}
    stepped = [x for x in found["shunts"] if isinstance(x, SteppedShunt)]
    found["shunts"] = svcs + [x for x in stepped if x.held_node not in held]
    own = {tap.element // 2 for tap in taps(network, settings)}
    found["taps"] = [x for x in found["taps"] if x.node not in held and x.branch not in own]
    limited = units.regulates & ~slack[units.node] & settings.limits.generator_q
    found["capability_curves"] = [x for x in found["capability_curves"] if limited[x.unit]]
    return found


def regulation(network: Network, settings: Settings) -> cpf.Regulation:
    """The study's tap changers, and the file's controls that it lets act."""
    acting = _acting(network, settings)
    svcs = [x for x in acting["shunts"] if isinstance(x, Compensator)]
    return cpf.Regulation(
        stepped=(
            *taps(network, settings),
            *(tap_control(network, tap) for tap in acting["taps"]),
            *(_shunt_control(x) for x in acting["shunts"] if isinstance(x, SteppedShunt)),
        ),
        compensators=(*svcs, *acting["statcoms"], *acting["dc_terminals"]),
        curves=tuple(acting["capability_curves"]),
        remote_plants=tuple(acting["remote_voltage"]),
        shifters=tuple(acting["phase_shifters"]),
    )


def keys_in_file(network: Network) -> list[str]:
    """The keys of which the grid has controls."""
    return [key for key, found in _in_file(network).items() if found]


def can_screen(network: Network, key: str) -> bool:
    """Whether the screen stays of use with a key. It is not if controls move in steps."""
    found = _in_file(network)[key]
    return all(isinstance(x, Compensator) and not x.has_band for x in found)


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
    if not settings.controls.switched_on:
        return []
    counts = _counts(network, settings)
    return [f"controls.{key}" for key, n, _ in counts if getattr(settings.controls, key) and not n]
