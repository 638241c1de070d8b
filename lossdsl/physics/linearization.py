"""Losses made linear about an operating point, and parabolas fitted to them there."""

from dataclasses import dataclass, replace

import numpy as np
import sympy

from lossdsl.physics.laws import Law
from lossdsl.physics.sensitivity import Sensitivity
from lossdsl.physics.system import System

_LEAST_CURVATURE = 1e-9  # per MW


@dataclass(frozen=True, eq=False)
class Expansion:
    """The point that one linear problem is built about: its angles, and the MW that each bus puts in."""

    angles: np.ndarray
    injections: np.ndarray
    is_base: bool = False
    stiffness: np.ndarray | None = None  # For each line, a charge in $/h per rad² for leaving this point.

    def blend(self, other: "Expansion", own_weight: float) -> "Expansion":
        def mix(mine: np.ndarray, theirs: np.ndarray) -> np.ndarray:
            return own_weight * mine + (1 - own_weight) * theirs

        return Expansion(mix(self.angles, other.angles), mix(self.injections, other.injections))


def base_expansion(system: System) -> Expansion:
    injections = system.injections(system.base_flow, system.loss, system.base_angles)
    if system.base_flow is system.flow:
        return Expansion(system.base_angles, injections, is_base=True)
    # The model's own flow needs other angles to carry the same injections.
    angles = carrying_angles(system, injections - system.allocated(system.base_losses))
    return Expansion(angles, injections, is_base=True)


def carrying_angles(system: System, injections: np.ndarray) -> np.ndarray:
    """The angles at which the model's flow, with no losses, carries the injections to the reference."""
    base = system.base_angles
    carried = system.outflow(system.flow.at(system.differences(base)))
    return base + system.sensitivity(system.flow, None, base).angles(injections - carried)


def loss_factors(system: System, loss: Law, about: Expansion) -> tuple[np.ndarray, np.ndarray]:
    """The factor at each bus and the offset of each island, in `total loss = offset + factors @ injections`."""
    grid, options = system.grid, system.options
    single_pass = about.is_base and not options.iterate
    if options.linearize == "flow_factors":
        angles = carrying_angles(system, about.injections) if single_pass else about.angles
        lossless, differences = system.sensitivity(system.flow, None, angles), system.differences(angles)
        factors = lossless.per_injection(lossless.incidence.T @ loss.at(differences, 1))
        losses, injections = system.base_losses if single_pass else loss.at(differences), about.injections
    elif about.is_base:
        factors = 1 - system.sensitivity(system.base_flow, system.loss, system.base_angles).delivery
        losses, injections = system.base_losses, about.injections
    else:
        factors = 1 - system.sensitivity(system.flow, loss, about.angles).delivery
        losses = loss.at(system.differences(about.angles))
        injections = system.injections(system.flow, loss, about.angles)
    return factors, grid.island_totals(system.at_line_ends(losses) - factors * injections)


def fitted_loss(system: System) -> Law:
    """The loss that the problem uses: the model's own, or `curvature * (flow + offset)^2 + floor` in its place."""
    fit, base_mva = system.options.fit, system.grid.base_mva
    if fit is None:
        return system.loss
    curvature = system.columns.constant(fit.curvature, "the curvature in `fit`") / base_mva * ~system.is_tie
    offset = floor = np.zeros(len(curvature))
    if fit.kind != "centered":
        curvature = np.where(curvature < _LEAST_CURVATURE, 0.0, curvature)
        about = base_expansion(system)
        flows = system.flow.at(system.differences(about.angles))
        true = system.sensitivity(system.base_flow, system.loss, system.base_angles)
        slopes = _loss_per_flow(true, system.sensitivity(system.flow, None, about.angles))
        offset = np.divide(slopes, 2 * curvature, out=flows.copy(), where=curvature > 0) - flows
        floor = system.base_losses - curvature * (flows + offset) ** 2
        if fit.kind == "literal":
            linear_part = true.loss_slopes * system.differences(true.angles(about.injections))
            floor = system.base_losses - linear_part - curvature * (offset**2 - flows**2)
    data = {"#curvature": curvature * base_mva, "#offset": offset / base_mva, "#floor": floor / base_mva}
    gamma, xi, eta = map(sympy.Symbol, data)
    formula = gamma * (system.flow.formula + xi) ** 2 + eta
    return replace(system.loss, formula=formula, columns=system.columns.including(data))


def _loss_per_flow(true: Sensitivity, lossless: Sensitivity) -> np.ndarray:
    """For each line, its added loss over its added flow, when power is put in at the end that moves it most."""
    lines, moves = true.grid.lines, np.array([true.moves_from_ends(), lossless.moves_from_ends()])
    stronger = np.abs(moves[1]).argmax(axis=0)
    loss, flow = moves[:, stronger, np.arange(len(lines))]
    flow = flow * lossless.flow_slopes
    return np.divide(loss * true.loss_slopes, flow, out=np.zeros(len(lines)), where=flow != 0)
