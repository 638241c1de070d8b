"""A result with periods, summed up in a few short tables."""

from typing import Any

import numpy as np
import pandas as pd

from lossdsl.results.outcome import Outcome

_WHOLE_DAY, _WHOLE_TABLE, _FEW = 25, 12, 5


def units_of(*results: Outcome) -> tuple[str, str]:
    """Those of the cost and of the totals, which add up over the periods if there are some."""
    return (
        ("$", "MWh")
        if any(len(result.periods) or result._was_for_periods for result in results)
        else ("$/h", "MW")
    )


def by_period(result: Outcome, table: str, column: str) -> pd.DataFrame:
    """A row for each period and a column for each id, both in the network's order."""
    values, count = getattr(result, table)[column], len(result.periods)
    ids = values.index.get_level_values(-1)[: len(values) // count]
    return pd.DataFrame(values.to_numpy().reshape(count, len(ids)), result.periods.index, ids)


def one_period(result: Outcome, label: Any) -> Outcome:
    """The tables and the totals of this period alone, per hour."""
    totals = result.periods.loc[label].to_dict()
    totals["cost"] /= totals.pop("hours")

    def rows(table: pd.DataFrame) -> pd.DataFrame:
        return table[table.index.get_level_values(0) == label].droplevel(0) if len(table) else table

    part = Outcome(result.model, result.network, result.status)
    vars(part).update({name: value for name, value in totals.items() if pd.notna(value)})
    vars(part).update({name: rows(table) for name, table in result._all_tables.items() if name != "periods"})
    part._out_of_service = {
        name: out[out.get_level_values(0) == label].droplevel(0)
        for name, out in result._out_of_service.items()
    }
    return part


def uses_storage(result: Outcome) -> bool:
    """A model that takes nothing from the network leaves its stores blank."""
    return bool(result.storage["level"].notna().any())


def kept_in_storage(result: Outcome) -> float | None:
    """The MWh charged, less those discharged, over all periods."""
    if not (len(result.periods) and uses_storage(result)):
        return None
    drawn = by_period(result, "storage", "charge") - by_period(result, "storage", "discharge")
    return float((result.periods["hours"] @ drawn).sum())


def given_by_storage(period: Outcome) -> float | None:
    """The MW discharged, less those charged, in `one_period`."""
    stores = period.storage
    return float((stores["discharge"] - stores["charge"]).sum()) if uses_storage(period) else None


def summaries(result: Outcome) -> list[tuple[str, pd.DataFrame]]:
    """Each with its caption. The name of its index is the heading of the first column."""
    found = [_periods(result), _prices(result), _generators(result), _stores(result), _lines(result)]
    return [(caption, table.dropna(axis="columns", how="all")) for caption, table in found if len(table)]


def _periods(result: Outcome) -> tuple[str, pd.DataFrame]:
    totals, price = result.periods, by_period(result, "buses", "price")
    table = totals[["hours"]].assign(**{"demand MW": totals["demand"], "losses MW": totals["losses"]})
    if uses_storage(result):
        given = by_period(result, "storage", "discharge") - by_period(result, "storage", "charge")
        table["from storage MW"] = given.sum(axis=1)
    if "on" in result.generators:
        table["units on"] = by_period(result, "generators", "on").sum(axis=1).astype(int)
    table = table.assign(
        **{"least $/MWh": price.min(axis=1), "greatest": price.max(axis=1), "cost $": totals["cost"]}
    )
    if len(table) <= _WHOLE_DAY:
        return "", table
    extremes = [totals["demand"], -totals["demand"], table["greatest"], -table["least $/MWh"]]
    rows = {0, 1, 2, len(table) - 1, *(int(values.fillna(-np.inf).argmax()) for values in extremes)}
    caption = (
        f"Of {len(table):,} periods: the first, the last, and those with the extremes of demand and price."
    )
    return caption, table.iloc[sorted(rows)]


def _prices(result: Outcome) -> tuple[str, pd.DataFrame]:
    price = by_period(result, "buses", "price")
    if len(price) > _WHOLE_DAY or price.shape[1] > _WHOLE_TABLE or price.isna().all(axis=None):
        return "", pd.DataFrame()
    return "The price (LMP) at each bus, $/MWh:", price


def _generators(result: Outcome) -> tuple[str, pd.DataFrame]:
    output = by_period(result, "generators", "output").dropna(axis="columns", how="all")
    table = (
        _ends(result.generators, "bus")
        .loc[output.columns]
        .assign(
            **{
                "energy MWh": result.periods["hours"] @ output,
                "least MW": output.min(),
                "greatest MW": output.max(),
            }
        )
    )
    if len(table) <= _WHOLE_TABLE:
        return "", table.rename_axis("generator")
    caption = f"{(output.max() > 1e-3).sum():,} of {len(table):,} generators run. Those with the most energy:"
    return caption, table.nlargest(_FEW, "energy MWh").rename_axis("generator")


def _stores(result: Outcome) -> tuple[str, pd.DataFrame]:
    if not uses_storage(result):
        return "", pd.DataFrame()
    hours, level = result.periods["hours"], by_period(result, "storage", "level")
    table = _ends(result.storage, "bus").assign(
        **{
            "charged MWh": hours @ by_period(result, "storage", "charge"),
            "discharged MWh": hours @ by_period(result, "storage", "discharge"),
            "greatest level": level.max(),
            "final level": level.iloc[-1],
        }
    )
    if len(table) <= _WHOLE_TABLE:
        return "", table.rename_axis("store")
    return f"Of {len(table):,} stores, the busiest:", table.nlargest(_FEW, "discharged MWh").rename_axis(
        "store"
    )


def _lines(result: Outcome) -> tuple[str, pd.DataFrame]:
    if not len(result.lines):
        return "", pd.DataFrame()
    if "loading" in result.lines:
        highest = 100 * by_period(result, "lines", "loading").max()
        table = _ends(result.lines, "from_bus", "to_bus").set_axis(["from", "to"], axis="columns")
        table["largest flow MW"], table["loading %"] = by_period(result, "lines", "flow").abs().max(), highest
        return "The most loaded lines:", table.nlargest(_FEW, ["loading %", "largest flow MW"]).rename_axis(
            "line"
        )
    binds = (by_period(result, "lines", "shadow_price") > 0) | (
        by_period(result, "lines", "angle_shadow_price") > 0
    )
    table = _ends(result.lines, "from_bus", "to_bus").assign(
        **{
            "largest flow MW": by_period(result, "lines", "flow").abs().max(),
            "periods at a limit": binds.sum(),
        }
    )
    binding = table[binds.any()].rename(columns={"from_bus": "from", "to_bus": "to"}).rename_axis("line")
    caption = f"Limits bind on {len(binding):,} of {len(table):,} lines. Most often:"
    return caption if len(binding) > _FEW else "", binding.nlargest(_FEW, "periods at a limit")


def _ends(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """The buses of each id, which are the same in all periods."""
    ends = table[list(columns)].droplevel("period")
    return ends[~ends.index.duplicated()]
