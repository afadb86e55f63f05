"""Graphs given as arrays of edge ends."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_wildfire.model.grid import Bools, Floats, Ints


def incidence(count: int, tails: Ints, heads: Ints) -> tuple[Ints, Ints]:
    """The edges at node n are `edges[start[n]:start[n + 1]]`."""
    ends = np.concatenate([tails, heads])
    start = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=count))])
    return start, np.argsort(ends, kind="stable") % max(len(tails), 1)


def components(count: int, tails: Ints, heads: Ints) -> Ints:
    """By node: the number of its connected part."""
    graph = sparse.coo_array((np.ones(len(tails)), (tails, heads)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def spanning_forest(count: int, tails: Ints, heads: Ints, roots: Ints, order: Ints) -> Bools:
    """Take edges in this order, except those that would close a loop or join two roots."""
    leader = list(range(count))
    for root in roots:
        leader[root] = int(roots[0])

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    taken = np.zeros(len(tails), dtype=bool)
    for edge, tail, head in zip(order, tails[order].tolist(), heads[order].tolist(), strict=True):
        tail, head = find(tail), find(head)
        if tail != head:
            leader[tail], taken[edge] = head, True
    return taken


def sums_beyond(
    tails: Ints, heads: Ints, is_root: Bools, at_nodes: Floats, on_edges: Floats
) -> Floats:
    """For each edge and direction: the sums over all that its far end could feed, itself included.

    Both inputs have one column for each quantity. The result is indexed [direction, edge,
    quantity], where direction 0 runs from tail to head. The edge's own share is left out.
    """
    count = len(is_root)
    sums = np.zeros((2, len(tails), at_nodes.shape[1]))
    inner = ~is_root[tails] & ~is_root[heads]
    start, at = incidence(count, tails, heads)
    for near in range(count):
        kept = inner & (tails != near) & (heads != near)
        part = components(count, tails[kept], heads[kept])
        for edge in at[start[near] : start[near + 1]]:
            far = tails[edge] + heads[edge] - near
            if far != near and not is_root[far]:
                inside = part == part[far]
                touching = inside[tails] | inside[heads]
                touching[edge] = False
                total = at_nodes[inside].sum(axis=0) + on_edges[touching].sum(axis=0)
                sums[int(heads[edge] == near), edge] = total
    return sums
