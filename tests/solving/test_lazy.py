"""Rows that wait until they are broken give the solution of the whole problem."""

import numpy as np
import pytest
from period_samples import over

import lossdsl
from lossdsl.solvers.solution import Request
from lossdsl.solving.lazy import solve_lazily
from lossdsl.solving.search import search


@pytest.mark.parametrize("name", ["lossless", "quadratic"])
def test_lazy_limits_give_the_whole_solution(name):
    network = lossdsl.load_network("case30").with_demand_scaled(1.3)
    problem = lossdsl.load_model(name).compile(network)
    whole, limits = problem._formulation, problem._formulation.dispatch.limit_rows
    answer = solve_lazily(
        whole, lambda each, request: search(each, "auto", request), Request(), lambda each: [limits]
    )
    held = np.isfinite(answer.formulation.program.row_upper[limits.span])
    assert 0 < held.sum() < limits.size / 4
    assert whole.program.evaluator.objective(answer.solution.x) == pytest.approx(
        problem.solve().cost, rel=1e-8
    )


@pytest.mark.parametrize(("ramp", "is_enough"), [(1, False), (199, True)])
def test_causes_that_ignore_a_ramp_say_so(monkeypatch, ramp, is_enough):
    monkeypatch.setattr("lossdsl.formulation.formulate._FEW_RAMPS", 0)
    network = lossdsl.load_network("two_bus").with_lines(rating=10)
    network = over(network.with_generators(pmax=[200, 50], cost_2=0.01, ramp_up=ramp), [0.2, 1])
    model = lossdsl.load_model("lossless")
    result = model.solve(network)
    (cause,) = result.diagnosis["causes"]
    assert model.solve(network.with_lines(rating=10.01 + cause["amount"])).solved is is_enough
    assert ("may need more" in result.message) is not is_enough
