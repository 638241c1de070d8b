import runpy
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import solve, solved

import lossdsl
from lossdsl.proof import certificate
from lossdsl.proof.bounds import effort_of
from lossdsl.proof.saddles import is_firm
from lossdsl.solvers import native
from lossdsl.solvers.solution import Request


@pytest.fixture(scope="module")
def sweep():
    return runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "certificates.py")


def test_scip_gives_prices_where_offers_of_both_signs_cancel(sweep, capfd):
    problem = sweep["problem_of"](409)
    ours, best = problem.solve(), problem.solve("scip")
    assert abs(ours.cost) < 0.05 * np.abs(problem.gradient(problem.start)) @ np.abs(ours._answer.solution.x)
    assert (best.status, best.cost) == ("optimal", approx(ours.cost, rel=1e-6))
    assert best.buses["price"].to_numpy() == approx(ours.buses["price"].to_numpy(), abs=1e-4)
    assert capfd.readouterr() == ("", "")


def test_scip_never_beats_a_bound_or_a_proof(sweep):
    rows = pd.DataFrame([sweep["trial"](seed, seconds=1) for seed in range(27, 39)])
    assert not rows.filter(like="WRONG").any(axis=None)
    assert set(rows["status"]) == {"optimal", "proved infeasible"}
    assert {"convex along the constraints", "branch and bound"} <= set(rows["proof"])


@pytest.mark.parametrize("case", ["case2383wp", "case2869pegase", "case6515rte"])
def test_fnd_is_proved_optimal(case):
    result = solved("fnd", case)
    assert result.status == "optimal"
    assert result.lower_bound == approx(result.cost, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "case"),
    [
        ("quadratic", "case3012wp"),  # Unrated lines with negative resistance
        ("quadratic", "pglib_opf_case2853_sdet"),  # Groups of buses that only lossless lines join
        ("quadratic", "pglib_opf_case588_sdet__api"),
        ("cosine", "pglib_opf_case118_ieee"),
        ("cosine", "case30pwl"),
    ],
)
def test_the_certificate_alone_proves_cases_that_are_not_convex(model, case):
    result = solved(model, case, "native")
    assert result.certificate["proof"] == "convex along the constraints"
    assert result.cost * (1 - 1e-6) <= result.lower_bound <= result.cost


def test_a_feeder_needs_no_limits_under_cosine():
    assert solved("cosine", "case33bw", "native").status == "optimal"


@pytest.mark.parametrize(
    ("statement", "obstacle"),
    [
        ("constraint ring: (P[1] - 90)^2 + (P[2] - 135)^2 >= 900", "ring"),
        ("constraint product: P[1] * P[2] <= 1500", "product"),
        ("minimize cost + 300 * sin(P[1] / 5)", "objective"),
    ],
)
def test_a_users_nonconvex_term_voids_the_proof(statement, obstacle):
    result = solved(f"model own extends fnd\n{statement}\nend", "case9", "ipopt")
    assert (result.status, result.certificate["terms"]) == ("locally_optimal", [obstacle])


@pytest.mark.parametrize(
    "statement",
    [
        "constraint disc: (P[1] - P[2])^2 + (P[2] + P[3] - 200)^2 <= 400",
        "minimize cost + exp(P[1] / 20) - 50 * log(P[2])",
        "minimize cost + 3 * abs(P[1] - 90)",
    ],
)
def test_a_users_convex_term_keeps_it(statement):
    assert solved(f"model own extends fnd\n{statement}\nend", "case9").status == "optimal"


@pytest.mark.parametrize(
    "objective", ["1 / (y - 1)^2 + y", "sqrt((y - 1)^2) * -3 + (y - 1)^2 + y", "y^3 - 3 * y"]
)
def test_no_proof_reaches_across_a_pole_a_cusp_or_a_hump(objective):
    result = solved(f"model m\nvariable -4 <= y <= 4, start = 2.2\nminimize {objective}\nend", solver="ipopt")
    y = np.linspace(-4, 4, 8000)
    least = {"1": 1 / (y - 1) ** 2 + y, "s": -3 * abs(y - 1) + (y - 1) ** 2 + y, "y": y**3 - 3 * y}[
        objective[0]
    ].min()
    assert result.cost > least + 0.1
    assert result.status == "locally_optimal"
    assert result.lower_bound is None or result.lower_bound <= least


def test_no_range_of_angles_is_assumed():
    network = lossdsl.load_network("case14")
    result = solved("cosine", network, "native")
    assert (result.status, result.certificate["assumes"]) == ("locally_optimal", None)
    assert "--prove" in str(result)
    limited = network.with_lines(network.lines.index, angle_min_deg=-60, angle_max_deg=60)
    assert solved("cosine", limited, "native").status == "optimal"


def test_a_maximum_has_an_upper_bound_and_no_lower_one():
    result = solved("storage")
    assert (result.lower_bound, result.certificate["bound"]) == (None, approx(result.cost))


def test_a_solvers_wrong_answer_is_not_shown(monkeypatch):
    from dataclasses import replace

    from lossdsl.solvers import highs

    honest = highs.solve
    for field, wrong, fault in (
        ("x", lambda s: s.x * 1.01, "is missed by"),
        ("duals", lambda s: -s.duals, "can still be improved"),
    ):
        monkeypatch.setattr(
            highs, "solve", lambda *given, f=field, w=wrong: replace(s := honest(*given), **{f: w(s)})
        )
        result = solve("lossless", "case9", "highs")
        assert (result.status, result.cost) == ("not_converged", None)
        assert fault in result.message


@pytest.mark.parametrize(
    ("model", "case"), [("cosine", "case300"), ("quadratic", "case145"), ("acopf", "case30")]
)
def test_nothing_is_factorised_for_a_proof_that_is_out_of_reach(monkeypatch, model, case):
    monkeypatch.setattr(certificate, "balanced", Mock(side_effect=AssertionError))
    result = solved(model, case)
    assert (result.status, result.lower_bound) == ("locally_optimal", None)
    assert result.certificate["lines"] or result.certificate["terms"]


def test_a_proof_that_is_asked_for_is_tried_all_the_same():
    problem = lossdsl.load_model("cosine").compile("case118")
    solution = problem.solve()._answer.solution
    found = certificate.certify(problem._program, solution, effort=effort_of(Request(prove=True)))
    assert found.bound < problem.objective(solution.x)


@pytest.mark.parametrize(("term", "is_minimum"), [("y^2 + y^3", True), ("y^4", True), ("y^3", False)])
def test_the_native_solvers_factors_tell_a_minimum_from_an_inflection(term, is_minimum):
    text = f"model m extends quadratic\nvariable y, start = 0.2\nminimize cost + 1000 * ({term})\nend"
    program = lossdsl.parse_model(text).compile("case30")._program
    solution = native.solve(program, Request())
    assert solution.x[program.variables["y"].first] == approx(0, abs=0.01)
    assert is_firm(program, solution, solution.flexibility()) == is_minimum
