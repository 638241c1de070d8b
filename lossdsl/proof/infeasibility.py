"""A proof that no point is feasible: a weighted sum of the constraints that no point can meet.

The weights are the multipliers of a problem whose constraints may give way. The proof does not trust them, or the
solver that found them: it bounds the sum afresh. No cost takes part in it.
"""

import numpy as np

from lossdsl.program.program import Program
from lossdsl.proof.bounds import feasible_box, lower_bound
from lossdsl.proof.lagrangian import Box, Coordinates
from lossdsl.proof.multipliers import balanced
from lossdsl.proof.ranges import total_losses
from lossdsl.solvers.check import TOLERANCE

_ROUNDING = 1e-10  # of the sum's terms


def expanded(program: Program, x: np.ndarray) -> Coordinates | None:
    """None unless every constraint is a sum of ridges, with a value and a slope at this point."""
    x, evaluator = np.clip(x, program.lower, program.upper), program.evaluator
    if not all(
        np.isfinite(part).all() for part in (x, evaluator.constraints(x), evaluator.jacobian_values(x))
    ):
        return None
    coordinates = Coordinates(program, x)
    return None if coordinates.is_opaque[:-1].any() else coordinates


def feasible_ranges(coordinates: Coordinates) -> Box:
    return feasible_box(total_losses(coordinates))


def refutes(coordinates: Coordinates, duals: np.ndarray) -> bool:
    """Whether these multipliers show that there is no solution."""
    return narrowed(coordinates, duals) is None


def narrowed(
    coordinates: Coordinates, duals: np.ndarray, pulls: np.ndarray | None = None
) -> Coordinates | None:
    """With the ranges that these multipliers leave for a feasible point, or None if they leave none.

    `pulls` are multipliers on the coordinates themselves.
    """
    if not (np.isfinite(duals).all() and duals.any()):
        return coordinates
    program, size = coordinates.program, np.abs(duals).max()
    lagrangian = balanced(coordinates, duals / size, 0.0, None if pulls is None else pulls / size)
    # Balancing may shrink the multipliers to nothing, and the margin must not shrink with them.
    weights = np.maximum(np.abs(lagrangian.duals), np.abs(duals) / size)
    values = np.abs(program.evaluator.constraints(coordinates.x))
    margin = TOLERANCE * (weights * program.row_scale).max() + _ROUNDING * weights @ values

    def is_refuted(least: np.ndarray) -> bool:
        return bool(least.max() > margin)

    found = lower_bound(lagrangian, margin, is_refuted)
    return None if is_refuted(found.least) else coordinates.within(found.box)
