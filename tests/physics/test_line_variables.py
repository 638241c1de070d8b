"""Variables in the formulas of a line, against the same choices made one by one in the network's data."""

from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar
from support import assert_exact_derivatives, price_by_difference, random_network, solve, solved

import lossdsl

CASE5 = lossdsl.load_network("case5")
SHIFTERS = """
model shifters extends quadratic
    variable -0.1 * (l.id == 6) <= phi[l in lines] <= 0.1 * (l.id == 6)
    flow = (dtheta - phi) / x
end
"""


def model(*statements, parent="quadratic"):
    return lossdsl.parse_model("\n".join([f"model m extends {parent}", *statements, "end"]))


def least_of_scan(cost, low, high):
    points = np.linspace(low, high, 9)
    costs = [cost(point) for point in points]
    best = int(np.argmin(costs))
    bounds = points[max(best - 1, 0)], points[min(best + 1, 8)]
    return min(costs[best], minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-6}).fun)


def plain_cost(network, name="quadratic"):
    result = solve(name, network)
    return result.cost if result.solved else 1e9


def test_a_phase_shifter_equals_a_scan():
    scanned = least_of_scan(
        lambda shift: plain_cost(CASE5.with_lines(6, shift_deg=np.degrees(shift))), -0.1, 0.1
    )
    for name in ("phase_shifter", SHIFTERS):
        result = solved(name, CASE5)
        assert result.status == "optimal"
        assert result.cost == pytest.approx(scanned, rel=1e-6) == pytest.approx(15033.754, abs=1e-2)


def test_a_series_compensator_equals_a_scan():
    x = CASE5.lines.loc[3, "x"]
    scanned = least_of_scan(lambda part: plain_cost(CASE5.with_lines(3, x=x * (1 - part))), 0, 0.5)
    assert solved("series_compensator", CASE5).cost == pytest.approx(scanned, rel=1e-6)


def test_line_switching_equals_an_enumeration():
    # With three of its six lines open, the network falls apart.
    choices = [list(lines) for count in range(3) for lines in combinations(range(1, 7), count)]
    costs = []
    for lines in choices:
        try:
            costs.append(plain_cost(CASE5.with_lines(lines, in_service=False)))
        except lossdsl.Error:
            costs.append(np.inf)
    result = solved("line_switching", CASE5)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(min(costs), rel=1e-6) == pytest.approx(15164.937, abs=1e-2)
    assert list(result["closed"].index[result["closed"] < 0.5]) == choices[np.argmin(costs)]
    shorter = model(
        "variable closed[lines], binary", "flow = closed * dc", "limit = midline, abs(dtheta) <= 1"
    )
    assert shorter.solve(CASE5).cost == pytest.approx(result.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("parent", "limit"), [("lossless", "midline"), ("quadratic", "ends"), ("cosine", "mva")]
)
def test_a_fixed_variable_gives_the_tables_of_a_parameter(parent, limit):
    network = random_network(3, transformers=True)
    settings = [
        "flow = exact where shift = shift + turn" if parent == "cosine" else "flow = matpower * (1 + turn)"
    ]
    settings.append(f"limit = {limit} where rating = rating + turn")
    fixed, varying = (
        model(declaration, *settings, parent=parent).solve(network)
        for declaration in ("parameter turn = 0.01", "variable turn >= -1\nconstraint fixed: turn == 0.01")
    )
    assert fixed.lines["shadow_price"].max() > 1
    assert varying.cost == pytest.approx(fixed.cost, rel=1e-6)
    for table in ("buses", "lines"):
        np.testing.assert_allclose(getattr(varying, table), getattr(fixed, table), rtol=1e-3, atol=2e-3)
    assert varying.settlement == pytest.approx(fixed.settlement, rel=1e-3, abs=0.05)
    np.testing.assert_allclose(varying.shift_factors(), fixed.shift_factors(), atol=1e-5)


def test_prices_are_derivatives_while_the_variable_moves():
    shifter = lossdsl.load_model("phase_shifter").replace(shifters=[1], reach=0.01)
    result = shifter.solve(CASE5)
    costs = [shifter.solve(CASE5.with_lines(6, rating=240 + step)).cost for step in (-0.1, 0.1)]
    assert result.lines.loc[6, "shadow_price"] == pytest.approx((costs[0] - costs[1]) / 0.2, rel=1e-3)
    assert result.lines.loc[6, "shadow_price"] > 1
    assert result.buses.loc[2, "price"] == pytest.approx(
        price_by_difference(shifter, CASE5, 2, 0.1), rel=1e-4
    )


def test_a_rating_can_be_bought_under_a_linearised_model():
    bought = model(
        "variable more >= 0",
        "base = case",
        "limit = abs(flow) <= rating + more",
        "minimize cost + 100 * 30 * more",
        parent="loss_factors",
    ).solve(CASE5)
    more = 100 * bought["more"]
    rated = CASE5.with_lines([1, 6], rating=CASE5.lines.loc[[1, 6], "rating"] + more)
    assert more > 1 and bought.cost == pytest.approx(
        solved("loss_factors", rated, base="case").cost + 30 * more, rel=1e-6
    )


def test_a_tap_can_vary_and_a_loss_that_does_not_follow_is_named():
    tap = [
        "variable 1.02 <= ratio <= 1.02",
        "flow = exact where tap = ratio",
        "limit = mva where tap = ratio",
    ]
    result = model(*tap, "loss = exact where tap = ratio").solve(CASE5)
    tapped = solved("quadratic", CASE5.with_lines(tap=1.02), flow="exact", loss="exact", limit="mva")
    assert result.cost == pytest.approx(tapped.cost, rel=1e-6) and result.warnings == tapped.warnings
    assert "and its loss does not" in model(*tap, "loss = exact").solve(CASE5).warnings[0]


def test_a_flow_may_be_a_variable_alone():
    transport = model("variable carried[lines]", "flow = carried", parent="lossless").solve(CASE5)
    assert transport.cost == pytest.approx(solved("lossless", CASE5, limit="none").cost, rel=1e-6)


def test_derivatives_pyomo_and_explain():
    compensator = lossdsl.load_model("series_compensator")
    problem = compensator.compile(CASE5)
    assert_exact_derivatives(problem)
    concrete = problem.to_pyomo()
    pyo.SolverFactory("lossdsl").solve(concrete)
    assert pyo.value(concrete.cost) == pytest.approx(problem.solve().cost, rel=1e-6)
    text = " ".join(str(compensator.explain()).split())
    assert "excess_2[l] <= 0" in text and "H_2(dtheta) =" in text and "variables: compensation" in text


def test_a_diagnosis_names_the_rating():
    network = lossdsl.load_network("three_bus").with_lines([1, 2, 3], rating=1.0)
    network = network.with_generators(list(network.generators.index[1:]), pmax=0.0)
    plain = solve("lossless", network).diagnosis["causes"]
    varying = model("variable turn == 0", "flow = (dtheta - turn) / x", parent="lossless").solve(network)
    assert {cause["kind"] for cause in plain} == {"rating"}
    assert varying.diagnosis["causes"] == [
        c | {"amount": pytest.approx(c["amount"], rel=1e-4)} for c in plain
    ]


def test_a_name_that_had_a_meaning_keeps_it():
    own = model("variable 1 <= x <= 2", "variable 1 <= dc <= 2", "flow = dc", "loss = r * (dtheta / x)^2")
    assert own.solve(CASE5).cost == pytest.approx(plain_cost(CASE5), rel=1e-6)


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        ("flow = dc * y\nlinearize = direct\nbase = lossless", "depends on the variable `y`"),
        ("loss = r * y * flow^2\nsegments = chords(4)", "depends on the variable `y`"),
        ("flow = dc * y\nfit = centered(r)\nbase = lossless", "depends on the variable `y`"),
        ("allocation = split(y)", "an allocation cannot depend on the variable `y`"),
        ("unserved = 1000 * y", "this setting cannot depend on the variable `y`"),
        ("flow = ifelse(y > 0, dc, 0)", "must be known before solving"),
        ("flow = ifelse(dtheta > 0, dc, 0)", "must be known before solving"),
        ("flow = ifelse(x > 0, dc, 0) where x = y", "must be known before solving"),
        ("flow = ifelse(x, dc, 0)", "this is not a condition on a line"),
        ("variable z[l in lines if l.id == 6]\nflow = dc + z", "give it equal bounds"),
        ("expression e = 2y\nflow = dc + e", "the formula of a line cannot use `e`"),
        ("flow = dc + y[l]", "Write `y` alone"),
        ("flow = dc * y\nsecurity = preventive", "holds the variable `y`"),
        ("variable z[buses]\nflow = dc + z", "not a number for each line"),
        ("limit = abs(flow) <= y * rating", "there is none on lines 2, 3, 4 and 5"),
    ],
)
def test_what_cannot_vary_is_refused(statements, words):
    with pytest.raises(lossdsl.Error, match=words):
        model("variable 0 <= y <= 1, start = 1", statements).compile(CASE5)


def test_ifelse_chooses_for_each_line_and_skips_what_is_undefined():
    network = CASE5.with_lines([2, 4], r=0.0)
    chosen = model(
        "parameter is_hot[l in lines] = l.id in [1, 2]",
        "parameter heat = 2",
        "loss = ifelse(r > 0, sqrt(1 + (flow / r)^2) * r^2, 0) + ifelse(is_hot and not r == 0, heat, 1) * r * flow^2",
        "limit = abs(flow) <= ifelse(rating < Inf, rating, 2)",
    )
    listed = model(
        "parameter resistance[l in lines] = ifelse(l.r > 0, l.r, 1)",
        "parameter factor[l in lines] = ifelse(l.id == 1, 2, 1)",
        "loss = sqrt(1 + (flow / resistance)^2) * r^2 + factor * r * flow^2",
    )
    wanted = listed.solve(network.with_lines([2, 3, 4, 5], rating=200.0)).cost
    problem = chosen.compile(network)
    assert problem.solve().cost == pytest.approx(wanted, rel=1e-6)
    concrete = problem.to_pyomo()
    pyo.SolverFactory("lossdsl").solve(concrete)
    assert pyo.value(concrete.cost) == pytest.approx(wanted, rel=1e-6)
    assert "ifelse(is_hot and (r == 0) == 0, heat, 1)" in " ".join(str(chosen.explain()).split())
