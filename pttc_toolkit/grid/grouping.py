"""Joining things into groups, and summing by group."""

import numpy as np


def groups(size: int, pairs: np.ndarray) -> np.ndarray:
    """A number for each of ``size`` things, the same for those that the pairs join."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components

    links = csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), (size, size))
    return connected_components(links, directed=False)[1].astype(int)


def sum_at(index: np.ndarray, power: np.ndarray, size: int) -> np.ndarray:
    """The complex total at each of ``size`` positions."""
    total = np.zeros(size, dtype=complex)
    np.add.at(total, index, power)
    return total
