import json

import numpy as np
import pandas as pd
import pytest
from period_samples import two_buses
from study_samples import assert_solves_as, refusal, written

import lossdsl

DAY = two_buses()
PLAIN = DAY.with_periods(None)
RESERVED = """model reserved extends lossless
    parameter floor = 0
    parameter fee
    constraint held: P[3] >= floor
    minimize cost + fee
end"""


def test_each_scenario_is_one_horizon(run):
    text = (
        "scenario,period,hours,demand_scale,probability,storage.initial[1]\n"
        "mild,1,2,0.5,0.7,\nhot,1,1,1.5,0.3,90\nmild,2,0.5,2,,\nhot,2,1,1.9,0.3,\nmild,3,3,1.7,,\n"
        "dark,1,1,9,0,\n"
    )
    study = run("lossless", PLAIN, written("days.csv", text))
    assert study.summary["status"].to_dict() == {"mild": "optimal", "hot": "optimal", "dark": "infeasible"}
    assert study.summary.loc["mild", ["cost", "probability"]].tolist() == pytest.approx([9450, 0.7])
    assert study.storage["level"]["mild"].tolist() == pytest.approx([64, 45.25, 4])
    assert study.buses.loc[("mild", 1, 2), "price"] == pytest.approx(-7.5)
    hot = PLAIN.with_storage(PLAIN.storage.assign(initial=90))
    hot = hot.with_periods(pd.DataFrame({"period": [1, 2], "demand_scale": [1.5, 1.9]}))
    assert study.periods.loc["hot", "cost"].sum() == pytest.approx(
        lossdsl.load_model("lossless").solve(hot).cost
    )
    assert json.loads((study.path / "study.json").read_text())["version"] == 2
    assert list(pd.read_parquet(study.path / "generators"))[:3] == ["scenario", "period", "id"]


def test_a_scenario_applies_to_every_period_of_the_network(run):
    day = DAY.with_periods(
        pd.DataFrame({"period": [1, 2, 3], "hours": [2, 0.5, 3], "demand[2]": [50, 200, 170]})
    )
    table = {"demand_scale": [1.1, None], "generators.ramp_up[1]": [None, 20], "cost_1[2]": [None, 45]}
    study = run("quadratic", day, pd.DataFrame(table, ["hot", "slow"]))
    assert_solves_as(study, "hot", "quadratic", day.with_demand_scaled(1.1))
    assert_solves_as(
        study, "slow", "quadratic", day.with_generators(1, ramp_up=20).with_generators(2, cost_1=45)
    )
    assert "the network's periods give `demand[2]`, which would undo this" in refusal(
        run, "quadratic", day, pd.DataFrame({"demand": [90]})
    )


def test_rows_change_single_periods_of_the_network(run):
    table = pd.DataFrame({"scenario": "peak", "period": [2], "demand_scale": [1.1]})
    expected = DAY.with_periods(DAY.periods.assign(demand_scale=[0.5, 2.2, 1.7]))
    assert_solves_as(run("lossless", DAY, table), "peak", "lossless", expected)
    assert "4 is not one of them" in refusal(run, "lossless", DAY, table.assign(period=4))


def test_a_parameter_holds_for_a_scenario_or_for_a_period(run):
    times = pd.date_range("2026-10-25 02:00+00:00", periods=2, freq="h").tz_convert("Europe/London")
    table = pd.DataFrame(
        {"scenario": [1, 1, 2, 2], "period": times.append(times), "floor": [0, 5, 3, 3], "fee": 7}
    )
    study = run(lossdsl.parse_model(RESERVED), PLAIN.with_storage(None), table)
    assert study.generators["output"].xs(3, level="id").tolist() == pytest.approx([0, 5, 3, 3], abs=1e-6)
    assert study.summary["cost"].tolist() == pytest.approx([2014 + 5 * 70, 2014 + 6 * 70])
    assert study.periods.loc[1].index.equals(times)


def test_entries_and_parameters_across_periods(run):
    model = lossdsl.parse_model(
        """model taxed extends lossless
            parameter rate[g in generators] = 0
            minimize cost + sum(rate[g] * P[g] for g in generators)
            across periods
                parameter budget = 1000
                constraint fuel: sum(t.hours * P[1, t] for t in periods) <= budget
            end
        end"""
    )
    expected = [
        model.replace(rate={1: 9, 2: 0, 3: 0}).solve(DAY).cost,
        model.replace(budget=600).solve(DAY).cost,
    ]
    apart = pd.DataFrame({"rate[1]": [9, None], "budget": [None, 600]})
    assert run(model, DAY, apart).summary["cost"].tolist() == pytest.approx(expected)
    table = pd.concat([DAY.periods] * 2, keys=[1, 2], names=["scenario"]).reset_index()
    table = table.assign(**{"rate[1]": [9, 9, 9, 0, 0, 0], "budget": [None, None, None, 600, None, None]})
    assert run(model, PLAIN, table).summary["cost"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,1,1\nb,1,1,1\na,1,1,1", "days.csv:4: column 2, `period`: the period 1 is given twice"),
        ("a,2,1,1\nb,1,1,1\na,1,1,1", "days.csv:4: column 2, `period`: the period 1 comes after 2"),
        ("a,1,1,1\nb,1,1,1\nb,2,-1,1", "days.csv:4: column 3, `hours`: `hours` of period 2 is -1"),
        ("a,1,1,1\na,2,1,0.5", "days.csv:3: column 4, `probability`: this is 0.5, but 1 earlier"),
        ("a,,1,1", "days.csv:2: column 2, `period`: this period has no name"),
    ],
)
def test_a_fault_is_named_by_its_row(run, rows, message):
    assert message in refusal(
        run, "lossless", PLAIN, written("days.csv", f"scenario,period,hours,probability\n{rows}")
    )


def test_other_periods_or_stores_do_not_resume_a_study(run):
    table = pd.DataFrame({"demand_scale": [1.0]})
    run("lossless", DAY, table, "out")
    for other in (DAY.with_storage(None), DAY.with_periods(DAY.periods.assign(hours=1.0))):
        assert "another network" in refusal(run, "lossless", other, table, "out")


def test_a_parameter_called_period_keeps_its_meaning_and_its_format(run):
    model = lossdsl.parse_model(
        "model m extends lossless\n parameter period = 1\n minimize cost * period\nend"
    )
    study = run(model, "two_bus", pd.DataFrame({"scenario": ["a", "b"], "period": [1, 2]}))
    assert np.isclose(study.summary["cost"]["b"], 2 * study.summary["cost"]["a"])
    assert json.loads((study.path / "study.json").read_text())["version"] == 1
    assert study.periods.empty and study.storage.empty and not (study.path / "periods").exists()
