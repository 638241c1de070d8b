import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from study_samples import assert_solves_as, refusal, valley, written

import lossdsl

VALLEY = valley()
CAPPED = """
model capped extends quadratic
    parameter  cap = 500
    parameter  scale = 1
    parameter  rate[g in generators] = scale * ifelse(g.fuel == "coal", 0.9, 0.1)
    expression emissions = sum(rate[g] * P[g] for g in generators)
    variable   spare[g in generators] >= 0
    constraint room[g in generators]: P[g] + spare[g] == g.pmax
    constraint carbon: emissions <= cap
end
"""


@pytest.mark.parametrize(
    ("columns", "changed"),
    [
        ({"demand": 100}, VALLEY.with_buses(demand=[0, 30, 10, 60])),
        ({"Demand (MW)": 100}, VALLEY.with_buses(demand=[0, 30, 10, 60])),
        ({"demand[area=1]": 40}, VALLEY.with_buses(demand=[0, 30, 10, 120])),
        ({"demand[10]": 5, "demand[40]": 90}, VALLEY.with_buses(demand=[5, 60, 20, 90])),
        ({"demand_scale": 1.1}, VALLEY.with_demand_scaled(1.1)),
        ({"demand_scale[area=2]": 0.5}, VALLEY.with_demand_scaled(0.5, 40)),
        ({"demand_scale": 2, "demand[20]": 7, "demand": 100}, VALLEY.with_buses(demand=[0, 14, 20, 120])),
        ({"pmax[coal]": 90, "pmin[gas]": 80}, VALLEY.with_generators(pmax={"coal": 90}, pmin={"gas": 80})),
        ({"pmax[fuel=green]": 20}, VALLEY.with_generators(pmax={"wind": 15, "hydro": 5})),
        ({"pmax_scale[area=1]": 0.5}, VALLEY.with_generators(pmax=[125, 200, 15, 5])),
        (
            {"cost_1[gas]": 5, "cost_2[coal]": 0.1},
            VALLEY.with_generators(cost_1={"gas": 5}, cost_2={"coal": 0.1}),
        ),
        ({"cost_scale[coal]": 2}, VALLEY.with_generators("coal", cost_1=20, cost_2=0.02)),
        ({"cost_scale[hydro]": 3}, VALLEY.with_generators("hydro", cost_points=[(0, 0), (5, 30), (10, 210)])),
        ({"rating[1]": 40}, VALLEY.with_lines(1, rating=40)),
        ({"rating[4]": np.inf}, VALLEY.with_lines(4, rating=np.inf)),
        ({"rating_scale": 0.5}, VALLEY.with_lines([3, 4], rating=[35, 25])),
        ({"lines.in_service[3]": False}, VALLEY.with_lines(3, in_service=False)),
        ({"generators.in_service[wind]": 0}, VALLEY.with_generators("wind", in_service=False)),
        ({"lines.r_scale": 2}, VALLEY.with_lines(r=0.02)),
    ],
)
def test_a_column_changes_its_own_scenario_alone(run, columns, changed):
    frame = pd.DataFrame({name: ["", "", value, ""] for name, value in columns.items()}, index=list("abcd"))
    study = run("quadratic", VALLEY, frame)
    assert_solves_as(study, "c", "quadratic", changed)
    assert_solves_as(study, "d", "quadratic", VALLEY)
    assert study.summary.loc["c", "cost"] != pytest.approx(study.summary.loc["d", "cost"])


def test_parameters_and_the_values_of_a_model(run):
    model = lossdsl.parse_model(CAPPED)
    study = run(model, VALLEY, written("s.csv", "cap,scale,rate[gas]\n100,,\n,,\n150,2,0.4\n,,0.1\n"))
    assert list(study.summary.index) == [1, 2, 3]
    assert study.warnings[0].startswith("The blank rows of s.csv are not scenarios")
    rates = {"coal": 1.8, "gas": 0.4, "wind": 0.2, "hydro": 0.2}
    for label, changes in {1: {"cap": 100}, 2: {"cap": 150, "rate": rates}, 3: {}}.items():
        assert_solves_as(study, label, model.replace(**changes), VALLEY)
    result, values = model.replace(cap=100).solve(VALLEY), study.values["value"]
    assert values[1, "carbon", ""] == pytest.approx(result.dual("carbon"))
    assert values[1, "emissions", ""] == pytest.approx(100)
    assert values[1, "spare", "gas"] == pytest.approx(result["spare"]["gas"])
    assert set(study.values["kind"]) == {"variable", "expression", "dual"}


def test_scenarios_give_what_a_model_without_a_network_leaves_open(run):
    model = lossdsl.parse_model(
        "model trade\nparameter size\nparameter price[1:2]\nvariable 0 <= sold[1:2] <= size\n"
        "maximize sum(price[t] * sold[t] for t in 1:2)\nend"
    )
    study = run(model, None, written("s.csv", "size,price[1],price[2]\n2,10,-1\n3,5,6\n"))
    assert study.summary["cost"].tolist() == pytest.approx([20, 33])
    assert study.buses.empty
    assert "`price` has no value" in refusal(run, model, None, written("s.csv", "size,price[1]\n2,10\n"))
    assert refusal(run, model, None, written("s.csv", "size,price\n2,10\n,3\n")) == (
        "s.csv:3: column 1, `size`: this is blank, and the model gives `size` no value\n"
        "Give it one in every row."
    )


@pytest.mark.parametrize("model", ["linear_direct", "cosine", "piecewise", "acopf", "iterated_quadratic"])
def test_each_scenario_has_the_operating_point_of_a_single_solve(run, model):
    network = VALLEY.with_lines(rating=150)
    study = run(model, network, pd.DataFrame({"demand_scale": [1.0, 0.8, 0.9, 1.2]}))
    assert_solves_as(study, 3, model, network.with_demand_scaled(1.2))


def test_a_base_point_that_is_given_is_held(run):
    model = lossdsl.load_model("linear_direct")
    held = model.replace(base=lossdsl.load_model("lossless").solve(VALLEY))
    study = run(held, VALLEY, pd.DataFrame({"demand_scale": [0.5]}))
    assert_solves_as(study, 0, held, VALLEY.with_demand_scaled(0.5))
    assert study.summary["cost"][0] != pytest.approx(model.solve(VALLEY.with_demand_scaled(0.5)).cost)


def test_a_failed_scenario_has_its_cause_and_the_rest_go_on(run):
    study = run("quadratic", VALLEY, written("s.csv", "demand,cost_2[gas]\n9000,\n,-1\n100,\n150,\n"))
    assert study.summary["status"].tolist() == ["infeasible", "failed", "optimal", "optimal"]
    assert (
        study.summary["cause"][1]
        == lossdsl.load_model("quadratic").solve(VALLEY.with_demand_scaled(45)).message
    )
    assert "the cost of generator gas is not convex" in study.summary["cause"][2]
    assert list(study.buses.index.unique("scenario")) == [3, 4]
    assert not study.solved
    assert "Scenario 2: valley: the cost of generator gas" in str(study)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2030-01-01", periods=2, freq="h", tz="Europe/Oslo"),
        pd.Index([7, 3]),
        pd.Index(["007", "8"]),
    ],
)
def test_labels_are_kept(run, index):
    study = run("lossless", VALLEY, pd.DataFrame({"demand": [100, 150], "probability": [0.3, 0.7]}, index))
    assert list(study.summary.index) == list(index)
    assert study.summary["probability"].tolist() == [0.3, 0.7]
    assert study.buses.loc[index[1]]["demand"].sum() == pytest.approx(150)


def test_nan_draws_a_warning_and_the_inputs_stay_as_they_were(run):
    network, frame = valley(), pd.DataFrame({"demand": [100, np.nan], "lines.x[1]": [0.2, 0.1]})
    study = run("lossless", network, frame)
    assert study.warnings == ["NaN in column `demand` is read as a blank, which changes nothing."]
    assert study.summary["demand"].tolist() == pytest.approx([100, 200])
    assert network.buses.equals(VALLEY.buses) and network.lines.equals(VALLEY.lines)


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbfHour;Demand\r\n1;100,5\r\n2;150\r\n",
        "Winter\n\nhour\tdemand\n1\t100.5\n\n2\t150\n".encode("utf-16"),
        b",demand\n1,100.5\n2,1.5e2\n",
    ],
)
def test_files_as_spreadsheets_save_them(run, content):
    Path("s.csv").write_bytes(content)
    assert run("lossless", VALLEY, "s.csv").summary["demand"].to_dict() == pytest.approx({1: 100.5, 2: 150})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,demnd[20]\n1,5", "1: column 2, `demnd[20]`: `demnd` is neither a column of the network nor a parameter\nDid you mean `demand[20]`?"),  # noqa: E501
        ("load\n5", "Did you mean `demand`?"),
        ("load_area_2\n5", "Did you mean `demand[area=2]`?"),
        ("pmax_3\n5", "Did you mean `pmax[3]`?"),
        ("demand[area 2]\n5", "Did you mean `[area=2]`?"),
        ("pmax[cool]\n5", "1: column 1, `pmax[cool]`: no generator has the id `cool`\nDid you mean `coal`?"),
        ("demand[2]\n5", "no bus has the id `2`\nThe ids are 10, 20, 30 and 40."),
        ("demand[aera=1]\n5", "the buses have no column `aera`\nDid you mean `area`?"),
        ("x[1]\n5", "Name its table: `lines.x[1]`."),
        ("generators.bus[gas]\n10", "the generators have no column of numbers `bus`"),
        ("demand (kW)\n5", "this column is not read in `kW`\nGive it in MW."),
        ("unserved\n5", "`unserved` is a setting, which holds for a whole study"),
        ("cost[gas]\n5", "`cost` is a whole curve"),
        ("cost_1\n5", "the cost of generator hydro is piecewise"),
        ("rate[oil]\n5", "the parameter `rate` has no entry `oil`"),
        ("demand,Demand\n5,6", "1: column 2, `Demand`: column 1, `demand`, already gives this"),
        ("hour,demand\n1,5\n\n2,5 MW", "4: column 2, `demand`: the value is `5 MW`\nGive a plain number"),
        ("hour,demand\n1,NaN", "2: column 2, `demand`: the value is `NaN`"),
        ("hour,demand\n1,1e", "2: column 2, `demand`: the value is `1e`"),
        ("lines.in_service[1]\n2", "Give true or false"),
        ("hour,demand\n1,inf", "2: column 2, `demand`: the value is inf\nGive a finite number."),
        ("hour;demand\n1;1.234", "That may be 1234 or 1.2340."),
        ("hour,demand\n1,5\n1,6", "3: column 1, `hour`: the scenario 1 is given twice"),
        ("hour,demand\n1,5\nTotal,5", "3: column 1, `hour`: `Total` looks like a row of totals"),
        ("hour,demand\n,5", "2: column 1, `hour`: this scenario has no name"),
        ("hour,demand\n1,5\n2", "3: this row has 1 cell, but the header has 2"),
        ("hour,demand\n", "1: there are no scenarios"),
        ("hour\n1", "1: no column changes anything"),
        ("pmax[coal]\n50\n10", "3: this scenario leaves `pmin` above `pmax` for generator coal"),
        ("pmin[fuel=green]\n5", "2: column 1, `pmin[fuel=green]`: `pmin` adds up to 0 here"),
    ],
)  # fmt: skip
def test_faults_are_placed_before_anything_is_written(run, text, message):
    found = refusal(run, lossdsl.parse_model(CAPPED), VALLEY, written("s.csv", text))
    assert found.startswith("s.csv:") and message in found
    assert os.listdir() == ["s.csv"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": [1, 2]}, "scenarios cannot be read from a list"),
        ({"scenarios": "none.csv"}, "none.csv: there is no such file of scenarios"),
        ({"scenarios": pd.DataFrame({"demand": [1, "x"]})}, "scenarios, index 1: column 1, `demand`"),
        ({"workers": 0}, "the number of workers cannot be 0"),
        ({"workers": 2, "scheduler": "x"}, "both a number of workers and a scheduler"),
        ({"solver": "highs"}, "HiGHS solves linear problems"),
        ({"out": 3}, "3 is not the path of a folder"),
    ],
)
def test_bad_arguments(run, options, message):
    assert message in refusal(run, "fnd", VALLEY, **{"scenarios": pd.DataFrame({"demand": [1]})} | options)
    assert os.listdir() == []
