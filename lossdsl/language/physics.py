"""A model's flow, loss, allocation and limit, as sympy expressions of one line."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import sympy

from lossdsl.language.functions import KINKED
from lossdsl.language.syntax import Node

KINDS = ("flow", "loss", "allocation", "limit")
LINE_QUANTITIES = ("dtheta", "r", "x", "g", "b", "charging", "tap", "shift", "Vi", "Vj", "rating")
BUS_QUANTITIES = ("demand", "capacity", "is_slack", "base_loss")
ALLOCATION_FORMS = {
    "split(d)": "The to bus draws the fraction d of the line's loss, and the from bus the rest.",
    "weighted(formula of a bus)": "Each bus draws a share of its island's loss in proportion to its weight.",
}
# A finite stand-in for no rating, so that `min(0.3, rating * x)` and `0 * rating` keep their meaning.
UNRATED = 1e30
_MAX_CONDITIONS = 64

DTHETA, RATING, SHIFT = sympy.symbols("dtheta rating shift")


@dataclass(frozen=True)
class Split:
    """The to bus draws this fraction of a line's loss."""

    fraction: sympy.Expr


@dataclass(frozen=True)
class Weighted:
    """The buses of an island share its loss in proportion to this formula."""

    weight: sympy.Expr


@dataclass(frozen=True)
class Limit:
    """Each excess must be at most zero."""

    excesses: tuple[sympy.Expr, ...]


Value: TypeAlias = sympy.Expr | Split | Weighted | Limit


@dataclass(frozen=True)
class Physics:
    flow: sympy.Expr
    loss: sympy.Expr
    allocation: Split | Weighted
    limit: Limit
    variables: tuple[str, ...] = ()  # The model's variables that stand in these.

    def varies(self, formula: sympy.Expr) -> bool:
        return formula.has(*map(sympy.Symbol, self.variables))

    @property
    def has_fixed_laws(self) -> bool:
        """Whether the flow and the loss depend on nothing but the angles and data."""
        return not (self.varies(self.flow) or self.varies(self.loss))

    @cached_property
    def conditions(self) -> tuple[sympy.Expr, ...]:
        """The excesses that hold a variable, and so are constraints. `abs(a) <= b` is two smooth ones."""
        smooth: list[sympy.Expr] = []
        waiting = [excess for excess in self.limit.excesses if self.varies(excess)]
        while waiting:
            excess = waiting.pop(0)
            terms = (term.as_coeff_Mul() for term in excess.as_ordered_terms())
            kinks = [(k, kink) for k, kink in terms if k > 0 and isinstance(kink, KINKED)]
            kinks = [(k, kink) for k, kink in kinks if kink.has(DTHETA) or self.varies(kink)]
            if kinks and len(smooth) + len(waiting) < _MAX_CONDITIONS:
                factor, kink = kinks[0]
                waiting += [excess - factor * kink + factor * branch for branch in kink.branches()]
            else:
                smooth.append(excess)
        return tuple(smooth)


def check_fraction(place: Node, fractions: np.ndarray | float) -> None:
    outside = np.extract((np.asarray(fractions) < 0) | (np.asarray(fractions) > 1), fractions)
    if len(outside):
        raise place.span.error(
            f"the fraction of a `split` is from 0 to 1, and this is {outside[0]:g}", "Write 50% as `0.5`."
        )
