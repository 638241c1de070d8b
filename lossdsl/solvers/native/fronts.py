"""An LDL factorisation for periods that are joined by many ramps.

Eliminating a period's network joins all of its generators to each other, so the factors hold a dense block for each
period. A sparse code works through such blocks one number at a time. Here it takes only the *interior*: small pieces
of the network, each with few neighbours. The *core* that is left goes to LAPACK, one period's *front* after another.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from lossdsl.program.vector import matching_pairs

_MOST_NEIGHBOURS = 16  # of a piece of the interior. Each costs a sparse solve, and fewer leave a larger core.
_LEAST_FRONT = 64  # Smaller islands share a front.
_LARGEST_FRONT = 4000  # unknowns, which take 128 MB
_MOST_CARRIED = 1.5  # times the most unknowns of one period. A chain of periods carries fewer than those.
_LEAST_HALF = 20
_MOST_RUNS = 40  # in one front. Each pivot of an unexpected sign takes two.


class Unsuited(Exception):
    """The periods are not joined as a chain, or their dense blocks would be too large."""


@dataclass(frozen=True, eq=False)
class _Front:
    """Its own unknowns come first: those with a negative pivot, the others, and last those that have links."""

    ends: tuple[int, int, int]  # of these three runs
    unknowns: np.ndarray  # After its own come the later ones that it touches other than by a link.
    entries: slice
    places: np.ndarray  # of those entries in its matrix, and then of what the front before it has left
    later: np.ndarray  # the unknowns that it leaves a matrix for
    near: np.ndarray  # the places among them of its later unknowns
    links: sparse.csr_array  # from `later` to its last run. The values are the numbers of the entries.


class _Run(NamedTuple):
    """Consecutive pivots of one sign: their block is `sign * lower @ lower.T`."""

    own: np.ndarray
    later: np.ndarray
    sign: float
    lower: np.ndarray
    below: np.ndarray

    def forward(self, x: np.ndarray) -> None:
        x[self.own] = part = blas.dtrsv(self.lower, x[self.own], lower=True)
        x[self.later] -= self.sign * (self.below @ part)

    def backward(self, x: np.ndarray) -> None:
        part = x[self.own] - x[self.later] @ self.below
        x[self.own] = self.sign * blas.dtrsv(self.lower, part, lower=True, trans=True)


class _LastRun(NamedTuple):
    """Its links are sparse, and would not stay so beside a triangular factor. So its block is inverted."""

    own: np.ndarray
    front: _Front
    inverse: np.ndarray
    below: np.ndarray
    links: sparse.csr_array
    transposed: sparse.csc_array

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The product with all entries between this run and later unknowns."""
        product = self.links @ values
        product[self.front.near] += self.below @ values
        return product

    def forward(self, x: np.ndarray) -> None:
        x[self.own] = part = blas.dsymv(1.0, self.inverse.T, x[self.own])
        x[self.front.later] -= self.spread(part)

    def backward(self, x: np.ndarray) -> None:
        later = x[self.front.later]
        x[self.own] -= blas.dsymv(
            1.0, self.inverse.T, self.transposed @ later + later[self.front.near] @ self.below
        )


class Fronts:
    """With the methods of `qdldl.Solver`. `is_link` marks the entries that join two periods.

    A *loose* unknown is the multiplier of a row that runs across periods.
    """

    def __init__(
        self, upper: sparse.csc_matrix, signs: np.ndarray, is_link: np.ndarray, is_loose: np.ndarray
    ) -> None:
        size = len(signs)
        rows, columns = upper.indices, np.repeat(np.arange(size), np.diff(upper.indptr))
        is_linking = is_loose.copy()
        is_linking[rows[is_link]] = is_linking[columns[is_link]] = True
        is_core = _core(rows, columns, is_linking)
        self._interior = np.flatnonzero(~is_core)
        self._sparse: qdldl.Solver = None
        self._inner_entries = np.flatnonzero(~is_core[rows] & ~is_core[columns])
        self._inner = _part(rows, columns, ~is_core)
        front_of = _front_of(rows, columns, is_link, is_loose, is_core)
        core = np.flatnonzero(is_core)
        self._core = core = core[np.lexsort((is_linking[core], signs[core], front_of[core]))]
        place = np.empty(size, int)
        place[self._interior], place[core] = np.arange(len(self._interior)), np.arange(len(core))

        # The border holds the entries between the interior and the core.
        self._border_entries = edge = np.flatnonzero(is_core[rows] != is_core[columns])
        inside, outside = (
            place[np.where(is_core[rows[edge]] == side, rows[edge], columns[edge])] for side in (0, 1)
        )
        count, piece = connected_components(self._inner, directed=False)
        pairs, pair = np.unique(piece[inside].astype(np.int64) * len(core) + outside, return_inverse=True)
        owner, neighbour = np.divmod(pairs, len(core))
        # No two pieces touch, so one solve serves one neighbour of each.
        rank = np.arange(len(pairs)) - np.searchsorted(owner, owner)
        self._cells, self._width = (inside, outside, pair, rank[pair]), int(rank.max(initial=0)) + 1
        one, other = matching_pairs(owner, owner, count)
        one, other = one[one >= other], other[one >= other]
        self._pair_count, self._schur_entries = len(pairs), (one * self._width + rank[other]).astype(np.int32)

        self._core_entries = own = np.flatnonzero(is_core[rows] & is_core[columns])
        ends = np.append(place[rows[own]], neighbour[one]), np.append(place[columns[own]], neighbour[other])
        is_link = np.append(is_link[own], np.zeros(len(one), bool))
        kinds = (signs[core] > 0) * (1 + is_linking[core])
        self._lay_out(np.maximum(*ends), np.minimum(*ends), is_link, front_of[core], kinds)
        self._runs: list[_Run | _LastRun] = []
        self._positive = 0

    def _lay_out(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        is_link: np.ndarray,
        front_of: np.ndarray,
        kinds: np.ndarray,
    ) -> None:
        firsts = np.flatnonzero(np.diff(front_of, prepend=-1))
        # The entries of each front, and after them its links to later fronts.
        groups = 2 * front_of[columns] + (is_link & (front_of[rows] != front_of[columns]))
        self._order = np.argsort(groups, kind="stable").astype(np.int32)
        rows, columns, groups = rows[self._order], columns[self._order], groups[self._order]
        self._fronts, left, largest = [], np.zeros(0, int), np.bincount(front_of).max()
        for first, end in zip(firsts, [*firsts[1:], len(kinds)], strict=True):
            start, middle, stop = np.searchsorted(groups, 2 * front_of[first] + np.arange(3))
            entries, links = slice(start, middle), np.arange(middle, stop)
            unknowns = np.unique(np.concatenate([np.arange(first, end), left, rows[entries]]))
            size, carried = len(unknowns), np.searchsorted(unknowns, left)
            places = (columns[entries] - first) * size + np.searchsorted(unknowns, rows[entries])
            negative, plain, count = np.searchsorted(kinds[first:end], [1, 2, 3]).tolist()
            left = np.union1d(unknowns[count:], rows[links])
            if size > _LARGEST_FRONT or len(left) > _MOST_CARRIED * largest:
                raise Unsuited
            places = np.append(places, carried[:, None] * size + carried)
            cells = np.searchsorted(left, rows[links]), columns[links] - first - plain
            self._fronts.append(
                _Front(
                    ends=(negative, plain, count),
                    unknowns=unknowns,
                    entries=entries,
                    places=places.astype(np.int32),
                    later=left,
                    near=np.searchsorted(left, unknowns[count:]),
                    links=sparse.csr_array((links, cells), shape=(len(left), count - plain)),
                )
            )

    def update(self, upper: sparse.csc_matrix, /, **_: bool) -> None:
        self._runs = []  # They take most of the memory.
        self._inner.data[:] = upper.data[self._inner_entries]
        if self._sparse is None:
            self._sparse = qdldl.Solver(self._inner, upper=True)
        else:
            self._sparse.update(self._inner, upper=True)
        (inside, outside, pair, rank), border = self._cells, upper.data[self._border_entries]
        count = len(self._interior)
        self._border = sparse.csr_array((border, (outside, inside)), shape=(len(self._core), count))
        solved = np.zeros((self._width, count))
        solved[rank, inside] = border
        for side in solved:
            side[:] = self._sparse.solve(side)
        schur = sparse.csr_array((border, (pair, inside)), shape=(self._pair_count, count)) @ solved.T
        values = np.append(upper.data[self._core_entries], -schur.ravel()[self._schur_entries])[self._order]
        self._positive, left = 0, np.zeros(0)
        del solved, side, schur
        for front in self._fronts:
            size = len(front.unknowns)
            matrix = np.bincount(front.places, np.append(values[front.entries], left), size * size)
            left = self._eliminate_links(front, self._eliminate(front, matrix.reshape(size, size).T), values)

    def _eliminate(self, front: _Front, matrix: np.ndarray) -> np.ndarray:
        """Cholesky's method, on each run of pivots with one sign. Only the lower triangle of a matrix counts."""
        done, (negative, plain, _) = 0, front.ends
        for _ in range(_MOST_RUNS):
            if done == plain:
                return matrix
            sign, count = np.sign(matrix[0, 0]), (negative if done < negative else plain) - done
            if abs(sign) != 1:
                break
            lower, failed_at = lapack.dpotrf(sign * matrix[:count, :count], lower=True, overwrite_a=True)
            while failed_at:
                count = failed_at - 1
                lower, failed_at = lapack.dpotrf(sign * matrix[:count, :count], lower=True, overwrite_a=True)
            below, matrix = matrix[count:, :count], matrix[count:, count:]
            if len(below):
                below = blas.dtrsm(1.0, lower, below, side=1, lower=True, trans_a=True)
                matrix = blas.dsyrk(-sign, below, 1.0, matrix, lower=True)
            own, later = np.split(front.unknowns[done:], [count])
            self._runs.append(_Run(own, later, sign, lower, below))
            done, self._positive = done + count, self._positive + count * (sign > 0)
        raise ValueError("the matrix is singular, or far from quasi-definite")

    def _eliminate_links(self, front: _Front, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Returns what is left for the later unknowns, column by column."""
        own = front.unknowns[front.ends[1] : front.ends[2]]
        count = len(own)
        if not count:
            left = np.zeros((len(front.later),) * 2)
        else:
            inverse, positive = _inverse(matrix[:count, :count])
            links = front.links.copy()
            links.data = values[links.data]
            run = _LastRun(own, front, inverse, matrix[count:, :count].copy(), links, links.T)
            left = run.spread(np.negative(run.spread(inverse).T, order="C"))
            self._runs.append(run)
            self._positive += positive
        left[np.ix_(front.near, front.near)] += matrix[count:, count:].T
        return left

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        assert self._sparse is not None
        inner = right_side[self._interior]
        x = right_side[self._core] - self._border @ self._sparse.solve(inner)
        for run in self._runs:
            run.forward(x)
        for run in reversed(self._runs):
            run.backward(x)
        solution = np.empty(len(right_side))
        solution[self._core], solution[self._interior] = x, self._sparse.solve(inner - x @ self._border)
        return solution

    def factors(self) -> tuple[None, np.ndarray]:
        """Only the pivots, and of the core's only their signs."""
        assert self._sparse is not None
        signs = np.where(np.arange(len(self._core)) < self._positive, 1.0, -1.0)
        return None, np.append(self._sparse.factors()[1], signs)


def _inverse(block: np.ndarray) -> tuple[np.ndarray, int]:
    """Of a symmetric matrix that is given by its lower triangle, with the number of its positive eigenvalues."""
    lower, failed_at = lapack.dpotrf(block, lower=True)
    if failed_at:
        scale = np.abs(block.diagonal()) ** -0.5
        values, vectors = np.linalg.eigh(block * scale * scale[:, None])
        vectors *= scale[:, None]
        return (vectors / values) @ vectors.T, int((values > 0).sum())
    half = lapack.dlauum(_triangular_inverse(lower), lower=True, overwrite_c=True)[0]
    inverse = np.add(half, half.T, order="C")
    np.fill_diagonal(inverse, half.diagonal())
    return inverse, len(block)


def _triangular_inverse(lower: np.ndarray) -> np.ndarray:
    """By halves, since LAPACK's own routine is slow at these sizes. It overwrites its argument."""
    half = len(lower) // 2
    if half < _LEAST_HALF:
        lower[:] = lapack.dtrtri(lower, lower=True)[0]
    else:
        first, second = _triangular_inverse(lower[:half, :half]), _triangular_inverse(lower[half:, half:])
        corner = blas.dtrmm(-1.0, first, lower[half:, :half], side=1, lower=True)
        lower[half:, :half] = blas.dtrmm(1.0, second, corner, lower=True, overwrite_b=True)
    return lower


def _part(rows: np.ndarray, columns: np.ndarray, is_kept: np.ndarray) -> sparse.csc_matrix:
    """The pattern of some unknowns, with its entries in their order. Its values make it positive definite."""
    place, kept, size = np.cumsum(is_kept) - 1, is_kept[rows] & is_kept[columns], int(is_kept.sum())
    rows, columns = place[rows[kept]], place[columns[kept]]
    starts = np.searchsorted(columns, np.arange(size + 1))
    return sparse.csc_matrix((np.where(rows == columns, size + 1.0, 1.0), rows, starts), shape=(size, size))


def _core(rows: np.ndarray, columns: np.ndarray, is_linking: np.ndarray) -> np.ndarray:
    """The linking unknowns, and the top of the others' elimination tree, where a subtree has too many neighbours."""
    lower, _, order = qdldl.Solver(_part(rows, columns, ~is_linking), upper=True).factors()
    unknowns, counts = np.flatnonzero(~is_linking)[order], np.diff(lower.indptr)
    children = np.flatnonzero(counts)
    parents = lower.indices[lower.indptr[children]]
    tree = sparse.csc_array((-np.ones(len(children)), (parents, children)), shape=lower.shape)

    def over_subtrees(values: np.ndarray) -> np.ndarray:
        return spsolve_triangular(tree, values.astype(float), unit_diagonal=True)

    attached = np.bincount(
        np.append(rows[is_linking[columns]], columns[is_linking[rows]]), minlength=len(is_linking)
    )
    is_core = is_linking.copy()
    is_core[unknowns] = over_subtrees(counts + over_subtrees(attached[unknowns]) > _MOST_NEIGHBOURS) > 0
    return is_core


def _front_of(
    rows: np.ndarray, columns: np.ndarray, is_link: np.ndarray, is_loose: np.ndarray, is_core: np.ndarray
) -> np.ndarray:
    """Without the links, the periods fall apart.

    A loose unknown waits for the last period that it touches. So does one with only links, like a ramp's slack.
    """
    within = ~(is_link | is_loose[rows] | is_loose[columns])
    graphs = (
        sparse.csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=(len(is_core),) * 2)
        for kept in (within | True, within)
    )
    island, part = (connected_components(graph, directed=False)[1] for graph in graphs)
    part = np.unique(island.astype(np.int64) * len(part) + part, return_inverse=True)[1]
    is_alone = is_core & ~is_loose & (np.bincount(part)[part] == 1)
    sizes = np.bincount(part, is_core & ~is_loose & ~is_alone).astype(int)
    front = ((np.cumsum(sizes) - sizes) // _LEAST_FRONT * (sizes > 0))[part]
    one, other = np.append(rows, columns), np.append(columns, rows)
    for waits in (is_alone[one] & ~is_alone[other], is_loose[one]):
        np.maximum.at(front, one[waits], front[other[waits]])
    return front
