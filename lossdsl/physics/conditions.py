"""The conditions of a limit that hold a variable. They are no interval of angles, so each is a row."""

from dataclasses import dataclass

import numpy as np
import sympy

from lossdsl.algebra.row_formulas import Columns
from lossdsl.language.physics import RATING, UNRATED
from lossdsl.language.syntax import Node
from lossdsl.network.grid import Grid

_FAR = -(UNRATED**0.4)  # An excess below this comes from a rating that stands for none.


@dataclass(frozen=True, eq=False)
class Condition:
    """`excess` must be at most zero on the lines where it `applies`."""

    excess: sympy.Expr
    applies: np.ndarray

    def per_rating(self, columns: Columns, angles: np.ndarray) -> np.ndarray:
        """Its slope in the rating, per unit."""
        return np.where(self.applies, columns.run(self.excess.diff(RATING), angles), 0.0)

    def per_radian(self, columns: Columns, angles: np.ndarray) -> np.ndarray:
        return np.where(self.applies, columns.run(self.excess, angles, order=1), 0.0)

    def rating_needed(self, columns: Columns, angles: np.ndarray) -> np.ndarray:
        """How much more rating would meet it, per unit. Infinite where none would."""

        def is_met(more: np.ndarray) -> np.ndarray:
            return columns.including({"rating": columns["rating"] + more}).run(self.excess, angles) <= 0

        low, high = np.full(len(angles), -25.0), np.full(len(angles), 15.0)
        is_hopeless = ~is_met(np.exp(high))
        for _ in range(40):
            middle = (low + high) / 2
            is_enough = is_met(np.exp(middle))
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return np.where(is_hopeless, np.inf, np.exp(high))


def condition_on(
    grid: Grid, excess: sympy.Expr, variables: tuple[str, ...], columns: Columns, place: Node
) -> Condition:
    """It does not apply to a tie, or to a line that lacks the rating that it needs."""
    lines = grid.lines
    is_line = lines["x"] != 0
    if not excess.has(RATING):
        return Condition(excess, is_line)
    reverse = lines["reverse_rating"] if "reverse_rating" in lines else lines["rating"]
    if (differs := (reverse != lines["rating"]) & ~np.isnan(reverse) & is_line).any():
        raise place.span.error(
            f"a limit with a variable has one rating for both directions, unlike {lines.name_some(differs)}",
            "Remove the column `reverse_rating`, and state that side as a constraint on `flow[l]`.",
        )
    trials = [columns.including(dict.fromkeys(variables, np.full(len(lines), value))) for value in (0.0, 1.0)]
    values = np.array([trial.run(excess, lines["shift"]) for trial in (columns, *trials)])
    is_far, is_near = ((np.isfinite(values) & side).any(axis=0) for side in (values < _FAR, values > _FAR))
    if (unclear := is_far & is_near & is_line).any():
        raise place.span.error(
            f"a variable multiplies `rating`, and there is none on {lines.name_some(unclear)}",
            "Give each line a rating, or cap it in the formula, as in `min(rating, 10)`.",
        )
    return Condition(excess, is_line & ~is_far)
