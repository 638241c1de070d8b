"""What is left of each curved term once its tangent at a point is taken away, and two parabolas that enclose it.

For a step d along a ridge, a quadratic term leaves a multiple of d². A sinusoid leaves multiples of 1 - cos d and of
sin d - d. Each of these three is one remainder, which all terms of the ridge share. Any other term has its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lossdsl.program.enclosure import RANGES, ends
from lossdsl.program.evaluator import Evaluator
from lossdsl.program.ridges import RidgeBatch

SQUARE, COSINE, SINE, OTHER = range(4)
_CELLS = 12  # on each side of the point, for a term with no closed form
_STEEPEST_COSINE, _STEEPEST_SINE = 0.7247, 1.2173  # the largest (1 - cos d) / d and (d - sin d) / d


class Enclosure(NamedTuple):
    """Over a range of steps d: `least * d² <= remainder <= most * d²`, and `|remainder| <= slope * |d|`."""

    least: np.ndarray
    most: np.ndarray
    slope: np.ndarray


class Remainders:
    """`matrix` has a column for each remainder, and a row for each of the Program's rows and then its objective."""

    def __init__(self, evaluator: Evaluator, x: np.ndarray) -> None:
        ridges = evaluator.ridges
        self._point, count = ridges.arguments(x), len(ridges)
        self._others: list[RidgeBatch] = []
        instances, codes, factors = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        other_ridges, next_code = [np.zeros(0, int)], OTHER * count
        for member in ridges.batches:
            pattern, size = member.batch.curved, member.batch.size
            if pattern.is_quadratic or (pattern.is_smooth and pattern.is_sinusoid):
                _, slope, bend = pattern.along_ridge(member.inputs(member.signs * self._point[member.ridges]))
                shares = (
                    {SQUARE: bend / 2} if pattern.is_quadratic else {COSINE: bend, SINE: member.signs * slope}
                )
                columns = [(kind * count + member.ridges, share) for kind, share in shares.items()]
            else:
                columns = [(next_code + np.arange(size), 1.0)]
                next_code += size
                self._others.append(member)
                other_ridges.append(member.ridges)
            for code, share in columns:
                instances.append(evaluator.offsets[member.number] + np.arange(size))
                codes.append(code)
                factors.append(np.broadcast_to(share, size))
        is_used = np.bincount(np.concatenate(codes), minlength=next_code) > 0
        used, places = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[np.concatenate(codes)]
        self.kinds = np.minimum(used // max(count, 1), OTHER)
        self.ridges = np.concatenate([np.tile(np.arange(count), OTHER), *other_ridges])[used]
        self.matrix = evaluator.weights @ sparse.csr_array(
            (np.concatenate(factors), (np.concatenate(instances), places)), (evaluator.offsets[-1], len(used))
        )

    def enclose(self, lower: np.ndarray, upper: np.ndarray) -> Enclosure:
        """For a range of steps for each remainder. What is not known is infinite."""
        left, right = np.maximum(-lower, 0), np.maximum(upper, 0)
        reach = np.maximum(left, right)
        least, most, slope = np.ones(len(reach)), np.ones(len(reach)), reach.copy()
        if (these := self.kinds == COSINE).any():
            least[these] = np.sinc(np.minimum(reach[these] / (2 * np.pi), 1)) ** 2 / 2 * (reach[these] < 6)
            most[these], slope[these] = 0.5, np.minimum(reach[these] / 2, _STEEPEST_COSINE)
        if (these := self.kinds == SINE).any():
            least[these] = -np.minimum(right[these] / 6, 1 / np.pi)
            most[these] = np.minimum(left[these] / 6, 1 / np.pi)
            slope[these] = np.minimum(reach[these] ** 2 / 6, _STEEPEST_SINE)
        first = int(np.searchsorted(self.kinds, OTHER))
        for member in self._others:
            span = slice(first, first := first + member.batch.size)
            with np.errstate(all="ignore"):
                least[span], most[span] = _parabolas(
                    member, self._point[member.ridges], left[span], right[span]
                )
                steepest = np.maximum(-least[span], most[span])
                slope[span] = np.where(reach[span] > 0, steepest * reach[span], 0.0)
        return Enclosure(least, most, np.where(np.isnan(slope), np.inf, slope))


def _parabolas(
    member: RidgeBatch, point: np.ndarray, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The remainder over d² is half a weighted mean of the curvature on the way, which is enclosed cell by cell."""
    size = member.batch.size
    if not member.batch.curved.is_smooth:
        return np.full(size, -np.inf), np.full(size, np.inf)
    cuts = np.linspace(0, 1, _CELLS + 1)
    edges = np.nan_to_num(
        cuts[:, None, None] * np.array([-left, right]), nan=0.0, posinf=np.inf, neginf=-np.inf
    )
    near, far = member.signs * (point + edges[:-1]), member.signs * (point + edges[1:])
    near = np.where(np.isinf(near), member.signs * point, near)  # With no end, each cell is the whole side.
    cells = np.minimum(near, far), np.maximum(near, far)
    low, high = ends(member.batch.curved.along_ridge(member.inputs(cells), RANGES)[2])
    low, high = (np.broadcast_to(end, near.shape) for end in (low, high))
    least, most = _least_mean(low) / 2, -_least_mean(-high) / 2
    whole = np.sort([member.signs * (point - left), member.signs * (point + right)], axis=0)
    unknown = _has_pole(member, whole)
    return np.where(unknown | np.isnan(least), -np.inf, least), np.where(
        unknown | np.isnan(most), np.inf, most
    )


def _least_mean(curvatures: np.ndarray) -> np.ndarray:
    """With a curvature that only falls along the way, the mean is least for the longest step."""
    falling = np.minimum.accumulate(curvatures, axis=0)
    shares = -np.diff(np.linspace(1, 0, _CELLS + 1) ** 2)
    return (shares[:, None, None] * falling).sum(axis=0).min(axis=0)


def _has_pole(member: RidgeBatch, argument: np.ndarray) -> np.ndarray:
    """Whether the slope may be unbounded inside the range: curvature says nothing across a pole or a cusp."""
    low, high = np.clip(argument, -1e9, 1e9)
    inner = (low + 1e-12 * np.maximum(np.abs(low), 1), high - 1e-12 * np.maximum(np.abs(high), 1))
    functions = {**RANGES, "exp": lambda value: tuple(np.exp(np.minimum(end, 100)) for end in ends(value))}
    slope = ends(member.batch.curved.gradient(member.inputs(inner), functions)[0])
    return ~np.isfinite(slope[0] + slope[1])
