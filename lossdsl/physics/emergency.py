"""What the setting `security` means on one network: emergency ratings, and how far generators may move."""

from copy import copy

import numpy as np

from lossdsl.algebra.row_formulas import Columns, ParameterColumn
from lossdsl.errors import Error
from lossdsl.language.options import Security
from lossdsl.language.physics import UNRATED
from lossdsl.network.grid import Grid
from lossdsl.physics.laws import per_unit_rating


def in_emergency(grid: Grid, security: Security, columns: Columns, is_after: np.ndarray) -> Grid:
    """The grid with emergency ratings, and no angle limits, on the lines of this mask."""
    lines, changed = grid.lines, copy(grid)
    rating = emergency_rating(grid, security, columns, lines["rating"])
    after: dict[str, np.ndarray | float] = {"rating": rating, "angle_min": -np.inf, "angle_max": np.inf}
    if "reverse_rating" in lines:
        reverse = np.where(np.isnan(lines["reverse_rating"]), lines["rating"], lines["reverse_rating"])
        after["reverse_rating"] = emergency_rating(grid, security, columns, reverse)
    changed.lines = lines.including({name: np.where(is_after, after[name], lines[name]) for name in after})
    return changed


def emergency_rating(grid: Grid, security: Security, columns: Columns, normal: np.ndarray) -> np.ndarray:
    """In MW, for these normal ratings."""
    lines, known = grid.lines, {"rating": per_unit_rating(normal, grid.base_mva)}
    for name in security.line_columns:
        if name not in lines:
            raise security.place.span.error(
                f"no line of {grid.name} has a `{name}`",
                "Give the lines that column, or write a multiple such as `rating = 1.2 * rating`.",
            )
        known[name] = per_unit_rating(lines[name], grid.base_mva)
    rating = columns.including(known).constant(security.rating, "the emergency rating")
    if (wrong := (rating < 0) & (normal >= 0)).any():
        raise security.place.span.error(
            f"the emergency rating of {lines.name_some(wrong)} is negative", "Check the formula of `rating`."
        )
    return np.where(rating > UNRATED**0.4, np.inf, rating * grid.base_mva)


def pickup_shares(grid: Grid) -> np.ndarray:
    """Each generator's part of its island's change in losses. Units with no `pmax` take all of it, in equal parts."""
    pmax, island = grid.generators["pmax"], grid.island[grid.generators["bus"]]
    has_unlimited = np.bincount(island, np.isposinf(pmax), grid.island_count)[island] > 0
    return shares_of(grid, np.where(has_unlimited, np.isposinf(pmax), np.maximum(pmax, 0)))


def shares_of(grid: Grid, weights: np.ndarray) -> np.ndarray:
    """The generators' weights, scaled to add up to one in each island that has any."""
    island = grid.island[grid.generators["bus"]]
    totals = np.bincount(island, weights, grid.island_count)[island]
    return np.divide(weights, totals, out=np.zeros(len(island)), where=totals > 0)


def largest_moves(grid: Grid, security: Security, parameter: ParameterColumn) -> np.ndarray:
    """In MW, up or down."""
    generators, known = grid.generators, {}
    assert security.move is not None
    for name in security.generator_columns:
        if name not in generators:
            raise security.place.span.error(
                f"no generator of {grid.name} has a `{name}`", "Give the generators that column."
            )
        try:
            known[name] = np.clip(generators[name].astype(float), -UNRATED, UNRATED)
        except (TypeError, ValueError):
            raise Error(f"`{name}` is not a number for each generator\nGive it in MW per hour.") from None
    move = Columns(generators, parameter, known).constant(security.move, "the move in `corrective`")
    # A dispatchable load has a negative `pmax`, and a share of that is no slip.
    if (wrong := (move < 0) & (generators["pmax"] >= 0)).any():
        raise security.place.span.error(
            f"the move of {generators.name_some(wrong)} is negative", "Give the most MW, up or down."
        )
    return np.where(np.abs(move) > UNRATED**0.4, np.inf, np.abs(move))
