"""A loss as straight pieces: chords between breakpoints, or tangents at them."""

import numpy as np

from lossdsl.algebra.size import MAX_ENTRIES
from lossdsl.errors import Error
from lossdsl.language.options import Segments
from lossdsl.language.physics import UNRATED
from lossdsl.physics.laws import Law
from lossdsl.physics.system import System

_USUAL_ANGLE = np.pi / 6
_HEADROOM = 1.25  # A line may have to carry the whole demand, and the losses too.


def segmented_curve(system: System, loss: Law, segments: Segments, flow: np.ndarray) -> np.ndarray:
    """The loss that the pieces give at these flows when they are used as they are meant to be."""
    flows, losses, slopes = samples(system, loss, segments)
    if segments.kind == "tangents":
        return (losses + slopes * (flow - flows)).max(axis=0)
    widths = np.diff(flows, axis=0)
    filled = np.clip(np.divide(flow - flows[:-1], widths, out=np.zeros_like(widths), where=widths > 0), 0, 1)
    in_order = losses[0] + (filled * np.diff(losses, axis=0)).sum(axis=0)
    return np.where(np.ptp(slopes, axis=0) > 0, in_order, losses[0] + slopes[0] * (flow - flows[0]))


def samples(system: System, loss: Law, segments: Segments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flow at each breakpoint, the loss there, and its slope per MW of flow."""
    if len(system.grid.lines) * segments.count > MAX_ENTRIES:
        raise Error(
            f"{segments.count:,} segments on each of {len(system.grid.lines):,} lines are too many\nUse fewer segments."
        )
    flows = breakpoints(system, segments)
    losses, slopes = (loss.at(_angles_of(system, flows), order) for order in (0, 1))
    system.columns.finite(losses.sum(axis=0) + slopes.sum(axis=0), "the loss at a breakpoint")
    slopes = slopes / np.where(system.is_tie, 1.0, system.flow.at(system.grid.lines["shift"], 1))
    return flows, losses, slopes


def breakpoints(system: System, segments: Segments) -> np.ndarray:
    """Flows in MW, with a column for each line."""
    lines, base_mva = system.grid.lines, system.grid.base_mva
    if segments.breakpoints or segments.span is not None:
        formulas = segments.breakpoints or (-segments.span, segments.span)  # type: ignore[operator]
        flows = np.array([system.columns.constant(formula, "a breakpoint") for formula in formulas])
        if (unrated := (np.abs(flows) > UNRATED / 1e10).any(axis=0) & ~system.is_tie).any():
            raise Error(
                f"the segments follow the rating, and there is none on {lines.name_some(unrated)}\n"
                "Give such lines a range in per unit, as in `min(rating, 2)`."
            )
        if (falling := (np.diff(flows, axis=0) < 0).any(axis=0)).any():
            raise Error(
                f"the breakpoints of {lines.name_some(falling)} are out of order\nList them from least to most."
            )
        flows = flows * base_mva
        are_numbers = not any(formula.free_symbols for formula in formulas)
        demand = system.grid.buses.state_totals(np.abs(system.demand)).max()
        if are_numbers and np.median(np.abs(flows).max(axis=0)) > 10 * demand > 0:
            system.warnings.append(
                "The segments reach far beyond the whole demand. Their span and breakpoints are in per unit: "
                f"write 150 MW as `150 / {base_mva:g}`."
            )
    else:
        flows = _default_range(system)
    if segments.breakpoints:
        return flows
    return np.linspace(flows[0], flows[1], segments.count + (segments.kind != "tangents"))


def _default_range(system: System) -> np.ndarray:
    """The flows that the limit allows, but no more than the network can use."""
    grid, limits, lines = system.grid, system.limits, system.grid.lines
    slope = np.abs(system.flow.at(lines["shift"], 1))
    with np.errstate(invalid="ignore"):
        allowed = np.sort(
            np.nan_to_num(
                system.flow.at(np.array([limits.lower, limits.upper])), posinf=np.inf, neginf=-np.inf
            ),
            axis=0,
        )
    usable = grid.buses.state_totals(np.abs(system.demand))
    usable = usable - grid.generators.state_totals(np.minimum(system.pmin, 0))
    most = np.maximum(_HEADROOM * usable, grid.power_unit)[lines.state]
    most = np.where(np.isfinite(allowed).all(axis=0), most, np.minimum(most, slope * _USUAL_ANGLE))
    assumed = (np.abs(allowed) > most).any(axis=0) & ~system.is_tie
    if assumed.any():
        reach = most[assumed]
        least, greatest = (f"±{float(f'{end:.4g}'):,g}" for end in (reach.min(), reach.max()))
        span = f"{least} MW" if least == greatest else f"from {least} to {greatest} MW"
        system.warnings.append(
            f"No limit gives a useful range to the segments of {lines.name_some(assumed)}, so they span {span}. "
            "Set `span` to choose it."
        )
    return np.clip(allowed, -most, most)


def _angles_of(system: System, flows: np.ndarray) -> np.ndarray:
    shift = system.grid.lines["shift"]
    slope = system.flow.at(shift, 1)
    return shift + np.divide(flows - system.flow.at(shift), slope, out=np.zeros_like(flows), where=slope != 0)
