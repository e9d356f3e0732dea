"""SuperLU with pivoting, where the fixed elimination order breaks down or control is remote."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from .frames.work import Workspace
from .pattern import Pattern
from .powerflow.corrector import FACTORISE_TRANSPOSED, SOLVE

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.POINTER(ctypes.c_double))


def as_matrix(pattern: Pattern, blocks: np.ndarray) -> Any:
    """The blocks of the kernels as a scipy matrix."""
    from scipy.sparse import csc_matrix

    n, counts = len(pattern.order), np.diff(pattern.indices["row_start"])
    upper = np.column_stack([np.repeat(np.arange(n), counts), pattern.indices["column"]])
    diagonal = np.arange(n)
    rows = np.concatenate([diagonal, *upper.T])
    columns = np.concatenate([diagonal, *upper.T[::-1]])
    i = (2 * rows[:, None] + [0, 0, 1, 1]).ravel()
    j = (2 * columns[:, None] + [0, 1, 0, 1]).ravel()
    return csc_matrix((blocks.ravel(), (i, j)), shape=(2 * n, 2 * n))


def _with_remote_control(matrix: Any, w: Workspace) -> Any:
    """The Jacobian with the rows that `controls.remote` gives the plants that hold a bus."""
    from scipy.sparse import csr_matrix

    sharing, size = w.sharing, matrix.shape[0]
    free = np.flatnonzero(sharing.share)
    group = np.searchsorted(w.remote.plant_start, free, "right") - 1
    row, share = 2 * w.grid.regulated[w.remote.slot[free]] + 1, sharing.share[free]
    own, other = np.nonzero(group[:, None] == group)
    shared = csr_matrix((share[own], (row[own], row[other])), (size, size))
    held = csr_matrix((sharing.gain[free], (row, 2 * w.remote.bus[group] + 1)), (size, size))
    return matrix - shared @ matrix + held


def pivoting_solver(pattern: Pattern, w: Workspace) -> tuple[int, Callable[..., None]]:
    """A C function that serves `corrector`'s requests: its address, and the object to keep."""
    factors, form = None, "N"

    def serve(request: int, pointer: Any) -> None:
        nonlocal factors, form
        if request == SOLVE:
            x = np.ctypeslib.as_array(pointer, shape=(2 * len(pattern.order),))
            x[:] = np.nan if factors is None else factors.solve(x, form)
            return
        from scipy.sparse.linalg import splu

        matrix = as_matrix(pattern, w.newton.jacobian)
        matrix = _with_remote_control(matrix, w) if w.sharing.n_free else matrix
        try:
            factors, form = splu(matrix.tocsc()), "T" if request == FACTORISE_TRANSPOSED else "N"
        except RuntimeError:  # singular: the NaN above ends the iteration
            factors = None

    function = _Callback(serve)
    return ctypes.cast(function, ctypes.c_void_p).value or 0, function
