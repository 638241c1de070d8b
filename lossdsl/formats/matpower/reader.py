"""A MATPOWER case as a network, whether it comes from a .m file, a .mat file or a PYPOWER dict."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, count_of, enumerate_some, name_some
from lossdsl.formats.files import MAX_FILE_BYTES, check_size
from lossdsl.formats.matlab.evaluator import Workspace
from lossdsl.formats.matpower import columns as layout
from lossdsl.language.source import UNDECODED, Source, Span
from lossdsl.network.cells import show
from lossdsl.network.columns import MAX_COST_DEGREE, TABLES, TableError
from lossdsl.network.tables import Network

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_USER_PROBLEM = ("A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu")
# Descriptions and old results, which change nothing.
_HARMLESS = """version baseMVA areas name casename comments description source_type source_version success
    et f x mu var nle nli lin qdc nlc cost raw om order iterations g dg""".split()  # noqa: SIM905


def read_m_file(path: Path) -> Network:
    check_size(path)
    return read_m_text(Source.read(path, limit=MAX_FILE_BYTES), path.stem)


def read_m_text(source: Source, name: str) -> Network:
    workspace = Workspace(source)
    variables, outputs = workspace.variables, workspace.outputs
    if outputs is None:
        case = find_case(variables, source.name)
    else:
        if outputs[0].value not in variables:
            raise workspace.span(outputs[0]).error(
                f"the function returns `{outputs[0].value}`, but never sets it",
                "Use the same name here as for the tables below.",
            )
        case = variables[outputs[0].value]
        if not isinstance(case, dict):
            if len(outputs) < 4:
                raise _no_case(source.name)
            fields = _VERSION_1_OUTPUTS if len(outputs) != 5 else (*_VERSION_1_OUTPUTS[:4], "gencost")
            given = zip(fields, (output.value for output in outputs), strict=False)
            case = {"version": "1"} | {field: variables[name] for field, name in given if name in variables}
    network = network_from_case(case, name, source.name, workspace.row_span)
    if UNDECODED in source.text and _has_lost_letters(case):
        network.warnings.append(
            f"Letters are lost from names, since {source.name} is not UTF-8. Save it as UTF-8."
        )
    # A misspelt struct name makes a new struct in MATLAB, and the case silently lacks the table.
    for other, value in variables.items():
        if isinstance(value, dict) and value is not case and outputs is not None:
            network.warnings += [
                f"`{other}.{field}` is set in {source.name}, but is no part of `{outputs[0].value}`."
                for field in value
                if field in layout.LEAST_WIDTHS and field not in case
            ]
    return network


def _has_lost_letters(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_has_lost_letters, value.values()))
    return (
        isinstance(value, np.ndarray) and value.dtype == object and UNDECODED in "".join(map(str, value.flat))
    )


def find_case(variables: dict[str, Any], place: str) -> dict[str, Any]:
    """The case among the variables of a script or a .mat file."""
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise Error(
            f"{place}: there are several cases here: {enumerate_some(cases)}\nCall one of them `mpc`."
        )
    if cases:
        return cases.get("mpc") or next(iter(cases.values()))
    if "bus" not in variables:
        raise _no_case(place)
    wanted = (*_VERSION_1_OUTPUTS, *layout.LEAST_WIDTHS, *layout.TEXT_FIELDS, *_USER_PROBLEM, "version")
    return {name: value for name, value in variables.items() if name in wanted}


def _no_case(place: str) -> Error:
    return Error(
        f"{place}: this is not a MATPOWER case\n"
        "A case sets `mpc.baseMVA`, `mpc.bus`, `mpc.gen` and `mpc.branch`."
    )


def network_from_case(
    case: Mapping[str, Any], name: str, place: str, locate: Callable[[object, int], Span | None] | None = None
) -> Network:
    """`place` names the case in messages, and `locate` finds a row of a matrix in its text."""
    try:
        return _Case(case).network(name)
    except TableError as fault:
        field = layout.MATRICES.get(fault.table, fault.table)
        if (fault.column or "").startswith("cost_"):
            field = layout.COST_MATRICES.get(fault.table, field)
        if fault.row is None:
            raise fault.at(place) from None
        if locate and (span := locate(case.get(field), fault.row)):
            raise span.error(f"{field}, row {fault.row + 1}: {fault.cause}", fault.fix) from None
        raise fault.at(f"{place}: {field}, row {fault.row + 1}") from None


class _Case:
    def __init__(self, fields: Mapping[str, Any]) -> None:
        self.fields = fields
        self.warnings: list[str] = []
        self._check_fields()
        base_mva = _as_numbers("baseMVA", fields["baseMVA"])
        if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
            raise TableError("baseMVA", "`baseMVA` is not one positive number", "Give one such as 100.")
        self.base_mva = base_mva.item()
        self.matrices = {field: self._matrix(field) for field in layout.LEAST_WIDTHS}

    def network(self, name: str) -> Network:
        tables = {table: self._common_columns(table) for table in TABLES}
        tables["buses"] |= self._bus_columns()
        tables["lines"] |= self._line_limits()
        for table in layout.COST_MATRICES:
            tables[table] |= self._costs(table)
        generators = tables["generators"]
        if (held := layout.holds_power_factor(generators)).any():
            generators["constant_power_factor"] = held
        self._add_names(tables)
        self._add_extension(tables)
        if np.any(generators.get("pc1", 0) != generators.get("pc2", 0)):
            self.warnings.append("The generators' capability curves (PC1, PC2) are not enforced.")
        frames = [pd.DataFrame(columns, copy=False) for columns in tables.values()]
        network = Network(*frames, base_mva=self.base_mva, name=name)
        further = self.fields.get(layout.EXTENSION, {}).get("generators")
        if further is None or "constant_power_factor" not in list(further[0]):
            self._warn_of_free_loads(network.generators)
        self._warn_of_reverse_losses(network.links)
        network.warnings[:0] = self.warnings
        return network

    def _warn_of_free_loads(self, generators: pd.DataFrame) -> None:
        has_range = (generators["qmin"] != 0) | (generators["qmax"] != 0)
        free = layout.is_load(generators) & has_range & ~layout.holds_power_factor(generators)
        if len(ids := generators.index[free & generators["in_service"]]):
            self.warnings.append(
                f"An AC model does not hold the power factor of {name_some('generator', ids)}. For a "
                "dispatchable load, MATPOWER needs one of QMIN and QMAX to be 0 and the other to be finite."
            )

    def _warn_of_reverse_losses(self, links: pd.DataFrame) -> None:
        backward = links["in_service"] & (links["pmin"] < 0)
        if len(ids := links.index[backward & (links["loss_1"] != 0)]):
            self.warnings.append(
                f"Reverse flow on {name_some('link', ids)} has a loss here, where MATPOWER has a gain."
            )
        if len(ids := links.index[backward & (links["loss_0"] != 0)]):
            self.warnings.append(
                f"The limit on reverse flow of {name_some('link', ids)} leaves out `loss_0`, "
                "which MATPOWER counts in it."
            )

    def _check_fields(self) -> None:
        for field in ("baseMVA", "bus", "gen", "branch"):
            if field not in self.fields:
                fix = "A case needs `baseMVA`, `bus`, `gen` and `branch`. The file may have been cut short."
                raise TableError(field, f"the case has no `{field}`", fix)
        filled = [field for field, value in self.fields.items() if not _is_empty(value)]
        if custom := [f"`{field}`" for field in _USER_PROBLEM if field in filled]:
            raise TableError(
                "case",
                f"the case adds its own constraints or costs in {enumerate_some(custom, 10)}",
                "Remove them, and write them as `constraint` and `minimize` lines of a model.",
            )
        known = (*_HARMLESS, *layout.LEAST_WIDTHS, *layout.TEXT_FIELDS, layout.EXTENSION)
        if unread := [f"`{field}`" for field in filled if field not in known]:
            self.warnings.append(f"These fields of the case are not read: {enumerate_some(unread, 20)}.")

    def _matrix(self, field: str) -> np.ndarray:
        width = layout.LEAST_WIDTHS[field]
        if _is_empty(self.fields.get(field)):
            return np.zeros((0, width))
        matrix = _as_numbers(field, self.fields[field])
        if matrix.shape[1] < width:
            cause = f"`{field}` has {count_of(matrix.shape[1], 'column')}, but needs at least {width}"
            raise TableError(field, cause, "Add the missing ones, in MATPOWER's order.", 0)
        return matrix

    def _common_columns(self, table: str) -> dict[str, Any]:
        field = layout.MATRICES[table]
        matrix = self.matrices[field]
        columns: dict[str, Any] = {"id": np.arange(1, len(matrix) + 1)}
        columns |= {name: _column(field, matrix, place, name) for name, place in layout.PLAIN[table].items()}
        if table in layout.STATUS:
            status = _column(field, matrix, layout.STATUS[table], "status")
            columns["in_service"] = status != 0 if table == "lines" else status > 0
        # In version 1, the columns after the tenth are results.
        if table != "generators" or matrix.shape[1] >= 21:
            return columns | self._kept(matrix, layout.KEPT.get(table, {}))
        return columns | self._kept(matrix, {"machine_mva": 6})

    def _kept(self, matrix: np.ndarray, places: dict[str, int]) -> dict[str, np.ndarray]:
        return {
            name: matrix[:, place]
            for name, place in places.items()
            if (
                (matrix[:, place] != layout.usual_value(name, self.base_mva)) & ~np.isnan(matrix[:, place])
            ).any()
        }

    def _bus_columns(self) -> dict[str, Any]:
        matrix = self.matrices["bus"]
        kind = matrix[:, 1]
        fix = "Give 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)."
        _refuse("bus", ~np.isin(kind, (1, 2, 3, 4)), kind, "the bus type", fix)
        ids = _column("bus", matrix, 0, "id")
        return {"id": ids, "reference": kind == 3, "regulated": kind == 2, "in_service": kind != 4}

    def _line_limits(self) -> dict[str, Any]:
        matrix = self.matrices["branch"]
        columns = {}
        for name, place in layout.RATINGS.items():
            rating = _column("branch", matrix, place, name) if name == "rating" else matrix[:, place]
            rating = _true_zeros(np.where((rating == 0) | ~(rating < 1e10), np.inf, rating))
            if name == "rating" or np.isfinite(rating).any():
                columns[name] = rating
        if self._has_angle_limits():
            lower, upper = _column("branch", matrix, 11, "angmin"), _column("branch", matrix, 12, "angmax")
            # As in MATPOWER's makeAang: 0/0 and -360/360 are no limit, but a single 0 is one.
            limited = (
                ((lower != 0) & (lower > -360))
                | ((upper != 0) & (upper < 360))
                | ((lower == 0) != (upper == 0))
            )
            columns["angle_min_deg"] = _true_zeros(np.where(limited & (lower >= -360), lower, -np.inf))
            columns["angle_max_deg"] = _true_zeros(np.where(limited & (upper <= 360), upper, np.inf))
        return columns

    def _has_angle_limits(self) -> bool:
        """Columns 12 and 13 of `branch` are angle limits in version 2, and solved flows in version 1."""
        width, generator_width = self.matrices["branch"].shape[1], self.matrices["gen"].shape[1]
        version = self._version()
        if width == 12:
            raise TableError("branch", "`branch` has 12 columns", "Give both angle limits, or neither.", 0)
        if width not in (15, 17) or version == 2 or (version is None and generator_width >= 21):
            return width > 12
        if version is None and width == 17 and generator_width != 14:
            raise TableError(
                "branch",
                "the case has no `version`, so columns 12 and 13 of `branch` may be angle limits or flows",
                "Add `mpc.version = '2';` if they are limits, or `'1'` if they are flows.",
            )
        return False

    def _version(self) -> int | None:
        given = self.fields.get("version")
        if given is None:
            return None
        given = given.item() if isinstance(given, np.ndarray) and given.size == 1 else given
        if isinstance(given, str | int | float) and given in ("1", "2", 1, 2):
            return int(given)
        raise TableError("version", f"the case's `version` is {show(given)}", "Versions 1 and 2 are read.")

    def _costs(self, table: str) -> dict[str, Any]:
        field = layout.COST_MATRICES[table]
        matrix, count = self.matrices[field], len(self.matrices[layout.MATRICES[table]])
        if len(matrix) == 0:
            return {}
        if table == "generators" and len(matrix) == 2 * count:
            self.warnings.append(
                "The costs of reactive power, in the second half of `gencost`, are not read."
            )
            matrix = matrix[:count]
        if len(matrix) != count:
            cause = f"`{field}` has {count_of(len(matrix), 'row')} for {count_of(count, TABLES[table].noun)}"
            raise TableError(field, cause, "Give one row for each, in the same order.")
        model, terms, data = matrix[:, 0], matrix[:, 3], matrix[:, 4:]
        piecewise = model == 1
        _refuse(
            field, ~piecewise & (model != 2), model, "the cost model", "Give 1 (points) or 2 (polynomial)."
        )
        room = np.where(piecewise, data.shape[1] // 2, data.shape[1])
        fix = f"It counts the coefficients or points in the {count_of(data.shape[1], 'column')} after it."
        _refuse(field, ~((terms >= 0) & (terms <= room) & (terms == np.floor(terms))), terms, "NCOST", fix)
        terms = terms.astype(np.int64)
        # Coefficients run from the highest power down, and whatever follows them is padding.
        powers = np.where(piecewise, 0, terms)[:, None] - 1 - np.arange(data.shape[1])
        rows, places = np.nonzero((powers >= 0) & (data != 0))
        degrees = np.zeros(count, dtype=np.int64)
        np.maximum.at(degrees, rows, powers[rows, places])
        _refuse(field, degrees > MAX_COST_DEGREE, degrees, "the degree", f"Keep it to {MAX_COST_DEGREE}.")
        coefficients = np.zeros((max(3, degrees.max() + 1), count))
        coefficients[powers[rows, places], rows] = data[rows, places]
        is_blank = np.isnan(coefficients).any(axis=0)
        _refuse(field, is_blank, np.full(count, np.nan), "a coefficient", "Give a number.")
        curves = np.full(count, None)
        for row in np.flatnonzero(piecewise):
            curves[row] = data[row, : 2 * terms[row]].reshape(-1, 2).tolist()
        columns: dict[str, Any] = {f"cost_{power}": values for power, values in enumerate(coefficients)}
        return columns | {"cost_points": curves} | self._kept(matrix, layout.KEPT_COSTS)

    def _add_names(self, tables: dict[str, dict[str, Any]]) -> None:
        for field, (table, column) in layout.TEXT_FIELDS.items():
            names = self.fields.get(field)
            if _is_empty(names):
                continue
            count = len(tables[table]["id"])
            names = np.array(names if isinstance(names, list | np.ndarray) else [names], dtype=object)
            if names.ndim == 2 and len(names) == count:
                names = names[:, 0]  # Some files list further labels beside the name.
            if names.size == count:
                tables[table][column] = names.ravel()
            else:
                self.warnings.append(
                    f"`{field}` is not read: it has {count_of(names.size, 'name')} "
                    f"for {count_of(count, TABLES[table].noun)}."
                )

    def _add_extension(self, tables: dict[str, dict[str, Any]]) -> None:
        extension = self.fields.get(layout.EXTENSION, {})
        fix = "It holds the ids and columns that MATPOWER lacks. Bring it up to date, or remove it."
        if not isinstance(extension, dict) or not set(extension) <= set(tables):
            raise TableError("case", f"`{layout.EXTENSION}` is not a struct of tables", fix)
        numbers = tables["buses"]["id"]
        for table, rows in extension.items():
            count = len(tables[table]["id"])
            if not isinstance(rows, np.ndarray) or rows.ndim != 2 or len(rows) != count + 1:
                cause = f"`{layout.EXTENSION}.{table}` is not a header and {count_of(count, 'row')}"
                raise TableError("case", cause, fix)
            for name, values in zip(rows[0], rows[1:].T, strict=True):
                tables[table][str(name)] = pd.Series(values).infer_objects()
        if tables["buses"]["id"] is not numbers:
            _rename_buses(tables, pd.Index(numbers))


def _rename_buses(tables: dict[str, dict[str, Any]], numbers: pd.Index) -> None:
    _refuse("bus", numbers.duplicated(), numbers.to_numpy(), "the repeated bus number", "Give each its own.")
    for table, columns in tables.items():
        for name in {"bus", "from_bus", "to_bus"} & set(layout.PLAIN[table]):
            positions = numbers.get_indexer(columns[name])
            _refuse(table, positions < 0, np.asarray(columns[name]), f"the unknown `{name}`", "Correct it.")
            columns[name] = tables["buses"]["id"].to_numpy()[positions]


def _is_empty(value: Any) -> bool:
    if isinstance(value, list | tuple | dict | str):
        return len(value) == 0
    return value is None or 0 in getattr(value, "shape", ())


def _as_numbers(field: str, value: Any) -> np.ndarray:
    try:
        matrix = np.atleast_2d(value)
    except (ValueError, TypeError):
        matrix = np.array([[None]])
    if matrix.dtype.kind == "c" and not matrix.imag.any():
        matrix = matrix.real
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise TableError(
            field, f"`{field}` is not a table of numbers", "Give real numbers, in rows of one length."
        )
    return np.asfortranarray(matrix, dtype=float)


def _column(field: str, matrix: np.ndarray, place: int, name: str) -> np.ndarray:
    values = matrix[:, place]
    _refuse(field, np.isnan(values), values, f"`{name}` (column {place + 1})", "Give a number.")
    return values


def _refuse(field: str, wrong: Any, values: np.ndarray, what: str, fix: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise TableError(field, f"{what} is {show(values[row])}", fix, row)


def _true_zeros(limits: np.ndarray) -> np.ndarray:
    return np.where(np.abs(limits) == layout.ALMOST_ZERO, 0.0, limits)
