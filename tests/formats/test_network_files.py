import datetime
import math
import os
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from network_samples import assert_same, awkward, read_case, refusal, small

from lossdsl.formats.atomic import replacing
from lossdsl.formats.loading import load_network
from lossdsl.formats.matlab.evaluator import Workspace
from lossdsl.formats.matpower.writer import write_case
from lossdsl.formats.sheets.writer import write_csv_folder, write_workbook
from lossdsl.language.source import Source

FILES = {
    "buses": "id,demand\n1,0\n2,1234.5\n",
    "generators": "bus,pmax,cost_1\n1,200,10\n2,200,30\n",
    "lines": "from_bus,to_bus,r,x\n1,2,0.01,0.1\n",
}


def read_folder(**files):
    Path("grid").mkdir(exist_ok=True)
    for name, content in (FILES | files).items():
        Path("grid", f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_network("grid")


def read_edited_workbook(edit):
    small().write("grid.xlsx")
    workbook = openpyxl.load_workbook("grid.xlsx")
    edit(workbook["buses"])
    workbook.save("grid.xlsx")
    return load_network("grid.xlsx")


@pytest.mark.parametrize("path", ["out.m", "out.xlsx", "out"])
@pytest.mark.parametrize(
    "name", ["awkward", "two_bus", "case4gs", "case89pegase", "case_RTS_GMLC", "case_ACTIVSg200"]
)
def test_what_is_written_reads_back_the_same(name, path):
    network = awkward() if name == "awkward" else load_network(name)
    network.write(path)
    assert_same(load_network(path), network)


@pytest.mark.parametrize("path", ["out.m", "out.xlsx", "out"])
def test_network_of_one_bus_and_nothing_else_is_written_over_another(path):
    awkward().write(path)
    network = type(small())(pd.DataFrame({"id": [0]}), pd.DataFrame(), pd.DataFrame())
    network.write(path)
    assert_same(load_network(path), network)


@pytest.mark.parametrize(
    "buses",
    [
        "\ufeffid,demand\r\n1,0\r\n2,1234.5",
        "id,demand\r1,0\r2,1234.5\r",
        "id,demand\n1,0\n2,1234.5\n".encode("utf-16"),
        "id;demand\n1;0\n2;1234,5\n",
        "id;demand\n1;0,000\n2;1.234,50\n",
        "sep=;\nid;demand\n1;0\n2;1 234,5\n",
        "id\tdemand\n1\t\n2\t1234.5\n",
        'ID , Demand (MW)\n"1" , 0\n 2.0, "1,234.5"\n',
        "Buses of the north, 2026\n\nid,demand,,\n1,0,,\n,,,\n2,1.2345E+03,,\n\n",
        ",id,demand\n0,1,0\n1,2,1234.5\n",
        ",demand\n1,0\n2,1234.5\n",
    ],
    ids=range(11),
)
def test_csv_as_people_save_it(buses):
    network = read_folder(buses=buses)
    assert_same(network, small(buses={"demand": [0, 1234.5]}))
    assert network.warnings == []


@pytest.mark.parametrize(
    ("buses", "first_line"),
    [
        ("id,demand\n1,0\n\n1,5\n", ":4: bus 1 is given twice"),
        ("id,demand\n1,0\n2,NaN\n", ":3: `demand` of bus 2 is `NaN`"),
        ("id,demand\n1,0\n2,#REF!\n", ":3: `demand` of bus 2 is `#REF!`"),
        ('id,demand\n1,0\n2,"1,234"\n', ":3: `demand` is `1,234`"),
        ("id;demand\n1;0\n2;1.234\n", ":3: `demand` is `1.234`"),
        ("id;demand\n1;0.5\n2;1,5\n", ":3: `demand` is `1,5`"),
        ("id,demand\n1,0\n2,1,5\n", ":3: this row has more cells than the 2 of the header"),
        ("id,demand\n1,0\n2", ":3: this row has 1 cell, but the header has 2"),
        ('id,name\n1,"a\n2,b\n', ":2: a cell of this row has a stray quote, or is far too long"),
        ("id,demand\n1,0\n2,9\nTotal,9\n", ":4: `Total` looks like a row of totals"),
        ("id,demand\n,MW\n1,0\n2,9\n", ":2: this looks like a row of units"),
        ("id,,demand\n1,7,0\n2,,9\n", ":2: column 2 holds `7`, but has no header"),
        ("3,9\nid,demand\n1,0\n2,9\n", ":1: this row of numbers is above the header"),
        ("bus,demand\n1,0\n2,9\n", ": there is no column `id`"),
        pytest.param("id" + ",a" * 2000, ": there are more than 2,000 columns", id="wide"),
        ("id,demand\n", ": there are no buses"),
        ("", ": this table is empty"),
    ],
)
def test_csv_faults(buses, first_line):
    assert refusal(read_folder, buses=buses).splitlines()[0] == str(Path("grid/buses.csv")) + first_line


def test_legacy_encoding_and_unread_files_are_announced():
    network = read_folder(
        buses="id,name\n1,Zürich\n2,Genève\n".encode("cp1252"), link="from_bus,to_bus\n1,2\n"
    )
    assert network.buses.name.tolist() == ["Zürich", "Genève"]
    assert "read as Windows-1252" in network.warnings[0]
    assert network.warnings[1] == "These tables of grid are not read: link.csv."


def test_extra_columns_get_their_types():
    buses = read_folder(buses="id,count,share,code,coast\n1,3,0.5,007,TRUE\n2,4,,12,false\n").buses
    assert buses.loc[1, ["count", "share", "code", "coast"]].tolist() == [3, 0.5, "007", True]
    assert math.isnan(buses.share[2])
    assert buses.coast.dtype == bool


def test_settings_and_missing_tables():
    network = read_folder(network="Base MVA,name\n10,north\n")
    assert (network.base_mva, network.name) == (10, "north")
    assert "not a table of settings" in refusal(read_folder, network="base_mva,10\n")
    assert "`base_mva` is -1" in refusal(read_folder, network="base_mva\n-1\n")
    Path("grid/lines.csv").rename("grid/branches.csv")
    assert (
        refusal(load_network, "grid")
        == "grid: there is no file `lines.csv`\nRename `branches.csv` to `lines.csv`."
    )


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda sheet: sheet.cell(3, 2, "=50*2"), "row 3: the formula in B3 has no stored result"),
        (lambda sheet: sheet.merge_cells("B2:B3"), "row 2: cells of `demand` are merged here"),
        (lambda sheet: sheet.cell(3, 2, "#DIV/0!"), "row 3: `demand` of bus 2 is `#DIV/0!`"),
        (
            lambda sheet: sheet.cell(3, 2, datetime.date(2026, 5, 1)),
            "row 3: `demand` of bus 2 is `2026-05-01 00:00:00`",
        ),
    ],
)
def test_workbook_cells_that_would_be_misread(edit, cause):
    assert refusal(read_edited_workbook, edit).splitlines()[0] == f"grid.xlsx, sheet buses, {cause}"


def test_workbook_with_a_title_and_numbers_as_text():
    def edit(sheet):
        sheet["A3"], sheet["B3"], sheet.title = "2", " 100 ", " Buses"
        sheet.insert_rows(1, 2)
        sheet["A1"] = "Demand in 2026"
        sheet.merge_cells("A1:D1")

    assert_same(read_edited_workbook(edit), small())


def test_damaged_workbook():
    small().write("grid.xlsx")
    Path("grid.xlsx").write_bytes(Path("grid.xlsx").read_bytes()[:2000])
    assert refusal(load_network, "grid.xlsx").startswith("grid.xlsx: this is not an .xlsx workbook")


def test_text_never_becomes_a_formula():
    frame = pd.DataFrame(
        {"=header": ["=1+1", "#N/A"], "number": [-1.5, math.inf]}, pd.Index(["@a", "b"], name="id")
    )
    write_workbook("out.xlsx", {"P[g]": frame, "p[g]": frame})
    workbook = openpyxl.load_workbook("out.xlsx")
    assert workbook.sheetnames == ["P_g_", "p_g__2"]
    assert [(cell.value, cell.data_type) for cell in workbook.active["B"]] == [
        (text, "s") for text in ("=header", "=1+1", "#N/A")
    ]
    write_csv_folder("out", {"table": frame})
    assert Path("out/table.csv").read_text() == "id,'=header,number\n'@a,'=1+1,-1.5\nb,#N/A,inf\n"


def test_failed_write_leaves_the_old_file():
    Path("out.txt").write_text("old")

    def fill_the_disk():
        with replacing("out.txt") as temporary:
            temporary.write_text("half")
            raise OSError(28, "No space left on device")

    assert refusal(fill_the_disk).startswith("out.txt: cannot write here: No space left on device\n")
    assert os.listdir() == ["out.txt"]
    assert Path("out.txt").read_text() == "old"


def test_what_cannot_be_written_is_refused():
    assert "there is no folder `absent`" in refusal(small().write, "absent/out.m")
    assert "cannot be written as `.raw`" in refusal(small().write, "out.raw")
    assert "no cost for generator 2" in refusal(small(generators={"cost_1": [1, None]}).write, "out.m")
    assert "has a line break" in refusal(small(buses={"name": ["a\nb", ""]}).write, "out.m")
    assert "a cell cannot hold" in refusal(small(buses={"name": ["a\x01", ""]}).write, "out.xlsx")
    assert os.listdir() == []


def test_solution_fills_matpowers_columns():
    network = read_case(then="mpc.dcline = [1 2 1 0 0 0 0 1 1 0 50 0 0 0 0 1 0.02];")
    solution = {
        "buses": pd.DataFrame({"price": [30, 10], "angle_deg": [-3, 0]}, [2, 1]),
        "generators": pd.DataFrame({"output": [102]}, [1]),
        "lines": pd.DataFrame({"flow": [-60], "loss": [2], "shadow_price": [20]}, [1]),
        "links": pd.DataFrame({"flow": [50], "loss": [2]}, [1]),
    }
    write_case("solved.m", network, solution)
    case = Workspace(Source.read(Path("solved.m"))).variables["mpc"]
    assert [case[field].shape[1] for field in ("bus", "gen", "branch", "dcline")] == [17, 25, 21, 23]
    assert case["bus"][:, [8, 13]].tolist() == [[0, 10], [-3, 30]]
    assert case["gen"][:, 1].tolist() == [102, 0]
    assert case["branch"][0, 13:19].tolist() == [-59, 0, 61, 0, 0, 20]
    assert case["dcline"][0, 3:5].tolist() == [50, 48]
    assert load_network("solved.m").lines.equals(network.lines)


def test_rows_added_to_a_written_case_do_not_shift_its_ids():
    awkward().write("out.m")
    then = "mpc.branch(1, :) = [];"
    assert "`lossdsl.lines` is not a header and 2 rows" in refusal(
        read_case, Path("out.m").read_text("utf-8"), then
    )
