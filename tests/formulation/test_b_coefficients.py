"""Kron's formula against power flows of the full model, and the rule of equal penalised costs."""

import numpy as np
import period_samples
import pytest
from pytest import approx

import lossdsl

KRON = lossdsl.load_model("b_coefficients")
# With all outputs fixed, the loads keep the balance, each in proportion to its demand.
POWER_FLOW = """
model power_flow extends {}
    limit = none
    variable growth
    inject -growth * b.demand at b for b in buses
end
"""


def full_losses(name, network, outputs):
    fixed = network.with_generators(pmin=outputs, pmax=outputs)
    return (
        lossdsl.parse_model(POWER_FLOW.format(name))
        .solve(fixed, "ipopt", options={"tolerance": 1e-11})
        .losses
    )


def penalised_costs(result, network):
    units, output = network.generators, result.generators["output"]
    is_free = (output > units["pmin"] + 1e-2) & (output < units["pmax"] - 1e-2)
    factors = units["bus"].map(result.buses["penalty_factor"])
    return ((units["cost_1"] + 2 * units["cost_2"] * output) * factors)[is_free].to_numpy()


@pytest.mark.parametrize(
    ("name", "settings"),
    [("quadratic", {}), ("cosine", {"flow": "exact", "loss": "exact", "voltage": "case"})],
)
def test_it_has_the_losses_and_slopes_of_the_full_model_at_its_base_point(name, settings):
    network = lossdsl.load_network("case14").with_lines(3, shift_deg=2).with_lines(14, x=0)
    # Other offers give a base point that is not the optimum.
    base = lossdsl.load_model(name).solve(network.with_generators(1, cost_1=30))
    outputs = base.generators["output"]
    result = KRON.replace(base=base, **settings).solve(network)
    assert abs(result.generators["output"] - outputs).max() > 20
    B, B0, B00 = result.b_coefficients()
    assert outputs @ B @ outputs + B0 @ outputs + B00 == approx(base.losses, rel=1e-7)
    for unit in (1, 3, 5):
        step = 0.1 * (outputs.index == unit)
        up, down = (full_losses(name, network, outputs + side * step) for side in (1, -1))
        assert (2 * B @ outputs + B0)[unit] == approx((up - down) / 0.2, abs=1e-6)


def test_the_formula_holds_for_any_dispatch_and_any_level_of_demand():
    network = lossdsl.load_network("case30")
    model = KRON.replace(base=lossdsl.load_model("quadratic").solve(network))
    B, B0, B00 = model.solve(network).b_coefficients()
    for other in (network.with_demand_scaled(1.4), network.with_generators(2, cost_1=9)):
        result = model.solve(other)
        output = result.generators["output"]
        assert output.sum() - result.demand == approx(output @ B @ output + B0 @ output + B00, rel=1e-7)
        factors = other.generators["bus"].map(result.buses["penalty_factor"])
        assert factors.to_numpy() == approx(1 / (1 - 2 * B @ output - B0).to_numpy())


@pytest.mark.parametrize("case", ["case9", "case118", "case300"])
@pytest.mark.parametrize("model", [KRON.replace(base="lossless"), lossdsl.load_model("quadratic")], ids=repr)
def test_penalised_costs_are_equal(model, case):
    network = lossdsl.load_network(case)
    result = model.solve(network)
    costs = penalised_costs(result, network)
    assert result.status == "optimal" and len(costs) >= 3 and np.ptp(result.buses["penalty_factor"]) > 0.01
    assert costs == approx(result.buses["energy"].iloc[0], rel=1e-5)


def test_from_its_own_optimum_it_gives_the_full_models_solution_in_each_period():
    day = period_samples.over(lossdsl.load_network("case9"), [0.7, 1.2])
    kron, full = KRON.solve(day), lossdsl.load_model("quadratic").solve(day)
    assert kron.buses["price"].to_numpy() == approx(full.buses["price"].to_numpy(), rel=1e-6)
    assert kron.approximation["balanced_cost"] == approx(full.cost)
    with pytest.raises(lossdsl.Error, match="each period"):
        kron.b_coefficients()


def test_an_overload_is_reported_and_a_limit_prevents_it():
    assert any("line 3 is above the rating" in warning for warning in KRON.solve("negative_price").warnings)
    limited = KRON.replace(limit="midline").solve("negative_price")
    assert limited.lines.loc[3, "flow"] == approx(50) and not limited.warnings
    assert limited.buses["price"].tolist() == approx([1, -47.591, 50], abs=1e-3)


def test_penalty_factors_by_hand():
    """The line carries 25 and loses 0.01 * 25², so one more MW sent delivers 0.75 / 1.25."""
    factors = {
        name: lossdsl.load_model(name).solve("two_bus").buses["penalty_factor"]
        for name in ("fnd", "lossless")
    }
    assert factors["fnd"].tolist() == approx([1, 0.6]) and factors["lossless"].tolist() == [1, 1]


@pytest.mark.parametrize(
    "change",
    [
        {"iterate": "damped(0.5)"},
        {"fit": "centered(r)"},
        {"base_flow": "exact"},
        {"allocation": "weighted(demand)"},
    ],
)
def test_what_the_formula_cannot_hold_is_refused(change):
    with pytest.raises(lossdsl.Error, match="makes no sense here"):
        KRON.replace(**change)
