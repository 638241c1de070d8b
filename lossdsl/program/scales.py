"""The sizes that a solver should treat as one, for the variables and rows that were given none."""

from dataclasses import replace

import numpy as np

from lossdsl.program.magnitudes import likely_sizes
from lossdsl.program.program import Program

# Ipopt's rule: a row is scaled down until its steepest slope is at most this.
_STEEPEST_SLOPE = 100.0
# Units that are within this factor of the likely size are left as the user chose them.
_ORDINARY = 30.0
# One refinement shrinks a scale by no more than this, since a variable near zero may just be at a bound.
_MOST_SHRINKING = 1e4


def choose_scales(program: Program) -> None:
    if not program.has_given_scale.all():
        usual = _usual_scales(program)
        likely = likely_sizes(program, usual)
        is_odd = ~program.integer & (np.maximum(likely / usual, usual / likely) > _ORDINARY)
        program.scale = np.where(is_odd, _power_of_ten(likely), usual)
    if not program.has_given_row_scale.all():
        natural = natural_row_scale(program, program.start)
        program.row_scale = np.where(program.has_given_row_scale, program.row_scale, natural)


def _usual_scales(program: Program) -> np.ndarray:
    """One for each block, from its bounds."""
    scale = program.scale.copy()
    for block in (block for block in program.variables.values() if not block.has_given_scale):
        lower, upper = program.lower[block.span], program.upper[block.span]
        is_floor = np.isinf(upper - lower) & ((lower > 0) | (upper < 0))  # It may just mean "positive".
        sizes = np.abs(np.append(lower[~is_floor], upper[~is_floor]))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        typical = np.median(sizes) if len(sizes) and not program.integer[block.span].any() else 1.0
        scale[block.span] = np.clip(_power_of_ten(typical), 1e-6, 100.0)
    return scale


def _power_of_ten(size: np.ndarray | float) -> np.ndarray:
    return 10.0 ** np.round(np.log10(size))


def natural_row_scale(program: Program, x: np.ndarray) -> np.ndarray:
    """From the row's steepest slope. A curved row may be flat only at this point, so it is also tried nearby."""
    steepest, is_linear = _steepest(program, x), program.evaluator.is_linear_row
    least = np.where(steepest > 0, np.minimum(steepest, _STEEPEST_SLOPE), 1.0)
    if not is_linear.all():
        nearby = np.maximum(steepest, _steepest(program, program.near(x)))
        side = np.fmin(*(np.abs(bound) for bound in (program.row_lower, program.row_upper)))
        size = np.where(side > 0, np.minimum(nearby, side), nearby)
        curved = np.where(size < 1 / _ORDINARY**2, size, np.maximum(size / _STEEPEST_SLOPE**2, 1.0))
        least = np.where(is_linear, least, np.where(size > 0, curved, 1.0))
    return np.maximum(least, steepest / _STEEPEST_SLOPE)


def _steepest(program: Program, x: np.ndarray) -> np.ndarray:
    """Integers count only in a row of their own: the M of `y <= M * on` says nothing of the size of `y`."""
    evaluator = program.evaluator
    slopes = np.abs(evaluator.jacobian_values(x)) * program.scale[evaluator.jacobian_columns]
    slopes[~np.isfinite(slopes)] = 0.0
    is_integer = program.integer[evaluator.jacobian_columns]
    of_reals, of_integers = np.zeros((2, len(program.row_lower)))
    np.maximum.at(of_integers, evaluator.jacobian_rows[is_integer], slopes[is_integer])
    slopes[is_integer] = 0.0
    np.maximum.at(of_reals, evaluator.jacobian_rows, slopes)
    return np.where(of_reals > 0, of_reals, of_integers)


def refined(program: Program, x: np.ndarray, reach: np.ndarray) -> Program:
    """With the scales that a point near the solution shows, where a variable may still move as far as `reach`."""
    size = np.maximum(np.maximum(np.abs(x), reach), program.scale / _MOST_SHRINKING)
    is_off = np.maximum(size / program.scale, program.scale / size) > _ORDINARY
    scale = np.where(is_off & ~program.has_given_scale & ~program.integer, _power_of_ten(size), program.scale)
    rescaled = replace(program, scale=scale, start=np.clip(x, program.lower, program.upper))
    natural = np.minimum(natural_row_scale(rescaled, x), rescaled.row_units(x))
    return replace(rescaled, row_scale=np.where(program.has_given_row_scale, program.row_scale, natural))
