"""sympy expressions as a list of steps, to run on arrays or on any other values with arithmetic."""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from lossdsl.language.functions import OPERATIONS, TESTS

Functions = Mapping[str, Callable[..., Any]]

OPERATORS: Functions = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
}
NUMPY: Functions = {
    **OPERATORS,
    "div": np.divide,
    "pow": lambda base, exponent: np.asarray(base) ** exponent,
    **{name: row.numeric for name, row in OPERATIONS.items() if row.numeric},
    # These are worked out on data, and never reach a pattern.
    **{test.__name__: test.numeric for test in TESTS.values()},
    "Choice": np.where,
}


class Tape:
    """Each distinct subexpression is one step. No code is generated, so no text is ever run.

    Operands that are free of the `varying` symbols are combined first, which keeps data out of patterns.
    """

    def __init__(
        self,
        outputs: Sequence[sympy.Expr],
        inputs: Sequence[sympy.Symbol],
        varying: Collection[sympy.Symbol] = (),
    ) -> None:
        self._varying = frozenset(varying)
        self._registers: list[Any] = [None] * len(inputs)
        self._places: dict[object, int] = {symbol: place for place, symbol in enumerate(inputs)}
        self._steps: list[tuple[int, str, tuple[int, ...]]] = []
        self._outputs = [self._record(sympy.sympify(output, strict=True)) for output in outputs]

    def __call__(self, inputs: Sequence[Any], functions: Functions = NUMPY) -> list[Any]:
        registers = [*inputs, *self._registers[len(inputs) :]]
        with np.errstate(all="ignore"):
            for place, name, operands in self._steps:
                registers[place] = functions[name](*[registers[operand] for operand in operands])
        return [registers[place] for place in self._outputs]

    def _record(self, expression: sympy.Expr) -> int:
        if expression not in self._places:
            self._places[expression] = self._translate(expression)
        return self._places[expression]

    def _translate(self, expression: sympy.Expr) -> int:
        if expression.is_number:
            self._registers.append(_real(expression))
            return len(self._registers) - 1
        if expression.is_Add or expression.is_Mul:
            ordered = sorted(expression.args, key=lambda part: bool(part.free_symbols & self._varying))
            return self._sum(ordered) if expression.is_Add else self._product(ordered)
        if expression.is_Pow and expression.exp == sympy.S.Half:
            return self._step("sqrt", self._record(expression.base))
        name = "pow" if expression.is_Pow else type(expression).__name__
        return self._step(name, *map(self._record, expression.args))

    def _sum(self, terms: list[sympy.Expr]) -> int:
        def extend(total: int, term: sympy.Expr) -> int:
            if term.is_Mul and term.args[0] == -1:
                return self._step("sub", total, self._record(-term))
            return self._step("add", total, self._record(term))

        return reduce(extend, terms[1:], self._record(terms[0]))

    def _product(self, factors: list[sympy.Expr]) -> int:
        def extend(total: int, factor: sympy.Expr) -> int:
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                return self._step("div", total, self._record(1 / factor))
            return self._step("mul", total, self._record(factor))

        if factors[0] == -1 and len(factors) == 2:
            return self._step("neg", self._record(factors[1]))
        return reduce(extend, factors[1:], self._record(factors[0]))

    def _step(self, name: str, *operands: int) -> int:
        if (name, operands) not in self._places:
            self._places[name, operands] = len(self._registers)
            self._steps.append((len(self._registers), name, operands))
            self._registers.append(None)
        return self._places[name, operands]


def _real(number: sympy.Expr) -> float:
    try:
        return float(number)
    except TypeError:
        return np.nan
