"""One step of Mehrotra's predictor-corrector method, and Gondzio's further correctors, from one factorisation."""

import numpy as np

from lossdsl.solvers.native.direction import LEAST_BARRIER, TRUST_RADIUS, NewtonMethod, step_lengths
from lossdsl.solvers.native.standard_form import Point, Residuals, largest
from lossdsl.solvers.native.stopping import Errors

_FRACTION_TO_BOUNDARY = 0.998, 0.99999  # It rises as the error falls, so the last steps are nearly whole.
_SHORT_STEPS = 0.1  # the product of the affine step's two lengths
_LONG_STEP = 0.7  # From this length on, the affine step shows how each slack and its multiplier will end.
_MOST_CURVATURE = 0.24  # At a quarter, a slack and its multiplier would both be sent to zero.
_CENTRING_POWER = 3  # Mehrotra's choice
# After a shifted Hessian's short step, the barrier must not run ahead of the point.
_NOT_CONVEX_CENTRING = 0.7
_CORRECTORS, _LONG_ENOUGH, _WORTHWHILE = 2, 0.9, 0.2  # Another is tried while the two lengths gain this much.
_STRETCH, _REACH = 1.5, 0.3  # A corrector aims at this many times a length, and this much more.
_CENTRAL = 0.3, 10.0  # times the barrier: the complementarity products that it leaves alone
# With general curvature, long first steps would carry the point to where the problem is not convex.
_FIRST_STEPS = 3


class PredictorCorrector(NewtonMethod):
    """It takes each step as it comes, which is quick wherever it works."""

    _exact_steps = 0.0  # from the start. One shifted Hessian ends the count for good.

    def advance(self, point: Point, residuals: Residuals, errors: Errors, is_idle: bool) -> Point:
        if errors.complementarity <= self._tolerance and is_idle:
            self._retune_active_rows(errors)
        self._exact_steps += 1 if self.is_exact else -np.inf
        error = max(errors)
        fraction = min(max(1 - error, _FRACTION_TO_BOUNDARY[0]), _FRACTION_TO_BOUNDARY[1])
        if max(errors.dual, errors.complementarity) <= self._tolerance:
            # Feasibility alone: the barrier would push the point along a flat optimum, off the curved equations.
            residuals = residuals._replace(dual=0 * residuals.dual)
            step, is_sound = self._direction(point, residuals, 0 * point.slacks, error)
        elif len(point.slacks):
            step, is_sound = self._corrected(point, residuals, error, fraction)
        else:
            step, is_sound = self._direction(point, residuals, point.slacks, error)
        if not is_sound:
            self._system.regularize_more()
            return point
        primal, dual = step_lengths(point, step, fraction)
        if len(self._sinusoids):
            primal = min(primal, TRUST_RADIUS / max(largest(self._angles(step.x)), TRUST_RADIUS))
        lengths = primal, dual, primal, dual
        return Point(*(now + length * move for now, length, move in zip(point, lengths, step, strict=True)))

    def _corrected(
        self, point: Point, residuals: Residuals, error: float, fraction: float
    ) -> tuple[Point, bool]:
        """Each further corrector centres the products that would cut a longer step short."""
        change, barrier = self._predicted(point, residuals)
        step, is_sound = self._direction(point, residuals, change, error)
        lengths = step_lengths(point, step, fraction)
        # A corrector is a small addition, which leaves the residuals alone and needs no refinement.
        none = residuals._replace(equations=np.zeros(1), bounds=np.zeros(1), dual=np.zeros(1))
        for _ in range(_CORRECTORS if is_sound and self._can_foresee else 0):
            if min(lengths) > _LONG_ENOUGH:
                break
            primal, dual = (min(1.0, _STRETCH * length + _REACH) for length in lengths)
            products = (point.slacks + primal * step.slacks) * (point.multipliers + dual * step.multipliers)
            low, high = (share * barrier for share in _CENTRAL)
            centring = np.maximum(products.clip(low, high) - products, -high)
            trial = Point(*map(np.add, step, self._direction(point, none, centring, np.inf)[0]))
            longer = step_lengths(point, trial, fraction)
            gain = sum(longer) - sum(lengths)
            if gain > 0:
                step, lengths = trial, longer
            if not gain >= _WORTHWHILE:
                break
        return step, is_sound

    def _predicted(self, point: Point, residuals: Residuals) -> tuple[np.ndarray, float]:
        """The change to ask of each complementarity product, and the barrier. The affine step shows both."""
        products = point.slacks * point.multipliers
        affine = self._direction(point, residuals, -products, np.inf)[0]
        primal, dual = step_lengths(point, affine, 1.0)
        predicted = (point.slacks + primal * affine.slacks) @ (point.multipliers + dual * affine.multipliers)
        total = products.sum()
        centring = min(predicted / total, 1.0) ** _CENTRING_POWER
        if not (self.is_exact or self._form.has_plain_curvature):
            centring = max(centring, _NOT_CONVEX_CENTRING)
        barrier = max(centring * total / len(products), LEAST_BARRIER * self._tolerance)
        second_order = affine.slacks * affine.multipliers
        if len(self._sinusoids) or not self._form.has_plain_curvature:
            # Far from convexity, the term of a step that cannot be taken would throw the iterate off.
            second_order *= min(1.0, primal * dual / _SHORT_STEPS)
        if self._can_foresee and min(primal, dual) > _LONG_STEP:
            # Where a slack and its multiplier both fall, the term of the step that truly reaches the barrier is up
            # to four times as large. Without it, a weakly binding limit converges only linearly.
            curvature = second_order / products * np.maximum(1 - barrier / products, 0)
            second_order *= (2 / (1 + np.sqrt(1 - 4 * curvature.clip(0, _MOST_CURVATURE)))) ** 2
        return barrier - products - second_order, barrier

    @property
    def _can_foresee(self) -> bool:
        """Whether the Newton system is true enough to the problem to look further than Mehrotra does."""
        return self.is_exact and (self._form.has_plain_curvature or self._exact_steps > _FIRST_STEPS)
