"""The candidate terms of an expansion: the hyperbolic truncation (22)."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from math import factorial, perm, prod
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .checks import MAX_DEGREE, check_whole

#: Most terms that `hyperbolic_indices` lists. At 556 samples their values fill 220 MB.
MAX_TERMS = 50_000


def count_terms(n_inputs: int, degree: int, q: float = 1.0) -> int:
    """Number of rows that `hyperbolic_indices` would have, without listing them.

    Examples
    --------
    >>> count_terms(111, 2, 0.75), count_terms(100, 4)
    (223, 4598126)
    """
    return sum(
        perm(n_inputs, len(shape)) // prod(map(factorial, Counter(shape).values()))
        for shape in _shapes(n_inputs, degree, q)
    )


def hyperbolic_indices(n_inputs: int, degree: int, q: float = 1.0) -> NDArray[np.int8]:
    """Multi-indices whose q-norm is at most ``degree``, as in (22).

    Parameters
    ----------
    n_inputs : int
        Number of variables.
    degree : int
        The paper's H.
    q : float
        Above 0 and at most 1. At 1 every term of total degree up to H is kept, as in (10);
        smaller values leave out interactions.

    Returns
    -------
    ndarray of shape (n_terms, n_inputs)
        The degree of each variable in each term, by rising total degree. Row 0 is the constant.

    Raises
    ------
    InputError
        If there would be more than `MAX_TERMS` (50,000) terms.

    Examples
    --------
    >>> hyperbolic_indices(2, degree=2, q=0.75).tolist()
    [[0, 0], [1, 0], [0, 1], [2, 0], [0, 2]]
    """
    n_terms = count_terms(n_inputs, degree, q)
    if n_terms > MAX_TERMS:
        raise InputError(
            f"{n_inputs} inputs at degree {degree} with q = {q:g} give {n_terms:,} terms, above "
            f"the limit of {MAX_TERMS:,}. Lower the degree, lower q to leave out interactions, or "
            f"use fewer inputs: degree 2 with q = 0.75 gives {count_terms(n_inputs, 2, 0.75):,}."
        )
    indices = np.zeros((n_terms, n_inputs), dtype=np.int8)
    start = 0
    for shape in sorted(_shapes(n_inputs, degree, q), key=sum):
        places = np.array(list(combinations(range(n_inputs), len(shape))), dtype=np.intp)
        for degrees in _orderings(shape):
            np.put_along_axis(indices[start : start + len(places)], places, degrees, axis=1)
            start += len(places)
    return indices


def _shapes(n_inputs: int, degree: int, q: float) -> Iterator[tuple[int, ...]]:
    """The non-zero degrees, largest first, that a term within (22) can have."""
    check_whole(n_inputs, "n_inputs")
    check_whole(degree, "degree", MAX_DEGREE)
    if not isinstance(q, Real) or not 0 < q <= 1:
        raise InputError(f"q must be above 0 and at most 1, not {q!r}.")

    def extend(shape: tuple[int, ...], room: float) -> Iterator[tuple[int, ...]]:
        yield shape
        if len(shape) < n_inputs:
            for power in range(1, (shape[-1] if shape else degree) + 1):
                if power**q <= room:
                    yield from extend((*shape, power), room - power**q)

    return extend((), degree**q + 1e-9)  # a term on the boundary must survive rounding


def _orderings(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Each distinct permutation once."""
    if not shape:
        yield ()
    for first in dict.fromkeys(shape):
        at = shape.index(first)
        for rest in _orderings(shape[:at] + shape[at + 1 :]):
            yield (first, *rest)
