"""The cost curves of generators or links."""

from dataclasses import replace
from itertools import chain

import numpy as np

from lossdsl.errors import Error
from lossdsl.network.columns import cost_columns
from lossdsl.network.curves import Curves
from lossdsl.network.grid import Table
from lossdsl.network.lookalikes import missing_cost_fix

# Published curves are rounded, so a straight one can bend by this share of its range.
_ROUNDING = 1e-5
_NO_CURVES = Curves(np.zeros(0, int), *np.zeros((4, 0)))


class Costs:
    """A unit's cost is its polynomial, plus the largest of its segments' lines where it has segments.

    Segments whose price falls somewhere are kept apart, as `bent` curves.
    """

    def __init__(self, table: Table, network_name: str) -> None:
        self._table, self._network_name = table, network_name
        powers = {int(name.removeprefix("cost_")): name for name in cost_columns(table.columns)}
        self.polynomial = np.zeros((max(powers) + 1, len(table)))
        for power, name in powers.items():
            self.polynomial[power] = table[name]
        points = table["cost_points"]
        piecewise = np.flatnonzero(np.not_equal(points, None))  # type: ignore[call-overload]
        self.polynomial[:, piecewise] = 0.0
        if (missing := np.isnan(self.polynomial).all(axis=0)).any():
            raise self._error(
                f"costs are missing for {table.name_some(missing)}",
                missing_cost_fix(table.frame),
            )
        self.polynomial = np.nan_to_num(self.polynomial)
        self.bent = _NO_CURVES
        convex = self._segments(piecewise, points[piecewise]) if len(piecewise) else _NO_CURVES
        self.owners, self.slopes, self.intercepts = convex.owners, convex.slopes, convex.intercepts
        self._check_polynomials()

    def evaluate(self, output: np.ndarray) -> np.ndarray:
        largest = np.full(len(output), -np.inf)
        np.maximum.at(largest, self.owners, self.intercepts + self.slopes * output[self.owners])
        polynomial = np.polynomial.polynomial.polyval(output, self.polynomial, tensor=False)
        return polynomial + np.where(np.isneginf(largest), 0.0, largest) + self.bent.evaluate(output)

    def _segments(self, units: np.ndarray, curves: np.ndarray) -> Curves:
        """Those of the convex curves. A straight curve goes into the polynomial, and any other into `bent`."""
        counts = np.fromiter(map(len, curves), int, len(curves))
        power, cost = np.array(list(chain.from_iterable(curves)), dtype=float).reshape(-1, 2).T
        of_point = np.repeat(units, counts)
        # Tools that need the same number of points for each unit repeat one.
        is_repeat = (np.diff(power) == 0) & (np.diff(cost) == 0)
        inside = np.flatnonzero((of_point[1:] == of_point[:-1]) & ~is_repeat)
        owners, widths = of_point[inside], np.diff(power)[inside]
        segment_counts = np.bincount(owners, minlength=len(self._table))
        # One point is enough for a unit that cannot move from it.
        alone = np.flatnonzero(segment_counts[of_point] == 0)
        fixed = of_point[alone]
        moves = (self._table["pmin"][fixed] != power[alone]) | (self._table["pmax"][fixed] != power[alone])
        if len(wrong := np.union1d(owners[widths <= 0], fixed[moves])):
            raise self._error(
                f"the cost points of {self._table.name_some(wrong)} make no curve",
                "Give two or more different points, in order of rising output.",
            )
        self.polynomial[0, fixed] = cost[alone]
        slopes = np.diff(cost)[inside] / widths
        extent = np.bincount(owners, np.abs(slopes) * widths, len(self._table))[owners]
        reach = np.bincount(owners, widths, len(self._table))[owners]
        bends_down = (owners[1:] == owners[:-1]) & (-np.diff(slopes) * reach[1:] > _ROUNDING * extent[1:])
        intercepts = cost[inside] - slopes * power[inside]
        segments = Curves(
            owners=owners, left=power[inside], right=power[inside + 1], slopes=slopes, intercepts=intercepts
        )
        is_bent, straight = np.isin(owners, owners[1:][bends_down]), segment_counts[owners] == 1
        self.bent = self._over_all_outputs(segments.take(np.flatnonzero(is_bent)))
        self.polynomial[:2, owners[straight]] = intercepts[straight], slopes[straight]
        return segments.take(np.flatnonzero(~straight & ~is_bent))

    def _over_all_outputs(self, curves: Curves) -> Curves:
        """The outer segments go straight on, to zero and past the output limits, which thus keep their own prices."""
        limits = np.array([self._table[column][curves.owners] for column in ("pmin", "pmax")])
        if np.isinf(limits).any():
            endless = np.unique(curves.owners[np.isinf(limits).any(axis=0)])
            raise self._error(
                f"the cost of {self._table.name_some(endless)} is not convex, and its output has no limit",
                "Give it a finite `pmin` and `pmax`.",
            )
        margin = 0.01 * (curves.right - curves.left)
        least = np.minimum(curves.left, limits[0].clip(max=0))
        most = np.maximum(curves.right, limits[1].clip(min=0))
        return replace(
            curves,
            left=np.where(curves.is_first, least - margin, curves.left),
            right=np.where(curves.is_last, most + margin, curves.right),
        )

    def _check_polynomials(self) -> None:
        if not self.polynomial[3:].any() and (self.polynomial[2] >= 0).all():
            return
        lower, upper = (np.clip(self._table[column], -1e9, 1e9) for column in ("pmin", "pmax"))
        curvature = np.polynomial.polynomial.polyder(self.polynomial, 2)
        concave = curvature[0] < 0
        for unit in np.flatnonzero(curvature[1:].any(axis=0)):  # Rare: costs of degree three and up.
            bend = np.polynomial.Polynomial(curvature[:, unit]).trim()
            candidates = np.clip(
                [lower[unit], upper[unit], *bend.deriv().roots().real], lower[unit], upper[unit]
            )
            size = np.polynomial.Polynomial(np.abs(bend.coef))(np.abs(candidates))
            concave[unit] = (bend(candidates) < -1e-12 * size).any()
        if (concave := concave & (lower < upper)).any():
            raise self._error(
                f"the cost of {self._table.name_some(concave)} is not convex: its price falls as output rises",
                "Give such a curve as `cost_points`, which may have any shape.",
            )

    def _error(self, cause: str, fix: str) -> Error:
        return Error(f"{self._network_name}: {cause}\n{fix}")
