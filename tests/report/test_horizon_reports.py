import json
from copy import copy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from network_samples import refusal
from period_samples import DAY, two_buses

import lossdsl
from lossdsl import plot

LOSSLESS = lossdsl.load_model("lossless")


@pytest.fixture(scope="module")
def result():
    return LOSSLESS.solve(two_buses())


@pytest.fixture(scope="module")
def week():
    times = pd.date_range("2026-01-05", periods=168, freq="h", tz="CET")
    return LOSSLESS.solve(
        lossdsl.load_network("six_bus").with_periods(pd.DataFrame({"demand_scale": DAY * 7}, times))
    )


@pytest.fixture(autouse=True)
def _no_figures_left():
    yield
    plt.close("all")


def words(text):
    return [line.split() for line in text.splitlines()]


def test_the_terminal_sums_up_by_period(result):
    lines = words(str(result))
    assert ["cost", "9,450.000", "$"] in lines and ["demand", "710.000", "MWh"] in lines
    assert ["1", "2", "50.00", "0.00", "-30.00", "-7.50", "-7.50", "1,600.00"] in lines
    assert ["1", "2", "60.00", "48.00", "64.00", "4.00"] in lines
    assert "demand, MWh" in result._repr_html_() and "charged MWh" in result._repr_html_()


def test_a_line_that_is_not_convex_is_named_with_its_period(result):
    unproved = copy(result)
    unproved.certificate = {"lines": [(7, 1), (7, 3)]}
    assert "line 7 in periods 1 and 3." in " ".join(str(unproved).split())


def test_stores_that_a_model_does_not_use_are_not_shown():
    unused = lossdsl.parse_model("model m\n variable x >= 1\n minimize x\nend").solve(two_buses())
    assert unused.solved and "MWh  discharged" not in str(unused) and "in storage" not in str(unused)
    assert "does not use" in refusal(plot.storage, unused)


def test_a_week_takes_a_screen(week):
    assert len(str(week).splitlines()) < 45 and "2026-01-05 17:00:00+01:00" in str(week)


def test_json_rows_gain_their_period(result, week):
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert [(row["period"], row["id"]) for row in data["buses"][:3]] == [(1, 1), (1, 2), (2, 1)]
    assert [row["level"] for row in data["storage"]] == pytest.approx([64, 45.25, 4])
    assert [row["hours"] for row in data["periods"]] == [2, 0.5, 3]
    assert json.loads(json.dumps(week.to_dict()))["lines"][0]["period"] == "2026-01-05 00:00:00+01:00"
    assert "periods" not in LOSSLESS.solve("two_bus").to_dict()


def test_result_files(result, tmp_path):
    for name in ("out", "out.xlsx", "out.parquet"):
        result.write(tmp_path / name)
    assert pd.read_parquet(tmp_path / "out.parquet" / "storage.parquet").equals(result.storage)
    assert pd.read_excel(tmp_path / "out.xlsx", "periods")["cost"].sum() == pytest.approx(9450)
    assert list(pd.read_csv(tmp_path / "out" / "buses.csv"))[:3] == ["period", "id", "price"]
    LOSSLESS.solve("two_bus").write(tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "periods.csv").empty
    assert "holds one period" in refusal(result.write, tmp_path / "out.m")
    (tmp_path / "periods.csv").write_text("my day")
    assert "would replace `periods.csv`" in refusal(result.write, tmp_path)


def test_the_stack_adds_up_to_the_demand(result):
    layers = [patch.get_data() for patch in plot.outputs(result).patches]
    *given, drawn, demand = layers
    assert demand.edges.tolist() == [0, 2, 2.5, 5.5] and demand.values.tolist() == [50, 200, 170]
    assert given[-1].values + drawn.values == pytest.approx(demand.values)
    assert drawn.values == pytest.approx([-30, 0, 0], abs=1e-6)
    assert set(plot.outputs(result, "bus").get_legend_handles_labels()[1]) == {
        "bus 1",
        "bus 2",
        "storage",
        "demand",
    }


def test_prices_and_levels_over_time(result, week):
    (curve,) = plot.prices(result, buses=2).patches
    assert curve.get_data().values == pytest.approx([-7.5, 80, 50])
    assert plot.storage(result).lines[0].get_ydata() == pytest.approx([10, 64, 45.25, 4])
    assert plot.prices(week).get_legend_handles_labels()[1] == [f"bus {bus}" for bus in range(1, 7)]
    many = LOSSLESS.solve(lossdsl.load_network("case14").with_periods(pd.DataFrame({"demand": [99, 200]})))
    assert plot.prices(many).get_legend_handles_labels()[1] == ["all 14 buses", "the middle 80%", "median"]
    assert plot.prices({"a": result, "b": result}).get_legend_handles_labels()[1] == ["a", "b"]


def test_the_other_plots_take_one_period_or_the_totals(result):
    assert "period 2" in plot.network(result).get_title("left")
    assert np.allclose(plot.prices(result, period=3).lines[0].get_ydata(), [10, 50])
    assert plot.losses(result).get_ylabel() == "MWh"
    assert "/h" not in plot.sweep({1: result}).get_ylabel()


def test_what_cannot_be_drawn_is_refused(result, week):
    assert "has no periods" in refusal(plot.outputs, LOSSLESS.solve("two_bus"))
    assert "has no storage" in refusal(plot.storage, week)
    assert "there is no period 9" in refusal(plot.network, result, period=9)
    assert "there is no bus 9" in refusal(plot.prices, result, buses=[9])
    assert "different periods" in refusal(plot.prices, [result, week])
    assert "for one period" in refusal(plot.feasible_set, result)


def test_the_page_of_a_comparison(tmp_path):
    lossdsl.compare(["lossless", "quadratic"], two_buses()).write_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "The outputs under quadratic" in page and "9,450.00</span> $," in page and "losses, MWh" in page
