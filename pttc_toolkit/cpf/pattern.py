"""Symbolic factorisation: the elimination order and every index it needs, found once a network.

The Jacobian is stored as 2x2 blocks, one for each pair of buses. Block ``i`` is the diagonal
of bus ``i``. Off-diagonal entry ``p`` of the pattern has its upper block at ``n + 2 p`` and
its lower one just after.
"""

import heapq
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Pattern:
    """Indices of a block LU factorisation. Buses are numbered in elimination order."""

    order: np.ndarray  #: the node that is eliminated at each position
    position: np.ndarray  #: the inverse of ``order``
    row_start: np.ndarray  #: where each bus's entries begin in ``column``
    column: np.ndarray  #: the later bus of each off-diagonal entry
    target: np.ndarray  #: the block that each product of two entries updates
    end_block: np.ndarray  #: the block of each branch end
    end_adds: np.ndarray  #: whether that block already holds a diagonal or a parallel circuit
    fill: np.ndarray  #: the blocks that no branch writes


def _minimum_degree(neighbours: list[set[int]]) -> list[int]:
    """Eliminate the nodes, leaving each with its neighbours at that moment, fill included."""
    heap = [(len(near), node) for node, near in enumerate(neighbours)]
    heapq.heapify(heap)
    done = [False] * len(neighbours)
    order = []
    while heap:
        degree, node = heapq.heappop(heap)
        if done[node] or degree != len(neighbours[node]):
            continue
        done[node] = True
        order.append(node)
        for other in neighbours[node]:
            neighbours[other] |= neighbours[node]
            neighbours[other] -= {node, other}
            heapq.heappush(heap, (len(neighbours[other]), other))
    return order


def analyse(n_nodes: int, ends: np.ndarray) -> Pattern:
    """Find the pattern of a network whose branches, open or closed, join the nodes ``ends``."""
    neighbours: list[set[int]] = [set() for _ in range(n_nodes)]
    for a, b in ends.tolist():
        if a != b:
            neighbours[a].add(b)
            neighbours[b].add(a)
    order = np.array(_minimum_degree(neighbours))
    position = np.argsort(order)
    place = position.tolist()
    rows = [sorted(place[other] for other in neighbours[node]) for node in order]
    counts = [len(row) for row in rows]
    column = np.array([j for row in rows for j in row], dtype=np.int64)
    keys = np.repeat(np.arange(n_nodes), counts) * n_nodes + column

    def block(pairs: np.ndarray) -> np.ndarray:
        i, j = pairs.reshape(-1, 2).T
        entry = np.searchsorted(keys, np.minimum(i, j) * n_nodes + np.maximum(i, j))
        return np.where(i == j, i, n_nodes + 2 * entry + (i > j))

    products = np.array([(i, j) for row in rows for i in row for j in row], dtype=np.int64)
    end_block = block(position[np.hstack([ends, ends[:, ::-1]])])
    end_adds = np.ones(len(end_block), dtype=bool)
    end_adds[np.unique(end_block, return_index=True)[1]] = False
    return Pattern(
        order=order,
        position=position,
        row_start=np.cumsum([0, *counts]),
        column=column,
        target=block(products),
        end_block=end_block,
        end_adds=end_adds | (end_block < n_nodes),
        fill=np.setdiff1d(np.arange(n_nodes, n_nodes + 2 * len(column)), end_block),
    )
