"""What the page shows of a network, a model and a result, as plain values."""

from collections.abc import Container
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from pygments.token import STANDARD_TYPES

from lossdsl.language import syntax
from lossdsl.language.specification import Specification
from lossdsl.network.horizon import Horizon
from lossdsl.network.tables import Network
from lossdsl.report import terminal
from lossdsl.report.charts.layout import DIAGRAM_BUSES, layout
from lossdsl.report.charts.network import routes_of
from lossdsl.report.charts.network_data import marked_lines
from lossdsl.report.charts.network_diagram import CLEARANCE, spacing
from lossdsl.report.explain.document import html_blocks
from lossdsl.report.explain.outline import outline
from lossdsl.report.horizon import units_of
from lossdsl.report.lab.controls import Control
from lossdsl.report.lexer import LossLexer
from lossdsl.results.outcome import Outcome

_COLOURED_UP_TO = 50_000  # characters
_ROOMY_BUSES = 9  # So few have room at their full size.


def network_view(network: Network, controls: list[Control]) -> dict[str, Any]:
    """Buses are given by their positions. Branches are the lines, and then the DC links.

    A branch bends at its `corners`, to pass other buses at the distance `clearance` where it can.
    """

    def positions(buses: pd.Series) -> list[int]:
        return network.buses.index.get_indexer(buses).tolist()

    def placed(table: pd.DataFrame) -> list[dict[str, Any]]:
        return [
            {"id": str(id), "bus": bus} for id, bus in zip(table.index, positions(table["bus"]), strict=True)
        ]

    branches: list[dict[str, Any]] = [
        {"key": f"{noun}:{row}", "noun": noun, "id": str(id), "from": start, "to": end}
        for noun, table in (("line", network.lines), ("link", network.links))
        for row, (id, start, end) in enumerate(
            zip(table.index, positions(table["from_bus"]), positions(table["to_bus"]), strict=True)
        )
    ]
    starts, ends = (np.array([branch[end] for branch in branches], int) for end in ("from", "to"))
    points = layout(len(network.buses), starts, ends)
    for branch, route in zip(branches, routes_of(points, np.column_stack([starts, ends])), strict=True):
        branch["corners"] = [{"x": x, "y": y} for x, y in route[1:-1].round(4).tolist()]
    return {
        "name": network.name,
        "buses": [
            {"id": str(id), "x": x, "y": y}
            for id, (x, y) in zip(network.buses.index, points.round(4).tolist(), strict=True)
        ],
        "branches": branches,
        "clearance": CLEARANCE * spacing(points) if _ROOMY_BUSES < len(points) <= DIAGRAM_BUSES else None,
        "generators": placed(network.generators),
        "storage": placed(network.storage) if network.has_periods else [],
        "periods": list(map(str, network.periods.index)),
        "controls": list(map(asdict, controls)),
    }


def coloured(text: str) -> list[tuple[str, str]]:
    """Pieces of a text, each with the name that Pygments gives its class."""
    tokens = LossLexer().get_tokens_unprocessed(text if len(text) <= _COLOURED_UP_TO else "")
    return [(STANDARD_TYPES.get(token, ""), piece) for _, token, piece in tokens]


def parameters(model: Specification, network: Network) -> dict[str, float]:
    """Those that get a slider: each is one plain number, which no period replaces."""
    by_period = {name for name, _ in Horizon(network).parameters} if network.has_periods else set()
    found = {}
    for name, declared in model.data.items():
        value, sign = declared.value, 1
        if isinstance(value, syntax.Unary) and value.operator == "-":
            value, sign = value.operand, -1
        is_single = declared.kind == "parameter" and not declared.domain and not declared.is_across
        if is_single and isinstance(value, syntax.Number) and name not in by_period:
            found[name] = sign * value.value
    return found


def equations(model: Specification, left_out: Container[str]) -> str:
    """The formulas of a line and the model's own algebra, as HTML."""
    groups = outline(model).groups
    own = {*model.declarations, *model.functions, "inject"}
    entries = [*groups.pop("Formulas of a line"), *(groups["Objective"] if model.objective else ())]
    del groups["Objective"], groups["Settings"]
    entries += [e for group in groups.values() for e in group if e.label in own and e.label not in left_out]
    return html_blocks(entries)


def result_view(result: Outcome, network: Network) -> dict[str, Any]:
    """Each column is a list of periods, and each period a list of rows. A blank is None."""
    count = len(network.periods) or 1
    horizon = Horizon(network) if network.has_periods else None

    def given(table: str, column: str) -> np.ndarray:
        return horizon.column(table, column) if horizon else getattr(network, table)[column].to_numpy()[None]

    def solved(table: str, column: str) -> np.ndarray:
        return getattr(result, table)[column].to_numpy(float).reshape(count, -1)

    view: dict[str, Any] = {
        "model": result.model,
        "status": result.status.replace("_", " "),
        "verdict": terminal.certainty(result) if result.solved else result.message,
        "warnings": result.warnings,
    }
    columns = {
        "demand": given("buses", "demand"),
        "in_service": np.hstack([given("lines", "in_service"), given("links", "in_service")]),
        "rating": np.hstack([given("lines", "rating"), given("links", "pmax")]),
    }
    if result.solved and len(result.buses):
        columns |= {name: solved("buses", name) for name in ("price", "energy", "congestion")}
        columns |= {
            name: np.hstack([solved("lines", name), solved("links", name)]) for name in ("flow", "loss")
        }
        columns |= {"loss_price": solved("buses", "loss"), "output": solved("generators", "output")}
        is_full = np.isclose(solved("links", "flow"), given("links", "pmax")) & given("links", "in_service")
        columns["binds"] = np.hstack([marked_lines(result)["binds"].to_numpy().reshape(count, -1), is_full])
        if len(result.storage):
            columns["level"] = solved("storage", "level")
            columns["discharge"] = solved("storage", "discharge") - solved("storage", "charge")
    if result.solved:
        view["totals"] = _totals(result)
        totals = result.periods[["cost", "losses"]].map(terminal.number, decimals=2)
        view["periods"] = totals.to_dict("records")
        view["named"] = [[name, kind, terminal.brief(value)] for kind, name, value in result._named]
    return view | {"columns": {name: _plain(values) for name, values in columns.items()}}


def _totals(result: Outcome) -> list[tuple[str, str, str]]:
    (money, power), audit = units_of(result), result.approximation or {}
    totals = [
        ("cost", result.cost, money),
        ("losses", result.losses, power),
        ("true losses", audit.get("true_losses"), power),
        ("cost once balanced", audit.get("balanced_cost"), money),
    ]
    return [(name, terminal.number(value, 2), unit) for name, value, unit in totals if value is not None]


def _plain(values: np.ndarray) -> list[list[float | None]]:
    numbers = values.astype(float).round(7) + 0.0
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
