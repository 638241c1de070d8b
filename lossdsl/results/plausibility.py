"""Warnings of answers that meet a model's equations, but that no real network would show."""

import numpy as np

from lossdsl.formulation.angle_start import has_shifts
from lossdsl.formulation.formulate import Formulation
from lossdsl.network.grid import Grid
from lossdsl.network.phases import whole_turns

_NOTICEABLE = 1e-6  # of the network's unit of power
_ADVICE = (
    "No line with a positive resistance makes power. "
    "Check the loss formula, or choose a `base` nearer to this dispatch."
)


def negative_losses(grid: Grid, by_line: np.ndarray | None, by_bus: np.ndarray | None = None) -> list[str]:
    """Some models book losses by bus alone. Their `by_line` holds what the flows really lose."""
    if by_line is None:
        return []
    lines, noticeable = grid.lines, _NOTICEABLE * grid.power_unit
    warnings = []
    if (gaining := (by_line < -noticeable) & (lines["r"] >= 0)).any():
        warnings.append(
            f"The loss booked on {lines.name_some(gaining)} is negative, {by_line[gaining].sum():,.4g} MW in all."
        )
    if by_bus is not None:
        booked = grid.island_totals(by_bus)
        explained = np.where(lines["r"] < 0, np.fmin(by_line, 0), 0.0)
        explained = np.bincount(grid.island[lines["from_bus"]], explained, grid.island_count)
        if len(islands := np.flatnonzero(booked < explained - noticeable)):
            others = f", and so are those of {len(islands) - 1} more" if len(islands) > 1 else ""
            warnings.append(
                f"The losses booked in {grid.name_island(islands[0])} are negative, "
                f"{booked[islands[0]]:,.4g} MW{others}."
            )
    return [" ".join([*warnings, _ADVICE])] if warnings else []


def limits_that_ignore_shifts(formulation: Formulation) -> list[str]:
    """Limits of ±30° on a 150° transformer force a vast flow through it."""
    dispatch = formulation.dispatch
    grid = dispatch.system.grid if dispatch else formulation.grid
    if grid is None or not grid.phases.offsets.any():
        return []
    if dispatch:
        limits = dispatch.system.limits
        lower, upper = limits.lower, limits.upper
    elif has_shifts(formulation.model):
        lower, upper = grid.lines["angle_min"], grid.lines["angle_max"]
    else:
        return []
    shift, is_turned = grid.lines["shift"], np.abs(grid.phases.across(grid.phases.offsets)) > 1e-9
    turned_back = whole_turns(shift)
    misses_shift = (shift < lower + 1e-9) | (shift > upper - 1e-9)
    outside = is_turned & misses_shift & (lower < turned_back) & (turned_back < upper)
    if not outside.any():
        return []
    return [
        f"The limits on the angle of {grid.lines.name_some(outside)} do not surround its phase shift. They bound "
        "the angle between the two buses, which includes the shift. Add the shift to both limits."
    ]
