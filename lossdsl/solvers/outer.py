"""Outer approximation, for integers together with quadratic costs and losses (Duran and Grossmann, 1986).

Each square z^2 becomes a variable that lies above tangents of the parabola. That linear problem gives a bound and
whole values for the integers. With those fixed, the true problem gives a solution, and the points for more tangents.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from lossdsl import progress
from lossdsl.program.evaluator import Evaluator
from lossdsl.program.program import Block, Program
from lossdsl.program.vector import Batch, Term, Vector
from lossdsl.solvers import highs, scip
from lossdsl.solvers.catalogue import SMALL
from lossdsl.solvers.check import objective_size
from lossdsl.solvers.solution import Request, Solution, Stop

Continuous = Callable[[Program, Request], Solution]
_GAP = 1e-7
_FIRST_GAP = 1e-3  # The first tangents are too coarse for a closer answer to be worth its time.
_FIRST_TANGENTS = (0.6, 1.0, 1.4)  # times the argument where the integers are relaxed
_CLOSE, _NOTICEABLE = 1e-9, 1e-6  # in the scale of a square
_MOST_ROUNDS = 50
_LINEARIZATIONS = 4
_MOST_FOR_SCIP = 5000  # variables. On more, a solution with its gap is returned without waiting for SCIP.
_KEPT_TIME = 0.2  # the share of the time that is kept for the solve with the integers fixed


def suits(program: Program) -> bool:
    """SCIP is quick enough on a small problem of one period."""
    is_large = len(program.start) > SMALL or program.is_across.any()
    return bool(
        is_large and program.is_quadratic and not program.is_linear and not program.evaluator.ridges.others
    )


def solve(program: Program, request: Request, continuous: Continuous) -> Solution:
    """Where wasting power pays, the squares rise off their tangents, and the gap stays open. SCIP then goes on."""
    if not np.isfinite(request.deadline):
        request = replace(request, deadline=time.monotonic() + scip.DEFAULT_SECONDS)
    search = _Search(program, request, continuous)
    whole = search.from_below()
    if whole.status == "infeasible" and not search.is_solved:
        return whole
    if whole.status == "solved" and not search.is_done:
        search.along_tangents(whole.x)
    if not search.is_done and not (search.is_solved and len(program.start) > _MOST_FOR_SCIP):
        exact = scip.solve(program, request)
        if not search.is_solved:
            return exact
        search.raise_bound(exact.bound)
        if exact.status == "solved" and not search.is_closed:
            search.try_integers_of(exact.x)
    return search.answer()


class _Search:
    def __init__(self, program: Program, request: Request, continuous: Continuous) -> None:
        self._program, self._request, self._continuous = program, request, continuous
        self._linear, self._wanted = _Tangents(program), request.options.get("gap", _GAP)
        self._best, self._least, self._bound = Solution.failure("highs", Stop.OUT_OF_TIME), np.inf, -np.inf
        self._tried: dict[bytes, bool] = {}  # For each choice of integers, whether it has a solution.

    @property
    def is_solved(self) -> bool:
        return self._best.status == "solved"

    @property
    def gap(self) -> float:
        return (
            (self._least - self._bound) / objective_size(self._program, self._best.x)
            if self.is_solved
            else np.inf
        )

    @property
    def is_closed(self) -> bool:
        return self.gap <= self._wanted

    @property
    def is_done(self) -> bool:
        return self.is_closed or not self._request.seconds_left

    def answer(self) -> Solution:
        bound = self._bound if np.isfinite(self._bound) else None
        return replace(self._best, bound=bound, proved=self.is_closed)

    def raise_bound(self, bound: float | None) -> None:
        self._bound = max(self._bound, -np.inf if bound is None else bound)

    def from_below(self) -> Solution:
        """Adds tangents until the gap closes, or they no longer help. Returns the last linear solution."""
        program = self._program
        relaxed = self._continuous(
            replace(program, integer=program.integer & False), Request(self._request.deadline)
        )
        for factor in _FIRST_TANGENTS:
            self._linear.add_at(relaxed.x if relaxed.status == "solved" else program.start, factor)
        gap = max(self._wanted, _FIRST_GAP)
        for _ in range(_MOST_ROUNDS):
            whole, count = self._solve_linear(self._linear.program(), gap), len(self._tried)
            if whole.status != "solved":
                break
            self.raise_bound(whole.bound)
            is_feasible, is_repeat = self.try_integers_of(whole.x), len(self._tried) == count
            progress.report(f"gap {self.gap:.3%}")
            has_more = self._linear.add_at(whole.x[: len(program.start)])
            is_stuck = (
                is_repeat and gap == self._wanted
                if is_feasible
                else not has_more or self._linear.wastes(whole.x)
            )
            if self.is_done or is_stuck:
                break
            gap = max(self._wanted, min(gap, self.gap) / 10) if is_feasible else gap
        return whole

    def along_tangents(self, x: np.ndarray) -> None:
        """With each square equal to one tangent, nothing can be wasted. That gives integers to try, but no bound."""
        for _ in range(_LINEARIZATIONS):
            whole = self._solve_linear(self._linear.program(about=x), max(self._wanted, _FIRST_GAP))
            if whole.status != "solved":
                return
            x, count = whole.x, len(self._tried)
            if (self.try_integers_of(x) and len(self._tried) == count) or self.is_done:
                return

    def try_integers_of(self, x: np.ndarray) -> bool:
        program = self._program
        x = x[: len(program.start)]
        integers = x[program.integer].round().astype(int).tobytes()
        if integers not in self._tried:
            fixed = self._continuous(program.with_integers_at(x), Request(self._request.deadline))
            self._tried[integers] = fixed.status == "solved"
            if fixed.status == "solved":
                self._linear.add_at(fixed.x)
                if (cost := program.evaluator.objective(fixed.x)) < self._least:
                    self._best, self._least = replace(fixed, solver="highs", state=None), cost
        return self._tried[integers]

    def _solve_linear(self, linear: Program, gap: float) -> Solution:
        warm = replace(self._best, x=self._linear.lifted(self._best.x)) if self.is_solved else None
        request = self._request.afresh(warm)
        deadline = request.deadline - _KEPT_TIME * request.seconds_left
        return highs.solve(
            linear, replace(request, deadline=deadline, options={**request.options, "gap": gap / 2})
        )


class _Tangents:
    """The Program with a variable in place of each square. Its rows keep their numbers, and the tangents follow."""

    def __init__(self, program: Program) -> None:
        self._source, evaluator = program, program.evaluator
        self._ridges = ridges = evaluator.ridges
        each, width = np.arange(len(ridges)), len(program.start)
        is_pair = ridges.second >= 0
        cells = np.append(each, each[is_pair]), np.append(ridges.first, ridges.second[is_pair])
        signs = np.append(np.ones(len(each)), -np.ones(is_pair.sum()))
        self._arguments = sparse.csr_array((signs, cells), shape=(len(each), width))
        # A quadratic is known from three of its values.
        left, middle, right = (
            np.concatenate(
                [part.batch.curved.value(part.inputs(z * part.signs))[0] for part in ridges.batches]
            )
            for z in (-1.0, 0.0, 1.0)
        )
        owners = np.concatenate([part.ridges for part in ridges.batches])
        bend, slope = (
            evaluator.weights @ sparse.csr_array((values, (np.arange(len(owners)), owners)))
            for values in ((left + right) / 2 - middle, (right - left) / 2)
        )
        self._functions = sparse.hstack([evaluator.linear + slope @ self._arguments, bend], format="csr")
        self._constant = evaluator.constant + evaluator.weights @ middle
        # A square counts as one where it moves a row by one. A cost has no row, and takes its variable's scale.
        pull = (
            abs(sparse.diags_array(np.append(1 / program.row_scale, 0.0)) @ bend)
            .max(axis=0)
            .toarray()
            .ravel()
        )
        self._is_in_a_row = pull > 0
        self._scale = np.divide(1, pull, out=program.scale[ridges.first] ** 2, where=pull > 0)
        self._owners, self._points = np.zeros(0, int), np.zeros(0)

    def add_at(self, x: np.ndarray, factor: float = 1.0) -> bool:
        """Tangents at this point, for the squares that the earlier ones leave short there. False if there are none."""
        points, reached = factor * self._ridges.arguments(x), np.zeros(len(self._scale))
        np.maximum.at(reached, self._owners, self._points * (2 * points[self._owners] - self._points))
        short = np.flatnonzero(points**2 - reached > _CLOSE * self._scale)
        self._owners, self._points = np.append(self._owners, short), np.append(self._points, points[short])
        return len(short) > 0

    def lifted(self, x: np.ndarray) -> np.ndarray:
        return np.append(x, self._ridges.arguments(x) ** 2)

    def wastes(self, x: np.ndarray) -> bool:
        """Whether a linear solution has put a square above its parabola."""
        width = len(self._source.start)
        return bool(((x - self.lifted(x[:width]))[width:] > _NOTICEABLE * self._scale).any())

    def program(self, about: np.ndarray | None = None) -> Program:
        """Each square lies above its tangents. Given a point `about`, those in rows lie on their tangent there."""
        source, owners, points, count = self._source, self._owners, self._points, len(self._scale)
        is_held = self._is_in_a_row & (about is not None)
        if about is not None:
            kept, there = ~is_held[owners], self._ridges.arguments(about[: len(source.start)])
            owners, points = (
                np.append(owners[kept], np.flatnonzero(is_held)),
                np.append(points[kept], there[is_held]),
            )
        squares = sparse.eye_array(count, format="csr")[owners]
        tangents = sparse.hstack([sparse.diags_array(-2 * points) @ self._arguments[owners], squares])
        matrix = sparse.vstack([self._functions[:-1], tangents, self._functions[-1:]]).tocoo()
        width = len(source.start) + count
        term = Term(
            Batch(None, (np.arange(width),), ()), matrix.row.astype(int), matrix.col.astype(int), matrix.data
        )
        constant = np.zeros(matrix.shape[0])
        constant[-1] = self._constant[-1]
        return Program(
            variables=source.variables
            | {" square": Block("square", len(source.start), pd.RangeIndex(count), True)},
            lower=np.append(source.lower, np.where(is_held, -np.inf, 0.0)),
            upper=np.append(source.upper, np.full(count, np.inf)),
            start=self.lifted(source.start),
            scale=np.append(source.scale, self._scale),
            integer=np.append(source.integer, np.zeros(count, bool)),
            rows=source.rows
            | {" tangent": Block("tangent", len(source.row_lower), pd.RangeIndex(len(owners)), True)},
            row_lower=np.append(source.row_lower - self._constant[:-1], -(points**2)),
            row_upper=np.append(
                source.row_upper - self._constant[:-1], np.where(is_held[owners], -(points**2), np.inf)
            ),
            row_scale=np.append(source.row_scale, self._scale[owners]),
            evaluator=Evaluator(Vector(constant, (term,)), width),
        )
