"""Prices and their parts, the shadow prices of lines, and who pays whom."""

from dataclasses import dataclass

import numpy as np

from lossdsl.errors import NoOperatingPoint
from lossdsl.formulation.dispatch import Dispatch
from lossdsl.network.grid import Table
from lossdsl.physics.sensitivity import Sensitivity
from lossdsl.program.formula import Formula, evaluate
from lossdsl.program.program import Program
from lossdsl.program.vector import add_into
from lossdsl.solvers.check import optimality


@dataclass(frozen=True, eq=False)
class Prices:
    buses: dict[str, np.ndarray]
    lines: dict[str, np.ndarray]


def prices(program: Program, dispatch: Dispatch, x: np.ndarray, duals: np.ndarray) -> Prices:
    system, first_order = dispatch.system, optimality(program, x, duals)
    reduced = first_order.bound_duals
    # A balance with no variable in it has no price.
    balance = np.where(np.isfinite(program.row_lower), duals, np.nan)[dispatch.balance.span]
    pressing = np.where(np.abs(duals) > first_order.dual_noise, duals, 0.0)
    pressing[dispatch.network_rows] = 0.0
    held, at_limit = _held_by_chords(program, dispatch, x, duals)
    limit_duals = np.where(at_limit, held, 0.0)
    limit_duals[dispatch.limited] += pressing[dispatch.limit_rows.span]
    tie_duals = reduced[dispatch.lines.tie_flow.operands[0]]

    angles = dispatch.about.angles if dispatch.about else dispatch.lines.theta.evaluate(x)
    lossless = system.sensitivity(system.flow, None, angles)
    congestion = balance - lossless.reference_value(balance)
    if system.physics.loss != 0 or system.options.fit:
        congestion = _congestion(program, dispatch, lossless, x, pressing, tie_duals, held)
    price = balance
    if isinstance(dispatch.unserved, Formula):
        # Where all demand is shed, more of it is shed too, and that is cheaper than serving it.
        saving = np.minimum(reduced[dispatch.unserved.operands[0]], 0) * (system.demand >= 0)
        saving[system.grid.buses.is_after] = 0.0
        price, congestion = balance + saving, congestion + saving - lossless.reference_value(saving)
    energy = lossless.reference_value(price)
    loss = price - energy - congestion
    buses = {"price": price, "energy": energy, "loss": loss, "congestion": congestion}
    lines = _line_prices(dispatch, x, balance, limit_duals, tie_duals, pressing)
    return Prices(per_hour(system.grid.buses, buses), per_hour(system.grid.lines, lines))


def per_hour(table: Table, duals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A dual is in $ for its whole period, and a price in $ for each hour of it."""
    return {name: values / table.hours for name, values in duals.items()}


def _held_by_chords(
    program: Program, dispatch: Dispatch, x: np.ndarray, duals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A flow at the end of its chords is held there by their bounds, which then take a limit's multiplier.

    Returns that multiplier per radian, and whether the line is at its limit too.
    """
    system, chords = dispatch.system, dispatch.lines.chords
    held, across = np.zeros(len(system.grid.lines)), dispatch.lines.difference.evaluate(x)
    if chords is not None:
        duals = duals.copy()
        for block in chords.ordering:
            duals[block.span] = 0.0
        first, last = optimality(program, x, duals).reduced_costs[chords.outermost]
        at_end = (
            np.abs(dispatch.lines.flow.evaluate(x)[chords.lines] - chords.ends)
            < 1e-6 * system.grid.power_unit
        )
        per_megawatt = np.maximum(first, 0) * at_end[0] + np.minimum(last, 0) * at_end[1]
        held[chords.lines] = per_megawatt * system.flow.at(across, 1)[chords.lines]
    return held, np.where(held > 0, across - system.limits.lower, system.limits.upper - across) < 1e-6


def _congestion(
    program: Program,
    dispatch: Dispatch,
    lossless: Sensitivity,
    x: np.ndarray,
    pressing: np.ndarray,
    tie_duals: np.ndarray,
    held: np.ndarray,
) -> np.ndarray:
    """What the limits and a user's constraints charge for the flows that one more MW of demand causes."""
    evaluator = program.evaluator
    pulls = np.nan_to_num(evaluator.jacobian_values(x)) * pressing[evaluator.jacobian_rows]
    charge = evaluator.gradient(x) - add_into(evaluator.jacobian_columns, pulls, len(x))
    per_angle = charge[dispatch.lines.theta.operands[0]]
    if held.any():
        per_angle = per_angle - lossless.incidence.T @ held
    if len(tie_duals):
        per_difference = np.zeros(len(lossless.stiffness))
        per_difference[dispatch.system.is_tie] = charge[dispatch.lines.tie_flow.operands[0]] - tie_duals
        per_angle = per_angle + lossless.incidence.T @ (per_difference * lossless.stiffness)
    try:
        return -lossless.per_injection(per_angle) if per_angle.any() else np.zeros(len(per_angle))
    except NoOperatingPoint:
        return np.full(len(per_angle), np.nan)


def _line_prices(
    dispatch: Dispatch,
    x: np.ndarray,
    price: np.ndarray,
    limit_duals: np.ndarray,
    tie_duals: np.ndarray,
    pressing: np.ndarray,
) -> dict[str, np.ndarray]:
    system, limits, lines = dispatch.system, dispatch.system.limits, dispatch.system.grid.lines
    at_lower = limit_duals > 0
    by_angle = (
        np.where(at_lower, limits.lower != limits.own.lower, limits.upper != limits.own.upper) | system.is_tie
    )
    shadow_price = np.zeros(len(lines))
    if len(binding := np.flatnonzero((limit_duals != 0) & ~by_angle)):
        moves = np.where(at_lower[binding], *limits.bound_per_megawatt(binding))
        shadow_price[binding] = 0.0 - limit_duals[binding] * moves
    shadow_price[system.is_tie] = np.abs(tie_duals)
    angle_price = np.where(by_angle, np.abs(limit_duals), 0.0) * np.pi / 180
    differences = dispatch.lines.difference.evaluate(x)
    for condition, rows in zip(system.conditions, dispatch.conditions, strict=True):
        duals = np.zeros(len(lines))
        duals[condition.applies] = pressing[rows.span]
        shadow_price += duals * condition.per_rating(system.columns, differences) / system.grid.base_mva
        limit_duals = limit_duals + duals * condition.per_radian(system.columns, differences)

    flow_dual = np.full(len(lines), np.nan)
    if not system.options.approximates:
        loss_price = system.loss_prices(price)
        with np.errstate(all="ignore"):
            per_flow = (loss_price * system.loss.at(differences, 1) - limit_duals) / system.flow.at(
                differences, 1
            )
        flow_dual = np.where(system.is_tie, 0.0, system.differences(price) + per_flow)
    return {"shadow_price": shadow_price, "angle_shadow_price": angle_price, "flow_dual": flow_dual}


def settlement(dispatch: Dispatch, x: np.ndarray, parts: Prices) -> dict[str, float]:
    """In $/h, or with periods in $. What loads pay is the sum of the other four."""
    system, generators = dispatch.system, dispatch.system.grid.generators
    hours = system.grid.buses.weight
    price, unserved = hours * np.nan_to_num(parts.buses["price"]), evaluate(dispatch.unserved, x)
    generation = system.grid.at_buses(dispatch.output.evaluate(x), generators["bus"])
    supply = dispatch.supply.evaluate(x)
    rent = -(hours * parts.buses["congestion"]) @ system.outflow(dispatch.lines.flow.evaluate(x))
    return {
        "load_payments": float(price @ (system.demand - unserved)),
        "generator_revenue": float(price @ generation),
        "other_revenue": float(price @ (supply - generation - unserved)),
        "congestion_rent": float(rent + 0.0),
        "loss_surplus": float(price @ (system.demand - supply) - rent),
    }
