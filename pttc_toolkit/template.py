"""A first study for any grid, as commented TOML.

The transfer, the contingencies and the load spread are tried on the solver before they are
written, so that the study runs as it stands.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .cpf import workspace as codes
from .cpf.solver import Tracer
from .errors import InputError, listing
from .grid.load import NAMED, load_network
from .grid.network import Network
from .solving.model import Model, ttc_mw
from .studies.columns import parse_columns
from .studies.schema import validate

FEW = 3  #: sources, sinks and contingencies
TRIALS = 10  #: outages that are solved
BAND_PU = [0.9, 1.1]  #: for a grid that has none
SPREADS = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
DRAWS = 20  #: samples that try a spread


def _largest(network: Network, size: np.ndarray) -> list[int]:
    """The numbers of the buses whose size is positive, largest first."""
    order = np.argsort(-size, kind="stable")
    return network.buses.number[order[size[order] > 0]].tolist()


def _transfers(network: Network) -> Iterator[dict[str, Any]]:
    """Transfers worth trying: to the largest loads, from spare capacity or else from the slack."""
    buses, units, slack = network.buses, network.units, network.nodes.slack
    live = network.energised(network.branches.in_service)
    usable = units.dispatchable & units.regulates & live[units.node]
    output, p_max = units.output_mva.real, units.p_range_mw[:, 1]
    spare = np.maximum(np.where(np.isfinite(p_max), p_max - output, output), 0.0)
    spare *= (output > 0) & ~slack[units.node]  # an idle unit may be a synchronous condenser
    plants, slacks = (
        _largest(network, np.bincount(units.bus, weight * usable, len(buses.node)))
        for weight in (spare, slack[units.node])
    )
    remote = (live & ~slack)[buses.node]
    if not remote.any():
        raise InputError(
            f"{network.name}: every energised bus is a slack, so nothing can transfer."
        )
    choices = (tuple(plants[:FEW]), tuple(plants[: 3 * FEW]), tuple(slacks))
    for sources in filter(None, dict.fromkeys(choices)):
        apart = remote & ~np.isin(buses.node, [buses.node[network.bus(bus)] for bus in sources])
        loads = _largest(network, buses.load_mva.real * apart)
        for first in range(0, min(len(loads), 3 * FEW), FEW):
            yield {"sources": sorted(sources), "sinks": sorted(loads[first : first + FEW])}
    if not (buses.load_mva.real[remote] > 0).any():
        sink = int(buses.number[remote][-1])
        yield {"sources": slacks[:1], "sinks": [sink], "sink_shares": [1.0]}


def _prepared(network: Network, keys: dict[str, Any], inputs: list[str]) -> tuple[Model, Tracer]:
    settings = validate(keys | {"limits": keys["limits"] | {"ignore_broken": True}})
    model = Model(network, settings, parse_columns(network, settings, inputs))
    return model, Tracer(model.solver)


def _limits(network: Network) -> dict[str, Any]:
    """A voltage band if the grid has none, and no reactive limits if it cannot hold them."""
    low, high = network.buses.band_pu.T
    band = {} if (low > 0).any() or np.isfinite(high).any() else {"voltage": BAND_PU}
    transfer = next(_transfers(network))
    for limits in (band, band | {"generator_q": False}):
        model, tracer = _prepared(network, {"transfer": transfer, "limits": limits}, [])
        if model.nominal_record(0, tracer, 0.0)[codes.OUTCOME] not in (
            codes.COLLAPSE,
            codes.FAILED,
        ):
            return limits
    raise InputError(f"{network.name}: the base case has no power-flow solution.")


def _transfer(network: Network, limits: dict[str, Any]) -> tuple[dict[str, Any], np.ndarray]:
    """A transfer, and how far it moves the flow of each branch.

    It is the first that has real room and ends at a limit of the grid, or else the largest.
    """
    found = []
    for transfer in _transfers(network):
        model, tracer = _prepared(network, {"transfer": transfer, "limits": limits}, [])
        model.nominal_record(0, tracer, 0.0)
        before = network.flow_mva(tracer.voltage())
        record = model.nominal_record(0, tracer)
        mw = np.nan_to_num(ttc_mw(record[None])[0])
        moved = np.abs(network.flow_mva(tracer.voltage()) - before)[:, 0]
        load_mw = network.buses.load_mva.real[model.inputs.sides[1].index].sum()
        if mw > 0.05 * load_mw and record[codes.OUTCOME] != codes.GENERATION:
            return transfer, moved
        found.append((mw, transfer, moved))
    return max(found, key=lambda trial: trial[0])[1:]


def _outages(network: Network, moved: np.ndarray) -> list[str]:
    """The branches that carry most of the transfer, without those whose loss cuts off a bus."""
    closed = network.branches.in_service
    live, labels = network.energised(closed), []
    carriers = np.flatnonzero(closed & (network.branches.buses >= 0).all(axis=1) & (moved > 1e-9))
    for k in carriers[np.argsort(-moved[carriers].round(6), kind="stable")][: 20 * TRIALS]:
        if (network.energised(closed & (np.arange(len(closed)) != k)) == live).all():
            labels.append(network.branch_labels[k])
        if len(labels) == TRIALS:
            break
    return labels


def _insecure_share(model: Model, case: int, spread: float, tracer: Tracer) -> float:
    nominal = model.inputs.nominal()
    loads = nominal * np.random.default_rng(0).normal(1, spread, (DRAWS, nominal.size))
    samples = model.operating(loads, case).samples
    records = tracer.trace(model.prepare(case, tracer)[0], samples, np.zeros(DRAWS))
    return float(np.mean(records[:, codes.INSECURE] > 0))


def _secure_outages(model: Model, spread: float, tracer: Tracer) -> list[str]:
    """A few cases that break no limit of their own, and leave room for a transfer."""
    broken = model.prepare(0, tracer)[1]
    kept: list[str] = []
    enough_mw = 0.1 * model.nominal_record(0, tracer)[codes.TRANSFER]
    for case in range(1, len(model.contingencies)):
        if (
            len(kept) < FEW
            and np.isin(model.prepare(case, tracer)[1], broken).all()
            and model.nominal_record(case, tracer, enough_mw)[codes.OUTCOME] == codes.CLEAR
            and _insecure_share(model, case, spread, tracer) <= 0.1
        ):
            kept.append(model.contingencies[case].name)
    return kept


def _design(
    network: Network, limits: dict[str, Any]
) -> tuple[dict[str, Any], Model, Tracer, float | None]:
    """A transfer, a model with trial outages, and the widest spread that the limits allow."""
    transfer, moved = _transfer(network, limits)
    loads = [f"load_{bus}" for bus in network.buses.number[network.buses.load_mva.real > 0]]
    keys = {"transfer": transfer, "limits": limits, "contingencies": _outages(network, moved)}
    model, tracer = _prepared(network, keys, loads)
    secure = (spread for spread in SPREADS if _insecure_share(model, 0, spread, tracer) <= 0.05)
    return transfer, model, tracer, next(secure, None)


def _widened(network: Network, limits: dict[str, Any]) -> dict[str, Any]:
    """Limits with some room, for a base case that an optimal power flow has left right on them."""
    bands = np.array(limits.get("voltage", network.buses.band_pu))
    values = [*BAND_PU, *bands[(bands > 0.5) & (bands < 1.5)].tolist()]
    band = [round(min(values) - 0.02, 2), round(max(values) + 0.02, 2)]
    return limits | {"voltage": band, "thermal": 1.1}


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _example(why: str, table: str) -> str:
    return f"# {why}\n#" + table.replace("\n", "\n#")


def _location(network: str, folder: Path) -> str:
    if network.startswith(NAMED):
        return network
    path = Path(network).absolute()
    path = path.parent.resolve() / path.name
    with suppress(ValueError):  # no relative path leads to another Windows drive
        path = Path(os.path.relpath(path, folder.resolve()))
    return path.as_posix()


def _limits_table(model: Model, limits: dict[str, Any], tracer: Tracer) -> str:
    lines = ["[limits]"]
    if "thermal" in limits:
        lines += ["# The base case sits on its limits, and the least change of load breaks one."]
        lines += ["# So these are WIDER than the grid's own. Set the limits that you work to."]
    elif "voltage" in limits:
        lines += ["# The grid has no voltage limits of its own."]
    else:
        lines += ["# Each bus has its own voltage band, unless you give one."]
    lines += ["#" * ("voltage" not in limits) + f"voltage = {limits.get('voltage', BAND_PU)}"]
    lines += [f"# A multiple of each rating: {model.network.rating_basis}."]
    lines += [f"thermal = {limits.get('thermal', 1.0)}"]
    lines += ["#contingency_voltage = [0.88, 1.12]", "#contingency_thermal = 1.2"]
    if "generator_q" in limits:
        lines += ["# The base case has no solution within the generators' reactive limits."]
        lines += ["generator_q = false"]
    if len(broken := model.prepare(0, tracer)[1]):
        names = dict.fromkeys(" ".join(model.name_limit(codes.MARGIN, k)) for k in broken)
        lines += [
            f"# The base case already breaks these limits: {listing(names, 3)}.",
            "# TTC would be 0, so they are not checked at all; pttc check lists them.",
            "ignore_broken = true",
        ]
    return "\n".join(lines)


def _input_tables(network: Network, spread: float, sink: int) -> str:
    load_mw = network.buses.load_mva.real
    mw = load_mw[network.bus(sink)]
    plant = f"bus = {sink}\nrated_mw = {float(f'{0.2 * mw:.2g}') if mw > 0 else 0.1}"
    wind = (
        "A wind farm. Its input is the wind speed in m/s.",
        f"[[wind]]\n{plant}\ncut_in = 3.5\nrated_speed = 13.0\ncut_out = 25.0\n"
        "weibull = { scale = 9.0, shape = 2.0 }",
    )
    solar = _example(
        "A solar plant. Its input is the irradiance in W/m².",
        f"[[solar]]\n{plant}\nbeta = {{ a = 2.0, b = 2.0, max = 1000 }}",
    )
    if mw <= 0:  # there is no load to vary, and an assessment needs one random input
        return f"# {wind[0]}\n{wind[1]}\n\n{solar}"
    why = " A wider spread often breaks a limit." * (spread < SPREADS[0])
    loads = f"[loads]\n# Each load is normal about its base value.{why}\nrelative_std = {spread}"
    uniform = f'name = "uniform", loc = {0.9 * mw:.3g}, scale = {0.2 * mw:.3g}'
    other = _example(
        "Any scipy.stats distribution for one input.",
        f"[distributions]\nload_{sink} = {{ {uniform} }}",
    )
    return "\n\n".join([loads, _example(*wind), solar, other])


def _other_tables(network: Network, sink: int, outages: list[str]) -> str:
    """The other tables, commented out, with names and sizes that fit the grid."""
    branches, units = network.branches, network.units
    tables = {
        "The correlation within each group of inputs.": (
            "[correlation]\nwind = 0.8\nsolar = 0.5\nloads = 0.4"
        ),
        "Your own names for the columns of a table, as in pttc assess --data history.csv.": (
            f'[data]\ncolumns = {{ "City demand" = "load_{sink}" }}\ndrop_missing = true'
        ),
    }
    if outages:
        tables["The probability that a branch is out."] = f"[outages]\n{_toml(outages[-1])} = 0.01"
    if (units.dispatchable & ~network.nodes.slack[units.node] & (units.output_mva.real > 0)).any():
        tables["Generators share each sample's imbalance, which is otherwise the slack's."] = (
            '[balance]\ngenerators = ["all"]\nby = "output"'
        )
    transformer = np.char.startswith(branches.origin, "trafo ") | (branches.ratio != 1)
    for k in np.flatnonzero(transformer & branches.in_service & (branches.buses >= 0).all(1))[:1]:
        tables["A tap changer that holds a bus in its band."] = (
            f"[[tap_changers]]\nbranch = {_toml(network.branch_labels[k])}\n"
            f"bus = {branches.buses[k, 1]}\nband = [0.98, 1.04]\nrange = [0.9, 1.1]\nstep = 0.0125"
        )
    return "\n\n".join(_example(why, table) for why, table in tables.items())


def study_template(network: str, folder: Path) -> str:
    """The text of a study that runs on ``network`` when it is saved in ``folder``."""
    grid = load_network(network)
    limits = _limits(grid)
    transfer, model, tracer, spread = _design(grid, limits)
    if spread is None:
        limits = _widened(grid, limits)
        transfer, model, tracer, spread = _design(grid, limits)
    spread = spread or SPREADS[-1]
    outages, sink = _secure_outages(model, spread, tracer), transfer["sinks"][0]
    members = "\n".join(f"{key} = {_toml(value)}" for key, value in transfer.items())
    none = "" if outages else "# None is listed: each one tried cuts off a bus or meets a limit.\n"
    return f"""\
# A first study. Its transfer and inputs are guesses from the grid: replace them with your own.
# Run it with pttc check, pttc ttc and pttc assess. To use an example, remove its #.
title = {_toml(f"Transfer capability of {grid.name}")}
network = {_toml(_location(network, folder))}

# Each entry is one case: a branch, a list of branches that open together, "gen BUS" or "all N-1".
{none}contingencies = {_toml(outages)}

[transfer]
# The units at the sources supply load that is added at the sinks. "area 1" names a whole area.
{members}
# Existing commitments and the capacity benefit margin, which ATC leaves out.
#etc_mw = 0.0
#cbm_mw = 0.0

{_limits_table(model, limits, tracer)}

{_input_tables(grid, spread, sink)}

{_other_tables(grid, sink, outages)}
"""
