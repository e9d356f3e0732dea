"""The table of limits: a row for each side of each quantity that is watched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..grid.network import Network
from .frames import codes
from .limits import monitoring
from .limits.kinds import KINDS

is_monitored = monitoring.is_monitored.py_func  # type: ignore[attr-defined]
is_opposed = monitoring.is_opposed.py_func  # type: ignore[attr-defined]
Terms = tuple[Sequence[int], Sequence[float]]  #: branch ends, and the sign of each
_ENDINGS = {
    codes.CLEAR: "failed",  # it never met a limit
    codes.GENERATION: "generation",
    codes.COLLAPSE: "collapse",
    codes.ISLAND: "island",
    codes.NO_LOAD: "no_load",
    codes.FAILED: "failed",
}


class Limits(NamedTuple):
    """The limits of one kind."""

    elements: np.ndarray  #: nodes, branches or interfaces
    #: By set, element and side; infinite for none. The sets hold in the intact grid, after a
    #: contingency, and then in the cases that name their own ratings.
    bound: np.ndarray
    allowance: float = 0.0  #: by which a band is widened beyond the value before the transfer

    @classmethod
    def of(cls, bound: np.ndarray, also: Sequence[int] = ()) -> "Limits":
        """From a bound for every element: those that have one, and ``also`` some others."""
        elements = np.union1d(np.flatnonzero(np.isfinite(bound).any(axis=(0, 2))), also).astype(int)
        return cls(elements, bound[:, elements])


@dataclass(frozen=True)
class Monitoring:
    """What is watched, and by which rules."""

    limits: Mapping[str, Limits]  #: by the name of the kind
    by_current: np.ndarray  #: of each branch
    cutoff: float = 0.0
    interfaces: Sequence[Terms] = ()
    interface_names: Sequence[str] = ()
    exchange: Terms = ((), ())


class LimitTable:
    """Each attribute but the last five is a column. A result names a limit by its row here."""

    kind: np.ndarray  #: by name
    unit: np.ndarray
    element: np.ndarray  #: a node, a branch or an interface
    label: np.ndarray  #: the element as users know it
    side: np.ndarray  #: 0 for the bottom of a band or the from end of a flow, 1 for the other
    is_flow: np.ndarray
    position: np.ndarray  #: of its quantity among the flows, or among the bands
    allowance: np.ndarray
    code: np.ndarray  #: for files: a number that is the same whatever else is watched
    n_flows: int
    n_sets: int
    can_screen: bool
    has_deviations: bool  #: from the intact grid, whose curve a trace then needs
    arrays: dict[str, Any]  #: for the frame `LimitRows`

    def __init__(
        self, network: Network, watched: Monitoring, bus_of_node: np.ndarray, per_mw: float
    ) -> None:
        labels = {
            "bus": network.node_labels,
            "branch": network.branch_labels,
            "interface": watched.interface_names,
        }
        parts: list[dict[str, np.ndarray]] = []
        first_code = 0
        self.n_sets = max((len(x.bound) for x in watched.limits.values()), default=2)
        for number, kind in enumerate(KINDS):
            given = watched.limits.get(kind.name, Limits.of(np.zeros((self.n_sets, 0, 2))))
            element, bound = given.elements, given.bound
            inner, bus, branch = element, np.array(-1), np.array(-1)
            if kind.element == "bus":  # in the kernels' order, in which memory is read fastest
                order = np.argsort(bus_of_node[element])
                element, bound = element[order], bound[:, order]
                inner = bus = bus_of_node[element]
            elif kind.element == "branch":
                branch, bus = element, bus_of_node[network.branches.nodes[element, 0]]
            columns = {
                "number": number,
                "kind": kind.name,
                "unit": kind.unit,
                "element": element,
                "label": np.array(labels[kind.element], dtype=object)[element],
                "is_flow": kind.ptdf is not None,
                "allowance": given.allowance,
                "code": first_code + 2 * element,
                "inner": inner,
                "bus": bus,
                "branch": branch,
                "per_unit": kind.per_unit if kind.ptdf is None else per_mw,
            }
            parts.append(
                {k: np.broadcast_to(x, len(element)).repeat(2) for k, x in columns.items()}
            )
            parts[-1]["bound"] = bound.reshape(self.n_sets, -1)
            first_code += 2 * len(labels[kind.element])
        rows = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
        for name in ("kind", "unit", "element", "label", "is_flow", "allowance"):
            setattr(self, name, rows[name])
        self.side = np.arange(len(self.kind)) % 2
        self.code = rows["code"] + self.side
        self.position = np.where(self.is_flow, self.is_flow.cumsum(), (~self.is_flow).cumsum())
        self.position = (self.position - 1) // 2
        self.n_flows = int(self.is_flow.sum()) // 2
        self.can_screen = all(KINDS[k].screened for k in np.unique(rows["number"]))
        self.has_deviations = "deviation" in self.kind
        self.arrays = self._lay_out(rows, len(network.branch_labels)) | {"cutoff": watched.cutoff}

    def _lay_out(self, rows: dict[str, np.ndarray], n_branches: int) -> dict[str, Any]:
        first, bound = self.side == 0, rows["per_unit"] * rows["bound"]
        on_branch = np.full((n_branches, len(KINDS)), -1)
        at = np.flatnonzero(first & (rows["branch"] >= 0))
        on_branch[rows["branch"][at], rows["number"][at]] = at
        return {
            name: rows[name] for name in ("bus", "branch", "bound", "per_unit", "allowance")
        } | {
            "kind_start": np.searchsorted(rows["number"], range(len(KINDS) + 1)),
            "kind": rows["number"],
            "element": rows["inner"],
            "is_flow": self.is_flow.astype(int),
            "position": self.position,
            "bands": np.flatnonzero(first & ~self.is_flow),
            "flows": np.flatnonzero(first & self.is_flow),
            "on_branch": on_branch,
            "edge": np.clip(bound, -codes.NO_BAND, codes.NO_BAND),
            "most_allowance": self.allowance.max(initial=0.0),
            # A voltage moves by the mismatch times an impedance, a loading by it over a rating.
            "gain": max(50.0, 5.0 / bound[:, self.is_flow].min(initial=np.inf)),
        }

    def __len__(self) -> int:
        return len(self.kind)

    def codes_of(self, rows: np.ndarray) -> np.ndarray:
        """The `code` of each of these rows. A row of -1, which is no limit, has the code -1."""
        return np.append(self.code, -1)[rows]

    def with_other_ends(self, rows: np.ndarray) -> np.ndarray:
        """These rows, and the other row of each flow among them. A flow is set aside as a whole."""
        return np.union1d(rows, rows[self.is_flow[rows]] ^ 1)

    def name_endings(self, results: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What ended each trace, and at which element; "" if at none."""
        endings = np.array([_ENDINGS.get(k, "") for k in range(codes.FAILED + 1)], dtype=object)
        kind, label = endings[results["outcome"]], np.full(len(results), "", dtype=object)
        at_limit = results["outcome"] == codes.LIMIT
        rows = results["limit"][at_limit]
        kind[at_limit], label[at_limit] = self.kind[rows], self.label[rows]
        return kind, label
