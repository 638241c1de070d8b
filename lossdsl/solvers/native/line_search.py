"""The safe step: a barrier that only falls, and a filter line search (Wächter and Biegler, 2006).

A step must lower either the violation of the constraints or the barrier objective, against all earlier iterates of
this barrier. There is no restoration phase. Where no step will do, the run stalls.
"""

from typing import NamedTuple

import numpy as np

from lossdsl.solvers.native.direction import LEAST_BARRIER, NewtonMethod, step_lengths
from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.native.standard_form import Point, Residuals, StandardForm, largest
from lossdsl.solvers.native.stopping import Errors

# These are the paper's values, for the symbols named.
_SOLVED = 10  # kappa_epsilon: a barrier problem is solved at this many times its barrier
_BARRIER_FACTOR, _BARRIER_POWER = 0.2, 1.5  # kappa_mu, theta_mu
_FRACTION_TO_BOUNDARY = 0.99  # tau_min
_VIOLATION_MARGIN, _OBJECTIVE_MARGIN = 1e-5, 1e-8  # gamma_theta, gamma_phi
_NEARLY_FEASIBLE, _MOST_VIOLATION = 1e-4, 1e4  # theta_min, theta_max
_SLOPE_POWER, _VIOLATION_POWER, _ARMIJO = 2.3, 1.1, 1e-8  # s_phi, s_theta, eta_phi
_OFF_CENTRE = 1e10  # kappa_Sigma: how far a complementarity product may be from the barrier
_HALVINGS, _ROUNDING = 12, 1e-14


class _Trial(NamedTuple):
    x: np.ndarray
    slacks: np.ndarray
    equations: np.ndarray
    bounds: np.ndarray
    violation: float
    objective: float  # with the barrier


class FilterLineSearch(NewtonMethod):
    def __init__(self, form: StandardForm, system: NewtonSystem, tolerance: float) -> None:
        super().__init__(form, system, tolerance)
        self._barrier, self._most_violation = np.inf, np.inf
        self._filter: list[tuple[float, float]] = []

    def advance(self, point: Point, residuals: Residuals, errors: Errors, is_idle: bool) -> Point:
        if errors.complementarity <= self._tolerance and is_idle:
            self._retune_active_rows(errors)
        products = point.slacks * point.multipliers
        self._lower_barrier(products, errors)
        step, is_sound = self._direction(point, residuals, self._barrier - products, max(errors))
        if not is_sound:
            self._system.regularize_more()
            return point
        trial, step, primal, dual = self._search(point, residuals, step, max(errors))
        centred = self._barrier / trial.slacks
        multipliers = np.clip(
            point.multipliers + dual * step.multipliers, centred / _OFF_CENTRE, centred * _OFF_CENTRE
        )
        return Point(trial.x, point.duals + primal * step.duals, trial.slacks, multipliers)

    def _lower_barrier(self, products: np.ndarray, errors: Errors) -> None:
        least = LEAST_BARRIER * self._tolerance
        if np.isinf(self._barrier):
            self._barrier = float(products.mean()) if len(products) else least
        while self._barrier > least and (
            max(errors.primal, errors.dual, largest(products - self._barrier)) <= _SOLVED * self._barrier
        ):
            self._barrier = max(min(_BARRIER_FACTOR * self._barrier, self._barrier**_BARRIER_POWER), least)
            self._filter = []

    def _search(
        self, point: Point, residuals: Residuals, step: Point, error: float
    ) -> tuple[_Trial, Point, float, float]:
        """The point that is accepted, the direction to it, and the primal and the dual length."""
        here = self._measured(point.x, point.slacks, residuals.equations, residuals.bounds)
        self._most_violation = min(self._most_violation, _MOST_VIOLATION * max(here.violation, 1))
        slope = residuals.gradient @ step.x - self._barrier * (step.slacks / point.slacks).sum()
        fraction = max(_FRACTION_TO_BOUNDARY, 1 - self._barrier)
        longest, dual = step_lengths(point, step, fraction)
        for length in longest / 2.0 ** np.arange(_HALVINGS):
            trial = self._tried(point, step, length)
            if self._accepts(here, trial, slope, length):
                return trial, step, length, dual
            if length == longest and trial.violation >= here.violation:
                # The second-order correction: curved constraints can spoil a good step.
                bent = residuals._replace(
                    equations=length * here.equations + trial.equations,
                    bounds=length * here.bounds + trial.bounds,
                )
                corrected = self._direction(
                    point, bent, self._barrier - point.slacks * point.multipliers, error
                )[0]
                lengths = step_lengths(point, corrected, fraction)
                if self._accepts(here, trial := self._tried(point, corrected, lengths[0]), slope, length):
                    return trial, corrected, lengths[0], lengths[1]
        self._filter = []  # The shortest step is taken. If that goes on, the stopping tests end the run.
        return trial, step, length, dual

    def _accepts(self, here: _Trial, trial: _Trial, slope: float, length: float) -> bool:
        """A step that is accepted for its violation adds the point that it leaves to the filter."""
        if not (np.isfinite(trial.objective) and trial.violation <= self._most_violation):
            return False
        if any(
            trial.violation >= violation and trial.objective >= value for violation, value in self._filter
        ):
            return False
        promise = length * max(-slope, 0) ** _SLOPE_POWER
        if here.violation < _NEARLY_FEASIBLE and promise > here.violation**_VIOLATION_POWER:
            return trial.objective <= here.objective + _ARMIJO * length * slope + _ROUNDING * abs(
                here.objective
            )
        corner = (1 - _VIOLATION_MARGIN) * here.violation, here.objective - _OBJECTIVE_MARGIN * here.violation
        if trial.violation > corner[0] and trial.objective > corner[1]:
            return False
        self._filter.append(corner)
        return True

    def _tried(self, point: Point, step: Point, length: float) -> _Trial:
        x, slacks = point.x + length * step.x, point.slacks + length * step.slacks
        equations, room = self._form.misses(x)
        slacks = np.where(
            self._form.is_row_bound, np.maximum(slacks, room), slacks
        )  # This lowers both measures.
        return self._measured(x, slacks, equations, room - slacks)

    def _measured(
        self, x: np.ndarray, slacks: np.ndarray, equations: np.ndarray, bounds: np.ndarray
    ) -> _Trial:
        objective = self._form.scaled.objective(x) - self._barrier * np.log(slacks).sum()
        return _Trial(x, slacks, equations, bounds, np.abs(equations).sum() + np.abs(bounds).sum(), objective)
