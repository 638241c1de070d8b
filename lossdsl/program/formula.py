"""Arrays of expressions that all have one shape."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from lossdsl.program.pattern import Key, pattern_of
from lossdsl.program.tape import NUMPY, Functions
from lossdsl.program.vector import Batch, Vector

Data = np.ndarray | float


class Formula:
    """A tree whose leaves are arrays: of variable numbers, or of data. Entry k uses element k of each."""

    __slots__ = ("_vector", "nodes", "operands", "operation", "size")
    __array_ufunc__ = None  # Makes `array * formula` call `__rmul__`.

    def __init__(self, operation: str, *operands: Any) -> None:
        self.operation, self.operands = operation, operands
        inner = [operand for operand in operands if isinstance(operand, Formula)]
        self.size: int = inner[0].size if inner else len(operands[0])
        self.nodes: int = 1 + sum(operand.nodes for operand in inner)
        self._vector: Vector | None = None

    @classmethod
    def of_variables(cls, numbers: np.ndarray) -> "Formula":
        return cls("variable", numbers)

    @property
    def numbers(self) -> np.ndarray:
        """Of a formula that is nothing but variables, their places in the Program."""
        assert self.operation == "variable"
        return self.operands[0]

    def __add__(self, other: "Formula | Data") -> "Formula":
        return Formula("add", self, other)

    def __sub__(self, other: "Formula | Data") -> "Formula":
        return Formula("sub", self, other)

    def __rsub__(self, other: Data) -> "Formula":
        return Formula("sub", other, self)

    def __mul__(self, other: "Formula | Data") -> "Formula":
        return Formula("mul", self, other)

    def __pow__(self, exponent: "Formula | Data") -> "Formula":
        return Formula("pow", self, exponent)

    def __neg__(self) -> "Formula":
        return Formula("neg", self)

    __radd__, __rmul__ = __add__, __mul__

    def take(self, entries: np.ndarray) -> "Formula":
        taken: dict[int, Any] = {}

        def visit(part: Any) -> Any:
            if id(part) not in taken:
                if isinstance(part, Formula):
                    taken[id(part)] = Formula(part.operation, *map(visit, part.operands))
                else:
                    taken[id(part)] = part[entries] if np.ndim(part) else part
            return taken[id(part)]

        return visit(self)

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        if self.operation == "variable":
            return x[self.operands[0]]
        operands = [part.evaluate(x) if isinstance(part, Formula) else part for part in self.operands]
        with np.errstate(all="ignore"):
            return NUMPY[self.operation](*operands)

    def variable_slots(self) -> int:
        slots: list[Data] = []
        self._key(slots, [])
        return len(slots)

    def to_vector(self) -> Vector:
        """Always the same one, so that a formula that is used in several rows is evaluated once."""
        if self._vector is None:
            self._vector = self._split()
        return self._vector

    def _split(self) -> Vector:
        """Sums and multiples become weights, so that only the nonlinear cores need patterns."""
        first, last = self.operands[0], self.operands[-1]
        match self.operation:
            case "variable":
                return Vector.of_batch(Batch(None, (first,), ()))
            case "add":
                return as_vector(first, self.size) + as_vector(last, self.size)
            case "sub":
                return as_vector(first, self.size) - as_vector(last, self.size)
            case "neg":
                return first.to_vector() * -1.0
            case "mul" if not isinstance(first, Formula):
                return last.to_vector() * first
            case "mul" if not isinstance(last, Formula):
                return first.to_vector() * last
            case "div" if not isinstance(last, Formula):
                with np.errstate(divide="ignore"):
                    return first.to_vector() * np.divide(1.0, last)
            case "pow" if _uniform(last) == 1:
                return first.to_vector()
        variables: list[Any] = []
        data: list[Any] = []
        key = self._key(variables, data)
        data = [np.asarray(column, dtype=float) for column in data]
        return Vector.of_batch(
            Batch(pattern_of(key, len(variables), len(data)), tuple(variables), tuple(data))
        )

    def _key(self, variables: list[Data], data: list[Data]) -> Key:
        if self.operation == "variable":
            return "variable", _slot(variables, self.operands[0])

        def key_of(part: Any) -> Key:
            if isinstance(part, Formula):
                return part._key(variables, data)
            if np.ndim(part) == 0:
                return "number", float(part)
            # Data is shared by identity alone: equal values must not change the pattern.
            if not any(part is column for column in data):
                data.append(part)
            return "data", next(slot for slot, column in enumerate(data) if part is column)

        if self.operation == "pow" and (exponent := _uniform(self.operands[1])) is not None:
            return "pow", key_of(self.operands[0]), ("number", exponent)
        return (self.operation, *map(key_of, self.operands))


Expression = np.ndarray | Formula | Vector


def as_vector(value: Expression | float, size: int) -> Vector:
    if isinstance(value, Formula):
        return value.to_vector()
    return (
        value if isinstance(value, Vector) else Vector(np.broadcast_to(np.asarray(value, dtype=float), size))
    )


def evaluate(value: Expression, x: np.ndarray) -> np.ndarray:
    return value if isinstance(value, np.ndarray) else value.evaluate(x)


def _slot(slots: list[Data], leaf: np.ndarray) -> int:
    for slot, earlier in enumerate(slots):
        if earlier is leaf or np.array_equal(earlier, leaf):
            return slot
    slots.append(leaf)
    return len(slots) - 1


def _uniform(exponent: Any) -> float | None:
    if isinstance(exponent, Formula):
        return None
    values = np.atleast_1d(exponent)
    return float(values[0]) if len(values) and np.all(values == values[0]) else None


def _operate(name: str, on_data: Callable[..., Any], *operands: Any) -> Any:
    if any(isinstance(operand, Formula) for operand in operands):
        return Formula(name, *operands)
    return on_data(*operands)


def _choose(condition: np.ndarray, first: Any, second: Any) -> Any:
    if not isinstance(first, Formula) and not isinstance(second, Formula):
        return np.where(condition, first, second)
    holds = np.asarray(condition, dtype=bool)
    if holds.all() or not holds.any():
        return first if holds.all() else second
    return _operate("add", np.add, _only_where(holds, first), _only_where(~holds, second))


def _only_where(taken: np.ndarray, branch: Any) -> Any:
    """Zero elsewhere. There it borrows the data of an entry that takes it, since its own may be undefined."""
    if not isinstance(branch, Formula):
        return np.where(taken, branch, 0.0)
    lender = np.where(taken, np.arange(len(taken)), taken.argmax())

    @cache
    def borrowed(part: Formula) -> Formula:
        if part.operation == "variable":
            return part
        operands = (
            borrowed(o) if isinstance(o, Formula) else o[lender] if np.ndim(o) else o for o in part.operands
        )
        return Formula(part.operation, *operands)

    return borrowed(branch) * taken.astype(float)


# For a tape whose inputs are formulas and data.
FORMULAS: Functions = {
    **{name: partial(_operate, name, function) for name, function in NUMPY.items()},
    "Choice": _choose,
}
