import signal
import subprocess
import sys

import pytest
from pytest import approx
from support import solve, solved

import lossdsl
from lossdsl.solvers import highs, ipopt, native
from lossdsl.solvers.solution import Solution, Stop
from lossdsl.solving import diagnosis


def causes(result):
    assert (result.status, result.cost, result.buses.empty) == ("infeasible", None, True)
    return {(cause["kind"], cause["id"]): cause["amount"] for cause in result.diagnosis["causes"]}


def test_too_little_capacity():
    result = solve("fnd", "case10ba")
    assert causes(result) == approx({("shortage", 1): 2.368})
    assert result.diagnosis["proved"]


def test_capacity_that_covers_the_demand_but_not_the_losses():
    network = lossdsl.load_network("two_bus").with_generators(pmax=[60, 41])
    result = solve("fnd", network)
    (amount,) = causes(result).values()
    assert result.diagnosis["proved"]
    assert solved("fnd", network.with_generators(2, pmax=41 + amount + 1e-3)).generation > 101
    assert not solve("fnd", network.with_generators(2, pmax=41 + amount - 1e-3)).solved


def test_minimum_outputs_above_demand():
    result = solve("lossless", lossdsl.load_network("case9").with_generators(pmin=150))
    assert causes(result) == approx({("surplus", 1): 135})
    assert "minimum_output = ignore" in result.message


def test_the_ratings_named_are_enough_and_needed():
    network = lossdsl.load_network("pglib_opf_case118_ieee__api")
    assert solved("lossless", network).status == "optimal"
    ((kind, line), amount), *others = causes(solve("fnd", network)).items()
    assert (kind, others) == ("rating", [])
    rating = network.lines.loc[line, "rating"]
    assert solve("fnd", network.with_lines(line, rating=rating + 1.01 * amount)).solved
    assert not solve("fnd", network.with_lines(line, rating=rating + 0.9 * amount)).solved


def test_a_solution_at_enormous_prices_is_still_found():
    network = lossdsl.load_network("pglib_opf_case2000_goc__sad")
    result = solved("lossless", network)
    assert result.buses["price"].abs().max() > 1e5
    assert result.cost == approx(solved("lossless", network, "highs").cost, rel=1e-6)


def test_a_rating_that_is_barely_enough_with_losses():
    network = lossdsl.load_network("pglib_opf_case1951_rte__api")
    rating = network.lines.loc[1504, "rating"]
    assert list(causes(solve("fnd", network))) == [("rating", 1504)]
    assert solved("fnd", network.with_lines(1504, rating=rating + 1.97)).buses["price"].abs().max() > 1e5


def test_a_large_linear_problem_is_proved_to_have_no_solution():
    network = lossdsl.load_network("pglib_opf_case1951_rte__api")
    assert solve("lossless", network).diagnosis["proved"]
    assert solve("lossless", network, "highs").status == "infeasible"


@pytest.mark.parametrize("model", ["quadratic", "lossless"])
def test_a_large_problem_is_diagnosed_without_a_slow_solver(monkeypatch, model):
    """The amounts are within 1% of those that the small problems' method gives."""
    network = lossdsl.load_network("pglib_opf_case1354_pegase__sad")
    with monkeypatch.context() as patch:
        patch.setattr(diagnosis, "_LARGE", 10**6)
        least = causes(solve(model, network))
    monkeypatch.delattr(ipopt, "_run")
    monkeypatch.delattr(highs, "_run")
    result = solve(model, network)
    assert result.diagnosis["proved"] and causes(result) == approx(least, rel=0.01)


def test_a_feasible_point_from_the_diagnosis_restarts_the_native_method(monkeypatch):
    network = lossdsl.load_network("case1354pegase")
    expected, usual = solved("quadratic", network), native.solve

    def only_when_warm(program, request):
        if " slack" in program.variables or request.warm:
            return usual(program, request)
        return Solution.failure("native", Stop.STALLED)

    monkeypatch.setattr(native, "solve", only_when_warm)
    result = solved("quadratic", network)
    assert (result.solver, result.cost) == ("native", approx(expected.cost, rel=1e-7))


def test_angle_limits():
    network = (
        lossdsl.load_network("two_node")
        .with_generators(3, pmax=0)
        .with_lines(angle_min_deg=-20, angle_max_deg=20)
    )
    assert causes(solve("lossless", network)) == approx({("angle_limit", 1): 25.7831 - 20}, abs=1e-4)


def test_a_users_constraint():
    result = solve("reserves", "case9", requirement=600)
    assert sum(causes(result).values()) == approx(600 - (820 - 315), abs=4)
    assert "must give" in result.message


def test_a_model_with_no_network():
    result = solve("model m\nvariable 0 <= y <= 1, integer\nconstraint c: 2 * y >= 5\nend")
    assert causes(result) == approx({("constraint", "c"): 3})
    assert result.diagnosis["proved"]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("variable 2 <= z <= 1", "`z` must be at least 2"),
        ("constraint c[i in 1:2]: sum(y for j in 2:i) >= 1", "`c[1]` has no variable"),
    ],
)
def test_plain_contradictions(statement, message):
    assert message in solve(f"model m\nvariable y\n{statement}\nend").message


@pytest.mark.parametrize(("objective", "solver"), [("-y", "auto"), ("-y", "ipopt"), ("-y^2 - y", "auto")])
def test_unbounded(objective, solver):
    result = solve(f"model m\nvariable y >= 0\nminimize {objective}\nend", solver=solver)
    assert (result.status, result.cost) == ("unbounded", None)


@pytest.mark.parametrize(
    ("model", "solver"),
    [("fnd", "auto"), ("fnd", "ipopt"), ("lossless", "highs"), ("fnd", "scip"), ("exact", "auto")],
)
def test_the_time_limit(model, solver):
    result = lossdsl.load_model(model).solve("case1354pegase", solver, time_limit=1e-6)
    assert (result.status, result.cost) == ("not_converged", None)
    assert "time limit" in result.message


def test_check_warns_without_solving():
    network = (
        lossdsl.load_network("negative_price")
        .with_lines(1, r=-0.01)
        .with_lines([2, 3], in_service=False)
        .with_generators(2, in_service=False)
    )
    warnings = " ".join(lossdsl.load_model("fnd").replace(flow="sin(3 * dtheta) / x").check(network))
    for expected in (
        "resistance of line 1 is negative",
        "bus 3 lacks 200 MW",
        "flow does not keep growing with the angle",
    ):
        assert expected in warnings
    assert lossdsl.load_model("exact").check("case9") == []


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize(
    "call",
    [
        "load_model('acopf').compile('case9241pegase'); solver = 'ipopt'",
        "load_model('piecewise').replace(segments='chords(40)').compile('case9241pegase'); solver = 'highs'",
        "load_model('cosine').compile('case300'); solver = 'scip'",
    ],
)
def test_ctrl_c_stops_a_long_solve(call):
    """The solve would take minutes. The child interrupts itself once it is under way."""
    script = f"""
import os, signal, subprocess, sys, lossdsl
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = lossdsl.{call}
interrupt = f"import os, time; time.sleep(2); os.kill({{os.getpid()}}, {int(signal.SIGINT)})"
subprocess.Popen([sys.executable, "-c", interrupt])
try:
    problem.solve(solver)
except KeyboardInterrupt:
    print("stopped", flush=True)
    os._exit(0)
"""
    assert (
        "stopped"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120).stdout
    )


def test_ctrl_c_is_heard_in_every_callback_of_ipopt():
    names = ["objective", "gradient", "constraints", "jacobian", "hessian", "intermediate"]
    names += ["jacobianstructure", "hessianstructure"]
    script = f"""
import itertools, signal, lossdsl
from lossdsl.solvers.ipopt import _Callbacks
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = lossdsl.load_model("acopf").compile("case30")
for name in {names}:
    usual, calls = getattr(_Callbacks, name), itertools.count(1)
    def interrupted(*arguments, **named):
        if next(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return usual(*arguments, **named)
    setattr(_Callbacks, name, interrupted)
    try:
        problem.solve("ipopt")
    except KeyboardInterrupt:
        print(name)
    setattr(_Callbacks, name, usual)
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (run.stdout.split(), run.returncode) == (names, 0), run.stderr
