"""The sliders and switches of a network, and the network that their positions make of it.

A control's key is its kind and the position of its row, such as `rating:4`. `scale` is the factor on all demand.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error
from lossdsl.network.cells import Points
from lossdsl.network.horizon import period_headers
from lossdsl.network.scenarios.edits import Cells, Total
from lossdsl.network.tables import Network

_STEPS = 200


@dataclass(frozen=True)
class Control:
    """A `value` of None is no limit. A switch has no unit, and is 1 while its line is in service."""

    key: str
    label: str
    value: float | None
    unit: str = ""
    least: float = 0.0
    most: float = 1.0
    step: float = 1.0


def controls(network: Network) -> list[Control]:
    """What the table of periods sets has no control, since the table would undo it."""
    is_set = _set_by_periods(network)
    total = float(network.buses["demand"].abs().sum()) or network.base_mva
    return [
        _percentage("scale", "all buses"),
        *_demands(network, is_set, total),
        *_offers(network, is_set),
        *_ratings(network, is_set, total),
        *_switches(network, is_set),
    ]


def changed(network: Network, known: Mapping[str, Control], positions: Mapping[str, Any]) -> Network:
    """Columns are replaced whole, since `with_lines` and its like take longer than a solve of 100 buses."""
    moved: defaultdict[str, dict[int, float]] = defaultdict(dict)
    for key, value in positions.items():
        number, (kind, _, row) = _number(known, key, value), key.partition(":")
        moved[kind][int(row or 0)] = number
    tables = {
        "generators": _with_offers(network.generators, moved["offer"]),
        "lines": _with(network.lines, rating=moved["rating"], in_service=moved["line"]),
        "links": _with(network.links, in_service=moved["link"]),
    }
    scale = moved["scale"].get(0, 100) / 100
    if network.has_periods:  # They may state demands of their own.
        for bus, percent in moved["demand"].items():
            network = network.with_demand_scaled(percent / 100, network.buses.index[bus])
        network = network.with_demand_scaled(scale) if scale != 1 else network
    else:
        buses = _with(network.buses, demand=moved["demand"])
        tables["buses"] = buses.assign(
            **{name: scale * buses[name] for name in ("demand", "reactive_demand")}
        )
    network = network._replaced(tables)
    network._renew_doubts()
    return network


def _with(table: pd.DataFrame, **by_row: Mapping[int, Any]) -> pd.DataFrame:
    for name, cells in by_row.items():
        if cells:
            column = table[name].to_numpy(copy=True)
            for row, value in cells.items():
                column[row] = value
            table = table.assign(**{name: pd.Series(column, table.index, dtype=column.dtype)})
    return table


def _number(known: Mapping[str, Control], key: str, value: Any) -> float:
    if key not in known:
        raise Error("this page belongs to another network\nLoad the page again.")
    if value is None and key.startswith("rating"):
        return math.inf
    if not (isinstance(value, int | float) and abs(value) < 1e15):
        raise Error(f"the value for {known[key].label} is not a usable number\nType another.")
    if key.startswith("rating") and value <= 0:
        raise Error(f"the rating of {known[key].label} is not above 0\nFor no limit, leave its box empty.")
    return float(value)


def _set_by_periods(network: Network) -> set[tuple[str, str, int]]:
    """Tables, columns and rows. A factor on a bus's demand reaches the periods, unless they give only a total."""
    if not network.has_periods:
        return set()
    headers, cells = period_headers(network._tables), set()
    for header in map(str, network.periods.columns):
        for edit in () if headers.role(header) else headers.meaning(header).edits:
            if isinstance(edit, Total) or (isinstance(edit, Cells) and edit.how == "set"):
                is_own_demand = edit.table == "buses" and len(edit.rows) == 1
                cells |= {(edit.table, edit.column, row) for row in edit.rows.tolist() if not is_own_demand}
    return cells


def _slider(key: str, label: str, value: float | None, unit: str, least: float, most: float) -> Control:
    step = 10.0 ** math.floor(math.log10((most - least) / _STEPS * 2))
    least, most = (float(f"{end * step:.12g}") for end in (math.floor(least / step), math.ceil(most / step)))
    return Control(key, label, value, unit, step if key.startswith("rating") else least, most, step)


def _percentage(key: str, label: str) -> Control:
    return Control(key, label, 100.0, "%", 0.0, 200.0, 1.0)


def _demands(network: Network, is_set: set[tuple[str, str, int]], total: float) -> Iterator[Control]:
    demand = network.buses["demand"]
    most = 2 * (demand.abs().max() or total)
    for row, (bus, value) in enumerate(demand.items()):
        key, label = f"demand:{row}", f"bus {bus}"
        if not network.has_periods:
            yield _slider(key, label, value, "MW", min(2 * value, 0), most)
        elif not {("buses", "demand", row), ("buses", "reactive_demand", row)} & is_set:
            yield _percentage(key, label)


def _first_price(linear: float, curve: Points | None) -> float:
    """The offer that a slider moves: `cost_1`, or the price of a curve's first segment."""
    if curve is None:
        return linear
    (start, start_cost), *others = curve
    return next(((cost - start_cost) / (power - start) for power, cost in others if power > start), math.nan)


def _offers(network: Network, is_set: set[tuple[str, str, int]]) -> Iterator[Control]:
    generators = network.generators
    offers = np.array(list(map(_first_price, generators["cost_1"], generators["cost_points"])), float)
    most = 2 * np.nanmax(np.abs(offers), initial=0) or 100.0
    for row, (unit, offer) in enumerate(zip(generators.index, offers.tolist(), strict=True)):
        if math.isfinite(offer) and ("generators", "cost_1", row) not in is_set:
            label = f"generator {unit} at bus {generators['bus'].iloc[row]}"
            yield _slider(f"offer:{row}", label, offer, "$/MWh", min(2 * offer, 0), most)


def _with_offers(generators: pd.DataFrame, offers: Mapping[int, float]) -> pd.DataFrame:
    """The price of every MW of a unit moves by the same amount."""
    linear, curves = {}, {}
    for row, offer in offers.items():
        if (curve := generators["cost_points"].iloc[row]) is None:
            linear[row] = offer
        else:
            rise = offer - _first_price(math.nan, curve)
            curves[row] = Points((power, cost + rise * power) for power, cost in curve)
    return _with(generators, cost_1=linear, cost_points=curves)


def _ratings(network: Network, is_set: set[tuple[str, str, int]], total: float) -> Iterator[Control]:
    lines = network.lines
    unrated_reach = min(total, 4 * network.buses["demand"].abs().max() or total)
    for row, (label, rating) in enumerate(zip(_labels("line", lines), lines["rating"], strict=True)):
        if ("lines", "rating", row) not in is_set:
            most = 2 * min(rating, total) if 0 < rating < math.inf else unrated_reach
            yield _slider(f"rating:{row}", label, rating if rating < math.inf else None, "MW", 0, most)


def _switches(network: Network, is_set: set[tuple[str, str, int]]) -> Iterator[Control]:
    for noun, table in (("line", network.lines), ("link", network.links)):
        for row, (label, is_in) in enumerate(zip(_labels(noun, table), table["in_service"], strict=True)):
            if (f"{noun}s", "in_service", row) not in is_set:
                yield Control(f"{noun}:{row}", label, float(is_in))


def _labels(noun: str, table: pd.DataFrame) -> list[str]:
    rows = zip(table.index, table["from_bus"], table["to_bus"], strict=True)
    return [f"{noun} {name}: {start} → {end}" for name, start, end in rows]
