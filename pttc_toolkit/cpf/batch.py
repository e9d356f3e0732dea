"""The fast path: a vector of samples follows the upper branch of the curve in lockstep.

With release, the state at a transfer does not depend on the way there. So this path steps
over reactive limits, enforcing them at each point, and locates only the limit that ends the
curve. It proves nothing near a nose: a sample that converges slowly, changes the sign of its
determinant or would move a tap is deferred to the careful path. No lane affects another.
"""

from .linear import factorise, substitute
from .margins import Q_SCALE, clearance, measure, sections, worst_limit
from .newton import advance, linearise, load_direction, mismatch, power_flows, switch_modes
from .sample import load_sample, report, warm_start
from .transfer import capacity, dispatch, next_saturation
from .vector import WIDTH, Mask, Value, anywhere, entry, greatest, kernel, least, where
from .workspace import CLEAR, DEFERRED, FAR, GENERATION, MARGIN, Workspace

MAX_ROUNDS = 8
MAX_ANGLE = 0.3  #: the largest predicted change in one step, in radians
MAX_VOLTAGE = 0.06  #: and in per unit
NEAR = 2e-6  #: the last stretch to a limit, in per unit of transfer, is extrapolated
WEAKNESS = 4.0  #: a bus's impedance to the grid, over that of its own branches
SHORT = 1e-8  #: a trace ends this far below the capacity, where the shares are still defined

# The rows of ``w.lane``.
STOP, REACHED, ENDING, BINDING, BROKEN = range(5)


@kernel
def _solve(w: Workspace, wanted: Mask, may_switch: bool) -> Mask:
    """Solve at the present transfer, with the tangent; return the lanes that succeeded."""
    working, solved = wanted, wanted & False
    power_flows(w)
    if may_switch:
        switch_modes(w, working)
    mismatch(w)
    for _ in range(MAX_ROUNDS):
        linearise(w)
        sign, _smallest = factorise(w)
        # Two steps on one factorisation converge cubically, for much less than two Newton steps.
        substitute(w, w.step)
        advance(w, w.step, 1.0, working)
        power_flows(w)
        mismatch(w)
        substitute(w, w.step)
        advance(w, w.step, 1.0, working)
        power_flows(w)
        switched = switch_modes(w, working)
        done = working & mismatch(w) & ~switched
        if anywhere(done):
            load_direction(w, w.trial_tangent)
            substitute(w, w.trial_tangent)
            for i in range(len(w.tangent)):
                w.tangent[i] = where(done, w.trial_tangent[i], w.tangent[i])
        solved |= done & (sign == w.start[len(w.start) - 1])
        working &= ~done
        if not anywhere(working):
            break
    return solved


@kernel
def _nearest_limit(w: Workspace) -> tuple[Value, Value]:
    """The signed distance to the first limit by linear extrapolation, and its index."""
    _, voltages, _, end = sections(w)
    reach, index = FAR, -1.0
    for k in range(voltages, end):
        margin, rate = w.margin[k], w.rate[k]
        nearer = (rate < 0.0) & (margin + rate * reach < 0.0)
        behind = (margin < 0.0) & (rate >= 0.0)
        if anywhere(nearer | behind):
            reach = where(behind, -FAR, where(nearer, -margin / rate, reach))
            index = where(nearer, float(k), index)
    return reach, index


@kernel
def _may_have_missed(w: Workspace, length: Value) -> Mask:
    """Whether a limit may have been met and left again since the anchor."""
    taps, _, _, end = sections(w)
    spare = FAR
    for k in range(taps, end):
        spare = least(spare, clearance(w, k, length))
    doubt = (length < 0.0) | (spare < 0.0)
    for k in range(1, taps):
        # A bus that has the same mode at both ends may have switched and switched back, which
        # no slope shows. That matters if the voltage it shifts could use up the spare margin.
        i, depth = w.regulated[(k - 1) >> 1], -clearance(w, k, length)
        hidden = (w.mode[i] == w.anchor_mode[i]) & (depth > 0.0)
        if anywhere(hidden):
            volts_per_margin = WEAKNESS / (Q_SCALE * abs(w.y_self[2 * i + 1]))
            doubt |= hidden & (depth * where(w.mode[i] == 0.0, volts_per_margin, 1.0) > spare)
    return doubt


@kernel
def _keep(w: Workspace, accepted: Mask) -> None:
    for k in range(sections(w)[3]):
        w.anchor_margin[k] = where(accepted, w.margin[k], w.anchor_margin[k])
        w.anchor_rate[k] = where(accepted, w.rate[k], w.anchor_rate[k])
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        w.anchor_mode[i] = where(accepted, w.mode[i], w.anchor_mode[i])


@kernel
def _trusted_step(w: Workspace) -> Value:
    pace = 1.0 / FAR
    for i in range(len(w.vm)):
        pace = greatest(pace, abs(w.tangent[2 * i]) * (1.0 / MAX_ANGLE))
        pace = greatest(pace, abs(w.tangent[2 * i + 1]) * (1.0 / MAX_VOLTAGE))
    return 1.0 / pace


@kernel
def _finish(w: Workspace, ended: Mask, transfer: Value, outcome: Value, index: Value) -> None:
    w.lane[REACHED] = where(ended, transfer, w.lane[REACHED])
    w.lane[ENDING] = where(ended, outcome, w.lane[ENDING])
    w.lane[BINDING] = where(ended, index, w.lane[BINDING])


@kernel
def _trace(w: Workspace) -> None:
    taps, voltages, _, _ = sections(w)
    most = capacity(w)
    end = least(w.lane[STOP], greatest(most - SHORT, 0.0))
    transfer = safe = 0.0 * most
    active = most >= 0.0
    w.lane[ENDING], w.lane[BROKEN] = DEFERRED, 0.0
    for trial in range(40 + 2 * w.member_side[1]):
        dispatch(w, transfer)
        active &= _solve(w, active, trial > 0)
        measure(w, 1.0)
        reach, index = _nearest_limit(w)
        overshot = reach < -NEAR
        for k in range(taps, voltages):
            active &= w.margin[k] > 1e-6
        if trial == 0:
            worst, worst_index = worst_limit(w)
            broken = active & (worst < 0.0)
            _finish(w, broken, 0.0, MARGIN, worst_index)
            w.lane[BROKEN] = where(broken, 1.0, 0.0)
            active &= ~broken
            accepted = active
        else:
            accepted = active & ~overshot & ~_may_have_missed(w, transfer - safe)
        limited = accepted & (reach < NEAR) & (transfer + reach < most)
        through = accepted & ~limited & (transfer >= end)
        full = most <= w.lane[STOP]
        _finish(w, limited, transfer + reach, MARGIN, index)
        _finish(w, through, least(most, w.lane[STOP]), where(full, GENERATION, CLEAR), -1.0)
        active &= ~limited & ~through
        if not anywhere(active) or w.interrupted[0]:
            break
        _keep(w, accepted)
        safe = where(accepted, transfer, safe)
        # `clearance` allows for one kink, so a step ends short of the second saturation.
        first = next_saturation(w, safe)
        horizon = first + 0.99 * (next_saturation(w, first) - first)
        onward = least(least(end, horizon), transfer + least(reach, _trusted_step(w)))
        back = where(overshot & (transfer + reach > safe), transfer + reach, (safe + transfer) / 2)
        following = where(active, where(accepted, onward, back), transfer)
        advance(w, w.tangent, following - transfer, active)
        transfer = following


@entry
def trace_batches(w: Workspace) -> None:
    """Trace the samples ``w.rows`` in one case, a vector at a time."""
    for first in range(0, len(w.rows), WIDTH):
        for lane in range(WIDTH):
            row = w.rows[min(first + lane, len(w.rows) - 1)]
            load_sample(w, row, lane, first == 0)
            w.lane[STOP, lane] = min(w.per_mw[0] * w.stop_in[row], FAR / 2)
        warm_start(w)
        _trace(w)
        for lane in range(min(WIDTH, len(w.rows) - first)):
            report(
                w,
                w.rows[first + lane],
                lane,
                w.lane[REACHED, lane],
                int(w.lane[ENDING, lane]),
                int(w.lane[BINDING, lane]),
                w.lane[BROKEN, lane] > 0.0,
            )
        if w.interrupted[0]:
            return
