"""A network as the text of a `network ... end` block."""

import re
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error
from lossdsl.network import cells
from lossdsl.network.columns import SCHEMAS, TIMING, Schema
from lossdsl.network.headers import standard_column
from lossdsl.network.scenarios.headers import HEADER
from lossdsl.network.tables import Network

_OPENINGS = {
    "buses": "bus {id}",
    "generators": "generator {id} at {bus}",
    "lines": "line {id}: {from_bus} -> {to_bus}",
    "storage": "storage {id} at {bus}",
}
_PLACES = ("id", "bus", "from_bus", "to_bus")
# The defaults of these depend on the other rows, or are not the same in a block.
_ALWAYS_WRITTEN = ("regulated", "cost_1")


def block_text(network: Network, name: str, wanted: Container[str] = ()) -> str:
    """Every number keeps all its digits. Of the user's own columns, only the `wanted` ones are written."""
    if len(network.links):
        raise Error(
            f"{network.name} has DC links, which a .loss file cannot hold\n"
            "Copy the text of each model to a file, and keep the network in its own."
        )
    rows = [f"base_mva = {cells.number_text(network.base_mva)}"]
    for table in _OPENINGS:
        rows += _elements(SCHEMAS[table], getattr(network, table), wanted)
    headers = [_header(str(header)) for header in network.periods.columns]
    for label, *values in network.periods.itertuples(name=None):
        rows.append(f"period {_label(label)} {_properties(zip(headers, values, strict=True))}")
    return "\n".join([f"network {name}", *(f"    {row}".rstrip() for row in rows), "end\n"])


def quoted(text: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", re.sub(r"[\r\n]", " ", text)) + '"'


def _elements(table: Schema, frame: pd.DataFrame, wanted: Container[str]) -> Iterator[str]:
    names = {}
    for header in frame.columns:
        timing = standard_column(TIMING, header) if table.name == "generators" else None
        if header not in _PLACES and (table.find(header) or header in wanted):
            names[header] = header
        elif timing in TIMING.columns:
            names[header] = timing.name
    for label, row in zip(frame.index, frame.to_dict("records"), strict=True):
        places = {place: _label(value) for place, value in (row | {"id": label}).items() if place in _PLACES}
        given = [(name, row[header]) for header, name in names.items() if _differs(table, name, row[header])]
        yield f"{_OPENINGS[table.name].format(**places)} {_properties(given)}"


def _differs(table: Schema, name: str, value: Any) -> bool:
    column = table.find(name)
    return column is None or name in _ALWAYS_WRITTEN or value != column.default


def _properties(pairs: Any) -> str:
    return ", ".join(f"{name} = {_value(value)}" for name, value in pairs if not _is_blank(value))


def _is_blank(value: Any) -> bool:
    return not isinstance(value, tuple) and bool(pd.isna(value))


def _value(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, cells.Points):
        return f"[{cells.points_text(value)}]"
    if isinstance(value, int | float | np.number):
        return cells.number_text(float(value)).replace("inf", "Inf")
    return quoted(str(value))


def _label(value: Any) -> str:
    """A number in a block has no sign, and is read as a float."""
    is_plain = isinstance(value, int | np.integer) and 0 <= value < 2**53
    return str(value) if is_plain else quoted(str(value))


def _header(header: str) -> str:
    """Without its unit, and with quotes around an id that needs them."""
    match = HEADER.fullmatch(header)
    if match is None:
        return header
    text = ".".join(filter(None, [match["table"], re.sub(r"[ -]+", "_", match["name"])]))
    if match["choice"] is None:
        return text
    attribute, equals, choice = match["choice"].rpartition("=")
    is_plain = re.fullmatch(r'"[^"]*"|(?:[0-9]+|[^\W\d]\w*)(?:, *\w+)*', choice.strip())
    return f"{text}[{attribute}{equals}{choice if is_plain else quoted(choice.strip())}]"
