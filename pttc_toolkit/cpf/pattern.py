"""What is found once for a network's graph: the order and indices of the LU, and its islands."""

import heapq
from typing import NamedTuple

import numpy as np

from ..grid.network import Network

PART = 128  #: buses whose factors fit in the CPU's cache


class Pattern(NamedTuple):
    """A symbolic factorisation; see `powerflow.lu`. Buses are numbered in elimination order."""

    order: np.ndarray  #: the node that is eliminated at each position
    position: np.ndarray  #: the inverse of ``order``
    indices: dict[str, np.ndarray]  #: for the frame `Sparsity`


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


def _by_subtrees(order: list[int], neighbours: list[set[int]]) -> list[int]:
    """The same fill in an order that finishes one part of the grid at a time, within the cache."""
    place = {node: k for k, node in enumerate(order)}
    children: list[list[int]] = [[] for _ in order]
    waiting, from_roots = [], []
    for node in order:
        if neighbours[node]:
            children[min(neighbours[node], key=place.__getitem__)].append(node)
        else:
            waiting.append(node)
    while waiting:
        from_roots.append(waiting.pop())
        waiting += children[from_roots[-1]]
    # Within a part, rows of equal length stay together, so that the CPU can predict the loops.
    part = {node: -(k // PART) for k, node in enumerate(from_roots)}
    return sorted(order, key=part.__getitem__)


def analyse(n_nodes: int, ends: np.ndarray) -> Pattern:
    """Find the pattern of a network whose branches, open or closed, join the nodes ``ends``."""
    neighbours: list[set[int]] = [set() for _ in range(n_nodes)]
    for a, b in ends.tolist():
        if a != b:
            neighbours[a].add(b)
            neighbours[b].add(a)
    order = np.array(_by_subtrees(_minimum_degree(neighbours), neighbours))
    position = np.argsort(order)
    place = position.tolist()
    rows = [sorted(place[other] for other in neighbours[node]) for node in order]
    counts = [len(row) for row in rows]
    column = np.array([j for row in rows for j in row], dtype=np.int64)
    keys = np.repeat(np.arange(n_nodes), counts) * n_nodes + column

    def block(pairs: np.ndarray) -> np.ndarray:
        i, j = pairs.reshape(-1, 2).T
        entry = np.searchsorted(keys, np.minimum(i, j) * n_nodes + np.maximum(i, j))
        return np.where(i == j, i, n_nodes + entry + len(column) * (i > j))

    # Each entry of a row meets every entry of that row.
    row_start, repeats = np.cumsum([0, *counts]), np.repeat(counts, counts)
    in_row = np.arange(repeats.sum()) - np.repeat(repeats.cumsum() - repeats, repeats)
    other = np.repeat(row_start[:-1], np.square(counts)) + in_row
    products = np.column_stack([np.repeat(column, repeats), column[other]])
    end_block = block(position[np.hstack([ends, ends[:, ::-1]])])
    end_adds = np.ones(len(end_block), dtype=bool)
    end_adds[np.unique(end_block, return_index=True)[1]] = False
    indices = {
        "row_start": row_start,
        "column": column,
        "target": block(products),
        "end_block": end_block,
        "end_adds": (end_adds | (end_block < n_nodes)).astype(int),
        "fill": np.setdiff1d(np.arange(n_nodes, n_nodes + 2 * len(column)), end_block),
    }
    return Pattern(order, position, indices)


def spanning_forest(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Rows of node, parent and branch, parents first, and the base island of each node.

    The roots come first, those with a slack before the others, so an island has its root's number.
    """
    branches, slack = network.branches, network.nodes.slack
    near: list[list[tuple[int, int]]] = [[] for _ in slack]
    for k in np.flatnonzero(branches.in_service).tolist():
        a, b = branches.nodes[k].tolist()
        near[a].append((b, k))
        near[b].append((a, k))
    island, others = [-2] * len(slack), []
    roots: list[tuple[int, int, int]] = []
    for root in np.argsort(~slack, kind="stable").tolist():
        if island[root] == -2:
            island[root], reached = len(roots) if slack[root] else -1, [root]
            roots.append((root, root, -1))
            for node in reached:
                for other, k in near[node]:
                    if island[other] == -2:
                        island[other] = island[root]
                        reached.append(other)
                        others.append((other, node, k))
    return np.array(roots + others), np.array(island)
