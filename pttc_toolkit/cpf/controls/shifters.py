"""A phase shifter that keeps its MW in a band, as near to its stored angle as it can. For one lane.

At given voltages, the shift that puts the flow on an edge of the band has a closed form. So the
shift is no unknown. Its positions are modes, in the order of a rising flow: at its lowest angle,
holding the bottom of the band, at its stored angle, holding the top, and at its highest angle.
"""

import math

from ..frames.work import Workspace
from ..jit import Value, inlined, kernel, sign_of
from .kind import ControlKind

AT_REST = 2
MOST_COSINE = 0.999999  #: a flow beyond this share of the branch's greatest is out of any range


@kernel
def _root(w: Workspace, i: int) -> int:
    parent = w.shifting.parent
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@kernel
def start(w: Workspace, control: int, sample: int) -> int:
    """It acts only if another path joins its ends, through no shifter that acts or comes later."""
    shifters, own, bus = w.shifters, w.controls.element[control], w.grid.bus_at_end
    for i in range(len(w.shifting.parent)):
        w.shifting.parent[i] = i
    for k in range(len(shifters.on_branch)):
        other = shifters.on_branch[k]
        is_plain = other < 0 or (other < own and not w.control_state.is_on[shifters.control[other]])
        if is_plain and w.case.circuits[k] > 0.0:
            w.shifting.parent[_root(w, bus[2 * k])] = _root(w, bus[2 * k + 1])
    k = shifters.branch[own]
    is_closed = w.case.circuits[k] > 0.0 and w.equations.live[bus[2 * k]] > 0.0
    return AT_REST if is_closed and _root(w, bus[2 * k]) == _root(w, bus[2 * k + 1]) else -1


@kernel
def apply(w: Workspace, control: int, position: int) -> None:
    """Nothing: `turn_flows` reads the position."""


@inlined
def _border(w: Workspace, shifter: int, position: int) -> tuple[int, float]:
    """Between a position and the next: the edge of the band, and the shift that parts them."""
    edge, is_end = position // 2, position == 0 or position == 3
    return edge, w.shifters.range[shifter, edge] if is_end else 0.0


@inlined
def _edge_ahead(w: Workspace, control: int, side: int) -> tuple[int, float]:
    position = min(max(w.shifting.position[w.controls.element[control]] - 1 + side, 0), 3)
    return _border(w, w.controls.element[control], position)


@inlined
def inside(w: Workspace, control: int, side: int, speed: float) -> tuple[Value, Value]:
    shifter = w.controls.element[control]
    k, (edge, border) = w.shifters.branch[shifter], _edge_ahead(w, control, side)
    near, far = w.now.tangent[w.grid.bus_at_end[2 * k]], w.now.tangent[w.grid.bus_at_end[2 * k + 1]]
    needed = w.shifting.needed[shifter, edge]
    rate = near.angle - far.angle - needed.by_from * near.ln_vm - needed.by_to * far.ln_vm
    return sign_of(side) * (needed.shift - border) + 0.0 * w.now.lam, sign_of(side) * speed * rate


@kernel
def add_gradient(w: Workspace, control: int, side: int) -> None:
    shifter = w.controls.element[control]
    k, needed = (
        w.shifters.branch[shifter],
        w.shifting.needed[shifter, _edge_ahead(w, control, side)[0]],
    )
    near, far = w.newton.step[w.grid.bus_at_end[2 * k]], w.newton.step[w.grid.bus_at_end[2 * k + 1]]
    near.angle += 1.0
    far.angle -= 1.0
    near.ln_vm -= needed.by_from
    far.ln_vm -= needed.by_to


@kernel
def find_needs(w: Workspace, shifter: int) -> None:
    """The shifts that put its flow on each edge, from the flows at the stored angle."""
    end = 2 * w.shifters.branch[shifter]
    p, q = w.newton.mutual[end].p, w.newton.mutual[end].q
    size, sense = math.hypot(p, q), 1.0 if w.grid.susceptance[end // 2] >= 0.0 else -1.0
    square = w.equations.self_scale[end] * w.now.vm[w.grid.bus_at_end[end]] ** 2
    p_self = square * w.grid.y[end].g_self
    for edge in range(2):
        cosine = min(
            max((w.shifters.band[shifter, edge] - p_self) / size, -MOST_COSINE), MOST_COSINE
        )
        p_held, q_held = size * cosine, -sense * size * math.sqrt(1.0 - cosine * cosine)
        shift = math.atan2(q * p_held - p * q_held, p * p_held + q * q_held)
        w.shifting.needed[shifter, edge] = shift, (2.0 * p_self + p_held) / q_held, p_held / q_held


@kernel
def fitting_position(w: Workspace, shifter: int, position: int, slack: float) -> int:
    """The position that these voltages call for, unless the present one is within ``slack``."""
    lowest = highest = 0
    for below in range(4):
        edge, border = _border(w, shifter, below)
        beyond = w.shifting.needed[shifter, edge].shift - border
        lowest += beyond > slack
        highest += beyond > -slack
    return min(max(position, lowest), highest)


@kernel
def turn_flows(w: Workspace, shifter: int, position: int) -> None:
    """Give a shifter the angle of its position, and change its flows and injections to match."""
    shifting, edge = w.shifting, position // 3
    shifting.position[shifter], shifting.holding[shifter] = position, edge if position % 2 else -1
    shift = 0.0 if position == AT_REST else w.shifters.range[shifter, edge]
    shifting.shift[shifter] = shift = (
        shifting.needed[shifter, edge].shift if position % 2 else shift
    )
    for side in range(2):
        end = 2 * w.shifters.branch[shifter] + side
        p, q = w.newton.mutual[end].p, w.newton.mutual[end].q
        cos, sin = math.cos(shift), -sign_of(side) * math.sin(shift)
        turned_p, turned_q = p * cos - q * sin, p * sin + q * cos
        w.newton.mutual[end] = turned_p, turned_q
        w.newton.injection[w.grid.bus_at_end[end]].p += turned_p - p
        w.newton.injection[w.grid.bus_at_end[end]].q += turned_q - q


@kernel
def add_to_jacobian(w: Workspace) -> None:
    """While a shifter holds its flow, the angle across its branch follows the magnitudes alone."""
    eq, jacobian = w.equations, w.newton.jacobian
    for shifter in range(len(w.shifters.branch)):
        for side in range(2 if w.shifting.holding[shifter] >= 0 else 0):
            needed = w.shifting.needed[shifter, w.shifting.holding[shifter]]
            end, sign = 2 * w.shifters.branch[shifter] + side, sign_of(side)
            i, mutual = w.grid.bus_at_end[end], w.newton.mutual[end]
            of_p, of_q = -eq.has_p_equation[i] * mutual.q, eq.has_q_equation[i] * mutual.p
            for is_far in range(2):
                block = jacobian[w.sparsity.end_block[end] if is_far else i]
                by_ln_vm = sign * (needed.by_from if side == is_far else needed.by_to)
                block.a -= sign_of(is_far) * of_p
                block.c -= sign_of(is_far) * of_q
                block.b += by_ln_vm * of_p
                block.d += by_ln_vm * of_q


_WORDS = "at its lowest", "holds", "rests", "holds", "at its highest"
KIND = ControlKind("shifter", apply, start, inside, add_gradient, _WORDS)
