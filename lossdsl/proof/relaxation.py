"""A convex problem that keeps every feasible point: each square lies between its parabola and its chord.

For a line, the loss may be anything from its true value up to the chord over the line's range.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from lossdsl.program.builder import Builder
from lossdsl.program.formula import Formula
from lossdsl.program.vector import Batch, Term, Vector
from lossdsl.proof.lagrangian import Box, Coordinates
from lossdsl.proof.remainders import SQUARE


class Relaxation:
    """Its `program` has no objective. Its first variables are the steps, and its first rows are the original ones."""

    def __init__(self, coordinates: Coordinates, box: Box) -> None:
        self._coordinates, self._builder = coordinates, Builder()
        original, x, remainders = coordinates.program, coordinates.x, coordinates.remainders
        self._builder.add_variables(
            "step", _labels(x), box.lower[: len(x)], box.upper[: len(x)], 0.0, original.scale
        )
        matrix = remainders.matrix[:-1]
        used = np.unique(matrix.indices)
        self._ridges, owners = np.unique(coordinates.of_remainder[used], return_inverse=True)
        lower, upper, reach = (part[self._ridges] for part in (box.lower, box.upper, box.reach))
        self._units = (
            np.where(np.isfinite(reach) & (reach > 0), reach, 0.1 * coordinates.scale[self._ridges]) ** 2
        )
        squares = self._builder.add_variables("square", _labels(reach), start=0.5, scale=1.0)

        # A square's remainder is its variable. Any other has one of its own, between two multiples of the square.
        least, most, _ = (part[used] for part in coordinates.enclose(box))
        others = np.flatnonzero(remainders.kinds[used] != SQUARE)
        own = self._builder.add_variables("remainder", _labels(others), scale=1.0)
        columns = len(x) + owners
        columns[others] = len(x) + len(reach) + np.arange(len(others))
        curved = (matrix[:, used] * self._units[owners]).tocoo()
        slopes, values = coordinates.jacobian.tocoo(), original.evaluator.constraints(x)
        body = _linear(slopes, slopes.col) + _linear(curved, columns[curved.col])
        self._add_rows(
            "original", body, original.row_lower - values, original.row_upper - values, original.row_scale
        )

        has_chord = np.isfinite(reach)
        self._chord_slopes = np.add(lower, upper, out=np.zeros(len(reach)), where=has_chord) / self._units
        heights = np.multiply(-lower, upper, out=np.full(len(reach), np.inf), where=has_chord) / self._units
        steps, squared = self._steps(1), self._steps(2)
        self._add_rows("parabola", squares.to_vector() - squared * (1 / self._units), 0.0, np.inf)
        self._add_rows("chord", squares.to_vector() - steps * self._chord_slopes, -np.inf, heights)
        for name, factors, sign in (("least", least[others], 1.0), ("most", most[others], -1.0)):
            known = np.flatnonzero(np.isfinite(factors))
            between = own.take(known) - squares.take(owners[others][known]) * factors[known]
            self._add_rows(name, between.to_vector() * sign, 0.0, np.inf)
        self.program = self._builder.finish(np.zeros(1))

    def multipliers(self, x: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a solution: the duals of the original rows, and the pull of the added rows on each coordinate."""
        rows, pulls = self.program.rows, np.zeros(self._coordinates.count)
        pulls[self._ridges] -= duals[rows["parabola"].span] * 2 * self._steps(1).evaluate(x) / self._units
        pulls[self._ridges] -= duals[rows["chord"].span] * self._chord_slopes
        return duals[rows["original"].span], pulls

    def _steps(self, power: int) -> Vector:
        first, second = self._coordinates.first[self._ridges], self._coordinates.second[self._ridges]
        alone, paired = np.flatnonzero(second < 0), np.flatnonzero(second >= 0)
        steps = (
            Formula.of_variables(first[alone]),
            Formula.of_variables(first[paired]) - Formula.of_variables(second[paired]),
        )
        one, other = ((step**power).to_vector() for step in steps)
        return one.scatter(alone, len(first)) + other.scatter(paired, len(first))

    def _add_rows(
        self,
        name: str,
        body: Vector,
        lower: np.ndarray | float,
        upper: np.ndarray | float,
        scale: np.ndarray | float = 1.0,
    ) -> None:
        self._builder.add_rows(name, pd.RangeIndex(body.size), body, lower, upper, scale)


def _labels(values: np.ndarray) -> pd.Index:
    return pd.RangeIndex(len(values))


def _linear(matrix: sparse.coo_array, variables: np.ndarray) -> Vector:
    term = Term(
        Batch(None, (variables.astype(int),), ()), matrix.row.astype(int), np.arange(matrix.nnz), matrix.data
    )
    return Vector(np.zeros(matrix.shape[0]), (term,))
