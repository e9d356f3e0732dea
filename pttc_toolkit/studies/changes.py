"""A study's ``[[changes]]``: those for always edit the network, and the others edit rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, listing, located
from ..grid.lists import NO_CHANGES, Spell
from ..grid.network import Branches, Network, two_port
from ..grid.outages import label_outage
from .columns import holds_slack
from .limits import ratings_in_force
from .schema import Change, Settings
from .selection import select_branches


def _is_timed(change: Change) -> bool:
    return bool(change.start or change.end)


def _noted(network: Network, **more: Any) -> Network:
    """With more entries in some fields of its `Changes`."""
    longer = {name: getattr(network.changes, name) + tuple(x) for name, x in more.items()}
    return replace(network, changes=replace(network.changes, **longer))


def _spell(change: Change, kind: str, targets: Any, **how: Any) -> Spell:
    return Spell(kind, tuple(targets), change.start, change.end, **how)


def _edited(table: Any, rows: Any, **values: Any) -> Any:
    """A table of the network with other values in some rows."""
    columns = {name: getattr(table, name).copy() for name in values}
    for name, column in columns.items():
        column[rows] = values[name]
    return replace(table, **columns)


def _rate(network: Network, settings: Settings, change: Change) -> Network:
    branches, old_mva = network.branches, ratings_in_force(network, settings.limits, False).min(1)
    chosen = select_branches(network, change.rate) & ~branches.of_kind("xward")
    if (change.rating_mva or _is_timed(change)) and branches.of_kind("trafo3w")[chosen].any():
        raise InputError("a three-winding transformer's ratings can only be scaled, for always.")
    if not len(rows := np.flatnonzero(chosen & (np.isfinite(old_mva) | bool(change.rating_mva)))):
        raise InputError(f"{listing(change.rate)} has no rating to scale. Give rating_mva.")
    if _is_timed(change):
        how = {"factor": change.factor, "value": change.rating_mva or 0.0}
        return _noted(network, spells=[_spell(change, "rating", [k], **how) for k in rows.tolist()])
    is_rated = np.isfinite(old_mva[rows])
    factor = np.where(is_rated, change.factor or change.rating_mva / old_mva[rows], 1.0)[:, None]
    names = "rating_mva", "outage_rating_mva", "emergency_mva"
    branches = _edited(branches, rows, **{x: getattr(branches, x)[rows] * factor for x in names})
    if change.factor:
        scaled = [(k, change.factor) for k in rows.tolist()]
        return _noted(replace(network, branches=branches), rating_factors=scaled)
    branches = _edited(branches, rows[~is_rated], **dict.fromkeys(names[:2], change.rating_mva))
    return _noted(replace(network, branches=branches), ratings_set=rows.tolist())


def _with_branch(network: Network, change: Change, row: dict[str, Any]) -> Network:
    """With one more branch. If it is for a time only, it is out of service in the base case."""
    branches, number = network.branches, len(network.changes.added) + 1
    row |= {"origin": f"added {number}", "name": f"A{number}", "circuits": 1, "closable": True}
    row["in_service"] = not _is_timed(change)
    columns = {name: np.concatenate([old, [row[name]]]) for name, old in vars(branches).items()}
    new = [len(branches.origin)]
    spells = [_spell(change, "status", new, outside=True)] * _is_timed(change)
    return _noted(replace(network, branches=Branches(**columns)), added=new, spells=spells)


def _duplicate(network: Network, change: Change, label: str) -> Network:
    branches, (k, *windings) = network.branches, network.branch(label)
    if windings or not branches.closable[k]:
        raise InputError(f"'{label}' has three windings, or an end that is switched off.")
    row = {name: column[k] for name, column in vars(branches).items()}
    for name in ("y_pu", "rating_mva", "outage_rating_mva", "emergency_mva"):
        row[name] = row[name] / branches.circuits[k]
    return _with_branch(network, change, row)


def _two_buses(network: Network, label: str) -> list[int]:
    text = label.replace("–", "-")
    halves = [(text[:k], text[k + 1 :]) for k, letter in enumerate(text) if letter == "-"]
    if not halves:
        raise InputError(f"add is '{label}'; write the new branch's buses, as in 88-89.")
    pair = next((x for x in halves if all(map(network.may_be_bus, x))), halves[0])
    return [network.bus_in_label(name) for name in pair]


def _add(network: Network, change: Change) -> Network:
    buses, branches, ends = network.buses, network.branches, _two_buses(network, change.add)
    if buses.node[ends[0]] == buses.node[ends[1]]:
        raise InputError(f"both ends of '{change.add}' are one bus.")
    series, shunt = 1 / complex(change.r_pu, change.x_pu or 0.0), 0.5j * change.b_pu
    rating_mva = np.full(2, change.rating_mva or np.inf)
    row = {
        "nodes": buses.node[ends],
        "buses": buses.number[ends],
        "y_pu": two_port(*np.array([[series], [series], [shunt], [shunt], [1]]))[0],
        "ratio": 1.0,
        "rating_mva": rating_mva,
        "outage_rating_mva": rating_mva,
        "emergency_mva": np.full(branches.emergency_mva.shape[1], np.inf),
        "by_current": branches.by_current.any(),
        "angle_degree": [-np.inf, np.inf],
    }
    return _with_branch(network, change, row)


def _take_out(network: Network, change: Change, label: str) -> Network:
    out = label_outage(network, label)
    if out.circuits:
        raise InputError(f"'{label}': a change takes out a whole branch, with all its circuits.")
    if holds_slack(network, out.units) is not None:
        raise InputError(f"'{label}' would leave a slack with no unit.")
    if _is_timed(change):
        whole = dict.fromkeys(network.branch(network.branch_labels[k]) for k in out.branches)
        spells = [_spell(change, "status", branch) for branch in whole]
        return _noted(network, spells=spells + [_spell(change, "running", [u]) for u in out.units])
    branches = _edited(network.branches, list(out.branches), in_service=False, closable=False)
    # A unit keeps its place, so that a table may still name it, but it does nothing.
    nothing = dict.fromkeys(("output_mva", "p_range_mw", "q_range_mvar"), 0.0)
    running = [unit for unit in out.units if unit < len(network.units.node)]
    units = _edited(network.units, running, regulates=False, dispatchable=False, **nothing)
    network = replace(network, branches=branches, units=units)
    return _noted(network, branches_out=out.branches, units_out=out.units)


def _in_words(change: Change) -> str:
    if change.rate:
        how = f"scaled by {change.factor:g}" if change.factor else f"{change.rating_mva:g} MVA"
        text = f"the rating of {listing(change.rate)} is {how}"
    elif change.add:
        text = f"a new branch {change.add}"
    else:
        text = f"{listing(change.out)} out" if change.out else ""
        text = text or f"another circuit on {listing(change.duplicate)}"
    times = {"from": change.start, "until": change.end}
    return text + "".join(f" {word} {time:%Y-%m-%d %H:%M}" for word, time in times.items() if time)


def with_changes(network: Network, settings: Settings) -> Network:
    """The network after the study's changes, one after another. Nothing in it changes place."""
    if settings.changes and network.changes != NO_CHANGES:
        raise InputError("changes: this network has another study's changes. Use study.replace.")
    for position, change in enumerate(settings.changes, start=1):
        with located(f"changes[{position}]"):
            if change.rate:
                network = _rate(network, settings, change)
            if change.add:
                network = _add(network, change)
            for label in change.duplicate:
                network = _duplicate(network, change, label)
            for label in change.out:
                network = _take_out(network, change, label)
        network = _noted(network, words=[_in_words(change)])
    return network
