"""The unit of work: a chunk of consecutive scenarios, solved in order by one worker."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd

from lossdsl.network.scenarios.edits import Scenarios, Step
from lossdsl.network.tables import Network

# A chunk starts cold, so a long one is quicker. A short one shares out better, and a stop loses less.
_LONGEST_CHUNK = 48
_MOST_ROWS = 500_000

# Each table of a chunk, as a Parquet file.
Parts = dict[str, bytes]
# Told the place in its chunk of each scenario before it is solved, and None once all are.
Begin = Callable[[int | None], None]


@dataclass(frozen=True, eq=False)
class Task:
    chunk: int
    labels: pd.Index
    probabilities: np.ndarray
    steps: list[list[Step]]
    # The places of the scenarios that end any worker that tries them.
    fatal: frozenset[int] = frozenset()

    def without(self, place: int) -> "Task":
        return replace(self, fatal=self.fatal | {place})


class Work(Protocol):
    def __call__(self, task: Task, begin: Begin) -> Parts: ...


class Listener(Protocol):
    def advanced(self, chunk: int, count: int) -> None:
        """So many scenarios of this chunk are solved."""

    def finished(self, task: Task, parts: Parts) -> None: ...


def chunk_size(count: int, network: Network | None) -> int:
    """It depends on the inputs alone, and so do the warm starts and every digit of the results."""
    rows = len(network.buses) + len(network.generators) + len(network.lines) if network else 1
    rows *= max(len(network.periods), 1) if network and network.has_periods else 1
    return max(1, min(_LONGEST_CHUNK, math.isqrt(count), _MOST_ROWS // rows))


def tasks_for(scenarios: Scenarios, size: int, chunks: list[int]) -> Iterator[Task]:
    for chunk in chunks:
        span = slice(chunk * size, (chunk + 1) * size)
        steps = [scenarios.steps(position) for position in range(len(scenarios.labels))[span]]
        yield Task(chunk, scenarios.labels[span], scenarios.probabilities[span], steps)
