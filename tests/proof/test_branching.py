"""Dearer local optima, and the search that gets past them."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import solved

import lossdsl
from lossdsl import progress
from lossdsl.proof import branching
from lossdsl.proof.certificate import certify
from lossdsl.solvers import selection
from lossdsl.solvers.solution import Request
from lossdsl.solving.search import with_proof

BEST, DEARER = 1965.99587, 1967.5680
HUMP = "model m\nvariable {0} <= y <= {1}, start = {2}\nminimize {4} * ((y / {3})^3 - 3 * y / {3})\nend"


@pytest.fixture(scope="module")
def in_the_dearer_valley():
    network = lossdsl.load_network("six_bus").with_generators(4, cost_1=50.05)
    answer = lossdsl.load_model("fnd").solve(network, "ipopt", starts=20, seed=1)._answer
    return replace(answer, solution=answer.optima[1][0], optima=[])


def test_the_certificate_refuses_a_dearer_optimum(in_the_dearer_valley):
    program, solution = in_the_dearer_valley.formulation.program, in_the_dearer_valley.solution
    certificate = certify(program, solution)
    assert program.evaluator.objective(solution.x) == approx(DEARER, abs=1e-3)
    assert certificate.proof is None and certificate.bound < BEST


def test_a_horizon_that_is_bounded_by_periods_refuses_a_dearer_optimum(in_the_dearer_valley, monkeypatch):
    network = lossdsl.load_network("six_bus").with_generators(4, cost_1=50.05)
    day = network.with_generators(ramp_up=1, ramp_down=1).with_periods(
        pd.DataFrame({"demand_scale": [1.0] * 3})
    )
    program, alone = lossdsl.load_model("fnd").compile(day)._program, in_the_dearer_valley
    blocks = alone.formulation.program.variables.values()
    start = np.concatenate([np.tile(alone.solution.x[block.span], 3) for block in blocks])
    solution = selection.solve(replace(program, start=start), "ipopt", Request())
    assert program.evaluator.objective(solution.x) == approx(3 * DEARER, abs=1e-2)
    monkeypatch.setattr("lossdsl.proof.certificate._MOST_TOGETHER", 1)
    monkeypatch.setattr("lossdsl.proof.certificate.MOST_RIDGES", 0)
    certificate = certify(program, solution)
    assert certificate.proof is None and certificate.open_parts is None and certificate.bound < 3 * BEST


def test_the_certificate_refuses_the_dearer_optima_of_random_networks():
    sweep, dearer = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "certificates.py"), 0
    for seed in (5, 236):
        problem = sweep["problem_of"](seed)
        best = problem.solve().cost
        for cost, is_proved, bound in sweep["other_optima"](problem, seed):
            assert bound is None or bound <= best + 1e-6 * abs(best)
            if cost > best + 2e-6 * abs(best):
                dearer += 1
                assert not is_proved
    assert dearer >= 3


def test_the_search_finds_the_cheaper_optimum(in_the_dearer_valley):
    answer = with_proof(in_the_dearer_valley, "auto", Request())
    assert answer.formulation.program.evaluator.objective(answer.solution.x) == approx(BEST, abs=1e-3)
    assert answer.certificate.proof == "branch and bound" and answer.solution.duals is not None


def test_six_buses_are_proved_by_default_and_the_result_repeats():
    one, other = solved("fnd", "six_bus"), solved("fnd", "six_bus")
    assert (one.status, one.certificate["proof"]) == ("optimal", "branch and bound")
    assert one.certificate == other.certificate and one.lines.equals(other.lines)


def test_a_search_that_runs_out_of_nodes_leaves_a_gap_and_prove_closes_it(monkeypatch):
    monkeypatch.setattr(branching, "_WORK", 0)
    reports = []
    monkeypatch.setattr(progress, "report", reports.append)
    model = lossdsl.load_model("fnd")
    short, long = model.solve("six_bus"), model.solve("six_bus", prove=True)
    assert short.status == "locally_optimal" and short.lower_bound < BEST - 0.01
    assert long.status == "optimal" and any("nodes" in report for report in reports)


def test_a_named_solver_is_overruled_only_by_prove():
    model = lossdsl.parse_model(HUMP.format(-4, 4, 2.2, 1, 1))
    local, proved = model.solve(solver="ipopt"), model.solve(solver="ipopt", prove=True)
    assert (local.status, local.cost) == ("locally_optimal", approx(-2))
    assert (proved.status, proved.cost) == ("optimal", approx(-52))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("factor", [1e-7, 1, 1e7])
def test_the_search_does_not_depend_on_units(unit, factor):
    result = lossdsl.parse_model(HUMP.format(-4 * unit, 4 * unit, 2.2 * unit, unit, factor)).solve()
    assert (result.status, result.cost / factor) == ("optimal", approx(-52))


def test_a_convex_problem_is_proved_in_any_units():
    assert runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "units.py")["differs"](901) is None


def test_prove_takes_a_product_of_variables():
    model = lossdsl.parse_model("model own extends fnd\nconstraint product: P[1] * P[2] <= 1500\nend")
    proved = model.solve("case9", prove=True)
    assert model.solve("case9").status == "locally_optimal"
    assert (proved.status, proved.cost) == ("optimal", approx(model.solve("case9", "scip").cost))


def test_prove_stops_at_the_time_limit():
    result = lossdsl.load_model("cosine").solve("case118", prove=True, time_limit=1)
    assert result.status == "locally_optimal" and np.isfinite(result.cost)


def test_prove_is_true_or_false():
    with pytest.raises(lossdsl.Error, match="`prove` cannot be 60"):
        lossdsl.load_model("fnd").solve("two_bus", prove=60)
