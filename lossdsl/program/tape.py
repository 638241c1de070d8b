"""sympy expressions as a list of steps, to run on arrays or on any other values with arithmetic."""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from lossdsl.language.functions import OPERATIONS, TESTS

Functions = Mapping[str, Callable[..., Any]]
# Where the result goes, the function, where its operands are, and which of them are needed no more.
_Step = tuple[int, Callable[..., Any], tuple[int, ...], list[int]]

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
        self._input_count = len(inputs)
        self._schedules: dict[int, tuple[list[_Step], list[_Step]]] = {}
        self._outputs = [self._record(sympy.sympify(output, strict=True)) for output in outputs]

    def __call__(self, inputs: Sequence[Any], functions: Functions = NUMPY) -> list[Any]:
        registers = [*inputs, *self._registers[len(inputs) :]]
        with np.errstate(all="ignore"):
            for place, name, operands in self._steps:
                registers[place] = functions[name](*[registers[operand] for operand in operands])
        return [registers[place] for place in self._outputs]

    def with_data(self, data: Sequence[np.ndarray]) -> Callable[[Sequence[np.ndarray]], list[Any]]:
        """A function of the varying inputs alone, which come first. Steps that need only the data are done now."""
        count = self._input_count - len(data)
        known = [*[None] * count, *data, *self._registers[self._input_count :]]
        if count not in self._schedules:
            self._schedules[count] = self._schedule(count)
        once, each_time = self._schedules[count]
        _perform(once, known)

        def run(inputs: Sequence[np.ndarray]) -> list[Any]:
            registers = [*inputs, *known[count:]]
            _perform(each_time, registers)
            return [registers[place] for place in self._outputs]

        return run

    def _schedule(self, count: int) -> tuple[list[_Step], list[_Step]]:
        """The steps that need none of the first `count` inputs, and the others."""
        varying = set(range(count))
        for place, _, operands in self._steps:
            if varying.intersection(operands):
                varying.add(place)
        # An array is dropped after its last use, so that the next one takes its place in the processor's cache.
        last_use = {operand: place for place, _, operands in self._steps for operand in operands}
        schedule: tuple[list[_Step], list[_Step]] = [], []
        for place, name, operands in self._steps:
            spent = [each for each in varying.intersection(operands) if last_use[each] == place]
            dropped = [each for each in spent if each not in self._outputs]
            schedule[place in varying].append((place, NUMPY[name], operands, dropped))
        return schedule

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


def _perform(steps: list[_Step], registers: list[Any]) -> None:
    with np.errstate(all="ignore"):
        for place, function, operands, dropped in steps:
            if (
                len(operands) == 2
            ):  # Most are, and on short arrays a list of them would take as long as the step.
                registers[place] = function(registers[operands[0]], registers[operands[1]])
            else:
                registers[place] = function(*[registers[operand] for operand in operands])
            for operand in dropped:
                registers[operand] = None


def _real(number: sympy.Expr) -> float:
    try:
        return float(number)
    except TypeError:
        return np.nan
