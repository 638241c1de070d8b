"""Periods and outages, whose multipliers are often negative."""

import pandas as pd
import pytest
from pytest import approx

import lossdsl


@pytest.mark.parametrize(
    ("case", "load", "security"),
    [
        ("case5_pjm", 1, "preventive()"),
        ("case118_ieee", 1, "preventive(rating = 1.5 * rating)"),
        ("case39_epri", 0.8, "corrective(50)"),
    ],
)
def test_a_secure_dispatch_is_proved(case, load, security):
    network = lossdsl.load_network(f"pglib_opf_{case}").with_demand_scaled(load)
    result = lossdsl.load_model("quadratic").replace(security=security).solve(network)
    assert result.certificate["proof"] == "convex along the constraints"


def day(name, ramp):
    network = lossdsl.load_network(name)
    network = network.with_generators(network.generators.index, ramp_up=ramp, ramp_down=ramp)
    return network.with_periods(pd.DataFrame({"period": [1, 2, 3], "demand_scale": [1.0, 0.95, 1.1]}))


@pytest.mark.parametrize(("name", "ramp"), [("negative_price", 25), ("six_bus", 25)])
def test_a_day_with_negative_prices_is_proved_and_agrees_with_scip(name, ramp):
    model, network = lossdsl.load_model("fnd"), day(name, ramp)
    result = model.solve(network)
    assert result.buses["price"].min() < 0
    assert (result.status, result.cost) == ("optimal", approx(model.solve(network, "scip").cost, rel=2e-6))
    assert result.generators["output"].unstack().diff().abs().max(axis=None) <= ramp + 1e-4


def test_independent_periods_are_searched_one_by_one():
    """Each hour has two valleys, so one search of all would have thousands of them."""
    model, network = (
        lossdsl.load_model("fnd"),
        lossdsl.load_network("six_bus").with_generators(4, cost_1=50.05),
    )
    scales = [1 + hour / 200 for hour in range(12)]
    result = model.solve(network.with_periods(pd.DataFrame({"demand_scale": scales})))
    assert result.certificate["proof"] == "branch and bound"
    for hour in (0, 11):
        alone = model.solve(network.with_demand_scaled(scales[hour]), "scip")
        assert result.periods["cost"].iloc[hour] == approx(alone.cost, rel=1e-6)
