"""A `network ... end` block of a .loss file, as tables."""

import math
import re
from itertools import zip_longest

import numpy as np
import pandas as pd
import sympy

from lossdsl.errors import Error, name_some
from lossdsl.formats.stray_words import split_id_warnings, stray_word_warnings
from lossdsl.language import syntax
from lossdsl.language.arithmetic import plain_formula
from lossdsl.language.names import free_names
from lossdsl.language.powers import DIGITS, has_superscripts, read_powers
from lossdsl.network import cells
from lossdsl.network.columns import BUSES, GENERATORS, LINES, MAX_COST_DEGREE, STORAGE, Schema, TableError
from lossdsl.network.headers import standard_column
from lossdsl.network.lookalikes import caveat, is_typo, lookalike, lookalike_warning, unused_columns
from lossdsl.network.scenarios.table import GivenTable
from lossdsl.network.tables import Network

_TABLES = {"bus": BUSES, "generator": GENERATORS, "line": LINES, "storage": STORAGE}
_POWER = sympy.Symbol("P", real=True)
_FLAGS = {"true": True, "false": False}

# Each cell of a row, with the text that gave it.
Row = dict[str, tuple[object, syntax.Node]]


def network_from_block(block: syntax.NetworkBlock) -> Network:
    elements = {table.name: _elements(block, kind) for kind, table in _TABLES.items()}
    strays = [
        warning
        for table in _TABLES.values()
        for element in elements[table.name]
        for warning in stray_word_warnings(table, element)
    ]
    rows = {
        table.name: [_row(table, element, number) for number, element in enumerate(elements[table.name], 1)]
        for table in _TABLES.values()
    }
    base_mva = _base_mva(block)
    try:
        *frames, storage = (_frame(table, rows[table.name]) for table in _TABLES.values())
        network = Network(
            *frames, base_mva=base_mva, name=block.name, storage=storage if len(storage) else None
        )
        if pd.api.types.is_bool_dtype(network.generators.get("initially_on")):
            network._blank_initially_on = [
                row["id"][0] for row in rows["generators"] if "initially_on" not in row
            ]
        if periods := _elements(block, "period"):
            network = network._with_periods(_periods(block, periods))
    except TableError as fault:
        suspects = rows[fault.table] if fault.row is None else [rows[fault.table][fault.row]]
        whole = block.target if fault.row is None else elements[fault.table][fault.row]
        node = next((row[fault.column][1] for row in suspects if fault.column in row), whole)
        raise node.span.error(fault.cause, fault.fix) from None
    further = [text for table in _TABLES.values() for text in _lookalike_warnings(table, rows[table.name])]
    if unpriced := [row["id"][0] for row in rows["generators"] if _has_constant_cost(row)]:
        further.append(
            f"The cost of {name_some('generator', unpriced)} has no `P`, so it is a fixed cost in $/h "
            "and the output is free. For 40 $/MWh, write `cost = 40 * P`."
        )
    kept = [warning for warning in network.warnings if warning not in network._unused]
    network._unused = {}
    for table in _TABLES.values():
        network._unused |= _unused_properties(table, rows[table.name])
        for element in elements[table.name]:
            network._unused |= split_id_warnings(table, element)
    network.warnings = list(dict.fromkeys([*strays, *kept, *further, *network._unused]))
    return network


def _elements(block: syntax.NetworkBlock, kind: str) -> list[syntax.Element]:
    return [part for part in block.statements if isinstance(part, syntax.Element) and part.kind == kind]


def _periods(block: syntax.NetworkBlock, elements: list[syntax.Element]) -> GivenTable:
    rows: list[Row] = []
    for element in elements:
        assert element.label is not None
        row: Row = {"period": (_label(element.label), element.label)}
        for part in element.properties:
            assert isinstance(part, syntax.Binding)
            header = re.sub(r"\s*([][.=])\s*", r"\1", part.target.name)
            if header in row:
                raise part.target.span.error(f"`{header}` is given twice for this period", "Remove one.")
            is_flag = isinstance(part.value, syntax.Name) and part.value.name in _FLAGS
            row[header] = (_FLAGS[part.value.span.text] if is_flag else _number(part.value), part)
        rows.append(row)
    if any("hours" in row for row in rows):
        rows = [{"hours": (1.0, element), **row} for element, row in zip(elements, rows, strict=True)]
    headers = list(dict.fromkeys(header for row in rows for header in row))

    def error_at(number: int | None, place: int | None, cause: str, fix: str) -> Error:
        suspects, header = rows if number is None else [rows[number]], "" if place is None else headers[place]
        whole = block.target if number is None else elements[number]
        return next((row[header][1] for row in suspects if header in row), whole).span.error(cause, fix)

    columns = [np.array([row[name][0] if name in row else None for row in rows], object) for name in headers]
    return GivenTable(headers, columns, pd.RangeIndex(len(rows)), error_at, [])


def _base_mva(block: syntax.NetworkBlock) -> float:
    base_mva = 100.0
    for count, setting in enumerate(part for part in block.statements if isinstance(part, syntax.Binding)):
        if setting.target.name != "base_mva":
            known = "Its one setting is `base_mva`, in MVA. A property stands on the line of its element."
            raise setting.target.span.error(f"a network has no setting `{setting.target.name}`", known)
        if count:
            raise setting.span.error("`base_mva` is given twice", "Remove one.")
        base_mva = _number(setting.value)
        if not 0 < base_mva < math.inf:
            raise setting.value.span.error("`base_mva` must be positive", "Give a number such as 100.")
    return base_mva


def _frame(table: Schema, rows: list[Row]) -> pd.DataFrame:
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        given = [row[name][0] for row in rows if name in row]
        blank: object = "" if standard_column(table, name) else None
        if name == "pmax" and table is GENERATORS:
            blank = math.inf
        elif blank is None and all(isinstance(value, bool) for value in given):
            blank = False
        columns[name] = pd.Series([row[name][0] if name in row else blank for row in rows])
    return pd.DataFrame(columns)


def _row(table: Schema, element: syntax.Element, number: int) -> Row:
    row: Row = {"id": (number, element) if element.label is None else (_label(element.label), element.label)}
    ends = [column.name for column in table.columns if column.kind == "bus"]
    row |= {name: (_label(bus), bus) for name, bus in zip(ends, element.buses, strict=True)}
    for part in element.properties:
        target = part.target if isinstance(part, syntax.Binding) else part
        for name, value in _cells(table, target, part).items():
            if name in row:
                raise target.span.error(f"`{name}` is given twice for this {table.noun}", "Remove one.")
            row[name] = (value, part)
    if table is LINES and "x" not in row:
        raise element.span.error("this line has no reactance", "Give it one in p.u., such as `x = 0.1`.")
    return row


def _cells(table: Schema, target: syntax.Name, part: syntax.Binding | syntax.Name) -> dict[str, object]:
    column = standard_column(table, target.name)
    is_cost = table is GENERATORS and target.name == "cost"
    if table is GENERATORS and not is_cost and _uses_output(part):
        raise target.span.error(f"`{target.name}` cannot depend on `P`", "Only `cost` can: `cost = 40 * P`.")
    meant = column or (None if is_cost else lookalike(table, target.name))
    if meant and meant.name != target.name and (column or is_typo(target.name, meant)):
        raise target.span.error(
            f"unknown property `{target.name}`", f"Did you mean `{meant.name}`?{caveat(target.name, meant)}"
        )
    if isinstance(part, syntax.Name):
        if is_cost or (column and column.kind != "flag"):
            raise part.span.error(f"`{part.name}` has no value", f"Write `{part.name} = ...`.")
        return {part.name: True}
    value = part.value
    if column and column.kind == "points" and not isinstance(value, syntax.List):
        raise value.span.error("this is not a list of points", "Write one such as `[(0, 0), (50, 1000)]`.")
    if is_cost or (column and column.kind == "points"):
        return {"cost_points": _points(value)} if isinstance(value, syntax.List) else _polynomial(value)
    if isinstance(value, syntax.Name) and value.name in _FLAGS:
        return {target.name: _FLAGS[value.name]}
    if isinstance(value, syntax.Text):
        return {target.name: value.value}
    if column and column.kind in ("label", "text") and isinstance(value, syntax.Name | syntax.Number):
        return {target.name: _label(value)}
    return {target.name: _number(value)}


def _lookalike_warnings(table: Schema, rows: list[Row]) -> list[str]:
    """For each element alone: that another one gives the standard property does not make up for it."""
    return [
        lookalike_warning(table, name, column)
        for row in rows
        for name in row
        if name != "id"
        and table.find(name) is None
        and (column := lookalike(table, name))
        and column.name not in row
    ]


def _unused_properties(table: Schema, rows: list[Row]) -> dict[str, list[str]]:
    """The elements that have a property of their own are judged as a table, whatever the others give."""
    owners: dict[str, list[Row]] = {}
    for row in rows:
        for name in row:
            if name != "id" and table.find(name) is None and lookalike(table, name) is None:
                owners.setdefault(name, []).append(row)
    warnings: dict[str, list[str]] = {}
    for name, group in owners.items():
        frame = pd.DataFrame({name: [row[name][0] for row in group]})
        warnings |= unused_columns(table, frame, given={other for row in group for other in row})
    return warnings


def _uses_output(part: syntax.Node) -> bool:
    if not isinstance(part, syntax.Binding) or part.target.name in ("fuel", "type", "name"):
        return False
    return any(name.name.rstrip(DIGITS) == "P" for name in free_names(part.value))


def _has_constant_cost(row: Row) -> bool:
    constant, written = row.get("cost_0", (0, None))
    if not (isinstance(written, syntax.Binding) and written.target.name == "cost"):
        return False
    return constant != 0 and not _uses_output(written)


def _label(node: syntax.Node) -> int | str:
    if isinstance(node, syntax.Name):
        return node.name
    if isinstance(node, syntax.Number) and re.search(r"_(?![0-9]{3}(_|$))", node.span.text):
        raise node.span.error(
            f"`{node.span.text}` is a number", f'Put the id in quotes: `"{node.span.text}"`.'
        )
    try:
        assert isinstance(node, syntax.Number | syntax.Text)
        return cells.label(node.value)
    except cells.BadCell as fault:
        raise node.span.error(f"`{node.span.text}` cannot be an id", str(fault)) from None


def _number(node: syntax.Node) -> float:
    return float(_formula(node, {}))


def _formula(node: syntax.Node, names: dict[str, sympy.Expr]) -> sympy.Expr:
    return plain_formula(read_powers(node) if has_superscripts(node.span.text) else node, names)


def _points(node: syntax.List) -> cells.Points:
    pairs = []
    for item in node.items:
        if not isinstance(item, syntax.Tuple | syntax.List) or len(item.items) != 2:
            raise item.span.error(
                "this is not a point", "Write MW and $/h in brackets, such as `(50, 1000)`."
            )
        pairs.append([_number(coordinate) for coordinate in item.items])
    try:
        return cells.points(pairs)
    except cells.BadCell as fault:
        raise node.span.error("this is not a cost curve", str(fault)) from None


def _polynomial(node: syntax.Node) -> dict[str, object]:
    coefficients = _coefficients(_formula(node, {"P": _POWER}), node)
    coefficients += [0.0] * (2 - len(coefficients))
    if not all(map(math.isfinite, coefficients)):
        raise node.span.error("this cost is not finite", "Give finite coefficients.")
    return {f"cost_{power}": coefficient for power, coefficient in enumerate(coefficients)}


def _coefficients(formula: sympy.Expr, node: syntax.Node) -> list[float]:
    """From the constant up. In floats, since sympy would expand a huge power before refusing it."""
    if formula == _POWER:
        return [0.0, 1.0]
    if formula.is_number:
        return [float(formula)]
    if formula.is_Add:
        terms = [_coefficients(term, node) for term in formula.args]
        return [sum(same_power) for same_power in zip_longest(*terms, fillvalue=0.0)]
    if formula.is_Mul:
        factors = [_coefficients(factor, node) for factor in formula.args]
    elif formula.is_Pow and formula.exp.is_Integer and formula.exp > 0:
        factors = [_coefficients(formula.base, node)] * int(formula.exp)
    else:
        raise node.span.error(
            "this cost is not a polynomial of `P`",
            "Write one such as `0.01 * P^2 + 20 * P`, or points such as `[(0, 0), (50, 1000)]`.",
        )
    if sum(len(factor) - 1 for factor in factors) > MAX_COST_DEGREE:
        raise node.span.error(f"this cost has a power above {MAX_COST_DEGREE}", "Give points instead.")
    product = [1.0]
    for factor in factors:
        before, product = product, [0.0] * (len(product) + len(factor) - 1)
        for first, left in enumerate(before):
            for second, right in enumerate(factor):
                product[first + second] += left * right if left and right else 0.0
    return product
