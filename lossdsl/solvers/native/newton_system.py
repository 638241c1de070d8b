"""The linear system of one interior-point step, ordered once and refactored in place.

Bounds and short inequality rows are condensed into the Hessian block. What remains is quasi-definite, and has
the sparsity of the network, so an LDL factorisation needs no pivoting.
"""

from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from lossdsl.program.entries import Entries
from lossdsl.program.evaluator import Evaluator
from lossdsl.program.vector import add_into, number_cells, runs

# A longer inequality would fill the Hessian block, so it keeps a row of its own.
_LONGEST_CONDENSED = 6
_MANY_LINKS = 1500  # between periods. With fewer, the factors stay sparse.
_REFINEMENTS = 3
_REGULARIZATION = 1e-10  # of the size of each unknown's coefficients
# With no curvature, both diagonal blocks are mere regularisation, and rounding spoils the factors unless one is
# larger. Refinement undoes that of the rows far sooner than that of the variables.
_LINEAR_ROW_REGULARIZATION = 3e3  # times the usual
# Inertia correction adds a multiple of the identity, which starts below the last one and grows until it serves.
_LEAST_SHIFT, _MOST_SHIFT, _SHIFT_DECAY, _SHIFT_GROWTH = 1e-6, 1e12, 3, 10
_REGULARIZATION_GROWTH, _RETRIES = 30, 2  # after a factorisation that rounding has spoilt
_EPSILON, _SUM_EPSILON, _TINY = 1e-15, 1e-12, 1e-300  # the rounding of one number, and of a sum of many
_MARGIN = 0.01  # Refinement ends when its rate so far promises this share of the tolerance.


class Direction(NamedTuple):
    x: np.ndarray
    duals: np.ndarray  # of the equations
    long_moves: np.ndarray  # of the long rows' values, with more digits than their Jacobian would give
    is_sound: bool


class NewtonSystem:
    """Its unknowns are the steps of all variables, and then those of the multipliers of the rows that are kept."""

    def __init__(self, evaluator: Evaluator, is_equation: np.ndarray, is_across: np.ndarray) -> None:
        """`is_across` marks the rows that may join periods."""
        self._structure, self._only_ridges = _structure(evaluator, is_equation), not evaluator.ridges.others
        self._count = count = evaluator.variable_count
        rows, _, *self._hessian_cells, _ = self._structure
        lengths = np.bincount(rows, minlength=len(is_equation))
        is_kept = is_equation | (lengths > _LONGEST_CONDENSED)
        self._kept_rows, self._kept_entries = np.flatnonzero(is_kept), np.flatnonzero(is_kept[rows])
        self._is_long = ~is_equation[self._kept_rows]
        self.long_rows = self._kept_rows[self._is_long]
        self._equations = count + np.flatnonzero(~self._is_long)
        self._size = size = count + len(self._kept_rows)
        # A condensed row adds the product of each pair of its entries.
        short = np.flatnonzero(~is_kept[rows])
        owners, self._second = runs(short, np.cumsum(lengths)[rows[short]] - short)
        self._first, self._condensed_rows = short[owners], rows[short[owners]]

        self._lay_out(evaluator, lengths[self._kept_rows])
        self.condense_only(None)
        self._signs = np.where(np.arange(size) < count, 1.0, -1.0)
        self._factors: Any = None
        self._joins_periods = bool(is_across.any())
        is_link = np.zeros(self._upper.nnz, bool)
        is_link[self._condensed_places[is_across[self._condensed_rows] & (self._first != self._second)]] = (
            True
        )
        if is_link.sum() + is_across[self._kept_rows].sum() > _MANY_LINKS:
            from lossdsl.solvers.native.fronts import Fronts, Unsuited

            is_loose = np.append(np.zeros(count, bool), is_across[self._kept_rows])
            with suppress(Unsuited):
                self._factors = Fronts(self._upper, self._signs, is_link, is_loose)

    def _lay_out(self, evaluator: Evaluator, kept_lengths: np.ndarray) -> None:
        """The upper triangle, by columns: the Hessian block, and then each kept row with its diagonal entry."""
        count, size, columns = self._count, self._size, evaluator.jacobian_columns
        each = np.arange(count)
        above = np.concatenate([each, evaluator.hessian_columns, columns[self._first]])
        right = np.concatenate([each, evaluator.hessian_rows, columns[self._second]])
        cells, places = number_cells(right * count + above)
        self._hessian_places, self._condensed_places = np.split(places[count:], [len(evaluator.hessian_rows)])
        self._block_size = len(cells)
        self._diagonal = np.append(places[:count], len(cells) - 1 + np.cumsum(kept_lengths + 1))
        starts = np.append(0, self._diagonal + 1)
        owners = np.repeat(np.arange(len(kept_lengths)), kept_lengths)
        self._kept_places = len(cells) + np.arange(len(owners)) + owners
        self._columns = np.repeat(np.arange(size, dtype=np.int32), np.diff(starts))
        self._rows = self._columns.copy()
        self._rows[places], self._rows[self._kept_places] = above, columns[self._kept_entries]
        self._upper = sparse.csc_matrix((np.zeros(starts[-1]), self._rows, starts), shape=(size, size))
        self._triangle = Entries(self._upper.data, self._rows, self._columns, (size, size))

    def fits(self, evaluator: Evaluator, is_equation: np.ndarray) -> bool:
        pairs = zip(self._structure, _structure(evaluator, is_equation), strict=True)
        return self._count == evaluator.variable_count and all(np.array_equal(*pair) for pair in pairs)

    def condense_only(self, counts: np.ndarray | None) -> None:
        """Short rows that do not count have no weight, and are skipped. With None, all count."""
        pairs = slice(None) if counts is None else np.flatnonzero(counts[self._condensed_rows])
        parts = self._condensed_rows, self._first, self._second, self._condensed_places
        self._pairs = [part[pairs] for part in parts]

    def prepare(self, is_fixed: np.ndarray, is_open: np.ndarray, jacobian: np.ndarray) -> None:
        """For one solve. The steps of fixed variables, and of rows with no bound, stay at zero."""
        held = np.append(is_fixed, is_open[self._kept_rows])
        self._held = np.flatnonzero(held)
        self._cleared = np.flatnonzero(held.take(self._rows) | held.take(self._columns))
        self._upper.data[:] = 0.0
        self._upper.data[self._kept_places] = np.abs(jacobian[self._kept_entries])
        sizes = self._times(np.ones(self._size))
        self._regularization, self._shift = _REGULARIZATION * np.maximum(sizes, 1), 0.0
        if not len(self._hessian_cells[0]):
            self._regularization[self._count :] *= _LINEAR_ROW_REGULARIZATION
        self._retries_left = _RETRIES if self._joins_periods else 0
        self._regularization[self._count :][self._is_long] = 0.0  # Their own diagonal is never zero.

    def factor(
        self,
        weights: np.ndarray,
        hessian: np.ndarray,
        jacobian: np.ndarray,
        trusted: bool,
        softness: np.ndarray | float = 0.0,
    ) -> Literal["exact", "corrected", "singular"]:
        """With the exact Hessian if that gives a step towards a minimum, and otherwise with a convex one.

        `weights` are those of the barrier, on the variables and then on the rows. With a `softness`, an equation's
        miss is not removed, but squared and divided by it as a cost.
        """
        (rows, columns), count = self._hessian_cells, self._count
        row_weights = weights[count:]
        self._long_weights = np.maximum(row_weights[self.long_rows], _TINY)
        diagonal = np.zeros(self._size)
        diagonal[:count], diagonal[count:][self._is_long] = weights[:count], -1 / row_weights[self.long_rows]
        diagonal[self._equations] -= softness
        owners, first, second, places = self._pairs
        rest = add_into(places, row_weights[owners] * jacobian[first] * jacobian[second], self._block_size)
        self._upper.data[self._kept_places] = jacobian[self._kept_entries]

        def by_variable(values: np.ndarray) -> np.ndarray:
            return add_into(rows, values, self._size) + add_into(columns, values, self._size)

        def is_diagonally_dominant() -> bool:
            dominance = by_variable(np.where(is_mixed, -np.abs(hessian), hessian / 2))
            return bool((dominance >= -_SUM_EPSILON * np.abs(hessian).max(initial=0)).all())

        is_mixed = rows != columns
        is_factored = self._decompose(diagonal, hessian, rest)
        if is_factored and (trusted or is_diagonally_dominant() or self.has_inertia()):
            return "exact"
        for _ in range(_RETRIES):
            # A pivot of exactly zero comes from rounding, where angles have no curvature, and shows no saddle.
            if not is_factored or self._factors.factors()[1].all():
                break
            self.regularize_more()
            if (is_factored := self._decompose(diagonal, hessian, rest)) and self.has_inertia():
                return "exact"
        if self._only_ridges:
            # A line whose curvature is negative shows as a positive entry off the diagonal.
            negative = np.maximum(hessian, 0) * is_mixed
            exact, hessian, diagonal = hessian, hessian - negative, diagonal + by_variable(negative)
            if self._decompose(diagonal, hessian, rest) and self.has_inertia():
                return "corrected"
            if self._retries_left:
                # Ramps can hold a whole period at a price of zero, where rounding spoils the inertia.
                self._retries_left -= 1
                self.regularize_more()
                return self.factor(weights, exact, jacobian, trusted)
        self._shift = max(self._shift / _SHIFT_DECAY, _LEAST_SHIFT)
        while self._shift < _MOST_SHIFT:
            shifted = diagonal + self._shift * (self._signs > 0)
            if self._decompose(shifted, hessian, rest) and self.has_inertia():
                return "corrected"
            self._shift *= _SHIFT_GROWTH
        return "singular"

    def solve(self, dual: np.ndarray, primal: np.ndarray, tolerance: float) -> Direction:
        """For the two parts of the right-hand side. Iterative refinement undoes the regularisation."""
        right_side = np.zeros(self._size)
        right_side[: self._count], right_side[self._equations] = dual, primal
        right_side[self._held] = 0.0
        solution, size, before = self._factors.solve(right_side), 0.0, np.abs(right_side).max()
        for _ in range(_REFINEMENTS if np.isfinite(tolerance) else 0):
            residual = right_side - self._times(solution)
            if (size := np.abs(residual).max()) <= tolerance:
                break
            solution += self._factors.solve(residual)
            if size * size <= _MARGIN * tolerance * before:
                break
        long_moves = solution[self._count :][self._is_long] / self._long_weights
        is_sound = bool(size <= max(tolerance, before))
        return Direction(solution[: self._count], -solution[self._equations], long_moves, is_sound)

    def regularize_more(self) -> None:
        self._regularization *= _REGULARIZATION_GROWTH

    def _times(self, vector: np.ndarray) -> np.ndarray:
        return self._triangle.times(vector) + self._triangle.transposed_times(vector)

    def _decompose(self, diagonal: np.ndarray, hessian: np.ndarray, condensed: np.ndarray) -> bool:
        """The kept rows are in place already."""
        values, exact = self._upper.data, diagonal.copy()
        values[: self._block_size] = condensed
        np.add.at(values, self._hessian_places, hessian)
        values[self._cleared] = 0.0
        exact[: self._count] += values[self._diagonal[: self._count]]
        exact[self._held] = self._signs[self._held]
        # Beside a large diagonal, the plain amount would be lost in rounding.
        values[self._diagonal] = exact + self._signs * (self._regularization + _EPSILON * np.abs(exact))
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._upper, upper=True)
            else:
                self._factors.update(self._upper, upper=True)
        except (RuntimeError, ValueError):
            return False
        values[self._diagonal] = exact / 2  # For refinement, each triangle holds half of the diagonal.
        return True

    def has_inertia(self) -> bool:
        """Whether the factors have the inertia of a step towards a minimum."""
        return int((self._factors.factors()[1] > 0).sum()) == self._count


def _structure(evaluator: Evaluator, is_equation: np.ndarray) -> tuple[np.ndarray, ...]:
    jacobian = evaluator.jacobian_rows, evaluator.jacobian_columns
    return *jacobian, evaluator.hessian_rows, evaluator.hessian_columns, is_equation
