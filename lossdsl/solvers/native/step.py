"""One step of Mehrotra's predictor-corrector method: factor the Newton system once, and solve it twice."""

import numpy as np

from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.native.standard_form import Point, Residuals, StandardForm, largest
from lossdsl.solvers.native.stopping import Errors

_FRACTION_TO_BOUNDARY = 0.998, 0.99999  # It rises as the error falls, so the last steps are nearly whole.
_CENTRING_POWER = 3  # Mehrotra's choice
_LEAST_BARRIER = 1e-3  # of the tolerance
_FORCING_TERM = 1e-3  # The Newton system is solved to this share of the present error.
_TRUSTED_ERROR = 1e-4  # So near the end, rounding would spoil the test of inertia that earlier steps passed.
# This caps the weight of an inequality row in the Newton system, where more would drown the digits of the rest.
_DUAL_REGULARIZATION, _LAST_DUAL_REGULARIZATION = 1e-9, 1e-7
_TRUST_RADIUS = 0.3  # radians in one step, so that no line is thrown over the peak of its flow
_NEAR_PEAK = 1.0  # radians


class PredictorCorrector:
    def __init__(self, form: StandardForm, system: NewtonSystem, tolerance: float) -> None:
        self._form, self._system, self._tolerance, self.is_exact = form, system, tolerance, True
        self._regularization = _DUAL_REGULARIZATION * form.is_row_bound
        sinusoids = [each.ridges for each in form.evaluator.ridges.batches if each.batch.curved.is_sinusoid]
        self._sinusoids = np.concatenate([np.zeros(0, int), *sinusoids])

    def factor(self, point: Point, residuals: Residuals, errors: Errors) -> bool:
        form = self._form
        self._regularized_slacks = point.slacks + self._regularization * point.multipliers
        weights = form.scatter(point.multipliers / self._regularized_slacks)
        hessian = form.scaled.hessian(point.x, -residuals.row_duals, 1.0)
        if len(self._sinusoids) and len(point.slacks):
            hessian += self._damping(point)
        trusted = self.is_exact and max(errors) < _TRUSTED_ERROR
        factored = self._system.factor(weights, hessian, form.jacobian.data, trusted)
        self.is_exact = factored == "exact"
        return factored != "singular"

    def advance(self, point: Point, residuals: Residuals, errors: Errors, is_idle: bool) -> Point:
        if errors.complementarity <= self._tolerance and is_idle:
            # What is left is rounding, which the weights of the active rows magnify.
            self._regularization = _LAST_DUAL_REGULARIZATION * self._form.is_row_bound
        products = point.slacks * point.multipliers
        if max(errors.dual, errors.complementarity) <= self._tolerance:
            # Feasibility alone: the barrier would push the point along a flat optimum, off the curved equations.
            residuals, change = residuals._replace(dual=0 * residuals.dual), 0 * products
        else:
            change = self._correction(point, residuals, products) if len(products) else products
        accuracy = _FORCING_TERM * min(max(errors), 1) * self._form.slope
        step, is_sound = self._direction(point, residuals, change, accuracy)
        if not is_sound:
            self._system.regularize_more()
            return point
        primal, dual = _step_lengths(point, step, np.clip(1 - max(errors), *_FRACTION_TO_BOUNDARY))
        if len(self._sinusoids):
            primal = min(primal, _TRUST_RADIUS / max(largest(self._angles(step.x)), _TRUST_RADIUS))
        lengths = primal, dual, primal, dual
        return Point(*(now + length * move for now, length, move in zip(point, lengths, step, strict=True)))

    def _correction(self, point: Point, residuals: Residuals, products: np.ndarray) -> np.ndarray:
        """The affine predictor chooses the centring parameter, and gives the corrector its second-order term."""
        affine = self._direction(point, residuals, -products, np.inf)[0]
        primal, dual = _step_lengths(point, affine, 1.0)
        predicted = (point.slacks + primal * affine.slacks) @ (point.multipliers + dual * affine.multipliers)
        centring = min(predicted / products.sum(), 1.0) ** _CENTRING_POWER
        barrier = max(centring * products.mean(), _LEAST_BARRIER * self._tolerance * self._form.slope)
        return barrier - products - affine.slacks * affine.multipliers

    def _direction(
        self, point: Point, residuals: Residuals, change: np.ndarray, accuracy: float
    ) -> tuple[Point, bool]:
        """The Newton direction that changes each complementarity product by this much, and whether it is sound."""
        form, slacks = self._form, self._regularized_slacks
        net = form.scatter(form.signs * (change - point.multipliers * residuals.bounds) / slacks)
        right_side = net[: form.count] + form.inequalities_transposed @ net[form.count :] - residuals.dual
        solved = self._system.solve(right_side, -residuals.equations, accuracy)
        row_moves, duals = form.inequalities @ solved.x, np.zeros(form.row_count)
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
        weight = (point.slacks * point.multipliers).mean() / _TRUST_RADIUS**2
        squares = self._form.evaluator.hessian_values_of_squares(wide)
        return weight * self._form.scaled.hessian_factors * squares

    def _angles(self, x: np.ndarray) -> np.ndarray:
        return self._form.evaluator.ridges.arguments(x * self._form.scaled.scale)[self._sinusoids]


def _step_lengths(point: Point, step: Point, fraction: float) -> list[float]:
    """Primal and dual: this fraction of the way to where the first slack, or multiplier, would reach zero."""
    rates = step.slacks / point.slacks, step.multipliers / point.multipliers
    return [fraction / -rate.min(initial=-fraction) for rate in rates]
