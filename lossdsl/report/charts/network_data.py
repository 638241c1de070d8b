"""What a map of a network shows, taken from a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.report.charts.layout import layout
from lossdsl.report.charts.style import short
from lossdsl.results.binding import binding_lines
from lossdsl.results.outcome import AFTER_OUTAGE, Outcome

NOTICEABLE = 5e-4  # MW


def has_emergency_limits(result: Outcome) -> bool:
    """After an outage, only a model with `security` has shadow prices: those of its emergency ratings."""
    return result.status == AFTER_OUTAGE and bool(result.lines["shadow_price"].notna().any())


def overload(loading: float) -> str:
    return f"{short(100 * (loading - 1))}%"


def marked_lines(result: Outcome) -> pd.DataFrame:
    """The table of lines, with the flags `binds`, `is_over` (its limit, after an outage) and `is_out`.

    It also has the `rating` in the direction of the flow, where that is known.
    """
    if "binds" in result.lines:
        return result.lines
    known = result.lines.reindex(columns=["shadow_price", "angle_shadow_price", "loading"])
    binds = (known["shadow_price"] > 0) | (known["angle_shadow_price"] > 0) | (known["loading"] > 1 - 1e-6)
    is_out, rating = known.index.isin(result._out_of_service.get("lines", [])), np.full(len(known), np.nan)
    if (answer := getattr(result, "_answer", None)) and (grid := answer.formulation.grid):
        binds |= grid.lines.spread(binding_lines(answer, grid.lines).astype(float)) > 0
        rating = grid.lines.spread(grid.lines["rating"], np.nan)
        if "reverse_rating" in grid.lines:
            reverse = grid.lines.spread(grid.lines["reverse_rating"], np.nan)
            rating = np.where((result.lines["flow"] < 0) & ~np.isnan(reverse), reverse, rating)
    return result.lines.assign(binds=binds, is_out=is_out, is_over=known["loading"] > 1 + 1e-6, rating=rating)


def branches_of(result: Outcome) -> pd.DataFrame:
    """The lines and the DC links, with their ends as positions among the buses."""
    unmarked = {"binds": False, "is_out": False, "is_over": False, "rating": np.nan}
    tables = [marked_lines(result).assign(is_link=False), result.links.assign(is_link=True, **unmarked)]
    branches = pd.concat([table for table in tables if len(table)] or tables[:1])
    return branches.assign(
        **{end: result.buses.index.get_indexer(branches[end]) for end in ("from_bus", "to_bus")}
    )


def ends_of(branches: pd.DataFrame) -> np.ndarray:
    return branches[["from_bus", "to_bus"]].to_numpy(int)


def sources_and_sinks(result: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The MW generated at each bus, blank where nothing can generate, and the MW drawn there."""
    output, demand = result.generators["output"], result.buses["demand"].fillna(0).to_numpy()
    at_buses = pd.DataFrame({"given": output.clip(lower=0), "drawn": -output.clip(upper=0)})
    at_buses = at_buses.groupby(result.generators["bus"].to_numpy(), sort=False).sum(min_count=1)
    given, drawn = at_buses.reindex(result.buses.index).to_numpy(float).T
    given = np.where((drawn > NOTICEABLE) & (given < NOTICEABLE), np.nan, given)
    given = np.where(demand < -NOTICEABLE, np.nan_to_num(given) - demand, given)
    return given, np.nan_to_num(drawn) + demand.clip(min=0)


def stored_at_buses(result: Outcome) -> np.ndarray:
    """The MW by which the stores at each bus charge, negative if they discharge. Blank where there are none."""
    stored = (result.storage["charge"] - result.storage["discharge"]).astype(float)
    at_buses = stored.groupby(result.storage["bus"].to_numpy(), sort=False).sum(min_count=1)
    return at_buses.reindex(result.buses.index).to_numpy(float)


def price_range(results: Sequence[Outcome]) -> tuple[float, float]:
    """The two ends of a colour scale that serves all these results."""
    ends = []
    for result in results:
        if len(known := result.buses["price"].dropna()):
            # A few extreme prices must not use up all the colours.
            ends += list(np.percentile(known, [1, 99] if len(known) > 150 else [0, 100]))
    low, high = min(ends, default=0.0), max(ends, default=0.0)
    if high - low < 1e-3 * max(abs(high), 1):
        return low - 1e-2 * max(abs(low), 1), high + 1e-2 * max(abs(high), 1)
    return low, high


def points_of(result: Outcome, positions: Mapping[Any, Any] | None) -> np.ndarray:
    if result.buses.empty:
        raise Error(f"the result of `{result.model}` has no network\nPlot the result of a dispatch model.")
    if positions is None:
        return layout(len(result.buses), *ends_of(branches_of(result)).T)
    fix = "Give a dict with a pair of numbers for each bus, as in `{1: (0, 0), 2: (1, 0)}`."
    if not isinstance(positions, Mapping):
        raise Error(f"`positions` cannot be a {type(positions).__name__}\n{fix}")
    if missing := [bus for bus in result.buses.index if bus not in positions]:
        raise Error(f"`positions` has no place for {name_some('bus', missing)}\n{fix}")
    try:
        points = np.array([positions[bus] for bus in result.buses.index], float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape != (len(result.buses), 2) or not np.isfinite(points).all():
        raise Error(f"`positions` holds something that is not a pair of numbers\n{fix}")
    return points
