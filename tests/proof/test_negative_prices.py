"""Palma-Behnke, Philpott, Jofré and Cortés-Carmona's examples, with values from an independent implementation."""

import numpy as np
import pytest
from pytest import approx
from support import solved

import lossdsl

THIRDS = "[0, 1/3 * min(rating, 1.5), 2/3 * min(rating, 1.5), min(rating, 1.5)]"
HELD_TIE = "model held extends fnd\nparameter held = 0\nconstraint tie: flow[7] == held\nend"


def test_the_three_bus_optimum_is_proved_without_branching():
    local, proved = solved("fnd", "negative_price"), solved("fnd", "negative_price", "scip")
    assert (local.status, local.certificate["proof"]) == ("optimal", "convex along the constraints")
    assert (proved.status, proved.certificate["proof"]) == ("optimal", "branch and bound")
    for result in (local, proved):
        assert result.generators["output"].tolist() == approx([196.837924, 15.734023], abs=1e-3)
        assert result.lines["flow"].tolist() == approx([60.369725, 135.369725, 50], abs=1e-3)
        assert result.buses["price"].tolist() == approx([1, -47.590882, 50], abs=1e-3)
        assert result.lower_bound <= 983.53908


def test_the_three_bus_hessian():
    problem = lossdsl.load_model("fnd").compile("negative_price")
    found = problem.curvature(problem.solve())
    expected = [[440.912, 4659.088, -5100], [4659.088, -4498.480, -160.608], [-5100, -160.608, 5260.608]]
    assert found.hessian.to_numpy() == approx(np.array(expected), abs=1e-2)
    assert np.linalg.eigvalsh(found.hessian) == approx([-7850.31, 0, 9053.35], abs=0.05)
    assert (found.kind, found.inertia, found.reduced_inertia) == ("minimum", (1, 1, 1), (0, 0, 0))
    assert problem.curvature(problem.start).kind == "not stationary"


def test_the_relaxation_discards_power_and_says_so():
    result = solved("relaxed", "negative_price")
    assert (result.status, result.cost) == ("optimal", approx(229.1016, abs=1e-3))
    assert result.buses["discarded"].tolist() == approx([0, 15.8537, 0], abs=1e-3)
    assert result.buses["price"].tolist() == approx([1, 0, 2.0538], abs=1e-3)
    assert "discarded at bus 2" in result.warnings[0]


@pytest.mark.parametrize(
    "changes", [{"relax": "balance"}, {"relax": "loss"}, {"relax": "loss", "allocation": "slack"}]
)
def test_a_tight_relaxation_has_no_warning(changes):
    relaxed, exact = solved("fnd", "case30", **changes), solved("fnd", "case30", **changes | {"relax": "off"})
    assert relaxed.cost == approx(exact.cost, rel=1e-8)
    assert relaxed.warnings == []


@pytest.mark.parametrize(
    ("segments", "cost", "booked", "true"),
    [
        (f"chords({THIRDS})", 960.5423, 1.4134, 0.3708),
        (f"ordered_chords({THIRDS})", 983.8988, 0.4059, 0.3647),
        ("chords(8, span = min(rating, 2))", 818.5057, 7.5406, 0.4091),
        ("chords(400, span = min(rating, 2))", 816.2519, 7.5906, 0.4094),
        ("chords(400, span = min(rating, 10))", 244.9563, 32.2907, 0.5827),
    ],
)
def test_chord_models(segments, cost, booked, true):
    result = solved("piecewise", "negative_price", segments=segments)
    assert result.cost == approx(cost, abs=1e-3)
    assert result.lines.loc[1, ["loss", "true_loss"]].tolist() == approx([booked, true], abs=1e-3)
    assert result.lines.loc[1, "fictitious_loss"] == approx(
        booked - true, abs=0.07
    )  # less the chords' own error
    assert result.buses["fictitious_loss"].sum() == approx(result.lines["fictitious_loss"].sum(), abs=1e-9)
    assert any("fictitious" in warning for warning in result.warnings) == ("ordered" not in segments)


def test_tangents_and_chords_bracket_the_exact_cost():
    below, above = (
        solved("piecewise", "case30", segments=f"{kind}(21)").cost for kind in ("tangents", "chords")
    )
    assert below < solved("fnd", "case30").cost < above < 1.001 * below


def test_a_range_that_holds_the_flow_back_is_reported():
    result = solved("piecewise", "two_bus", segments="chords(4, span = 10)")
    assert any("line 1 is held at its last breakpoint" in warning for warning in result.warnings)


def test_a_negative_price_alone_does_not_break_the_chords():
    network = lossdsl.load_network("negative_price").with_generators(1, cost_1=20)
    exact = solved("fnd", network)
    assert (exact.status, exact.cost, exact.buses.loc[2, "price"]) == (
        "optimal",
        approx(4723.4596, abs=1e-3),
        approx(-8.98592, abs=1e-3),
    )
    for count, cost, price in [
        (8, 4725.4959, -9.0428),
        (40, 4723.5486, -8.9834),
        (400, 4723.4606, -8.9849),
        (4000, 4723.4596, -8.9861),
    ]:
        chords = solved("piecewise", network, segments=f"chords({count}, span = min(rating, 2))")
        assert (chords.cost, chords.buses.loc[2, "price"]) == approx((cost, price), abs=1e-3)
        assert not any("fictitious" in warning for warning in chords.warnings)
    assert solved("relaxed", network).cost == approx(4582.0313, abs=1e-3)


@pytest.mark.parametrize("solver", ["auto", "ipopt", "native", "scip"])
def test_six_buses_never_end_at_the_saddle(solver):
    result = solved("fnd", "six_bus", solver)
    assert result.cost == approx(1965.99587, abs=1e-3)
    assert abs(result.lines.loc[7, "flow"]) == approx(15.8412, abs=1e-3)


def test_the_symmetric_point_is_named_a_saddle():
    symmetric = solved(HELD_TIE, "six_bus")
    assert symmetric.cost == approx(1967.0781, abs=1e-3)
    found = lossdsl.load_model("fnd").compile("six_bus").curvature(symmetric)
    assert (found.kind, found.reduced_inertia) == ("saddle", (0, 1, 0))
    tie_flow = 1000 * (found.directions.loc["theta[2]", 0] - found.directions.loc["theta[5]", 0])
    assert found.reduced_hessian[0, 0] / tie_flow**2 == approx(-0.00863, abs=1e-5)
    assert [solved(HELD_TIE, "six_bus", held=flow).cost for flow in (5, 15, 16)] == approx(
        [1966.9703, 1966.1078, 1973.7040], abs=1e-3
    )


def test_many_starts_list_a_true_local_minimum():
    network, model = (
        lossdsl.load_network("six_bus").with_generators(4, cost_1=50.05),
        lossdsl.load_model("fnd"),
    )
    result = model.solve(network, starts=20, seed=1)
    assert [optimum["cost"] for optimum in result.optima] == approx([1965.9959, 1967.5680], abs=1e-3)
    assert result.lines.loc[7, "flow"] == approx(-15.8412, abs=1e-3)
    assert result.optima == model.solve(network, starts=20, seed=1).optima
    assert model.solve(network, "scip").cost == approx(1965.9959, abs=1e-3)
