"""The verdict does not depend on the units of a variable, a row or the objective."""

import itertools
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import solve, solved

import lossdsl
from lossdsl.solvers import ipopt
from lossdsl.solvers.check import optimality, violation
from lossdsl.solvers.solution import Solution


def model(*statements, extends=None):
    return "\n".join([f"model m extends {extends}" if extends else "model m", *statements, "end"])


def test_random_algebra_in_random_units():
    sweep = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "units.py")
    assert [difference for seed in range(45) if (difference := sweep["differs"](seed))] == []


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize("per_megawatt", [1e-6, 1, 1e6, 1e9])
def test_a_flexible_load_in_any_unit(per_megawatt, solver):
    statements = (
        "variable taken >= 0",
        f"constraint size: taken <= 50 * {per_megawatt}",
        f"inject -taken / {per_megawatt} at 5",
        f"minimize cost - 30 * taken / {per_megawatt}",
    )
    result = solved(model(*statements, extends="quadratic"), "case9", solver)
    assert (result.status, result.cost) == ("optimal", approx(5171.4235, abs=1e-4))


@pytest.mark.parametrize("extends", ["lossless", "quadratic"])
@pytest.mark.parametrize("slope", [1e-6, 1e-12])
def test_a_slight_slope_with_no_end_is_unbounded(extends, slope):
    text = model("variable y >= 0", f"minimize cost - {slope} * y", extends=extends)
    assert solve(text, "case5").status == "unbounded"


@pytest.mark.parametrize("factor", [1e-8, 1, 1e8])
def test_a_row_in_any_unit(factor):
    result = solved(
        model(f"constraint cap: {factor} * sum(loss) <= {3 * factor}", extends="quadratic"), "case9"
    )
    assert (result.status, result.cost, result.losses) == ("optimal", approx(5487.9482, abs=1e-4), approx(3))


def test_a_tiny_coefficient_is_not_zero():
    statements = ("variable y >= 0", "variable 0 <= z <= 1", "constraint c: 1e-13 * y + z >= 2", "minimize y")
    result = solved(model(*statements))
    assert (result.status, result.cost) == ("optimal", approx(1e13))


@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("curved", ["", "+ 0.5 * sum(y[i]^2 for i in 1:4)"])
def test_a_huge_m_does_not_switch_units_on_for_free(big, curved):
    fixed, unit = [100, 60, 30, 10], [1, 12, 21, 30]
    statements = (
        f"parameter fixed[1:4] = {fixed}",
        f"parameter unit[1:4] = {unit}",
        "variable y[1:4] >= 0",
        "variable on[1:4], binary",
        f"constraint switch[i in 1:4]: y[i] <= {big} * on[i]",
        "constraint need: sum(y) >= 5",
        f"minimize sum(fixed[i] * on[i] + unit[i] * y[i] for i in 1:4) {curved}",
    )
    result = solved(model(*statements))
    assert (result.status, result.cost) == ("optimal", approx(105 + 12.5 * bool(curved)))


def test_the_check_does_not_rest_on_a_guessed_scale():
    """With the scales set wrong on purpose, neither wrong point passes."""
    problem = lossdsl.parse_model(
        model("variable y >= 0", "variable z >= 1", "minimize z - 1e-9 * y")
    ).compile()
    program = replace(problem._program, scale=np.ones(2))
    assert "`y`" in optimality(program, np.array([0.0, 1.0]), np.zeros(0)).fault
    problem = lossdsl.parse_model(model("variable y", "constraint c: 1e-8 * y^2 <= 3e-8")).compile()
    program = replace(problem._program, scale=np.ones(1), row_scale=np.ones(1))
    assert "`c`" in violation(program, np.array([2.0]))
    assert violation(program, np.array([1.7])) is None


def test_ipopt_as_it_comes_has_the_last_word(monkeypatch):
    for name in ("solve", "solve_adaptively"):
        monkeypatch.setattr(ipopt, name, lambda *_: Solution("infeasible", "ipopt"))
    assert solved("acopf", "case9").cost == approx(5296.6865, abs=1e-3)


def test_a_control_problem_with_a_floor_that_only_means_positive():
    """A rocket climbs at full thrust. Its speed, in units of 10 km/s, is kept positive by a tiny bound."""
    statements = (
        "variable height[0:40] >= 0",
        "variable speed[0:40] >= 1e-9, start = 0.1",
        "variable 0 <= thrust[1:40] <= 30",
        "constraint pad: height[0] == 0",
        "constraint kick: speed[0] == 0.001",
        "constraint climb[t in 1:40]: height[t] == height[t-1] + 1e4 * speed[t-1]",
        "constraint push[t in 1:40]: 1e4 * speed[t] == 1e4 * speed[t-1] + thrust[t] - 9.8 - "
        "1e-4 * exp(-height[t-1] / 8000) * (1e4 * speed[t-1])^2",
        "maximize height[40]",
    )
    height, speed = 0.0, 10.0
    for _ in range(40):
        height, speed = height + speed, speed + 30 - 9.8 - 1e-4 * np.exp(-height / 8000) * speed**2
    assert solved(model(*statements)).cost == approx(height, rel=1e-6)


@pytest.mark.parametrize(("unit", "weight"), list(itertools.product([1e-6, 1e6], repeat=2)))
def test_a_nonconvex_problem_in_any_unit(unit, weight):
    """Hock and Schittkowski's problem 71."""
    statements = (
        "parameter first[1:4] = [1, 5, 5, 1]",
        f"variable {unit} <= y[i in 1:4] <= {5 * unit}, start = first[i] * {unit}",
        f"expression z[i in 1:4] = y[i] / {unit}",
        f"constraint product: {weight} * z[1] * z[2] * z[3] * z[4] >= {25 * weight}",
        "constraint sphere: sum(z[i]^2 for i in 1:4) == 40",
        f"minimize {weight} * (z[1] * z[4] * (z[1] + z[2] + z[3]) + z[3])",
    )
    assert solved(model(*statements)).cost / weight == approx(17.0140173)
