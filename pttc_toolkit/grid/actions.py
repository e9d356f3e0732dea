"""What an action in a contingency does to a network. Its words are those of a .con file."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..errors import InputError, listing
from .lists import BusChange, Contingency
from .names import folded
from .network import Network, Part
from .outages import sections

EXAMPLES = (
    "'decrease bus 2 generation by 60 MW', 'set bus 4 load to 50 percent', 'move 10 MW load from "
    "bus 4 to bus 5', 'close 1-4' or 'remove shunt from bus 3'"
)
_BUS = r"[0-9]{1,18}|'[^']+'"
_AMOUNT = r"(?P<amount>[-+]?(?:\d{1,9}\.?\d*|\.\d+)) ?(?P<unit>MW|PERCENT|PER CENT|%)"
_OF_BUS = rf"BUS (?P<bus>{_BUS}) (?P<kind>LOAD|GENERATION|GEN)"
_LOWERS = ("DECREASE", "REDUCE", "LOWER")
_RAISES = ("INCREASE", "RAISE")
_KINDS = {
    "LOAD": "load",
    "GEN": "generation",
    "GENERATION": "generation",
    "SHUNT": "shunt",
    "SWSHUNT": "switched shunt",
    "SWITCHED SHUNT": "switched shunt",
}


def _bus(network: Network, text: str) -> int:
    return network.bus(int(text) if text.isdigit() else text[1:-1])


def _shares(part: complex, whole: complex) -> complex:
    pairs = (part.real, whole.real), (part.imag, whole.imag)
    return complex(*(x / total if total else 0.0 for x, total in pairs))


def _whole_load(network: Network, bus: int) -> Part:
    columns = network.buses.load_mva, network.buses.impedance_mva, network.buses.current_mva
    return Part("load", bus, "", *(complex(column[bus]) for column in columns))


def _of_load(load: Part, share: complex, mw: float = 0.0) -> BusChange:
    impedance, current = (_shares(x, load.mva) for x in (load.impedance_mva, load.current_mva))
    return BusChange("load", load.bus, share, complex(mw), impedance=impedance, current=current)


def _amount(words: re.Match, sign: int) -> tuple[complex, float]:
    """As a share of what the bus has, and in MW."""
    amount = float(words["amount"])
    if amount < 0 and words["verb"].upper() not in ("CHANGE", "ALTER", "MODIFY"):
        raise InputError(f"the amount {amount:g} is negative. Write it without its sign.")
    if words["unit"].upper() == "MW":
        return 0j, sign * amount
    if sign * amount < -100:
        raise InputError("nothing can fall by more than 100 percent.")
    return sign * amount / 100 * (1 + 1j), 0.0


def _change(network: Network, words: re.Match) -> Contingency:
    bus, verb = _bus(network, words["bus"]), words["verb"].upper()
    share, mw = _amount(words, -1 if verb in _LOWERS else 1)
    share -= (verb == "SET") * (1 + 1j)
    if _KINDS[words["kind"].upper()] == "load":
        return Contingency("", changes=(_of_load(_whole_load(network, bus), share, mw),))
    if network.nodes.slack[network.buses.node[bus]]:
        raise InputError(f"bus {words['bus']} is a slack, whose generation the power flow sets.")
    return Contingency("", changes=(BusChange("generation", bus, share, complex(mw)),))


def _move(network: Network, words: re.Match) -> Contingency:
    bus, to_bus = _bus(network, words["bus"]), _bus(network, words["other"])
    change = _of_load(_whole_load(network, bus), *_amount(words, -1))
    return Contingency("", changes=(change._replace(to_bus=to_bus),))


def _shunt_of_node(network: Network, kind: str, bus: int) -> Part:
    """In a grid without ids, the fixed shunts of a bus are one, and so are its switched ones."""
    node, shunts = network.buses.node[bus], network.shunts
    if (network.buses.node == node).sum() > 1:
        raise InputError(f"a closed switch makes bus {network.buses.number[bus]} one with another.")
    switched = 1j * shunts.stored_pu[shunts.node == node].sum()
    own = network.nodes.shunt_pu[node] - switched if kind == "shunt" else switched
    return Part(kind, bus, "1", complex(network.base_mva * own))


def _parts(network: Network, kind: str, bus: int) -> list[Part]:
    if network.parts:
        return [part for part in network.parts if part.bus == bus and part.kind == kind]
    if kind == "load":
        return [_whole_load(network, bus)._replace(name="1")]
    part = _shunt_of_node(network, kind, bus)
    is_there = part.mva != 0 if kind == "shunt" else network.buses.node[bus] in network.shunts.node
    return [part] * bool(is_there)


def _remove(network: Network, words: re.Match) -> Contingency:
    bus, kind = _bus(network, words["bus"]), _KINDS[words["kind"].upper()]
    name, there = folded((words["id"] or "").strip("'\"")), _parts(network, kind, bus)
    if kind == "load" and not name:
        return Contingency("", changes=(_of_load(_whole_load(network, bus), -1 - 1j),))
    if not (named := [part for part in there if name in ("", folded(part.name))]):
        others = f" {name}; it has {listing(part.name for part in there)}" if there else ""
        raise InputError(f"bus {words['bus']} has no {kind}{others}.")
    if kind != "load":  # a switched shunt that is stored at 0 Mvar must not switch in either
        changes = [BusChange(kind, bus, mva=-x.mva) for x in named if x.mva or kind != "shunt"]
    elif named[0].mva == (whole := _whole_load(network, bus).mva):
        changes = [_of_load(named[0], -1 - 1j)]
    else:
        changes = [_of_load(x, -_shares(x.mva, whole)) for x in named if x.mva]
    return Contingency("", changes=tuple(changes))


def _close(network: Network, words: re.Match) -> Contingency:
    label = words["label"]
    if words["buses"]:
        circuit = (words["id"] or "1").strip("'\" ")
        label = "-".join(re.findall(r"\d+", words["buses"])) + f":{circuit}"
    branches = network.branches
    named = sections(network, label) or network.branch(label)
    closed = [k for k in named if not branches.in_service[k]]
    if not branches.closable[closed].all():
        raise InputError(f"branch '{label}' cannot close: an end is switched off or isolated.")
    return Contingency("", closed=tuple(closed))


_VERBS = "|".join([*_LOWERS, *_RAISES, "CHANGE", "ALTER", "MODIFY"])
_ID = r"""(?P<id>'[^']*'|"[^"]*"|\S+)"""
_FORMS: dict[str, Callable[[Network, re.Match], Contingency]] = {
    rf"(?P<verb>{_VERBS}) {_OF_BUS} BY {_AMOUNT}": _change,
    rf"(?P<verb>SET) {_OF_BUS} TO {_AMOUNT}": _change,
    rf"(?P<verb>MOVE) {_AMOUNT} LOAD FROM BUS (?P<bus>{_BUS}) TO BUS (?P<other>{_BUS})": _move,
    rf"REMOVE (?P<kind>LOAD|SHUNT|SWSHUNT|SWITCHED SHUNT)(?: {_ID})? FROM BUS (?P<bus>{_BUS})": (
        _remove
    ),
    r"CLOSE (?:(?:BRANCH|LINE) FROM BUS (?P<buses>\d+(?: TO BUS \d+){1,2})"
    rf"(?: (?:CKT|CIRCUIT) {_ID})?|(?P<label>.+))": _close,
}


def action(network: Network, text: str) -> Contingency | None:
    """What one sentence does, which is nothing if it is so already. None if it is no action."""
    for form, resolve in _FORMS.items():
        if words := re.fullmatch(form, " ".join(text.split()), re.I):
            return resolve(network, words)
    return None


def _summed(changes: Iterable[BusChange]) -> tuple[BusChange, ...]:
    """Like changes at one bus as one, so that together they take no more than is there."""
    total: dict[BusChange, BusChange] = {}
    for change in changes:
        before = total.get(key := change._replace(share=0, mva=0), key)
        total[key] = change._replace(share=before.share + change.share, mva=before.mva + change.mva)
    return tuple(total.values())


def with_actions(network: Network, case: Contingency, actions: list[Contingency]) -> Contingency:
    """An outage with its actions."""
    closed = sorted({k for one in actions for k in one.closed})
    if len(both := np.intersect1d(closed, case.branches)):
        raise InputError(f"branch {network.branch_labels[both[0]]} both opens and closes.")
    changes = _summed(change for one in actions for change in one.changes)
    for kind, bus in {(change.kind, change.bus) for change in changes}:
        if sum(x.share.real for x in changes if (x.kind, x.bus) == (kind, bus)) < -1 - 1e-9:
            number = network.buses.number[bus]
            raise InputError(f"its actions take more than all of the {kind} at bus {number}.")
    return replace(case, closed=tuple(closed), changes=changes)
