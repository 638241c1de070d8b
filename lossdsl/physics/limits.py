"""The bounds on each line's angle difference, from the model's limit and from the network's angle limits."""

from functools import lru_cache

import numpy as np
import sympy

from lossdsl.errors import Error
from lossdsl.language.physics import DTHETA, RATING, UNRATED, Limit
from lossdsl.language.syntax import Node
from lossdsl.network.grid import Grid
from lossdsl.physics.intervals import Intervals, inverter_of
from lossdsl.physics.laws import Law, per_unit_rating


class Limits:
    """`lower` and `upper` are the tighter of the limit's own bounds and the angle limits."""

    def __init__(self, limit: Limit, place: Node, flow: Law, grid: Grid) -> None:
        self._inverter, self._grid, self._flow = inverter_of(limit), grid, flow
        lines = grid.lines
        self.is_tie = lines["x"] == 0
        self.rating = lines["rating"]
        self.reverse_rating = self.rating
        if "reverse_rating" in lines:
            self.reverse_rating = np.where(
                np.isnan(lines["reverse_rating"]), self.rating, lines["reverse_rating"]
            )
        self.uses_rating = "rating" in self._inverter.names
        own = self.own = self._invert(slice(None), 0.0)
        if (broken := own.broken & ~self.is_tie).any():
            raise _refusal(
                place, f"on {lines.name_some(broken)} this limit allows separate ranges of `dtheta`"
            )
        negative = self.uses_rating & (np.minimum(self.rating, self.reverse_rating) < 0)
        self.lower = np.maximum(np.where(self.is_tie, -np.inf, own.lower), lines["angle_min"])
        self.upper = np.minimum(np.where(self.is_tie, np.inf, own.upper), lines["angle_max"])
        self.warnings = self._too_wide(limit, place)
        self.contradiction = None
        if negative.any():
            self.contradiction = (
                f"The rating of {lines.name_some(negative)} is negative, and no flow meets it."
            )
        elif (empty := own.empty & ~self.is_tie).any():
            raise _refusal(place, f"on {lines.name_some(empty)} this limit allows no `dtheta` at all")
        elif (clash := self.lower > self.upper).any():
            self.contradiction = (
                f"No angle meets both the limit and the angle limits of {lines.name_some(clash)}."
            )

    def bound_per_megawatt(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the lower and the upper bound of these lines move for each MW more of rating."""
        least = np.minimum(self.rating, self.reverse_rating)[lines]
        step = 1e-5 * np.where(np.isfinite(least) & (least > 0), least, 1.0)
        back = np.where(least > 0, step, 0.0)
        before, after = self._invert(lines, -back), self._invert(lines, step)
        with np.errstate(invalid="ignore"):
            moves = [
                (new - old) / (step + back)
                for new, old in ((after.lower, before.lower), (after.upper, before.upper))
            ]
        lower, upper = (np.nan_to_num(move, nan=0.0, posinf=0.0, neginf=0.0) for move in moves)
        return lower, upper

    def rating_needed(self, lines: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """How many MW more of rating these lines need to allow these angles. Infinite where none would do."""

        def allows(extra: np.ndarray) -> np.ndarray:
            bounds = self._invert(lines, extra)
            return (bounds.lower <= angles) & (angles <= bounds.upper)

        low, high = np.full(len(lines), -20.0), np.full(len(lines), 20.0)
        needless, hopeless = allows(np.zeros(len(lines))), ~allows(np.exp(high))
        for _ in range(40):
            middle = (low + high) / 2
            enough = allows(np.exp(middle))
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(needless, 0.0, np.where(hopeless, np.inf, np.exp(high)))

    def broken_at(self, angles: np.ndarray) -> np.ndarray:
        """The lines that break the limit itself: a periodic one can, where its bounds left one side open."""
        far = np.flatnonzero((np.abs(angles - self._grid.lines["shift"]) > np.pi / 2) & ~self.is_tie)
        columns = self._columns(far, np.maximum(self.rating, self.reverse_rating)[far])
        outside = (angles[far] < self.own.lower[far] + 1e-6) | (angles[far] > self.own.upper[far] - 1e-6)
        return far[(self._inverter.excess(angles[far], columns) > 1e-6) & ~outside]

    def _too_wide(self, limit: Limit, place: Node) -> list[str]:
        """Warns of a number in the limit that is beyond any flow or angle, as one in MW or in degrees is."""
        if not (doubtful := _with_own_numbers(limit)):
            return []
        grid, lines = self._grid, self._grid.lines
        demand = np.abs(grid.buses["demand"])
        peak = grid.buses.state_totals(demand).max()
        with np.errstate(all="ignore"):
            per_megawatt = 1 / np.abs(self._flow.at(lines["shift"], 1))
            widest_angle = np.maximum(np.pi / 2, demand.max() * per_megawatt)
            widest_flow = np.minimum(widest_angle, 3 * max(peak, grid.power_unit) * per_megawatt)
        for number, is_angle, is_in_percent in doubtful:
            # With no rating, what is left of a condition is the numbers written in it. `90 * rating` is one too.
            rating = self.rating if is_in_percent else np.full(len(lines), np.inf)
            idle = self._idle(number, widest_angle if is_angle else widest_flow, rating)
            if idle is not None:
                return [
                    f"The limit `{' '.join(place.span.text.split())}` has a bound that is too wide to bind on "
                    f"{lines.name_some(idle)}. A limit is in per unit and radians: write 150 MW as "
                    f"`150 / {grid.base_mva:g}`, 16° as `16 * pi / 180`, and 90% as `0.9`."
                ]
        return []

    def _idle(self, condition: int, reach: np.ndarray, rating: np.ndarray) -> np.ndarray | None:
        """The lines on which a condition holds at any angle in reach, if that is most of those it bounds."""
        with np.errstate(all="ignore"):
            angles = self._grid.lines["shift"] + np.outer([-1, -0.5, 0.5, 1], reach)
            excess = self._inverter.excesses(angles, self._columns(slice(None), rating))[condition]
        worst = np.broadcast_to(excess, angles.shape).max(axis=0)
        bounded = (worst > -(UNRATED**0.4)) & ~self.is_tie
        idle = bounded & (worst < -1e-9)
        return idle if 2 * idle.sum() > bounded.sum() else None

    def _columns(self, lines: np.ndarray | slice, rating: np.ndarray) -> dict[str, np.ndarray]:
        columns = {name: self._flow.columns[name][lines] for name in ("shift", *self._inverter.names)}
        return columns | {"rating": per_unit_rating(rating, self._grid.base_mva)}

    def _invert(self, lines: np.ndarray | slice, extra: np.ndarray | float) -> Intervals:
        forward = self._inverter.invert(self._columns(lines, self.rating[lines] + extra))
        if self.reverse_rating is self.rating:
            return forward
        reverse = self._inverter.invert(self._columns(lines, self.reverse_rating[lines] + extra))
        rising = self._flow.at(self._grid.lines["shift"], 1)[lines] >= 0
        return Intervals(
            np.where(rising, reverse.lower, forward.lower),
            np.where(rising, forward.upper, reverse.upper),
            forward.empty | reverse.empty,
            forward.broken | reverse.broken,
        )


@lru_cache(maxsize=256)
def _with_own_numbers(limit: Limit) -> list[tuple[int, bool, bool]]:
    """The place of each condition whose bound may be in a wrong unit, whether it is on an angle, and whether it is
    a large multiple of the rating."""
    found = []
    for number, condition in enumerate(limit.excesses):
        is_angle = not {"r", "x", "g", "b"} & set(map(str, condition.free_symbols))
        if not condition.has(DTHETA) or (is_angle and condition.has(sympy.pi)):
            continue
        multiple = -condition.coeff(RATING)
        is_share = multiple.is_Number and 1e-6 < multiple < 10
        if not is_share or (condition + multiple * RATING).has(RATING):
            found.append((number, is_angle, bool(multiple.is_Number and multiple >= 10)))
    return found


def _refusal(place: Node, cause: str) -> Error:
    return place.span.error(
        cause,
        "A limit must leave one interval on each line. Check the formula, and that line's rating and voltages.",
    )
