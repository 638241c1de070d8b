"""The parabolas and the identity that every bound rests on, against plain evaluation."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from support import random_network

import lossdsl
from lossdsl.proof.certificate import certify
from lossdsl.proof.inertia import Factors
from lossdsl.proof.lagrangian import Box, Coordinates
from lossdsl.proof.multipliers import balanced
from lossdsl.solvers.solution import Solution

LAWS = [
    ("dc", "r * flow^2"),
    ("exact", "exact"),
    ("exact", "r * flow^2"),
    ("dc", "r * (exp(flow / 4) - 1)^2"),
    ("dc", "r * flow^2 - r * flow^3 / 3"),
]


@pytest.mark.parametrize(("flow", "loss"), LAWS)
@pytest.mark.parametrize("reach", [0.05, 1.0, 8.0])
def test_the_parabolas_lie_below_the_lagrangian_for_any_multipliers(flow, loss, reach):
    model = lossdsl.load_model("quadratic").replace(flow=flow, loss=loss)
    program, random = model.compile(random_network(3, transformers=True))._program, np.random.default_rng(0)
    evaluator, count = program.evaluator, len(program.start)
    x = np.clip(program.start + 0.1 * random.normal(size=count), program.lower, program.upper)
    coordinates = Coordinates(program, x)
    lagrangian = balanced(coordinates, 30 * random.normal(size=evaluator.row_count))
    shortfalls = []
    for step in random.uniform(-reach, reach, (60, count)):
        rows = evaluator.constraints(x + step) - evaluator.constraints(x)
        moves = np.append(
            step[coordinates.first] - np.append(step, 0)[coordinates.second], rows[coordinates.long_rows]
        )
        curvature = lagrangian.curvature(coordinates.enclose(Box(np.minimum(moves, 0), np.maximum(moves, 0))))
        below = moves @ (lagrangian.pull + curvature * moves)
        size = np.abs(moves) @ np.abs(lagrangian.pull) + np.abs(curvature) @ moves**2
        shortfalls.append((evaluator.objective(x + step) - evaluator.objective(x) - below) / size)
    assert min(shortfalls) > -1e-9
    if loss == "r * flow^2" and flow == "dc":
        assert shortfalls == approx([0] * 60, abs=1e-9)
    elif reach < 0.1:
        assert np.median(shortfalls) < 0.05


@pytest.mark.parametrize("seed", range(20))
def test_rounding_never_hides_a_singular_matrix(seed):
    """A Laplacian with whole weights is exactly singular. Rounding gives its last pivot either sign."""
    random = np.random.default_rng(seed)
    weights = np.triu(np.round(10 ** random.uniform(0, 9, (12, 12))), 1)
    diagonal = (weights + weights.T).sum(axis=1)

    def has_positive(count, diagonal):
        upper = sparse.csc_matrix(np.diag(diagonal) - weights)
        return Factors().has_positive(upper, diagonal, np.zeros(12, int), np.array([count]))[0]

    assert has_positive(11, diagonal) and not has_positive(12, diagonal)
    assert has_positive(12, diagonal * (1 + 1e-9))


def test_a_remainder_with_no_price_and_no_range_still_loosens_its_equation():
    """At zero the equation looks like `t == w`, along which the cost is convex. But `y` lets `t` go to 1 for free."""
    text = """model m
        variable -1 <= t <= 1
        variable -1 <= w <= 1
        variable y
        constraint link: t == w + y - sin(y)
        minimize 2 * w^2 - t^2
    end"""
    program = lossdsl.parse_model(text).compile()._program
    certificate = certify(program, Solution("solved", "ipopt", np.zeros(3), np.zeros(1)))
    assert certificate.proof is None
    assert certificate.bound <= -1
