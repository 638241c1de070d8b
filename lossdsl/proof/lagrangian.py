"""The cost of any feasible point, written exactly as a sum of functions of one number each.

A coordinate is a variable, a difference of two variables, or the value of a row. Let d be its step away from a
known point. Then, whatever the multipliers are, and but for terms that are no ridges,

    cost - cost at the known point = sum over the coordinates of (pull * d + the weighted remainders in d)
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lossdsl.program.program import Program
from lossdsl.program.vector import add_into, number_cells
from lossdsl.proof.remainders import SQUARE, Enclosure, Remainders
from lossdsl.solvers.convexity import is_positive_semidefinite


@dataclass(frozen=True, eq=False)
class Box:
    """A range for the step of each coordinate."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def reach(self) -> np.ndarray:
        return np.maximum(-self.lower, self.upper)

    def within(self, lower: np.ndarray, upper: np.ndarray) -> "Box":
        return Box(np.fmax(self.lower, lower), np.fmin(self.upper, upper))


class Coordinates:
    """The variables come first, then the differences, and then the rows that are neither.

    Coordinate k of the first two kinds is `x[first[k]] - x[second[k]]`, where a `second` of -1 stands for zero.
    """

    def __init__(self, program: Program, x: np.ndarray) -> None:
        self.program, self.x, evaluator = program, x, program.evaluator
        ridges, count = evaluator.ridges, len(x)
        simple, one, other, factors = _simple_rows(program)
        pairs = (np.arange(count), np.full(count, -1)), (ridges.first, ridges.second), (one, other)
        codes, places = number_cells(np.concatenate([(b + 1) * np.int64(count) + a for a, b in pairs]))
        self.first, self.second = codes % count, codes // count - 1
        self.of_ridge = places[count : count + len(ridges)]
        self.of_row, self.row_factors = np.full(evaluator.row_count, -1), np.ones(evaluator.row_count)
        self.of_row[simple], self.row_factors[simple] = places[count + len(ridges) :], factors
        self.long_rows = np.flatnonzero(self.of_row < 0)
        self.of_row[self.long_rows] = len(codes) + np.arange(len(self.long_rows))
        self.count = len(codes) + len(self.long_rows)
        self.differences = slice(count, len(codes))
        self.remainders = Remainders(evaluator, x)
        self.of_remainder = self.of_ridge[self.remainders.ridges]
        self.box = self._stated_box()

    def _stated_box(self) -> Box:
        program, first, second = self.program, self.first, self.second
        least, most = np.append(program.lower - self.x, 0.0), np.append(program.upper - self.x, 0.0)
        lower, upper = np.full(self.count, -np.inf), np.full(self.count, np.inf)
        lower[: len(first)] = np.where(first == second, 0.0, least[first] - most[second])
        upper[: len(first)] = np.where(first == second, 0.0, most[first] - least[second])
        values = program.evaluator.constraints(self.x)
        one, other = ((side - values) / self.row_factors for side in (program.row_lower, program.row_upper))
        np.maximum.at(lower, self.of_row, np.minimum(one, other))
        np.minimum.at(upper, self.of_row, np.maximum(one, other))
        return Box(lower, upper)

    @cached_property
    def scale(self) -> np.ndarray:
        return np.append(self.program.scale[self.first], self.program.row_scale[self.long_rows])

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        return self.program.evaluator.jacobian(self.x)

    @cached_property
    def is_opaque(self) -> np.ndarray:
        """For each row and then the objective, whether it has a term that is no ridge."""
        evaluator = self.program.evaluator
        if not evaluator.ridges.others:
            return np.zeros(evaluator.row_count + 1, bool)
        is_other = np.isin(np.arange(len(evaluator.batches)), evaluator.ridges.others)
        return abs(evaluator.weights) @ np.repeat(is_other, np.diff(evaluator.offsets)) > 0

    def within(self, box: Box) -> "Coordinates":
        narrower = copy(self)
        narrower.box = box
        return narrower

    def on_variables(self, pulls: np.ndarray) -> np.ndarray:
        """The slope in each variable of a weighted sum of variables and differences."""
        pulls, count = pulls[: len(self.first)], len(self.x)
        return add_into(self.first, pulls, count) - add_into(self.second + 1, pulls, count + 1)[1:]

    def enclose(self, box: Box) -> Enclosure:
        return self.remainders.enclose(box.lower[self.of_remainder], box.upper[self.of_remainder])


class Lagrangian:
    """`pulls` are those that the duals leave, such as the reduced costs.

    With an `objective_factor` of zero, the sum is zero at every feasible point."""

    def __init__(
        self, coordinates: Coordinates, duals: np.ndarray, pulls: np.ndarray, objective_factor: float = 1.0
    ) -> None:
        self.coordinates, self.duals, self._objective_factor = coordinates, duals, objective_factor
        self.pull = add_into(coordinates.of_row, duals * coordinates.row_factors, coordinates.count)
        self.pull[: len(pulls)] += pulls
        self.weights = np.append(-duals, objective_factor) @ coordinates.remainders.matrix

    def curvature(self, enclosure: Enclosure) -> np.ndarray:
        """For each coordinate, a number c such that its weighted remainders are at least `c * d²`."""
        least = product(self.weights, np.where(self.weights > 0, enclosure.least, enclosure.most))
        return add_into(self.coordinates.of_remainder, least, self.coordinates.count)

    @cached_property
    def stated_curvature(self) -> np.ndarray:
        """Over the ranges that the problem states."""
        return self.curvature(self.coordinates.enclose(self.coordinates.box))

    @cached_property
    def has_convex_others(self) -> bool:
        """Whether the terms that are no ridges can only add to the sum."""
        ridges = self.coordinates.program.evaluator.ridges
        return not ridges.others or self.is_convex_with(np.zeros(len(ridges), bool))

    def is_convex_with(self, ridges: np.ndarray) -> bool:
        """Whether the terms that are no ridges add up to a convex quadratic, together with these quadratic ridges."""
        program, evaluator = self.coordinates.program, self.coordinates.program.evaluator
        weights = evaluator.instance_weights(-self.duals, self._objective_factor)
        for number in evaluator.ridges.others:
            if weights[number].any() and not evaluator.batches[number].curved.is_quadratic:
                return False
        for member in evaluator.ridges.batches:
            weights[member.number] = weights[member.number] * ridges[member.ridges]
        if not any(part.any() for part in weights):
            return True
        is_free, rows = program.lower < program.upper, evaluator.hessian_rows
        values = evaluator.weighted_hessian_values(self.coordinates.x, weights)
        if (is_free[rows] & (rows == evaluator.hessian_columns) & (values < 0)).any():
            return False
        return is_positive_semidefinite(evaluator.symmetric(values)[is_free][:, is_free])

    @cached_property
    def equations(self) -> np.ndarray:
        """The long rows that hold the point in place. To leave out any other row only weakens a bound."""
        coordinates, program = self.coordinates, self.coordinates.program
        binds = (program.row_lower == program.row_upper) | (self.duals != 0)
        return coordinates.long_rows[(binds & ~coordinates.is_opaque[:-1])[coordinates.long_rows]]

    @cached_property
    def is_in_use(self) -> np.ndarray:
        """Which coordinates have a term in the sum, or are fixed."""
        coordinates = self.coordinates
        in_use = (self.pull != 0) | (coordinates.box.lower == coordinates.box.upper)
        in_use[: len(coordinates.x)] = in_use[coordinates.of_remainder] = True
        in_use[coordinates.of_row[self.equations]] = True
        return in_use

    @cached_property
    def parts(self) -> np.ndarray:
        """For each coordinate, the number of its part. No term or equation joins two parts, such as two islands."""
        coordinates = self.coordinates
        joined = np.flatnonzero(self.is_in_use[: len(coordinates.first)] & (coordinates.second >= 0))
        evaluator = coordinates.program.evaluator
        entries = np.isin(evaluator.jacobian_rows, self.equations)
        one = np.concatenate([joined, joined, coordinates.of_row[evaluator.jacobian_rows[entries]]])
        other = np.concatenate(
            [coordinates.first[joined], coordinates.second[joined], evaluator.jacobian_columns[entries]]
        )
        labels = components(one, other, coordinates.count)
        labels[: len(coordinates.first)] = labels[coordinates.first]
        return np.unique(labels, return_inverse=True)[1]

    @cached_property
    def is_convex(self) -> bool:
        """Term by term, or with all quadratic terms taken together."""
        coordinates, is_concave = self.coordinates, self.stated_curvature < 0
        if not is_concave.any() and self.has_convex_others:
            return True
        is_quadratic = np.ones(coordinates.count, bool)
        is_quadratic[
            coordinates.of_remainder[(coordinates.remainders.kinds != SQUARE) & (self.weights != 0)]
        ] = False
        return not (is_concave & ~is_quadratic).any() and self.is_convex_with(
            is_quadratic[coordinates.of_ridge]
        )

    def by_part(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.parts, values)


def components(one: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    """For each node of the graph with these edges, the number of its connected component."""
    graph = sparse.csr_array((np.ones(len(one)), (one, other)), (count, count))
    return connected_components(graph, directed=False)[1]


def product(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """In which zero times infinity is zero."""
    with np.errstate(all="ignore"):
        return np.where((one == 0) | (other == 0), 0.0, one * other)


def parabola(curvature: np.ndarray, pull: np.ndarray, step: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return product(step, product(curvature, step) + pull)


def least_values(curvature: np.ndarray, pull: np.ndarray, box: Box) -> np.ndarray:
    """Of `pull * d + curvature * d²`, for each coordinate on its own."""
    with np.errstate(all="ignore"):
        vertex = np.clip(np.where(curvature > 0, -pull / (2 * curvature), 0.0), box.lower, box.upper)
    least = parabola(curvature, pull, np.array([box.lower, box.upper, vertex])).min(axis=0)
    return np.where(np.isnan(least), -np.inf, least)


def _simple_rows(program: Program) -> tuple[np.ndarray, ...]:
    """The rows that are `factor * (x[one] - x[other])`, with `one` the larger number, and `other` -1 for none."""
    linear = program.evaluator.linear
    counts = np.diff(linear.indptr)[:-1]
    rows = np.flatnonzero(program.evaluator.is_linear_row & (counts >= 1) & (counts <= 2))
    first, last = linear.indptr[rows], linear.indptr[rows + 1] - 1
    fits = (first == last) | (linear.data[first] == -linear.data[last])
    rows, first, last = rows[fits], first[fits], last[fits]
    first, last = np.where(linear.indices[first] < linear.indices[last], [first, last], [last, first])
    return rows, linear.indices[last], np.where(first == last, -1, linear.indices[first]), linear.data[last]
