"""The controls that act, laid out as the arrays of the kernels."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..grid.controls import CapabilityCurve, Compensator, RemotePlant, Shifter
from .controls.moves import KINDS

if TYPE_CHECKING:
    from .problem import Problem

KIND_NAMES = [kind.name for kind in KINDS]


class Control(NamedTuple):
    """A control that moves from one of its ``settings`` to the next."""

    kind: str
    element: int  #: a tap's branch end, a shunt's node, or a position in `Regulation`
    node: int  #: where it measures
    raises: int  #: the move, +1 or -1, that raises what it regulates
    start: int
    settings: np.ndarray
    stored: float  #: the setting that the network has
    band_pu: tuple[float, float]


class Regulation(NamedTuple):
    """All the controls that act."""

    stepped: tuple[Control, ...] = ()
    compensators: tuple[Compensator, ...] = ()
    curves: tuple[CapabilityCurve, ...] = ()
    remote_plants: tuple[RemotePlant, ...] = ()
    shifters: tuple[Shifter, ...] = ()

    def numbers(self) -> np.ndarray:
        """All of their data, for a fingerprint."""
        fields = [x for kind in self for one in kind for x in one if not isinstance(x, str)]
        return np.hstack([np.zeros(0), *fields])


class ControlTable:
    """``controls`` are the stepped ones, and then the modes of SVCs and of phase shifters.

    ``shunt_nodes`` are those of the stepped shunts that need a place among the ``zip_buses``.
    """

    def __init__(self, problem: "Problem", regulation: Regulation) -> None:
        self._problem, self._given = problem, regulation
        from_node = problem.network.branches.nodes[:, 0]
        sides = [
            Control("svc", k, x.node, -1, 0, np.arange(2), 0, x.band_pu)
            for k, x in enumerate(regulation.compensators)
            if x.has_band
        ]
        modes = [
            Control("shifter", k, from_node[x.branch], -1, 2, np.arange(5), 2, (0, 0))
            for k, x in enumerate(regulation.shifters)
        ]
        self.controls = [*regulation.stepped, *sides, *modes]
        shunts = [x.element for x in regulation.stepped if x.kind == "shunt"]
        self.shunt_nodes = np.setdiff1d(shunts, problem.banks.node).astype(int)
        self.can_batch = not (sides or modes or regulation.remote_plants)
        self.can_screen = self.can_batch and not regulation.curves

    def event(self, control: int, position: int) -> tuple[str, str]:
        """A move as the user knows it: what happened, and at which element."""
        network, moved = self._problem.network, self.controls[control]
        words = KINDS[KIND_NAMES.index(moved.kind)].words
        what = f"{moved.kind} {words[position] if words else f'{moved.settings[position]:.6g}'}"
        if moved.kind == "shifter":
            return what, network.branch_labels[self._given.shifters[moved.element].branch]
        if moved.kind == "tap":
            return what, network.branch_labels[moved.element // 2]
        return what, network.node_labels[moved.element if moved.kind == "shunt" else moved.node]

    def switched_shunt(self, node: int) -> tuple[int, int]:
        """The control and the compensator that stand for a node's switched shunt, or -1."""
        controls = [
            (x.kind, x.element) == ("shunt", node) or (x.kind, x.node) == ("svc", node)
            for x in self.controls
        ]
        svcs = [x.exponent == 2 and x.node == node for x in self._given.compensators]
        control, svc = (found.index(True) if any(found) else -1 for found in (controls, svcs))
        return control, svc

    def _stepped(self) -> dict[str, Any]:
        problem, controls = self._problem, self.controls
        zip_row = {node: j for j, node in enumerate(problem.zip_nodes[: problem.n_switched])}
        tapped = np.array([x.element for x in controls if x.kind == "tap"], dtype=int)
        plain_end = 2 * np.arange(len(problem.network.branches.nodes)) + 1
        plain_end[tapped // 2] = tapped ^ 1
        return {
            "plain_end": plain_end,
            "kind": [KIND_NAMES.index(x.kind) for x in controls],
            "element": [zip_row[x.element] if x.kind == "shunt" else x.element for x in controls],
            "bus": problem.pattern.position[[x.node for x in controls]],
            "raises": [x.raises for x in controls],
            "start": [x.start for x in controls],
            "setting_start": np.cumsum([0, *(len(x.settings) for x in controls)]),
            "setting": [setting for x in controls for setting in x.settings],
            "stored": [x.stored for x in controls],
            "band": [x.band_pu for x in controls],
        }

    def _compensators(self) -> dict[str, Any]:
        problem, devices = self._problem, self._given.compensators
        return {
            "slot": problem.slot_of([x.node for x in devices]),
            "v_set": problem.v_set_pu[[x.node for x in devices]],
            "exponent": [x.exponent for x in devices],
            "range_mvar": [x.range_mvar[::-1] for x in devices],
            "fixed_mvar": [x.fixed_mvar for x in devices],
        }

    def _curves(self) -> dict[str, Any]:
        problem, curves = self._problem, self._given.curves
        participant = {unit: m for m, unit in enumerate(problem.participants.unit.tolist())}
        points = [np.transpose([x.p_mw, x.q_max_mvar, x.q_min_mvar]) for x in curves]
        return {
            "unit": [x.unit for x in curves],
            "slot": problem.slot_of(problem.fleet.node[[x.unit for x in curves]]),
            "participant": [participant.get(x.unit, -1) for x in curves],
            "point_start": np.cumsum([0, *map(len, points)]),
            "point": problem.per_mw * np.vstack([np.zeros((0, 3)), *points]),
        }

    def _remote(self) -> dict[str, Any]:
        problem, position = self._problem, self._problem.pattern.position
        plants = sorted(self._given.remote_plants, key=lambda plant: plant.held_node)
        held, first = np.unique([x.held_node for x in plants], return_index=True)
        return {
            "bus": position[held.astype(int)],
            "v_set": [plants[k].v_set_pu for k in first],
            "plant_start": [*first, len(plants)],
            "slot": problem.slot_of([x.node for x in plants]),
            "weight": [x.share for x in plants],
            "own_v_set": problem.v_set_pu[[x.node for x in plants]],
        }

    def _shifters(self) -> dict[str, Any]:
        branches, shifters = self._problem.network.branches, self._given.shifters
        own = [x.branch for x in shifters]
        on_branch = np.full(len(branches.nodes), -1)
        on_branch[own] = range(len(own))
        limits = np.radians(np.reshape([x.range_degree for x in shifters], (-1, 2)))
        limits -= np.angle(branches.ratio[own])[:, None]
        return {
            "branch": own,
            "control": [k for k, x in enumerate(self.controls) if x.kind == "shifter"],
            "on_branch": on_branch,
            "band": self._problem.per_mw * np.array([x.band_mw for x in shifters]),
            "range": np.clip(limits, [-np.inf, 0], [0, np.inf]),
        }

    @property
    def arrays(self) -> dict[str, dict[str, Any]]:
        """For the frames of these names."""
        return {
            "controls": self._stepped(),
            "compensators": self._compensators(),
            "curves": self._curves(),
            "remote": self._remote(),
            "shifters": self._shifters(),
        }

    @property
    def sizes(self) -> dict[str, int]:
        given = self._given
        return {
            "controls": len(self.controls),
            "compensators": len(given.compensators),
            "curves": len(given.curves),
            "plants": len(given.remote_plants),
            "shifters": len(given.shifters),
        }
