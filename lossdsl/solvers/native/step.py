"""One step of Mehrotra's predictor-corrector method: factor the Newton system once, and solve it twice."""

import numpy as np

from lossdsl.solvers.native.direction import LEAST_BARRIER, TRUST_RADIUS, NewtonMethod, step_lengths
from lossdsl.solvers.native.standard_form import Point, Residuals, largest
from lossdsl.solvers.native.stopping import Errors

_FRACTION_TO_BOUNDARY = 0.998, 0.99999  # It rises as the error falls, so the last steps are nearly whole.
_SHORT_STEPS = 0.1  # the product of the affine step's two lengths
_CENTRING_POWER = 3  # Mehrotra's choice
_NOT_CONVEX_CENTRING = (
    0.7  # After a shifted Hessian's short step, the barrier must not run ahead of the point.
)


class PredictorCorrector(NewtonMethod):
    """It takes each step as it comes, which is quick wherever it works."""

    def advance(self, point: Point, residuals: Residuals, errors: Errors, is_idle: bool) -> Point:
        if errors.complementarity <= self._tolerance and is_idle:
            self._retune_active_rows(errors)
        products = point.slacks * point.multipliers
        if max(errors.dual, errors.complementarity) <= self._tolerance:
            # Feasibility alone: the barrier would push the point along a flat optimum, off the curved equations.
            residuals, change = residuals._replace(dual=0 * residuals.dual), 0 * products
        else:
            change = self._correction(point, residuals, products) if len(products) else products
        step, is_sound = self._direction(point, residuals, change, max(errors))
        if not is_sound:
            self._system.regularize_more()
            return point
        primal, dual = step_lengths(point, step, np.clip(1 - max(errors), *_FRACTION_TO_BOUNDARY))
        if len(self._sinusoids):
            primal = min(primal, TRUST_RADIUS / max(largest(self._angles(step.x)), TRUST_RADIUS))
        lengths = primal, dual, primal, dual
        return Point(*(now + length * move for now, length, move in zip(point, lengths, step, strict=True)))

    def _correction(self, point: Point, residuals: Residuals, products: np.ndarray) -> np.ndarray:
        """The affine predictor chooses the centring parameter, and gives the corrector its second-order term."""
        affine = self._direction(point, residuals, -products, np.inf)[0]
        primal, dual = step_lengths(point, affine, 1.0)
        predicted = (point.slacks + primal * affine.slacks) @ (point.multipliers + dual * affine.multipliers)
        centring = min(predicted / products.sum(), 1.0) ** _CENTRING_POWER
        if not (self.is_exact or self._form.has_plain_curvature):
            centring = max(centring, _NOT_CONVEX_CENTRING)
        barrier = max(centring * products.mean(), LEAST_BARRIER * self._tolerance)
        # Far from convexity, the term of a step that cannot be taken would throw the iterate off.
        is_nearly_convex = self._form.has_plain_curvature and not len(self._sinusoids)
        trust = 1.0 if is_nearly_convex else min(1.0, primal * dual / _SHORT_STEPS)
        return barrier - products - trust * affine.slacks * affine.multipliers
