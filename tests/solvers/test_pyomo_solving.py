"""What `SolverFactory("lossdsl")` and `pyomo:NAME` are told, and what they say."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import solved

import lossdsl
import lossdsl.pyomo

# A market split problem: its optimum is 0, and branching needs hours to find that.
WEIGHTS = np.random.default_rng(0).integers(0, 100, (5, 45))
TARGETS = WEIGHTS @ np.random.default_rng(1).integers(0, 2, 45)
SPLIT = """model split
    parameter weight[1:5, 1:45]
    parameter target[1:5]
    variable pick[1:45], binary
    variable over[1:5] >= 0
    variable under[1:5] >= 0
    constraint c[i in 1:5]: sum(weight[i, j] * pick[j] for j in 1:45) + under[i] - over[i] == target[i]
    minimize sum(over) + sum(under)
end"""


def market_split():
    return lossdsl.parse_model(SPLIT).replace(weight=WEIGHTS.tolist(), target=TARGETS.tolist()).compile()


def pyomo_model(model="fnd", network="two_bus"):
    return lossdsl.load_model(model).compile(network).to_pyomo()


@pytest.mark.parametrize(
    "keywords",
    [
        {"timelimit": 0.5},
        {"time_limit": 0.5, "solver": "scip"},
        {"options_string": "time_limit=1 solver=pyomo:highs"},
    ],
)
def test_a_search_that_is_cut_off_says_so_and_loads_its_best_point(keywords):
    m = market_split().to_pyomo()
    results = pyo.SolverFactory("lossdsl").solve(m, **keywords)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert not pyo.check_optimal_termination(results)
    assert [pyo.value(row.body) for row in m.c.values()] == approx(TARGETS.tolist())
    assert results.problem.lower_bound < results.problem.upper_bound == approx(pyo.value(m.objective))


def test_the_best_point_can_be_loaded_later():
    m = market_split().to_pyomo()
    m.solutions.load_from(pyo.SolverFactory("lossdsl").solve(m, timelimit=0.5, load_solutions=False))
    assert [pyo.value(row.body) for row in m.c.values()] == approx(TARGETS.tolist())


def test_another_solver_keeps_its_best_point():
    result = market_split().solve("pyomo:highs", time_limit=1)
    assert result.solved
    assert result.status != "optimal"


def test_another_solver_need_not_have_duals():
    assert solved("lossless", "case5", "pyomo:scip_direct").cost == approx(solved("lossless", "case5").cost)


@pytest.mark.parametrize("solver", ["scip", "highs", "ipopt", "pyomo:highs", "pyomo:scip_direct"])
def test_a_huge_time_limit_is_none(solver):
    assert lossdsl.load_model("lossless").solve("two_bus", solver, time_limit=1e30).cost == approx(76)


@pytest.mark.parametrize("solver", ["lossdsl", "highs", "appsi_highs", "scip_direct"])
def test_integers_solve_with_the_dual_suffix_in_place(solver):
    m = pyomo_model("commitment", "case5")
    pyo.SolverFactory(solver).solve(m)
    assert pyo.value(m.objective) == approx(18498.9913, abs=1e-3)
    assert (m.balance[1] in m.dual) == (solver == "lossdsl")


def test_integers_that_the_user_adds():
    m = pyomo_model("lossless", "case5")
    m.P[3].domain = pyo.Integers
    pyo.SolverFactory("highs").solve(m)
    assert m.P[3].value == approx(323)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("P[3]", 600, "above its upper bound of 520"),
        ("P[3]", -1, "below"),
        ("on[1]", 0.5, "not a whole number"),
    ],
)
def test_a_variable_fixed_outside_its_range_is_infeasible(name, value, cause):
    m = pyomo_model("commitment", "case5")
    m.find_component(name).fix(value, skip_validation=True)
    results = pyo.SolverFactory("lossdsl").solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert cause in results.solver.message


@pytest.mark.parametrize(
    "keywords",
    [
        {"solver": "scip"},
        {"options": {"solver": "scip"}},
        {"solver_options": {"solver": "scip"}},
        {"options_string": "solver=scip"},
    ],
)
def test_each_way_to_give_an_option(keywords):
    assert pyo.SolverFactory("lossdsl").solve(pyomo_model(), **keywords).solver.name == "lossdsl (scip)"
    assert pyo.SolverFactory("lossdsl", **keywords).solve(pyomo_model()).solver.name == "lossdsl (scip)"


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"timelimt": 1}, "no keyword `timelimt`\nDid you mean `timelimit`"),
        ({"options_string": "tol=1"}, "no option `tol`"),
        ({"options_string": "time_limit=soon"}, "cannot read the options"),
        ({"solver": "scip", "options": {"solver": "ipopt"}}, "Keep one"),
        ({"suffixes": ["slack"]}, "no suffix `slack`"),
    ],
)
def test_what_cannot_be_obeyed_is_an_error(keywords, cause):
    with pytest.raises(lossdsl.Error, match=cause):
        pyo.SolverFactory("lossdsl").solve(pyomo_model(), **keywords)


def test_the_log(capfd, tmp_path):
    solver = pyo.SolverFactory("lossdsl", solver="highs")
    solver.solve(pyomo_model("lossless"))
    assert capfd.readouterr().out == ""
    solver.solve(pyomo_model("lossless"), tee=True)
    assert "HiGHS run time" in capfd.readouterr().out
    solver.solve(pyomo_model("lossless"), logfile=tmp_path / "log")
    assert "HiGHS run time" in (tmp_path / "log").read_text()
    assert capfd.readouterr().out == ""
