"""A Program in the units that suit a solver, with the callbacks that Ipopt names."""

import numpy as np

from lossdsl.program.program import Program


class Scaled:
    """A typical slope of the objective becomes `typical_slope`. With None, the objective stays as it is."""

    def __init__(self, program: Program, typical_slope: float | None) -> None:
        evaluator = self.evaluator = program.evaluator
        self.scale, self.row_scale = program.scale, program.row_scale
        self.has_given_scale = program.has_given_scale
        self.lower, self.upper, self.start = (
            part / self.scale for part in (program.lower, program.upper, program.start)
        )
        self.row_lower = program.row_lower / self.row_scale
        self.row_upper = program.row_upper / self.row_scale
        slopes = program.slopes_at_start()
        # Many offers may be near zero and a few enormous, so neither the median nor the mean will do.
        typical = np.minimum(slopes, np.quantile(slopes, 0.95)).mean() if len(slopes) else 0.0
        typical = max(typical, 1e-4 * slopes.max(initial=0))
        self.objective_factor = typical_slope / typical if typical and typical_slope else 1.0
        self.jacobian_factors = (
            self.scale[evaluator.jacobian_columns] / self.row_scale[evaluator.jacobian_rows]
        )
        self.hessian_factors = self.scale[evaluator.hessian_rows] * self.scale[evaluator.hessian_columns]

    def objective(self, x: np.ndarray) -> float:
        return self.objective_factor * self.evaluator.objective(x * self.scale)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.objective_factor * self.scale * self.evaluator.gradient(x * self.scale)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.evaluator.constraints(x * self.scale) / self.row_scale

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.evaluator.jacobian_rows, self.evaluator.jacobian_columns

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.jacobian_factors * self.evaluator.jacobian_values(x * self.scale)

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.evaluator.hessian_rows, self.evaluator.hessian_columns

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        values = self.evaluator.hessian_values(
            x * self.scale, multipliers / self.row_scale, factor * self.objective_factor
        )
        # A power such as |flow|^1.5 has infinite curvature at zero. The step is then a first-order one.
        return self.hessian_factors * np.where(np.isfinite(values), values, 0.0)

    def user_duals(self, duals: np.ndarray) -> np.ndarray:
        return duals / (self.row_scale * self.objective_factor)

    def solver_duals(self, duals: np.ndarray) -> np.ndarray:
        return duals * (self.row_scale * self.objective_factor)
