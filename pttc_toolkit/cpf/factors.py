"""Distribution factors: how a transfer moves each flow in the DC model of each case."""

from .balance import balance, takes_part, weigh_members
from .frame import Floats, Frame, Ints, Singles
from .islands import energise
from .jobs import load_topology
from .stage import Stage
from .vector import WIDTH, entry, kernel, where
from .workspace import Workspace


class Survey(Frame):
    """The cases to look at, and what is found for each."""

    cases: Ints
    susceptance: Floats  #: by branch
    factors: Singles  #: by case and flow
    reshapes: Ints  #: 1 if the case cuts off a bus or trips a unit


@kernel
def _solve_angles(w: Workspace, v: Survey) -> None:
    """Overwrite the injections in ``w.p`` with the angles. A symmetric LDL, one number a block."""
    m, n = w.jacobian, len(w.vm)
    for k in range(len(m) // 4):
        m[k] = 0.0
    for end in range(len(w.ends)):
        i, b = w.ends[end], w.link[end >> 1] * v.susceptance[end >> 1]
        m[i] += b
        m[w.end_block[end]] -= b * w.free_p[i] * w.free_p[w.ends[end ^ 1]]
    product = 0
    for k in range(n):
        # Series capacitors can leave a pivot of zero; rounding noise in its place serves.
        m[k] = w.free_p[k] / where(abs(m[k]) < 1e-9, 1e-9, m[k])
        begin, end = w.row_start[k], w.row_start[k + 1]
        for p in range(begin, end):
            lower = m[n + 2 * p] * m[k]
            w.p[w.column[p]] -= lower * w.p[k]
            for q in range(p, end):
                m[w.target[product + q - begin]] -= lower * m[n + 2 * q]
            product += end - begin
    for k in range(n - 1, -1, -1):
        total = w.p[k]
        for p in range(w.row_start[k], w.row_start[k + 1]):
            total -= m[n + 2 * p] * w.p[w.column[p]]
        w.p[k] = total * m[k]


@kernel
def _sharing(s: Stage, side: int) -> float:
    """Keep the weights of a side's members that share the transfer, and return their sum.

    If all are full at the base values they share even so, since a sample may give them room.
    """
    has_room, total = False, 0.0
    for m in range(s.member_side[side], s.member_side[side + 1]):
        has_room |= s.room[m] > 1e-9
    for m in range(s.member_side[side], s.member_side[side + 1]):
        if not (s.room[m] > 1e-9 if has_room else takes_part(s, m)):
            s.weight[m] = 0.0
        total += s.weight[m]
    return total


@kernel
def _load_case(w: Workspace, s: Stage, lane: int, case: int) -> bool:
    """Put one MW of transfer in ``w.p``, and say whether the case cuts off or trips anything."""
    energise(s, 0, case)
    balance(s, 0)
    weigh_members(s, 0)
    load_topology(w, s, lane)
    reshapes = False
    for i in range(len(w.vm)):
        w.p[i, lane] = 0.0
        reshapes |= s.home[i] >= 0 and s.island[i] != s.home[i]
    for u in range(len(s.running)):
        reshapes |= s.running[u] == 0.0
    sources, sinks = _sharing(s, 0), _sharing(s, 1)
    if sources > 0.0 and sinks > 0.0:
        for m in range(len(s.weight)):
            total = sources if m < s.member_side[1] else -sinks
            w.p[w.member_bus[m], lane] += s.weight[m] / total
    return reshapes


@kernel
def _factor(w: Workspace, v: Survey, lane: int, end: int) -> float:
    across = w.p[w.ends[end], lane] - w.p[w.ends[end ^ 1], lane]
    return v.susceptance[end >> 1] * across


@entry
def survey(w: Workspace, s: Stage, v: Survey) -> None:
    """Find the factors of ``v.cases`` for the stage's first row."""
    flows = len(w.scale) // 2
    for first in range(0, len(v.cases), WIDTH):
        count = min(WIDTH, len(v.cases) - first)
        for lane in range(count):
            v.reshapes[first + lane] = _load_case(w, s, lane, v.cases[first + lane])
        if flows:
            _solve_angles(w, v)
        for lane in range(count):
            for flow in range(flows):
                total, gate = 0.0, flow - len(w.rated)
                if gate < 0:
                    k = w.rated[flow]
                    # A branch that only a sample closes counts by the angle across it.
                    total = _factor(w, v, lane, 2 * k) * (w.link[k, lane] if s.closed[k] else 1.0)
                else:
                    for term in range(w.term_start[gate], w.term_start[gate + 1]):
                        end = w.term_end[term]
                        total += (
                            w.term_sign[term] * w.link[end >> 1, lane] * _factor(w, v, lane, end)
                        )
                v.factors[(first + lane) * flows + flow] = total
        if w.interrupted[0]:
            return
