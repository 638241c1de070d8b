"""Options, the log, and progress on a terminal."""

import io
import json
import sys
import time

import pyomo.environ as pyo
import pytest

import lossdsl
from lossdsl import cli, progress
from lossdsl.solvers import ipopt

KNAPSACK = """
model knapsack
    parameter weight[k in 1:40] = 1000 + (k^3 * 37) % 991
    variable taken[k in 1:40], binary
    constraint room: sum(weight[k] * taken[k] for k in 1:40) <= 20011
    maximize sum((weight[k] + 100) * taken[k] for k in 1:40)
end
"""


def solve(solver="auto", model="quadratic", **more):
    return lossdsl.load_model(model).solve("case30", solver, **more)


def steps(result):
    return result._answer.solution.iterations


@pytest.mark.parametrize("solver", ["native", "ipopt"])
def test_a_tighter_tolerance_takes_more_steps(solver):
    loose, tight = (solve(solver, options={"tolerance": value}) for value in (1e-7, 1e-12))
    assert steps(loose) < steps(tight)
    assert loose.cost == pytest.approx(tight.cost, rel=1e-6)


@pytest.mark.parametrize("solver", ["native", "ipopt"])
def test_a_loose_tolerance_does_not_loosen_the_check(solver):
    result = solve(solver, "acopf", options={"tolerance": 0.1})
    assert result.cost == pytest.approx(576.8923, rel=1e-6)


@pytest.mark.parametrize(
    ("solver", "model"), [("auto", "fnd"), ("native", "fnd"), ("ipopt", "fnd"), ("highs", "lossless")]
)
def test_the_iteration_limit_ends_the_solve(solver, model):
    result = solve(solver, model, options={"iterations": 2})
    assert (result.status, result.diagnosis) == ("not_converged", None)
    assert "iteration limit" in result.message


@pytest.mark.parametrize("solver", ["highs", "scip", "pyomo:highs"])
def test_a_wide_gap_is_no_proof(solver):
    model = lossdsl.parse_model(KNAPSACK)
    no_presolve = {"presolving/maxrounds": 0} if solver == "scip" else {}  # That alone would solve it.
    rough = model.solve(solver=solver, options={"gap": 0.2, **no_presolve})
    assert rough.status == "locally_optimal"
    assert 1e-5 < rough.certificate["gap"] <= 0.25


@pytest.mark.parametrize("library", ["cyipopt", "pounce"])
def test_ipopts_own_options(library, monkeypatch):
    module = pytest.importorskip(library)
    monkeypatch.setattr(ipopt, "_library", lambda: module)
    assert solve("ipopt", options={"max_iter": 1}).status == "not_converged"
    assert steps(solve("ipopt", options={"mu_superlinear_decrease_power": 1.1})) > steps(solve("ipopt"))
    assert solve("ipopt", options={"mu_init": 1}).solved  # A whole number will do for a real one.
    with pytest.raises(lossdsl.Error, match="Ipopt has no option `mu_int`"):
        solve("ipopt", options={"mu_int": 1.0})


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("auto", {"tolerence": 1e-8}, "no option `tolerence`\nDid you mean `tolerance`?"),
        ("auto", {"mu_init": 1}, "name that solver"),
        ("native", {"mu_init": 1}, "`native` has no option `mu_init`"),
        ("auto", {"iterations": 2.5}, "cannot be 2.5\nGive a whole number"),
        ("auto", {"tolerance": 0}, "cannot be 0\n"),
        ("auto", {"gap": "1%"}, "0.001 for 0.1%"),
        ("auto", ["gap"], "Give a dict"),
        ("highs", {"presolv": "off"}, "HiGHS has no option `presolv`\nDid you mean `presolve`"),
        ("highs", {"presolve": "never"}, "`presolve` cannot be 'never'"),
        ("highs", {"gap": 0.1, "mip_rel_gap": 0.2}, "set the same thing"),
        ("scip", {"limits/node": 1}, "SCIP has no option `limits/node`\nDid you mean `limits/nodes`"),
        ("scip", {"limits/nodes": 1.5}, "cannot be 1.5"),
    ],
)
def test_a_wrong_option_is_an_error(solver, options, message):
    with pytest.raises(lossdsl.Error) as error:
        solve(solver, "lossless", options=options)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("solver", "word"),
    [("native", "complementarity"), ("ipopt", "inf_pr"), ("highs", "HiGHS"), ("scip", "SCIP")],
)
def test_each_solver_has_a_log(solver, word, capfd):
    model = lossdsl.load_model("lossless")
    model.solve("two_bus", solver)
    assert capfd.readouterr() == ("", "")
    model.solve("two_bus", solver, log=True)
    assert word in capfd.readouterr().out


def test_the_command_line_takes_options(capfd):
    with pytest.raises(SystemExit) as stop:
        cli.app(["solve", "fnd", "case30", "--option", "iterations=2", "--json"])
    assert stop.value.code == 1
    assert "iteration limit" in json.loads(capfd.readouterr().out)["message"]


def test_the_pyomo_solver_takes_options():
    m = lossdsl.load_model("fnd").compile("case9").to_pyomo()
    assert (
        "iteration limit"
        in pyo.SolverFactory("lossdsl").solve(m, options_string="iterations=1").solver.message
    )


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_solve_shows_progress_on_a_terminal_alone(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_INTERVAL", 0.001)
    report = progress.report

    def slowly(detail):
        report(detail)
        for _ in range(1000 * is_terminal):
            if detail in screen.getvalue():
                break
            time.sleep(0.002)

    monkeypatch.setattr(progress, "report", slowly)
    network = lossdsl.load_network("case30").with_demand_scaled(
        0.987
    )  # No other test has left its base point.
    assert lossdsl.load_model("loss_factors").solve(network, "native").solved
    assert ("s  native, iteration 1," in screen.getvalue()) == is_terminal
    assert ("base point from fnd_lossless: " in screen.getvalue()) == is_terminal
    assert screen.getvalue().endswith(" \r") == is_terminal
