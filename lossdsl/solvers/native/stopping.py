"""How far an iterate is from a KKT point, and when to stop. Nothing here changes a step."""

from typing import NamedTuple

import numpy as np

from lossdsl.solvers.native.standard_form import Point, Residuals, StandardForm, largest
from lossdsl.solvers.solution import Stop

TOLERANCE = 1e-9
_ACCEPTABLE = 1e-7  # where rounding keeps the tolerance out of reach
_NEARLY = 20  # times the tolerance is enough, where the last digits come slowly
_PRODUCT_WEIGHT = 10  # of the largest single product of a slack and its multiplier, beside the duality gap
_ROUNDING_MATTERS = 1e-2  # From this complementarity down, a residual is relative to the terms that it sums.
_PRIMAL_SHARE, _DUAL_SHARE, _SLACK_SHARE = 1e-5, 1e-3, 1e-3  # of those terms, in the residual's unit
_PRIMAL_WEIGHT = 10  # A primal residual, however small, can hide a multiplier that is far from its value.
_PROGRESS = 0.7  # An iteration is idle unless its merit falls to this share of the least so far.
_IDLE_AT_THE_END, _IDLE_IF_DIVERGING, _IDLE_AT_MOST = 2, 5, 15
_LINE_SEARCH_PATIENCE = 3  # Its barrier falls only now and then, so it may be idle this many times as long.
# An infeasible problem shows as a primal residual that stays, with duals this many times the usual.
_INFEASIBLE, _DIVERGING, _SURELY_DIVERGING = 1e-4, 1e3, 1e4


class Errors(NamedTuple):
    primal: float
    dual: float
    complementarity: float


def kkt_errors(form: StandardForm, point: Point, residuals: Residuals) -> Errors:
    products = point.slacks * point.multipliers
    gap = products.sum() / (1 + abs(form.scaled.objective(point.x)))
    complementarity = max(gap, _PRODUCT_WEIGHT * largest(products))
    equation_unit, bound_unit = np.ones(1), 1 + _SLACK_SHARE * point.slacks
    dual_unit = 1 + np.abs(residuals.gradient)
    if complementarity <= _ROUNDING_MATTERS:
        row_sizes, pulls = form.term_sizes(point.x, residuals.row_duals)
        equation_unit = 1 + _PRIMAL_SHARE * row_sizes[form.equations]
        bound_unit += _PRIMAL_SHARE * np.append(np.abs(point.x), row_sizes)[form.bounded]
        dual_unit += _DUAL_SHARE * pulls
    primal = max(largest(residuals.equations / equation_unit), largest(residuals.bounds / bound_unit))
    return Errors(primal, largest(residuals.dual / dual_unit), complementarity)


class StoppingTests:
    """They remember the best iterate, which is the answer whichever test ends the run."""

    def __init__(self, tolerance: float, is_patient: bool) -> None:
        self.best: tuple[np.ndarray, np.ndarray] | None = None  # x and the rows' duals, once acceptable
        self.least_error = self._best_error = self._least_merit = self._error = np.inf
        self._tolerance, self._acceptable = tolerance, max(_ACCEPTABLE, _NEARLY * tolerance)
        self._is_patient, self._idle, self._dual_growth = is_patient, 0, 0.0

    def reason(self, point: Point, residuals: Residuals, errors: Errors, is_exact: bool) -> Stop | None:
        """Why to stop at this iterate. One that a corrected Hessian led to may be a saddle, and is no answer."""
        primal, dual, complementarity = errors
        earlier, self._error = self._error, max(errors)
        merit = primal + dual + float(point.slacks @ point.multipliers) / max(len(point.slacks), 1)
        if not np.isfinite(merit):
            return Stop.NOT_FINITE
        weighted = _PRIMAL_WEIGHT * primal + dual + complementarity
        if is_exact and weighted <= self._acceptable and weighted < self._best_error:
            self._best_error, self.best = weighted, (point.x, residuals.row_duals)
            self.least_error = self._error
        self._idle += 1
        # The errors grow while the iterates slide off a saddle point, and yet that is progress.
        is_sliding = not is_exact and complementarity <= self._acceptable and primal <= _INFEASIBLE
        if merit < _PROGRESS * self._least_merit or (is_sliding and self._error * _PROGRESS > earlier):
            self._least_merit, self._idle = merit, 0
        # Where the optimum is flat, the last digit of the multipliers comes too slowly to wait for.
        is_slow = self._best_error <= _NEARLY * self._tolerance and self._error > earlier / 2
        if self._error <= self._tolerance or is_slow or (self.best and self.is_idle):
            return Stop.NOT_CONVEX  # This is shown only if there is no answer.
        usual = max(largest(residuals.gradient) / _DIVERGING, 1.0)  # A penalty makes high prices usual.
        self._dual_growth = largest(residuals.row_duals) / usual if primal > _INFEASIBLE else 0.0
        patience = _IDLE_IF_DIVERGING if self._dual_growth > _SURELY_DIVERGING else _IDLE_AT_MOST
        return (
            self.stall()
            if self._idle > patience * (_LINE_SEARCH_PATIENCE if self._is_patient else 1)
            else None
        )

    @property
    def is_idle(self) -> bool:
        return self._idle >= _IDLE_AT_THE_END

    def stall(self) -> Stop:
        return Stop.DIVERGED if self._dual_growth > _DIVERGING else Stop.STALLED
