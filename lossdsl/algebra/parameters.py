"""The values of indexed parameters: from a list, from `key => value` pairs, from Python, or from a CSV file."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from lossdsl.algebra.across import repeated
from lossdsl.algebra.interpreter import Interpreter
from lossdsl.algebra.loops import join_columns
from lossdsl.algebra.values import (
    ONE,
    Column,
    Domain,
    Family,
    Frame,
    Members,
    as_array,
    find,
    first_of_each,
    is_text,
    keys_of,
    parts_of,
    show,
    take_index,
)
from lossdsl.errors import count_of, enumerate_some, suggest
from lossdsl.language import syntax
from lossdsl.language.scope import is_file
from lossdsl.language.source import Source
from lossdsl.language.syntax import Node
from lossdsl.network.grid import Table
from lossdsl.network.scenarios.edits import key_text


@dataclass(frozen=True)
class Listing:
    """Values with a key for each, or else in the order and the shape of their sets."""

    values: Column
    keys: tuple[Column, ...] = ()
    shape: tuple[int, ...] = ()
    period: tuple[Members, ...] = ()  # of each value, in rising order, where they follow from a period's data


def is_listing(node: Node) -> bool:
    """Whether a parameter is given by its values, and not by a formula."""
    source = node.owner if isinstance(node, syntax.Attribute) else node
    match source:
        case syntax.Call(function=syntax.Name(name="csv")):
            return True
    return isinstance(node, syntax.Given | syntax.List | syntax.Comprehension | syntax.Range)


def read_listing(
    interpreter: Interpreter, node: Node, name: str, index_count: int | None, root: Frame = ONE
) -> Listing | None:
    """None for a plain formula."""
    match node:
        case syntax.Given():
            return _from_python(node, node.value)
        case syntax.Call(function=syntax.Name(name="csv")):
            return _from_csv(node, None, name, index_count)
        case syntax.Attribute(owner=syntax.Call(function=syntax.Name(name="csv")) as call):
            return _from_csv(call, node.attribute, name, index_count)
        case syntax.Comprehension(body=syntax.Pair(items=(key, value))):
            inner = interpreter.loops.expand(node.clauses, root)[0]
            values = _single(value, interpreter.columns(value, inner))
            return Listing(values, interpreter.columns(key, inner), period=inner.period)
        case syntax.List(items=(syntax.Pair(), *_)):
            if not all(isinstance(item, syntax.Pair) for item in node.items):
                raise node.span.error("some of these values have no key", "Write `key => value` for each.")
            sides = zip(*(item.children() for item in node.items), strict=True)
            left, right = (interpreter.loops.sets(syntax.List(node.span, side), root) for side in sides)
            return Listing(_single(node, right.columns), left.columns, period=root.take(left.owners).period)
        case syntax.List(items=(syntax.List(), *_)):
            rows = [read_listing(interpreter, item, name, None, root) for item in node.items]
            if any(row is None or row.keys or row.shape != getattr(rows[0], "shape", ()) for row in rows):
                raise node.span.error(
                    "these rows differ in length", "Give each row the same number of values."
                )
            listed = [row for row in rows if row]
            owners = np.concatenate([np.arange(root.size).repeat(np.prod(row.shape)) for row in listed])
            order = np.argsort(owners, kind="stable")
            values = join_columns(node, [row.values for row in listed])[order]
            return Listing(
                values, shape=(len(rows), *listed[0].shape), period=root.take(owners[order]).period
            )
        case syntax.List() | syntax.Comprehension() | syntax.Range():
            sets = interpreter.loops.sets(node, root)
            counts = np.bincount(sets.owners, minlength=root.size)
            if np.ptp(counts):
                raise node.span.error(
                    "the length of this list differs between periods", "Write `key => value`."
                )
            period = root.take(sets.owners).period
            return Listing(_single(node, sets.columns), shape=(int(counts[0]),), period=period)
    return None


def align(
    listing: Listing,
    domain: Domain | None,
    place: Node,
    name: str,
    warnings: list[str],
    default: tuple[Column, ...] | None = None,
) -> Family:
    """Without a domain, the keys are the domain, and a list is numbered from 1.

    `default` has a value for each entry of the domain, for those that have no key.
    """
    if domain and default and not len(listing.values):
        return Family(domain, _single(place, default))
    if listing.keys and len(first := first_of_each(listing.keys + listing.period)) < len(listing.values):
        repeated = int(np.setdiff1d(np.arange(len(listing.values)), first)[0])
        raise place.span.error(
            f"`{name}[{_key(listing.keys, repeated)}]` is given twice", "Keep one of its values."
        )
    if domain is None:
        numbers = np.indices(listing.shape).reshape(len(listing.shape), math.prod(listing.shape)) + 1.0
        keys = listing.keys or tuple(np.tile(numbers, len(listing.period[0].table) if listing.period else 1))
        return Family(Domain(keys, period=listing.period), listing.values)
    if not listing.keys:
        return Family(domain, _in_order(listing, domain, place, name))
    if len(listing.keys) != len(domain.columns):
        raise place.span.error(
            f"`{name}` takes {count_of(len(domain.columns), 'index')}, and these keys have {len(listing.keys)}",
            "Give one key for each index.",
        )
    places = find(domain.columns + domain.period[: len(listing.period)], listing.keys + listing.period)
    if len(missing := np.flatnonzero(places < 0)) and not default:
        absent = enumerate_some(f"`{name}[{_key(domain.columns, entry)}]`" for entry in missing[:100])
        raise place.span.error(
            f"there is no value for {absent}"
            if len(missing) <= 100
            else f"{len(missing):,} values of `{name}` are missing",
            "Give one for each entry, or add `, default = 0`. "
            f"The keys given are {enumerate_some(Domain(listing.keys).labels) or 'none'}.",  # type: ignore[arg-type]
        )
    unused = np.setdiff1d(np.arange(len(listing.values)), places)
    for key, column in zip(listing.keys, domain.columns, strict=True):
        if isinstance(column, Members):  # Equipment that is out of service, or outside a subset, is no slip.
            unused = unused[~pd.Index(keys_of(key)[unused]).isin(column.table.all_keys)]
    if len(unused):
        warnings.append(
            f"`{name}` has {count_of(len(unused), 'value')} outside its set, not used: "
            f"the first is for {_key(listing.keys, unused[0])}."
        )
    if default:
        values = join_columns(place, [listing.values, _single(place, default)])
        return Family(
            domain, values[np.where(places < 0, len(listing.values) + np.arange(domain.size), places)]
        )
    return Family(domain, listing.values[places])


def _in_order(listing: Listing, domain: Domain, place: Node, name: str) -> Column:
    first, size = domain.columns[0], math.prod(listing.shape)
    period = domain.period[0].positions if domain.period else np.zeros(domain.size, int)
    offset = period * size if listing.period else 0
    if (
        isinstance(first, Members)
        and len(domain.columns) == 1
        and listing.shape == (first.table.stated_count,)
    ):
        return listing.values[offset + first.table.rows[first.positions] % max(size, 1)]  # In service or not.
    counts = np.bincount(period, minlength=1)
    if np.ptp(counts):
        raise place.span.error(f"the set of `{name}` differs between periods", "Write `key => value`.")
    count = int(counts[0])
    shape = tuple(len(first_of_each([column])) for column in take_index(domain.columns, np.arange(count)))
    if listing.shape != (count,) and not (listing.shape == shape and np.prod(shape) == count):
        wanted = " by ".join(map(str, shape)) if np.prod(shape) == count else count
        raise place.span.error(
            f"`{name}` needs {wanted} values, not {' by '.join(map(str, listing.shape))}",
            "Give one for each member of its set, in order, or write `key => value`.",
        )
    return listing.values[offset + np.arange(domain.size) - period * count]


def by_periods(
    family: Family, target: syntax.Name, given: Mapping[Any, np.ndarray], periods: Table
) -> Family:
    """With the values that the table of periods gives, by the key of an entry or for all. A blank changes nothing."""
    if family.domain.takes_period is None and not family.domain.period:
        family = cast(Family, repeated(family, periods))
    *columns, when = family.domain.keys or (None,)
    if (
        not isinstance(when, Members)
        or when.table is not periods
        or not isinstance(family.value, np.ndarray)
        or is_text(family.value)
    ):
        raise target.span.error(
            f"the periods give `{target.name}`, which is not a number in each period",
            "Declare it outside `across periods`, or with `periods` as its last index.",
        )
    values, labels = family.value.astype(float), Domain(tuple(columns)).labels
    entries, keys = (np.zeros(len(values), int), [None]) if labels is None else labels.factorize()
    texts = np.array([key_text(key) for key in keys])
    for key in sorted(given, key=lambda key: key is not None):
        chosen = np.ones(len(values), bool)
        if key is not None:
            chosen = (texts == key)[entries]
            if not chosen.any():
                raise target.span.error(
                    f"the periods give `{target.name}[{key}]`, and there is no such entry",
                    "Correct that header.",
                )
        column = given[key][when.positions]
        values = np.where(chosen & ~np.isnan(column), column, values)
    return Family(family.domain, values)


def _key(columns: Sequence[Column], entry: int) -> str:
    return ", ".join(show(column, entry) for column in columns)


def _single(place: Node, columns: tuple[Column, ...]) -> Column:
    if len(columns) != 1:
        raise place.span.error("a parameter's entry is one value", "Declare one parameter for each part.")
    return columns[0]


def _from_python(place: Node, value: Any) -> Listing:
    if isinstance(value, Mapping):
        keys = [parts_of(key) for key in value]
        if len(set(map(len, keys))) > 1:
            raise place.span.error(
                "the keys given differ in their number of parts", "Give one key for each index."
            )
        return Listing(
            as_array(list(value.values())), tuple(map(as_array, zip(*keys, strict=True))) or (np.zeros(0),)
        )
    array = np.array(value, dtype=object)
    if any(isinstance(item, list | tuple | Mapping) for item in array.flat):
        raise place.span.error("the rows given differ in length", "Give each row the same number of values.")
    return Listing(as_array(array.ravel()), shape=array.shape)


def read_members(node: Node) -> Node:
    """A set from `csv("file.csv").column`, or the rows of `csv("file.csv")`, as values. Any other is left as it is."""
    call, chosen = (node.owner, node.attribute) if isinstance(node, syntax.Attribute) else (node, None)
    if not (isinstance(call, syntax.Call) and call.function.span.text == "csv"):
        return node
    path, header, rows = _read_csv(call)
    if not header or any(map(_is_number, header)):
        raise call.span.error(f"`{path}` has no header", "Start it with a row that names its columns.")
    if chosen and header.count(chosen.name) != 1:
        raise chosen.span.error(
            f"`{path}` has {'several columns' if chosen.name in header else 'no column'} `{chosen.name}`",
            suggest(chosen.name, header, "columns"),
        )
    places = [header.index(chosen.name)] if chosen else range(len(header))
    for line, cell in ((line, row[place]) for line, row in rows.items() for place in places):
        if not cell or ("," in cell and _is_number(cell.replace(",", "."))):
            raise call.span.error(
                f"{path}:{line}: {f'`{cell}` has a decimal comma' if cell else 'a member is missing'}",
                "Write a name, or a number with a decimal point.",
            )
    columns = (_parse([row[place] for row in rows.values()]).tolist() for place in places)
    return syntax.Given(node.span, list(zip(*columns, strict=True)))


def _read_csv(call: syntax.Call) -> tuple[Path, list[str], dict[int, list[str]]]:
    """The file, its header, and its other rows by line number."""
    argument = call.arguments[0]
    if not isinstance(argument, syntax.Text):
        raise argument.span.error("this is not the name of a file", 'Write `csv("file.csv")`.')
    argument.span.require_readable(argument.value)
    path = call.span.source.folder / argument.value
    if not is_file(path):
        raise argument.span.error(
            f"there is no file `{path}`", "Give the path from the folder of the model file."
        )
    text = Source.read(path).text
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    try:
        numbered = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise argument.span.error(
            f"{path}:{reader.line_num}: {error}", "Save the file as plain CSV."
        ) from None
    rows = {line: row for line, row in numbered if any(row)}
    header = rows.pop(min(rows)) if rows else []
    for line, row in rows.items():
        if len(row) != len(header):
            raise argument.span.error(
                f"{path}:{line}: this row has {count_of(len(row), 'cell')}, and the header {len(header)}",
                "Give each row one cell for each column, and write decimals with a point.",
            )
    return path, header, rows


def _from_csv(call: syntax.Call, chosen: syntax.Name | None, name: str, index_count: int | None) -> Listing:
    argument, (path, header, rows) = call.arguments[0], _read_csv(call)
    key_count = index_count or (1 if chosen or name in header else len(header) - 1)
    offered = header[key_count:]
    wanted = chosen.name if chosen else offered[0] if len(offered) == 1 else name
    if key_count < 1 or not offered or not rows or _is_number(wanted):
        raise argument.span.error(
            f"`{path}` is not a table of keys and values",
            "Start it with a header row. Give one column for each index, and then the values.",
        )
    if offered.count(wanted) != 1:
        raise (chosen or argument).span.error(
            f"`{path}` has {'no column' if wanted not in offered else 'several columns'} `{wanted}`",
            f"{suggest(wanted, offered, 'columns')} Pick one with `csv({argument.span.text}).column`.",
        )
    columns = list(zip(*rows.values(), strict=True))
    cells = columns[key_count + offered.index(wanted)]
    numeric = [_is_number(cell) for cell in cells]
    for line, cell, is_number in zip(rows, cells, numeric, strict=True):
        if not is_number and (any(numeric) or not cell or _is_number(cell.replace(",", "."))):
            raise argument.span.error(
                f"{path}:{line}: {f'`{cell}` is not a number' if cell else 'a value is missing'}",
                "Write a plain number, with a decimal point.",
            )
    return Listing(_parse(cells), tuple(map(_parse, columns[:key_count])))


def _is_number(cell: str) -> bool:
    try:
        return "_" not in cell and not np.isnan(float(cell))
    except ValueError:
        return False


def _parse(cells: Sequence[str]) -> np.ndarray:
    return as_array([float(cell) if _is_number(cell) else cell for cell in cells])
