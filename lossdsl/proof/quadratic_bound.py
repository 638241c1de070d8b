"""One quadratic function of all steps that lies below the cost, and that knows of the equations.

Line by line, a concave loss looks like a gain. But a line cannot move alone: the balances make other lines and
generators move with it, and those have a cost. Three steps bring that in.

1. A multiplier's term is linear, and so at least a parabola over the coordinate's range: it gives stiffness.
2. A remainder is at most `slope * |d|`. So a share `b` of a coordinate's curvature buys `b * (remainder / slope)²`.
3. The equations are linear in the steps and the remainders, and the remainders are eliminated from them.

What is left is `d' (H + J' C⁻¹ J) d`. It is positive definite if `[[H, J'], [J, -C]]` has as many positive
eigenvalues as H has rows, and one sparse factorisation shows that.
"""

from typing import NamedTuple

import numpy as np

from lossdsl.program.vector import add_into, matching_pairs
from lossdsl.proof.inertia import Factors
from lossdsl.proof.lagrangian import Box, Lagrangian, product
from lossdsl.proof.saddle_system import SaddleSystem

_NARROWEST = 1e-6  # in a coordinate's scale. A narrower range gives no more stiffness.
_LEAST_ASIDE = 1e-12  # of the spare amount
_MARGIN = 1e-6  # of a result of the factors, for rounding in their use


class Reserve(NamedTuple):
    """How much curvature is set aside for the remainders. Any amount is valid, and none suits every problem."""

    share: float  # of a coordinate's own curvature
    price: float  # at which a remainder is valued besides, in usual prices


class QuadraticBound:
    """`least` has its minimum for each part, which is minus infinity where it is not proved to be convex.

    `with_chords`, each concave term is replaced by its chord. `spare` may be spent to make flat directions convex.
    It holds the `factors` until they are next used.
    """

    def __init__(
        self,
        lagrangian: Lagrangian,
        box: Box,
        spare: float,
        reserve: Reserve,
        factors: Factors,
        with_chords: bool,
    ) -> None:
        self._lagrangian, self._box, self._factors = lagrangian, box, factors
        coordinates = self._coordinates = lagrangian.coordinates
        enclosure = coordinates.enclose(box)
        curvature = lagrangian.curvature(enclosure)
        is_unknown = ~np.isfinite(curvature)
        curvature[is_unknown] = 0.0
        self._choose_equations(enclosure.slope)
        stiffness, linear, constant = self._from_multipliers()

        width = np.maximum(box.upper - box.lower, _NARROWEST * coordinates.scale)
        flat = lagrangian.is_in_use * spare / lagrangian.is_in_use.sum() / width**2
        # With nothing set aside, a remainder would drop out of its equations as if it were zero.
        available = np.abs(curvature) * reserve.share + flat / 2 + _LEAST_ASIDE * spare / coordinates.scale**2
        set_aside = self._set_aside(available, enclosure.slope, reserve.price)
        net = curvature + stiffness - add_into(coordinates.of_remainder, set_aside, coordinates.count)
        # Within a range, (d - lower) * (d - upper) is never positive, so any multiple of it may be added.
        self.concavity = np.maximum(-net, 0)
        added = np.where(np.isfinite(width), flat + with_chords * self.concavity, 0.0)
        with np.errstate(invalid="ignore"):
            linear -= product(added, box.lower + box.upper)
            constant += product(added, box.lower * box.upper)
        variance = np.divide(enclosure.slope**2, set_aside, out=np.zeros(len(set_aside)), where=set_aside > 0)
        self.least = lagrangian.by_part(np.where(is_unknown, -np.inf, constant))
        self._minimise(net + added, linear, variance)

    def _choose_equations(self, slopes: np.ndarray) -> None:
        """A row with a remainder that has no bound says nothing."""
        rows, matrix = self._lagrangian.equations, self._coordinates.remainders.matrix
        self._rows = rows[(abs(matrix) @ np.isinf(slopes))[rows] == 0]
        self._remainders = matrix[self._rows].tocoo()
        self._remainders.eliminate_zeros()

    def _from_multipliers(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`pull * d >= pull * end + stiffness * (d - end)²`, from the end of the range that the pull points at."""
        pull, box = self._lagrangian.pull, self._box
        end = np.where(pull > 0, box.lower, box.upper)
        has_end = np.isfinite(end)
        width = np.maximum(box.upper - box.lower, _NARROWEST * self._coordinates.scale)
        stiffness, end = np.abs(pull) / width, np.where(has_end, end, 0.0)
        return stiffness, np.where(has_end, -2 * stiffness * end, pull), pull * end + stiffness * end**2

    def _set_aside(self, available: np.ndarray, slopes: np.ndarray, price: float) -> np.ndarray:
        """For each remainder. Those of one coordinate share in proportion to how far they can upset the equations."""
        coordinates, entries, owners = self._coordinates, self._remainders, self._coordinates.of_remainder
        row_scale = coordinates.program.row_scale[self._rows]
        upset = product(
            add_into(entries.col, np.abs(entries.data) / row_scale[entries.row], len(owners)), slopes
        )
        total = add_into(owners, upset, coordinates.count)
        shares = np.divide(upset, total[owners], out=np.zeros(len(owners)), where=upset > 0)
        usual_price = np.abs(self._lagrangian.duals[self._rows]) @ row_scale / max(len(row_scale), 1)
        reach = np.maximum(self._box.reach[owners], 1e-300)
        return shares * available[owners] + price * usual_price * upset / reach

    def _minimise(self, curvature: np.ndarray, linear: np.ndarray, variance: np.ndarray) -> None:
        coordinates, lagrangian, program = self._coordinates, self._lagrangian, self._coordinates.program
        own, variables = coordinates.of_row[self._rows], np.arange(len(coordinates.x))
        is_equation = program.row_lower[self._rows] == program.row_upper[self._rows]
        # Each coordinate is the difference of two unknowns. The last unknown stands for zero, and is left out.
        is_unknown = np.zeros(coordinates.count, bool)
        is_unknown[variables], is_unknown[own] = program.lower < program.upper, ~is_equation
        is_alone = ~is_unknown & (np.arange(coordinates.count) >= len(coordinates.first))
        self.least += lagrangian.by_part(np.where(is_alone, self._alone(curvature, linear), 0.0))
        count = int(is_unknown.sum())
        size = count + len(own)
        place = np.append(np.where(is_unknown, np.cumsum(is_unknown) - 1, size), size)
        plus = self._plus = np.append(place[coordinates.first], place[len(coordinates.first) : -1])
        minus = self._minus = np.append(place[coordinates.second], np.full(len(coordinates.long_rows), size))

        jacobian, entries = coordinates.jacobian[self._rows].tocoo(), self._remainders
        one, other = matching_pairs(entries.col, entries.col, len(variance))
        is_upper = entries.row[one] <= entries.row[other]
        one, other = one[is_upper], other[is_upper]
        blocks = [
            (plus, plus, curvature),
            (minus, minus, curvature),
            (np.minimum(plus, minus), np.maximum(plus, minus), -curvature * (1 + (plus == minus))),
            (place[jacobian.col], count + jacobian.row, jacobian.data),
            (place[own], count + np.arange(len(own)), -np.ones(len(own))),
            (
                count + entries.row[one],
                count + entries.row[other],
                -entries.data[one] * entries.data[other] * variance[entries.col[one]],
            ),
        ]
        rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
        is_kept = (rows < size) & (columns < size) & (values != 0)
        right_side = (add_into(plus, linear, size + 1) - add_into(minus, linear, size + 1))[:-1] / -2
        right_side[count:] = np.where(is_equation, coordinates.box.lower[own], 0.0)
        parts = np.append(lagrangian.parts[is_unknown], lagrangian.parts[own])
        scale = coordinates.scale[is_unknown]
        system = SaddleSystem(rows[is_kept], columns[is_kept], values[is_kept], right_side, scale)
        self._system = system
        is_convex = system.is_convex(self._factors, parts, np.isfinite(self.least))
        if is_convex.any():
            self._centre, terms = system.minimum()
            self._centre = np.append(self._centre, 0.0)
            self.least += np.bincount(parts, terms, len(self.least))
        self.least = np.where(is_convex & np.isfinite(self.least), self.least, -np.inf)

    def _alone(self, curvature: np.ndarray, linear: np.ndarray) -> np.ndarray:
        """The least value of a row's own term, which is all that counts of a row that is fixed or left out."""
        with np.errstate(all="ignore"):
            return np.where(
                linear == 0, 0.0, np.where(curvature > 0, -(linear**2) / (4 * curvature), -np.inf)
            )

    def narrowed(self, chosen: np.ndarray) -> Box:
        """Where the bound is not above zero is an ellipsoid, and each chosen coordinate stays within its shadow."""
        room = np.maximum(-self.least, 0)[self._lagrangian.parts]
        lower, upper = np.full((2, len(room)), [[-np.inf], [np.inf]])
        for number in chosen[np.isfinite(room[chosen]) & (self._plus != self._minus)[chosen]]:
            plus, minus, force = self._plus[number], self._minus[number], np.zeros(len(self._centre))
            force[plus], force[minus] = 1.0, -1.0
            give = force[:-1] @ self._system.solve(force[:-1])
            if give > 0:
                centre, radius = self._centre[plus] - self._centre[minus], np.sqrt(room[number] * give)
                radius += _MARGIN * (radius + abs(centre))
                lower[number], upper[number] = centre - radius, centre + radius
        return self._box.within(lower, upper)
