"""A workbook to fill in: a sheet for each table, with the usual columns explained, and three buses as an example."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lossdsl.errors import Error
from lossdsl.formats.atomic import replacing
from lossdsl.network.columns import SCHEMAS


@dataclass(frozen=True)
class _Sheet:
    title: str
    # Each column's name, and what to write in it.
    columns: dict[str, str]
    rows: tuple[tuple[Any, ...], ...] = ()
    more: str = ""  # Other columns that the user may add.


_BUS = "The id of a bus, from the sheet of buses"
_SHEETS = {
    "buses": _Sheet(
        "One row for each bus. On every sheet, replace the example rows with your own, and keep the dark row.",
        {
            "id": "A number or a name",
            "demand": "The load at this bus. Blank is 0",
            "reference": "yes at the slack bus. Blank is no",
        },
        ((1, 0, "yes"), (2, 60), (3, 140)),
        more="reactive_demand, vmin or area",
    ),
    "generators": _Sheet(
        "One row for each generator. At an output of P MW, it costs cost_0 + cost_1 × P + cost_2 × P² in $/h.",
        {
            "id": "A number or a name",
            "bus": _BUS,
            "pmin": "The least output. Blank is 0",
            "pmax": "The greatest output. Write inf for no limit",
            "cost_0": "The fixed cost. Blank is 0",
            "cost_1": "The cost of each MWh. Write 0 if it is free",
            "cost_2": "The quadratic term. Blank is 0",
        },
        (("coal", 1, 0, 250, 0, 20, 0.01), ("gas", 3, 0, 150, 0, 35, 0.02)),
        more="ramp_up, startup_cost or in_service",
    ),
    "lines": _Sheet(
        "One row for each line or transformer. To get per unit from ohms, multiply by base_mva / kV².",
        {
            "id": "A number or a name",
            "from_bus": _BUS,
            "to_bus": _BUS,
            "r": "The resistance, which causes the losses. Blank is 0",
            "x": "The reactance",
            "rating": "The greatest flow. Blank is no limit, and 0 allows no flow",
            "in_service": "Write no to take the line out. Blank is yes",
        },
        ((1, 1, 2, 0.01, 0.1, 150), (2, 1, 3, 0.01, 0.1, 100), (3, 2, 3, 0.01, 0.1, 100)),
        more="rating_b (the emergency rating), tap or shift_deg",
    ),
    "periods": _Sheet(
        "Optional. One row for each period, in the order of time. With no rows, one hour is solved.",
        {
            "period": "A label, such as night or 08:00",
            "hours": "How long the period lasts",
            "demand_scale": "Multiplies the demand of every bus",
        },
        more="pmax[coal] (that generator's limit in each period) or demand[2]",
    ),
    "storage": _Sheet(
        "Optional. One row for each battery or other store. Stores are used only if there are periods.",
        {
            "id": "A number or a name",
            "bus": _BUS,
            "power": "The most that it charges or discharges",
            "energy": "The most that it holds",
            "charge_efficiency": "Write 90% as 0.9. Blank is 1",
            "discharge_efficiency": "Write 90% as 0.9. Blank is 1",
            "initial": "What it holds at the start. Blank is 0",
        },
        more="final (the least level at the end) or cyclic",
    ),
    "network": _Sheet(
        "One row only.",
        {"name": "Blank is the name of this file", "base_mva": "The base of the per-unit values, in MVA"},
        ((None, 100),),
    ),
}


def write_template(path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font, PatternFill

    if path.suffix.lower() != ".xlsx":
        raise Error(f"{path}: the template is a workbook\nEnd the name in .xlsx.")
    if os.path.lexists(path):
        raise Error(
            f"{path}: this exists already, and may hold your data\nGive a new name, or delete it first."
        )
    workbook = Workbook()
    workbook.remove(workbook.active)
    for name, contents in _SHEETS.items():
        sheet = workbook.create_sheet(name)
        headers = [_with_unit(name, column) for column in contents.columns]
        more = f" You may add other columns of the manual, such as {contents.more}." if contents.more else ""
        for row in ([contents.title + more], list(contents.columns.values()), headers, *contents.rows):
            sheet.append(row)
        sheet["A1"].font, sheet.row_dimensions[2].height, sheet.freeze_panes = Font(bold=True), 48, "A4"
        for hint, header in zip(sheet[2], sheet[3], strict=True):
            hint.font, hint.alignment = Font(italic=True), Alignment(wrap_text=True, vertical="bottom")
            header.font, header.fill = Font(bold=True, color="FFFFFF"), PatternFill("solid", fgColor="1F4E79")
            sheet.column_dimensions[header.column_letter].width = max(22, len(header.value) + 4)
    with replacing(path) as draft:
        workbook.save(draft)


def _with_unit(table: str, name: str) -> str:
    column = SCHEMAS[table].find(name) if table in SCHEMAS else None
    return f"{name} ({column.unit})" if column and column.unit else name
