"""Sparse LU of 2x2 blocks in a fixed order. Outages and switches change values, never indices.

Of ``n`` buses, block ``i`` is the diagonal of bus ``i``. Off-diagonal entry ``p`` of the pattern
has its upper block at ``n + p``. The lower blocks follow in the same order, so that each half of a
solution reads one stretch of memory.
"""

from ..frames.codes import UNLIMITED
from ..frames.inputs import Sparsity
from ..jit import Array, Value, anywhere, inlined, kernel, least, where

Block = tuple[Value, Value, Value, Value]


@inlined
def _layout(sparsity: Sparsity) -> tuple[int, int]:
    """Where the upper blocks begin, and the lower ones."""
    n = len(sparsity.row_start) - 1
    return n, n + len(sparsity.column)


@inlined
def _read(block: Array) -> Block:
    return block.a, block.b, block.c, block.d


@inlined
def _less_product(total: Block, left: Block, right: Block) -> Block:
    """``total - left @ right``."""
    return (
        total[0] - left[0] * right[0] - left[1] * right[2],
        total[1] - left[0] * right[1] - left[1] * right[3],
        total[2] - left[2] * right[0] - left[3] * right[2],
        total[3] - left[2] * right[1] - left[3] * right[3],
    )


@inlined
def _eliminate(sparsity: Sparsity, m: Array, k: int, product: int) -> tuple[Value, int]:
    """Eliminate one bus. Returns its pivot's determinant, and the count of block products."""
    n, first_lower = _layout(sparsity)
    a, b, c, d = _read(m[k])
    determinant = a * d - b * c
    scale = 1.0 / determinant
    a, b, c, d = d * scale, -b * scale, -c * scale, a * scale
    m[k] = a, b, c, d
    begin, end = sparsity.row_start[k], sparsity.row_start[k + 1]
    for p in range(begin, end):
        x = m[first_lower + p]
        lower = x.a * a + x.b * c, x.a * b + x.b * d, x.c * a + x.d * c, x.c * b + x.d * d
        m[first_lower + p] = lower
        for q in range(begin, end):
            target = sparsity.target[product]
            m[target] = _less_product(_read(m[target]), lower, _read(m[n + q]))
            product += 1
    return determinant, product


@kernel
def factorise(sparsity: Sparsity, m: Array) -> tuple[Value, Value]:
    """Factorise a matrix in place, leaving the inverse of each pivot on the diagonal.

    Returns the sign of the determinant and the size of the smallest pivot's determinant.
    """
    sign, smallest, product = 1.0, UNLIMITED, 0
    for k in range(_layout(sparsity)[0]):
        determinant, product = _eliminate(sparsity, m, k, product)
        sign = where(determinant < 0.0, -sign, sign)
        smallest = least(abs(determinant), smallest)
    return sign, smallest


@inlined
def _forward(sparsity: Sparsity, m: Array, x: Array, k: int) -> None:
    first, second, first_lower = x[k].p, x[k].q, _layout(sparsity)[1]
    column = sparsity.column
    for p in range(sparsity.row_start[k], sparsity.row_start[k + 1]):
        lower, later = m[first_lower + p], x[column[p]]
        later.p = later.p - lower.a * first - lower.b * second
        later.q = later.q - lower.c * first - lower.d * second


@inlined
def backward_step(sparsity: Sparsity, m: Array, x: Array, k: int) -> None:
    """Solve for bus ``k``, once the forward pass and all later buses are done."""
    first, second = x[k].p, x[k].q
    column = sparsity.column
    # The bus that was solved last comes last, so that the others need not wait for it.
    for p in range(sparsity.row_start[k + 1] - 1, sparsity.row_start[k] - 1, -1):
        upper, later = m[len(x) + p], x[column[p]]
        first = first - upper.a * later.angle - upper.b * later.ln_vm
        second = second - upper.c * later.angle - upper.d * later.ln_vm
    pivot = m[k]
    x[k] = pivot.a * first + pivot.b * second, pivot.c * first + pivot.d * second


@kernel
def forward_pass(sparsity: Sparsity, m: Array, x: Array, is_sparse: bool) -> None:
    """The first half of `substitute`. If ``x`` is mostly zero, it pays to look for that."""
    for k in range(len(x)):
        if not is_sparse or anywhere(~(abs(x[k].p) + abs(x[k].q) == 0.0)):
            _forward(sparsity, m, x, k)


@kernel
def substitute(sparsity: Sparsity, m: Array, x: Array, is_sparse: bool = False) -> None:
    """Overwrite the right-hand side ``x`` with the solution, by the factors ``m``."""
    forward_pass(sparsity, m, x, is_sparse)
    for k in range(len(x) - 1, -1, -1):
        backward_step(sparsity, m, x, k)


@kernel
def factorise_and_solve(sparsity: Sparsity, m: Array, x: Array, y: Array) -> Value:
    """`factorise` and `substitute` twice, in two passes. Returns the sign of the determinant."""
    sign, product = 1.0, 0
    for k in range(len(x)):
        determinant, product = _eliminate(sparsity, m, k, product)
        sign = where(determinant < 0.0, -sign, sign)
        _forward(sparsity, m, x, k)
        _forward(sparsity, m, y, k)
    for k in range(len(x) - 1, -1, -1):
        backward_step(sparsity, m, x, k)
        backward_step(sparsity, m, y, k)
    return sign


@kernel
def transpose(sparsity: Sparsity, m: Array) -> None:
    """Transpose a matrix that is not factorised. The pattern is symmetric, so it stays as it is."""
    for k in range(len(m)):
        m[k].b, m[k].c = m[k].c, m[k].b
    n, first_lower = _layout(sparsity)
    for p in range(len(sparsity.column)):
        m[n + p], m[first_lower + p] = _read(m[first_lower + p]), _read(m[n + p])


@kernel
def select_inverse(sparsity: Sparsity, m: Array, z: Array) -> None:
    """Put in ``z`` the blocks of the inverse that lie in the pattern of the factors ``m``.

    Takahashi's recurrence needs no other block, and costs about two factorisations.
    """
    (n, first_lower), row_start, target = _layout(sparsity), sparsity.row_start, sparsity.target
    product, zero = len(target), (0.0, 0.0, 0.0, 0.0)
    for k in range(n - 1, -1, -1):
        upper, lower = n + row_start[k], first_lower + row_start[k]
        count = row_start[k + 1] - row_start[k]
        product -= count * count
        a, b, c, d = _read(m[k])
        minus_pivot, diagonal = (-a, -b, -c, -d), (1.0, 0.0, 0.0, 1.0)
        for p in range(count):
            row, column = zero, zero
            for q in range(count):
                below = _read(z[target[product + q * count + p]])
                beside = _read(z[target[product + p * count + q]])
                row = _less_product(row, _read(m[upper + q]), below)
                column = _less_product(column, beside, _read(m[lower + q]))
            z[upper + p] = _less_product(zero, minus_pivot, row)
            z[lower + p] = column
            diagonal = _less_product(diagonal, _read(m[upper + p]), column)
        z[k] = _less_product(zero, minus_pivot, diagonal)
