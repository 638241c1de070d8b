"""A Program's functions as another library's expressions, one for each entry."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lossdsl.language.functions import OPERATIONS
from lossdsl.program.tape import OPERATORS, Functions
from lossdsl.program.vector import Batch, Vector


def scalar_functions(library: Any, **more: Callable[..., Any]) -> Functions:
    """Takes `sin`, `exp` and the others from a library that names them as `math` does, if it has them."""
    return {
        **OPERATORS,
        "Log10": lambda value: library.log(value) / np.log(10).item(),
        "tanh": lambda value: 1 - 2 / (library.exp(2 * value) + 1),
        **{name: getattr(library, name.lower()) for name in OPERATIONS if hasattr(library, name.lower())},
        "pow": lambda base, power: (
            base ** (int(power) if isinstance(power, float) and power.is_integer() else power)
        ),
        "add": _add,
        "Magnitude": abs,
        "Larger": lambda one, other: (one + other + abs(one - other)) / 2,
        **more,
    }


def _add(one: Any, other: Any) -> Any:
    return other if isinstance(one, float) and one == 0 else one + other


class Translator:
    def __init__(
        self, variables: Sequence[Any], functions: Functions, add_up: Callable[[list[Any]], Any]
    ) -> None:
        self.variables, self.functions, self.add_up = variables, functions, add_up
        self._instances: dict[tuple[Batch, int], Any] = {}

    def instance(self, batch: Batch, number: int) -> Any:
        if (batch, number) not in self._instances:
            inputs = [*self.slots(batch, number), *(float(column[number]) for column in batch.data)]
            self._instances[batch, number] = batch.curved.value(inputs, self.functions)[0]
        return self._instances[batch, number]

    def slots(self, batch: Batch, number: int) -> list[Any]:
        return [self.variables[numbers[number]] for numbers in batch.variables]

    def translate(self, vector: Vector) -> list[Any]:
        linear: list[dict[int, float]] = [{} for _ in range(vector.size)]
        curved: list[list[Any]] = [[] for _ in range(vector.size)]
        for term in vector.pruned().terms:
            numbers = (
                term.batch.variables[0][term.instances] if term.batch.pattern is None else term.instances
            )
            for row, number, weight in zip(
                term.rows.tolist(), numbers.tolist(), term.weights.tolist(), strict=True
            ):
                if term.batch.pattern is None:
                    linear[row][number] = linear[row].get(number, 0.0) + weight
                else:
                    curved[row].append(_times(weight, self.instance(term.batch, number)))
        sums = []
        for weights, terms, constant in zip(
            linear, curved, np.asarray(vector.constant).tolist(), strict=True
        ):
            parts = [_times(weight, self.variables[number]) for number, weight in weights.items() if weight]
            sums.append(self.add_up(parts + terms + ([constant] if constant != 0 else [])))
        return sums


def finite_or_none(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _times(weight: float, value: Any) -> Any:
    return value if weight == 1 else weight * value
