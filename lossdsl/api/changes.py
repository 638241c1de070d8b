"""Values from Python or from `--set`, as nodes of a model's syntax tree."""

import math
from collections.abc import Iterable, Mapping, Set
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, suggest
from lossdsl.language import syntax
from lossdsl.language.parser import parse_value
from lossdsl.language.powers import declared_names, has_superscripts, read_powers
from lossdsl.language.source import Source, Span
from lossdsl.language.specification import SETTINGS, Specification
from lossdsl.results.outcome import Outcome


def as_changes(
    values: Mapping[str, Any], model: Specification | None, also: Iterable[str] = ()
) -> dict[str, syntax.Node]:
    """`also` are further names that the caller takes, for the message about an unknown one."""
    known = model.changeable if model else SETTINGS
    for name in values:
        if name not in known:
            owner = f"the model `{model.name}`" if model else "a model"
            raise Error(f"{owner} has no setting or parameter `{name}`\n{suggest(name, [*known, *also])}")
    return {name: _node(name, value, model) for name, value in values.items()}


def _node(name: str, value: Any, model: Specification | None) -> syntax.Node:
    if isinstance(value, bool | np.bool_):
        value = float(value)
    if value is None and name in SETTINGS and not (model and name in model.data):
        value = "off"
    if isinstance(value, Real) and not math.isnan(number := float(value)):
        value = repr(number).replace("inf", "Inf").removesuffix(".0")
    if isinstance(value, str):
        node = parse_value(Source.of(f"the value of {name}", value))
        if has_superscripts(value):
            definitions = model.scope.definitions.values() if model else ()
            node = read_powers(node, set(declared_names([node, *definitions])))
        return node

    declared = model.data.get(name) if model else None
    place = declared.target.span if declared else Span(Source.of(f"the value of {name}", name), 0, len(name))
    if isinstance(value, pd.Series):
        if not value.index.is_unique:
            repeated = value.index[value.index.duplicated()][0]
            raise place.error(
                f"the values given for `{name}` repeat the key {repeated}", "Keep one value for each key."
            )
        value = value.to_dict()
    if name in ("base", "voltage"):
        return syntax.Given(place, _operating_point(name, value, place))
    if declared and isinstance(value, Mapping) and declared.kind == "parameter":
        return syntax.Given(place, dict(value))
    if declared and isinstance(value, Set) and declared.kind == "set":
        return syntax.Given(place, sorted(value, key=lambda member: (isinstance(member, str), member)))
    if isinstance(value, np.ndarray | pd.Index):
        value = value.tolist()
    if declared and isinstance(value, list | tuple | range):
        return syntax.Given(place, value[:])
    kinds = (
        "a number, a formula as text, a list, a dict or a Series"
        if declared
        else "a number, or text as in a model file"
    )
    raise place.error(
        f"`{name}` cannot be {'NaN' if isinstance(value, float) else f'a {type(value).__name__}'}",
        f"Give {kinds}.",
    )


def _operating_point(name: str, value: Any, place: Span) -> dict[str, dict[Any, float]]:
    """A result, or values by bus id: angles in radians for `base`, and voltages for `voltage`."""
    if isinstance(value, Outcome):
        if not value.solved:
            raise place.error(f"the result given as `{name}` has no solution", "Give one that is solved.")
        state = _state_of(value)
    elif isinstance(value, Mapping) and all(isinstance(entry, Real) for entry in value.values()):
        state = {"angle" if name == "base" else "voltage": dict(value)}
    else:
        state = {}
    if ("angle" if name == "base" else "voltage") not in state:
        raise place.error(
            f"this gives no {'angles' if name == 'base' else 'voltages'}",
            "Give a model's name, a solved result, or a dict or Series of numbers by bus id.",
        )
    return state


def _state_of(result: Outcome) -> dict[str, dict]:
    """What a model can take from a result, as values by bus id."""
    buses, lines = result.buses, result.lines
    columns = {"angle": np.radians(buses["angle_deg"]), "voltage": buses["voltage"]}
    if "theta" not in result.variables:  # A dispatch model.
        period = lines.index.names[:-1]
        sent, received = (
            lines.groupby([*period, end])["flow"].sum().rename_axis(buses.index.names)
            for end in ("from_bus", "to_bus")
        )
        columns["outflow"] = sent.sub(received, fill_value=0.0).reindex(buses.index, fill_value=0.0)
    return {name: column.to_dict() for name, column in columns.items() if column.notna().any()}
