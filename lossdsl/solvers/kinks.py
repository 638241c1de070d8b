"""Problems with `abs`, `min` or `max` inside their terms, solved as smooth ones.

Each kink `max(a, b)` becomes a variable t with the rows `t >= a` and `t >= b`. That is exact wherever the problem
pushes t down. Any other kink is held to one side, by making that row an equation, and changes sides while it pays.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.program.evaluator import Evaluator
from lossdsl.program.formula import FORMULAS, Formula, as_vector
from lossdsl.program.program import Block, Program
from lossdsl.program.tape import Functions
from lossdsl.program.vector import Vector
from lossdsl.solvers.check import TOLERANCE, optimality, tolerated_gain, violation
from lossdsl.solvers.solution import Request, Solution, Stop

Solve = Callable[[Program, Request], Solution]
_KINKS, _SIDES = " kink", " side"  # No user's name has a space.
_MOST_ROUNDS = 25
_ROUNDING_OFF = 1e-3  # of a kink's scale, in the smooth problem that suggests the sides


def solve_kinked(program: Program, solve: Solve, request: Request) -> Solution:
    lifted = _Lifted(program)
    cold = request.afresh()
    if request.warm is None:
        found = solve(lifted.program, cold)
        if found.status == "infeasible" and found.proved:
            return found
        if found.status == "solved" and not lifted.loose(found.x).any():
            return lifted.solution(lifted.program, found)
        guess = solve(lifted.rounded_off(), cold)
        starts = [each.x[: len(program.start)] for each in (guess, found) if each.status == "solved"]
    else:
        starts = [request.warm.x]
    for start in [*starts, program.start]:
        found = _over_sides(lifted, start, solve, cold)
        if found.status in ("solved", "unbounded") or request.has_stopped(found):
            return found
    return Solution.failure(found.solver, Stop.OTHER, found.message or "no side of its kinks gave a solution")


def _over_sides(lifted: "_Lifted", start: np.ndarray, solve: Solve, request: Request) -> Solution:
    x, program = lifted.completed(start), lifted.program
    is_held, side, seen = np.ones(lifted.count, bool), lifted.slacks(x).argmin(axis=0), set()
    for _ in range(_MOST_ROUNDS):
        seen.add((is_held.tobytes(), side.tobytes()))
        upper = program.row_upper.copy()
        held_rows = lifted.rows[side[is_held], is_held]
        upper[held_rows] = program.row_lower[held_rows]
        piece = replace(program, row_upper=upper, start=x)
        found = solve(piece, request)
        if found.status != "solved" or found.duals is None:
            return replace(found, proved=found.proved and found.status == "unbounded")
        x, slacks = lifted.completed(found.x), lifted.slacks(found.x)
        # At a kink, a negative multiplier says that the other side is cheaper.
        noise = 100 * optimality(piece, found.x, found.duals).dual_noise[lifted.rows]
        wants_more = (found.duals[lifted.rows] < -noise).any(axis=0)
        crossing = is_held & wants_more & (slacks.max(axis=0) < 100 * TOLERANCE)
        loose = lifted.loose(found.x)
        side = np.where(crossing, 1 - side, np.where(is_held, side, lifted.slacks(x).argmin(axis=0)))
        # One that has not moved since it crossed is held by something else, and both sides have been tried.
        if not loose.any() and (not crossing.any() or (is_held.tobytes(), side.tobytes()) in seen):
            return lifted.solution(piece, found)
    return Solution.failure(found.solver, Stop.STALLED, "it kept changing sides at its kinks")


def with_open_sides(piece: Program) -> Program:
    """The relaxation, in which no kink is held to a side."""
    upper = piece.row_upper.copy()
    upper[piece.rows[_SIDES].span] = np.inf
    return replace(piece, row_upper=upper)


def on_same_sides(program: Program, piece: Program) -> Program:
    """The smooth form of a problem with other data, with its kinks held as they are in this piece."""
    lifted = _Lifted(program).program
    upper, sides = lifted.row_upper.copy(), lifted.rows[_SIDES].span
    is_held = np.isfinite(piece.row_upper[piece.rows[_SIDES].span])
    upper[sides] = np.where(is_held, lifted.row_lower[sides], np.inf)
    return replace(lifted, row_upper=upper)


class _Lifted:
    def __init__(self, original: Program) -> None:
        self.original, self.count = original, 0
        self._kinks: list[tuple[Formula, Any, Any]] = []  # each t with its a and b, inner kinks first
        self._floors: list[np.ndarray] = []
        functions = _rewritten(original, {**FORMULAS, "Magnitude": self._magnitude, "Larger": self._larger})
        size, row_count = len(original.start), len(original.row_lower)
        sides = Vector.stack(
            [as_vector(kink[0] - kink[side], kink[0].size) for side in (1, 2) for kink in self._kinks]
        )
        bodies, objective = functions.take(np.arange(row_count)), functions.take(np.array([row_count]))
        self.rows = row_count + np.arange(2 * self.count).reshape(2, -1)
        self._scale = self._scales()
        self.program = replace(
            original,
            variables={**original.variables, _KINKS: Block(_KINKS, size, pd.RangeIndex(self.count), True)},
            lower=np.concatenate([original.lower, *self._floors]),
            upper=np.append(original.upper, np.full(self.count, np.inf)),
            start=self.completed(original.start),
            scale=np.append(original.scale, self._scale),
            integer=np.zeros(size + self.count, bool),
            rows={**original.rows, _SIDES: Block(_SIDES, row_count, pd.RangeIndex(sides.size), True)},
            row_lower=np.append(original.row_lower, -sides.constant),
            row_upper=np.append(original.row_upper, np.full(sides.size, np.inf)),
            row_scale=np.concatenate([original.row_scale, self._scale, self._scale]),
            evaluator=Evaluator(
                Vector.stack([bodies, Vector(np.zeros(sides.size), sides.terms), objective]),
                size + self.count,
            ),
        )

    def _magnitude(self, value: Any) -> Any:
        return self._larger(value, -value, floor=0.0)

    def _larger(self, first: Any, second: Any, floor: float = -np.inf) -> Any:
        if not (isinstance(first, Formula) or isinstance(second, Formula)):
            return np.maximum(first, second)
        size = first.size if isinstance(first, Formula) else second.size
        kink = Formula.of_variables(len(self.original.start) + self.count + np.arange(size))
        self.count += size
        self._kinks.append((kink, first, second))
        # As a bound, the floor keeps a power such as `max(y, 0)^1.5` defined at every step.
        floors = [side for side in (first, second, floor) if not isinstance(side, Formula)]
        self._floors.append(np.max(np.broadcast_arrays(np.full(size, floor), *floors), axis=0))
        return kink

    def completed(self, x: np.ndarray) -> np.ndarray:
        """The point with each t set to what it stands for."""
        x = np.append(x[: len(self.original.start)], np.zeros(self.count))
        for kink, *sides in self._kinks:
            values = (side.evaluate(x) if isinstance(side, Formula) else side for side in sides)
            x[kink.operands[0]] = np.nan_to_num(np.maximum(*values))
        return x

    def _scales(self) -> np.ndarray:
        """Each t is as large as its a and b are, a little way from the start."""
        nearby = self.completed(self.original.near(self.original.start))
        sizes = [
            np.max([np.abs(as_vector(side, kink.size).evaluate(nearby)) for side in sides], axis=0)
            for kink, *sides in self._kinks
        ]
        typical = [
            np.full(len(size), np.median(size[size > 0]) if (size > 0).any() else 1.0) for size in sizes
        ]
        return np.concatenate(typical)

    def slacks(self, x: np.ndarray) -> np.ndarray:
        """`t - a` and `t - b`, in the scale of each kink."""
        return (self.program.evaluator.constraints(x) - self.program.row_lower)[self.rows] / self._scale

    def loose(self, x: np.ndarray) -> np.ndarray:
        """The kinks whose t is too large, if that matters to the problem."""
        own, evaluator = self.original.complete(x[: len(self.original.start)]), self.original.evaluator
        objective = self.program.evaluator.objective(x)
        if (
            not violation(self.original, own)
            and evaluator.objective(own) <= objective + tolerated_gain(self.original, own) / 10
        ):
            return np.zeros(self.count, bool)
        slacks = self.slacks(x).min(axis=0)
        return slacks >= min(TOLERANCE, slacks.max())

    def rounded_off(self) -> Program:
        """The original, with a hyperbola for each kink."""
        scales = iter(np.split(self._scale, np.cumsum([kink.size for kink, _, _ in self._kinks])))

        def magnitude(value: Any) -> Any:
            if not isinstance(value, Formula):
                return np.abs(value)
            return Formula("sqrt", value**2.0 + (_ROUNDING_OFF * next(scales)) ** 2)

        def larger(first: Any, second: Any) -> Any:
            return (first + second + magnitude(first - second)) * 0.5

        functions = _rewritten(self.original, {**FORMULAS, "Magnitude": magnitude, "Larger": larger})
        return replace(self.original, evaluator=Evaluator(functions, len(self.original.start)))

    def solution(self, piece: Program, found: Solution) -> Solution:
        assert found.duals is not None
        x, duals = found.x[: len(self.original.start)], found.duals[: len(self.original.row_lower)]
        return replace(found, x=self.original.complete(x), duals=duals, state=None, smooth=(piece, found))


def _rewritten(program: Program, functions: Functions) -> Vector:
    """The rows and the objective, with these functions in the patterns that have a kink."""
    evaluator = program.evaluator
    linear = evaluator.linear.tocoo()
    total = (Formula.of_variables(linear.col) * linear.data).to_vector().scatter(linear.row, linear.shape[0])
    for batch, first in zip(evaluator.batches, evaluator.offsets, strict=False):
        instances = Vector.of_batch(batch)
        if not batch.curved.is_smooth:
            inputs = [*map(Formula.of_variables, batch.variables), *batch.data]
            instances = as_vector(batch.curved.value(inputs, functions)[0], batch.size)
        uses = evaluator.weights[:, first : first + batch.size].tocoo()
        total += (instances.take(uses.col) * uses.data).scatter(uses.row, linear.shape[0])
    return total + Vector(evaluator.constant)
