"""Each sample's operating point: the losses that its units cover, and its switched shunts."""

import math

from ..controls.banks import lock_steps, set_banks, start_banks, susceptance
from ..controls.moves import SHUNT, apply_move, propose_move
from ..frames.codes import BEFORE, CLEAR, COLLAPSE
from ..frames.work import Workspace
from ..jit import entry, kernel
from ..powerflow.balance import balance
from ..powerflow.corrector import (
    LOWEST_VM,
    SHIFT_SLACK,
    decompose,
    find_injections,
    has_other_sign,
    lowest_voltage,
    solve,
    switch_shifter,
    take_damped_step,
)
from ..powerflow.direction import dispatch
from ..powerflow.newton import mismatch
from ..powerflow.q_limits import switch_pv_pq
from . import warm_start
from .loading import load_injections, load_job, report, start_job, upper_sign

MAX_ITERATIONS = 150
EAGER_ITERATIONS = 30  #: in these, controls act on a point that is only roughly solved
ROUGH = 2e-3  #: the mean mismatch of such a point
SETTLED = 1e-7  #: a change of the losses that no longer matters


@kernel
def _cover_losses(w: Workspace, sample: int) -> bool:
    """Balance again, with the losses of the present point. Says whether they had changed."""
    s, per_mw, changed = w.case, w.grid.per_mw, False
    for base_island in range(len(s.main_island)):
        island = s.main_island[base_island]
        if island >= 0:
            more_mw = -s.imbalance[island]
            for i in range(len(s.island)):
                if s.is_slack[i] and s.island[i] == island:
                    more_mw += (w.newton.injection[i].p - w.now.injection[i].p) / per_mw
            if abs(more_mw) * per_mw > SETTLED:
                w.samples.losses_mw[sample, base_island] += more_mw
                changed = True
    if changed:
        balance(s, sample)
        load_injections(w)
        dispatch(w, 0.0)
    return changed


@kernel
def _newton_step(w: Workspace) -> bool:
    decompose(w, False)
    for _ in range(2):
        solve(w, w.newton.step)
        size = take_damped_step(w, 0.2)
        if math.isnan(size) or lowest_voltage(w) < LOWEST_VM:
            return False
        find_injections(w)
        if mismatch(w)[1] > ROUGH * len(w.now.vm) or size > 0.2:  # too far for the same factors
            break
    return True


@kernel
def _settle(w: Workspace, sample: int, covers_losses: bool) -> bool:
    n_buses = len(w.now.vm)
    for iteration in range(MAX_ITERATIONS + 20 * len(w.controls.kind)):
        find_injections(w)
        exact, error = mismatch(w)
        eager = iteration < EAGER_ITERATIONS and error < ROUGH * n_buses
        if iteration and (exact or eager):
            changed = switch_pv_pq(w, True)
            changed |= covers_losses and _cover_losses(w, sample)
            if exact and not (changed or switch_shifter(w, SHIFT_SLACK, False)):
                move = propose_move(w)
                if move >= 0:
                    apply_move(w, move)
                elif not (set_banks(w) or lock_steps(w)):
                    return True
            set_banks(w)
            find_injections(w)
            mismatch(w)
        if w.interrupted or error > 1e3 * n_buses or not _newton_step(w):
            break
    return False


@kernel
def _leave_to_banks(w: Workspace) -> None:
    """A switched shunt that settles as a bank does not also move as a control."""
    for control in range(len(w.controls.kind)):
        if w.controls.kind[control] == SHUNT and w.controls.element[control] < len(w.banks.stepped):
            w.control_state.armed[control, 0] = w.control_state.armed[control, 1] = 0.0


@entry
def operate(w: Workspace, covers_losses: bool) -> None:
    """Settle the samples of the jobs, in their own arrays, and store their warm starts."""
    for job in range(len(w.jobs.sample)):
        sample = w.jobs.sample[job]
        load_job(w, job)
        start_job(w, job)
        _leave_to_banks(w)
        start_banks(w)
        dispatch(w, 0.0)
        solved = _settle(w, sample, covers_losses) and not has_other_sign(w, upper_sign(w, job))
        if solved:
            for bank in range(len(w.banks.stepped)):
                w.samples.zip_mva[sample, bank].b = susceptance(w, bank) / w.grid.per_mw
            warm_start.store(w, job, BEFORE)
        report(w, job, 0.0, CLEAR if solved else COLLAPSE, -1, not solved)
