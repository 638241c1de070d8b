"""Kinks that cannot be made linear, and stationary points that are no minimum."""

import numpy as np
import pytest
from pytest import approx
from support import price_by_difference, random_network, solve, solved

import lossdsl
from lossdsl.solvers import selection


def test_a_loss_with_a_kink():
    result = solved("quadratic", "case118", loss="0.02 * abs(flow)")
    assert (result.status, result.cost) == ("optimal", approx(132726.623, abs=1e-3))
    assert result.lines["loss"].tolist() == approx((0.02 * result.lines["flow"].abs()).tolist(), abs=1e-6)


@pytest.mark.parametrize(
    "loss",
    [
        "0.02 * abs(flow)",
        "r * flow^2 + 0.01 * abs(flow)",
        "max(r * flow^2, 0.001)",
        "r * abs(flow)^1.5",
        "min(r * flow^2, 0.002)",
        "0.03 * max(abs(flow) - 0.2, 0)",
    ],
)
@pytest.mark.parametrize("network", ["negative_price", 1, 2])
def test_kinked_losses_against_scip_and_finite_differences(loss, network):
    network = lossdsl.load_network(network) if isinstance(network, str) else random_network(network, 4)
    model = lossdsl.load_model("fnd").replace(loss=loss)
    ours, best = model.solve(network), model.solve(network, "scip", time_limit=20)
    assert ours.solved and best.solved
    assert ours.cost == approx(best.cost, rel=1e-5)
    assert ours.buses.loc[2, "price"] == approx(price_by_difference(model, network, 2), rel=1e-3)


@pytest.mark.parametrize(
    ("statements", "cost"),
    [
        ("maximize abs(y) + 0.1 * abs(z)", 2.2),
        ("constraint c: abs(y) >= 1.5\nminimize y^2 + z^2", 2.25),
        ("constraint c: abs(y) + abs(z) == 1\nminimize (y - 2)^2 + (z - 0.3)^2", 1.09),
        ("constraint c: min(y, z) == 1\nminimize (y - 2)^2 + 2 * (z - 1.5)^2", 0.5),
        ("minimize exp(abs(y - 1)) + abs(abs(z) - 1)", 1),
        ("constraint c: z == y * abs(y)\nminimize (z + 1)^2 + (y + 1)^2", 0),
        ("minimize (abs(y) + 1) * (max(z, 0.5) + 1)", 1.5),
    ],
)
def test_kinks_that_the_model_pushes_up(statements, cost):
    result = solved(f"model m\nvariable -2 <= y <= 2\nvariable -2 <= z <= 2\n{statements}\nend")
    assert result.cost == approx(cost, abs=1e-6)


def test_one_side_of_a_kink_proves_nothing_of_the_other():
    result = solved("model m\nvariable -3 <= y <= 2, start = 1\nmaximize abs(y) - 0.01 * y^2\nend")
    assert result.status == "locally_optimal" or result.cost == approx(2.91)


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize("case", ["case118", "case1354pegase"])
def test_a_hilltop_is_left_at_any_size(case, solver):
    hill = "model m extends quadratic\nvariable -1 <= y <= 1\nminimize cost - 1000 * y^2\nend"
    assert solved(hill, case, solver).cost == approx(solved("quadratic", case).cost - 1000, abs=1e-2)


def test_a_saddle_along_a_constraint_in_a_large_problem(monkeypatch):
    monkeypatch.setattr(selection, "off_dead_centre", lambda program: program)
    text = """model m extends quadratic
        variable y, start = 1
        variable z
        constraint circle: y^2 + z^2 == 1
        constraint level: y >= 0.5
        minimize cost + 100 * y
    end"""
    assert solved(text, "case300").cost == approx(solved("quadratic", "case300").cost + 50, abs=0.1)


@pytest.mark.parametrize("extends", ["", " extends quadratic"])
@pytest.mark.parametrize("term", ["y[1] * y[2] * y[3]", "y[1] * y[2] * y[3] * y[4]", "y[1]^4", "y[2]^3"])
def test_a_stationary_point_with_no_curvature(monkeypatch, term, extends):
    monkeypatch.setattr(selection, "off_dead_centre", lambda program: program)
    rest = "cost" if extends else "0"
    text = f"model m{extends}\nvariable -1 <= y[1:4] <= 1\nminimize {rest} - 1000 * {term}\nend"
    plain = solved("quadratic", "case118").cost if extends else 0
    assert solved(text, "case118" if extends else None).cost == approx(plain - 1000, abs=1e-2)


def test_many_hilltops_at_once():
    assert solved(
        "model m\nvariable -1 <= y[1:400] <= 1\nmaximize sum(y[i]^2 * i for i in 1:400)\nend"
    ).cost == approx(np.arange(1, 401).sum())


def test_a_hilltop_with_no_foot_is_unbounded():
    assert solve("model m\nvariable y\nminimize -y^2\nend").status == "unbounded"


def test_a_corner_that_no_move_can_leave_is_no_saddle():
    assert solved("model m\nvariable 0 <= y[1:2] <= 1\nminimize y[1] * y[2]\nend").cost == approx(0, abs=1e-7)
