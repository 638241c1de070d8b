from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import lossdsl
from lossdsl import cli


def template(name):
    with pytest.raises(SystemExit) as stop:
        cli.main(["template", name])
    return stop.value.code


def test_the_template_solves_as_it_comes():
    assert template("grid.xlsx") == 0
    network = lossdsl.load_network("grid.xlsx")
    assert (network.name, network.warnings, network.has_periods) == ("grid", [], False)
    result = lossdsl.load_model("lossless").solve(network)
    # Line 2 carries 1/3 of bus 2's 60 MW and 2/3 of what bus 3 imports, so that import is at most 120 MW.
    assert (
        result.generators["output"].to_dict() == pytest.approx({"coal": 180, "gas": 20})
        and not result.warnings
    )


def test_a_filled_template_equals_the_same_tables_from_python():
    template("grid.xlsx")
    plain, book = lossdsl.load_network("grid.xlsx"), openpyxl.load_workbook("grid.xlsx")
    book["periods"].append(["night", 8, 0.5])
    book["periods"].append(["day", 16, 1.1])
    book["storage"].append(["battery", 3, 20, 80, 0.9])
    book["lines"].append(["spare", 1, 3, None, 0.2, None, "no"])
    book.save("grid.xlsx")

    periods = pd.DataFrame({"period": ["night", "day"], "hours": [8, 16], "demand_scale": [0.5, 1.1]})
    stores = pd.DataFrame({"bus": [3], "power": 20, "energy": 80, "charge_efficiency": 0.9})
    typed, built = map(
        lossdsl.load_model("quadratic").solve, ("grid.xlsx", plain.with_storage(stores).with_periods(periods))
    )
    assert typed.cost == pytest.approx(built.cost) and not typed.warnings
    assert typed.storage.loc[("night", "battery"), "level"] == pytest.approx(80)


def test_a_fault_is_named_by_its_row_on_the_sheet():
    template("grid.xlsx")
    book = openpyxl.load_workbook("grid.xlsx")
    book["generators"]["B5"] = 9
    book.save("grid.xlsx")
    with pytest.raises(lossdsl.Error, match="sheet generators, row 5"):
        lossdsl.load_network("grid.xlsx")


@pytest.mark.parametrize(
    ("name", "message"),
    [("mine.xlsx", "exists already"), ("grid.csv", "End the name in .xlsx"), ("no/grid.xlsx", "no folder")],
)
def test_no_file_is_replaced_or_misnamed(name, message, capsys):
    Path("mine.xlsx").write_text("my data")
    assert template(name) == 2 and message in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("mine.xlsx", "my data")]
