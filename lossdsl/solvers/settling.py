"""A better start for a strongly nonlinear problem: one that nearly meets its equations.

At flat voltages a phase shifter or a tap on a short line carries hundreds of times its rating, and an
interior-point method spends most of its steps on getting away from there.
"""

from dataclasses import replace

import numpy as np
import qdldl
from scipy import sparse

from lossdsl.program.program import Program
from lossdsl.program.scales import natural_row_scale
from lossdsl.program.vector import add_into

_STEPS = 3
_ROUNDS = 6
_MARGIN = 0.1  # of the range between a variable's bounds
_FIXED = 1e-100  # the mobility of a variable that has none
_HELD_MOBILITY = 0.01  # how far a variable that is held at its margin still moves, against a free one


def settled(program: Program) -> Program:
    """Damped Gauss-Newton steps within the bounds. The start stays where it is if they do not help."""
    evaluator, equations = program.evaluator, np.flatnonzero(program.row_lower == program.row_upper)
    if not len(equations):
        return program
    width = np.minimum(program.upper - program.lower, 3 * program.scale)
    low, high = program.lower + _MARGIN * width, program.upper - _MARGIN * width
    is_linear = evaluator.is_linear_row[equations]
    unit = np.minimum(program.row_scale[equations], 100.0) * np.where(is_linear, 1e-3, 1.0)

    def misses(x: np.ndarray) -> np.ndarray:
        return (evaluator.constraints(x)[equations] - program.row_lower[equations]) / unit

    x, best, least = np.clip(program.start, low, high), program.start, np.linalg.norm(misses(program.start))
    for _ in range(_STEPS):
        rows, miss = sparse.diags_array(1 / unit) @ evaluator.jacobian(x)[equations], misses(x)
        if not np.abs(np.append(rows.data, miss)).max() < 1e12:
            break
        step = _least_step(rows, miss, width, low - x, high - x)
        x = np.clip(x + step, program.lower + 0.01 * width, program.upper - 0.01 * width)
        if (size := np.linalg.norm(misses(x))) < least and np.isfinite(
            evaluator.constraints(x).sum() + evaluator.objective(x)
        ):
            best, least = x, size
    return replace(
        program, start=best, row_scale=np.minimum(program.row_scale, natural_row_scale(program, best))
    )


def off_dead_centre(program: Program) -> Program:
    """A variable that starts where nothing has a slope in it, as on a hilltop, would stay there for ever."""
    evaluator, start = program.evaluator, program.start
    if program.is_linear or (is_given := program.has_given_scale).all():
        return program
    slopes = np.abs(evaluator.jacobian_values(start))
    is_felt = (evaluator.gradient(start) != 0) | (
        add_into(evaluator.jacobian_columns, slopes, len(start)) != 0
    )
    return replace(program, start=np.where(is_felt | is_given, start, program.near(start)))


def _least_step(
    rows: sparse.csr_array, miss: np.ndarray, width: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """A variable that the step takes out of its range is held near the end of it by a spring, and the others adjust."""
    step, target, is_held = np.zeros(len(width)), np.zeros(len(width)), np.zeros(len(width), bool)
    blocks = [[sparse.eye_array(len(width)), rows.T], [None, -sparse.eye_array(len(miss))]]
    upper, factors = sparse.csc_matrix(sparse.block_array(blocks)), None
    diagonal = upper.indptr[1 : len(width) + 1] - 1
    for _ in range(_ROUNDS):
        mobility = np.maximum(width * np.where(is_held, _HELD_MOBILITY, 1.0), _FIXED)
        upper.data[diagonal] = mobility**-2
        try:
            if factors is None:
                factors = qdldl.Solver(upper, upper=True)
            else:
                factors.update(upper, upper=True)
        except (RuntimeError, ValueError):
            break
        solved = factors.solve(np.append(np.zeros(len(width)), -miss - rows @ target))
        step = target + solved[: len(width)] * (width > 0)
        is_outside = (step < low) | (step > high)
        if np.array_equal(is_outside, is_held):
            break
        target, is_held = np.clip(step, low, high) * is_outside, is_outside
    return step
