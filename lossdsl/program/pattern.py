"""A pattern is one small expression. sympy differentiates it once, however many instances it has."""

from functools import cached_property, lru_cache
from typing import Any

import sympy

from lossdsl.language.functions import KINKED, OPERATIONS, Sign
from lossdsl.program.tape import OPERATORS, Tape

# ("variable", slot), ("data", slot), ("number", value), or an operation followed by its operands' keys.
Key = tuple[Any, ...]

_SYMPY = {**OPERATORS, **{name: row.symbolic for name, row in OPERATIONS.items()}}


class Pattern:
    """Its tapes take the values of the variable slots, then those of the data slots."""

    def __init__(self, key: Key, variable_count: int, data_count: int) -> None:
        self.variables = sympy.symbols(f"v:{variable_count}")
        self.data = sympy.symbols(f"d:{data_count}")
        self.expression = self._build(key)

    def _build(self, key: Key) -> sympy.Expr:
        match key:
            case ("variable", slot):
                return self.variables[slot]
            case ("data", slot):
                return self.data[slot]
            case ("number", value):
                exact = sympy.Rational(value if abs(value) < 1e6 else 0).limit_denominator(1000)
                return exact if float(exact) == value else sympy.Float(value)
        return _SYMPY[key[0]](*map(self._build, key[1:]))

    @cached_property
    def first(self) -> list[sympy.Expr]:
        return [_derivative(self.expression, variable) for variable in self.variables]

    @cached_property
    def second(self) -> dict[tuple[int, int], sympy.Expr]:
        """The lower triangle of the Hessian, without its zeros."""
        pairs = ((row, column) for row in range(len(self.variables)) for column in range(row + 1))
        entries = {
            (row, column): _derivative(self.first[row], self.variables[column]) for row, column in pairs
        }
        return {pair: entry for pair, entry in entries.items() if entry != 0}

    @cached_property
    def value(self) -> Tape:
        return self._tape([self.expression])

    @cached_property
    def gradient(self) -> Tape:
        return self._tape(self.first)

    @cached_property
    def hessian(self) -> Tape:
        return self._tape(list(self.second.values()))

    @cached_property
    def is_smooth(self) -> bool:
        return not any(kink.has(*self.variables) for kink in self.expression.atoms(*KINKED, Sign))

    @cached_property
    def is_quadratic(self) -> bool:
        if not self.expression.is_polynomial(*self.variables):
            return False
        return not any(entry.has(*self.variables) for entry in self.second.values())

    @cached_property
    def is_ridge(self) -> bool:
        """Whether it is a function of one variable, or of the difference of two, as the law of a line is."""
        return len(self.variables) == 1 or (
            len(self.variables) == 2 and _vanishes(self.first[0] + self.first[1])
        )

    @cached_property
    def is_sinusoid(self) -> bool:
        """Whether, as a ridge, it is `a + b sin(t) + c cos(t)`."""
        if not self.expression.has(sympy.sin, sympy.cos) or (0, 0) not in self.second:
            return False
        return _vanishes(self.second[0, 0].diff(self.variables[0]) + self.first[0])

    @cached_property
    def along_ridge(self) -> Tape:
        """The value, slope and curvature in the first variable."""
        return self._tape([self.expression, self.first[0], self.second.get((0, 0), sympy.S.Zero)])

    def _tape(self, outputs: list[sympy.Expr]) -> Tape:
        return Tape(outputs, [*self.variables, *self.data], self.variables)


def _vanishes(expression: sympy.Expr) -> bool:
    """A false answer costs only a shortcut, so large powers are not multiplied out."""
    if expression == 0:
        return True
    is_small = all(power.exp.is_Number and abs(power.exp) <= 4 for power in expression.atoms(sympy.Pow))
    return is_small and sympy.count_ops(expression) < 200 and sympy.expand(expression) == 0


def _derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    derivative = expression.diff(variable)
    # sympy writes the derivative of v^d as d * v^d / v, which is undefined at v = 0.
    has_symbolic_power = any(not power.exp.is_Number for power in derivative.atoms(sympy.Pow))
    return sympy.powsimp(derivative, combine="exp") if has_symbolic_power else derivative


pattern_of = lru_cache(maxsize=4096)(Pattern)
