"""What a map of a network shows, taken from a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.report.charts.layout import layout
from lossdsl.results.binding import binding_lines
from lossdsl.results.outcome import Outcome

NOTICEABLE = 5e-4  # MW


def marked_lines(result: Outcome) -> pd.DataFrame:
    """The table of lines, with the flags `binds`, `is_over` (its limit, after an outage) and `is_out`."""
    if "binds" in result.lines:
        return result.lines
    known = result.lines.reindex(columns=["shadow_price", "angle_shadow_price", "loading", "is_out"])
    binds = (known["shadow_price"] > 0) | (known["angle_shadow_price"] > 0) | (known["loading"] > 1 - 1e-6)
    is_out = known["is_out"].eq(True)
    if (answer := getattr(result, "_answer", None)) and (grid := answer.formulation.grid):
        binds |= grid.lines.spread(binding_lines(answer, grid.lines).astype(float)) > 0
        is_out |= grid.lines.spread(np.ones(len(grid.lines))) == 0
    return result.lines.assign(binds=binds, is_out=is_out, is_over=known["loading"] > 1 + 1e-6)


def branches_of(result: Outcome) -> pd.DataFrame:
    """The lines and the DC links, with their ends as positions among the buses."""
    unmarked = dict.fromkeys(("binds", "is_out", "is_over"), False)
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
