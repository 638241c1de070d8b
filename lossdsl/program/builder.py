"""Collects blocks of variables and of rows into a Program."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lossdsl.program.evaluator import Evaluator
from lossdsl.program.formula import Data, Expression, Formula, as_vector
from lossdsl.program.program import Block, Definition, Program
from lossdsl.program.scales import choose_scales
from lossdsl.program.vector import Vector, add_into


@dataclass(frozen=True)
class _Pending:
    definition: Definition
    exact: Callable[[], Vector]


class Builder:
    def __init__(self) -> None:
        self.variables: dict[str, Block] = {}
        self.rows: dict[str, Block] = {}
        self.contradictions: list[str] = []
        self.reserved: set[str] = set()  # Names that the user declares, and that helpers must leave free.
        self._columns: dict[str, list[np.ndarray]] = defaultdict(lambda: [np.zeros(0)])
        self._bodies: list[Vector] = []
        self._pending: list[_Pending] = []

    def add_variables(
        self,
        name: str,
        labels: pd.Index | None,
        lower: Data = -np.inf,
        upper: Data = np.inf,
        start: Data = np.nan,
        scale: Data = np.nan,
        integer: np.ndarray | bool = False,
        internal: bool = False,
    ) -> Formula:
        """A start or a scale that is NaN is chosen from the rest of the problem."""
        block = self._add_block(self.variables, name, labels, internal, scale)
        self._extend(block, lower=lower, upper=upper, start=start, scale=scale, integer=integer)
        return Formula.of_variables(block.numbers)

    def add_rows(
        self,
        name: str,
        labels: pd.Index | None,
        body: Expression,
        lower: Data = -np.inf,
        upper: Data = np.inf,
        scale: Data = np.nan,
        internal: bool = False,
    ) -> Block:
        block = self._add_block(self.rows, name, labels, internal, scale)
        vector = as_vector(body, block.size).pruned()
        with np.errstate(invalid="ignore"):
            # An infinite constant against no bound is no constraint.
            lower = np.where(np.isneginf(lower), -np.inf, lower - vector.constant)
            upper = np.where(np.isposinf(upper), np.inf, upper - vector.constant)
        self._bodies.append(Vector(np.zeros(block.size), vector.terms))
        self._extend(block, row_lower=lower, row_upper=upper, row_scale=scale)
        return block

    def row_bounds(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        place = 1 + list(self.rows).index(block.name)
        return self._columns["row_lower"][place], self._columns["row_upper"][place]

    def most(self, value: Vector) -> np.ndarray:
        """An upper bound on each entry, from the bounds of its variables. Infinite where it is not linear."""
        lower, upper = (np.concatenate(self._columns[side]) for side in ("lower", "upper"))
        most = np.zeros(value.size)
        for term in value.pruned().terms:
            numbers = term.batch.variables[0][term.instances]
            ends = term.weights * np.where(term.weights > 0, upper[numbers], lower[numbers])
            most += add_into(
                term.rows, ends if term.batch.pattern is None else np.full(len(ends), np.inf), value.size
            )
        return np.where(np.isneginf(value.constant), 0.0, most) + value.constant

    def name_value(self, value: Vector) -> Formula:
        """Helper variables equal to the entries, so that a function of a long sum stays sparse."""
        return self.largest("value", value, np.arange(value.size), pd.RangeIndex(value.size), lambda: value)

    def largest(
        self,
        name: str,
        branches: Vector,
        owners: np.ndarray,
        labels: pd.Index,
        exact: Callable[[], Vector],
        scale: float = np.nan,
    ) -> Formula:
        """Helper variables for the largest of the branches that each owns.

        Where the problem only pushes them down, they are bounded by their branches, which is smooth and
        loses nothing. Otherwise they are set equal to `exact()`.
        """
        helper = self.add_variables(name, labels, scale=scale, internal=True)
        block = next(reversed(self.variables.values()))
        self._pending.append(_Pending(Definition(block, branches, owners), exact))
        return helper

    def finish(self, objective: Expression, maximize: bool = False) -> Program:
        sense = -1.0 if maximize else 1.0
        goal = (as_vector(objective, 1) * sense).pruned()
        unused = [
            pending.definition.block for pending in reversed(self._pending) if not self._define(pending, goal)
        ]
        lower, upper, start, scale, integer, row_lower, row_upper, row_scale = (
            np.concatenate(self._columns[name])
            for name in ("lower", "upper", "start", "scale", "integer", "row_lower", "row_upper", "row_scale")
        )
        evaluator = Evaluator(Vector.stack([*self._bodies, goal]), len(lower))
        program = Program(
            self.variables,
            lower,
            upper,
            np.where(np.isnan(start), _default_start(lower, upper), np.clip(start, lower, upper)),
            scale,
            integer.astype(bool),
            self.rows,
            row_lower,
            row_upper,
            row_scale,
            evaluator,
            sense,
            [pending.definition for pending in self._pending],
        )
        program.contradiction = next(iter(self.contradictions), None) or _contradiction(program)
        program.start = np.nan_to_num(program.complete(program.start), nan=0.0, posinf=0.0, neginf=0.0)
        for block in unused:
            program.start[block.span] = 0.0
        choose_scales(program)
        return program

    def _define(self, pending: _Pending, goal: Vector) -> bool:
        """Adds the rows of one helper. False if only reported expressions use it."""
        definition, block = pending.definition, pending.definition.block
        helper = Formula.of_variables(block.numbers).to_vector()
        used, pushed_up = self._pressure(block, goal)
        if not used:
            return False
        if pushed_up or len(definition.owners) == block.size:
            self.add_rows(
                f"{block.name}_definition", block.labels, helper - pending.exact(), 0.0, 0.0, internal=True
            )
        else:
            body = helper.take(definition.owners) - definition.branches
            self.add_rows(f"{block.name}_branch", pd.RangeIndex(body.size), body, lower=0.0, internal=True)
        return True

    def _pressure(self, block: Block, goal: Vector) -> tuple[bool, bool]:
        """Whether the block is in the problem at all, and whether anything could gain from raising it."""
        used = pushed_up = False
        rows = zip(self._bodies, map(self.row_bounds, self.rows.values()), strict=True)
        for body, (lower, upper) in [*rows, (goal, (np.array([-np.inf]), np.zeros(1)))]:
            for term in body.terms:
                for numbers in term.batch.variables:
                    inside = ((numbers >= block.first) & (numbers < block.first + block.size))[term.instances]
                    if inside.any():
                        places, weights = term.rows[inside], term.weights[inside]
                        gains = np.isfinite(np.where(weights > 0, lower[places], upper[places]))
                        used = True
                        pushed_up |= term.batch.pattern is not None or bool(gains.any())
        return used, pushed_up

    def _add_block(
        self, blocks: dict[str, Block], name: str, labels: pd.Index | None, internal: bool, scale: Data
    ) -> Block:
        stem, count = name, 1
        while name in self.variables or name in self.rows or (internal and name in self.reserved):
            count += 1
            name = f"{stem}_{count}"
        last = next(reversed(blocks.values()), None)
        first = last.first + last.size if last else 0
        blocks[name] = Block(name, first, labels, internal, has_given_scale=not np.isnan(scale).any())
        return blocks[name]

    def _extend(self, block: Block, **columns: Data) -> None:
        for name, values in columns.items():
            self._columns[name].append(np.broadcast_to(np.asarray(values, dtype=float), block.size))


def _default_start(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Zero where the bounds allow it."""
    return np.nan_to_num(np.clip(0.0, lower, upper), posinf=0.0, neginf=0.0)


def _contradiction(program: Program) -> str | None:
    """Crossed bounds, or a row with no variable that does not hold. Such rows that do hold are freed."""
    for lower, upper, name_of in (
        (program.lower, program.upper, program.variable_name),
        (program.row_lower, program.row_upper, program.row_name),
    ):
        if (crossed := (lower > upper) | np.isposinf(lower) | np.isneginf(upper)).any():
            number = int(crossed.argmax())
            return f"`{name_of(number)}` must be at least {lower[number]:g} and at most {upper[number]:g}."
    empty = np.bincount(program.evaluator.jacobian_rows, minlength=len(program.row_lower)) == 0
    if len(broken := np.flatnonzero(empty & ((program.row_lower > 1e-9) | (program.row_upper < -1e-9)))):
        return f"`{program.row_name(broken[0])}` has no variable in it, and does not hold."
    program.row_lower[empty], program.row_upper[empty] = -np.inf, np.inf
    return None
