"""The lines whose outage splits the network."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from lossdsl.network.grid import Grid


def bridges(grid: Grid) -> np.ndarray:
    """A mask of the lines that lie on no loop.

    In a depth-first tree, each other line joins a bus to an ancestor. A line of the tree is on a loop if one of
    them leaves the part of the tree below it.
    """
    from scipy.sparse.linalg import spsolve_triangular

    count, start, end = len(grid.buses), grid.lines["from_bus"], grid.lines["to_bus"]
    # One more node joins the slack buses, so that one search covers every island.
    edges = np.append(start, grid.slack), np.append(end, np.full(len(grid.slack), count))
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(count + 1, count + 1))
    order, parent = depth_first_order((graph + graph.T).tocsr(), count)
    rank = np.argsort(order)
    above = rank[parent[order[1:]]]
    upper, lower = np.sort([rank[start], rank[end]], axis=0)

    leaving = np.bincount(lower, minlength=count + 1) - np.bincount(upper, minlength=count + 1)
    children = sparse.csr_array((np.ones(count), (above, np.arange(1, count + 1))), shape=graph.shape)
    leaving = spsolve_triangular(
        sparse.eye_array(count + 1, format="csr") - children, 1.0 * leaving, lower=False
    )
    return (np.append(-1, above)[lower] == upper) & (leaving[lower] == 1)
