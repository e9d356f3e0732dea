"""A network and a study, laid out as the arrays of the kernels."""

from dataclasses import dataclass

import numpy as np

from ..grid.network import Network
from .counting import NO_BAND
from .lanes import N_ROWS
from .pattern import analyse
from .stage import AT_SLACK, NO_CONTROL, Stage
from .workspace import FAR, Workspace

TYPICAL_ADMITTANCE = 50.0  #: the kernels' power base gives the median bus this admittance
TOLERANCE = 1e-8  #: on that base, whatever the file's own


@dataclass(frozen=True)
class Fleet:
    """The units, and then the plants."""

    node: np.ndarray
    regulates: np.ndarray
    q_mvar: np.ndarray  #: fixed Mvar, Mvar per MW, Qmax and Qmin
    p_max_mw: np.ndarray  #: 0 for one that takes no part in dispatch
    range_mw: np.ndarray  #: in balancing
    n_units: int
    curtails: bool
    q_release: bool


@dataclass(frozen=True)
class Members:
    """The sources, then the sinks."""

    node: np.ndarray
    n_sources: int
    unit: np.ndarray  #: -1 for a load
    bound_mw: np.ndarray
    groups: np.ndarray  #: a row for each entry with a share: where it begins and ends, its share


@dataclass(frozen=True)
class Tap:
    """A tap changer whose ratio is ``lowest + rung * step``."""

    branch: int
    node: int
    raises: int  #: the move, +1 or -1 rung, that raises the node's voltage
    first: int
    rungs: int
    lowest: float
    step: float
    band_pu: tuple[float, float]


@dataclass(frozen=True)
class Banks:
    """Shunts that settle in each sample."""

    node: np.ndarray
    levels_mvar: np.ndarray  #: a rising row for each, relative to the network's own shunt
    stepped: np.ndarray
    band_pu: np.ndarray


@dataclass(frozen=True)
class Flows:
    """The rated branches, then the interfaces."""

    rated: np.ndarray
    by_current: np.ndarray
    terms: list[tuple[tuple[int, ...], tuple[float, ...]]]  #: ends and signs; last, the exchange's


def _forest(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Rows of node, parent and branch, parents first, and the home of each node.

    The roots come first, those with a slack before the others, so a home has its root's number.
    """
    branches, slack = network.branches, network.nodes.slack
    near: list[list[tuple[int, int]]] = [[] for _ in slack]
    for k in np.flatnonzero(branches.in_service).tolist():
        a, b = branches.nodes[k].tolist()
        near[a].append((b, k))
        near[b].append((a, k))
    home, others = [-2] * len(slack), []
    roots: list[tuple[int, int, int]] = []
    for root in np.argsort(~slack, kind="stable").tolist():
        if home[root] == -2:
            home[root], reached = len(roots) if slack[root] else -1, [root]
            roots.append((root, root, -1))
            for node in reached:
                for other, k in near[node]:
                    if home[other] == -2:
                        home[other] = home[root]
                        reached.append(other)
                        others.append((other, node, k))
    return np.array(roots + others), np.array(home)


class Solver:
    """What all the cases and samples of a study share. It is never changed.

    A limit is identified by a *code*: ``2 * node + side`` for a voltage (low, high), and
    ``2 * n_nodes + 2 * flow + end`` for a flow. The flow of interface k is ``n_branches + k``.
    """

    def __init__(
        self,
        network: Network,
        fleet: Fleet,
        members: Members,
        taps: list[Tap],
        banks: Banks,
        varied: np.ndarray,
        flows: Flows,
    ) -> None:
        nodes, branches = network.nodes, network.branches
        self.network, self.n, self.q_release = network, len(nodes.slack), fleet.q_release
        self.pattern = pattern = analyse(self.n, branches.nodes)
        order, position = pattern.order, pattern.position
        own = np.abs(branches.y_pu[:, [0, 3]]) * branches.closable[:, None]
        stiffness = np.bincount(branches.nodes.ravel(), own.ravel(), self.n)
        scale = TYPICAL_ADMITTANCE / (np.median(stiffness[stiffness > 0]) if own.any() else 1.0)
        self.per_mw = scale / network.base_mva
        ratios = np.abs(branches.ratio)
        at_slack = nodes.slack[fleet.node]
        controlled = np.unique(fleet.node[fleet.regulates & ~at_slack])
        slot = np.where(at_slack, AT_SLACK, np.searchsorted(controlled, fleet.node))
        tree, self.home = _forest(network)
        self.n_gates = len(flows.terms) - 1
        elements = np.append(flows.rated, len(ratios) + np.arange(self.n_gates))
        pairs = 2 * np.append(order, self.n + elements)
        self.codes = (pairs[:, None] + [0, 1]).ravel()  #: of each margin from ``first_limit`` on
        self.first_limit = 1 + 2 * (len(controlled) + len(banks.node) + len(taps))
        common = {
            "order": order,
            "ends": position[branches.nodes],
            "regulated": position[np.append(controlled, banks.node)],
            "varied": position[varied],
            "member_bus": position[members.node],
            "member_side": [0, members.n_sources, len(members.node)],
        }
        self._staged = common | {
            "closed": branches.in_service.astype(float),
            "home": self.home[order],
            "tree": np.column_stack([position[tree[:, :2]], tree[:, 2]]),
            "chords": np.setdiff1d(np.arange(len(ratios)), tree[:, 2]),
            "unit_bus": position[fleet.node],
            "unit_slot": np.where(fleet.regulates, slot, NO_CONTROL),
            "unit_q": fleet.q_mvar,
            "unit_p_max": np.minimum(fleet.p_max_mw, FAR),
            "unit_range": np.clip(fleet.range_mw, -FAR, FAR),
            "first_plant": [fleet.n_units],
            "curtails": [fleet.curtails],
            "member_unit": members.unit,
            "member_bound": members.bound_mw,
            "member_group": members.groups[:, :2],
            "group_share": members.groups[:, 2],
        }
        self._shared = common | {
            "row_start": pattern.row_start,
            "column": pattern.column,
            "target": pattern.target,
            "end_block": pattern.end_block,
            "end_adds": pattern.end_adds,
            "fill": pattern.fill,
            "y": np.ascontiguousarray(scale * branches.y_pu).view(float),
            "shunt": (scale * nodes.shunt_pu[order]).view(float),
            # Rounding alone leaves a mismatch in proportion to a bus's admittance.
            "tolerance": TOLERANCE + 2e-14 * scale * stiffness[order],
            "per_mw": [self.per_mw],
            "releases": [fleet.q_release] * len(controlled) + [True] * len(banks.node),
            "bank_levels": banks.levels_mvar,
            "bank_stepped": banks.stepped,
            "tap_branch": [tap.branch for tap in taps],
            "tap_bus": [position[tap.node] for tap in taps],
            "tap_raises": [tap.raises for tap in taps],
            "tap_first": [tap.first for tap in taps],
            "tap_rungs": [tap.rungs for tap in taps],
            "tap_ladder": [np.array([tap.lowest, tap.step]) / ratios[tap.branch] for tap in taps],
            "tap_band": [tap.band_pu for tap in taps],
            "rated": flows.rated,
            "by_current": flows.by_current,
            "term_start": np.cumsum([0] + [len(ends) for ends, _ in flows.terms]),
            "term_end": [end for ends, _ in flows.terms for end in ends],
            "term_sign": [sign for _, signs in flows.terms for sign in signs],
        }

    @property
    def n_flows(self) -> int:
        return len(self.codes) // 2 - self.n

    def stage(self) -> Stage:
        """A stage for one thread."""
        s = Stage()
        s.bind(**self._staged)
        s.allocate(
            {
                "island parent island_home island_load island_live slack p q rest kept": self.n,
                "running output balance_share": len(s.unit_bus),
                "strength controls": len(s.regulated),
                "q_range": 2 * len(s.regulated),
                "level weight room rest_share": len(s.member_bus),
                "on": len(s.closed),
                "main": self.home.max() + 1,
                "totals": 4,
                "n_islands path": 1,
            }
        )
        return s

    def workspace(self, width: int, interrupted: np.ndarray) -> Workspace:
        """A workspace for one thread."""
        w, n = Workspace(width), self.n
        v_set = self.network.nodes.v_set_pu[self.pattern.order]
        w.bind(**self._shared, v_set=v_set, interrupted=interrupted)
        w.allocate(
            {
                "e f vm mode q_held live free_p free_q p_base q_base p q dp dq": n,
                "p_flow q_flow q_rate anchor_mode": n,
                "y_self step tangent band": 2 * n,
                "margin rate anchor_margin anchor_rate": self.first_limit + len(self.codes),
                "weight room taken share member_q": len(w.member_bus),
                "tap_rung tap_anchor tap_moved": len(w.tap_bus),
                "tap_armed": 2 * len(w.tap_bus),
                "tap_turn": 2,
                "controls": len(w.regulated),
                "q_range": 2 * len(w.regulated),
                "added": 4 * len(w.varied),
                "bank_side": len(w.bank_stepped),
                "scale": 2 * self.n_flows,
                "gate_flow": self.n_gates + 1,
                "link": len(w.end_block) // 2,
                "own": len(w.end_block),
                "mutual": 2 * len(w.end_block),
                "jacobian": 4 * (n + 2 * len(self.pattern.column)),
                "anchor": 5 * n + 1,
                "heading": 2 * n + 1,
                "lane": N_ROWS,
                "pivot": 3,
                "log": 0,
                "transfer orientation active logged longest_step heedless": 1,
            }
        )
        w.longest_step[0] = 1.0
        return w

    def limit_arrays(self, band_pu: np.ndarray, limit_mva: np.ndarray) -> dict[str, np.ndarray]:
        """Bands by node and limits by flow, each before and after a contingency, for a `Plan`."""
        limits = self.per_mw * limit_mva
        return {
            "band_in": np.clip(band_pu[:, self.pattern.order], -NO_BAND, NO_BAND),
            "limit_in": limits,
            # A voltage moves by the mismatch times an impedance, a loading by it over a rating.
            "gain": np.array([max(50.0, 5.0 / limits.min(initial=np.inf))]),
        }

    def places(self, limit_codes: np.ndarray) -> np.ndarray:
        """The positions of limits in ``codes``."""
        ranked = np.argsort(self.codes)
        return ranked[np.searchsorted(self.codes, limit_codes, sorter=ranked)]

    def blank_notes(self, n_rows: int) -> np.ndarray:
        """Notes for the cases of these rows to share; see `cpf.memory`."""
        notes = np.empty((n_rows, 2, 3 * self.n + 1))
        notes[:, :, 0] = -FAR
        return notes

    def start_from(self, voltage: np.ndarray) -> np.ndarray:
        """A starting point with these node voltages and no bus at a reactive limit."""
        voltage = voltage[self.pattern.order]
        return np.append(np.column_stack([voltage.real, voltage.imag, np.zeros(self.n)]), 0.0)
