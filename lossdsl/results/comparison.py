"""Several models on one network, by the measures of Garcia, Baldick and Siddiqi."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.results.outcome import Outcome

MEASURES = (
    "cost", "cost_difference", "generation", "losses", "units_dispatched", "dispatch_difference_sum",
    "dispatch_difference_max", "mean_price", "least_price", "greatest_price", "price_error_max",
    "price_error_mean", "angle_difference_max_deg", "seconds", "true_losses", "balanced_cost",
)  # fmt: skip
_DISPATCHED = 1e-3  # MW
# Near a price of zero, an error is measured against this share of the mean price instead.
_PRICE_FLOOR = 0.01


def differences(results: Sequence[Outcome]) -> list[dict[str, Any]]:
    """One row for each result, against the first. A measure that cannot be taken is None."""
    rows = []
    for result in results:
        measures = _measures(result, results[0]) if result.solved else {}
        measures["seconds"] = result.seconds["compile"] + result.seconds["solve"]
        known = {name: value for name, value in measures.items() if pd.notna(value)}
        rows.append(
            {"model": result.model, "status": result.status} | {name: known.get(name) for name in MEASURES}
        )
    return rows


def price_table(results: Sequence[Outcome], most: int) -> tuple[pd.DataFrame, int]:
    """A column for each model that has prices, and how many rows there are in all.

    Of more than `most` rows, it keeps those where the models differ most, in the network's order.
    """
    priced = {
        result.model: result.buses["price"] for result in results if result.buses["price"].notna().any()
    }
    table = pd.DataFrame(priced).dropna(how="all")
    spread = (table.max(axis=1) - table.min(axis=1)).to_numpy(float).round(6)
    return table.iloc[np.sort(np.argsort(-spread, kind="stable")[:most])], len(table)


def _measures(result: Outcome, first: Outcome) -> dict[str, Any]:
    price, output, angle = result.buses["price"], result.generators["output"], result.buses["angle_deg"]
    live = result.lines[result.lines["flow"] != 0]
    state = [live.index.get_level_values(name) for name in live.index.names[:-1]]
    start, end = (
        angle.reindex(pd.MultiIndex.from_arrays([*state, live[bus]]) if state else live[bus]).to_numpy()
        for bus in ("from_bus", "to_bus")
    )
    across = start - end
    measures = {
        "cost": result.cost,
        "generation": result.generation,
        "losses": result.losses,
        "units_dispatched": int((output.abs() > _DISPATCHED).sum()) if output.notna().any() else None,
        "mean_price": price.mean(),
        "least_price": price.min(),
        "greatest_price": price.max(),
        "angle_difference_max_deg": pd.Series(np.abs(across)).max(),
    }
    measures |= {name: (result.approximation or {}).get(name) for name in ("true_losses", "balanced_cost")}
    if first.cost is not None and result.cost is not None:
        moved = (_nodal(result) - _nodal(first)).abs()
        reference = first.buses["price"].abs()
        error = (price - first.buses["price"]).abs() / reference.clip(
            lower=_PRICE_FLOOR * (reference.mean() or 1.0)
        )
        measures |= {
            "cost_difference": result.cost - first.cost,
            "dispatch_difference_sum": moved.sum(min_count=1),
            "dispatch_difference_max": moved.max(),
            "price_error_max": error.max(),
            "price_error_mean": error.mean(),
        }
    return measures


def _nodal(result: Outcome) -> pd.Series:
    return result.generators.groupby([*result.generators.index.names[:-1], "bus"], sort=False)["output"].sum(
        min_count=1
    )
