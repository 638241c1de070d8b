"""Multipliers that leave no slope on a variable with no bound, where the slightest one would void every bound."""

import numpy as np
import qdldl
from scipy import sparse

from lossdsl.program.vector import add_into
from lossdsl.proof.lagrangian import Coordinates, Lagrangian

_ROUNDING = 1e-13  # of the terms that add up to a reduced cost
_SLIGHT = 1e-6  # of those terms
_NOISE = 1e-8  # of the largest dual, each in its row's scale
_REGULARIZATION = 1e-13
_REFINEMENTS = 8


def balanced(
    coordinates: Coordinates,
    duals: np.ndarray,
    objective_factor: float = 1.0,
    pulls: np.ndarray | None = None,
) -> Lagrangian:
    """The Lagrangian with the nearest such multipliers. A slope that they cannot remove stays in it.

    `pulls` are slopes that are moved from the variables to the coordinates, which leaves the sum as it is.
    """
    program, evaluator, jacobian = coordinates.program, coordinates.program.evaluator, coordinates.jacobian
    gradient = evaluator.gradient(coordinates.x) if objective_factor else np.zeros(len(coordinates.x))
    pulls = np.zeros(coordinates.count) if pulls is None else pulls
    gradient = gradient - coordinates.on_variables(pulls)
    rows, columns, slopes = evaluator.jacobian_rows, evaluator.jacobian_columns, jacobian.data
    is_equation, sizes = program.row_lower == program.row_upper, np.abs(duals) * program.row_scale
    has_side = np.isfinite(np.where(duals > 0, program.row_lower, program.row_upper))
    usual = np.median(sizes[is_equation & (sizes > 0)]) if sizes[is_equation].any() else sizes.max(initial=0)
    duals = np.where(is_equation | (has_side & (sizes > _NOISE * usual)), duals, 0.0)
    freedom = np.abs(duals) + is_equation * usual / program.row_scale
    terms = np.abs(gradient) + add_into(columns, np.abs(slopes) * freedom[rows], len(gradient))

    def reduced_costs() -> np.ndarray:
        return gradient - add_into(columns, slopes * duals[rows], len(gradient))

    reduced = reduced_costs()
    is_open = np.isinf(np.where(reduced > 0, program.lower, program.upper))
    is_open |= np.isinf(program.upper - program.lower) & (np.abs(reduced) < _SLIGHT * terms)
    is_open &= terms > 0
    if (np.abs(reduced) > _ROUNDING * terms)[is_open].any():
        entries = is_open[columns] & (freedom[rows] > 0)
        scaled = slopes[entries] * freedom[rows[entries]] / terms[columns[entries]]
        factors = _projection(scaled, rows[entries], columns[entries], jacobian.shape)
        for _ in range(_REFINEMENTS if factors else 0):
            wanted = np.divide(reduced, terms, out=np.zeros(len(terms)), where=is_open)
            if np.abs(wanted).max() <= _ROUNDING / 100:
                break
            duals = duals + freedom * factors.solve(np.append(np.zeros(len(duals)), wanted))[: len(duals)]
            duals[np.abs(duals) < _ROUNDING / 100 * freedom] = 0.0
            reduced = reduced_costs()
    reduced[is_open & (np.abs(reduced) <= _ROUNDING * terms)] = 0.0
    pulls = pulls + np.append(reduced, np.zeros(coordinates.count - len(reduced)))
    return Lagrangian(coordinates, duals, pulls, objective_factor)


def _projection(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> "qdldl.Solver":
    """Factors for the least change of the duals that makes a given change in the reduced costs."""
    each = np.arange(sum(shape))
    diagonal = np.repeat([1.0, -_REGULARIZATION], shape)
    cells = np.append(each, rows), np.append(each, shape[0] + columns)
    try:
        return qdldl.Solver(sparse.csc_matrix((np.append(diagonal, values), cells)), upper=True)
    except (RuntimeError, ValueError):
        return None
