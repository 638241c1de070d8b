"""A dispatch model on one network, as numbers: its laws, limits, reference, loss shares and base point."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from lossdsl.algebra.row_formulas import Columns, ParameterColumn
from lossdsl.algebra.values import as_array, joint_codes
from lossdsl.errors import Error, NoOperatingPoint, did_you_mean
from lossdsl.language import syntax
from lossdsl.language.options import BASE_LOSS, Security
from lossdsl.language.physics import (
    DTHETA,
    RATING,
    SHIFT,
    UNRATED,
    Limit,
    Physics,
    Split,
    Weighted,
    check_fraction,
)
from lossdsl.language.specification import Specification
from lossdsl.network.grid import Grid
from lossdsl.physics.conditions import condition_on
from lossdsl.physics.emergency import in_emergency, largest_moves
from lossdsl.physics.laws import Law, line_columns
from lossdsl.physics.limits import Limits
from lossdsl.physics.sensitivity import Sensitivity

_DEAREST_REAL_OFFER = 2e4  # $/MWh
_NEWTON_STEPS = 30


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """What a model takes from elsewhere: the voltage at each bus, and its base point.

    The base angles are used as they are, unless the point also says what they stand for: the MW that each bus
    sends into its lines, or else the angle across each line's series impedance.
    """

    voltage: np.ndarray
    base_angles: np.ndarray | None = None
    base_outflow: np.ndarray | None = None
    base_across: np.ndarray | None = None
    perturbation: np.ndarray | float = 0.0
    warnings: tuple[str, ...] = ()


class System:
    def __init__(
        self, model: Specification, grid: Grid, point: OperatingPoint, parameter: ParameterColumn
    ) -> None:
        assert model.physics is not None
        # The user's declarations see the network as it is stated, and the line formulas as the flow does.
        self.stated_grid, self._has_shifts = grid, model.physics.flow.has(SHIFT)
        grid = grid if self._has_shifts else grid.without_shifts()
        self.physics, self.options, self.grid, self.point = model.physics, model.options, grid, point
        self._settings, self._parameter = model.settings, parameter
        self.warnings = list(point.warnings)
        buses, lines = grid.buses, grid.lines
        self.is_tie = lines["x"] == 0
        self.columns = line_columns(grid, point.voltage, parameter)
        self.columns.table = self.stated_grid.lines
        self.flow = self.law(self.physics.flow, "flow")
        self.loss = self.law(self._about_shift(self.physics.loss, "loss"), "loss")
        self.base_flow = self.flow
        if self.options.base_flow is not None:
            self.base_flow = self.law(self._about_shift(self.options.base_flow, "base flow"), "base flow")
        # A limit with no rating bounds the angle between the buses, as the network's angle limits do.
        fixed = [excess for excess in self.physics.limit.excesses if not self.physics.varies(excess)]
        fixed, varying = (
            [self._about_shift(excess, "limit") if excess.has(RATING) else excess for excess in excesses]
            for excesses in (fixed, list(self.physics.conditions))
        )
        place, names = model.settings["limit"], self.physics.variables
        self._limit = Limit(tuple(fixed))
        if self.options.security and lines.is_after.any():
            self.grid = grid = in_emergency(grid, self.options.security, self.columns, lines.is_after)
        self.limits = Limits(self._limit, place, self.flow, grid)
        self.conditions = [condition_on(grid, excess, names, self.columns, place) for excess in varying]
        self.limits.uses_rating |= any(excess.has(RATING) for excess in varying)
        self.warnings += self.limits.warnings + _left_behind(self.physics)
        self.shunt_demand = buses["gs"] * point.voltage**2 * (self.options.shunts == "load")

        allocation = self.physics.allocation
        self.to_share = np.full(len(lines), 0.5)
        if isinstance(allocation, Split):
            self.to_share = self.columns.constant(allocation.fraction, "the split of the loss")
            check_fraction(model.settings["allocation"], self.to_share)
        self.reference = self._reference()
        # With `weighted(0)` no bus draws the loss, and it turns up as a mismatch at the reference.
        self.is_undistributed = allocation == Weighted(sympy.S.Zero)
        self.shares = None
        if isinstance(allocation, Weighted):
            self.shares = self.reference if self.is_undistributed else self._weights(allocation, "allocation")
        if self.physics.loss != 0 and (negative := (lines["r"] < 0) & ~self.is_tie).any():
            self.warnings.append(
                f"The resistance of {lines.name_some(negative)} is negative. It is used as given, "
                "so the loss there can be negative and is not convex."
            )
        if self.is_tie.any():
            self.warnings.append(
                f"With x = 0, the two angles of {lines.name_some(self.is_tie)} are tied, "
                "and the flow is free within the rating and has no loss."
                + (" The model's variables do not act on it." if self.physics.variables else "")
            )

    @property
    def demand(self) -> np.ndarray:
        return self.grid.buses["demand"] + self.shunt_demand

    @property
    def pmin(self) -> np.ndarray:
        pmin = self.grid.generators["pmin"]
        return pmin if self.options.minimum_output == "keep" else np.minimum(pmin, 0)

    def on(self, grid: Grid) -> "System":
        """With other demand and output limits, where no weight or base point depends on them."""
        system = copy(self)
        system.stated_grid, system.grid = grid, grid if self._has_shifts else grid.without_shifts()
        return system

    def with_values(self, variables: dict[str, np.ndarray]) -> "System":
        """With these values of the variables in the formulas of a line, which otherwise are at their start."""
        system = copy(self)
        system.columns = self.columns.including(variables)
        system.flow, system.loss = (replace(law, columns=system.columns) for law in (self.flow, self.loss))
        if self.base_flow is self.flow:
            system.base_flow = system.flow
        return system

    def limits_after(self, security: Security) -> Limits:
        """The limits of all lines after an outage."""
        grid = in_emergency(self.grid, security, self.columns, np.ones(len(self.grid.lines), bool))
        return Limits(self._limit, self._settings["limit"], self.flow, grid)

    def largest_moves(self, security: Security) -> np.ndarray:
        return largest_moves(self.stated_grid, security, self._parameter)

    def start(self) -> np.ndarray:
        """All units of an island at one fraction of their range, such that they meet its demand."""
        grid, pmax = self.grid, self.grid.generators["pmax"]
        island = grid.island[grid.generators["bus"]]
        demand = grid.island_totals(self.demand)
        least = np.where(np.isfinite(self.pmin), self.pmin, np.minimum(0, pmax))
        room = np.minimum(pmax - least, np.abs(demand)[island] + grid.power_unit)
        needed = demand - np.bincount(island, least, len(demand))
        room[_are_last_resorts(grid.generators["cost_1"], room, needed.sum())] = 0.0
        available = np.bincount(island, room, len(demand))
        return least + room * np.clip(needed / np.maximum(available, 1e-9), 0.05, 0.95)[island]

    def law(self, formula: sympy.Expr, what: str) -> Law:
        law = Law(formula, self.columns, self.grid.base_mva * ~self.is_tie)
        lines = self.grid.lines
        self.columns.finite(law.at(lines["shift"]), f"the model's {what}")
        if formula.has(RATING):
            endless = np.isinf(lines["rating"]) & (np.abs(law.at(lines["shift"] + 0.1)) > UNRATED**0.4)
            if endless.any():
                raise Error(
                    f"the model's {what} grows with `rating`, and there is none on {lines.name_some(endless)}\n"
                    "Give each line a rating, or cap it in the formula, as in `min(rating, 10)`."
                )
        return law

    def _about_shift(self, formula: sympy.Expr, what: str) -> sympy.Expr:
        """A formula for a line with no shift, under a flow that has one."""
        lines = self.grid.lines
        if formula.has(SHIFT) or not formula.has(DTHETA) or not lines["shift"].any():
            return formula
        self.warnings.append(
            f"The model's flow has a phase shift and its {what} has none, so on {lines.name_some(lines['shift'] != 0)} "
            f"the {what} takes `dtheta - shift` for `dtheta`."
        )
        return formula.subs(DTHETA, DTHETA - SHIFT)

    def differences(self, angles: np.ndarray) -> np.ndarray:
        return angles[self.grid.lines["from_bus"]] - angles[self.grid.lines["to_bus"]]

    def outflow(self, flows: np.ndarray) -> np.ndarray:
        lines = self.grid.lines
        return self.grid.at_buses(flows, lines["from_bus"]) - self.grid.at_buses(flows, lines["to_bus"])

    def at_line_ends(self, losses: np.ndarray) -> np.ndarray:
        """Losses at the buses as a split puts them: in halves where the allocation is by weights."""
        lines, at_buses = self.grid.lines, self.grid.at_buses
        return at_buses(losses * (1 - self.to_share), lines["from_bus"]) + at_buses(
            losses * self.to_share, lines["to_bus"]
        )

    def allocated(self, losses: np.ndarray) -> np.ndarray:
        at_ends = self.at_line_ends(losses)
        if self.shares is None:
            return at_ends
        return self.shares * self.grid.island_totals(at_ends)[self.grid.island]

    def loss_prices(self, prices: np.ndarray) -> np.ndarray:
        """What one MW of loss on each line costs, at the buses that draw it."""
        start, end = self.grid.lines["from_bus"], self.grid.lines["to_bus"]
        if self.shares is not None:
            return self.grid.island_totals(self.shares * prices)[self.grid.island[start]]
        return (1 - self.to_share) * prices[start] + self.to_share * prices[end]

    def sensitivity(self, flow: Law, loss: Law | None, angles: np.ndarray) -> Sensitivity:
        differences = self.differences(angles)
        loss_slopes = loss.at(differences, 1) if loss else 0.0
        return Sensitivity(self.grid, self.reference, flow.at(differences, 1), loss_slopes, self.to_share)

    def injections(self, flow: Law, loss: Law, angles: np.ndarray) -> np.ndarray:
        """What the buses must put in to hold these angles. The flow on a line with x = 0 is left out."""
        differences = self.differences(angles)
        return self.outflow(flow.at(differences)) + self.at_line_ends(loss.at(differences))

    def balancing_angles(
        self, loss: Law | None, injections: np.ndarray, angles: np.ndarray, reference: np.ndarray
    ) -> np.ndarray | None:
        """Newton's method for the angles at which the base flow carries the injections. None if there are none."""
        flow, shift = self.base_flow, self.grid.lines["shift"]
        for _ in range(_NEWTON_STEPS):
            across = self.differences(angles)
            sensitivity = replace(self.sensitivity(flow, loss, angles), reference=reference)
            taken = self.outflow(flow.at(across) + self.is_tie * sensitivity.stiffness * (across - shift))
            try:
                with np.errstate(all="ignore"):
                    drawn = self.at_line_ends(loss.at(across)) if loss else 0
                    step = sensitivity.angles(injections - taken - drawn)
            except NoOperatingPoint:
                return None
            angles = angles + step
            if not np.abs(step).max() < 1e3:
                return None
            if np.abs(step).max() < 1e-8:
                return angles
        return None

    @cached_property
    def base_angles(self) -> np.ndarray:
        """The same angles mean other flows under other taps and shifts. What carries over is what each bus sends."""
        point, grid, flow = self.point, self.grid, self.base_flow
        angles, outflow = point.base_angles, point.base_outflow
        assert angles is not None
        if point.base_across is not None:
            tap = 1.0 if flow.formula.has(sympy.Symbol("tap")) else grid.lines["tap"]
            outflow = self.outflow(flow.at(grid.lines["shift"] + point.base_across / tap))
        if outflow is None:
            return angles + point.perturbation
        if self._already_carry(unwound := grid.phases.unwound(angles), outflow):
            return unwound + point.perturbation
        carrying = self.balancing_angles(
            None, outflow, grid.flat_angles, grid.buses["is_slack"].astype(float)
        )
        if carrying is None:
            raise NoOperatingPoint(
                f"No angles of this model's flow carry the power of its base point on {grid.name}. "
                "Choose another `base`, or take its angles as they are with `base = angles(...)`."
            )
        return carrying + point.perturbation

    def _already_carry(self, angles: np.ndarray, outflow: np.ndarray) -> bool:
        across = self.differences(angles)
        if (self.is_tie & (np.abs(across - self.grid.lines["shift"]) > 1e-9)).any():
            return False
        return bool(
            (np.abs(self.outflow(self.base_flow.at(across)) - outflow) <= 1e-9 * self.grid.power_unit).all()
        )

    @cached_property
    def base_losses(self) -> np.ndarray:
        return self.columns.finite(
            self.loss.at(self.differences(self.base_angles)), "the loss at the base point"
        )

    @cached_property
    def base_shares(self) -> np.ndarray:
        """Each bus's share of its island's loss at the base point; of its demand, where there is no loss."""
        grid, weights = self.grid, self.at_line_ends(self.base_losses)
        no_loss = (np.abs(grid.island_totals(weights)) < 1e-9)[grid.island]
        if no_loss[grid.lines["from_bus"]].any() and self.physics.loss != 0:
            self.warnings.append(
                "The base point has no losses, so losses are distributed in proportion to demand."
            )
        return self._normalised(np.where(no_loss, np.maximum(self.demand, 0), weights))[grid.buses.intact]

    def bus_values(self, formula: sympy.Expr, what: str) -> np.ndarray:
        grid, generators = self.grid, self.grid.generators
        known = {
            "demand": self.demand / grid.base_mva,
            "capacity": grid.at_buses(generators["pmax"], generators["bus"]) / grid.base_mva,
            "is_slack": grid.buses["is_slack"].astype(float),
        }
        if formula.has(BASE_LOSS):
            known[str(BASE_LOSS)] = self.base_shares
        return Columns(grid.buses, self._parameter, known).constant(formula, what)

    def _weights(self, weighted: Weighted, setting: str) -> np.ndarray:
        weights = self.bus_values(weighted.weight, f"the weight in `{setting}`")
        has_lines = self.grid.island_totals(np.ones(len(weights))) > 1
        if len(islands := np.flatnonzero(self._cancel(weights) & has_lines)):
            self.warnings.append(
                f"The weights in `{setting}` add up to zero in {self.grid.name_island(islands[0])}, "
                "so the slack bus takes their place."
            )
        return self._normalised(weights)

    def _cancel(self, weights: np.ndarray) -> np.ndarray:
        return np.abs(self.grid.island_totals(weights)) <= 1e-12 * self.grid.island_totals(np.abs(weights))

    def _normalised(self, weights: np.ndarray) -> np.ndarray:
        grid = self.grid
        weights = np.where(self._cancel(weights)[grid.island], grid.buses["is_slack"], weights)
        return weights / grid.island_totals(weights)[grid.island]

    def _reference(self) -> np.ndarray:
        """Weights that add up to one in each island."""
        choice, buses = self.options.reference, self.grid.buses
        if isinstance(choice, Weighted):
            return self._weights(choice, "reference")
        weights = np.zeros(len(buses))
        if choice is not None:
            weights[np.equal(*joint_codes([as_array([choice.value])], [buses.keys.to_numpy()])[:2])] = 1.0
            if not weights.any():
                raise _no_such_reference(choice, self.grid)
        return self._normalised(weights)


def _left_behind(physics: Physics) -> list[str]:
    """A loss or a rating's limit that is written in angles does not follow a variable in the flow."""
    formulas = {
        "loss": [physics.loss],
        "limit": [each for each in physics.limit.excesses if each.has(RATING)],
    }
    return [
        f"The model's flow depends on a variable, and its {kind} does not. Write the {kind} in terms of `flow`, "
        "or put the variable into it too."
        for kind, parts in formulas.items()
        if physics.varies(physics.flow)
        and any(part.has(DTHETA) and not physics.varies(part) for part in parts)
    ]


def _no_such_reference(choice: syntax.Number | syntax.Text, grid: Grid) -> Error:
    fix = "Write `slack`, `load`, or the id of a bus."
    if isinstance(choice, syntax.Text):
        fix = did_you_mean(choice.value, ["slack", "load", *map(str, grid.buses.keys)]) or fix
    return choice.span.error(f"{grid.name} has no bus {choice.span.text} in service", fix)


def _are_last_resorts(offers: np.ndarray, room: np.ndarray, needed: float) -> np.ndarray:
    """Units that stand for shed load. A start that used them would make all other offers look like noise."""
    if not (offers > _DEAREST_REAL_OFFER).any():
        return np.zeros(len(offers), bool)
    order = np.argsort(offers)
    marginal = offers[order[np.searchsorted(np.cumsum(room[order])[:-1], needed)]]
    return offers > max(1000 * marginal, _DEAREST_REAL_OFFER)
