"""Kron's loss formula: each line's loss to second order, in angles that are linear in the injections.

The angles answer an injection as those of the full model do at the base point, with the reference keeping the
balance. So the formula has that model's loss there, and its slopes.
"""

import numpy as np

from lossdsl.physics.linearization import Expansion
from lossdsl.physics.system import System

_COLUMNS_AT_ONCE = 128


def base_curvature(system: System, about: Expansion) -> np.ndarray:
    """Of each line's loss, in MW per squared radian."""
    curvature = system.loss.at(system.differences(about.angles), 2)
    return system.columns.finite(curvature, "the curvature of the loss at the base point")


def slopes(system: System, about: Expansion, angles: np.ndarray) -> np.ndarray:
    """The formula's MW of loss for one more MW put in at each bus, at these angles."""
    response = system.sensitivity(system.flow, system.loss, about.angles)
    bent = base_curvature(system, about) * system.differences(angles - about.angles)
    return response.per_injection(response.incidence.T @ (response.loss_slopes + bent))


def quadratic_terms(system: System, about: Expansion) -> np.ndarray:
    """The dense matrix B, with a row and a column for each generator. No solve needs it."""
    response, sites = (
        system.sensitivity(system.flow, system.loss, about.angles),
        system.grid.generators["bus"],
    )
    moves, buses = np.empty((len(system.grid.lines), len(sites))), np.arange(len(system.grid.buses))
    for first in range(0, len(sites), _COLUMNS_AT_ONCE):
        chunk = slice(first, first + _COLUMNS_AT_ONCE)
        moves[:, chunk] = response.incidence @ response.angles(1.0 * (buses[:, None] == sites[chunk]))
    return moves.T @ (base_curvature(system, about)[:, None] / 2 * moves)
