"""Short plain-text summaries, of the same length for 10,000 buses as for 30."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import enumerate_some, name_some, printable
from lossdsl.network.columns import SCHEMAS
from lossdsl.report.horizon import given_by_storage, kept_in_storage, one_period, summaries, units_of
from lossdsl.report.outages import EMERGENCY_SAVING, outage_summary
from lossdsl.results.comparison import price_table
from lossdsl.results.outcome import AFTER_OUTAGE, Labelled, Outcome

WHOLE_TABLE = 12
_WIDTH = 100
PRICE_PARTS = {"energy": "energy", "loss": "loss", "congestion": "congestion"}
_BRANCH = {"from_bus": "from", "to_bus": "to", "flow": "flow MW", "loss": "loss MW"}
_HEADINGS = {
    "buses": {"price": "price $/MWh", **PRICE_PARTS, "angle_deg": "angle deg"},
    "generators": {"bus": "bus", "output": "output MW"},
    "lines": _BRANCH | {"loading": "loading %", "shadow_price": "saving per MW of rating"},
    "links": _BRANCH,
}
_STORE_HEADINGS = {
    "bus": "bus",
    "charge": "charge MW",
    "discharge": "discharge MW",
    "level": "level MWh",
    "value": "value $/MWh",
}
# measure: (label, decimals, factor)
COMPARED = {
    "cost": ("cost, $/h", 2, 1),
    "cost_difference": ("  difference from the first", 2, 1),
    "balanced_cost": ("  once balanced", 2, 1),
    "generation": ("generation, MW", 2, 1),
    "losses": ("losses, MW", 2, 1),
    "true_losses": ("  true losses", 2, 1),
    "units_dispatched": ("units dispatched", 0, 1),
    "dispatch_difference_sum": ("dispatch moved, MW: sum", 2, 1),
    "dispatch_difference_max": ("  most at one bus", 2, 1),
    "mean_price": ("price, $/MWh: mean", 3, 1),
    "least_price": ("  least", 3, 1),
    "greatest_price": ("  greatest", 3, 1),
    "price_error_max": ("price difference, %: largest", 2, 100),
    "price_error_mean": ("  mean", 2, 100),
    "angle_difference_max_deg": ("largest angle, degrees", 2, 1),
    "seconds": ("seconds", 2, 1),
}
_OF_APPROXIMATIONS = ("balanced_cost", "true_losses")
_OVER_PERIODS = {
    "cost": "cost, $",
    "generation": "generation, MWh",
    "losses": "losses, MWh",
    "units_dispatched": "units dispatched, all periods",
}


def number(value: Any, decimals: int = 3) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return "-"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if isinstance(value, float) else str(value)


def grid_of(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (
        [
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        for row in rows
    )
    return "\n".join("  ".join(row).rstrip() for row in cells)


def paragraph(text: str, label: str = "") -> str:
    return textwrap.fill(label + text, _WIDTH, subsequent_indent="  " if label else "")


def heading(result: Outcome) -> str:
    place = f" on {result.network}" if result.network else ""
    if result.status == AFTER_OUTAGE:
        return f"{result.model}{place}"
    is_unproved = result.status == "infeasible" and not (result.diagnosis or {}).get("proved")
    return f"{result.model}{place}: {'no solution was found' if is_unproved else result.status.replace('_', ' ')}"


def certainty(result: Outcome) -> str:
    """How sure the optimum is, in a few sentences."""
    if result.status == AFTER_OUTAGE:
        return result.message
    details = result.certificate or {}
    if proof := details.get("proof"):
        return f"This is the global optimum. No other solution is better. Proof: {proof}."
    sentences = ["This solution is not proved to be the global optimum."]
    if details.get("bound") is not None and details["gap"] < 1:
        side = "below" if result.lower_bound is not None else "above"
        sentences.append(
            f"No solution is {side} {details['bound']:,.2f}, a gap of {_percent(details['gap'])}."
        )
    obstacles = [_name_lines(result, details["lines"])] if details.get("lines") else []
    obstacles += [enumerate_some(f"`{term}`" for term in details["terms"])] if details.get("terms") else []
    if obstacles:
        sentences.append(f"The problem is not convex in {' and in '.join(obstacles)}.")
    return " ".join([*sentences, "A better one may exist: `--prove` searches for it, up to `--time-limit`."])


def _name_lines(result: Outcome, labels: list[Any]) -> str:
    """Where there are several states, a label is the line's id, its period if it has one, and its outage."""
    if not isinstance(labels[0], tuple):
        return name_some("line", labels)
    lines, states = (list(dict.fromkeys(label[place] for label in labels)) for place in (0, 1))
    return name_some("line", lines) + (f" in {name_some('period', states)}" if len(result.periods) else "")


def _percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def summary(result: Outcome, period: Any = None) -> str:
    """With the label of a `period`, the numbers are those of that period alone."""
    solver = f" ({result.solver}, {sum(result.seconds.values()):.2f} s)" if result.solver else ""
    parts = [
        heading(result) + solver + "\n" + paragraph(certainty(result) if result.solved else result.message)
    ]
    parts.append("\n".join(paragraph(warning, "Warning: ") for warning in result.warnings))
    if result.solved and period is not None:
        part = one_period(result, period)
        parts += [f"In period {period}:\n{_totals(part)}", *_tables(part), _stores(part), _outages(part)]
    elif result.solved:
        tables = _horizon(result) if len(result.periods) else _tables(result)
        parts += [_totals(result), *tables, _outages(result), _named(result), _optima(result)]
    return printable("\n\n".join(filter(None, parts)))


def _totals(result: Outcome) -> str:
    audit, (money, power) = result.approximation or {}, units_of(result)
    totals = [
        ("cost", result.cost, money) if result.network else ("objective", result.cost, ""),
        ("generation", result.generation, power),
        ("from storage", None if len(result.periods) else given_by_storage(result), power),
        ("demand", result.demand, power),
        ("losses", result.losses, power),
        ("left or lost in storage", kept_in_storage(result), power),
        ("true losses", audit.get("true_losses"), power),
        ("cost once balanced", audit.get("balanced_cost"), money),
        ("linear problems", len(result.history) or None, ""),
    ]
    rows = [(name, number(value), unit) for name, value, unit in totals if value is not None]
    return "\n".join(
        f"{line} {unit}".rstrip()
        for line, (*_, unit) in zip(grid_of([row[:2] for row in rows]).split("\n"), rows, strict=True)
    )


def rows_of(table: pd.DataFrame) -> list[list[str]]:
    """One of the `summaries` of a horizon, under its headings."""
    columns = [
        [f"{value:g}" if name == "hours" else number(value, 2) for value in column.tolist()]
        for name, column in table.items()
    ]
    return [
        [table.index.name, *map(str, table.columns)],
        *map(list, zip(map(str, table.index), *columns, strict=True)),
    ]


def _horizon(result: Outcome) -> list[str]:
    return [f"{caption}\n{grid_of(rows_of(table))}".lstrip() for caption, table in summaries(result)]


def _tables(result: Outcome) -> list[str]:
    buses, generators, lines = result.buses, result.generators, result.lines
    links = result.links.head(WHOLE_TABLE)
    captions = ["", "", "", ""]
    if len(buses) > WHOLE_TABLE and buses["price"].isna().all():
        buses = buses.head(0)
    elif len(buses) > WHOLE_TABLE:
        ordered = buses.dropna(subset="price").sort_values("price", kind="stable")
        captions[0] = (
            f"The least and greatest of {len(ordered):,} prices, whose mean is {number(ordered['price'].mean())}:\n"
        )
        buses = ordered.iloc[sorted({*range(len(ordered))[:3], *range(len(ordered))[-3:]})]
    if len(generators) > WHOLE_TABLE:
        captions[1] = (
            f"{(generators['output'] > 1e-3).sum():,} of {len(generators):,} generators run. The largest outputs:\n"
        )
        generators = generators.nlargest(5, "output")
    if len(lines) > WHOLE_TABLE and "loading" in lines and (lines["loading"] > 0).any():
        captions[2], lines = "The most loaded lines:\n", lines.nlargest(5, "loading")
    elif len(lines) > WHOLE_TABLE:
        binding = lines[(lines["shadow_price"] > 0) | (lines["angle_shadow_price"] > 0)]
        if lines["shadow_price"].notna().any():
            captions[2] = f"Limits bind on {len(binding):,} of {len(lines):,} lines. "
        if len(binding):
            captions[2] += "The dearest:\n"
            lines = binding.nlargest(5, "shadow_price")
        else:
            captions[2] += "The largest flows:\n"
            lines = lines.iloc[np.argsort(-lines["flow"].abs().to_numpy())[:5]]
    return [
        caption + grid_of(rows)
        for name, caption, table in zip(_HEADINGS, captions, (buses, generators, lines, links), strict=True)
        if (rows := first_rows(result, name, table, _HEADINGS[name]))
    ]


def first_rows(
    result: Outcome, name: str, table: pd.DataFrame, headings: dict[str, str]
) -> list[Sequence[str]]:
    """The start of a table, with the columns that hold values. Nothing, if they only name buses."""
    columns = [column for column in headings if column in table and table[column].notna().any()]
    ends = sum(column in ("bus", "from_bus", "to_bus") for column in columns)
    if ends == len(columns):
        return []
    top, out = table.head(WHOLE_TABLE), result._out_of_service.get(name, ())
    if "loading" in top:
        top = top.assign(loading=100 * top["loading"])
        headings = headings | {"shadow_price": EMERGENCY_SAVING}
    cells = []
    for key, *values in top[columns].itertuples(name=None):
        if key in out:
            values[ends:] = ["out", *[None] * (len(columns) - ends - 1)]
        cells.append([str(key), *map(number, values)])
    return [[SCHEMAS[name].noun, *(headings[column] for column in columns)], *cells]


def _stores(result: Outcome) -> str:
    rows = first_rows(result, "storage", result.storage, _STORE_HEADINGS)
    count = len(result.storage)
    caption = f"The first {WHOLE_TABLE} of {count:,} stores:\n" if count > WHOLE_TABLE else ""
    return caption + grid_of(rows) if rows else ""


def _outages(result: Outcome) -> str:
    if result.outages.empty:
        return ""
    caption, rows = outage_summary(result.outages)
    return f"{caption}\n{grid_of(rows)}"


def _named(result: Outcome) -> str:
    rows = [
        (kind, name, text)
        for kind, name, value in result._named
        if (text := brief(value))
        and (kind != "expression" or np.size(value) == 1 or len(result.expressions) <= 6)
    ]
    return grid_of(rows, left=3) if rows else ""


def brief(value: Labelled) -> str:
    if not isinstance(value, pd.Series):
        return number(value)
    if len(value) <= 6:
        return "  ".join(
            f"[{', '.join(map(str, key if isinstance(key, tuple) else [key]))}] {number(entry)}"
            for key, entry in value.items()
        )
    return f"{len(value):,} values from {number(value.min())} to {number(value.max())}"


def _optima(result: Outcome) -> str:
    rows = [
        (str(place), number(found["cost"], 4), str(found["starts"]))
        for place, found in enumerate(result.optima, start=1)
    ]
    return grid_of([("optimum", "cost", "starts"), *rows[:WHOLE_TABLE]]) if rows else ""


def compared(differences: Sequence[dict[str, Any]]) -> list[str]:
    """The measures that get a row."""
    return [
        name
        for name in COMPARED
        if name not in _OF_APPROXIMATIONS or any(row[name] is not None for row in differences)
    ]


def price_rows(results: Sequence[Outcome], most: int = WHOLE_TABLE) -> tuple[str, list[list[str]]]:
    """A caption, and each model's prices by bus. There are no rows if no model has prices."""
    table, count = price_table(results, most)
    if not count:
        return "", []
    caption = "Prices, $/MWh"
    if count > most:
        caption += f": the {most} of {count:,} where the models differ most"
    is_by_period = table.index.nlevels > 1
    rows = [
        [", ".join(map(str, label)) if is_by_period else str(label), *map(number, prices)]
        for label, *prices in table.itertuples(name=None)
    ]
    return caption, [["period, bus" if is_by_period else "bus", *table.columns], *rows]


def comparison_rows(results: Sequence[Outcome], differences: Sequence[dict[str, Any]]) -> list[list[str]]:
    labels = _OVER_PERIODS if units_of(*results)[0] == "$" else {}
    rows = [
        ["", *(row["model"] for row in differences)],
        ["status", *(row["status"].replace("_", " ") for row in differences)],
    ]
    for name in compared(differences):
        label, decimals, factor = COMPARED[name]
        values = [None if row[name] is None else float(row[name] * factor) for row in differences]
        rows.append([labels.get(name, label), *(number(value, decimals) for value in values)])
    return rows


def comparison(results: Sequence[Outcome], differences: Sequence[dict[str, Any]]) -> str:
    notes: dict[str, list[str]] = {}
    for result in results:
        for note in result.warnings if result.solved else [result.message, *result.warnings]:
            notes.setdefault(note, []).append(result.model)
    remarks = "\n".join(paragraph(note, f"{', '.join(models)}: ") for note, models in notes.items())
    title = f"On {results[0].network}, each" if results[0].network else "Each"
    parts = [f"{title} against {results[0].model}:", remarks, grid_of(comparison_rows(results, differences))]
    caption, prices = price_rows(results)
    if prices:
        parts.append(f"{caption}\n{grid_of(prices)}")
    return printable("\n\n".join(filter(None, parts)))
