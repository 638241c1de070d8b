"""An LDL factorisation for periods that are joined by many ramps or stores.

Eliminating a period's network joins all of its generators to each other, so the factors hold a dense block for each
period. A sparse code works through such blocks one number at a time. Here it takes only the *interior*: the unknowns
that touch no other period. The *core* that is left goes to LAPACK, one period's *front* after another.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import connected_components

from lossdsl.solvers.native.interior import Interior, Template, Trunk, groups

_LEAST_PERIOD = 40  # core unknowns, on average. With fewer, a sparse code is quicker.
_LEAST_FRONT = 64  # Smaller islands share a front.
_LARGEST_FRONT = 4000  # unknowns, which take 128 MB
_DENSE_SPEED = 20  # times that of a sparse code, for each operation
_LEAST_HALF = 20
_MOST_RUNS = 40  # in one front. Each pivot of an unexpected sign takes two.


class Unsuited(Exception):
    """A sparse factorisation would be quicker, or the dense blocks would be too large."""


@dataclass(frozen=True, eq=False)
class _Front:
    """Its own unknowns come first: those with a negative pivot, and then the others, which may have links."""

    ends: tuple[int, int]  # of these two runs
    unknowns: np.ndarray  # After its own come the later ones that it touches other than by a link.
    entries: np.ndarray
    places: np.ndarray  # of those entries in its matrix
    trunk: tuple[Trunk, np.ndarray] | None  # with the places of its neighbours
    later: np.ndarray  # the unknowns of the next front
    near: np.ndarray  # the places among them of its own later unknowns
    links: Template  # from `later` to its last run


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
        rows, columns = upper.indices, np.repeat(np.arange(len(signs)), np.diff(upper.indptr))
        # What has only links, like the slack of a ramp, is cheaper in the interior.
        has_more = _ends(rows, columns, ~is_link & (rows != columns))
        is_core = is_loose | (_ends(rows, columns, is_link) & has_more)
        if is_core.all() or not is_core.any():
            raise Unsuited
        front_of = _front_of(rows, columns, is_link, is_loose, is_core)
        core = np.flatnonzero(is_core)
        self._core = core = core[np.lexsort((signs[core], front_of[core]))]
        front_of = np.unique(front_of[core], return_inverse=True)[1]
        if np.bincount(front_of).max() > _LARGEST_FRONT:
            raise Unsuited
        self._interior = interior = Interior(rows, columns, core, front_of)
        place = np.empty(len(signs), int)
        place[core] = np.arange(len(core))
        self._entries = own = np.flatnonzero(is_core[rows] & is_core[columns])
        ends = np.append([place[rows[own]], place[columns[own]]], interior.pairs, axis=1)
        self._fronts = _lay_out(ends.max(0), ends.min(0), front_of, signs[core], interior.trunks)
        self._runs: list[_Run | _LastRun] = []
        self._positive = 0

    def update(self, upper: sparse.csc_matrix, /, **_: bool) -> None:
        self._runs, self._positive = [], 0
        values = np.append(upper.data[self._entries], -self._interior.factor(upper.data))
        left = np.zeros((len(self._fronts[0].unknowns),) * 2)
        for front in self._fronts:
            np.add.at(left.reshape(-1), front.places, values[front.entries])
            matrix = self._interior.less_trunk(left.T, *front.trunk) if front.trunk else left.T
            left = self._eliminate_links(front, self._eliminate(front, matrix), values)

    def _eliminate(self, front: _Front, matrix: np.ndarray) -> np.ndarray:
        """Cholesky's method, on each run of pivots with one sign. Only the lower triangle of a matrix counts."""
        done, negative = 0, front.ends[0]
        for _ in range(_MOST_RUNS):
            if done == negative:
                return matrix
            sign, count = np.sign(matrix[0, 0]), negative - done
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
        own = front.unknowns[slice(*front.ends)]
        count = len(own)
        if not count:
            left = np.zeros((len(front.later),) * 2)
        else:
            inverse, positive = _inverse(matrix[:count, :count])
            links = front.links.filled(values)
            run = _LastRun(own, front, inverse, matrix[count:, :count].copy(), links, links.T)
            left = run.spread(np.negative(run.spread(inverse).T, order="C"))
            self._runs.append(run)
            self._positive += positive
        left[np.ix_(front.near, front.near)] += matrix[count:, count:].T
        return left

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        interior = self._interior
        inner = right_side[interior.unknowns]
        x = right_side[self._core] - interior.border @ interior.solve(inner)
        for run in self._runs:
            run.forward(x)
        for run in reversed(self._runs):
            run.backward(x)
        solution = np.empty(len(right_side))
        solution[self._core], solution[interior.unknowns] = x, interior.solve(inner - x @ interior.border)
        return solution

    def factors(self) -> tuple[None, np.ndarray]:
        """Only the pivots, and of the core's only their signs."""
        signs = np.where(np.arange(len(self._core)) < self._positive, 1.0, -1.0)
        return None, np.append(self._interior.pivots, signs)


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


def _lay_out(
    rows: np.ndarray,
    columns: np.ndarray,
    front_of: np.ndarray,
    signs: np.ndarray,
    trunks: dict[int, Trunk],
) -> list[_Front]:
    """From the entries of the core's lower triangle."""
    is_link = (front_of[rows] != front_of[columns]) & (signs[columns] > 0)
    by_front, members, none = groups(front_of[columns]), groups(front_of), np.zeros(0, int)
    all_unknowns, left = [], none
    for number, own in members.items():
        entries, trunk = by_front[number], trunks.get(number)
        touched = [own, left, rows[entries[~is_link[entries]]], trunk.neighbours if trunk else none]
        all_unknowns.append(unknowns := np.unique(np.concatenate(touched)))
        left = np.union1d(unknowns[len(own) :], rows[entries[is_link[entries]]])
        if max(len(unknowns), len(trunk.nodes) if trunk else 0) > _LARGEST_FRONT:
            raise Unsuited
    if sum(len(unknowns) ** 3 for unknowns in all_unknowns) > _DENSE_SPEED * _sparse_work(trunks):
        raise Unsuited
    fronts = []
    for (number, own), unknowns, later in zip(
        members.items(), all_unknowns, [*all_unknowns[1:], none], strict=True
    ):
        entries, trunk, negative = by_front[number], trunks.get(number), int((signs[own] < 0).sum())
        entries, links = entries[~is_link[entries]], entries[is_link[entries]]
        cells = np.searchsorted(later, rows[links]), columns[links] - own[0] - negative
        fronts.append(
            _Front(
                ends=(negative, len(own)),
                unknowns=unknowns,
                entries=entries,
                places=np.searchsorted(unknowns, columns[entries]) * len(unknowns)
                + np.searchsorted(unknowns, rows[entries]),
                trunk=(trunk, np.searchsorted(unknowns, trunk.neighbours)) if trunk else None,
                later=later,
                near=np.searchsorted(later, unknowns[len(own) :]),
                links=Template(links, *cells, (len(later), len(own) - negative)),
            )
        )
    return fronts


def _sparse_work(trunks: dict[int, Trunk]) -> int:
    """Roughly. A sparse code meets a dense block in each period, unless it leaves all trunks to the end."""
    by_period = sum(len(np.unique(trunk.neighbours)) ** 3 for trunk in trunks.values())
    return max(min(by_period, sum(len(trunk.nodes) for trunk in trunks.values()) ** 3), 1)


def _ends(rows: np.ndarray, columns: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """Whether each unknown has one of these entries."""
    return np.bincount(np.append(rows[is_chosen], columns[is_chosen]), minlength=columns[-1] + 1) > 0


def _front_of(
    rows: np.ndarray, columns: np.ndarray, is_link: np.ndarray, is_loose: np.ndarray, is_core: np.ndarray
) -> np.ndarray:
    """Without the links, the periods fall apart.

    A loose unknown is then alone, and waits for the last period that it touches.
    """
    within = ~(is_link | is_loose[rows] | is_loose[columns])
    graphs = (
        sparse.csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=(len(is_core),) * 2)
        for kept in (within | True, within)
    )
    island, part = (connected_components(graph, directed=False)[1] for graph in graphs)
    part = np.unique(island.astype(np.int64) * len(part) + part, return_inverse=True)[1]
    home = np.where(np.bincount(part)[part] > 1, part, -1)
    one, other = np.append(rows, columns), np.append(columns, rows)
    for _ in range(2):  # The neighbours may be alone too.
        waits = np.flatnonzero(home[one] < 0)
        np.maximum.at(home, one[waits], home[other[waits]])
    home = np.where(home < 0, part, home)
    sizes = np.bincount(home, is_core).astype(int)
    if sizes @ sizes < _LEAST_PERIOD * sizes.sum():
        raise Unsuited
    return ((np.cumsum(sizes) - sizes) // _LEAST_FRONT)[home]
