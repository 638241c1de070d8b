import highspy
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  Importing it registers the solver.
import pytest
from pytest import approx
from support import solved

import lossdsl
from lossdsl.solvers import ipopt
from lossdsl.solvers.pyomo.reader import read


def pyomo_model(model, network):
    return lossdsl.load_model(model).compile(network).to_pyomo()


@pytest.mark.parametrize(
    ("model", "network", "solver"),
    [
        ("fnd", "case30", "pounce"),
        ("cosine", "case89pegase", "pounce"),
        ("dc_slack", "case14", "pounce"),
        ("acopf", "case9", "pounce"),
        ("qcp", "case9", "pounce"),
        ("lossless", "case30pwl", "highs"),
        ("piecewise", "negative_price", "highs"),
        ("loss_factors", "case5", "highs"),
    ],
)
def test_an_independent_solver_and_our_plugin_agree_with_us(model, network, solver):
    expected = solved(model, network)
    for name in (solver, "lossdsl"):
        m = pyomo_model(model, network)
        pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(m))
        assert pyo.value(m.objective) == approx(expected.cost, rel=1e-6)
        assert {bus: m.dual[m.balance[bus]] for bus in m.balance} == approx(
            expected.buses["price"].to_dict(), rel=1e-4
        )
        assert [pyo.value(flow) for flow in m.flow.values()] == approx(
            expected.lines["flow"].tolist(), abs=0.02
        )


def change(m):
    m.extra = pyo.Var(bounds=(0.1, 50), initialize=1)
    m.share = pyo.Param(initialize=0.4, mutable=True)
    m.curved = pyo.Constraint(expr=pyo.sqrt(m.P[1]) + pyo.log(m.extra) + pyo.tanh(m.P[2] / 100) >= 13)
    m.mixed = pyo.Constraint(expr=m.P[2] <= m.share * sum(m.P.values()))
    m.theta[2].fix(0.08)
    m.limit[7].deactivate()
    m.objective.deactivate()
    m.profit = pyo.Objective(
        expr=-m.cost - m.extra**2 - 1e-3 * sum(m.flow[k] for k in m.flow) ** 2, sense=pyo.maximize
    )
    return m


def test_the_plugin_solves_the_model_as_it_stands():
    ours, theirs = (change(pyomo_model("fnd", "case9")) for _ in range(2))
    pyo.assert_optimal_termination(pyo.SolverFactory("lossdsl").solve(ours))
    pyo.SolverFactory("pounce").solve(theirs)
    assert pyo.value(ours.profit) == approx(pyo.value(theirs.profit), rel=1e-7)
    assert ours.P.extract_values() == approx(theirs.P.extract_values(), abs=1e-4)
    assert ours.theta[2].value == 0.08
    assert ours.limit[7] not in ours.dual

    def profit(bound):
        m = change(pyomo_model("fnd", "case9"))
        m.curved.set_value(m.curved.body >= bound)
        pyo.SolverFactory("lossdsl").solve(m)
        return pyo.value(m.profit)

    assert ours.dual[ours.curved] == approx((profit(13.001) - profit(12.999)) / 0.002, rel=1e-4)


def test_terms_of_one_shape_share_a_pattern():
    assert len(read(pyomo_model("cosine", "case300")).program.evaluator.batches) <= 6


def test_the_plugin_can_leave_the_loading_to_the_caller():
    m = pyomo_model("fnd", "two_bus")
    results = pyo.SolverFactory("lossdsl").solve(m, load_solutions=False)
    assert m.P[1].value != approx(28.125)
    m.solutions.load_from(results)
    assert (m.P[1].value, m.dual[m.balance[2]]) == approx((28.125, 1))


def test_the_plugin_reports_no_solution_and_loads_nothing():
    m = pyomo_model("fnd", "two_bus")
    m.P[2].fix(0)
    start = m.P[1].value
    assert pyo.SolverFactory("lossdsl").solve(m).solver.termination_condition == "infeasible"
    assert m.P[1].value == start


def test_the_plugin_takes_integers_and_refuses_what_it_cannot_read():
    m = pyomo_model("commitment", "case5")
    pyo.SolverFactory("lossdsl").solve(m)
    assert pyo.value(m.objective) == approx(solved("commitment", "case5").cost)
    m.stairs = pyo.Constraint(expr=pyo.floor(m.P[1]) >= 1)
    with pytest.raises(lossdsl.Error, match=r"`stairs`.*`floor` has no derivative"):
        pyo.SolverFactory("lossdsl").solve(m)


def test_names_that_pyomo_keeps_for_itself():
    m = (
        lossdsl.parse_model("model m\nvariable load >= 1\nvariable dual >= 2\nminimize load + dual\nend")
        .compile()
        .to_pyomo()
    )
    pyo.SolverFactory("lossdsl").solve(m)
    assert (m.load_.value, m.dual_.value) == (1, 2)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_an_exported_file_solves_to_the_same_cost(tmp_path, suffix):
    path = tmp_path / f"model{suffix}"
    lossdsl.load_model("lossless").compile("case30").export(path)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    assert highs.getInfo().objective_function_value == approx(565.2060, abs=1e-3)


def test_nonlinear_exports(tmp_path):
    import pyscipopt

    problem = lossdsl.load_model("fnd").compile("two_bus")
    problem.export(tmp_path / "model.nl")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "model.nl"))
    scip.optimize()
    assert scip.getObjVal() == approx(95, abs=1e-3)
    problem.export(tmp_path / "model.gms")
    assert "balance_2" in (tmp_path / "model.gms").read_text()
    with pytest.raises(lossdsl.Error, match="only linear and quadratic"):
        lossdsl.load_model("cosine").compile("two_bus").export(tmp_path / "model.lp")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.gms", "model.nl"]


def test_pounce_stands_in_where_cyipopt_has_no_wheel(monkeypatch):
    import pounce

    monkeypatch.setattr(ipopt, "_library", lambda: pounce)
    assert solved("acopf", "case30", "ipopt").cost == approx(576.8923, abs=1e-3)
    assert solved("fnd", "negative_price", "ipopt").buses.loc[2, "price"] == approx(-47.590882, abs=1e-4)
    assert lossdsl.load_model("fnd").solve("case300", "ipopt", time_limit=1e-6).status == "not_converged"
