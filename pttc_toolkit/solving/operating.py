"""Operating points: the first solution of a grid, and each sample's losses and shunts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..cpf import workspace as codes
from ..cpf.memory import BEFORE
from ..cpf.tracer import Jobs, Plan, Samples, Tracer
from ..grid.network import Network
from .layout import Layout
from .records import is_solved

SHORTEST_BLEND = 1 / 128  #: of the way from the base values to a sample
_BLENDED = ("p_in", "q_in", "demand_in", "added_in", "unit_in")


def solution(plan: Plan, sample: Samples, case: int, tracer: Tracer) -> np.ndarray | None:
    """The state of a case before any transfer, or None if there is no solution."""
    return (
        tracer.state() if is_solved(tracer.trace(plan, sample, Jobs.of(0, case, 0.0))[0]) else None
    )


def _dc_voltage(network: Network, p_mw: np.ndarray) -> np.ndarray:
    """Set-point magnitudes with the angles of a DC power flow, phase shifts included."""
    from scipy.sparse.linalg import spsolve

    nodes, branches = network.nodes, network.branches
    n, m = len(nodes.slack), len(branches.origin)
    incidence = sparse.csr_matrix(
        (np.tile([1.0, -1.0], m), (np.repeat(np.arange(m), 2), branches.nodes.ravel())), (m, n)
    )
    stiffness = np.abs(branches.y_pu[:, 1]) * branches.in_service
    tie = np.where(nodes.slack, 1e6, 1e-9) * stiffness.max(initial=1.0)  # islands stay regular
    matrix = incidence.T @ sparse.diags(stiffness) @ incidence + sparse.diags(tie)
    power = p_mw / network.base_mva + incidence.T @ (stiffness * np.angle(branches.ratio))
    angle = spsolve(matrix.tocsc(), power + tie * nodes.slack * np.angle(nodes.v_start_pu))
    return nodes.v_set_pu * np.exp(1j * angle)


def _lowest_voltage(state: np.ndarray | None) -> float:
    return 0.0 if state is None else float(np.hypot(state[:-1:3], state[1:-1:3]).min())


def cold_start(layout: Layout, plan: Plan, sample: Samples, tracer: Tracer) -> np.ndarray:
    """Solve the intact grid with no earlier solution to start from, reactive limits last.

    Where the units cover the losses, the file's dispatch need not add up: ``sample`` is settled.
    """
    network, solver, limits = layout.network, layout.solver, tracer.stage.unit_q

    def solve(start: np.ndarray) -> np.ndarray | None:
        begun = replace(plan, starts=start)
        if layout.settles:
            sample.notes[:, :, 0] = -codes.FAR
            guess = sample.losses_in.copy()
            if not tracer.settle(begun, sample, np.zeros(1), layout.covers_losses)[0]:
                sample.losses_in[:] = guess
        return solution(begun, sample, 0, tracer)

    tracer.stage.bind(unit_q=np.where([0, 0, 1, 1], [0, 0, np.inf, -np.inf], limits))
    start = solver.start_from(network.nodes.v_start_pu)
    state = solve(start)
    # Stored voltages can be stale, and lead to a solution on the lower branch or to none.
    if (lowest := _lowest_voltage(state)) < 0.8:
        start = solver.start_from(_dc_voltage(network, tracer.by_node(tracer.stage.p)))
        other = solve(start)
        state = other if _lowest_voltage(other) > lowest else state
    tracer.stage.bind(unit_q=limits)
    limited = None if state is None else solve(state)
    sample.notes[:, :, 0] = -codes.FAR
    return next(found for found in (limited, state, start) if found is not None)


def _by_stages(
    plan: Plan, base: Samples, row: Samples, losses: bool, tracer: Tracer
) -> Samples | None:
    """Reach a row's operating point from the base values in ever shorter stages, if it has one."""
    reached, stride, last = 0.0, 0.5, base
    while reached < 1 and stride >= SHORTEST_BLEND:
        share = min(reached + stride, 1.0)
        blend = {k: (1 - share) * getattr(base, k) + share * getattr(row, k) for k in _BLENDED}
        trial = replace(row, **blend, losses_in=last.losses_in.copy(), notes=last.notes.copy())
        if tracer.settle(plan, trial, np.zeros(1), losses)[0]:
            reached, last = share, trial
        else:
            stride /= 2
    return last if reached == 1 else None


def settle(
    layout: Layout, plan: Plan, base: Samples, samples: Samples, tracer: Tracer
) -> np.ndarray:
    """Give each row its losses and its shunts, in place, and say which rows have a solution."""
    if not layout.settles:
        return np.ones(len(samples), dtype=bool)
    if layout.covers_losses and base.demand_in.sum() > 0:  # a first guess
        growth = samples.demand_in.sum(axis=1, keepdims=True) / base.demand_in.sum()
        samples.losses_in[:] = base.losses_in * growth.clip(0, 2) ** 2
    elif layout.covers_losses:
        samples.losses_in[:] = base.losses_in
    guesses = samples.losses_in.copy()
    solved = tracer.settle(plan, samples, np.arange(len(samples)), layout.covers_losses)
    for row in np.flatnonzero(~solved):
        samples.losses_in[row] = guesses[row]
        found = _by_stages(plan, base, samples.take([row]), layout.covers_losses, tracer)
        if found is not None:
            solved[row] = True
            for name in ("added_in", "losses_in", "notes"):
                getattr(samples, name)[row] = getattr(found, name)[0]
    return solved


def is_settled(layout: Layout, sample: Samples) -> bool:
    """Whether `settle` found one row's operating point. If so, it left a note of it."""
    return not layout.settles or bool(sample.notes[0, BEFORE, 0] >= 0)
