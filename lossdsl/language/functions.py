"""The mathematical functions of the language, in one table.

sympy's own `Abs`, `Max` and `Min` differentiate into complex parts and Dirac deltas. The ones here are
real, and their second derivative is zero wherever it exists.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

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


class Log10(sympy.Function):
    """Not a quotient of logarithms, so that `log10(1000)` is exactly 3."""

    nargs = 1

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return sympy.log(value, 10) if value.is_number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 1 / (self.args[0] * sympy.log(10))


class Test(sympy.Function):
    """A comparison of a line's data, or two conditions joined. It is 1 where it holds, and else 0."""

    nargs = 2
    symbol: ClassVar[str]
    numeric: ClassVar[np.ufunc]

    @classmethod
    def eval(cls, first: sympy.Expr, second: sympy.Expr) -> sympy.Expr | None:
        if first.is_comparable and second.is_comparable:
            return sympy.Integer(int(cls.numeric(float(first), float(second))))
        return None


TESTS: dict[str, Any] = {
    symbol: type(numeric.__name__, (Test,), {"symbol": symbol, "numeric": numeric})
    for symbol, numeric in {
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
        "==": np.equal,
        "!=": np.not_equal,
        "and": np.logical_and,
        "or": np.logical_or,
    }.items()
}


class Choice(sympy.Function):
    """`ifelse` in the formula of a line. Its condition is data, so it has no kink."""

    nargs = 3

    @classmethod
    def eval(cls, condition: sympy.Expr, first: sympy.Expr, second: sympy.Expr) -> sympy.Expr | None:
        if condition.is_comparable:
            return second if condition.is_zero else first
        return first if first == second else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return Choice(self.args[0], *(branch.diff(symbol) for branch in self.args[1:]))


class Function(NamedTuple):
    """A row of the table. Parser, tapes, derivatives, bounds, Pyomo, SCIP and typesetting all read it."""

    symbolic: Callable[..., Any]  # Its `__name__` is the function's operation in a tape.
    numeric: Callable[..., Any] | None = None  # None if `symbolic` writes it with other functions.
    is_monotonic: bool = False
    arity: int | None = 1  # None is two or more.


def _largest(values: Sequence[sympy.Expr]) -> sympy.Expr:
    half = len(values) // 2
    return Larger(_largest(values[:half]), _largest(values[half:])) if half else values[0]


FUNCTIONS = {
    "sin": Function(sympy.sin, np.sin),
    "cos": Function(sympy.cos, np.cos),
    "tan": Function(sympy.tan, np.tan),
    "asin": Function(sympy.asin, np.arcsin, is_monotonic=True),
    "acos": Function(sympy.acos, np.arccos, is_monotonic=True),
    "atan": Function(sympy.atan, np.arctan, is_monotonic=True),
    "exp": Function(sympy.exp, np.exp, is_monotonic=True),
    "log": Function(sympy.log, np.log, is_monotonic=True),
    "log10": Function(Log10, np.log10, is_monotonic=True),
    "tanh": Function(sympy.tanh, np.tanh, is_monotonic=True),
    "sqrt": Function(sympy.sqrt, np.sqrt, is_monotonic=True),
    "abs": Function(Magnitude, np.abs),
    "max": Function(lambda *values: _largest(values), arity=None),
    "min": Function(lambda *values: -_largest([-value for value in values]), arity=None),
}
# What a tape can call. `sign` appears only in derivatives.
_CALLED = FUNCTIONS | {"max": Function(Larger, np.maximum, arity=2), "sign": Function(Sign, np.sign)}
OPERATIONS = {row.symbolic.__name__: row for row in _CALLED.values() if row.numeric}
NAME_OF = {row.symbolic: name for name, row in _CALLED.items()} | {Choice: "ifelse"}
# These may also be names of the user's, whose meaning then comes first.
YIELDING = ("log10", "tanh", "prod", "piecewise")
CONSTANTS = {"pi": sympy.pi, "Inf": sympy.oo}
