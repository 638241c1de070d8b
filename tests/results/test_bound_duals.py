"""The duals of bounds, against differences of the cost."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from support import solved

import lossdsl


@pytest.mark.parametrize(
    ("model", "changes", "solver"),
    [
        ("lossless", {}, "highs"),
        ("quadratic", {}, "native"),
        ("quadratic", {"loss": "0.02 * abs(flow)"}, "auto"),
        ("acopf", {}, "ipopt"),
    ],
)
def test_a_generators_shadow_price_is_the_saving_at_its_limit(model, changes, solver):
    network = lossdsl.load_network("case5")
    result = solved(model, network, solver, **changes)
    prices = result.generators["shadow_price"]
    assert prices[1] > 0 > prices[4]
    assert prices[3] == 0
    for unit, limit in ((1, "pmax"), (4, "pmin")):
        more = network.with_generators(unit, **{limit: network.generators.loc[unit, limit] + 0.1})
        saving = (result.cost - solved(model, more, solver, **changes).cost) / 0.1
        assert prices[unit] == pytest.approx(saving, rel=1e-3)


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize -1 *", -1)])
def test_a_reduced_cost_has_the_sign_of_the_objective(sense, sign):
    model = lossdsl.parse_model(
        f"model m\n variable 1 <= y[k in 1:3] <= 2\n {sense} sum((y[k] - 1.5 * (k - 1))^2 for k in 1:3)\nend"
    )
    expected = pytest.approx([2 * sign, 0, -2 * sign])
    assert model.solve().reduced_cost("y").tolist() == expected
    for load in (True, False):
        m = model.compile().to_pyomo()
        results = pyo.SolverFactory("lossdsl").solve(m, suffixes=["rc"], load_solutions=load)
        if not load:
            m.solutions.load_from(results)
        assert [m.rc[m.y[k]] for k in (1, 2, 3)] == expected


def test_shadow_prices_under_commitment_are_per_hour():
    network = lossdsl.load_network("two_bus").with_generators(1, pmax=30).with_generators(2, pmin=10)
    day = network.with_periods(pd.DataFrame({"hours": [1, 5], "demand_scale": [1, 0.35]}))
    prices = solved("lossless", day, minimum_output="commit").generators["shadow_price"]
    assert prices.tolist() == pytest.approx([0.4, 0, 0, -0.4])


def test_shadow_prices_follow_an_update():
    problem = lossdsl.load_model("lossless").compile("two_bus")
    problem.update(pmax={1: 30})
    assert problem.solve().generators["shadow_price"].tolist() == pytest.approx([0.4, 0])


def test_only_a_variable_has_a_reduced_cost():
    result = solved("reserves", "case9")
    assert result.reduced_cost("reserve").tolist() == [0, 0, 0]
    for name, fix in (("system", "result.dual"), ("held", "The variables here are"), ("reserv", "`reserve`")):
        with pytest.raises(lossdsl.Error, match=f"no variable `{name}`\n.*{fix}"):
            result.reduced_cost(name)
