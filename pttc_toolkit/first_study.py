"""The keys of a first study for any grid.

It has every single outage and the rules that planners use. Transfers are tried on the solver, and
the best is kept, so that the study runs as it stands.
"""

from collections.abc import Iterator
from itertools import chain, islice, permutations, zip_longest
from typing import Any

import numpy as np

from .display import spoken
from .errors import InputError
from .grid.network import Network
from .solving.threads import Resources
from .studies.borders import neighbours
from .study import Study

Keys = dict[str, Any]

FEW = 3  #: buses as sources or sinks
TRIALS = 8  #: transfers, on a small grid
DRAWS = 20  #: samples that try each
EFFORT = 150_000_000  #: trials times samples times buses times branches, beyond which both shrink
FURTHER_TRIALS = 40  #: at the base values, unless one of the first has room
USUALLY = 0.9  #: in this share of its samples
MOSTLY = 0.5  #: a further transfer must have room in more than this share
BAND_PU = [0.9, 1.1]  #: for a grid that has none
SPREAD = 0.05
EMERGENCY = 1.2  #: of a rating, assumed where no transfer is possible without it
RULES = {"cutoff": 0.03, "voltage_allowance": 0.01, "skip_unsolvable": "rows"}


def largest(network: Network, size: np.ndarray) -> list[int]:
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
    buses = network.buses
    for kind in ("area", "zone"):
        names, group = np.unique(getattr(buses, kind), return_inverse=True)
        spare = np.bincount(group[network.units.bus], _spare_mw(network), len(names))
        load = np.bincount(group, np.maximum(buses.load_mva.real, 0), len(names))
        joined = set(neighbours(network, kind))
        greatest = np.argsort(-np.maximum(spare, load), kind="stable")[:100].tolist()
        pairs = [
            (a, b)
            for a, b in permutations(greatest, 2)
            if names[a] and names[b] and spare[a] * load[b] > 0
        ]
        pairs.sort(key=lambda x: (tuple(names[list(x)]) not in joined, -spare[x[0]] * load[x[1]]))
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
        largest(network, np.bincount(units.bus, weight * units.regulates, len(buses.node)))
        for weight in (
            _spare_mw(network) * ~slack[units.node],
            slack[units.node] & units.dispatchable,
        )
    )
    choices = (tuple(plants[:FEW]), tuple(plants[: 3 * FEW]), tuple(slacks))
    for sources in filter(None, dict.fromkeys(choices)):
        apart = remote & ~np.isin(buses.node, [buses.node[network.bus(bus)] for bus in sources])
        loads = largest(network, buses.load_mva.real * apart)
        for first in range(0, min(len(loads), 2 * FEW + 1), FEW):
            yield {"sources": sorted(sources), "sinks": sorted(loads[first : first + FEW])}
    if not (buses.load_mva.real[remote] > 0).any():
        yield {
            "sources": slacks[:1],
            "sinks": [int(buses.number[remote][-1])],
            "sink_shares": [1.0],
        }


def _to_nearest_loads(network: Network) -> Iterator[Keys]:
    """From each plant with room to a load close by, which spares the grid's congested parts."""
    buses, ends = network.buses, network.branches.nodes[network.branches.in_service]
    for plant in largest(
        network, np.bincount(network.units.bus, _spare_mw(network), len(buses.node))
    ):
        reached = (home := buses.node[network.bus(plant)]) == np.arange(len(network.nodes.slack))
        for _ in range(FEW):
            reached[ends[reached[ends].any(axis=1)]] = True
            if loads := largest(
                network, buses.load_mva.real * reached[buses.node] * (buses.node != home)
            ):
                yield {"sources": [plant], "sinks": loads[:1]}
                break


def _with_room(network: Network, keys: Keys, count: int) -> list[Keys]:
    """Of so many further transfers, those that have room at the base values; the most first."""
    kinds = (
        _to_nearest_loads(network),
        islice(_between_groups(network), TRIALS, None),
        _between_buses(network),
    )
    in_turn = filter(None, chain.from_iterable(zip_longest(*(islice(x, count) for x in kinds))))
    transfers = {str(k): transfer for k, transfer in enumerate(islice(in_turn, count))}
    found = Study(network, **keys).transfers(transfers, counter_transfer=False)
    ttc = found.ttc_mw.isel(sample=0).to_series()
    return [transfers[k] for k in ttc[ttc > 0].sort_values(ascending=False, kind="stable").index]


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
    found = Study(network, **keys | {"limits": limits}).ttc(counter_transfer=False)
    return found.limit.item() != "collapse"


def _score(network: Network, keys: Keys, draws: int) -> tuple[float, float]:
    """How often a transfer has room, and then how much: a low quantile of its TTC."""
    study = Study(network, **keys, loads={"relative_std": SPREAD})
    if draws > 1 and (network.buses.load_mva.real > 0).any():
        rows = study.sample(draws, rng=0)
        ttc = study.evaluate(rows, progress=False, counter_transfer=False).ttc_mw.values
    else:
        ttc = study.limiters(1, counter_transfer=False).ttc_mw.to_numpy()
    ttc = np.nan_to_num(ttc)
    return float(np.mean(ttc > 0)), float(np.quantile(ttc, 0.1))


def _best_trial(
    network: Network, trials: list[list[Keys]], draws: int
) -> tuple[tuple[float, float], Keys]:
    """The first trial that always has room, or else the best. A later list is a last resort."""
    tried = []
    with Resources().bar(total=sum(map(len, trials)), unit="trial") as bar:
        for round_of_trials in filter(None, trials):
            for trial in round_of_trials:
                tried.append((_score(network, trial, draws), trial))
                bar.update()
                if draws > 1 and tried[-1][0][0] == 1:
                    return tried[-1]
            # With the base values alone, room is no proof: the most room is likeliest to last.
            if max(score for score, _ in tried)[0] == 1:
                break
    return max(tried, key=lambda found: found[0], default=((0.0, 0.0), {}))


def design(network: Network) -> Keys:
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
    score, best = _best_trial(
        network, [[x | {"transfer": t} for t in transfers] for x in variants], draws
    )
    if score[0] >= USUALLY:
        return best
    count = min(FURTHER_TRIALS, max(affordable // 2, 2))
    further = [
        [
            x | {"transfer": t}
            for t in _with_room(network, x | {"transfer": transfers[0]}, count)[:FEW]
        ]
        for x in variants
    ]
    further_score, other = _best_trial(network, further, draws)
    return other if further_score > max(score, (MOSTLY, 0.0)) else best


def _first_broken(network: Network, keys: Keys) -> str:
    """The worst limit that is broken before any transfer under these keys, in words."""
    lowest = Study(network, **keys).limiters(1, counter_transfer=False).iloc[0]
    is_broken = lowest.ttc_mw == 0 and (lowest.element or lowest.limit == "collapse")
    return spoken(lowest["case"], lowest.limit, lowest.element) if is_broken else ""


def remarks(network: Network, keys: Keys) -> list[str]:
    """What a user must know of a `design`: the grid is not secure, or nothing has room."""
    limits = {
        key: x for key, x in keys["limits"].items() if key not in (*RULES, "contingency_thermal")
    }
    strict = keys | {"limits": limits}
    broken = _first_broken(network, strict | {"contingencies": []}) or _first_broken(
        network, strict
    )
    if not broken:
        return []
    found = [f"The grid is not secure as published: {broken}, before any transfer."]
    if binds := _first_broken(network, keys):
        found.append(
            f"No transfer that was tried has room in most samples. This one gives 0 MW: {binds}. "
            "Run pttc check, and mend the grid or relax [limits]."
        )
    return found
