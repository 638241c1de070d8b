"""Mehrotra's predictor-corrector method, applied to the nonlinear problem itself.

Every bound, on a variable or on a row, is `sign * value - bound = slack >= 0` and has a multiplier. There is no
line search: the method is fast where the problem is nearly convex, and gives up early when it stalls.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lossdsl.program.program import Program
from lossdsl.program.vector import add_into
from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.scaled import Scaled
from lossdsl.solvers.solution import DIVERGED, OUT_OF_TIME, Request, Solution

_TOLERANCE = 1e-9
_ACCEPTABLE = 1e-7
_MAX_ITERATIONS = 120
_PATIENCE = 15  # iterations with no real progress
_LONGEST_TURN = 0.3  # radians in one step, so that no line is thrown over the peak of its flow
_FAR_OFF = 100.0  # in the scale of an equation
_NEAR_PEAK = 1.0  # radians
_RUNAWAY = 1e3  # Prices this many times the usual, with no progress, mark an infeasible problem.
# Each inequality row gives way by this much for each unit of step in its multiplier. That caps its weight in
# the linear system, where a larger one would drown the digits of the rest.
_GIVE = 1e-9


def suits(program: Program) -> bool:
    """Whether all of its curvature lies along ridges, where the method can clip what is negative, or in squares."""
    patterns = (batch.curved for batch in program.evaluator.batches)
    return all(pattern.is_smooth and (pattern.is_ridge or pattern.is_quadratic) for pattern in patterns)


def solve(program: Program, request: Request) -> Solution:
    with np.errstate(all="ignore"):
        if request.warm is not None and request.warm.duals is not None:
            solution = _Method(program, request, request.warm).run()
            if solution.status == "solved" or solution.message == OUT_OF_TIME:
                return solution
        return _Method(program, request, None).run()


@dataclass(frozen=True)
class _Step:
    x: np.ndarray
    duals: np.ndarray
    slacks: np.ndarray
    multipliers: np.ndarray
    # The multiples of the step at which the first slack, and the first multiplier, reach zero.
    primal_reach: float
    dual_reach: float
    is_sound: bool


class _Method:
    def __init__(self, program: Program, request: Request, warm: Solution | None) -> None:
        # A flatter objective makes the barrier count for more at first, which a harder problem needs.
        self.slope = 1.0 if suits(program) else 0.01
        self.evaluator, self.request, self.scaled = program.evaluator, request, Scaled(program, self.slope)
        evaluator, scaled = self.evaluator, self.scaled
        self.count, self.row_count = len(scaled.start), len(scaled.row_lower)
        lower, upper = np.append(scaled.lower, scaled.row_lower), np.append(scaled.upper, scaled.row_upper)
        sides = [np.flatnonzero(np.isfinite(bound) & (lower < upper)) for bound in (lower, upper)]
        self.bounded, self.bounds = np.concatenate(sides), np.append(lower[sides[0]], -upper[sides[1]])
        self.signs = np.repeat([1.0, -1.0], [len(side) for side in sides])
        self.give = _GIVE * (self.bounded >= self.count)
        self.is_free, is_equation = scaled.lower < scaled.upper, scaled.row_lower == scaled.row_upper
        self.equations, self.targets = np.flatnonzero(is_equation), scaled.row_lower[is_equation]
        # A step needs the slopes of the inequalities alone, and they are often few.
        self.inequality_entries = np.flatnonzero(~is_equation[evaluator.jacobian_rows])
        self.jacobian, self.inequalities = self._matrix(slice(None)), self._matrix(self.inequality_entries)
        self.transposed, self.inequalities_transposed = self.jacobian.T, self.inequalities.T
        self.error, self.is_exact = np.inf, True
        waves = [member.ridges for member in evaluator.ridges.batches if member.batch.curved.is_sinusoid]
        self.waves = np.concatenate([np.zeros(0, int), *waves])
        system = request.workspace.get("native")
        if system is None or not system.fits(evaluator, is_equation):
            system = request.workspace["native"] = NewtonSystem(evaluator, is_equation)
        self.system: NewtonSystem = system
        self._start(warm)

    def _matrix(self, entries: np.ndarray | slice) -> sparse.csr_array:
        rows, columns = self.evaluator.jacobian_rows[entries], self.evaluator.jacobian_columns[entries]
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=self.row_count)))
        return sparse.csr_array((np.zeros(len(rows)), columns, starts), shape=(self.row_count, self.count))

    def _start(self, warm: Solution | None) -> None:
        scaled, is_row = self.scaled, self.bounded >= self.count
        margin = np.minimum(0.1 if warm else 1.0, 0.1 * (scaled.upper - scaled.lower))
        self.x = np.clip(
            warm.x / scaled.scale if warm else scaled.start, scaled.lower + margin, scaled.upper - margin
        )
        self.slacks = self.multipliers = np.zeros(len(self.bounds))
        # Prices of the usual size give the losses their curvature from the first step.
        self.duals = (
            scaled.solver_duals(warm.duals)
            if warm and warm.duals is not None
            else np.full(self.row_count, self.slope)
        )
        self._evaluate()
        is_open = np.isinf(scaled.row_lower) & np.isinf(scaled.row_upper)
        self.system.prepare(~self.is_free, is_open, self.jacobian.data)
        if not warm and _largest(self.equation_residual) > _FAR_OFF:
            self._absorb_large_misses()
        self.slacks = np.where(
            is_row, np.maximum(self.bound_residual, 0.1 if warm else 3.0), self.bound_residual
        )
        self.multipliers = (1e-3 if warm else 1.0) / np.maximum(self.slacks, 0.1)
        if warm:
            self.multipliers += np.maximum(
                self.signs * np.append(self.dual_residual, self.duals)[self.bounded], 0
            )
        else:  # A steep penalty is met by its bound from the first step.
            pull = self.signs * np.append(self.gradient, 0 * self.duals)[self.bounded]
            self.multipliers += np.where(pull > 100 * self.slope, pull, 0)
        self.duals = self.duals * (scaled.row_lower == scaled.row_upper)

    def _absorb_large_misses(self) -> None:
        """At flat angles, a phase shifter on a short line carries hundreds of times its rating.

        One Newton step of the variables that have neither bounds nor a cost takes most of that away.
        """
        scaled, start, miss = self.scaled, self.x, _largest(self.equation_residual)
        is_loose = np.isinf(scaled.lower) & np.isinf(scaled.upper) & (self.gradient == 0)
        # With no weight at all on the loose variables, pivots would cancel.
        weights = np.append(np.where(is_loose, 1.0, 1e4), np.full(self.row_count, _GIVE))
        flat = np.zeros(len(self.evaluator.hessian_rows))
        if self.system.factor(weights, flat, self.jacobian.data, trusted=True) == "singular":
            return
        self.x = start + is_loose * self.system.solve(0 * start, -self.equation_residual, np.inf).x
        self._evaluate()
        if not _largest(self.equation_residual) < miss / 2:
            self.x = start
            self._evaluate()

    def run(self) -> Solution:
        best, cause = (np.inf, self.x, self.duals), "it reached its iteration limit"
        least_merit, idle = np.inf, 0
        for iteration in range(_MAX_ITERATIONS):
            self._evaluate()
            primal, dual, complementarity = self._errors()
            earlier, self.error = self.error, max(primal, dual, complementarity)
            merit = primal + dual + float(self.slacks @ self.multipliers) / max(len(self.slacks), 1)
            if self.request.log:
                self._log(iteration, primal, dual, complementarity)
            if not np.isfinite(merit):
                cause = "the model has no finite value at a point that it tried"
                break
            # A point reached with an altered Hessian may be a saddle. A miss that lingers, however
            # small, can hide a multiplier that is far from its value.
            if (score := 10 * primal + dual + complementarity) < best[0] and self.is_exact:
                best = score, self.x, self.all_duals
            least_merit, idle = (merit, 0) if merit < 0.7 * least_merit else (least_merit, idle + 1)
            # Where the optimum is flat, the last digit of the multipliers comes too slowly to wait for.
            is_crawling = best[0] <= 0.2 * _ACCEPTABLE and self.error > 0.5 * earlier
            if self.error <= _TOLERANCE or is_crawling or (best[0] <= _ACCEPTABLE and idle >= 2):
                cause = "it stopped where the problem is not convex"
                break
            if not self.request.seconds_left:
                return Solution("not_converged", "native", message=OUT_OF_TIME)
            prices = _largest(self.all_duals) / self.slope if primal > 1e-4 else 0.0
            if idle > _PATIENCE or (idle > 5 and prices > 10 * _RUNAWAY) or not self._factor():
                cause = DIVERGED if prices > _RUNAWAY else "it stalled"
                break
            if complementarity <= _TOLERANCE and idle >= 2:
                # What is left is rounding, which the weights of the tight rows magnify.
                self.give = 100 * _GIVE * (self.bounded >= self.count)
            self._advance(only_feasibility=max(dual, complementarity) <= _TOLERANCE)
        if best[0] > _ACCEPTABLE:
            return Solution("not_converged", "native", message=cause, iterations=iteration)
        return Solution(
            "solved",
            "native",
            best[1] * self.scaled.scale,
            self.scaled.user_duals(best[2]),
            iterations=iteration,
        )

    def _log(self, iteration: int, primal: float, dual: float, complementarity: float) -> None:
        if iteration == 0:
            print("native        objective     primal       dual  complementarity")
        objective = self.evaluator.objective(self.x * self.scaled.scale)
        print(f"{iteration:6} {objective:16.9g} {primal:10.2e} {dual:10.2e} {complementarity:16.2e}")

    def _evaluate(self) -> None:
        scaled, x = self.scaled, self.x
        values, self.gradient = scaled.constraints(x), scaled.gradient(x)
        self.jacobian.data[:] = scaled.jacobian(x)
        self.inequalities.data[:] = self.jacobian.data[self.inequality_entries]
        self.equation_residual = values[self.equations] - self.targets
        self.bound_residual = self.signs * np.append(x, values)[self.bounded] - self.bounds - self.slacks
        pulls = self._spread(self.signs * self.multipliers)
        self.all_duals = self.duals + pulls[self.count :]
        self.dual_residual = np.where(
            self.is_free, self.gradient - self.transposed @ self.all_duals - pulls[: self.count], 0
        )

    def _spread(self, by_bound: np.ndarray) -> np.ndarray:
        """From the bounds to the variables and the rows."""
        return add_into(self.bounded, by_bound, self.count + self.row_count)

    def _errors(self) -> tuple[float, float, float]:
        """Of feasibility, stationarity and complementarity. A sum of large terms is allowed its rounding."""
        products = self.slacks * self.multipliers
        gap = products.sum() / (self.slope + abs(self.scaled.objective(self.x)))
        complementarity = max(gap, 10 * _largest(products) / self.slope)
        if complementarity > 1e-2:  # Rounding does not matter yet.
            primal = max(
                _largest(self.equation_residual), _largest(self.bound_residual / (1 + 1e-3 * self.slacks))
            )
            return (
                primal,
                _largest(self.dual_residual / (self.slope + np.abs(self.gradient))),
                complementarity,
            )
        rows, columns, sizes = (
            self.evaluator.jacobian_rows,
            self.evaluator.jacobian_columns,
            np.abs(self.jacobian.data),
        )
        row_size = add_into(rows, sizes * np.abs(self.x)[columns], self.row_count)
        column_size = add_into(columns, sizes * np.abs(self.all_duals)[rows], self.count)
        bound_size = np.append(np.abs(self.x), row_size)[self.bounded]
        primal = max(
            _largest(self.equation_residual / (1 + 1e-5 * row_size[self.equations])),
            _largest(self.bound_residual / (1 + 1e-3 * self.slacks + 1e-5 * bound_size)),
        )
        dual = _largest(self.dual_residual / (self.slope + np.abs(self.gradient) + 1e-3 * column_size))
        return primal, dual, complementarity

    def _factor(self) -> bool:
        self.eased_slacks = self.slacks + self.give * self.multipliers
        weights = self._spread(self.multipliers / self.eased_slacks)
        hessian = self.scaled.hessian(self.x, -self.all_duals, 1.0)
        if len(self.waves) and len(self.slacks):
            hessian += self._damping()
        # So near the end, rounding would spoil the test of inertia, and the steps before have passed it.
        trusted = self.is_exact and self.error < 1e-4
        factored = self.system.factor(weights, hessian, self.jacobian.data, trusted)
        self.is_exact = factored == "exact"
        return factored != "singular"

    def _damping(self) -> np.ndarray | float:
        """Near its peak a flow has no slope, and the wild turns of its line would shorten every step.

        This curvature holds the line as a bound at the longest turn would, and fades with the barrier.
        """
        wide = np.unique(self.waves[np.abs(self._angles(self.x)) > _NEAR_PEAK])
        if not len(wide):
            return 0.0
        weight = (self.slacks * self.multipliers).mean() / _LONGEST_TURN**2
        return weight * self.scaled.hessian_factors * self.evaluator.hessian_values_of_squares(wide)

    def _angles(self, x: np.ndarray) -> np.ndarray:
        return self.evaluator.ridges.arguments(x * self.scaled.scale)[self.waves]

    def _advance(self, only_feasibility: bool) -> None:
        products = self.slacks * self.multipliers
        if only_feasibility:
            # The barrier would go on pushing the point along a flat optimum, and off the curved equations.
            self.dual_residual[:] = 0
        if only_feasibility or not len(products):
            step = self._step(0 * products)
        else:
            step = self._step(-products, roughly=True)
            slacks = self.slacks + min(step.primal_reach, 1) * step.slacks
            multipliers = self.multipliers + min(step.dual_reach, 1) * step.multipliers
            target = min(slacks @ multipliers / products.sum(), 1.0) ** 3 * products.mean()
            target = max(target, 1e-3 * _TOLERANCE * self.slope)
            step = self._step(target - products - step.slacks * step.multipliers)
        if not step.is_sound:
            self.system.stiffen()
            return
        keep = np.clip(1 - self.error, 0.998, 0.99999)
        primal, dual = min(1.0, keep * step.primal_reach), min(1.0, keep * step.dual_reach)
        if len(self.waves):
            primal = min(primal, _LONGEST_TURN / max(_largest(self._angles(step.x)), 1e-9))
        self.x, self.slacks = self.x + primal * step.x, self.slacks + primal * step.slacks
        self.duals[self.equations] += dual * step.duals
        self.multipliers = self.multipliers + dual * step.multipliers

    def _step(self, change: np.ndarray, roughly: bool = False) -> _Step:
        """The Newton step that changes each product of a slack and its multiplier by this much."""
        pulls = self._spread(
            self.signs * (change - self.multipliers * self.bound_residual) / self.eased_slacks
        )
        force = pulls[: self.count] + self.inequalities_transposed @ pulls[self.count :] - self.dual_residual
        tolerance = np.inf if roughly else 1e-3 * min(self.error, 1) * self.slope
        x, duals, long_moves, is_sound = self.system.solve(force, -self.equation_residual, tolerance)
        row_moves = self.inequalities @ x
        row_moves[self.system.long_rows] = long_moves
        moved = self.signs * np.append(x, row_moves)[self.bounded] + self.bound_residual
        multipliers = (change - self.multipliers * moved) / self.eased_slacks
        slacks = moved + self.give * multipliers
        return _Step(
            x,
            duals,
            slacks,
            multipliers,
            _reach(self.slacks, slacks),
            _reach(self.multipliers, multipliers),
            is_sound,
        )


def _reach(values: np.ndarray, step: np.ndarray) -> float:
    return 1 / max(-(step / values).min(initial=0), 1e-3)


def _largest(values: np.ndarray) -> float:
    return float(np.abs(values).max(initial=0))
