"""The mathematical functions of the language, in one table.

sympy's own `Abs`, `Max` and `Min` differentiate into complex parts and Dirac deltas. The ones here are
real, and their second derivative is zero wherever it exists.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy


class Sign(sympy.Function):
    nargs = 1

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return sympy.sign(value) if value.is_comparable else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Magnitude(sympy.Function):
    nargs = 1

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return abs(value) if value.is_comparable else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return Sign(self.args[0])

    def _eval_power(self, exponent: sympy.Expr) -> sympy.Expr | None:
        return self.args[0] ** exponent if exponent.is_even else None

    def branches(self) -> tuple[sympy.Expr, ...]:
        return self.args[0], -self.args[0]


class Larger(sympy.Function):
    nargs = 2

    @classmethod
    def eval(cls, first: sympy.Expr, second: sympy.Expr) -> sympy.Expr | None:
        if first.is_comparable and second.is_comparable:
            return first if first >= second else second
        return None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return (1 + Sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2

    def branches(self) -> tuple[sympy.Expr, ...]:
        return self.args


KINKED = (Magnitude, Larger)


class Function(NamedTuple):
    """A row of the table. Parser, tapes, derivatives, bounds, Pyomo, SCIP and typesetting all read it."""

    symbolic: Callable[..., Any]  # Its `__name__` is the function's operation in a tape.
    numeric: Callable[..., Any] | None = None  # None if `symbolic` writes it with other functions.
    is_monotonic: bool = False
    arity: int = 1


FUNCTIONS = {
    "sin": Function(sympy.sin, np.sin),
    "cos": Function(sympy.cos, np.cos),
    "tan": Function(sympy.tan, np.tan),
    "asin": Function(sympy.asin, np.arcsin, is_monotonic=True),
    "acos": Function(sympy.acos, np.arccos, is_monotonic=True),
    "atan": Function(sympy.atan, np.arctan, is_monotonic=True),
    "exp": Function(sympy.exp, np.exp, is_monotonic=True),
    "log": Function(sympy.log, np.log, is_monotonic=True),
    "sqrt": Function(sympy.sqrt, np.sqrt, is_monotonic=True),
    "abs": Function(Magnitude, np.abs),
    "max": Function(Larger, np.maximum, arity=2),
    "min": Function(lambda first, second: -Larger(-first, -second), arity=2),
}
# What a tape can call. `sign` appears only in derivatives.
_CALLED = FUNCTIONS | {"sign": Function(Sign, np.sign)}
OPERATIONS = {row.symbolic.__name__: row for row in _CALLED.values() if row.numeric}
NAME_OF = {row.symbolic: name for name, row in _CALLED.items()}
CONSTANTS = {"pi": sympy.pi, "Inf": sympy.oo}
