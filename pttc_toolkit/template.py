"""A first study for any grid, as commented TOML.

It has every single outage and the rules that planners use. A few transfers are tried on the solver,
and the best is written, so that the study runs as it stands.
"""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, permutations
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, PttcWarning
from .formats.load import NAMED, load_network
from .grid.network import Network
from .solving.threads import Resources
from .studies.controls import can_screen, keys_in_file
from .study import Study

Keys = dict[str, Any]

FEW = 3  #: buses as sources or sinks
TRIALS = 8  #: transfers, on a small grid
DRAWS = 20  #: samples that try each
EFFORT = 150_000_000  #: trials times samples times buses times branches, beyond which both shrink
SLOW_CONTROLS = 10_000  #: cases times buses, beyond which a row with no screen takes seconds
NOTE = "# NOTE: "  #: begins a line of the file that the command also prints
BAND_PU = [0.9, 1.1]  #: for a grid that has none
SPREAD = 0.05
EMERGENCY = 1.2  #: of a rating, assumed where no transfer is possible without it
RULES = {"cutoff": 0.03, "voltage_allowance": 0.01, "skip_unsolvable": "rows"}
_COMMENTS = {
    "voltage": "The grid has no voltage limits of its own.",
    "contingency_rating": "The grid's emergency ratings hold after an outage.",
    "contingency_thermal": (
        "ASSUMED: with the plain ratings, an outage overloads a branch before each transfer tried."
    ),
    "generator_q": "The base case has no solution within the generators' reactive limits.",
    "cutoff": "A branch counts only if it carries at least this share of the transfer.",
    "voltage_allowance": "A voltage that is already near or past its band may still move this far.",
    "skip_unsolvable": "An outage with no solution at the base values counts where it has one.",
    "by": "The units follow each sample's load, in proportion to their output or capacity.",
    "floor": "They may fall below Pmin, which stands in for switching some off.",
    "losses": "They also cover the losses, so that the slack takes no more than its share.",
    "capacitors": "Capacitor banks switch out at light load, to hold their base voltage.",
}


def _largest(network: Network, size: np.ndarray) -> list[int]:
    """The numbers of the buses whose size is positive, largest first."""
    order = np.argsort(-size, kind="stable")
    return network.buses.number[order[size[order] > 0]].tolist()


def _spare_mw(network: Network) -> np.ndarray:
    """The room of each unit. An idle one may be a synchronous condenser, and counts for none."""
    units, live = network.units, network.energised(network.branches.in_service)
    output, p_max = units.output_mva.real, units.p_range_mw[:, 1]
    spare = np.maximum(np.where(p_max < 9999, p_max - output, np.abs(output) + 1), 0.0)
    runs = (output > 0) | network.nodes.slack[units.node]
    return spare * (runs & units.dispatchable & units.controllable & live[units.node])


def _between_groups(network: Network) -> Iterator[Keys]:
    """From an area with room to one with load, neighbours first; or else the same for zones."""
    buses, ends = network.buses, network.branches.nodes[network.branches.in_service]
    for kind in ("area", "zone"):
        names, group = np.unique(getattr(buses, kind), return_inverse=True)
        spare = np.bincount(group[network.units.bus], _spare_mw(network), len(names))
        load = np.bincount(group, np.maximum(buses.load_mva.real, 0), len(names))
        of_node = np.full(len(network.nodes.slack), -1)
        of_node[buses.node] = group
        joined = set(map(frozenset, of_node[ends].tolist()))
        largest = np.argsort(-np.maximum(spare, load), kind="stable")[:100].tolist()
        pairs = [
            (a, b)
            for a, b in permutations(largest, 2)
            if names[a] and names[b] and spare[a] * load[b] > 0
        ]
        pairs.sort(key=lambda x: (frozenset(x) not in joined, -spare[x[0]] * load[x[1]]))
        yield from (
            {"sources": [f"{kind} {names[a]}"], "sinks": [f"{kind} {names[b]}"]} for a, b in pairs
        )
        if pairs:
            return


def _between_buses(network: Network) -> Iterator[Keys]:
    """To the largest loads, from spare capacity or else from the slack."""
    buses, units, slack = network.buses, network.units, network.nodes.slack
    remote = (network.energised(network.branches.in_service) & ~slack)[buses.node]
    if not remote.any():
        raise InputError(
            f"{network.name}: every energised bus is a slack, so nothing can transfer."
        )
    plants, slacks = (
        _largest(network, np.bincount(units.bus, weight * units.regulates, len(buses.node)))
        for weight in (
            _spare_mw(network) * ~slack[units.node],
            slack[units.node] & units.dispatchable,
        )
    )
    choices = (tuple(plants[:FEW]), tuple(plants[: 3 * FEW]), tuple(slacks))
    for sources in filter(None, dict.fromkeys(choices)):
        apart = remote & ~np.isin(buses.node, [buses.node[network.bus(bus)] for bus in sources])
        loads = _largest(network, buses.load_mva.real * apart)
        for first in range(0, min(len(loads), 2 * FEW + 1), FEW):
            yield {"sources": sorted(sources), "sinks": sorted(loads[first : first + FEW])}
    if not (buses.load_mva.real[remote] > 0).any():
        yield {
            "sources": slacks[:1],
            "sinks": [int(buses.number[remote][-1])],
            "sink_shares": [1.0],
        }


def _rules(network: Network) -> Keys:
    """The planners' rules, as far as they apply to this grid."""
    (low, high), branches, units = network.buses.band_pu.T, network.branches, network.units
    limits: Keys = {} if (low > 0).any() or np.isfinite(high).any() else {"voltage": BAND_PU}
    emergency = branches.emergency_mva[:, 0]
    if (np.isfinite(emergency) & (emergency > branches.rating_mva[:, 0])).any():
        limits["contingency_rating"] = "B"
    keys: Keys = {"limits": limits | RULES}
    movable = units.dispatchable & units.controllable
    for by, weight in (("capacity", units.p_range_mw[:, 1]), ("output", units.output_mva.real)):
        if (movable & (weight > 0) & (weight < 9999 if by == "capacity" else True)).any():
            keys["balance"] = {"by": by, "floor": "zero", "losses": True}
    # An external grid takes power as readily as it gives it, so it needs no help from the others.
    if np.isinf(units.p_range_mw[movable]).all():
        keys.pop("balance", None)
    if "balance" in keys and network.nodes.capacitor_pu.any():
        keys["balance"]["capacitors"] = True
    return keys


def _has_solution(network: Network, keys: Keys) -> bool:
    limits = keys["limits"] | {"voltage": [0.0, 0.01], "voltage_allowance": 0.0}  # it ends at once
    return Study(network, **keys | {"limits": limits}).ttc().limit.item() != "collapse"


def _score(network: Network, keys: Keys, draws: int) -> tuple[float, float]:
    """How often a transfer has room, and then how much: a low quantile of its TTC."""
    study = Study(network, **keys, loads={"relative_std": SPREAD})
    if draws > 1 and (network.buses.load_mva.real > 0).any():
        ttc = study.evaluate(study.sample(draws, rng=0), progress=False).ttc_mw.values
    else:
        ttc = study.limiters(1).ttc_mw.to_numpy()
    ttc = np.nan_to_num(ttc)
    return float(np.mean(ttc > 0)), float(np.quantile(ttc, 0.1))


def _best_trial(network: Network, variants: list[Keys], transfers: list[Keys], draws: int) -> Keys:
    """The first trial that always has room, or else the best."""
    tried = []
    with Resources().bar(total=len(variants) * len(transfers), unit="trial") as bar:
        for variant in variants:
            for transfer in transfers:
                trial = variant | {"transfer": transfer}
                tried.append((_score(network, trial, draws), trial))
                bar.update()
                if draws > 1 and tried[-1][0][0] == 1:
                    return trial
            # With the base values alone, room is no proof: the most room is likeliest to last.
            (share, _), best = max(tried, key=lambda found: found[0])
            if share == 1:
                break
    return best


def _design(network: Network) -> Keys:
    """The keys of a study that suits the grid."""
    keys = _rules(network)
    transfers = list(islice(_between_groups(network), TRIALS)) or list(_between_buses(network))
    if not _has_solution(network, keys | {"transfer": transfers[0]}):
        keys["limits"]["generator_q"] = False
        if not _has_solution(network, keys | {"transfer": transfers[0]}):
            raise InputError(f"{network.name}: the base case has no power-flow solution.")
    affordable = EFFORT // (len(network.buses.node) * len(network.branches.origin))
    draws = DRAWS if affordable >= DRAWS * TRIALS else 1
    transfers = transfers[: max(affordable // (6 * draws), 2) if draws == 1 else None]
    variants = [keys | {"contingencies": ["all N-1"]}]
    if (
        np.isfinite(network.branches.rating_mva).any()
        and "contingency_rating" not in keys["limits"]
    ):
        variants.append(
            variants[0] | {"limits": {"contingency_thermal": EMERGENCY} | keys["limits"]}
        )
    if network.branches.in_service.sum() < network.energised(network.branches.in_service).sum():
        variants = [keys]  # on a radial grid, every outage on the way cuts the transfer off
    return _best_trial(network, variants, transfers, draws)


def _controls_table(network: Network, keys: Keys) -> str:
    """The file's controls, switched on. Those that would make a first run very slow are not."""
    if not (found := keys_in_file(network)):
        return ""
    n_traces = len(network.branches.origin) if "contingencies" in keys else 1
    is_large = n_traces * len(network.buses.node) > SLOW_CONTROLS
    slow = [key for key in found if is_large and not can_screen(network, key)]
    lines = ["[controls]", "# These act before and after an outage, and along the transfer."]
    lines += [f"{key} = true" for key in found if key not in slow]
    lines += ["# With these every outage is traced, which takes far longer."] * bool(slow)
    return "\n".join([*lines, *(f"#{key} = true" for key in slow)]) + "\n\n"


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


def _table(name: str, keys: Keys) -> str:
    lines = (f"# {_COMMENTS[key]}\n{key} = {_toml(value)}" for key, value in keys.items())
    return "\n".join([f"[{name}]", *lines])


def _limits_table(network: Network, limits: Keys) -> str:
    lines = [_table("limits", limits), f"# A multiple of each rating: {network.rating_basis}."]
    lines += ["#thermal = 1.0"] + ["#contingency_thermal = 1.2"] * (
        "contingency_thermal" not in limits
    )
    lines += ["# Each bus has its own voltage band, unless you give one."]
    lines += [f"#voltage = {BAND_PU}"] * ("voltage" not in limits)
    return "\n".join([*lines, "#contingency_voltage = [0.88, 1.12]"])


def _input_tables(network: Network, sink: int) -> str:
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
    loads = f"[loads]\n# Each load is normal about its base value.\nrelative_std = {SPREAD}"
    uniform = f'name = "uniform", loc = {0.9 * mw:.3g}, scale = {0.2 * mw:.3g}'
    other = _example(
        "Any scipy.stats distribution for one input.",
        f"[distributions]\nload_{sink} = {{ {uniform} }}",
    )
    return "\n\n".join([loads, _example(*wind), solar, other])


def _other_tables(network: Network, sink: int) -> str:
    """The other tables, commented out, with names and sizes that fit the grid."""
    branches = network.branches
    tables = {
        "The correlation within each group of inputs.": (
            "[correlation]\nwind = 0.8\nsolar = 0.5\nloads = 0.4"
        ),
        "Your own names for the columns of a table, as in pttc assess --data history.csv.": (
            f'[data]\ncolumns = {{ "City demand" = "load_{sink}" }}\ndrop_missing = true'
        ),
    }
    for k in np.flatnonzero(branches.in_service & branches.closable)[-1:]:
        label = _toml(network.branch_labels[k])
        tables["The probability that a branch is out."] = f"[outages]\n{label} = 0.01"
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
    with warnings.catch_warnings(action="ignore", category=PttcWarning):
        keys = _design(grid)
    transfer, outages = keys["transfer"], keys.get("contingencies", [])
    sink = next(iter(_largest(grid, grid.buses.load_mva.real)), transfer["sinks"][0])
    members = "\n".join(f"{key} = {_toml(value)}" for key, value in transfer.items())
    none = "" if outages else "# None is listed: the grid is radial, so each would cut buses off.\n"
    balance = _table("balance", keys["balance"]) + "\n\n" if "balance" in keys else ""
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

{_limits_table(grid, keys["limits"])}

{balance}{_controls_table(grid, keys)}{_input_tables(grid, sink)}

{_other_tables(grid, sink)}
"""
