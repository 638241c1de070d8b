"""The scaled problem as an interior-point method sees it, and the residuals of its KKT conditions.

Each bound, on a variable or on a row, is `sign * value - bound = slack >= 0`, and has a multiplier.
"""

from typing import NamedTuple

import numpy as np

from lossdsl.program.entries import Entries
from lossdsl.program.program import Program
from lossdsl.program.vector import add_into
from lossdsl.solvers.scaled import Scaled

_STEEP = 1000.0  # the length of a row's gradient, in its scale


class Point(NamedTuple):
    """A primal-dual iterate, or a step from one."""

    x: np.ndarray
    duals: np.ndarray  # of all rows, with zero for an inequality
    slacks: np.ndarray
    multipliers: np.ndarray


class Residuals(NamedTuple):
    equations: np.ndarray  # The primal residual has these two parts.
    bounds: np.ndarray
    dual: np.ndarray  # the gradient of the Lagrangian
    gradient: np.ndarray  # of the objective
    row_duals: np.ndarray  # An inequality's is the net multiplier of its two bounds.


def has_plain_curvature(program: Program) -> bool:
    """Whether all of its curvature lies along ridges, where the method can clip what is negative, or in squares."""
    patterns = (batch.curved for batch in program.evaluator.batches)
    return all(pattern.is_smooth and (pattern.is_ridge or pattern.is_quadratic) for pattern in patterns)


class StandardForm:
    """The objective is scaled to a typical slope of one. The Jacobians are those of the latest residuals."""

    def __init__(self, program: Program) -> None:
        self.evaluator, self.has_plain_curvature = program.evaluator, has_plain_curvature(program)
        self.scaled = scaled = Scaled(program, typical_slope=1.0)
        self.count, self.row_count = len(scaled.start), len(scaled.row_lower)
        lower, upper = np.append(scaled.lower, scaled.row_lower), np.append(scaled.upper, scaled.row_upper)
        sides = [np.flatnonzero(np.isfinite(bound) & (lower < upper)) for bound in (lower, upper)]
        self.bounded, self.bounds = np.concatenate(sides), np.append(lower[sides[0]], -upper[sides[1]])
        self.signs = np.repeat([1.0, -1.0], [len(side) for side in sides])
        self.is_row_bound = self.bounded >= self.count
        self.is_free, self.is_equation = scaled.lower < scaled.upper, scaled.row_lower == scaled.row_upper
        self.equations, self._targets = np.flatnonzero(self.is_equation), scaled.row_lower[self.is_equation]
        # A step needs the slopes of the inequalities alone, and they are often few.
        self._inequality_entries = np.flatnonzero(~self.is_equation[self.evaluator.jacobian_rows])
        self.jacobian, self._inequalities = self._matrix(slice(None)), self._matrix(self._inequality_entries)
        self._fixed = np.flatnonzero(~self.is_free)

    def keep_bounds(self, bounded: np.ndarray, signs: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """From now on it has these bounds alone. Returns which rows still count."""
        self.bounded, self.signs, self.bounds = bounded, signs, bounds
        self.is_row_bound = bounded >= self.count
        counts = self.is_equation.copy()
        counts[bounded[self.is_row_bound] - self.count] = True
        self._inequality_entries = np.flatnonzero((counts & ~self.is_equation)[self.evaluator.jacobian_rows])
        self._inequalities = self._matrix(self._inequality_entries)
        self.scaled.evaluator = self.scaled.evaluator.narrowed(counts)
        return counts

    def _matrix(self, entries: np.ndarray | slice) -> Entries:
        rows, columns = self.evaluator.jacobian_rows[entries], self.evaluator.jacobian_columns[entries]
        return Entries(np.zeros(len(rows)), rows, columns, (self.row_count, self.count))

    def residuals(self, point: Point) -> Residuals:
        (equations, room), gradient = self.misses(point.x), self.scaled.gradient(point.x)
        self.jacobian.values = self.scaled.jacobian(point.x)
        self._inequalities.values = self.jacobian.values[self._inequality_entries]
        net = self.scatter(self.signs * point.multipliers)
        row_duals = point.duals + net[self.count :]
        dual = gradient - self.jacobian.transposed_times(row_duals) - net[: self.count]
        dual[self._fixed] = 0.0
        return Residuals(equations, room - point.slacks, dual, gradient, row_duals)

    def misses(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By how much each equation is missed, and the room that each bound really has."""
        values = self.scaled.constraints(x)
        return values[self.equations] - self._targets, self.gather(x, values) - self.bounds

    def row_moves(self, step: np.ndarray) -> np.ndarray:
        """How far this step moves each inequality row, to first order."""
        return self._inequalities.times(step)

    def pull(self, by_bound: np.ndarray) -> np.ndarray:
        """On each variable, of these multipliers of the bounds."""
        net = self.scatter(self.signs * by_bound)
        return net[: self.count] + self._inequalities.transposed_times(net[self.count :])

    def steepness(self) -> np.ndarray:
        """For each bound: zero on a variable and one on a row, or more where its slopes have outgrown its scale."""
        if self.has_plain_curvature:
            return 1.0 * self.is_row_bound
        squares = self._inequalities.times(np.ones(self.count), self._inequalities.values**2)
        return np.append(np.zeros(self.count), np.maximum(squares / _STEEP**2, 1))[self.bounded]

    def term_sizes(self, x: np.ndarray, row_duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of what is summed in each row, and in each variable's entry of the Lagrangian's gradient."""
        jacobian, slopes = self.jacobian, np.abs(self.jacobian.values)
        return jacobian.times(np.abs(x), slopes), jacobian.transposed_times(np.abs(row_duals), slopes)

    def gather(self, by_variable: np.ndarray, by_row: np.ndarray) -> np.ndarray:
        """For each bound, the value of what it bounds, with its sign."""
        return self.signs * np.concatenate([by_variable, by_row])[self.bounded]

    def scatter(self, by_bound: np.ndarray) -> np.ndarray:
        """For each variable and then each row, the sum over its bounds."""
        return add_into(self.bounded, by_bound, self.count + self.row_count)


def largest(values: np.ndarray) -> float:
    return float(np.abs(values).max(initial=0))
