"""What can be done with a problem of one period can be done with a horizon."""

import numpy as np
import pandas as pd
import period_samples as samples
import pytest
from support import solve, solved

import lossdsl

approx = pytest.approx
HYDRO = """
model hydro extends lossless
    parameter  spare = 5
    constraint headroom[g in generators]: P[g] + spare <= g.pmax
    across periods
        parameter  budget = 500
        variable   extra >= 0
        constraint water: sum(t.hours * P[1, t] for t in periods) <= budget + spare + extra
        minimize   total + 100 * extra
    end
end
"""


@pytest.fixture(scope="module")
def day():
    return samples.two_buses()


@pytest.fixture(scope="module")
def small_day():
    network = samples.over(
        samples.with_ramps(lossdsl.load_network("case9"), 0.09, 0.09), [0.7, 1.1, 0.9], [2, 1, 3]
    )
    return network.with_storage(samples.stores((5, 30, 60, 0.95, 0.95), cyclic=True))


@pytest.mark.parametrize(
    ("name", "settings", "tolerance"),
    [
        ("acopf", {}, 0.01),
        ("quadratic", {"segments": "chords(12)"}, 0.01),
        ("quadratic", {"linearize": "direct", "base": "lossless", "iterate": "damped(0.25)"}, 1e-6),
        ("quadratic", {"linearize": "loss_factors", "base": "quadratic"}, 1e-3),
        ("flexible_load", {"worth": 0}, 1e-6),
    ],
)
def test_other_models_keep_the_ramps_and_the_store(small_day, name, settings, tolerance):
    result = solved(name, small_day, **settings)
    assert result.cost == approx(solved("quadratic", small_day).cost, rel=tolerance)
    steps = result.generators["output"].unstack().diff().loc[2]
    assert (steps / small_day.generators["pmax"]).max() == approx(0.09, rel=1e-6)
    periods, stores = result.periods, result.storage
    assert stores["discharge"].max() > 5
    given = (stores["discharge"] - stores["charge"]).to_numpy()
    assert periods["generation"].to_numpy() + given == approx(
        (periods["demand"] + periods["losses"]).to_numpy()
    )


def test_a_model_that_uses_no_network_is_only_repeated(day):
    result = solved("storage", day)
    assert result.cost == approx(5.5 * solved("storage").cost)
    assert result.storage["level"].isna().all()


def test_a_result_with_periods_is_a_base_point(small_day):
    exact = solved("quadratic", small_day)
    assert solved("quadratic", small_day, linearize="direct", base=exact).cost == approx(exact.cost, rel=1e-6)


def test_update(day):
    quadratic = lossdsl.load_model("quadratic")
    problem, before = quadratic.compile(day), solved("quadratic", day)
    problem.update(demand={(2, 2): 200.001})
    assert (problem.solve().cost - before.cost) / 0.001 / 0.5 == approx(before.buses["price"][2, 2], rel=1e-4)
    problem.update(demand=pd.DataFrame({2: [50, 200, 170]}, [1, 2, 3]), pmax={2: 30})
    assert problem.solve().cost == approx(quadratic.solve(day.with_generators(2, pmax=30)).cost)
    with pytest.raises(lossdsl.Error, match="has no period 4"):
        problem.update(demand={(4, 2): 1})


def test_pyomo_components_gain_the_period(day):
    import pyomo.environ as pyo

    hydro = lossdsl.parse_model(HYDRO)
    m = hydro.compile(day).to_pyomo()
    assert (2, 3) in m.P and (1, 2) in m.ramp and (1, 3) in m.level and (3, 1) in m.headroom
    m.budget.set_value(600)
    m.spare.set_value(2)
    pyo.SolverFactory("lossdsl").solve(m)
    (objective,) = m.component_data_objects(pyo.Objective)
    assert pyo.value(objective) == approx(hydro.replace(budget=600, spare=2).solve(day).cost)


def test_an_exported_commitment(tmp_path):
    import highspy

    times = pd.date_range("2030-01-01", periods=8, freq="h")
    day = samples.committed()
    day = day.with_periods(day.periods.set_axis(times))
    problem = lossdsl.load_model("lossless").replace(minimum_output="commit").compile(day)
    problem.export(tmp_path / "day.lp")
    assert problem.to_pyomo().on[1, times[0]].is_integer()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(tmp_path / "day.lp"))
    highs.run()
    assert highs.getObjectiveValue() == approx(118903.3, rel=1e-6)


def test_compare_check_and_explain(day):
    differences = lossdsl.compare(["lossless", "quadratic"], day).differences
    assert differences["cost_difference"].tolist() == approx([0, 500.426], abs=1e-3)
    assert differences["dispatch_difference_max"].iloc[1] == approx(2.25, abs=1e-4)
    (warning,) = lossdsl.load_model("quadratic").check(day.with_generators(1, pmax=20))
    assert "in period 2 lacks 10 MW" in warning
    text = " ".join(str(lossdsl.parse_model(HYDRO).replace(minimum_output="commit").explain()).split())
    for shown in ("total + 100*extra", "g.ramp_up[t]*t.hours", "level_before[s, t]", "g.cost(P[g], on[g])"):
        assert shown in text


def test_factors_are_those_of_each_period():
    network, quadratic = lossdsl.load_network("case9"), lossdsl.load_model("quadratic")
    both, alone = quadratic.solve(samples.over(network, [0.7, 1])), quadratic.solve(network)
    assert both.loss_factors().loc[2].to_numpy() == approx(alone.loss_factors().to_numpy(), abs=1e-6)
    assert both.loss_sensitivity([5]).loc[2].to_numpy() == approx(
        alone.loss_sensitivity([5]).to_numpy(), abs=1e-6
    )


def test_a_diagnosis_names_the_ramp(day):
    slow = day.with_storage(None).with_generators([2, 3], pmax=30)
    result = solve("lossless", slow)
    assert "Ramp limits must widen: generator 1 in period 2 by 50 MW." in result.message
    cause = {"kind": "ramp", "period": 2, "id": 1, "amount": approx(50), "unit": "MW"}
    assert result.diagnosis == {"proved": True, "causes": [cause]}


def test_a_diagnosis_names_the_store(day):
    result = solve("lossless", day.with_storage(samples.stores((2, 10, 100, 0.9, 0.8), final=60)))
    assert "The final level must fall: store 1 in period 3 by 10.5 MWh." in result.message


def test_a_store_keeps_its_level_while_it_has_no_power(day):
    result = solved("lossless", day.with_periods(day.periods.assign(**{"storage.power[1]": [30, 0, 30]})))
    assert result.storage["level"].tolist() == approx([64, 64, 4])


def test_a_store_with_no_loss_and_no_power_limit_is_not_said_to_waste(small_day):
    result = solved("quadratic", small_day.with_storage(samples.stores((5, np.inf, 60, 1, 1), cyclic=True)))
    assert result.storage[["charge", "discharge"]].min(axis=1).tolist() == [0, 0, 0]
    assert not result.warnings


def test_a_unit_starts_and_stops_at_any_output():
    network = samples.two_buses().with_storage(None).with_generators(1, pmin=90, ramp_up=10, ramp_down=10)
    result = solved("lossless", samples.over(network, [0.5, 1, 1.5, 0.5]), minimum_output="commit")
    assert result.generators["output"].xs(1, level="id").tolist() == approx([0, 100, 110, 0], abs=1e-6)


def test_commitment_of_one_period_with_curved_costs():
    network = lossdsl.load_network("case9").with_demand_scaled(0.3)
    result = solved("quadratic", network, minimum_output="commit")
    sets = [[1], [2], [3], [1, 2], [1, 3], [2, 3], []]
    apart = [solve("quadratic", network.with_generators(off, in_service=False)).cost for off in sets]
    assert result.cost == approx(min(apart)) and min(apart) < apart[-1] - 100
    assert result.generators["on"].tolist() == [unit not in sets[np.argmin(apart)] for unit in (1, 2, 3)]
