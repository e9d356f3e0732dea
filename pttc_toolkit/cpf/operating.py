"""Each sample's operating point: the losses that its units cover, and its switched shunts.

A bank of shunts is a regulated bus whose set point is an edge of its band, and whose reactive
range is what it can still switch. Once it is at an end of that range, it is a plain shunt again.
"""

import math

from .balance import balance
from .corrector import decompose, solve
from .jobs import apply_modes, load_job, report, start_job, upper_sign
from .memory import BEFORE, remember
from .newton import SLACK, advance, gather_admittance, mismatch, power_flows, switch_modes
from .stage import Stage
from .taps import move_tap, next_move
from .transfer import dispatch
from .vector import entry, kernel
from .workspace import CLEAR, COLLAPSE, ROW, Workspace

MAX_ITERATIONS = 150
EAGER_ITERATIONS = 30  #: in these, controls act on a point that is only roughly solved
ROUGH = 2e-3  #: the mean mismatch of such a point
SETTLED = 1e-7  #: a change of the losses that no longer matters


@kernel
def _slot(w: Workspace, bank: int) -> int:
    return len(w.regulated) - len(w.bank_side) + bank


@kernel
def _level(w: Workspace, bank: int, k: int) -> float:
    """One of a bank's levels; -1 is the highest."""
    count = len(w.bank_levels) // len(w.bank_side)
    return w.per_mw[0] * w.bank_levels[bank * count + k % count]


@kernel
def _set_banks(w: Workspace) -> bool:
    """Give each bank the set point and range of its side, and say whether one changed sides."""
    flipped = False
    for bank in range(len(w.bank_side)):
        unit, i, side = _slot(w, bank), w.varied[bank], w.bank_side[bank]
        if w.controls[unit]:
            other = 0 if side > 0.0 else 1
            beyond = side * (w.bank_band[2 * bank + other] - w.vm[i]) > SLACK
            if w.mode[i] == side and beyond and _level(w, bank, other - 1) != 0.0:
                side, w.mode[i], flipped = -side, 0.0, True
            low, high = (_level(w, bank, 0), 0.0) if side > 0.0 else (0.0, _level(w, bank, -1))
            if w.mode[i] != 0.0:
                w.added[4 * bank + 1] = high if w.mode[i] > 0.0 else low
            w.bank_side[bank], w.v_set[i] = side, w.bank_band[2 * bank + int(side > 0.0)]
            w.q_range[2 * unit] = (high - w.added[4 * bank + 1]) * w.v_set[i] ** 2
            w.q_range[2 * unit + 1] = (low - w.added[4 * bank + 1]) * w.v_set[i] ** 2
    gather_admittance(w)
    apply_modes(w)
    return flipped


@kernel
def _susceptance(w: Workspace, bank: int) -> float:
    i = w.varied[bank]
    holds = w.controls[_slot(w, bank)] and w.mode[i] == 0.0
    return w.added[4 * bank + 1] + ((w.q_flow[i] - w.q[i]) / w.vm[i] ** 2 if holds else 0.0)


@kernel
def _lock_steps(w: Workspace) -> bool:
    """Put each bank that moves in steps on the next step that brings its bus into the band."""
    locked = False
    for bank in range(len(w.bank_side)):
        unit, side = _slot(w, bank), w.bank_side[bank]
        if w.bank_stepped[bank] and w.controls[unit] and w.mode[w.varied[bank]] == 0.0:
            wanted, step = _susceptance(w, bank), _level(w, bank, 0 if side > 0.0 else -1)
            for k in range(len(w.bank_levels) // len(w.bank_side)):
                level = _level(w, bank, k)
                if side * (wanted - level) > -1e-7 and side * (level - step) > 0.0:
                    step = level
            w.added[4 * bank + 1], w.controls[unit], locked = step, 0.0, True
    return locked


@kernel
def _cover_losses(w: Workspace, s: Stage, row: int) -> bool:
    """Balance again, with the losses of the present point. Says whether they had changed."""
    changed = False
    for home in range(len(s.main)):
        if s.main[home] >= 0:
            more = -s.rest[s.main[home]]
            for i in range(len(w.vm)):
                if s.slack[i] and s.island[i] == s.main[home]:
                    more += (w.p_flow[i] - w.p[i]) / w.per_mw[0]
            if abs(more) * w.per_mw[0] > SETTLED:
                s.losses_in[row * len(s.main) + home] += more
                changed = True
    if changed:
        balance(s, row)
        for i in range(len(w.vm)):
            w.p_base[i], w.q_base[i] = w.per_mw[0] * s.p[i], w.per_mw[0] * s.q[i]
        dispatch(w, 0.0)
    return changed


@kernel
def _newton_step(w: Workspace) -> bool:
    decompose(w, False)
    for _ in range(2):
        solve(w, w.step)
        size = 0.0
        for i in range(len(w.vm)):
            if not math.isfinite(w.step[2 * i] + w.step[2 * i + 1]):
                return False
            size = max(size, abs(w.step[2 * i]) / 1.5, abs(w.step[2 * i + 1]) / 0.2)
        advance(w, w.step, 1.0 / max(size, 1.0), True)
        power_flows(w)
        if mismatch(w)[1] > ROUGH * len(w.vm) or size > 0.2:  # too far for the same factors
            break
    return True


@kernel
def _settle(w: Workspace, s: Stage, row: int, losses: bool) -> bool:
    for iteration in range(MAX_ITERATIONS + 20 * len(w.tap_bus)):
        power_flows(w)
        exact, error = mismatch(w)
        eager = iteration < EAGER_ITERATIONS and error < ROUGH * len(w.vm)
        if iteration and (exact or eager):
            changed = switch_modes(w, True)
            changed |= losses and _cover_losses(w, s, row)
            if exact and not changed:
                side = next_move(w, 0)
                if side >= 0:
                    move_tap(w, 0, side)
                changed = side >= 0 or _set_banks(w) or _lock_steps(w)
                if not changed:
                    return True
            _set_banks(w)
            power_flows(w)
            mismatch(w)
        if w.interrupted[0] or error > 1e3 * len(w.vm) or not _newton_step(w):
            break
    return False


@entry
def operate(w: Workspace, s: Stage, losses: bool) -> None:
    """Settle the rows of the jobs ``w.todo``, in the stage's own arrays, and note their states."""
    for position in range(len(w.todo)):
        job = w.todo[position]
        row = w.jobs[3 * job + ROW]
        load_job(w, s, 0, job)
        start_job(w, 0, job)
        for bank in range(len(w.bank_side)):
            i = w.varied[bank]
            w.controls[_slot(w, bank)], w.bank_side[bank] = w.free_p[i], 1.0
            w.mode[i] = 1.0 if w.bank_band[2 * bank + 1] > 2.0 else 0.0
        _set_banks(w)
        dispatch(w, 0.0)
        solved = _settle(w, s, row, losses)
        solved &= w.orientation[0] * upper_sign(w, job) >= 0.0 or w.pivot[2] > 0
        if solved:
            for bank in range(len(w.bank_side)):
                s.added_in[4 * (row * len(w.varied) + bank) + 1] = (
                    _susceptance(w, bank) / w.per_mw[0]
                )
            remember(w, 0, job, BEFORE)
        report(w, 0, job, 0.0, CLEAR if solved else COLLAPSE, -1, not solved)
