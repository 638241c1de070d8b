"""Periods and outages, whose multipliers are often negative."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lossdsl
from lossdsl.proof import certificate
from lossdsl.proof.parts import pieces_of, restricted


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


def test_a_period_with_its_ramps_priced_in_changes_as_the_lagrangian_does():
    program = lossdsl.load_model("fnd").compile(day("six_bus", 25))._program
    evaluator, random, pieces = program.evaluator, np.random.default_rng(0), pieces_of(program)
    assert len(set(pieces)) == 3
    duals, is_inside = random.normal(size=evaluator.row_count), pieces < 2
    part, is_kept = restricted(program, is_inside, duals)
    assert is_kept[program.is_across].mean() == 0.5
    x, step = random.normal(size=(2, len(pieces)))
    rises = evaluator.constraints(x + step * is_inside) - evaluator.constraints(x)
    rise = evaluator.objective(x + step * is_inside) - evaluator.objective(x) - duals @ (rises * ~is_kept)
    own = part.evaluator
    assert own.objective((x + step)[is_inside]) - own.objective(x[is_inside]) == approx(rise)
    assert own.constraints(x[is_inside]) == approx(evaluator.constraints(x)[is_kept])


def test_a_large_horizon_is_bounded_a_few_periods_at_a_time(monkeypatch):
    model, network = lossdsl.load_model("fnd"), day("negative_price", 25)
    best = model.solve(network, "scip").cost
    monkeypatch.setattr(certificate, "_MOST_TOGETHER", 1)
    monkeypatch.setattr(certificate, "MOST_RIDGES", 0)
    monkeypatch.setattr(certificate, "_as_a_whole", spy := Mock(wraps=certificate._as_a_whole))
    result = model.solve(network, "native")
    assert {len(call.args[0].x) for call in spy.call_args_list} == {
        len(model.compile("negative_price").start)
    }
    assert result.status == "optimal"
    assert result.lower_bound <= best + 1e-6 * abs(best)
