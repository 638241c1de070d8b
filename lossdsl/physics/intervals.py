"""Any limit as bounds on the angle difference, for all lines at once.

Every end of the allowed set is a root of a smooth branch of one of the limit's conditions. So the roots cut
the axis into pieces, and one evaluation of the limit itself tells whether a piece is allowed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy

from lossdsl.errors import Error
from lossdsl.language.functions import KINKED
from lossdsl.language.physics import DTHETA, Limit
from lossdsl.program.tape import Tape

_MAX_BRANCHES = 64
_FARTHEST = 1e9  # radians; a root beyond this comes from a rating that stands for none
_GRID_POINTS = 61


@dataclass(frozen=True)
class Intervals:
    lower: np.ndarray
    upper: np.ndarray
    empty: np.ndarray
    broken: np.ndarray  # The allowed angles are not one interval.


class Inverter:
    def __init__(self, limit: Limit) -> None:
        self.names = sorted(
            {str(s) for excess in limit.excesses for s in excess.free_symbols} - {str(DTHETA)}
        )
        symbols = [DTHETA, *map(sympy.Symbol, self.names)]
        self._excesses = Tape(limit.excesses, symbols, [DTHETA])
        waves = {wave for excess in limit.excesses for wave in excess.atoms(sympy.sin, sympy.cos, sympy.tan)}
        self._periodic = any(wave.has(DTHETA) for wave in waves)
        branches = dict.fromkeys(branch for excess in limit.excesses for branch in _branches(excess))
        self._finders = [
            _finder(branch, symbols, self._periodic) for branch in branches if branch.has(DTHETA)
        ]
        slopes = [excess.diff(DTHETA) for excess in limit.excesses]
        is_linear = not any(slope.has(DTHETA) for slope in slopes)
        self._slopes = Tape(slopes, symbols) if is_linear else None

    def excesses(self, angles: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """By how much each of the limit's conditions is broken."""
        return self._excesses([angles, *(columns[name] for name in self.names)])

    def excess(self, angles: np.ndarray, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """The largest excess over the limit's conditions. Infinite where one is undefined."""
        largest = np.full(np.shape(angles), -np.inf)
        for excess in self.excesses(angles, columns):
            largest = np.maximum(largest, np.where(np.isnan(excess), np.inf, excess))
        return largest

    def invert(self, columns: Mapping[str, np.ndarray]) -> Intervals:
        """A periodic limit is followed to half a turn from the shift, from where it is met within a quarter turn."""
        return self._half_lines(columns) or self._pieces(columns)

    def _half_lines(self, columns: Mapping[str, np.ndarray]) -> Intervals | None:
        """Each linear condition bounds one side. None for another limit, or unless each line is left a range."""
        if self._slopes is None:
            return None
        centre = columns["shift"]
        lower, upper = np.full(len(centre), -np.inf), np.full(len(centre), np.inf)
        slopes = self._slopes([centre, *(columns[name] for name in self.names)])
        with np.errstate(all="ignore"):
            for excess, slope in zip(self.excesses(centre, columns), slopes, strict=True):
                root = centre - np.divide(excess, slope)
                if not np.isfinite(root).all():
                    return None
                lower = np.where(slope < 0, np.maximum(lower, root), lower)
                upper = np.where(slope > 0, np.minimum(upper, root), upper)
        if not (np.maximum(lower - centre, -_FARTHEST) + 1e-12 < np.minimum(upper - centre, _FARTHEST)).all():
            return None
        lower[lower <= centre - _FARTHEST], upper[upper >= centre + _FARTHEST] = -np.inf, np.inf
        return Intervals(lower, upper, np.zeros(len(centre), bool), np.zeros(len(centre), bool))

    def _pieces(self, columns: Mapping[str, np.ndarray]) -> Intervals:
        centre, data = columns["shift"], [columns[name] for name in self.names]
        reach = np.pi if self._periodic else _FARTHEST
        lines = np.arange(len(centre))
        with np.errstate(all="ignore"):
            roots = np.vstack(
                [np.empty((0, len(centre))), *(finder.roots(centre, data) for finder in self._finders)]
            )
        roots = np.sort(np.where(np.abs(roots - centre) < reach, roots, centre + reach), axis=0)
        roots = roots[(roots < centre + reach).any(axis=1)]
        cuts = np.vstack([centre - reach, roots, centre + reach])
        starts, ends = cuts[:-1], cuts[1:]
        # Probes stay near the centre, where the formulas keep their digits.
        room = np.minimum((ends - starts) / 2, 1 + np.abs(np.clip(centre, starts, ends) - centre) / 2)
        allowed = self.excess(np.clip(centre, starts + room, ends - room), columns) <= 0
        wide = ends - starts > 1e-14 * np.maximum(np.abs(starts), np.abs(ends))
        allowed &= wide

        # A run of allowed pieces is one component. A piece of no width neither starts nor ends a run.
        component = np.cumsum(wide & ~allowed, axis=0)
        near = allowed & (starts <= centre + np.pi / 2) & (ends >= centre - np.pi / 2)
        if not self._periodic:
            near |= allowed & ~near.any(axis=0)
        first = np.where(near, component, len(cuts)).min(axis=0)
        chosen = allowed & (component == first)
        lower = np.where(chosen, starts, np.inf).min(axis=0)
        upper = np.where(chosen, ends, -np.inf).max(axis=0)
        lower[lower <= centre - reach], upper[upper >= centre + reach] = -np.inf, np.inf

        empty = np.asarray(~near.any(axis=0))
        if empty.any() and len(roots):
            # A rating of zero allows a single angle.
            excess = np.where(np.abs(roots - centre) <= np.pi / 2, self.excess(roots, columns), np.inf)
            best = excess.argmin(axis=0)
            point = empty & (excess[best, lines] <= 1e-9)
            lower[point] = upper[point] = roots[best, lines][point]
            empty &= ~point
        return Intervals(lower, upper, empty, (near & (component != first)).any(axis=0))


inverter_of = lru_cache(maxsize=256)(Inverter)


def _branches(formula: sympy.Expr) -> list[sympy.Expr]:
    smooth, kinked = [], [formula]
    while kinked:
        formula = kinked.pop()
        kink = next((kink for kink in sympy.ordered(formula.atoms(*KINKED)) if kink.has(DTHETA)), None)
        if kink is None:
            smooth.append(formula)
        else:
            kinked += [formula.xreplace({kink: branch}) for branch in kink.branches()]
        if len(smooth) + len(kinked) > _MAX_BRANCHES:
            raise Error(
                "the limit nests too many of `abs`, `min` and `max`\nWrite it as several plain conditions."
            )
    return smooth


def _finder(
    branch: sympy.Expr, symbols: list[sympy.Symbol], periodic: bool
) -> "_Quadratic | _Sine | _Search":
    if _is_quadratic(branch, DTHETA):
        return _Quadratic(branch, symbols)
    waves = [wave for wave in branch.atoms(sympy.sin) if wave.has(DTHETA)]
    if len(waves) == 1:
        sine, rate = sympy.Dummy(), waves[0].args[0].diff(DTHETA)
        outer = branch.xreplace({waves[0]: sine})
        if rate.is_Number and abs(rate) <= 1 and not outer.has(DTHETA) and _is_quadratic(outer, sine):
            return _Sine(outer.xreplace({sine: DTHETA}), waves[0].args[0], symbols)
    return _Search(branch, symbols, periodic)


def _is_quadratic(formula: sympy.Expr, variable: sympy.Symbol) -> bool:
    return bool(formula.is_polynomial(variable)) and not formula.diff(variable).diff(variable).has(variable)


class _Quadratic:
    def __init__(self, branch: sympy.Expr, symbols: list[sympy.Symbol]) -> None:
        slope = branch.diff(DTHETA)
        self._is_linear = not slope.has(DTHETA)
        self._taylor = Tape([branch, slope, slope.diff(DTHETA) / 2], symbols)

    def roots(self, centre: np.ndarray, data: list[np.ndarray]) -> np.ndarray:
        value, slope, bend, _ = np.broadcast_arrays(*self._taylor([centre, *data]), centre)
        if self._is_linear:
            return np.array([centre - value / slope])
        # This form of the quadratic formula subtracts no nearly equal numbers.
        half = -(slope + np.copysign(np.sqrt(slope**2 - 4 * bend * value), slope)) / 2
        return centre + np.array([value / half, half / bend])


class _Sine:
    """A quadratic in the sine of something linear in the angle."""

    def __init__(self, outer: sympy.Expr, argument: sympy.Expr, symbols: list[sympy.Symbol]) -> None:
        self._outer = _Quadratic(outer, symbols)
        self._argument, self._rate = Tape([argument], symbols), float(argument.diff(DTHETA))

    def roots(self, centre: np.ndarray, data: list[np.ndarray]) -> np.ndarray:
        principal = np.arcsin(self._outer.roots(np.zeros_like(centre), data))
        offsets = np.vstack([principal, np.pi - principal]) - self._argument([centre, *data])[0]
        return centre + (offsets - 2 * np.pi * np.round(offsets / (2 * np.pi))) / self._rate


class _Search:
    """Brackets roots on a grid to which the turning points are added, so that a narrow dip is not missed."""

    def __init__(self, branch: sympy.Expr, symbols: list[sympy.Symbol], periodic: bool) -> None:
        self._value, self._slope = (Tape([f], symbols, [DTHETA]) for f in (branch, branch.diff(DTHETA)))
        near = np.linspace(-np.pi, np.pi, _GRID_POINTS)
        far = np.zeros(0) if periodic else np.geomspace(4, 1e6, 12)
        fine = np.geomspace(1e-8, 0.03, 6)
        self._offsets = np.unique(np.concatenate([near, far, -far, fine, -fine]))[:, None]

    def roots(self, centre: np.ndarray, data: list[np.ndarray]) -> np.ndarray:
        grid = centre + self._offsets
        turns = _refine(self._slope, grid, data)
        return _refine(
            self._value, np.sort(np.vstack([grid, np.where(np.isnan(turns), centre, turns)]), axis=0), data
        )


def _refine(function: Tape, grid: np.ndarray, data: list[np.ndarray]) -> np.ndarray:
    """Each place where the function passes zero, or its domain ends, as rows that NaN fills up."""
    holds = np.broadcast_to(function([grid, *data])[0] <= 0, grid.shape)
    changes = holds[1:] != holds[:-1]
    cells, lines = np.nonzero(changes)
    left, right, at_left = grid[cells, lines], grid[cells + 1, lines], holds[cells, lines]
    columns = [column[lines] for column in data]
    for _ in range(64):
        middle = (left + right) / 2
        moves_left_end = (function([middle, *columns])[0] <= 0) == at_left
        left, right = np.where(moves_left_end, middle, left), np.where(moves_left_end, right, middle)
    roots = np.full((changes.sum(axis=0).max(initial=0), grid.shape[1]), np.nan)
    roots[np.cumsum(changes, axis=0)[cells, lines] - 1, lines] = np.where(at_left, left, right)
    return roots
