"""Who takes part in the transfer and in balancing, with what weight and how much room."""

import re
from dataclasses import dataclass

import numpy as np

from ..cpf import Participants
from ..errors import InputError, listing, located
from ..grid.grouping import groups
from ..grid.network import BusName, Network
from .schema import Settings, Transfer
from .selection import select_buses, select_nodes

Member = tuple[int, int]  #: a unit or -1, and its bus


@dataclass(frozen=True)
class Side:
    """The sources or the sinks. Each member is a unit, a bus's load, or a new injection."""

    unit: np.ndarray  #: -1 for a member that is no unit
    bus: np.ndarray
    node: np.ndarray
    is_load: bool
    sign: float  #: +1 if the transfer raises a member's MW
    bound_mw: np.ndarray  #: the MW at which a member stops
    reverse_bound_mw: np.ndarray  #: likewise, in a counter-transfer
    group: np.ndarray  #: the entry of the study that names each member
    shares: np.ndarray | None  #: of each entry


def _p_range(network: Network, limited: bool, slack: bool) -> np.ndarray:
    """Each unit's range, or none. The slack's units have theirs only if ``slack``."""
    stated = network.units.has_p_max
    bounded = limited & ((slack & stated) | ~network.nodes.slack[network.units.node])
    return np.where(bounded[:, None], network.units.p_range_mw, [-np.inf, np.inf])


def _movable_units(network: Network, entry: BusName, may_lack: bool) -> np.ndarray:
    there = np.isin(network.units.bus, select_buses(network, entry))
    # One that a change took out stays a member, with no room.
    units = network._units_among(there, or_changed=True)
    movable = units[network.units.controllable[units]]
    if not len(units) and not may_lack:
        raise InputError(f"there is no unit in service at {_spoken(entry)}.")
    if len(units) and not len(movable):
        fixed = listing(network.units.origin[units])
        raise InputError(
            f"the only units at {_spoken(entry)} are not controllable ({fixed}). Set their "
            "controllable to True, and give them a max_p_mw."
        )
    return movable


def _members(network: Network, transfer: Transfer, name: str, entry: BusName) -> list[Member]:
    """Of one entry. A source with a share needs no unit: it is then an injection at each node."""
    kind, may_lack = getattr(transfer, f"{name}_kind"), name == "source" and transfer.source_shares
    if kind == "generation" and len(units := _movable_units(network, entry, bool(may_lack))):
        return list(zip(units.tolist(), network.units.bus[units].tolist(), strict=True))
    buses = select_buses(network, entry)
    if kind != "load":
        buses = buses[np.unique(network.buses.node[buses], return_index=True)[1]]
    return [(-1, bus) for bus in buses.tolist()]


def _spoken(entry: BusName) -> str:
    return f"bus {entry}" if isinstance(entry, int) else f"'{entry}'"


def _side(network: Network, settings: Settings, name: str) -> Side:
    transfer, limited = settings.transfer, settings.limits.generator_p
    is_load = name == "sink" and transfer.sink_kind == "load"
    shares = getattr(transfer, f"{name}_shares")
    group_of: dict[Member, int] = {}
    with located(f"transfer.{name}s"):
        for group, entry in transfer.entries(name).items():
            for member in _members(network, transfer, name, entry):
                if group_of.setdefault(member, group) != group and shares is not None:
                    raise InputError(f"{_spoken(entry)} overlaps another entry with a share.")
    unit, bus = np.array(list(group_of)).T
    rises = name == "source" or is_load
    p_range = _p_range(network, limited, slack=name == "source")
    if rises and limited and settings.balance and settings.balance.floor == "zero":
        p_range[:, 0] = np.minimum(p_range[:, 0], 0.0)
    p_range[np.isin(np.arange(len(p_range)), network.changes.units_out)] = 0.0
    no_unit = [0.0 if is_load else -np.inf, np.inf]
    low, high = np.vstack([p_range, no_unit])[unit].T
    return Side(
        unit=unit,
        bus=bus,
        node=np.where(unit >= 0, network.units.node[unit], network.buses.node[bus]),
        is_load=is_load,
        sign=1.0 if rises else -1.0,
        bound_mw=high if rises else low,
        reverse_bound_mw=low if rises else high,
        group=np.array(list(group_of.values())),
        shares=None if shares is None else np.array(shares) / sum(shares),
    )


def load_q_per_p(network: Network) -> np.ndarray:
    """Mvar per MW of each bus's load; 0 where the base case has no active load."""
    load = network.buses.load_mva
    return np.divide(load.imag, load.real, out=np.zeros(len(load)), where=load.real != 0)


def sides(network: Network, settings: Settings) -> tuple[Side, Side, Participants]:
    """The sources, the sinks, and both as the solver sees them."""
    sources, sinks = _side(network, settings, "source"), _side(network, settings, "sink")
    if not sinks.is_load and np.isin(sinks.unit, sources.unit).any():
        raise InputError("transfer: a unit cannot be both a source and a sink.")
    if (
        sinks.is_load
        and sinks.shares is None
        and (network.buses.load_mva.real[sinks.bus] <= 0).all()
    ):
        raise InputError("transfer.sinks: none of these buses has load. Give sink_shares.")
    shared = []
    for side, first in ((sources, 0), (sinks, len(sources.unit))):
        if side.shares is not None:
            edges = np.flatnonzero(np.diff(side.group, prepend=-1, append=-1))
            shares = side.shares[side.group[edges[:-1]]]
            shared += list(zip(first + edges[:-1], first + edges[1:], shares, strict=True))
    members = Participants(
        node=np.append(sources.node, sinks.node),
        n_sources=len(sources.unit),
        unit=np.append(sources.unit, sinks.unit),
        bound_mw=np.append(sources.bound_mw, sinks.bound_mw),
        reverse_bound_mw=np.append(sources.reverse_bound_mw, sinks.reverse_bound_mw),
        groups=np.reshape(shared, (-1, 3)),
    )
    return sources, sinks, members


def scheduled_mw(network: Network, settings: Settings) -> np.ndarray:
    """Each unit's output at the base values, before any balancing.

    In a pandapower net the slack's is only what a power flow left to it. Where the units cover the
    losses, and so close the dispatch, it is first brought into its range.
    """
    units, rules = network.units, settings.balance
    output, (low, high) = units.output_mva.real, units.p_range_mw.T
    if network.source is None or rules is None or not rules.losses:
        return output
    within = np.clip(output, np.minimum(low, 0.0) if rules.floor == "zero" else low, high)
    return np.where(network.nodes.slack[units.node] & units.regulates, within, output)


def balancing(network: Network, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's weight in balancing, and the range in which that keeps it."""
    units, rules = network.units, settings.balance
    output = scheduled_mw(network, settings)
    if rules is None:
        return np.zeros(len(output)), units.p_range_mw
    with located("balance.generators"):
        chosen = select_nodes(network, rules.generators)[units.node]
        chosen &= units.dispatchable & units.controllable
        weight = output
        if rules.by == "capacity":
            weight = np.where(units.has_p_max, units.p_range_mw[:, 1], weight)
        weight = np.maximum(weight, 0.0) * chosen
        if not weight.any():
            raise InputError(f"no unit there has any {rules.by}.")
    to_zero = rules.floor == "zero"
    low, high = _p_range(network, settings.limits.generator_p, to_zero or rules.losses).T
    if to_zero:  # only a unit that can really absorb power goes lower, and not if it is scaled
        absorbs = np.isfinite(low) & (low < 0) & (rules.by == "capacity")
        low = np.where(absorbs, low, 0.0)
        return weight, np.column_stack([low, np.maximum(high, low)])
    return weight, np.column_stack([np.minimum(low, output), np.maximum(high, output)])


@dataclass(frozen=True)
class Exchange:
    """How to meter what flows from the sources' areas to the sinks', at the sources' side."""

    ends: tuple[int, ...]  #: the branch ends by which it leaves
    dc_mw: float  #: what the DC links add; NaN if that is not known
    has_tie: bool  #: some branch or link in service joins the two
    via_boundary: bool  #: some of the ends lead to a boundary node

    def total_mw(self, ac_mw: np.ndarray) -> np.ndarray:
        """The exchange, given the flow at `ends`. With no tie, only a sample can close one."""
        return np.where(self.has_tie | (ac_mw != 0), ac_mw + self.dc_mw, np.nan)


def _boundary(network: Network, sending: np.ndarray, receiving: np.ndarray) -> np.ndarray:
    """A mask of the nodes, such as X-nodes, that only pass power on between the two sides."""
    buses, units, branches = network.buses, network.units, network.branches
    busy = network.nodes.fixed_mva.real != 0
    busy[network.links.nodes] = False
    busy[buses.node[buses.load_mva.real != 0]] = busy[units.node[units.dispatchable]] = True
    outside = ~sending & ~receiving
    ties = np.vstack([branches.nodes, network.links.nodes])
    closed = np.vstack([branches.nodes[branches.in_service], network.links.nodes])
    group = groups(len(busy), closed[outside[closed].all(axis=1)])
    found = outside & ~np.isin(group, group[busy])
    for side in (sending, receiving):
        found &= np.isin(group, group[ties[side[ties[:, ::-1]]]])
    return found


def exchange(network: Network, settings: Settings) -> Exchange | None:
    """None unless sources and sinks are both given as areas or zones that do not overlap."""
    sources, sinks = (tuple(settings.transfer.entries(x).values()) for x in ("source", "sink"))
    for entry in (*sources, *sinks):
        if not re.match(r"\s*(not\s+)?(area|zone|subsystem)\s", str(entry), re.I):
            return None
    sending, receiving = select_nodes(network, sources), select_nodes(network, sinks)
    if (sending & receiving).any():
        return None
    ends, links = network.branches.nodes, network.links
    # A hidden node, such as a transformer's star point, lies with a sending bus next to it.
    hidden = ~np.isin(ends, network.buses.node)
    sending[ends[hidden & sending[ends[:, ::-1]]]] = True
    boundary = _boundary(network, sending, receiving)
    ac, dc = (sending[x] & (receiving | boundary)[x[:, ::-1]] for x in (ends, links.nodes))
    dc &= network.energised(network.branches.in_service)[links.nodes]
    return Exchange(
        ends=tuple(np.flatnonzero(ac).tolist()),
        dc_mw=float(links.drawn_mw[dc].sum()),
        has_tie=bool(ac[network.branches.in_service].any() or dc.any()),
        via_boundary=bool(boundary[ends[:, ::-1]][ac].any()),
    )
