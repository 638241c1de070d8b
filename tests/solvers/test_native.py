import numpy as np
import pytest
from pytest import approx
from support import random_network, solved

import lossdsl
from lossdsl.program.pattern import pattern_of
from lossdsl.solvers import ipopt, native
from lossdsl.solvers.solution import Request, Solution, Stop


@pytest.mark.parametrize(
    "model", ["lossless", "fnd", "cosine", "dc_slack", "reserves", "relaxed", "qcp", "acopf"]
)
@pytest.mark.parametrize("case", ["case30", "case89pegase", "pglib_opf_case118_ieee"])
def test_native_equals_ipopt(model, case):
    ours, theirs = (solved(model, case, solver) for solver in ("native", "ipopt"))
    assert (ours.solver, ours.cost) == ("native", approx(theirs.cost, rel=1e-7))
    assert ours.buses["price"].tolist() == approx(theirs.buses["price"].tolist(), rel=1e-4, abs=1e-4)


def test_the_line_search_alone_solves_what_whole_steps_do_not():
    """Newton's method on this function jumps from y to minus its cube."""
    model = lossdsl.parse_model(
        "model m\n variable y[1:2], start = 3\n minimize sqrt(1 + y[1]^2 + 2 * y[2]^2)\nend"
    )
    assert native.solve(model.compile()._program, Request()).status != "solved"
    assert model.solve(solver="native").cost == approx(1)
    program = lossdsl.load_model("acopf").compile("case30")._program
    assert program.evaluator.objective(native.solve_with_line_search(program, Request()).x) == approx(
        576.8923
    )


def test_auto_tries_native_first_on_a_large_acopf():
    result = solved("acopf", "pglib_opf_case793_goc")
    assert (result.solver, f"{result.cost:.4e}") == ("native", "2.6020e+05")


def test_limits_that_wait_are_met_and_priced_as_by_ipopt():
    """Hardly a line of this case is near its rating at the start, and dozens end on it."""
    ours, theirs = (solved("acopf", "pglib_opf_case500_goc__api", solver) for solver in ("native", "ipopt"))
    assert (ours.solver, ours.cost) == ("native", approx(theirs.cost, rel=1e-8))
    assert ours.buses["price"].tolist() == approx(theirs.buses["price"].tolist(), rel=1e-4, abs=1e-3)


def test_rows_that_alone_bound_their_variables_do_not_wait():
    model = lossdsl.parse_model(
        "model m\n variable a[1:600], start = -1\n variable b[1:600], start = -1\n"
        " constraint ring[i in 1:600]: (a[i]^2 + b[i]^2)^2 <= 25\n"
        " minimize sum(a[i] + 2 * b[i] for i in 1:600)\nend"
    )
    program = model.compile()._program
    solution = native.solve(program, Request())
    assert (solution.status, program.evaluator.objective(solution.x)) == ("solved", approx(-5 * 600))


@pytest.mark.parametrize(
    ("case", "published"),
    [
        ("1888_rte", "1.4025e+06"),  # Flat voltages are far from its equations.
        ("2869_pegase", "2.4628e+06"),  # Its binding limits are far steeper than at the start.
    ],
)
def test_whole_steps_alone_solve_a_hard_acopf(case, published):
    program = lossdsl.load_model("acopf").compile(f"pglib_opf_case{case}")._program
    solution = native.solve(program, Request())
    assert (solution.status, f"{program.evaluator.objective(solution.x):.4e}") == ("solved", published)
    assert solution.iterations < 35


def test_a_chain_of_ties_keeps_angles_in_their_scale():
    """The only clue to the size of the last bus's angle is the tie's tiny drop. The cost is Ipopt's."""
    network = lossdsl.load_network("pglib_opf_case793_goc")
    short = network.lines.query("x < 0.002 and tap == 1").index[:6]
    result = lossdsl.load_model("acopf").solve(network.with_lines(short, r=0, x=0))
    assert (result.solver, result.cost) == ("native", approx(260197.0071, rel=1e-8))


def test_segments_start_where_they_carry_no_flow():
    program = lossdsl.load_model("piecewise").compile("case118")._program
    misses = (program.evaluator.constraints(program.start) - program.row_lower)[
        program.rows["segment_flow"].span
    ]
    assert misses == approx(0, abs=1e-6)


def test_lines_at_the_peak_of_their_flow_do_not_hold_the_method_up():
    """Dozens of this case's transformers end at 90 degrees, many of them on a flat optimum."""
    program = lossdsl.load_model("cosine").compile("case13659pegase")._program
    solution = native.solve(program, Request())
    assert solution.status == "solved" and solution.iterations < 45
    assert program.evaluator.objective(solution.x) == approx(386448.8967, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "case", "ipopt_cost"),
    [
        # At flat angles a phase shifter of this case carries tens of thousands of MW.
        ("quadratic", "pglib_opf_case2848_rte", 1287326.055),
        # Hundreds of limits are tight here, and they magnify rounding in the last steps.
        ("fnd", "pglib_opf_case8387_pegase", 2828319.809),
    ],
)
def test_native_solves_awkward_cases(model, case, ipopt_cost):
    assert solved(model, case, "native").cost == approx(ipopt_cost, rel=1e-8)


def test_ipopt_stops_when_its_multipliers_explode_and_the_cause_is_still_found(monkeypatch):
    monkeypatch.setattr(ipopt, "_LARGE", 0)
    monkeypatch.setattr(ipopt, "_EXPLODED", 1e4)
    problem = lossdsl.load_model("fnd").compile("case9target")
    assert ipopt.solve(problem._program, Request()).message == Stop.DIVERGED.value
    result = problem.solve("ipopt")
    assert (result.status, result.diagnosis["causes"][0]["kind"]) == ("infeasible", "rating")


def test_auto_falls_back_and_names_the_solver_that_answered(monkeypatch):
    assert solved("fnd", "case30").solver == "native"
    monkeypatch.setattr(native, "solve", lambda *_: Solution("not_converged", "native", message="it stalled"))
    assert solved("fnd", "case30").solver == "ipopt"


@pytest.mark.parametrize("model", ["quadratic", "reserves", "lossless"])
def test_an_update_equals_a_fresh_compile(model):
    network, model = random_network(3, 8), lossdsl.load_model(model)
    problem = model.compile(network)
    problem.solve()
    steps = [
        ("with_buses", "demand", network.buses["demand"] * 1.2),
        ("with_generators", "pmax", {1: 60}),
        ("with_generators", "cost_1", np.linspace(10, 45, 8)),
        ("with_lines", "rating", {1: 12, 2: np.inf}),
        ("with_generators", "pmin", {5: 30}),
    ]
    for method, column, values in steps:
        ids = [list(values)] if isinstance(values, dict) else []
        network = getattr(network, method)(*ids, **{column: values})
        problem.update(**{column: values})
        updated, fresh = problem.solve(), model.solve(network)
        assert updated.cost == approx(fresh.cost, rel=1e-8)
        assert updated.buses["price"].tolist() == approx(fresh.buses["price"].tolist(), rel=1e-5)
        assert updated.demand == approx(fresh.demand)


def test_an_update_reuses_derivatives_and_ordering_and_starts_warm():
    network = lossdsl.load_network("case300")
    problem = lossdsl.load_model("reserves").compile(network)
    cold = problem.solve("native")
    patterns, system = pattern_of.cache_info().misses, problem._workspace["native"]
    problem.update(demand=network.buses["demand"] * 1.01, requirement=300)
    warm = problem.solve("native")
    assert warm["held"] == approx(300)
    assert (pattern_of.cache_info().misses, problem._workspace["native"]) == (patterns, system)
    assert warm._answer.solution.iterations < cold._answer.solution.iterations
    assert cold["held"] == approx(120)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demand": {9: 1}}, "no bus 9"),
        ({"demand": [1, 2, 3]}, "one for each of the 2 buses"),
        ({"demand": {2: np.nan}}, "not a finite number for bus 2"),
        ({"pmin": {1: 99}}, "above `pmax` for generator 1"),
        ({"loss": "none"}, "is a setting"),
        ({"demnd": 1}, "Did you mean `demand`"),
    ],
)
def test_a_bad_update_changes_nothing(change, message):
    problem = lossdsl.load_model("fnd").compile("two_bus")
    with pytest.raises(lossdsl.Error, match=message):
        problem.update(**change)
    assert problem.solve().cost == approx(95)
