"""The pieces of a Newton step on the power flow equations (2), for one sample or a vector.

The unknowns at each bus are the angle and ln(vm). Voltages are stored as e + jf and rotated,
so no step needs a sine. A bus without a P or Q equation gets a row of the identity instead.
"""

from ..controls import compensators, curves
from ..frames.work import Workspace
from ..jit import Array, Mask, Value, kernel, where


@kernel
def update_ybus_diagonal(w: Workspace) -> None:
    """Sum the diagonal of the admittance matrix, after a change of topology or taps."""
    grid, eq = w.grid, w.equations
    for i in range(len(grid.shunt)):
        eq.y_self[i] = grid.shunt[i].g, grid.shunt[i].b
    for j in range(len(grid.zip_buses)):
        y = eq.y_self[grid.zip_buses[j]]
        y.g += eq.zip_load[j].g
        y.b += eq.zip_load[j].b
    for end in range(len(grid.y)):
        y = eq.y_self[grid.bus_at_end[end]]
        y.g += eq.self_scale[end] * grid.y[end].g_self
        y.b += eq.self_scale[end] * grid.y[end].b_self


@kernel
def bus_injections(w: Workspace) -> None:
    """Compute the injections that the present voltages give."""
    grid, eq, injection = w.grid, w.equations, w.newton.injection
    e, f, vm = w.now.e, w.now.f, w.now.vm
    for i in range(len(vm)):
        square, y = vm[i] * vm[i], eq.y_self[i]
        injection[i] = square * y.g, -square * y.b
    for j in range(len(grid.zip_buses)):
        i = grid.zip_buses[j]
        injection[i].p += eq.zip_load[j].p * vm[i]
        injection[i].q += eq.zip_load[j].q * vm[i]
    bus, y, scale, mutual = grid.bus_at_end, grid.y, eq.mutual_scale, w.newton.mutual
    for k in range(len(scale)):
        from_end, to_end = 2 * k, 2 * k + 1
        i, j = bus[from_end], bus[to_end]
        real = scale[k] * (e[i] * e[j] + f[i] * f[j])
        imag = scale[k] * (f[i] * e[j] - e[i] * f[j])
        g, b = y[from_end].g_mutual, y[from_end].b_mutual
        p_from, q_from = g * real + b * imag, g * imag - b * real
        g, b = y[to_end].g_mutual, y[to_end].b_mutual
        p_to, q_to = g * real - b * imag, -g * imag - b * real
        mutual[from_end] = p_from, q_from
        mutual[to_end] = p_to, q_to
        injection[i].p += p_from
        injection[i].q += q_from
        injection[j].p += p_to
        injection[j].q += q_to
    curves.follow_curves(w)


@kernel
def mismatch(w: Workspace) -> tuple[Mask, Value]:
    """Put the mismatch in ``w.newton.step``; return whether it is within tolerance, and its sum."""
    eq, now, newton = w.equations, w.now, w.newton
    small, total = True, 0.0
    compensators.follow_voltages(w)
    for i in range(len(now.vm)):
        scheduled, computed = now.injection[i], newton.injection[i]
        dp = eq.has_p_equation[i] * (scheduled.p - computed.p)
        dq = scheduled.q + eq.q_held[i] - computed.q
        # Relative to the set point rather than to vm: the same root, without a vector division.
        dv = eq.live[i] * (1.0 - now.vm[i] * (1.0 / eq.v_set[i]))
        dq = where(eq.has_q_equation[i] > 0.0, dq, dv)
        newton.step[i] = dp, dq
        size = abs(dp) + abs(dq)
        small &= size < w.grid.tolerance[i]
        total += size
    return small, total


@kernel
def build_jacobian(w: Workspace) -> None:
    """Assemble the Jacobian at the voltages of the last `bus_injections`."""
    grid, sparsity, eq, vm = w.grid, w.sparsity, w.equations, w.now.vm
    jacobian, has_p, has_q = w.newton.jacobian, eq.has_p_equation, eq.has_q_equation
    for k in range(len(sparsity.fill)):
        jacobian[sparsity.fill[k]] = 0.0, 0.0, 0.0, 0.0
    for i in range(len(vm)):
        square, y, total = vm[i] * vm[i], eq.y_self[i], w.newton.injection[i]
        p_self, q_self = square * y.g, -square * y.b
        jacobian[i] = (
            has_p[i] * (q_self - total.q) + (1.0 - has_p[i]),
            has_p[i] * (total.p + p_self),
            has_q[i] * (total.p - p_self),
            has_q[i] * (total.q + q_self) + (1.0 - has_q[i]),
        )
    for j in range(len(grid.zip_buses)):  # a constant current does not turn with the angle
        i = grid.zip_buses[j]
        jacobian[i].a += has_p[i] * eq.zip_load[j].q * vm[i]
        jacobian[i].c -= has_q[i] * eq.zip_load[j].p * vm[i]
    for end in range(len(grid.y)):
        i, block = grid.bus_at_end[end], jacobian[sparsity.end_block[end]]
        p, q = w.newton.mutual[end].p, w.newton.mutual[end].q
        a, b, c, d = has_p[i] * q, has_p[i] * p, -has_q[i] * p, has_q[i] * q
        if sparsity.end_adds[end]:
            a, b, c, d = a + block.a, b + block.b, c + block.c, d + block.d
        block.a, block.b, block.c, block.d = a, b, c, d
    compensators.add_to_jacobian(w)


@kernel
def load_direction(w: Workspace) -> None:
    """Put in the tangent the right-hand side whose solution it is."""
    eq, slope, tangent = w.equations, w.direction.slope, w.now.tangent
    for i in range(len(tangent)):
        tangent[i] = eq.has_p_equation[i] * slope[i].p, eq.has_q_equation[i] * slope[i].q
    curves.add_to_direction(w)


@kernel
def advance(w: Workspace, x: Array, length: Value, moving: Mask) -> None:
    """Move the voltages by ``length`` times ``x``, in the lanes that are ``moving``."""
    now = w.now
    for i in range(len(now.vm)):
        # The Cayley rotation keeps the magnitude exactly; the series is tan(angle / 2).
        half = 0.5 * length * x[i].angle
        square = half * half
        tangent = half * (1.0 + square * (1 / 3 + square * (2 / 15 + square * (17 / 315))))
        growth = 1.0 + length * x[i].ln_vm
        scale = growth / (1.0 + tangent * tangent)
        cos, sin = (1.0 - tangent * tangent) * scale, 2.0 * tangent * scale
        e, f, vm = now.e[i], now.f[i], now.vm[i]
        now.e[i] = where(moving, e * cos - f * sin, e)
        now.f[i] = where(moving, e * sin + f * cos, f)
        now.vm[i] = where(moving, vm * growth, vm)
