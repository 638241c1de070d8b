"""Numbers that are valid, but whose size suggests that they were written in another unit.

Size alone proves little: reduced networks have lines of 100 p.u., and feeders have ratings of a few kW. But their
values fill the range between. A value in the wrong unit stands apart from the rest, or else all values are wrong.
"""

import numpy as np

from lossdsl.errors import name_some
from lossdsl.network.grid import Grid
from lossdsl.physics.system import System

_APART = 15  # the ratio between two neighbouring values that parts them
_STEEPEST = np.pi / 2  # radians: no line carries more than it does at this angle
_FLATTEST = 0.01  # radians: all but the shortest lines have a wider angle at their rating
_SMALL_SHARE = 0.05  # of the demand


def unit_mistakes(grid: Grid | None, system: System | None = None) -> list[str]:
    """Warnings that name the likely cause."""
    if grid is None or not len(grid.lines) or not grid.buses["demand"].any():
        return []
    lines, demand = grid.lines, np.abs(grid.buses["demand"])
    angle_per_megawatt = np.hypot(lines["r"], lines["x"]) / grid.base_mva
    at_ends = np.maximum(demand[lines["from_bus"]], demand[lines["to_bus"]])
    loads = demand[demand > 0]
    found = [
        _impedances_in_ohms(grid, angle_per_megawatt, loads, at_ends),
        _ratings_in_per_unit(grid, angle_per_megawatt, loads, at_ends),
        _loss_in_megawatts(system) if system else None,
    ]
    return [warning for warning in found if warning]


def _impedances_in_ohms(
    grid: Grid, angle_per_megawatt: np.ndarray, loads: np.ndarray, at_ends: np.ndarray
) -> str | None:
    lines = grid.lines
    fix = f"To convert ohms to per unit, multiply by {grid.base_mva:g} / kV²."
    if np.mean(angle_per_megawatt * np.median(loads) > _STEEPEST) > 0.75:
        return (
            f"Most lines have too much impedance to carry a typical load. Are `r` and `x` in ohms? {fix} "
            "Or is the demand in kW, or its scale in percent?"
        )
    is_rated = np.isfinite(lines["rating"])
    duty = np.where(is_rated, np.minimum(lines["rating"], loads.max()), np.maximum(at_ends, np.median(loads)))
    impedance = angle_per_megawatt * grid.base_mva
    is_weak = (angle_per_megawatt * duty > _STEEPEST) & (impedance > 1)
    if not (is_weak.any() and (is_weak := is_weak & _far_above(angle_per_megawatt)).any()):
        return None
    return (
        f"The impedance of {_named(grid, is_weak)} is far above that of the other lines, at "
        f"{impedance[is_weak].max():,.4g} p.u., so almost no power can flow there. "
        f"Are `r` and `x` in ohms? {fix}"
    )


def _ratings_in_per_unit(
    grid: Grid, angle_per_megawatt: np.ndarray, loads: np.ndarray, at_ends: np.ndarray
) -> str | None:
    rating = grid.lines["rating"]
    is_rated = np.isfinite(rating) & (rating > 0)
    rating = np.where(is_rated, rating, np.nan)
    is_tiny = (rating < _SMALL_SHARE * np.maximum(at_ends, loads.mean())) & (
        rating * angle_per_megawatt < _FLATTEST
    )
    if not is_tiny.any() or grid.base_mva < _APART:
        return None
    if is_tiny.sum() <= 0.75 * is_rated.sum():
        is_tiny &= _far_above(1 / rating) & (rating < _SMALL_SHARE * at_ends)
    if not is_tiny.any():
        return None
    example = rating[is_tiny][0]
    return (
        f"The rating of {_named(grid, is_tiny)} is tiny beside the demand. Is it in per unit? A rating is in MW: "
        f"write {example:g} p.u. as {example * grid.base_mva:g}."
    )


def _loss_in_megawatts(system: System) -> str | None:
    """What lines lose with no flow, beyond what their voltages and their charging explain."""
    grid, columns = system.grid, system.columns
    idle = system.loss.at(grid.lines["shift"])
    if not np.any(idle):
        return None
    drop = columns["Vi"] / columns["tap"] - columns["Vj"]
    explained = np.abs(columns["g"]) * drop**2 + np.abs(columns["r"]) * columns["charging"] ** 2
    excess = np.nansum(np.maximum(idle - 2 * grid.base_mva * explained, 0) * grid.lines.weight)
    if excess <= 2 * _SMALL_SHARE * grid.buses.total(np.abs(grid.buses["demand"])):
        return None
    return (
        f"With no flow at all, the lines lose {grid.lines.total(idle):,.4g} {grid.states.unit}. Is a constant in "
        f"the loss formula meant as MW? That formula is in per unit: write 0.2 MW as `0.2 / {grid.base_mva:g}`."
    )


def _far_above(values: np.ndarray) -> np.ndarray:
    """The positive values above the highest gap among them."""
    ordered = np.unique(values[values > 0])
    gaps = np.flatnonzero(ordered[1:] > _APART * ordered[:-1])
    return values > ordered[gaps[-1]] if len(gaps) else np.zeros(len(values), bool)


def _named(grid: Grid, lines: np.ndarray) -> str:
    """Without their periods, since the mistake is the same in all."""
    return name_some("line", grid.lines.keys[lines].unique())
