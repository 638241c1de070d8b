"""A base point from elsewhere, as angles of the model's own flow.

The same angles mean other flows under other taps and shifts. What carries over is the power that each bus sends.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import sympy

from lossdsl.errors import NoOperatingPoint
from lossdsl.physics.laws import Law

if TYPE_CHECKING:
    from lossdsl.physics.system import System

_NEWTON_STEPS = 30


def own_angles(system: "System") -> np.ndarray:
    point, grid, flow = system.point, system.grid, system.base_flow
    angles, outflow = point.base_angles, point.base_outflow
    assert angles is not None
    if point.base_across is not None:
        tap = 1.0 if flow.formula.has(sympy.Symbol("tap")) else grid.lines["tap"]
        outflow = system.outflow(flow.at(grid.lines["shift"] + point.base_across / tap))
    if outflow is None:
        return angles + point.perturbation
    if _already_carry(system, unwound := grid.phases.unwound(angles), outflow):
        return unwound + point.perturbation
    carrying = balancing_angles(system, None, outflow, grid.flat_angles, grid.buses["is_slack"].astype(float))
    if carrying is None:
        raise NoOperatingPoint(
            f"No angles of this model's flow carry the power of its base point on {grid.name}. "
            "Choose another `base`, or take its angles as they are with `base = angles(...)`."
        )
    return carrying + point.perturbation


def _already_carry(system: "System", angles: np.ndarray, outflow: np.ndarray) -> bool:
    differences = system.differences(angles)
    if (system.is_tie & (np.abs(differences - system.grid.lines["shift"]) > 1e-9)).any():
        return False
    carried = system.outflow(system.base_flow.at(differences))
    return bool((np.abs(carried - outflow) <= 1e-9 * system.grid.power_unit).all())


def balancing_angles(
    system: "System", loss: Law | None, injections: np.ndarray, angles: np.ndarray, reference: np.ndarray
) -> np.ndarray | None:
    """Newton's method for the angles at which the base flow carries the injections. None if there are none."""
    flow, shift = system.base_flow, system.grid.lines["shift"]
    for _ in range(_NEWTON_STEPS):
        differences = system.differences(angles)
        sensitivity = replace(system.sensitivity(flow, loss, angles), reference=reference)
        taken = system.outflow(
            flow.at(differences) + system.is_tie * sensitivity.stiffness * (differences - shift)
        )
        try:
            with np.errstate(all="ignore"):
                step = sensitivity.angles(
                    injections - taken - (system.at_line_ends(loss.at(differences)) if loss else 0)
                )
        except NoOperatingPoint:
            return None
        angles = angles + step
        if not np.abs(step).max() < 1e3:
            return None
        if np.abs(step).max() < 1e-8:
            return angles
    return None
