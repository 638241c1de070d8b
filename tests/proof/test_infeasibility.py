import numpy as np
import pytest
from pytest import approx
from support import branch, generator, linear, random_network, solve, solved, two_bus_case

import lossdsl
from lossdsl.proof.infeasibility import expanded, refutes
from lossdsl.solvers.solution import Request
from lossdsl.solving import diagnosis, elastic, procedure


@pytest.mark.parametrize("model", ["quadratic", "cosine"])
@pytest.mark.parametrize("case", ["pglib_opf_case14_ieee__sad", "pglib_opf_case240_pserc__sad"])
def test_no_solution_is_proved_with_losses(model, case):
    result = solve(model, case)
    assert (result.status, result.diagnosis["proved"]) == ("infeasible", True)
    assert result.message.startswith("There is no solution.") and result.diagnosis["causes"]


@pytest.mark.parametrize("model", ["quadratic", "cosine"])
def test_the_relaxation_is_sharp_where_only_the_losses_are_in_the_way(tmp_path, model):
    """Bus 2 gets the rating less half of the loss, which is 100 - 0.1 * 100 / 2 = 95 MW under `quadratic`."""
    line = branch(r=0.1, x=0.3, rating=100)
    network = lossdsl.load_network(
        two_bus_case(tmp_path, gen=[generator(1)], branch_rows=[line], gencost=[linear(10)])
    )
    most = 200 - solved(model, network.with_buses(2, demand=200), unserved=1000).buses["unserved"].sum()

    def is_refuted(demand):
        program = lossdsl.load_model(model).compile(network.with_buses(2, demand=demand))._program
        return elastic.is_relaxation_infeasible(program, Request())

    assert model != "quadratic" or most == approx(95)
    assert not is_refuted(most - 1e-3) and is_refuted(most + (0.01 if model == "quadratic" else 3))


@pytest.mark.parametrize("model", ["quadratic", "cosine"])
def test_no_multipliers_refute_a_feasible_network(model):
    random = np.random.default_rng(0)
    for seed in range(4):
        result = solved(model, random_network(seed), "native")
        program, solution = result._answer.formulation.program, result._answer.solution
        for x in (solution.x, program.start):
            for duals in (solution.duals, -solution.duals, random.normal(size=len(solution.duals))):
                assert not refutes(expanded(program, x), duals)


@pytest.mark.parametrize("model", ["lossless", "quadratic"])
def test_a_dear_solution_is_no_cause_of_infeasibility_at_any_size(monkeypatch, model):
    """The rating can be met only by a unit that is dearer than any penalty."""
    monkeypatch.setattr(diagnosis, "_LARGE", 0)
    network = lossdsl.load_network("negative_price").with_generators(2, cost_1=1e12)
    formulation = lossdsl.load_model(model).compile(network)._formulation
    assert not elastic.penalised_relief(formulation, Request()).move.any()
    found = diagnosis.early_diagnosis(formulation, Request(), None)
    assert found.feasible_point is not None and not found.causes


def test_what_is_not_proved_says_so_in_the_first_line(monkeypatch):
    short = lossdsl.load_network("negative_price").with_generators(2, pmax=0)
    assert str(solve("fnd", short, "ipopt")).startswith("fnd on negative_price: infeasible")
    monkeypatch.setattr(elastic, "refutes", lambda *_: False)
    monkeypatch.setattr(procedure, "is_relaxation_infeasible", lambda *_: False)
    unproved = solve("fnd", short, "ipopt")
    assert (unproved.status, unproved.diagnosis["proved"]) == ("infeasible", False)
    assert str(unproved).startswith("fnd on negative_price: no solution was found")
    assert solve("fnd", short).diagnosis["proved"]  # by branching
