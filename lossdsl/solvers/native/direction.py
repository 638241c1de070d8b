"""The Newton direction of the barrier problem, which both kinds of step are made from."""

from abc import ABC, abstractmethod

import numpy as np

from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.native.standard_form import Point, Residuals, StandardForm
from lossdsl.solvers.native.stopping import Errors

LEAST_BARRIER = 1e-3  # of the tolerance
_FORCING_TERM = 1e-3  # The Newton system is solved to this share of the present error.
_TRUSTED_ERROR = 1e-4  # So near the end, rounding would spoil the test of inertia that earlier steps passed.
# This caps the weight of an inequality row in the Newton system, where more would drown the digits of the rest.
_DUAL_REGULARIZATION, _LAST_DUAL_REGULARIZATION, _LEAST_DUAL_REGULARIZATION = 1e-9, 1e-7, 1e-12
TRUST_RADIUS = 0.3  # radians in one step, so that no line is thrown over the peak of its flow
_NEAR_PEAK = 1.0  # radians


class NewtonMethod(ABC):
    def __init__(self, form: StandardForm, system: NewtonSystem, tolerance: float) -> None:
        self._form, self._system, self._tolerance, self.is_exact = form, system, tolerance, True
        self._row_regularization = _DUAL_REGULARIZATION
        sinusoids = [each.ridges for each in form.evaluator.ridges.batches if each.batch.curved.is_sinusoid]
        self._sinusoids = np.concatenate([np.zeros(0, int), *sinusoids])

    def factor(self, point: Point, residuals: Residuals, errors: Errors) -> bool:
        form = self._form
        self._regularization = self._row_regularization * form.steepness()
        self._regularized_slacks = point.slacks + self._regularization * point.multipliers
        weights = form.scatter(point.multipliers / self._regularized_slacks)
        hessian = form.scaled.hessian(point.x, -residuals.row_duals, 1.0)
        if len(self._sinusoids) and len(point.slacks):
            hessian += self._damping(point)
        trusted = self.is_exact and max(errors) < _TRUSTED_ERROR
        factored = self._system.factor(weights, hessian, form.jacobian.values, trusted)
        self.is_exact = factored == "exact"
        return factored != "singular"

    @abstractmethod
    def advance(self, point: Point, residuals: Residuals, errors: Errors, is_idle: bool) -> Point:
        """The next iterate, once the system is factored."""

    def _retune_active_rows(self, errors: Errors) -> None:
        """What is left at the end is mostly rounding, which the weights of the active rows magnify.

        But the limits at a line's two ends are nearly one row. A multiplier passes between them only at a high weight.
        """
        is_held_back = errors.primal > errors.dual and not self._form.has_plain_curvature
        self._row_regularization = _LEAST_DUAL_REGULARIZATION if is_held_back else _LAST_DUAL_REGULARIZATION

    def _direction(
        self, point: Point, residuals: Residuals, change: np.ndarray, error: float
    ) -> tuple[Point, bool]:
        """The Newton direction that changes each complementarity product by this much, and whether it is sound.

        It is as exact as the present `error` calls for. With an infinite one, it is not refined at all.
        """
        accuracy = _FORCING_TERM * min(error, 1) if np.isfinite(error) else error
        form, slacks = self._form, self._regularized_slacks
        right_side = form.pull((change - point.multipliers * residuals.bounds) / slacks) - residuals.dual
        solved = self._system.solve(right_side, -residuals.equations, accuracy)
        row_moves, duals = form.row_moves(solved.x), np.zeros(form.row_count)
        row_moves[self._system.long_rows], duals[form.equations] = solved.long_moves, solved.duals
        moves = form.gather(solved.x, row_moves) + residuals.bounds
        multipliers = (change - point.multipliers * moves) / slacks
        moves += self._regularization * multipliers
        return Point(solved.x, duals, moves, multipliers), solved.is_sound

    def _damping(self, point: Point) -> np.ndarray | float:
        """Near its peak a flow has no slope, and the wild turns of its line would shorten every step.

        This curvature holds the line as a bound at the trust radius would, and fades with the barrier.
        """
        wide = np.unique(self._sinusoids[np.abs(self._angles(point.x)) > _NEAR_PEAK])
        if not len(wide):
            return 0.0
        weight = (point.slacks * point.multipliers).mean() / TRUST_RADIUS**2
        squares = self._form.evaluator.hessian_values_of_squares(wide)
        return weight * self._form.scaled.hessian_factors * squares

    def _angles(self, x: np.ndarray) -> np.ndarray:
        return self._form.evaluator.ridges.arguments(x * self._form.scaled.scale)[self._sinusoids]


def step_lengths(point: Point, step: Point, fraction: float) -> list[float]:
    """Primal and dual: this fraction of the way to where the first slack, or multiplier, would reach zero."""
    rates = step.slacks / point.slacks, step.multipliers / point.multipliers
    return [fraction / -rate.min(initial=-fraction) for rate in rates]
