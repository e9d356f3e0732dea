"""Sparse LU of 2x2 blocks in a fixed order. Outages and switches change values, never indices."""

from .frame import Floats, Varying
from .vector import Value, inlined, kernel, least, where
from .workspace import FAR, Workspace


@kernel
def factorise(w: Workspace) -> tuple[Value, Value]:
    """Factorise the Jacobian in place, leaving the inverse of each pivot on the diagonal.

    Returns the sign of the determinant and the size of the smallest pivot's determinant.
    """
    m, first = w.jacobian, len(w.vm)
    sign, smallest, product = 1.0, FAR, 0
    for k in range(len(w.vm)):
        a, b, c, d = m[4 * k], m[4 * k + 1], m[4 * k + 2], m[4 * k + 3]
        determinant = a * d - b * c
        sign = where(determinant < 0.0, -sign, sign)
        smallest = least(abs(determinant), smallest)
        scale = 1.0 / determinant
        a, b, c, d = d * scale, -b * scale, -c * scale, a * scale
        m[4 * k], m[4 * k + 1], m[4 * k + 2], m[4 * k + 3] = a, b, c, d
        begin, end = w.row_start[k], w.row_start[k + 1]
        for p in range(begin, end):
            low = 4 * (first + 2 * p + 1)
            l0, l1 = m[low] * a + m[low + 1] * c, m[low] * b + m[low + 1] * d
            l2, l3 = m[low + 2] * a + m[low + 3] * c, m[low + 2] * b + m[low + 3] * d
            m[low], m[low + 1], m[low + 2], m[low + 3] = l0, l1, l2, l3
            for q in range(begin, end):
                up, to = 4 * (first + 2 * q), 4 * w.target[product]
                u0, u1, u2, u3 = m[up], m[up + 1], m[up + 2], m[up + 3]
                m[to] = m[to] - l0 * u0 - l1 * u2
                m[to + 1] = m[to + 1] - l0 * u1 - l1 * u3
                m[to + 2] = m[to + 2] - l2 * u0 - l3 * u2
                m[to + 3] = m[to + 3] - l2 * u1 - l3 * u3
                product += 1
    return sign, smallest


@kernel
def substitute(w: Workspace, m: Varying, at: int, x: Varying) -> None:
    """Overwrite the right-hand side ``x`` with the solution, by the factors from ``m[at]`` on."""
    first = at + 4 * len(w.vm)
    for k in range(len(w.vm)):
        x0, x1 = x[2 * k], x[2 * k + 1]
        for p in range(w.row_start[k], w.row_start[k + 1]):
            low, i = first + 8 * p + 4, 2 * w.column[p]
            x[i] = x[i] - m[low] * x0 - m[low + 1] * x1
            x[i + 1] = x[i + 1] - m[low + 2] * x0 - m[low + 3] * x1
    for k in range(len(w.vm) - 1, -1, -1):
        x0, x1 = x[2 * k], x[2 * k + 1]
        for p in range(w.row_start[k], w.row_start[k + 1]):
            up, j = first + 8 * p, 2 * w.column[p]
            x0 -= m[up] * x[j] + m[up + 1] * x[j + 1]
            x1 -= m[up + 2] * x[j] + m[up + 3] * x[j + 1]
        own = at + 4 * k
        x[2 * k] = m[own] * x0 + m[own + 1] * x1
        x[2 * k + 1] = m[own + 2] * x0 + m[own + 3] * x1


@kernel
def transpose(w: Workspace) -> None:
    """Transpose the unfactorised Jacobian. The pattern is symmetric, so it stays as it is."""
    m = w.jacobian
    for k in range(0, len(m), 4):
        m[k + 1], m[k + 2] = m[k + 2], m[k + 1]
    for k in range(4 * len(w.vm), len(m), 8):
        for i in range(k, k + 4):
            m[i], m[i + 4] = m[i + 4], m[i]


Block = tuple[float, float, float, float]


@inlined
def _block(m: Floats, at: int) -> Block:
    return m[at], m[at + 1], m[at + 2], m[at + 3]


@inlined
def _put(m: Floats, at: int, block: Block) -> None:
    m[at], m[at + 1], m[at + 2], m[at + 3] = block


@inlined
def _less_product(total: Block, a: Block, b: Block) -> Block:
    return (
        total[0] - a[0] * b[0] - a[1] * b[2],
        total[1] - a[0] * b[1] - a[1] * b[3],
        total[2] - a[2] * b[0] - a[3] * b[2],
        total[3] - a[2] * b[1] - a[3] * b[3],
    )


@kernel
def select_inverse(w: Workspace, z: Floats, at: int) -> None:
    """Put in ``z``, from ``at`` on, the blocks of the inverse that lie in the factors' pattern.

    Takahashi's recurrence needs no other block, and costs about two factorisations.
    """
    m, first, product, zero = w.jacobian, 4 * len(w.vm), len(w.target), (0.0, 0.0, 0.0, 0.0)
    for k in range(len(w.vm) - 1, -1, -1):
        begin, count = first + 8 * w.row_start[k], w.row_start[k + 1] - w.row_start[k]
        product -= count * count
        a, b, c, d = _block(m, 4 * k)
        minus_pivot, own = (-a, -b, -c, -d), (1.0, 0.0, 0.0, 1.0)
        for p in range(count):
            row, column = zero, zero
            for q in range(count):
                below = _block(z, at + 4 * w.target[product + q * count + p])
                beside = _block(z, at + 4 * w.target[product + p * count + q])
                row = _less_product(row, _block(m, begin + 8 * q), below)
                column = _less_product(column, beside, _block(m, begin + 8 * q + 4))
            _put(z, at + begin + 8 * p, _less_product(zero, minus_pivot, row))
            _put(z, at + begin + 8 * p + 4, column)
            own = _less_product(own, _block(m, begin + 8 * p), column)
        _put(z, at + 4 * k, _less_product(zero, minus_pivot, own))
