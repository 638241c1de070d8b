import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import solve, solved

import lossdsl
from lossdsl.proof.gaps import Gaps
from lossdsl.solvers.check import optimality


@pytest.fixture(scope="module")
def sweep():
    return runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "certificates.py")


@pytest.mark.parametrize(("seed", "name"), [(35, "shared"), (65, "cosine"), (380, "fnd")])
def test_scip_gives_prices_where_offers_of_both_signs_cancel(sweep, capfd, seed, name):
    network, model = sweep["random_network"](seed), sweep["MODELS"][name]
    ours, best = model.solve(network), model.solve(network, "scip")
    assert abs(ours.cost) < 0.05 * (ours.generators["output"] * network.generators["cost_1"]).abs().sum()
    assert (best.status, best.cost) == ("optimal", approx(ours.cost, rel=1e-6))
    assert best.buses["price"].to_numpy() == approx(ours.buses["price"].to_numpy(), abs=1e-4)
    assert capfd.readouterr() == ("", "")


def test_scip_never_beats_a_bound_or_a_proof(sweep):
    total = Counter()
    for seed in range(24):
        total.update(sweep["trial"](seed, seconds=3))
    assert not any(count for name, count in total.items() if name.startswith("WRONG"))
    assert min(total["optimal"], total["locally_optimal"], total["with a negative price"]) >= 3


@pytest.mark.parametrize("case", ["case2383wp", "case2869pegase", "case6515rte"])
def test_fnd_is_proved_optimal(case):
    result = solved("fnd", case)
    assert result.status == "optimal"
    assert result.lower_bound == approx(result.cost, rel=1e-8)


def test_negative_resistance_leaves_a_small_gap_and_names_the_lines():
    result = solved("fnd", "case3375wp")
    assert result.status == "locally_optimal"
    assert 1e-6 < result.certificate["gap"] < 3e-4
    assert (lossdsl.load_network("case3375wp").lines.loc[result.certificate["lines"], "r"] < 0).all()


@pytest.mark.parametrize(
    ("flow", "loss"),
    [("dc", "r * flow^2"), ("exact", "exact"), ("exact", "r * flow^2"), ("dc", "r * (exp(flow / 4) - 1)^2")],
)
def test_each_lines_gap_covers_a_fine_grid(flow, loss):
    """The grid can only miss a minimum, so a proved gap is at least the grid's, and should be close to it."""
    network = lossdsl.load_network("negative_price").with_lines([1, 2], rating=400)
    answer = solved("fnd", network, flow=flow, loss=loss)._answer
    program, x, duals = answer.formulation.program, answer.solution.x, answer.solution.duals
    gaps = Gaps(program, x, duals, optimality(program, x, duals).reduced_costs)
    proved = gaps.over(gaps.lower, gaps.upper, np.ones(len(gaps.point), bool))

    system, price = answer.formulation.dispatch.system, duals[program.rows["balance"].span]
    pull, here = duals[program.rows["limit"].span], system.differences(x[program.variables["theta"].span])

    def part(angles, order=0):
        return system.differences(price) * system.flow.at(angles, order) + system.loss_prices(
            price
        ) * system.loss.at(angles, order)

    grid = np.linspace(system.limits.lower, system.limits.upper, 20001)
    seen = -(part(grid) - part(here) - (part(here, 1) - pull) * (grid - here)).min(axis=0)
    assert max(seen.sum(), 1) <= proved.sum() * (1 + 1e-9) <= 1.02 * seen.sum()


@pytest.mark.parametrize(
    ("statement", "obstacle"),
    [
        ("constraint ring: (P[1] - 90)^2 + (P[2] - 135)^2 >= 900", "ring"),
        ("constraint product: P[1] * P[2] <= 1500", "product"),
        ("minimize cost + 300 * sin(P[1] / 5)", "objective"),
    ],
)
def test_a_users_nonconvex_term_voids_the_proof(statement, obstacle):
    result = solved(f"model own extends fnd\n{statement}\nend", "case9")
    assert (result.status, result.certificate["terms"]) == ("locally_optimal", [obstacle])


@pytest.mark.parametrize(
    "statement",
    [
        "constraint disc: (P[1] - P[2])^2 + (P[2] + P[3] - 200)^2 <= 400",
        "minimize cost + exp(P[1] / 20) - 50 * log(P[2])",
        "minimize cost + 3 * abs(P[1] - 90)",
    ],
)
def test_a_users_convex_term_keeps_it(statement):
    assert solved(f"model own extends fnd\n{statement}\nend", "case9").status == "optimal"


@pytest.mark.parametrize(
    "objective", ["1 / (y - 1)^2 + y", "sqrt((y - 1)^2) * -3 + (y - 1)^2 + y", "y^3 - 3 * y"]
)
def test_no_proof_reaches_across_a_pole_a_cusp_or_a_hump(objective):
    result = solved(f"model m\nvariable -4 <= y <= 4, start = 2.2\nminimize {objective}\nend", solver="ipopt")
    y = np.linspace(-4, 4, 8000)
    least = {"1": 1 / (y - 1) ** 2 + y, "s": -3 * abs(y - 1) + (y - 1) ** 2 + y, "y": y**3 - 3 * y}[
        objective[0]
    ].min()
    assert result.cost > least + 0.1
    assert result.status == "locally_optimal"
    assert result.lower_bound is None or result.lower_bound <= least


def test_the_quarter_turn_assumption_is_stated_and_proves_nothing():
    result = solved("cosine", "case14")
    assert result.status == "locally_optimal"
    assert "90°" in result.certificate["assumes"] and "90°" in str(result)


def test_a_maximum_has_an_upper_bound_and_no_lower_one():
    result = solved("storage")
    assert (result.lower_bound, result.certificate["bound"]) == (None, approx(result.cost))


def test_a_solvers_wrong_answer_is_not_shown(monkeypatch):
    from dataclasses import replace

    from lossdsl.solvers import highs

    honest = highs.solve
    for field, wrong, fault in (
        ("x", lambda s: s.x * 1.01, "is missed by"),
        ("duals", lambda s: -s.duals, "can still be improved"),
    ):
        monkeypatch.setattr(
            highs, "solve", lambda *given, f=field, w=wrong: replace(s := honest(*given), **{f: w(s)})
        )
        result = solve("lossless", "case9", "highs")
        assert (result.status, result.cost) == ("not_converged", None)
        assert fault in result.message
