"""A grid with its transfer, controls and limits, laid out as the arrays of the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..grid.lists import BusChange
from ..grid.network import Network
from .action_table import ActionTable
from .frames.codes import AT_SLACK, NO_CONTROL, UNLIMITED
from .limit_table import LimitTable, Monitoring
from .pattern import Pattern, analyse, spanning_forest
from .regulation import ControlTable, Regulation

TYPICAL_ADMITTANCE = 50.0  #: the kernels' power base gives the median bus this admittance
TOLERANCE = 1e-8  #: on that base, whatever the file's own
_NONE = np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Fleet:
    """The network's units, and then any plants, which only inject what a sample gives them."""

    node: np.ndarray
    q_per_p: np.ndarray
    range_mw: np.ndarray  #: in balancing
    q_limits: bool = True
    q_release: bool = True
    curtails: bool = False  #: a surplus is taken off the plants
    covers_losses: bool = False

    def at(self, network: Network, bus: int) -> np.ndarray:
        """The units and plants at a bus, but for DC terminals and equivalents."""
        generates = np.ones(len(self.node), dtype=bool)
        generates[: len(network.units.node)] = network.units.dispatchable
        return np.flatnonzero(generates & (self.node == network.buses.node[bus]))


class Participants(NamedTuple):
    """The sources, then the sinks."""

    node: np.ndarray = _NONE
    n_sources: int = 0
    unit: np.ndarray = _NONE  #: -1 for a load, or for a source that has no unit
    bound_mw: np.ndarray = _NONE
    reverse_bound_mw: np.ndarray = _NONE  #: where a counter-transfer stops each
    groups: np.ndarray = np.zeros((0, 3))  #: of those with one share: begin, end and that share


class Banks(NamedTuple):
    """Shunts that settle in each sample."""

    node: np.ndarray = _NONE
    levels_mvar: np.ndarray = np.zeros((0, 2))  #: a rising row each, on top of the network's shunt
    stepped: np.ndarray = _NONE
    band_pu: np.ndarray = np.zeros((0, 2))


def _dc_susceptance(network: Network) -> np.ndarray:
    branches = network.branches
    with np.errstate(all="ignore"):
        z = -1 / (branches.y_pu[:, 2] * branches.ratio)
        # A branch with next to no reactance would short its ends; its resistance stands in.
        x = np.where(abs(z.imag) > 1e-3 * abs(z), z.imag, abs(z))
        return np.nan_to_num(1 / (x * abs(branches.ratio)), posinf=0.0, neginf=0.0)


def _columns(*columns: np.ndarray) -> np.ndarray:
    """Complex columns as pairs of real ones."""
    return np.stack(columns, axis=-1).astype(complex).view(float)


class Problem:
    """What all cases and samples share. It is never changed.

    For each MW of transfer, the nodes inject ``fixed_mva`` and the ``participants`` their shares.
    ``changes`` and ``sink_buses`` are as in `ActionTable`. A problem ``like`` this one, on the
    same network, lends the work on its topology.
    """

    def __init__(
        self,
        network: Network,
        fleet: Fleet,
        watched: Monitoring,
        participants: Participants = Participants(),  # noqa: B008
        regulation: Regulation = Regulation(),  # noqa: B008
        banks: Banks = Banks(),  # noqa: B008
        fixed_mva: np.ndarray = _NONE,
        changes: Sequence[BusChange] = (),
        sink_buses: Any = (),
        like: "Problem | None" = None,
    ) -> None:
        buses, branches = network.buses, network.branches
        self.network, self.fleet, self.participants = network, fleet, participants
        self.regulation, self.banks = regulation, banks
        self.controls = ControlTable(self, regulation)
        self.n_nodes, self.n_interfaces = len(network.nodes.slack), len(watched.interfaces)
        self.pattern: Pattern = like.pattern if like else analyse(self.n_nodes, branches.nodes)
        self._forest: tuple[np.ndarray, ...] = like._forest if like else spanning_forest(network)
        follows_voltage = (buses.current_mva != 0) | (buses.impedance_mva != 0)
        follows_voltage[[x.bus for x in changes if x.kind.endswith("shunt")]] = True
        switched = np.append(banks.node, self.controls.shunt_nodes)
        self.n_switched = len(switched)  #: the first ``zip_nodes``, which have no load there
        self.zip_nodes = np.append(switched, np.unique(buses.node[follows_voltage]))
        self.actions = ActionTable(self, changes, sink_buses)
        self.settles = fleet.covers_losses or len(banks.node) > 0  #: each sample, by a power flow
        tree, self.base_island = self._forest
        units, at_slack = network.units, network.nodes.slack[network.units.node]
        self._pv_nodes = np.unique(units.node[units.regulates & ~at_slack])
        self._has_units, self.v_set_pu = self._pv_nodes, network.nodes.v_set_pu.copy()
        for device in regulation.compensators:  # beside units, it has their set point
            if device.node not in self._pv_nodes:
                self._pv_nodes = np.union1d(self._pv_nodes, device.node)
                self.v_set_pu[device.node] = device.band_pu[0]
        grid = self._grid(tree) | {"by_current": watched.by_current}
        self.per_mw = float(grid["per_mw"])
        self.limits = LimitTable(network, watched, self.pattern.position, self.per_mw)
        # Without release, a state depends on the way there.
        self.can_batch = fleet.q_release and self.controls.can_batch
        self.can_screen = self.can_batch and self.controls.can_screen and self.limits.can_screen
        sums = [*watched.interfaces, watched.exchange]
        #: For the frames of these names.
        self.arrays: dict[str, dict[str, Any]] = {
            "grid": grid,
            "sparsity": self.pattern.indices,
            "units": self._units(),
            "transfer": self._transfer(fixed_mva),
            **self.controls.arrays,
            "banks": {"levels_mvar": banks.levels_mvar, "stepped": banks.stepped},
            "actions": self.actions.arrays,
            "limits": self.limits.arrays,
            "interfaces": {
                "term_start": np.cumsum([0] + [len(ends) for ends, _ in sums]),
                "end": [end for ends, _ in sums for end in ends],
                "sign": [sign for _, signs in sums for sign in signs],
            },
        }

    def _grid(self, tree: np.ndarray) -> dict[str, Any]:
        network, order, position = self.network, self.pattern.order, self.pattern.position
        branches = network.branches
        own = np.abs(branches.y_pu[:, [0, 3]]) * branches.closable[:, None]
        stiffness = np.bincount(branches.nodes.ravel(), own.ravel(), self.n_nodes)
        scale = TYPICAL_ADMITTANCE / (np.median(stiffness[stiffness > 0]) if own.any() else 1.0)
        regulated = np.append(self._pv_nodes, self.banks.node)
        yff, yft, ytf, ytt = (scale * branches.y_pu).T
        return {
            "per_mw": scale / network.base_mva,
            "node": order,
            "bus_at_end": position[branches.nodes].ravel(),
            "y": _columns(yff, yft, ytt, ytf).reshape(-1, 4),
            "susceptance": _dc_susceptance(network),
            "closed": branches.in_service.astype(float),
            "shunt": _columns(scale * network.nodes.shunt_pu[order]),
            # Rounding alone leaves a mismatch in proportion to a bus's admittance.
            "tolerance": TOLERANCE + 2e-14 * scale * stiffness[order],
            "regulated": position[regulated],
            "regulated_ends": np.flatnonzero(np.isin(branches.nodes, regulated)),
            "releases": ~np.isin(regulated, self._has_units) | self.fleet.q_release,
            "zip_buses": position[self.zip_nodes],
            "base_island": self.base_island[order],
            "tree": np.column_stack([position[tree[:, :2]], tree[:, 2]]),
            "chords": np.setdiff1d(np.arange(len(own)), tree[:, 2]),
        }

    def slot_of(self, nodes: Any) -> np.ndarray:
        """The positions in ``Grid.regulated`` of nodes that hold their voltage."""
        return np.searchsorted(self._pv_nodes, nodes)

    def _units(self) -> dict[str, Any]:
        units, fleet = self.network.units, self.fleet
        plants = (0, len(fleet.node) - len(units.node))
        slot = self.slot_of(units.node)
        slot[self.network.nodes.slack[units.node]] = AT_SLACK
        slot[~units.regulates] = NO_CONTROL
        q_range_mvar = units.q_range_mvar.copy()
        q_range_mvar[[curve.unit for curve in self.regulation.curves]] = 0.0
        q_range_mvar[[x.unit for x in self.regulation.compensators if x.unit >= 0]] = 0.0
        p_max_mw = np.where(units.dispatchable, units.p_range_mw[:, 1], 0)
        return {
            "first_plant": len(units.node),
            "curtails": fleet.curtails,
            "bus": self.pattern.position[fleet.node],
            "slot": np.pad(slot, plants, constant_values=NO_CONTROL),
            "q_mvar": {
                "fixed": np.pad(units.output_mva.imag * ~units.regulates, plants),
                "per_mw": fleet.q_per_p,
                "highest": np.pad(q_range_mvar[:, 1], plants),
                "lowest": np.pad(q_range_mvar[:, 0], plants),
            },
            "p_max_mw": np.pad(np.minimum(p_max_mw, UNLIMITED), plants),
            "range_mw": np.clip(fleet.range_mw, -UNLIMITED, UNLIMITED),
        }

    def _transfer(self, fixed_mva: np.ndarray) -> dict[str, Any]:
        participants = self.participants
        return {
            "side_start": [0, participants.n_sources, len(participants.node)],
            "bus": self.pattern.position[participants.node],
            "unit": participants.unit,
            "bound_mw": participants.bound_mw,
            "reverse_bound_mw": participants.reverse_bound_mw,
            "group": participants.groups[:, :2],
            "group_share": participants.groups[:, 2],
            "fixed": _columns(fixed_mva[self.pattern.order[: len(fixed_mva)]]),
        }

    @property
    def sizes(self) -> dict[str, int]:
        """The sizes by which the frames' fields are declared."""
        n_branches, n_controls = len(self.network.branches.nodes), len(self.controls.controls)
        n_regulated = len(self._pv_nodes) + len(self.banks.node)
        return {
            "buses": self.n_nodes,
            "nodes": self.n_nodes,
            "branches": n_branches,
            "ends": 2 * n_branches,
            "blocks": self.n_nodes + 2 * len(self.pattern.indices["column"]),
            "base_islands": self.base_island.max() + 1,
            "regulated": n_regulated,
            "zip_buses": len(self.zip_nodes),
            "units": len(self.fleet.node),
            "participants": len(self.participants.node),
            **self.controls.sizes,
            "banks": len(self.banks.node),
            "interfaces": self.n_interfaces,
            "sums": self.n_interfaces + 1,
            "actions": len(self.actions.changes),
            "acted_loads": len(self.actions.load_buses),
            "diversions": sum(map(len, self.actions.diversions)),
            "limits": len(self.limits),
            "bound_sets": self.limits.n_sets,
            "flows": self.limits.n_flows,
            "bands": len(self.limits) // 2 - self.limits.n_flows,
            "events": 1 + 2 * (n_regulated + n_controls) + len(self.limits),
        }
