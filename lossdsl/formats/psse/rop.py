"""The generators' costs in a ROP file, which holds the data of PSS/E's optimal power flow."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from lossdsl.errors import Error, enumerate_some, name_some
from lossdsl.formats.psse.records import Records
from lossdsl.formats.psse.scanner import Fields, read_fields

_BEFORE = ("voltage limits", "adjustable shunts", "adjustable loads", "adjustable loads")
_BETWEEN = ("reserves", "reactive capability", "adjustable reactances")
_POLYNOMIAL, _LINEAR, _QUADRATIC = 1, 2, 3
# By CTYP and in the file's order: the section's name, and the fields that follow a table's label.
_CURVES = {
    _LINEAR: ("piecewise linear cost", ["NPAIRS"]),
    _QUADRATIC: ("piecewise quadratic cost", ["COST", "NPAIRS"]),
    _POLYNOMIAL: ("polynomial cost", ["COST", "COSTLIN", "COSTQUAD", "COSTEXP", "EXPN"]),
}
_DISPATCH_COMMENT = re.compile(r"(?i)begin generator dispatch")
# Points stay this close to a piecewise quadratic cost, as a share of the cost's range.
_CHORD_ERROR = 1e-5

# A polynomial from the constant up, and the points in its place if there are any.
_Curve = tuple[np.ndarray, np.ndarray | None]


def read_rop_file(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """A row for each unit with `bus`, `unit_id`, its limits and its cost, and the warnings."""
    fields, warnings = read_fields(path)
    with np.errstate(all="ignore"):
        file = _File(fields)
        return file.units(), warnings + file.warnings


class _File:
    def __init__(self, fields: Fields) -> None:
        self.fields, self.name = fields, fields.source.name
        self.warnings: list[str] = []
        self._lines = fields.before_quit(np.flatnonzero(fields.counts))
        self._is_end = fields.is_letter(self._lines, 0, b"0")
        self._position = self._after_header()
        unread = [name for name in _BEFORE if len(self._section(name, ""))]
        self.dispatch = self._section("generator dispatch record", "BUS GENID DISP DSPTBL")
        self.tables = self._section("dispatch table", "TBL PMAX PMIN FUELCOST CTYP STATUS CTBL")
        unread += [name for name in _BETWEEN if len(self._section(name, ""))]
        self.heads = {kind: self._heads(kind) for kind in _CURVES}
        if not self._is_end[self._position :].all():
            unread.append("the constraints after the cost tables")
        if unread:
            self.warnings.append(f"Not read from {self.name}: {enumerate_some(dict.fromkeys(unread), 10)}.")
        if not len(self.dispatch):
            raise Error(
                f"{self.name}: there are no generator dispatch records, so no unit has a cost\n"
                "They are the fifth section of a ROP file. Give the costs in another file, or remove this one."
            )

    def units(self) -> pd.DataFrame:
        dispatch = self.dispatch
        buses, labels = dispatch.whole("BUS", None), dispatch.texts("GENID", "1")
        names = pd.Index([f"{label} at bus {bus}" for bus, label in zip(buses, labels, strict=True)])
        dispatch.refuse(
            names.duplicated(), "GENID", "Keep one record.", ", as in an earlier one for this bus"
        )
        tables = self.tables[_look_up(dispatch, "DSPTBL", self.tables)]
        # Some tools write 0 into the fields that they do not use.
        shares, fuel = dispatch.numbers("DISP", 1.0), tables.numbers("FUELCOST", 1.0)
        dispatch.refuse(
            (shares < 0) | (shares > 1), "DISP", "Give the unit's share of its table, from 0 to 1."
        )
        shares[shares == 0] = 1.0
        kinds = tables.codes("CTYP", (0, *sorted(_CURVES)), 0)
        present = [kind for kind, heads in self.heads.items() if len(heads)]
        kinds[kinds == 0] = present[0] if len(present) == 1 else _POLYNOMIAL
        terms, points = np.zeros((len(names), 3)), np.full(len(names), None)
        for kind, heads in self.heads.items():
            rows = np.flatnonzero(kinds == kind)
            chosen = _look_up(tables[rows], "CTBL", heads)
            for row, (polynomial, curve) in zip(rows, self._curves(kind, heads[chosen]), strict=True):
                # A unit with the share s of a table makes P at s times the table's cost of P / s.
                scale = fuel[row] or 1.0
                terms[row] = polynomial * scale * shares[row] ** np.array([1.0, 0.0, -1.0])
                points[row] = None if curve is None else curve * [1.0, scale] * shares[row]
        overflows = np.array([curve is not None and not _is_curve(curve) for curve in points])
        fix = "Check the size of the numbers in that table."
        tables.refuse(
            overflows | ~np.isfinite(terms).all(axis=1), "CTBL", fix, ", whose cost is out of range"
        )
        is_sampled = (kinds == _QUADRATIC) & pd.notna(points)
        for which, text in (
            (fuel == 0, "FUELCOST is 0 for {}, and is taken as 1."),
            (
                shares < 1,
                "The cost of {} is a share (DISP) of a table's. The output is not held to that share.",
            ),
            (is_sampled, "The piecewise quadratic cost of {} becomes points, within 0.001% of its range."),
        ):
            if which.any():
                self.warnings.append(text.format(name_some("unit", names[which])))
        limits = {
            name.lower(): shares * tables.numbers(name, np.nan, is_limit=True) for name in ("PMIN", "PMAX")
        }
        costs = {f"cost_{power}": terms[:, power] for power in range(3)}
        curves = [None if curve is None else curve.tolist() for curve in points]
        columns = {"bus": buses, "unit_id": labels} | limits | costs
        return pd.DataFrame(columns | {"cost_points": pd.Series(curves, names, object)}, index=names)

    def _after_header(self) -> int:
        """The header starts with 0, but ends no section. From version 34 on, system-wide data follows it."""
        header = Records(
            self.fields, self._lines[:1], "header", ["ICODE", "REV"], " A ROP file starts with 0."
        )
        fix = "Apply them in PSS/E, and save all the OPF data."
        header.refuse(header.codes("ICODE", (0, 1), 0) == 1, "ICODE", fix, ", so the file holds only changes")
        ends = np.flatnonzero(self._is_end)[: len(_BEFORE) + 2]
        if len(ends) < 2 or not (header.parsed("REV")[0] >= 34).all():
            return 1
        # Some tools leave the system-wide data out, and their comments show it.
        comments = [self.fields.line_text(line) for line in self._lines[ends[len(_BEFORE) :][:1]]]
        return 1 if any(map(_DISPATCH_COMMENT.search, comments)) else int(ends[1]) + 1

    def _section(self, noun: str, names: str) -> Records:
        start = self._position
        while self._position < len(self._lines) and not self._is_end[self._position]:
            self._position += 1
        self._position += 1
        return self._records(self._lines[start : self._position - 1], noun, names.split())

    def _records(self, lines: np.ndarray, noun: str, names: list[str]) -> Records:
        return Records(self.fields, lines, noun, names, f" If this is no {noun}, check the sections above.")

    def _heads(self, kind: int) -> Records:
        """The first line of each table. A point may start with 0, so the points are counted."""
        if kind == _POLYNOMIAL:
            return self._section(_CURVES[kind][0], "TBL")
        starts = []
        while self._position < len(self._lines) and not self._is_end[self._position]:
            line = self._lines[self._position]
            starts.append(line)
            place = self._after_label(kind, line) + len(_CURVES[kind][1]) - 1
            word = self.fields.word(line, place)
            count = int(word) if re.fullmatch("[0-9]{1,9}", word) else 0
            points = self._lines[self._position + 1 :][:count]
            self._position += 1 + count
            if count < 1 or np.count_nonzero(self.fields.counts[points] == 2) != count:
                fix = "Give the number of points that follow, and each point as two numbers on its own line."
                raise self._head_fields(kind, np.array([line]), line).error(0, "NPAIRS", fix)
        self._position += 1
        return self._records(np.array(starts, dtype=np.int64), _CURVES[kind][0], ["TBL"])

    def _after_label(self, kind: int, line: int) -> int:
        """A label without quotes may hold blanks, as in `1, LINEAR 1, 10`."""
        if self.fields.word(line, 1)[:1] in "'\"":
            return 2
        parts = self.fields.line_text(line).partition("/")[0].split(",", 2)
        if len(parts) == 3 and len(parts[0].split()) == 1:
            return 1 + max(1, len(parts[1].split()))
        return max(2, self.fields.counts[line] - len(_CURVES[kind][1]))

    def _head_fields(self, kind: int, lines: np.ndarray, example: int) -> Records:
        noun, names = _CURVES[kind]
        return self._records(lines, noun, [""] * self._after_label(kind, example) + names)

    def _curves(self, kind: int, heads: Records) -> Iterator[_Curve]:
        names = _CURVES[kind][1]
        values = np.zeros((len(heads), len(names)))
        places = np.array([self._after_label(kind, line) for line in heads.lines])
        for place in np.unique(places):
            lines = heads.lines[places == place]
            alike = self._head_fields(kind, lines, lines[0])
            values[places == place] = np.column_stack([alike.numbers(name) for name in names])
            if kind == _POLYNOMIAL:
                fix = "Give this cost as points, or without its exponential term."
                alike.refuse(alike.numbers("COSTEXP") != 0, "COSTEXP", fix)
        if kind == _POLYNOMIAL or not len(heads):
            yield from ((row[:3], None) for row in values)
            return
        for points, constant in zip(
            self._points(heads, values[:, -1].astype(int)), values[:, 0], strict=True
        ):
            if kind == _QUADRATIC:
                yield _integral(points, constant)
            else:
                yield (np.zeros(3), points) if len(points) > 1 else (np.array([points[0, 1], 0, 0]), None)

    def _points(self, heads: Records, counts: np.ndarray) -> list[np.ndarray]:
        self.fields.check_size(2 * counts.sum())
        ends = np.cumsum(counts)
        within = np.arange(ends[-1]) - np.repeat(ends - counts, counts)
        lines = self._lines[np.repeat(np.searchsorted(self._lines, heads.lines), counts) + 1 + within]
        rows = Records(self.fields, lines, "cost point", ["X", "Y"])
        points = np.column_stack([rows.numbers("X", None), rows.numbers("Y", None)])
        steps = np.diff(points, axis=0, prepend=0)
        is_wrong = (within > 0) & (steps[:, 0] <= 0) & steps.any(axis=1)
        if heads.noun == _CURVES[_QUADRATIC][0]:  # A marginal cost may jump.
            is_wrong &= steps[:, 0] < 0
        rows.refuse(is_wrong, "X", "List the points by rising MW.")
        return np.split(points, ends[:-1])


def _look_up(records: Records, name: str, tables: Records) -> np.ndarray:
    numbers = pd.Index(tables.whole("TBL", None))
    tables.refuse(numbers.duplicated(), "TBL", "Give each its own number.", ", as for an earlier one")
    positions = numbers.get_indexer(records.whole(name, None))
    records.refuse(
        positions < 0, name, "Add it, or correct the field.", f", but there is no such {tables.noun}"
    )
    return positions


def _is_curve(points: np.ndarray) -> bool:
    steps = np.diff(points, axis=0)
    return bool(np.isfinite(points).all() and ((steps[:, 0] > 0) | ~steps.any(axis=1)).all())


def _integral(marginal: np.ndarray, first_cost: float) -> _Curve:
    """The cost whose slope passes through these points of MW and $/MWh."""
    power, price = marginal.T
    widths, rises = np.diff(power), np.diff(price)
    bend = rises.sum() / widths.sum() if widths.any() else 0.0
    if np.allclose(price, price[0] + bend * (power - power[0]), rtol=1e-9, atol=0) or not widths.any():
        slope = price[0] - bend * power[0]
        return np.array([first_cost - slope * power[0] - bend / 2 * power[0] ** 2, slope, bend / 2]), None
    costs = first_cost + np.concatenate([[0], np.cumsum(widths * (price[:-1] + rises / 2))])
    # A chord over 1/n of a piece lies at most width * rise / (8 n^2) from it.
    needed = np.sqrt(widths * np.abs(rises) / (8 * _CHORD_ERROR * np.ptp(costs)))
    counts = np.clip(np.ceil(np.nan_to_num(needed)), 1, 1000).astype(int) * (widths > 0)
    piece = np.repeat(np.arange(len(counts)), counts)
    part = (np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]) / counts[piece]
    step = part * widths[piece]
    inside = [power[piece] + step, costs[piece] + step * (price[piece] + part * rises[piece] / 2)]
    return np.zeros(3), np.vstack([np.column_stack(inside), [power[-1], costs[-1]]])
