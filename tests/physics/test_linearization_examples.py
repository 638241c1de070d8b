"""Garcia and Baldick's examples. The values come from an independent implementation of the paper's equations."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import solved

import lossdsl


def outputs(result):
    return result.generators["output"].tolist()


def test_two_buses_exact():
    result = solved("fnd", "two_bus")
    assert outputs(result) == approx([28.125, 78.125], abs=1e-5)
    assert np.radians(result.buses.loc[2, "angle_deg"]) == approx(-0.25, abs=1e-6)
    assert result.buses.loc[2, ["price", "energy", "loss", "congestion"]].tolist() == approx(
        [1, 0.6, 0.4, 0], abs=1e-6
    )
    assert result.loss_factors().tolist() == approx([0, -2 / 3], abs=1e-6)
    assert solved("lossless", "two_bus").cost == approx(76)


@pytest.mark.parametrize(
    ("angle", "dispatch", "cost", "losses", "price"),
    [
        (-0.18, [60, 55.559322], 91.559322, 15.559322, 0.694915),
        (-0.32, [0, 92.242424], 92.242424, -7.757576, 0.515152),
    ],
)
def test_two_buses_with_a_wrong_base_point(angle, dispatch, cost, losses, price):
    result = solved("loss_factors", "two_bus", base={1: 0, 2: angle})
    assert outputs(result) == approx(dispatch, abs=1e-5)
    assert (result.cost, result.losses, result.buses.loc[1, "price"]) == approx(
        (cost, losses, price), abs=1e-5
    )
    assert result.approximation["unique"]


@pytest.mark.parametrize(("by", "dispatch"), [(0.0001, [60, 58.995919]), (-0.0001, [0, 94.996399])])
def test_a_tiny_perturbation_moves_the_dispatch_far(by, dispatch):
    assert outputs(solved("loss_factors", "two_bus", base=f"perturbed(fnd, by = {by})")) == approx(
        dispatch, abs=1e-5
    )


@pytest.mark.parametrize("model", ["linear_direct", "linear_indirect", "linear_distribution", "loss_factors"])
def test_the_ideal_base_point_leaves_a_tie_and_says_so(model):
    result = solved(model, "two_bus", base="fnd")
    assert result.cost == approx(95, abs=1e-6)
    assert result.approximation["unique"] is False
    assert "one of many" in result.warnings[0]


@pytest.mark.parametrize(("offer", "is_unique"), [(0.0101, True), (0.01, False)])
def test_idle_units_with_huge_offers_make_no_tie(offer, is_unique):
    units = pd.DataFrame({"bus": 1, "pmax": 200, "cost_1": [0.01, offer, 1e4, 1e4]}, range(1, 5))
    network = lossdsl.load_network("two_bus")
    network = lossdsl.Network(network.buses, units, network.lines)
    assert solved("loss_factors", network, base="fnd").approximation["unique"] is is_unique


@pytest.mark.parametrize("model", ["fnd", "shift_factors", "linear_direct", "linear_indirect"])
def test_three_buses_a_to_d(model):
    result = solved(model, "three_bus", base="fnd")
    assert outputs(result) == approx([82.379688, 6.808643, 123.618043], abs=1e-4)
    assert result.buses["energy"].tolist() == approx([164.759376] * 3, abs=1e-3)
    assert result.buses["loss"].tolist() == approx([0, 1059.713444, -25.031233], abs=1e-3)
    assert result.buses["congestion"].tolist() == approx([0, 137.255782, -137.255782], abs=1e-3)
    assert result.lines["flow"].tolist() == approx([-80, 68.988251, -11.011749], abs=1e-3)
    assert result.lines.loc[1, "shadow_price"] == approx(411.767346, abs=1e-3)
    assert result.loss_factors().tolist() == approx([0, -4.797719, 0.295758], abs=1e-5)


@pytest.mark.parametrize("model", ["linear_distribution", "loss_factors"])
def test_three_buses_e_and_f(model):
    result = solved(model, "three_bus", base="fnd")
    assert outputs(result) == approx([86.957771, 6.165327, 122.413459], abs=1e-4)
    assert (result.cost, result.losses) == approx((11512.630235, 115.536557), abs=1e-3)
    assert result.buses["price"].tolist() == approx([173.915543, 1233.065399, 2.448269], abs=1e-3)
    assert result.buses["congestion"].tolist() == approx([0, 113.150575, -113.150575], abs=1e-3)
    assert result.buses["mismatch"].tolist() == approx([-0.605, -0.045, 0.989], abs=1e-3)


@pytest.mark.parametrize(
    ("ratings", "exact", "linear"),
    [
        ([np.inf, np.inf, np.inf], 6823.5917, 6823.5917),
        ([np.inf, np.inf, 11], 10464.2907, 10463.4644),
        ([np.inf, 11, np.inf], 475642.3187, 475642.3187),
        ([11, np.inf, np.inf], 477166.3952, 477166.3952),
        ([80, np.inf, 11], 11574.9926, 11513.7515),
    ],
)
def test_three_buses_with_other_limits(ratings, exact, linear):
    network = lossdsl.load_network("three_bus").with_lines(rating=ratings)
    assert [solved(model, network, base="fnd").cost for model in ("fnd", "loss_factors")] == approx(
        [exact, linear], abs=2e-3
    )


def test_the_balanced_cost_is_that_of_a_feasible_point():
    linear = solved("loss_factors", "two_bus", base={1: 0, 2: -0.32})
    held = lossdsl.load_network("two_bus").with_generators(
        2, pmin=outputs(linear)[1], pmax=outputs(linear)[1]
    )
    assert linear.approximation["balanced_cost"] == approx(solved("fnd", held).cost)


def test_case2383wp_with_limits():
    network = lossdsl.load_network("case2383wp")
    exact = solved("fnd", network)
    assert (exact.cost, exact.generation) == approx((1890940.5735, 25108.7462), abs=0.01)
    binding = exact.lines.loc[exact.lines["shadow_price"] > 1e-3, "flow"]
    assert binding.to_dict() == approx({24: -250, 1381: -140, 1816: 85, 2109: 90}, abs=1e-3)
    assert exact.buses.loc[18, "price"] == approx(128.73, abs=1e-3)

    ideal = solved("loss_factors", network, base=exact)
    assert (ideal.generators["output"] - exact.generators["output"]).abs().max() < 1e-4
    assert (ideal.buses["price"] - exact.buses["price"]).abs().max() == approx(76.02, abs=0.01)

    flat = solved("fnd", network, loss="none")
    assert flat.cost == approx(1799364.9526, abs=0.02)
    rough = solved("loss_factors", network, base=flat)
    error = (rough.generators["output"] - exact.generators["output"]).abs()
    assert (error.sum(), error.max(), rough.cost - exact.cost) == approx((63.225, 24.213, -1028.93), abs=0.05)


def test_case2383wp_without_limits():
    network = lossdsl.load_network("case2383wp").with_lines(rating=np.inf)
    exact = solved("fnd", network)
    assert (exact.cost, exact.generation) == approx((1865459.4067, 25194.4232), abs=0.01)
    assert exact.buses.loc[18, "price"] == approx(135.9857, abs=1e-3)
    ideal = solved("loss_factors", network, base=exact)
    assert ideal.cost == approx(exact.cost, abs=0.01)
    assert ideal.approximation["unique"] is False
