"""The terms of a Program that depend on one variable, or on the difference of two, grouped by that argument."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lossdsl.program.vector import Batch, number_cells


@dataclass(frozen=True, eq=False)
class RidgeBatch:
    """Instance k is a function of `signs[k]` times the argument of ridge `ridges[k]`."""

    number: int
    batch: Batch
    ridges: np.ndarray
    signs: np.ndarray

    def inputs(self, argument: Any, instances: np.ndarray | slice = slice(None)) -> list[Any]:
        """For the pattern's tapes, with the whole argument in the first slot."""
        zeros = [0.0] * (len(self.batch.variables) - 1)
        return [argument, *zeros, *(column[instances] for column in self.batch.data)]


class Ridges:
    """The argument of ridge k is `x[first[k]] - x[second[k]]`, or `x[first[k]]` alone where `second[k]` is -1."""

    def __init__(self, batches: Sequence[Batch], variable_count: int) -> None:
        self._width = variable_count + 1
        numbers = [number for number, batch in enumerate(batches) if batch.curved.is_ridge]
        self.others = [number for number in range(len(batches)) if number not in numbers]
        ends = [(*batches[number].variables, np.full(batches[number].size, -1))[:2] for number in numbers]
        codes = [self._codes(*pair) for pair in ends]
        self._known, places = number_cells(np.concatenate([np.zeros(0, int), *codes]))
        ridges = np.split(places, np.cumsum([len(code) for code in codes], dtype=int))
        self.first, second = np.divmod(self._known, self._width)
        self.second = second - 1
        self.batches = [
            RidgeBatch(number, batches[number], own, np.sign(one - other).astype(float))
            for number, own, (one, other) in zip(numbers, ridges, ends, strict=False)
        ]

    def __len__(self) -> int:
        return len(self._known)

    def arguments(self, x: np.ndarray) -> np.ndarray:
        return x[self.first] - np.append(x, 0.0)[self.second]

    def find(self, one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which of the differences `x[one] - x[other]` are ridges, which ridges they are, and with which sign."""
        codes = self._codes(one, other)
        places = np.searchsorted(self._known, codes)
        found = np.flatnonzero((np.append(self._known, -1)[places] == codes) & (one != other))
        return found, places[found], np.sign(one - other)[found].astype(float)

    def _codes(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.maximum(one, other).astype(np.int64) * self._width + np.minimum(one, other) + 1
