"""Rows that wait until they are broken give the solution of the whole problem."""

import numpy as np
import pytest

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
