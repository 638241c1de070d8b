"""An optimisation problem in arrays: minimise f(x) with lower <= x <= upper and row_lower <= g(x) <= row_upper."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lossdsl.program.evaluator import Evaluator
from lossdsl.program.vector import Vector, add_into, largest_into

_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive variables or rows that share a name. A scalar has no labels."""

    name: str
    first: int
    labels: pd.Index | None
    internal: bool = False
    has_given_scale: bool = True  # Otherwise its unit is the user's secret, and its scale is a guess.
    is_across: bool = False  # Its rows may join periods.

    @property
    def size(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.size)

    @property
    def numbers(self) -> np.ndarray:
        return np.arange(self.first, self.first + self.size)


@dataclass(frozen=True, eq=False)
class Definition:
    """Helper variables. Each stands for the largest of the branches that it owns, often only one."""

    block: Block
    branches: Vector
    owners: np.ndarray

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return largest_into(self.owners, self.branches.evaluate(x), self.block.size)


@dataclass(eq=False)
class Program:
    """All in the user's units. A scale is the size that a solver should treat as one."""

    variables: dict[str, Block]
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    scale: np.ndarray
    integer: np.ndarray
    rows: dict[str, Block]
    row_lower: np.ndarray
    row_upper: np.ndarray
    row_scale: np.ndarray
    evaluator: Evaluator
    sense: float = 1.0  # -1 where the user maximises: f is then minus the user's objective.
    definitions: list[Definition] = field(default_factory=list)
    contradiction: str | None = None  # Why no point can be feasible, where that is plain without solving.

    @property
    def is_linear(self) -> bool:
        return not self.evaluator.batches

    @property
    def has_linear_rows(self) -> bool:
        return bool(self.evaluator.is_linear_row.all())

    @property
    def is_smooth(self) -> bool:
        return all(batch.curved.is_smooth for batch in self.evaluator.batches)

    @property
    def is_quadratic(self) -> bool:
        """No term of the objective or of a row is of a degree above two."""
        return all(batch.curved.is_quadratic for batch in self.evaluator.batches)

    @property
    def has_given_scale(self) -> np.ndarray:
        return _has_given_scale(self.variables)

    @property
    def has_given_row_scale(self) -> np.ndarray:
        return _has_given_scale(self.rows)

    @property
    def is_across(self) -> np.ndarray:
        blocks = self.rows.values()
        return np.repeat(
            np.array([block.is_across for block in blocks], bool), [block.size for block in blocks]
        )

    def near(self, x: np.ndarray) -> np.ndarray:
        """A point a little way off, where nothing vanishes by symmetry or because a variable is zero."""
        step = self.scale * (0.1 + 0.2 * (np.arange(len(x)) * _GOLDEN_RATIO % 1))
        step = np.minimum(step, (self.upper - self.lower) / 2)
        return np.where(x + step <= self.upper, x + step, x - step)

    def row_units(self, x: np.ndarray) -> np.ndarray:
        """The size of each row's own terms at this point, which a miss is judged against."""
        evaluator = self.evaluator
        rows, columns = evaluator.jacobian_rows, evaluator.jacobian_columns
        slopes = np.nan_to_num(np.abs(evaluator.jacobian_values(x)), nan=0.0, posinf=0.0)
        side = np.fmin(np.abs(self.row_lower), np.abs(self.row_upper))
        own = np.maximum(add_into(rows, slopes * np.abs(x)[columns], len(side)), side)
        # Against zero, all terms may vanish together. The least that one of them could be then serves.
        least = 0.01 * self.row_scale
        np.minimum.at(least, rows, np.where(slopes > 0, slopes * self.scale[columns], np.inf))
        own = np.where(side > 1e-12 * self.row_scale, own, np.maximum(own, least))
        return np.maximum(own, 1e-6 * self.row_scale)

    def with_integers_at(self, x: np.ndarray) -> "Program":
        """The continuous problem that remains when the integer variables are fixed."""
        lower, upper = (np.where(self.integer, x.round(), bound) for bound in (self.lower, self.upper))
        return replace(
            self, lower=lower, upper=upper, start=np.clip(x, lower, upper), integer=self.integer & False
        )

    def slopes_in_use(self, x: np.ndarray) -> np.ndarray:
        """The objective's slopes, per unit of scale. A penalty that is not being paid says nothing of its size."""
        slopes = np.abs(self.evaluator.gradient(x)) * self.scale
        counts = np.isfinite(slopes) & (slopes > 0) & (self.lower < self.upper)
        in_use = counts & (np.abs(x) > 1e-4 * self.scale)
        return slopes[in_use if in_use.any() else counts]

    def slopes_at_start(self) -> np.ndarray:
        """The start may happen to lie where a curved objective is flat. The slopes nearby then stand in."""
        slopes = self.slopes_in_use(self.start)
        if self.evaluator.has_linear_objective or self.has_given_scale.all():
            return slopes
        nearby = self.slopes_in_use(self.near(self.start))
        return nearby if slopes.max(initial=0) < 1e-3 * nearby.max(initial=0) else slopes

    def complete(self, x: np.ndarray) -> np.ndarray:
        """The point with each helper variable set to what it stands for."""
        x = x.copy()
        for definition in self.definitions:
            x[definition.block.span] = definition.evaluate(x)
        return x

    def variable_name(self, number: int) -> str:
        return _name_in(self.variables, number)

    def row_name(self, number: int) -> str:
        return _name_in(self.rows, number)


def _has_given_scale(blocks: dict[str, Block]) -> np.ndarray:
    flags = np.array([block.has_given_scale for block in blocks.values()], bool)
    return np.repeat(flags, [block.size for block in blocks.values()])


def entry_name(name: str, labels: pd.Index | None, position: int) -> str:
    """`P[3]`, or `level[north, 2]`."""
    if labels is None:
        return name
    label = labels[position]
    return f"{name}[{', '.join(map(str, label if isinstance(label, tuple) else [label]))}]"


def _name_in(blocks: dict[str, Block], number: int) -> str:
    block = next(block for block in blocks.values() if block.first <= number < block.first + block.size)
    return entry_name(block.name, block.labels, number - block.first)
