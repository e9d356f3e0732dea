"""Tap changers: their rungs, and which of them moves next."""

from .newton import SLACK
from .vector import kernel
from .workspace import Workspace

TURN, MOVES = 0, 1  #: the rows of ``w.tap_turn``


@kernel
def set_tap(w: Workspace, lane: int, tap: int, rung: float) -> None:
    """Put a tap on a rung. It then answers to each side of its band that it can still help."""
    w.tap_rung[tap, lane] = rung
    ratio, k = w.tap_ladder[2 * tap] + rung * w.tap_ladder[2 * tap + 1], w.tap_branch[tap]
    w.link[k, lane] = w.own[2 * k + 1, lane] / ratio
    w.own[2 * k, lane] = w.link[k, lane] / ratio
    for side in range(2):
        beyond = rung + (1 - 2 * side) * w.tap_raises[tap]
        w.tap_armed[2 * tap + side, lane] = 1.0 if 0 <= beyond < w.tap_rungs[tap] else 0.0


@kernel
def begin_regulating(w: Workspace, lane: int) -> None:
    """Forget the moves that were made at an earlier transfer."""
    w.tap_turn[TURN, lane] = 0.0
    for tap in range(len(w.tap_bus)):
        w.tap_moved[tap, lane] = 0.0


@kernel
def move_tap(w: Workspace, lane: int, side: int) -> None:
    """Move a tap one rung in answer to a side of its band."""
    tap = side >> 1
    w.tap_moved[tap, lane] = (1 - 2 * (side & 1)) * w.tap_raises[tap]
    w.tap_turn[MOVES, lane] += 1.0
    set_tap(w, lane, tap, w.tap_rung[tap, lane] + w.tap_moved[tap, lane])


@kernel
def next_move(w: Workspace, lane: int) -> int:
    """The next side, in turn, whose bus is outside its band; -1 once all taps have settled.

    A tap never reverses at one transfer. After an overshoot it ignores that side of its band
    until the voltage is back inside, so it cannot cycle.
    """
    for _ in range(len(w.tap_armed)):
        side = int(w.tap_turn[TURN, lane])
        w.tap_turn[TURN, lane] = (side + 1) % len(w.tap_armed)
        tap, sign = side >> 1, 1 - 2 * (side & 1)
        i = w.tap_bus[tap]
        outside = sign * (w.vm[i, lane] - w.tap_band[side]) < -SLACK / 2
        if outside and w.tap_armed[side, lane] > 0.0 and w.live[i, lane]:
            if w.tap_moved[tap, lane] != -sign * w.tap_raises[tap]:
                return side
            w.tap_armed[side, lane] = -1.0
    return -1
