"""Eldridge, O'Neill and Castillo's examples. The values come from an independent implementation."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from support import solve, solved

import lossdsl


@cache
def ac_state(case):
    """On case6ww the paper's base point has no MVA limit binding."""
    network = lossdsl.load_network(case)
    return solved("acopf", network.with_lines(rating=np.inf) if case == "case6ww" else network)


FLOWS = {
    None: [2.138, 26.118, 21.148, -1.103, 47.960, 19.723, 23.944, 23.817, 50.646, 2.802, -3.760],
    1: [-0.216, 24.048, 19.466, -1.699, 48.527, 19.610, 23.281, 24.260, 50.809, 2.575, -4.089],
    2: [2.938, 26.158, 20.903, -2.064, 46.440, 18.944, 22.850, 23.843, 50.860, 2.598, -3.711],
    3: [2.482, 26.024, 21.494, 0.590, 47.084, 19.839, 24.904, 22.323, 48.332, 3.108, -3.236],
    4: [1.895, 27.428, 20.677, -1.806, 51.067, 19.414, 23.154, 24.137, 50.824, 1.794, -3.978],
    5: [1.941, 25.865, 22.195, -0.991, 47.849, 20.901, 24.116, 25.069, 50.708, 3.714, -4.824],
    6: [2.508, 26.032, 21.460, -0.421, 47.047, 19.788, 26.028, 23.237, 53.109, 3.079, -2.436],
    "load": [2.114, 26.442, 21.444, -1.073, 48.654, 20.034, 24.433, 24.148, 51.547, 2.862, -3.746],
}
CONGESTED_COSTS = {
    1: 3143.6614,
    2: 3137.6513,
    3: 3139.3843,
    4: 3152.5073,
    5: 3141.5828,
    6: 3139.2830,
    "load": 3144.0638,
}


@pytest.mark.parametrize("reference", CONGESTED_COSTS)
def test_case6ww_flow_tables(reference):
    changes = {"base": ac_state("case6ww"), "reference": reference}
    distributed, undistributed = (
        solved(model, "case6ww", **changes) for model in ("ac_factors", "ac_factors_undistributed")
    )
    assert distributed.lines["flow"].tolist() == approx(FLOWS[None], abs=0.002)
    assert undistributed.lines["flow"].tolist() == approx(FLOWS[reference], abs=0.002)
    assert not distributed.buses["kcl_mismatch"].any()
    mismatch = [0, 0, 0, 2.2339, 2.2339, 2.2339] if reference == "load" else 6.7017 * np.eye(6)[reference - 1]
    assert undistributed.buses["kcl_mismatch"].tolist() == approx(list(mismatch), abs=1e-3)
    congested = lossdsl.load_network("case6ww").with_lines(5, rating=40)
    assert solved("ac_factors_undistributed", congested, **changes).cost == approx(
        CONGESTED_COSTS[reference], abs=1e-3
    )


def test_case6ww_prices():
    assert ac_state("case6ww").cost == approx(3126.3622, abs=1e-3)
    network = lossdsl.load_network("case6ww")
    free, congested = (
        solved("ac_factors", n, base=ac_state("case6ww")) for n in (network, network.with_lines(5, rating=40))
    )
    assert free.loss_factors().tolist() == approx(
        [0, 0.000580, -0.002659, -0.023263, -0.029710, -0.020839], abs=2e-6
    )
    assert free.buses["price"].tolist() == approx(
        [11.9390, 11.9320, 11.9707, 12.2167, 12.2937, 12.1877], abs=1e-3
    )
    assert congested.buses["price"].tolist() == approx(
        [12.4945, 11.5525, 11.8805, 13.9168, 12.5542, 12.0867], abs=1e-3
    )
    assert (congested.cost, congested.lines.loc[5, "shadow_price"]) == approx((3141.9165, 3.0017), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "error", "cost", "factors"),
    [
        ("scaled_demand", 3.7698, 718435.49, None),
        ("quadratic_factors", 1.5405, 718846.74, [0.168262, 0.221140, 0.076647, -0.026282]),
        ("ac_factors", 0.2388, 719714.51, [0.064273, 0.099000, -0.030169, -0.130615]),
    ],
)
def test_case300_price_errors(model, error, cost, factors):
    comparison = lossdsl.compare(["acopf", model], "case300")
    assert comparison.differences["cost"].tolist() == approx([719725.10, cost], abs=0.05)
    assert 100 * comparison.differences.loc[model, "price_error_mean"] == approx(error, abs=5e-4)
    if factors:
        assert comparison.results[1].loss_factors()[[1, 176, 250, 528]].tolist() == approx(factors, abs=1e-5)


QCP_COSTS = {
    "case6ww": (3222.4875, 3255.3743, 3255.4112),
    "case9": (5710.7555, 5695.5174, 5693.9334),
    "case14": (8625.2173, 8603.0038, 8610.8474),
    "case24_ieee_rts": (70558.7967, 70449.3046, 70467.6799),
    "case30": (611.1056, 613.2435, 613.6150),
    "case39": (46501.3158, 46463.5764, 46468.5570),
    "case57": (44392.6712, 44429.2265, 44452.8662),
    "case118": (138300.4396, 138090.7694, 138067.5739),
    "case300": (768342.8586, 768456.7493, 768974.3575),
}
FITS = ("centered(r)", "anchored(r * Vi * Vj / tap)", "literal(r * Vi * Vj / tap)")


@pytest.mark.parametrize("case", QCP_COSTS)
def test_the_iterations_reach_the_qcp(case):
    network, base = lossdsl.load_network(case).with_demand_scaled(1.05), ac_state(case)
    limits = [solved("qcp", network, base=base, fit=fit) for fit in FITS]
    assert [limit.cost for limit in limits] == approx(QCP_COSTS[case], rel=1e-6)
    for model, limit in zip(("iterated_quadratic", "iterated_ac"), limits, strict=False):
        result = solved(model, network, base=base)
        assert result.generators["output"].tolist() == approx(limit.generators["output"].tolist(), abs=1e-3)
        assert result.buses["price"].tolist() == approx(limit.buses["price"].tolist(), abs=1e-4)


@pytest.mark.parametrize(("model", "fit"), [("iterated_quadratic", FITS[0]), ("iterated_ac", FITS[1])])
@pytest.mark.parametrize("base", ["acopf", "case"])
def test_two_nodes_converge_although_their_offers_are_linear(model, fit, base):
    result, limit = solved(model, "two_node", base=base), solved("qcp", "two_node", fit=fit, base=base)
    assert result.generators["output"].tolist() == approx(limit.generators["output"].tolist(), abs=1e-3)
    assert result.cost == approx(limit.cost, abs=1e-4)


def test_two_nodes_from_the_papers_base_point():
    result = solved("iterated_quadratic", "two_node", base="case")
    assert result.generators["output"].tolist() == approx([10, 0, 80.05], abs=1e-4)
    assert result.buses["price"].tolist() == approx([29.70, 30], abs=1e-4)
    assert result.history[0]["cost"] == approx(2675)
    assert result.history[-1]["damping"] > 0.25  # The paper's own 0.25 cycles for ever.
    assert "in proportion to demand" in result.warnings[0]
    assert solved("fnd", "two_node").cost == approx(2696.4925, abs=1e-4)


def test_the_papers_literal_step_stops_short_of_the_qcp():
    network, base = lossdsl.load_network("case14").with_demand_scaled(1.05), ac_state("case14")
    literal, limit = (
        solved("iterated_ac", network, base=base, linearize="flow_factors"),
        solved("qcp", network, base=base),
    )
    assert 1.0 < (literal.generators["output"] - limit.generators["output"]).abs().max() < 1.75


def test_an_iteration_that_does_not_settle_shows_no_solution():
    result = solve("iterated_quadratic", "two_node", base="case", iterate="damped(0, limit = 8)")
    assert (result.status, result.cost, len(result.history)) == ("not_converged", None, 8)
    assert result.generators.empty


def test_a_large_iteration_does_not_wait_to_see_its_cycle():
    result = solved("iterated_quadratic", "case1354pegase", base="powerflow")
    limit = solved("qcp", "case1354pegase", base="powerflow", fit=FITS[0])
    assert result.cost == approx(limit.cost, rel=1e-8)
    assert result.buses["price"].tolist() == approx(limit.buses["price"].tolist(), abs=1e-5)
    assert len(result.history) < 12


def test_ties_do_not_keep_an_iteration_from_settling():
    """All offers are equal here, and some units have no resistance between them."""
    result = solved("iterated_ac", "case9241pegase", base="powerflow")
    assert result.cost == approx(solved("qcp", "case9241pegase", base="powerflow").cost, rel=1e-7)


def test_a_seeded_perturbation_repeats():
    costs = [
        solved("loss_factors", "case9", base=f"perturbed(powerflow, spread = 0.01, seed = {seed})").cost
        for seed in (1, 1, 2)
    ]
    assert costs[0] == costs[1] != costs[2]
