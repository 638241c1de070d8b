"""A network, solved or not, as a MATPOWER case file."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.formats.atomic import replacing
from lossdsl.formats.matlab.constants import DC_LINE_COLUMNS, INDEX_FUNCTIONS
from lossdsl.formats.matpower import columns as layout
from lossdsl.network.cells import number_text, show
from lossdsl.network.columns import TABLES, cost_columns
from lossdsl.network.tables import Network

_WIDTHS = {"buses": 13, "generators": 21, "lines": 13, "links": 17}
_SOLVED_WIDTHS = {"buses": 17, "generators": 25, "lines": 21, "links": 23}
_HEADINGS = {
    "buses": dict(list(INDEX_FUNCTIONS["idx_bus"].items())[4:]),
    "generators": INDEX_FUNCTIONS["idx_gen"],
    "lines": INDEX_FUNCTIONS["idx_brch"],
    "links": DC_LINE_COLUMNS,
}
# A solution's column: MATPOWER's.
_RESULTS = {
    "buses": {
        "voltage": "VM", "angle_deg": "VA", "price": "LAM_P", "reactive_price": "LAM_Q",
        "mu_vmax": "MU_VMAX", "mu_vmin": "MU_VMIN",
    },
    "generators": {
        "reactive_output": "QG", "voltage": "VG",
        "mu_pmax": "MU_PMAX", "mu_pmin": "MU_PMIN", "mu_qmax": "MU_QMAX", "mu_qmin": "MU_QMIN",
    },
    "lines": {
        "reactive_from": "QF", "reactive_to": "QT", "mu_from": "MU_SF", "mu_to": "MU_ST",
        "mu_angle_min": "MU_ANGMIN", "mu_angle_max": "MU_ANGMAX",
    },
    "links": {
        "reactive_from": "QF", "reactive_to": "QT", "voltage_from": "VF", "voltage_to": "VT",
        "mu_pmin": "MU_PMIN", "mu_pmax": "MU_PMAX", "mu_qmin_from": "MU_QMINF", "mu_qmax_from": "MU_QMAXF",
        "mu_qmin_to": "MU_QMINT", "mu_qmax_to": "MU_QMAXT",
    },
}  # fmt: skip


def write_case(
    path: str | os.PathLike[str], network: Network, solution: dict[str, pd.DataFrame] | None = None
) -> None:
    """Writes version 2 of the format. Ids and columns that it has no place for go into `mpc.lossdsl`.

    `solution` holds tables by id. Generators: `output`. Lines: `flow` at the middle, `loss` and
    `shadow_price`. Links: `flow` at the `from_bus` end, and `loss`. Those in `_RESULTS` are optional.
    """
    function = re.sub(r"[^A-Za-z0-9_]", "_", Path(path).stem)
    text = "\n".join(_CaseText(network.validated(), solution).lines(function))
    with replacing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


class _CaseText:
    def __init__(self, network: Network, solution: dict[str, pd.DataFrame] | None) -> None:
        self.network, self.solution = network, solution
        self.frames: dict[str, pd.DataFrame] = {name: getattr(network, name) for name in TABLES}
        ids = network.buses.index
        self.keeps_bus_ids = ids.dtype == np.int64 and 0 < ids.min() <= ids.max() < 2**53
        self.bus_numbers = ids.to_numpy() if self.keeps_bus_ids else np.arange(1, len(ids) + 1)
        # The columns that MATPOWER's own fields do not hold. Each is struck off once it has a place there.
        self.left = {name: dict(frame.items()) for name, frame in self.frames.items()}

    def lines(self, function: str) -> Iterator[str]:
        yield f"function mpc = {function if function[:1].isalpha() else 'case_' + function}"
        yield f"% {' '.join(self.network.name.split())}, written by lossdsl."
        yield "mpc.version = '2';"
        yield f"mpc.baseMVA = {number_text(self.network.base_mva)};"
        for table, field in layout.MATRICES.items():
            matrix = self._matrix(table)
            if len(matrix) or table != "links":
                names = sorted(_HEADINGS[table], key=_HEADINGS[table].__getitem__)[: matrix.shape[1]]
                yield "\n%\t" + "\t".join(names)
                yield from _table(field, matrix)
        for table, field in layout.COST_MATRICES.items():
            if (costs := self._costs(table)) is not None:
                yield "\n%\tMODEL\tSTARTUP\tSHUTDOWN\tNCOST\tCOST"
                yield from _table(field, costs)
        if len(self.network.links):
            yield "\n% MATPOWER ignores DC lines until `toggle_dcline(mpc, 'on')` is called."
        for field, (table, column) in layout.TEXT_FIELDS.items():
            if column in self.left[table]:
                yield ""
                yield from _cell_array(field, ([name] for name in self.left[table].pop(column).tolist()))
        yield from self._extension()

    def _matrix(self, table: str) -> np.ndarray:
        frame, left = self.frames[table], self.left[table]
        matrix = np.zeros((len(frame), (_WIDTHS if self.solution is None else _SOLVED_WIDTHS)[table]))
        for name, place in layout.PLAIN[table].items():
            if name.endswith("bus"):
                matrix[:, place] = self.bus_numbers[self.network.buses.index.get_indexer(left.pop(name))]
            elif frame[name].dtype.kind in "fi":
                matrix[:, place] = left.pop(name)
            else:
                matrix[:, place] = pd.factorize(frame[name])[0] + 1  # an area or zone with a name
        self._fill_kept(table, matrix, layout.KEPT.get(table, {}))
        in_service = left.pop("in_service")
        if table == "buses":
            matrix[:, 0] = self.bus_numbers
            kinds = [~in_service, left["reference"], left["regulated"]]
            matrix[:, 1] = np.select(kinds, [4, 3, 2], 1)
            for name, kind in (("reference", 3), ("regulated", 2)):
                if (left[name] == (matrix[:, 1] == kind)).all():
                    del left[name]
        else:
            matrix[:, layout.STATUS[table]] = in_service
        if table == "lines":
            self._fill_limits(matrix)
        if table == "generators":
            self._keep_power_factor_flags()
        if self.solution is not None:
            self._fill_results(table, matrix)
        return matrix

    def _fill_kept(self, table: str, matrix: np.ndarray, places: dict[str, int]) -> None:
        left = self.left[table]
        for name, place in places.items():
            fits = name in left and left[name].dtype.kind in "fi" and not left[name].hasnans
            matrix[:, place] = left.pop(name) if fits else layout.usual_value(name, self.network.base_mva)

    def _keep_power_factor_flags(self) -> None:
        """MATPOWER works these out from the limits, so they are written only where that is not enough."""
        frame, left = self.frames["generators"], self.left["generators"]
        flags = left.pop("constant_power_factor", pd.Series(False, frame.index))
        if (flags != layout.holds_power_factor(frame)).any():
            left["constant_power_factor"] = flags

    def _fill_limits(self, matrix: np.ndarray) -> None:
        left = self.left["lines"]
        for name, place in layout.RATINGS.items():
            if name in left:
                rating = left.pop(name).to_numpy()
                matrix[:, place] = np.select([rating == 0, np.isinf(rating)], [layout.ALMOST_ZERO, 0], rating)
        # MATPOWER marks a plain line by a ratio of 0.
        matrix[matrix[:, 8] == 1, 8] = 0
        lower, upper = left.pop("angle_min_deg").to_numpy(), left.pop("angle_max_deg").to_numpy()
        free, tied = np.isinf(lower) & np.isinf(upper), (lower == 0) & (upper == 0)
        matrix[:, 11] = np.select([free, tied], [-360, -layout.ALMOST_ZERO], lower)
        matrix[:, 12] = np.select([free, tied], [360, layout.ALMOST_ZERO], upper)

    def _fill_results(self, table: str, matrix: np.ndarray) -> None:
        def result(name: str, otherwise: Any = 0.0) -> np.ndarray:
            """Equipment that took no part has no row in the solution, or NaN."""
            solved = (self.solution or {}).get(table, pd.DataFrame())
            values = solved.reindex(index=self.frames[table].index, columns=[name])[name].to_numpy(
                dtype=float
            )
            return np.where(np.isnan(values), otherwise, values)

        if table == "generators":
            matrix[:, 1] = result("output")
        elif table == "links":
            matrix[:, 3], matrix[:, 4] = result("flow"), result("flow") - result("loss")
        elif table == "lines":
            # PF and PT are what enters the line at each end. The multiplier goes to the end that sends.
            flow, loss, price = result("flow"), result("loss"), result("shadow_price")
            matrix[:, 13], matrix[:, 15] = flow + loss / 2, loss / 2 - flow
            matrix[:, 17], matrix[:, 18] = np.where(flow >= 0, price, 0), np.where(flow < 0, price, 0)
        for name, heading in _RESULTS[table].items():
            place = _HEADINGS[table][heading] - 1
            matrix[:, place] = result(name, matrix[:, place])

    def _costs(self, table: str) -> np.ndarray | None:
        frame, left = self.frames[table], self.left[table]
        terms = np.column_stack([left.pop(name) for name in reversed(cost_columns(frame.columns))])
        curves = left.pop("cost_points")
        missing = np.isnan(terms).any(axis=1)
        if missing.all() or (table == "links" and not terms.any() and curves.isna().all()):
            return None
        if missing.any():
            raise Error(
                f"{self.network.name}: there is no cost for {name_some('generator', frame.index[missing])}\n"
                "A MATPOWER case has costs for all generators or for none. Give one, or write a workbook."
            )
        width = max([terms.shape[1], *(2 * len(curve) for curve in curves.dropna())])
        matrix = np.zeros((len(frame), 4 + width))
        matrix[:, 0], matrix[:, 3], matrix[:, 4 : 4 + terms.shape[1]] = 2, terms.shape[1], terms
        for row in np.flatnonzero(curves.notna()):
            curve = curves.iloc[row]
            matrix[row, 0], matrix[row, 3] = 1, len(curve)
            matrix[row, 4 : 4 + 2 * len(curve)] = np.ravel(curve)
        self._fill_kept(table, matrix, layout.KEPT_COSTS)
        return matrix

    def _extension(self) -> Iterator[str]:
        for table, frame in self.frames.items():
            numbers = self.bus_numbers if table == "buses" else np.arange(1, len(frame) + 1)
            ids = {} if frame.index.equals(pd.Index(numbers)) else {"id": frame.index}
            columns = ids | self.left[table]
            if not columns or len(frame) == 0:
                continue
            yield f"\n% Further columns of the {table}, under their names. MATPOWER ignores them."
            rows = zip(*([name, *values.tolist()] for name, values in columns.items()), strict=True)
            yield from _cell_array(f"{layout.EXTENSION}.{table}", rows)


def _table(field: str, matrix: np.ndarray) -> Iterator[str]:
    yield f"mpc.{field} = ["
    rows = "".join("\t" + "\t".join(map(repr, row)) + ";\n" for row in (matrix + 0.0).tolist())
    yield rows.replace(".0\t", "\t").replace(".0;", ";").replace("inf", "Inf").replace("nan", "NaN") + "];"


def _cell_array(field: str, rows: Iterable[Iterable[Any]]) -> Iterator[str]:
    yield f"mpc.{field} = {{"
    yield from ("\t" + "\t".join(map(_cell, row)) + ";" for row in rows)
    yield "};"


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if value is None or value is pd.NA or value is pd.NaT:
        return "NaN"
    if isinstance(value, float | np.floating) or (isinstance(value, int) and abs(value) < 2**53):
        return number_text(float(value)).replace("inf", "Inf").replace("nan", "NaN")
    if re.search("[\n\r\0]", str(value)):
        raise Error(
            f"the text {show(value)} has a line break, which MATLAB cannot hold\nRemove it, or write CSV."
        )
    return "'" + str(value).replace("'", "''") + "'"
