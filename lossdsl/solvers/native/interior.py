"""The unknowns that touch no other period, and the Schur complement that they leave on those that do.

The *interior* is factored as `L D L'`, as sparsely as if the periods were apart. With `B` as its entries beside the
*core*, the complement is `G' inv(D) G`, where `G = inv(L) B`. A row of `G` has an entry for each core unknown that is
attached below that row in the elimination tree. So most rows are empty. Those with few entries form small subtrees,
the *twigs*, which are all solved at once. The *trunk* above them is dense, and goes to BLAS one period at a time.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import blas
from scipy.sparse.linalg import spsolve_triangular

from lossdsl.program.vector import add_into, matching_pairs, number_cells, runs

_MOST_ATTACHED = 24  # to a twig. More widen the work on all twigs, and fewer leave a larger trunk.


class Trunk(NamedTuple):
    """The part of the trunk that belongs to one front."""

    nodes: np.ndarray
    entries: np.ndarray  # of `L`
    places: np.ndarray  # of those in a dense matrix
    sides: np.ndarray  # the numbers of its entries of `B`, which now include those that the twigs have made
    side_nodes: np.ndarray
    neighbours: np.ndarray  # the core unknown of each of those


class Template:
    """A sparse matrix whose values are picked from a longer array. Those in one cell add up."""

    def __init__(
        self, picked: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
    ) -> None:
        order = np.argsort(rows, kind="stable")
        starts, self._picked = np.searchsorted(rows[order], np.arange(shape[0] + 1)), picked[order]
        self._matrix = sparse.csr_array((np.zeros(len(order)), columns[order], starts), shape=shape)

    def filled(self, values: np.ndarray) -> sparse.csr_array:
        self._matrix.data[:] = values[self._picked]
        return self._matrix


class Interior:
    def __init__(self, rows: np.ndarray, columns: np.ndarray, core: np.ndarray, front_of: np.ndarray) -> None:
        """For the entries of an upper triangle, the core's unknowns in their order, and the front of each."""
        is_inner = np.ones(columns[-1] + 1, bool)
        is_inner[core] = False
        self.unknowns = np.flatnonzero(is_inner)
        self._entries = np.flatnonzero(is_inner[rows] & is_inner[columns])
        place = np.cumsum(is_inner) - 1
        place[core] = np.arange(len(core))
        self._upper = _positive_definite(place[rows[self._entries]], place[columns[self._entries]])
        self._factors = qdldl.Solver(self._upper, upper=True)
        lower, self.pivots, order = self._factors.factors()

        edge = np.flatnonzero(is_inner[rows] != is_inner[columns])
        inside, outside = (
            place[np.where(is_inner[rows[edge]] == side, rows[edge], columns[edge])] for side in (True, False)
        )
        self._border = Template(edge, outside, inside, (len(core), len(order)))
        nodes = np.argsort(order)[inside]
        attached = _Tree(lower).sums_below(np.bincount(nodes, minlength=len(order)))
        is_trunk, is_twig = attached > _MOST_ATTACHED, (attached > 0) & (attached <= _MOST_ATTACHED)
        on_trunk = is_trunk[nodes]
        self._twig_edge, self._trunk_edge = edge[~on_trunk], edge[on_trunk]
        self._twigs = twigs = _Twigs(lower, is_twig, nodes[~on_trunk], outside[~on_trunk])
        self.pairs = twigs.pairs  # of core unknowns, for the values that `factor` returns
        sides = np.append(nodes[on_trunk], twigs.sides[0]), np.append(outside[on_trunk], twigs.sides[1])
        self.trunks = _trunks(lower, is_trunk, *sides, front_of)

    def factor(self, values: np.ndarray) -> np.ndarray:
        """Returns the twigs' part of the complement."""
        self._upper.data[:] = values[self._entries]
        self._factors.update(self._upper, upper=True)
        lower, self.pivots, _ = self._factors.factors()
        self.border = self._border.filled(values)
        complement, sides = self._twigs.eliminate(lower.data, self.pivots, values[self._twig_edge])
        self._lower, self._sides = lower.data, np.append(values[self._trunk_edge], sides)
        return complement

    def less_trunk(self, matrix: np.ndarray, trunk: Trunk, neighbours: np.ndarray) -> np.ndarray:
        """Overwrites the lower triangle of a front. `neighbours` are the places of the trunk's in it."""
        count, size, pivots = len(trunk.nodes), len(matrix), self.pivots[trunk.nodes]
        lower = add_into(trunk.places, self._lower[trunk.entries], count * count)
        sides = add_into(trunk.side_nodes * size + neighbours, self._sides[trunk.sides], count * size)
        lower, sides = lower.reshape(count, count).T, sides.reshape(count, size).T
        solved = blas.dtrsm(1.0, lower, sides, side=1, lower=True, trans_a=True, diag=True, overwrite_b=True)
        for sign in (1.0, -1.0):
            if len(rows := np.flatnonzero(sign * pivots > 0)):
                part = solved.T[rows]
                part *= (sign * pivots[rows, None]) ** -0.5
                matrix = blas.dsyrk(-sign, part.T, 1.0, matrix, lower=True, overwrite_c=True)
        return matrix

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        return self._factors.solve(right_side)


class _Tree:
    """The elimination tree of a factor, or the forest that is left of it when only some nodes keep their parents."""

    def __init__(self, lower: sparse.csc_matrix, is_kept: np.ndarray | None = None) -> None:
        children = np.flatnonzero(np.diff(lower.indptr))
        parents = lower.indices[lower.indptr[children]]
        if is_kept is not None:
            kept = is_kept[children] & is_kept[parents]
            children, parents = children[kept], parents[kept]
        self._edges = sparse.csc_array((-np.ones(len(children)), (parents, children)), shape=lower.shape)
        self._is_root = np.diff(self._edges.indptr) == 0

    def sums_below(self, values: np.ndarray) -> np.ndarray:
        return spsolve_triangular(self._edges, values.astype(float), unit_diagonal=True).astype(int)

    def roots_and_depths(self) -> np.ndarray:
        own = np.column_stack([np.arange(len(self._is_root)) * self._is_root, ~self._is_root]).astype(float)
        return spsolve_triangular(self._edges.T, own, lower=False, unit_diagonal=True).astype(int).T


class _Twigs:
    """No two twigs touch. So one right-hand side serves one neighbour of each, and its number is their *rank*."""

    def __init__(
        self, lower: sparse.csc_matrix, is_twig: np.ndarray, inside: np.ndarray, outside: np.ndarray
    ) -> None:
        roots, depths = _Tree(lower, is_twig).roots_and_depths()
        nodes = np.flatnonzero(is_twig)
        self._nodes = nodes = nodes[np.argsort(-depths[nodes], kind="stable")]
        size, count = len(roots), len(nodes)
        place = np.empty(size, int)
        place[nodes] = np.arange(count)

        span = int(outside.max(initial=0)) + 1
        contacts, contact = number_cells(roots[inside] * span + outside)
        twig, neighbour = np.divmod(contacts, span)
        rank = np.arange(len(twig)) - np.searchsorted(twig, twig)
        width = int(rank.max(initial=0)) + 1
        self._cells, self._solved = (place[inside], rank[contact]), np.empty((count, width))
        self._border = Template(np.arange(len(inside)), contact, place[inside], (len(twig), count))
        one, other = matching_pairs(twig, twig, size)
        one, other = one[one >= other], other[one >= other]
        self.pairs, self._pair_cells = (neighbour[one], neighbour[other]), one * width + rank[other]

        columns, entries = runs(lower.indptr[nodes], np.diff(lower.indptr)[nodes])
        rows = lower.indices[entries]
        up = ~is_twig[rows]
        joints, joint = number_cells(roots[nodes[columns[up]]] * size + rows[up])
        self._upward = Template(entries[up], joint, columns[up], (len(joints), count))
        one, other = matching_pairs(joints // size, twig, size)
        self.sides, self._side_cells = (joints[one] % size, neighbour[other]), one * width + rank[other]

        # Nodes of one depth do not depend on each other.
        entries, rows, columns = entries[~up], place[rows[~up]], columns[~up]
        ends = [*np.flatnonzero(np.diff(depths[nodes], prepend=-1)), count]
        self._forward = _levels(entries, rows, columns, ends)
        self._backward = _levels(entries, columns, rows, ends)[::-1]

    def eliminate(self, lower: np.ndarray, pivots: np.ndarray, border: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values for `pairs`, and for `sides`."""
        solved = self._solved
        solved[:] = 0.0
        solved[self._cells] = border
        for level, entries in self._forward:
            solved[level] -= entries.filled(lower) @ solved
        sides = -(self._upward.filled(lower) @ solved).ravel()[self._side_cells]
        solved /= pivots[self._nodes, None]
        for level, entries in self._backward:
            solved[level] -= entries.filled(lower) @ solved
        return (self._border.filled(border) @ solved).ravel()[self._pair_cells], sides


def _levels(
    entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, ends: list[int]
) -> list[tuple[slice, Template]]:
    order, levels = np.argsort(rows, kind="stable"), []
    cuts = np.searchsorted(rows[order], ends)
    for (first, end), own in zip(pairwise(ends), np.split(order, cuts[1:-1]), strict=False):
        if len(own):
            shape = end - first, ends[-1]
            levels.append((slice(first, end), Template(entries[own], rows[own] - first, columns[own], shape)))
    return levels


def _trunks(
    lower: sparse.csc_matrix,
    is_trunk: np.ndarray,
    inside: np.ndarray,
    outside: np.ndarray,
    front_of: np.ndarray,
) -> dict[int, Trunk]:
    """Each tree goes to the first front that it touches."""
    roots = _Tree(lower, is_trunk).roots_and_depths()[0]
    first, place = np.full(len(roots), front_of[-1]), np.empty(len(roots), int)
    np.minimum.at(first, roots[inside], front_of[outside])
    all_nodes, trunks = np.flatnonzero(is_trunk), {}
    all_sides = groups(first[roots[inside]])
    for front, members in groups(first[roots[all_nodes]]).items():
        nodes, sides = all_nodes[members], all_sides[front]
        place[nodes] = np.arange(len(nodes))
        columns, entries = runs(lower.indptr[nodes], lower.indptr[nodes + 1] - lower.indptr[nodes])
        places = columns * len(nodes) + place[lower.indices[entries]]
        trunks[front] = Trunk(nodes, entries, places, sides, place[inside[sides]], outside[sides])
    return trunks


def groups(keys: np.ndarray) -> dict[int, np.ndarray]:
    """The places of each key, in order."""
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return dict(zip(keys[order[firsts]].tolist(), np.split(order, firsts[1:]), strict=False))


def _positive_definite(rows: np.ndarray, columns: np.ndarray) -> sparse.csc_matrix:
    """An upper triangle with these entries, in their order."""
    size = columns[-1] + 1
    starts = np.searchsorted(columns, np.arange(size + 1))
    return sparse.csc_matrix((np.where(rows == columns, size + 1.0, 1.0), rows, starts), shape=(size, size))
