"""Narrower ranges for the coordinates: from a budget, from paths between variables, and from whole turns."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lossdsl.program.vector import add_into
from lossdsl.proof.lagrangian import Box, Coordinates, Lagrangian, components, parabola, product
from lossdsl.proof.multipliers import balanced
from lossdsl.proof.remainders import COSINE, SINE

_MARGIN = 1e-9  # of a range, for rounding
_PATH_LIMITS = np.array([4, 16, np.inf])  # in usual ranges
_MOST_SLOPES = 1000  # in the rows of a small linear problem
_SOLVER_MARGIN = 1e-3  # of a range and of its scale, for the tolerances of a linear solver


def within_budget(box: Box, curvature: np.ndarray, pull: np.ndarray, budget: np.ndarray) -> Box:
    """Cuts off each end of a range at which `pull * d + curvature * d²` is over its budget."""

    def rising_root(pull: np.ndarray, end: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            root = np.sqrt(pull**2 + 4 * curvature * budget)
            root = np.where(pull > 0, 2 * budget / (pull + root), (root - pull) / (2 * curvature))
            return np.where(parabola(curvature, pull, end) > budget, root + _MARGIN * np.abs(root), end)

    return box.within(-rising_root(-pull, -box.lower), rising_root(pull, box.upper))


def total_losses(coordinates: Coordinates) -> Lagrangian:
    """The sum of the curved equations. For a network it says that the lines lose no more than can be generated."""
    return balanced(coordinates, loss_multipliers(coordinates), objective_factor=0.0)


def loss_multipliers(coordinates: Coordinates) -> np.ndarray:
    """Each curved equation with the sign that bends it upward."""
    program, remainders = coordinates.program, coordinates.remainders
    bend = (remainders.matrix @ (remainders.kinds != SINE))[:-1]
    is_used = (program.row_lower == program.row_upper) & ~coordinates.is_opaque[:-1]
    return -np.sign(bend) * is_used / program.row_scale


def has_path(coordinates: Coordinates, box: Box) -> np.ndarray:
    """Which coordinates `along_paths` can give a finite range."""
    first, second, ground = coordinates.first, coordinates.second, len(coordinates.x)
    is_edge = np.isfinite(box.reach)
    second, edges = np.where(second < 0, ground, second), np.flatnonzero(is_edge[: len(first)])
    labels = components(first[edges], second[edges], ground + 1)
    return np.append(labels[first] == labels[second], is_edge[len(first) :])


def along_paths(
    coordinates: Coordinates, box: Box, chosen: np.ndarray, parts: np.ndarray | None = None
) -> Box:
    """A difference moves no further than the differences along any path between its two variables, added up.

    With `parts`, each part has a box of its own, and no path leaves it.
    """
    first, second, ground = coordinates.first, coordinates.second, len(coordinates.x)
    reach = box.reach[: len(first)]
    is_edge = np.isfinite(reach)
    if parts is not None:
        is_edge &= (second < 0) | (parts[first] == parts[second])
    lengths = np.maximum(reach[is_edge], 1e-300)
    ends = first[is_edge], np.where(second < 0, ground, second)[is_edge]
    graph = sparse.csr_array((lengths, ends), (ground + 1, ground + 1))
    graph = graph + graph.T
    from_ground = np.append(csgraph.dijkstra(graph, indices=ground)[:-1], 0.0)
    longest = np.full(coordinates.count, np.inf)
    longest[: len(first)] = from_ground[first] + from_ground[second]
    chosen = chosen[(chosen >= coordinates.differences.start) & (chosen < len(first))]
    if len(chosen) and len(lengths):
        labels = csgraph.connected_components(graph, directed=False)[1]
        chosen = chosen[labels[first[chosen]] == labels[second[chosen]]]
        # Most paths are short, and a search costs as much as it reaches.
        for limit in np.median(lengths) * _PATH_LIMITS:
            if len(chosen):
                distances = csgraph.dijkstra(graph, indices=first[chosen], limit=limit)
                found = distances[np.arange(len(chosen)), second[chosen]]
                longest[chosen] = np.minimum(longest[chosen], found)
                chosen = chosen[np.minimum(longest[chosen], reach[chosen]) > limit]
    return box.within(-longest * (1 + _MARGIN), longest * (1 + _MARGIN))


def by_own_rows(coordinates: Coordinates, box: Box, chosen: np.ndarray) -> Box:
    """The range of each chosen ridge in a small linear problem: the rows that it stands in, with free remainders.

    The balances at the two ends of a line differ by twice its flow, whatever its loss is.
    """
    from scipy import optimize

    matrix = coordinates.remainders.matrix[:-1]
    is_chosen = np.isin(coordinates.of_remainder, chosen)
    rows = np.flatnonzero((abs(matrix) @ is_chosen > 0) & ~coordinates.is_opaque[:-1])
    slopes, curved = coordinates.jacobian[rows], matrix[rows]
    if not np.isfinite(slopes.data).all() or not 0 < slopes.nnz <= _MOST_SLOPES:
        return box
    variables, remainders = np.unique(slopes.indices), np.unique(curved.indices)
    first, second = coordinates.first, coordinates.second
    near = np.flatnonzero(np.isin(first, variables) & (np.isin(second, variables) | (second < 0)))
    steps = np.append(variables, -1)
    differences = sparse.csr_array(first[near, None] == steps) * 1.0 - sparse.csr_array(
        second[near, None] == steps
    )
    differences = differences[:, :-1]
    enclosure, square = coordinates.enclose(box), box.reach[coordinates.of_remainder] ** 2
    least, most = (
        product(np.minimum(enclosure.least, 0), square),
        product(np.maximum(enclosure.most, 0), square),
    )
    held = np.append(coordinates.of_row[rows], near)
    constraints = optimize.LinearConstraint(
        sparse.block_array([[slopes[:, variables], curved[:, remainders]], [differences, None]]),
        box.lower[held],
        box.upper[held],
    )
    free = np.full(len(variables), np.inf)
    bounds = optimize.Bounds(np.append(-free, least[remainders]), np.append(free, most[remainders]))
    ends = np.full((2, coordinates.count), np.inf)
    for place in np.flatnonzero(np.isin(near, chosen)):
        step = np.append(differences[[place]].toarray(), np.zeros(len(remainders)))
        for side, sign in enumerate((1, -1)):
            found = optimize.milp(sign * step, constraints=constraints, bounds=bounds)
            if found.status == 0:
                ends[side, near[place]] = -found.fun
    ends += _SOLVER_MARGIN * (np.abs(ends) + coordinates.scale)
    return box.within(-ends[0], ends[1])


def without_whole_turns(lagrangian: Lagrangian, box: Box) -> Box:
    """Angles that are joined to the rest by sinusoids alone can all turn by 360°, and nothing changes.

    So each such group may be taken to lie within half a turn along one of those sinusoids: the stiffest.
    """
    coordinates, evaluator = lagrangian.coordinates, lagrangian.coordinates.program.evaluator
    first, second, ground = coordinates.first, coordinates.second, len(coordinates.x)
    is_sinusoid = np.isin(coordinates.remainders.kinds, (COSINE, SINE))
    stated = coordinates.box
    is_rigid = np.isfinite(stated.lower) | np.isfinite(stated.upper)
    is_rigid[coordinates.of_remainder[~is_sinusoid]] = True
    if is_rigid[coordinates.of_remainder].all():
        return box
    is_rigid[evaluator.linear[np.append(coordinates.long_rows, evaluator.row_count)].indices] = True
    for number in evaluator.ridges.others:
        is_rigid[np.concatenate(evaluator.batches[number].variables)] = True
    is_cosine = coordinates.remainders.kinds == COSINE
    stiffness = add_into(coordinates.of_remainder, lagrangian.weights * is_cosine, coordinates.count)
    edges = np.union1d(np.flatnonzero(is_rigid[: len(first)]), coordinates.of_remainder)
    edges = edges[np.lexsort((-stiffness[edges], ~is_rigid[edges]))]
    ends = first[edges], np.where(second < 0, ground, second)[edges]
    ranks = sparse.csr_array((np.arange(1.0, len(edges) + 1), ends), (ground + 1, ground + 1))
    tree = edges[csgraph.minimum_spanning_tree(ranks).data.astype(int) - 1]
    half_turn = np.full(coordinates.count, np.inf)
    half_turn[tree[~is_rigid[tree]]] = np.pi
    return box.within(-half_turn, half_turn)
