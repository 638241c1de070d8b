"""Arithmetic on any mix of data, formulas and vectors, with helper variables where a pattern would grow."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import sympy

from lossdsl.language.functions import FUNCTIONS
from lossdsl.program.builder import Builder
from lossdsl.program.formula import Expression, Formula, as_vector
from lossdsl.program.tape import NUMPY, Tape
from lossdsl.program.vector import Vector, is_each_once

# sympy's work on a Hessian grows with the square of the slots, times the size of the formula.
_MAX_SLOTS = 10
_MAX_NODES = 120
_MAX_SHARED_WIDTH = 20


class Calculator:
    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self._helpers: dict[Vector, Formula] = {}

    def apply(self, operation: str, *operands: Expression) -> Expression:
        """An operation that a tape knows, entry by entry."""
        operands = tuple(map(_as_data_if_constant, operands))
        is_data = [isinstance(operand, np.ndarray) for operand in operands]
        if all(is_data):
            with np.errstate(all="ignore"):
                return NUMPY[operation](*operands)
        if operation in ("Magnitude", "Larger"):
            return self._larger(operands[0], operands[1] if operands[1:] else self.apply("neg", operands[0]))
        is_linear = operation in ("add", "sub", "neg") or (operation, is_data) in (
            ("mul", [True, False]),
            ("mul", [False, True]),
            ("div", [False, True]),
        )
        if not any(isinstance(operand, Vector) for operand in operands):
            formula = Formula(operation, *operands)
            if formula.nodes <= _MAX_NODES and (is_linear or formula.variable_slots() <= _MAX_SLOTS):
                return formula
        if is_linear:
            return _linear(operation, operands)
        return Formula(operation, *map(self._as_variable, operands))

    def call(self, name: str, *arguments: Expression) -> Expression:
        """A function of the language."""

        def apply(operation: str, *operands: Any) -> Expression:
            size = arguments[0].size
            return self.apply(operation, *(np.full(size, o) if isinstance(o, float) else o for o in operands))

        return _tape_of(name, len(arguments))(
            arguments, {operation: partial(apply, operation) for operation in NUMPY}
        )[0]

    def product(self, factors: Expression, owners: np.ndarray, size: int) -> Expression:
        """Of the factors that each entry owns, which stand next to each other. Each round multiplies pairs."""
        while (has_next := np.diff(owners, append=-1) == 0).any():
            left = np.flatnonzero((np.arange(len(owners)) - np.searchsorted(owners, owners)) % 2 == 0)
            pairs, alone = left[has_next[left]], left[~has_next[left]]
            products = self.apply("mul", self.take(factors, pairs), self.take(factors, pairs + 1))
            if len(alone):
                both = [as_vector(products, len(pairs)), as_vector(self.take(factors, alone), len(alone))]
                products = Vector.stack(both).take(np.argsort(np.concatenate([pairs, alone])))
            factors, owners = products, owners[left]
        if len(owners) < size:
            is_empty = np.bincount(owners, minlength=size) == 0
            factors = as_vector(factors, len(owners)).scatter(owners, size) + Vector(is_empty.astype(float))
        return _as_data_if_constant(factors)

    def take(self, value: Expression, entries: np.ndarray) -> Expression:
        if isinstance(value, np.ndarray):
            return value[entries]
        if is_each_once(entries, value.size):
            return value  # All its uses then share one evaluation.
        if isinstance(value, Vector) and len(entries) > _MAX_SHARED_WIDTH:
            widths = value.widths()
            # Copying a long sum into many rows would make the Jacobian dense.
            if widths[entries].sum() > _MAX_SHARED_WIDTH * (widths.sum() + len(entries)) // 2:
                return self._as_variable(value).take(entries)
        return value.take(entries)

    def _as_variable(self, value: Expression) -> Any:
        if isinstance(value, np.ndarray) or (isinstance(value, Formula) and value.operation == "variable"):
            return value
        vector = as_vector(value, value.size)
        if vector not in self._helpers:
            self._helpers[vector] = self.builder.name_value(vector)
        return self._helpers[vector]

    def _larger(self, first: Expression, second: Expression) -> Formula:
        size = first.size

        def exact() -> Vector:
            return Formula("Larger", *sides).to_vector()

        sides = [self._as_variable(side) if isinstance(side, Vector) else side for side in (first, second)]
        branches = Vector.stack([as_vector(side, size) for side in sides])
        return self.builder.largest(
            "larger", branches, np.tile(np.arange(size), 2), pd.RangeIndex(size), exact
        )


@cache
def _tape_of(name: str, count: int) -> Tape:
    arguments = sympy.symbols(f"a:{count}")
    return Tape([FUNCTIONS[name].symbolic(*arguments)], arguments)


def _as_data_if_constant(value: Expression) -> Expression:
    is_constant = isinstance(value, Vector) and not any(len(term.rows) for term in value.terms)
    return value.constant if isinstance(value, Vector) and is_constant else value


def _linear(operation: str, operands: tuple[Expression, ...]) -> Vector:
    first, last = operands[0], operands[-1]
    if operation in ("add", "sub"):
        return NUMPY[operation](as_vector(first, first.size), as_vector(last, last.size))
    if operation == "neg":
        return as_vector(first, first.size) * -1.0
    factor, value = (first, last) if isinstance(first, np.ndarray) else (last, first)
    assert isinstance(factor, np.ndarray)
    with np.errstate(divide="ignore"):
        return as_vector(value, value.size) * (factor if operation == "mul" else 1 / factor)
