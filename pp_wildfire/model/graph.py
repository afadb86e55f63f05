"""Graphs given as arrays of edge ends."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from pp_wildfire.model.grid import Bools, Floats, Ints


def incidence(count: int, tails: Ints, heads: Ints) -> tuple[Ints, Ints]:
    """The edges at node n are `edges[start[n]:start[n + 1]]`."""
    ends = np.concatenate([tails, heads])
    start = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=count))])
    return start, np.argsort(ends, kind="stable") % max(len(tails), 1)


def ranges(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """All numbers of these ranges in turn: which range each is in, and the number."""
    which = np.repeat(np.arange(len(starts)), ends - starts)
    return which, np.arange(len(which)) + (ends - np.cumsum(ends - starts))[which]


def components(count: int, tails: Ints, heads: Ints) -> Ints:
    """By node: the number of its connected part."""
    graph = sparse.coo_array((np.ones(len(tails)), (tails, heads)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def spanning_forest(count: int, tails: Ints, heads: Ints, roots: Ints, order: Ints) -> Bools:
    """Take edges in this order, except those that would close a loop or join two roots."""
    node, rank = np.arange(count), np.arange(len(order))
    node[roots] = roots[:1]
    # SciPy allows no parallel edges. So each gets a middle node, whose tie to its tail comes first.
    ends = np.r_[node[tails[order]], count + rank], np.r_[count + rank, node[heads[order]]]
    size, weights = count + len(order), np.r_[np.ones(len(order)), rank + 2.0]
    forest = minimum_spanning_tree(sparse.csr_matrix((weights, ends), shape=(size, size)))
    return np.isin(np.arange(len(tails)), order[forest.data[forest.data > 1].astype(int) - 2])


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
