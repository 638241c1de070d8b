"""How far each line's part of the Lagrangian can fall below its tangent. Their sum bounds the duality gap.

With h the weighted terms of one ridge and `pull` the multiplier of its own bounds, the gap of the ridge is the
most that `h(t) - h(t*) - h'(t*) (t - t*) + pull (t - t*)` falls below zero over the range of t.
"""

import numpy as np

from lossdsl.program.enclosure import RANGES, ends
from lossdsl.program.program import Program
from lossdsl.program.ridges import RidgeBatch
from lossdsl.program.vector import add_into, matching_pairs

_CELLS = 24


class Gaps:
    def __init__(self, program: Program, x: np.ndarray, duals: np.ndarray, reduced_costs: np.ndarray) -> None:
        self.ridges = ridges = program.evaluator.ridges
        self.weights = program.evaluator.instance_weights(-duals)
        self.point = ridges.arguments(x)
        self.lower, self.upper, self.pull = _ranges(program, duals, reduced_costs)
        kinds = ("quadratic", "sinusoid", "other", "kinked")
        self._has = {kind: np.zeros(len(ridges), bool) for kind in kinds}
        self._value, self._slope, self.curvature = np.zeros((3, len(ridges)))
        for member in ridges.batches:
            pattern, weights = member.batch.curved, self.weights[member.number]
            flags = (pattern.is_quadratic, pattern.is_smooth and pattern.is_sinusoid, pattern.is_smooth, True)
            self._has[kinds[flags.index(True)]][member.ridges[weights != 0]] = True
            for total, part in zip(
                (self._value, self._slope, self.curvature),
                self.terms(member, self.point[member.ridges]),
                strict=True,
            ):
                total += add_into(member.ridges, part, len(ridges))
        self.is_quadratic = ~(self._has["sinusoid"] | self._has["other"] | self._has["kinked"])

    def over(self, lower: np.ndarray, upper: np.ndarray, which: np.ndarray) -> np.ndarray:
        """The gaps of the chosen ridges, and zero for the rest. Infinite where nothing can be proved."""
        gaps, has = np.zeros(len(self.point)), self._has
        left, right = np.minimum(lower - self.point, 0), np.maximum(upper - self.point, 0)
        mixed = (has["other"] | (has["sinusoid"] & has["quadratic"])) & ~has["kinked"]
        with np.errstate(all="ignore"):
            for kind, method in (
                (self.is_quadratic & (self.curvature < 0), self._parabola),
                (has["sinusoid"] & ~mixed, self._sinusoid),
                (mixed, self._enclosed),
            ):
                if len(chosen := np.flatnonzero(which & kind)):
                    gaps[chosen] = method(chosen, left[chosen], right[chosen])
        gaps[which & has["kinked"]] = np.inf
        return np.maximum(np.where(np.isnan(gaps), np.inf, gaps), 0)

    def terms(
        self, member: RidgeBatch, argument: np.ndarray, instances: np.ndarray | slice = slice(None)
    ) -> list[np.ndarray]:
        """Weighted value, slope and curvature of each instance."""
        signs, weights = member.signs[instances], self.weights[member.number][instances]
        value, slope, curvature = member.batch.curved.along_ridge(member.inputs(signs * argument, instances))
        with np.errstate(invalid="ignore"):
            return [np.where(weights == 0, 0, weights * part) for part in (value, signs * slope, curvature)]

    def _parabola(self, chosen: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        steps = np.array([left, right])
        return -(steps * (self.curvature[chosen] / 2 * steps + self.pull[chosen])).min(axis=0)

    def _sinusoid(self, chosen: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        slope, curvature, pull = self._slope[chosen], self.curvature[chosen], self.pull[chosen]
        phase, turn = np.arctan2(curvature, slope), np.arccos((slope - pull) / np.hypot(curvature, slope))
        # The remainder is periodic but for a linear part, so the outermost minima are the only candidates.
        minimum = np.nan_to_num(phase - turn)
        first, last = (
            minimum + 2 * np.pi * np.ceil((left - minimum) / (2 * np.pi)),
            minimum + 2 * np.pi * np.floor((right - minimum) / (2 * np.pi)),
        )
        steps = np.clip([left, right, first, last], left, right)
        return -(curvature * 2 * np.sin(steps / 2) ** 2 + slope * (np.sin(steps) - steps) + pull * steps).min(
            axis=0
        )

    def _enclosed(self, chosen: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        point, gaps = self.point[chosen], np.zeros(len(chosen))
        doubtful = ~(self._least_curvature(chosen, point + left, point + right) >= 0)
        gaps[doubtful] = np.inf
        hard = np.flatnonzero(doubtful & np.isfinite(left + right))
        # Cells are finest at the solution, and each is expanded about its end that is nearer to it.
        cuts = np.linspace(0, 1, _CELLS // 2 + 1)[:, None] ** 2
        near, far = (
            np.vstack([part * left[hard], part * right[hard]]).ravel() for part in (cuts[:-1], cuts[1:])
        )
        owners = np.tile(chosen[hard], _CELLS)
        value, slope = np.zeros((2, len(owners)))
        for member in self.ridges.batches:
            cells, instances = matching_pairs(owners, member.ridges, len(self.point))
            terms = self.terms(member, (self.point[owners] + near)[cells], instances)
            value, slope = (
                value + add_into(cells, terms[0], len(owners)),
                slope + add_into(cells, terms[1], len(owners)),
            )
        tilt = self.pull[owners] - self._slope[owners]
        value, slope = value - self._value[owners] + tilt * near, slope + tilt
        bend = self._least_curvature(owners, *(self.point[owners] + np.sort([near, far], axis=0)))
        width = far - near
        vertex = np.clip(np.nan_to_num(-slope / bend), np.minimum(width, 0), np.maximum(width, 0))
        least = np.min([value + step * (slope + bend / 2 * step) for step in (0.0, width, vertex)], axis=0)
        gaps[hard] = -least.reshape(_CELLS, len(hard)).min(axis=0)
        return gaps

    def _least_curvature(self, owners: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        total = np.zeros(len(owners))
        for member in (member for member in self.ridges.batches if member.batch.curved.is_smooth):
            cells, instances = matching_pairs(owners, member.ridges, len(self.point))
            signs, weights = member.signs[instances], self.weights[member.number][instances]
            argument = tuple(np.sort([signs * lower[cells], signs * upper[cells]], axis=0))
            curvature = member.batch.curved.along_ridge(member.inputs(argument, instances), RANGES)[2]
            least = weights * np.where(weights > 0, *ends(curvature))
            least = np.where(_has_pole(member, argument, instances), np.nan, least)
            total += add_into(cells, np.where(weights == 0, 0, least), len(owners))
        return total


def _has_pole(member: RidgeBatch, argument: tuple[np.ndarray, ...], instances: np.ndarray) -> np.ndarray:
    """Whether the slope may be unbounded inside the range: curvature says nothing across a pole or a cusp."""
    low, high = np.clip(argument, -1e9, 1e9)
    inner = (low + 1e-12 * np.maximum(np.abs(low), 1), high - 1e-12 * np.maximum(np.abs(high), 1))
    functions = {**RANGES, "exp": lambda value: tuple(np.exp(np.minimum(end, 100)) for end in ends(value))}
    slope = ends(member.batch.curved.gradient(member.inputs(inner, instances), functions)[0])
    return ~np.isfinite(slope[0] + slope[1])


def _ranges(
    program: Program, duals: np.ndarray, reduced_costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The range of each ridge's argument, from bounds and from rows in that difference alone, and their multiplier."""
    ridges, linear = program.evaluator.ridges, program.evaluator.linear
    least, most = np.append(program.lower, 0.0), np.append(program.upper, 0.0)
    lower, upper = least[ridges.first] - most[ridges.second], most[ridges.first] - least[ridges.second]
    pull = np.where(ridges.second < 0, reduced_costs[ridges.first], 0.0)

    counts, is_linear = np.diff(linear.indptr)[:-1], program.evaluator.is_linear_row
    rows = np.flatnonzero(is_linear & (counts >= 1) & (counts <= 2))
    first, last = linear.indptr[rows], linear.indptr[rows + 1] - 1
    fits = (first == last) | (linear.data[first] == -linear.data[last])
    rows, first, last = rows[fits], first[fits], last[fits]
    found, numbers, signs = ridges.find(
        linear.indices[first], np.where(first == last, -1, linear.indices[last])
    )
    rows, factors = rows[found], linear.data[first[found]] * signs
    sides = np.sort([program.row_lower[rows] / factors, program.row_upper[rows] / factors], axis=0)
    np.maximum.at(lower, numbers, sides[0])
    np.minimum.at(upper, numbers, sides[1])
    return lower, upper, pull + add_into(numbers, duals[rows] * factors, len(ridges))
