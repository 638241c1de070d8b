"""The methods for large horizons give what the plain ones give."""

import numpy as np
import period_samples as samples
import pytest
from scipy import sparse
from support import random_network, solved

import lossdsl
from lossdsl.solvers import native, outer
from lossdsl.solvers.native import fronts, interior, newton_system
from lossdsl.solvers.solution import Request
from lossdsl.solving import elastic, lazy

approx = pytest.approx
BUDGET = """
model budget extends quadratic
    across periods
        constraint water: sum(t.hours * P[2, t] for t in periods) <= 900
        constraint apart[t in periods if t > 2]: P[1, t] - P[1, t.previous.previous] <= 9 + extra[t]
        variable   0 <= extra[periods] <= 1
    end
end
"""


def stores_alone():
    rows = [(bus, 10, 30, 0.95, 0.92) for bus in (2, 7, 8, 12, 21, 30)]
    day = samples.over(lossdsl.load_network("case30"), [0.7, 1.25, 1.1, 0.7])
    return day.with_storage(samples.stores(*rows, cyclic=[True, False] * 3))


@pytest.mark.parametrize(
    ("network", "least_front", "most_attached"),
    [(samples.case30, 1, 2), (samples.case30, 30, 0), (samples.case30, 6, 99), (stores_alone, 1, 3)],
)
def test_fronts_solve_the_newton_system(monkeypatch, network, least_front, most_attached):
    monkeypatch.setattr(fronts, "_DENSE_SPEED", np.inf)
    monkeypatch.setattr(newton_system, "_MANY_LINKS", 0)
    monkeypatch.setattr(fronts, "_LEAST_FRONT", least_front)
    monkeypatch.setattr(interior, "_MOST_ATTACHED", most_attached)
    monkeypatch.setattr(fronts, "_LEAST_HALF", 2)
    monkeypatch.setattr(fronts, "_LEAST_PERIOD", 0)
    problem, request = lossdsl.parse_model(BUDGET).compile(network()), Request()
    found = native.solve(problem._program, request)
    assert problem.objective(found.x) == approx(problem.solve("ipopt").cost, rel=1e-8)

    system, random = request.workspace["native"], np.random.default_rng(0)
    factors, upper = system._factors, system._upper
    assert isinstance(factors, fronts.Fronts)
    for wrong_signs in (0.0, 0.05):
        signs = system._signs * np.where(random.random(upper.shape[0]) < wrong_signs, -1, 1)
        upper.data[:] = random.normal(size=upper.nnz)
        upper.data[system._diagonal] = 6 * signs
        whole = (upper + sparse.triu(upper, 1).T).toarray()
        factors.update(upper)
        right_side = random.normal(size=len(signs))
        assert factors.solve(right_side) == approx(np.linalg.solve(whole, right_side), abs=1e-8)
        assert (factors.factors()[1] > 0).sum() == (np.linalg.eigvalsh(whole) > 0).sum()


@pytest.mark.parametrize(("minimum_output", "has_fronts"), [("keep", True), ("commit", False)])
def test_fronts_are_used_only_where_they_are_dense(minimum_output, has_fronts):
    network = samples.with_ramps(lossdsl.load_network("case118"), 0.1, 0.1).with_generators(min_up=4)
    model = lossdsl.load_model("quadratic").replace(minimum_output=minimum_output)
    program = model.compile(samples.over(network, np.resize(samples.DAY, 30)))._program
    is_equation = program.row_lower == program.row_upper
    system = newton_system.NewtonSystem(program.evaluator, is_equation, program.is_across)
    assert isinstance(system._factors, fronts.Fronts) == has_fronts


def test_ramps_as_wide_as_the_range_never_join_the_problem():
    """Every other unit has a range of 10%, and a ramp of 12%."""
    network = lossdsl.load_network("case118")
    pmax, is_narrow = network.generators["pmax"], np.arange(54) % 2 == 0
    network = network.with_generators(pmin=0.1 * pmax * is_narrow, pmax=pmax * np.where(is_narrow, 0.2, 1))
    network = network.with_generators(ramp_up=0.12 * pmax, ramp_down=pmax * np.where(is_narrow, 0.12, 0.06))
    problem = lossdsl.load_model("quadratic").compile(samples.over(network, np.resize(samples.DAY, 30)))
    result, (ramps,) = problem.solve(), problem._formulation.lazy_rows
    assert np.isfinite(result._answer.formulation.program.row_upper[ramps.span]).sum() == 27 * 29
    assert result.cost == approx(problem.objective(native.solve(problem._program, Request()).x), rel=1e-8)


@pytest.mark.parametrize(("rounds", "least", "most"), [(50, 1, 500), (0, 1566, 1566)])
def test_ramps_wait_until_they_are_broken_or_for_some_rounds(monkeypatch, rounds, least, most):
    monkeypatch.setattr(lazy, "_MOST_ROUNDS", rounds)
    network = samples.with_ramps(lossdsl.load_network("case118"), 0.085, 0.085)
    problem = lossdsl.load_model("quadratic").compile(samples.over(network, np.resize(samples.DAY, 30)))
    result, (ramps,) = problem.solve(), problem._formulation.lazy_rows
    assert least <= np.isfinite(result._answer.formulation.program.row_upper[ramps.span]).sum() <= most
    assert result.cost == approx(problem.objective(native.solve(problem._program, Request()).x), rel=1e-8)


def small_commitment(seed, pmin):
    units = {"pmin": pmin, "cost_0": 300, "startup_cost": 200, "min_up": 2, "ramp_up": 60}
    return samples.over(
        random_network(seed, size=4, transformers=True).with_generators(**units), [0.6, 1.2, 0.8]
    )


@pytest.mark.parametrize("seed", range(2))
def test_outer_approximation_finds_the_commitment_that_scip_finds(seed, monkeypatch):
    day = small_commitment(seed, pmin=10)
    exact = solved("quadratic", day, "scip", minimum_output="commit")
    monkeypatch.setattr(outer.scip, "solve", lambda *_: pytest.fail("the tangents did not close the gap"))
    result = solved("quadratic", day, minimum_output="commit")
    assert (result.status, result.cost) == ("optimal", approx(exact.cost, rel=1e-6))
    assert not result.generators["on"].all()


def test_a_commitment_that_would_waste_power_is_not_taken(monkeypatch):
    day = small_commitment(0, pmin=40)
    exact = solved("quadratic", day, minimum_output="commit")
    assert (exact.status, exact.cost) == ("optimal", approx(6077.817, rel=1e-6))  # as SCIP alone finds
    monkeypatch.setattr(outer, "_MOST_FOR_SCIP", 0)
    result = solved("quadratic", day, minimum_output="commit")
    assert (result.status, result.cost) == ("locally_optimal", approx(exact.cost, rel=1e-6))
    assert result.lower_bound < 0.99 * result.cost


def test_a_gap_that_is_asked_for_is_reported():
    model = lossdsl.load_model("quadratic").replace(minimum_output="commit")
    result = model.solve(samples.committed(), options={"gap": 0.01})
    assert result.lower_bound <= 119630.7 <= result.cost * (1 + 1e-6)
    assert result.certificate["gap"] == approx(1 - result.lower_bound / result.cost)
    assert result.certificate["gap"] <= 0.01
    assert (result.status == "optimal") == (result.certificate["gap"] <= 1e-6)


def test_a_large_horizon_is_refuted_by_the_periods_in_conflict(monkeypatch):
    """Ramps of 3% give 299 MW in an hour, and the demand jumps by 424 MW."""
    sizes, expanded = [], elastic.expanded
    monkeypatch.setattr(elastic, "_LARGE_HORIZON", 0)
    monkeypatch.setattr(elastic, "expanded", lambda part, x: sizes.append(len(x)) or expanded(part, x))
    network = samples.with_ramps(lossdsl.load_network("case118"), 0.03, 0.03)
    result = lossdsl.load_model("lossless").solve(samples.over(network, [0.7] * 4 + [0.8] * 4), "native")
    assert (result.status, result.diagnosis["proved"]) == ("infeasible", True)
    assert {(cause["kind"], cause["period"]) for cause in result.diagnosis["causes"]} == {("ramp", 5)}
    assert sizes[0] == 2 * (118 + 54)
