"""CSV files and the sheets of a workbook, as plain rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Container, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lossdsl.errors import Error
from lossdsl.formats.files import MAX_CELLS, check_size, read_bytes, read_text
from lossdsl.formats.sheets.writer import FORMULA_START

_DELIMITERS = ",;\t|"
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})"')
# How far down the header may be, under titles and notes.
HEADER_ROWS = 30


@dataclass
class Sheet:
    place: str
    # What a message puts before a row's number, such as `grid.xlsx, sheet buses, row `.
    prefix: str
    # Each row that is not blank, with its number. A blank cell is "".
    rows: list[tuple[int, list[Any]]]
    # None for a workbook, whose rows may end early.
    delimiter: str | None = None
    warnings: list[str] = field(default_factory=list)
    # The first column, first row, last column and last row of merged cells, counted from 1.
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    # Why an optional sheet has no rows.
    fault: Error | None = None

    def error(self, number: int, cause: str, fix: str) -> Error:
        return Error(f"{self.prefix}{number}: {cause}\n{fix}")


def read_csv(path: Path, count_headers: Callable[[list[Any]], int]) -> Sheet:
    """`count_headers` tells how many cells of a row are standard headers, which reveals the delimiter."""
    text, doubts = read_text(path, "CSV UTF-8")
    sheet = Sheet(str(path), f"{path}:", [], warnings=doubts)
    first_lines = re.split(r"\r\n?|\n", text[:100_000], maxsplit=HEADER_ROWS)[:HEADER_ROWS]
    declared = re.fullmatch(r'"?sep=(.)"?', first_lines[0], re.IGNORECASE)

    def score(delimiter: str) -> int:
        return max(count_headers(line.replace('"', "").split(delimiter)[:200]) for line in first_lines)

    sheet.delimiter = declared[1] if declared and declared[1] in _DELIMITERS else max(_DELIMITERS, key=score)
    if text.count(sheet.delimiter) + max(text.count("\n"), text.count("\r")) > MAX_CELLS:
        raise _too_many_cells(path)
    # Strict quoting stops a stray quote from swallowing the rows below it, but allows no space after a quote.
    text = re.sub(rf'" ++(?=[{re.escape(sheet.delimiter)}\r\n]|$)', '"', text)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=sheet.delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for row in reader:
            cells = [_csv_cell(cell) for cell in row]
            if any(cells) and not (declared and number == 1):
                sheet.rows.append((number, cells))
            number = reader.line_num + 1
    except csv.Error:
        fix = 'Put quotes around a whole cell, and write a quote inside it as "".'
        raise sheet.error(number, "a cell of this row has a stray quote, or is far too long", fix) from None
    return sheet


def _csv_cell(cell: str) -> str:
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and FORMULA_START.match(cell) else cell


def read_sheets(path: Path, needed: Container[str], optional: Container[str]) -> dict[str, Sheet | None]:
    """Every sheet by its title, with None for those that are not asked for."""
    import openpyxl

    def read(sheet: Any, formulas: Any) -> Sheet | None:
        name = sheet.title.strip().lower()
        try:
            return _read_sheet(path, sheet, formulas) if name in needed or name in optional else None
        except Error as error:
            if name in needed:
                raise
            return Sheet(f"{path}, sheet {sheet.title}", "", [], fault=error)

    content = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(content) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            with (
                closing(openpyxl.load_workbook(content, read_only=True, data_only=True)) as values,
                closing(openpyxl.load_workbook(content, read_only=True)) as formulas,
            ):
                return {sheet.title: read(sheet, formulas[sheet.title]) for sheet in values.worksheets}
    except Error:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise Error(
            f"{path}: this is not an .xlsx workbook, or it is damaged or has a password\n"
            "Open it in a spreadsheet program, and save it again as .xlsx."
        ) from error


def _read_sheet(path: Path, values: Any, formulas: Any) -> Sheet:
    from openpyxl.utils import range_boundaries

    place = f"{path}, sheet {values.title}"
    sheet = Sheet(place, f"{place}, row ", [])
    # A streamed sheet does not report its merged cells, whose later ones would pass for blanks.
    with values._get_source() as source:
        markup = source.read()
    sheet.merged = [range_boundaries(match.decode()) for match in _MERGED.findall(markup)]
    has_formulas = re.search(rb"<(\w+:)?f[ >/]", markup) is not None
    written = _rows(path, formulas) if has_formulas else None
    for number, row in enumerate(_rows(path, values), 1):
        for cell, formula in zip(row, next(written) if written else (), strict=False):
            if formula.data_type == "f" and cell.value is None and cell.data_type not in ("s", "str"):
                raise sheet.error(
                    number,
                    f"the formula in {formula.coordinate} has no stored result",
                    "Open the workbook in a spreadsheet program, and save it.",
                )
        cells = [_sheet_cell(cell.value) for cell in row]
        if any(cell != "" for cell in cells):
            sheet.rows.append((number, cells))
    return sheet


def _rows(path: Path, sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs store a wrong size, which would cut the table short.
    count = 0
    for number, row in enumerate(sheet.iter_rows()):
        count += len(row)
        if count > MAX_CELLS or number > 2**20:
            raise _too_many_cells(path)
        yield row


def _sheet_cell(value: Any) -> Any:
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _too_many_cells(path: Path) -> Error:
    return Error(f"{path}: a table here has more than {MAX_CELLS:,} cells\nGive it as a DataFrame instead.")
