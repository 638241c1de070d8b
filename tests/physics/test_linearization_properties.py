"""Garcia and Baldick's properties P1 to P11, on seeded random networks. Dense algebra here is the second opinion."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from support import price_by_difference, random_network, solved

import lossdsl

FLOW = {"flow": "matpower"}  # fnd with taps and shifts
pytestmark = pytest.mark.parametrize("seed", range(6))


@cache
def example(seed, congested=True):
    network = random_network(seed, transformers=seed % 2 == 1, congested=congested)
    return network, solved("fnd", network, **FLOW)


def column(result, name):
    return (result.generators if name == "output" else result.buses)[name].to_numpy()


def assert_same(one, other, *names):
    assert one.cost == approx(other.cost, rel=1e-7)
    for name in names:
        assert column(one, name) == approx(column(other, name), rel=1e-5, abs=1e-4)


def multipliers(result, rows):
    """In the paper's sign: the Lagrangian is the cost plus each multiplier times its left-hand side."""
    answer = result._answer
    return -answer.solution.duals[answer.formulation.program.rows[rows].span]


def dense(network, angles):
    """The paper's matrices at these angles, in MW, with bus 1 as both references."""
    lines, count = network.lines, len(network.buses)
    incidence = np.eye(count)[lines["from_bus"] - 1] - np.eye(count)[lines["to_bus"] - 1]
    susceptance, r = (100 / lines["x"] / lines["tap"]).to_numpy(), lines["r"].to_numpy() / 100
    flow = susceptance * (incidence @ angles - np.radians(lines["shift_deg"].to_numpy()))
    losses = abs(incidence).T @ (r * flow**2) / 2
    inverse = np.zeros((count, count))
    inverse[1:, 1:] = np.linalg.inv((incidence.T * susceptance @ incidence)[1:, 1:])
    k = abs(incidence).T * (r * flow * susceptance) @ incidence @ inverse
    shift_factors = (incidence.T * susceptance).T @ inverse
    return SimpleNamespace(
        K=k, W=np.linalg.solve(np.eye(count) + k, k), N=losses, T=incidence.T @ flow + losses, S=shift_factors
    )


def angles_of(result):
    return np.radians(column(result, "angle_deg"))


def rough_base(seed):
    network, exact = example(seed)
    angles = angles_of(exact) * 0.9 + np.random.default_rng(seed).normal(0, 0.002, len(network.buses))
    return dict(zip(network.buses.index, angles, strict=True))


def test_p1_a_and_b_agree(seed):
    network, exact = example(seed)
    assert_same(solved("shift_factors", network, **FLOW), exact, "output", "price")


def test_p2_prices_are_slopes_of_the_cost(seed):
    network, exact = example(seed)
    model = lossdsl.load_model("fnd").replace(**FLOW)
    assert column(exact, "price") == approx(
        [price_by_difference(model, network, bus, 0.01) for bus in network.buses.index], rel=1e-4
    )


def test_p3_the_sensitivity_is_the_jacobian_of_nodal_losses(seed):
    network, exact = example(seed)
    moves = []
    for step in 1e-6 * np.eye(len(network.buses))[1:]:
        ahead, behind = (dense(network, angles_of(exact) + sign * step) for sign in (1, -1))
        moves.append([ahead.N - behind.N, ahead.T - behind.T])
    losses, injections = np.transpose(moves, (1, 2, 0))
    assert exact.loss_sensitivity().to_numpy() @ injections == approx(losses, abs=1e-10)
    matrices = dense(network, angles_of(exact))
    assert exact.loss_factors().to_numpy() == approx(matrices.W.sum(axis=0), abs=1e-10)
    assert exact.shift_factors().to_numpy() == approx(matrices.S, abs=1e-10)
    assert exact.shift_factors(buses=[3])[3].to_numpy() == approx(matrices.S[:, 2], abs=1e-10)


@pytest.mark.parametrize("model", ["linear_direct", "linear_indirect"])
def test_p4_c_and_d_are_exact_at_the_ideal_base(seed, model):
    network, exact = example(seed)
    assert_same(solved(model, network, base=exact, **FLOW), exact, "output", "price")


def test_p5_p6_p7_c_and_d_and_their_multipliers(seed):
    network, base = example(seed)[0], rough_base(seed)
    direct, indirect = (
        solved(model, network, base=base, **FLOW) for model in ("linear_direct", "linear_indirect")
    )
    assert_same(direct, indirect, "output", "price")
    matrices = dense(network, np.array(list(base.values())))
    gamma_c, gamma_d = (multipliers(result, "nodal_losses") for result in (direct, indirect))
    assert gamma_d == approx(gamma_c + matrices.K.T @ gamma_c, rel=1e-6)
    assert gamma_d == approx(-column(indirect, "energy") - column(indirect, "congestion"), rel=1e-6)
    assert column(direct, "loss") == approx(matrices.K.T @ gamma_c, abs=1e-5)
    assert column(indirect, "loss") == approx(matrices.W.T @ gamma_d, abs=1e-5)
    shifted = solved("shift_factors", network, **FLOW)
    assert multipliers(shifted, "nodal_losses") == approx(-column(shifted, "price"), rel=1e-6)


def test_p8_e_and_f_agree(seed):
    network, base = example(seed)[0], rough_base(seed)
    distribution, factors = (
        solved(model, network, base=base, **FLOW) for model in ("linear_distribution", "loss_factors")
    )
    assert_same(distribution, factors, "output", "price")
    matrices = dense(network, np.array(list(base.values())))
    alpha = multipliers(factors, "island_losses")[0]
    assert alpha == approx(
        -column(factors, "energy")[0] - matrices.N @ column(factors, "congestion") / matrices.N.sum(),
        rel=1e-6,
    )
    assert column(factors, "loss") == approx(alpha * matrices.W.sum(axis=0), abs=1e-5)


def test_p9_f_is_exact_without_congestion(seed):
    network, exact = example(seed, congested=False)
    assert_same(solved("loss_factors", network, base=exact, **FLOW), exact, "output", "price")


def test_p10_f_costs_no_more_at_the_ideal_base(seed):
    network, exact = example(seed)
    assert solved("loss_factors", network, base=exact, **FLOW).cost <= exact.cost * (1 + 1e-8)


@pytest.mark.parametrize("reference", [3, "load", "weighted(capacity)"])
@pytest.mark.parametrize("model", ["fnd", "linear_indirect", "loss_factors", "ac_factors", "cosine"])
def test_p11_the_reference_moves_the_parts_and_never_the_total(seed, model, reference):
    network, changes = example(seed)[0], {"base": rough_base(seed)}
    slack, other = solved(model, network, **changes), solved(model, network, reference=reference, **changes)
    assert_same(other, slack, "output", "price")
    assert other.buses[["energy", "loss", "congestion"]].sum(axis=1).to_numpy() == approx(
        column(other, "price"), abs=1e-8
    )
    weights = {3: network.buses.index == 3, "load": network.buses["demand"]}.get(
        reference, np.ones(len(network.buses))
    )
    weights = np.asarray(weights, dtype=float) / np.sum(weights)
    assert [weights @ column(other, part) for part in ("loss", "congestion")] == approx([0, 0], abs=1e-8)
    factors = slack.loss_factors().to_numpy()
    assert other.loss_factors().to_numpy() == approx(
        (factors - weights @ factors) / (1 - weights @ factors), abs=1e-6
    )


def test_settlement(seed):
    network = random_network(seed)
    result = solved("fnd", network)
    money, rated = result.settlement, np.isfinite(network.lines["rating"])
    assert money["load_payments"] == approx((result.buses["price"] * network.buses["demand"]).sum())
    assert money["congestion_rent"] == approx(
        (result.lines["shadow_price"] * network.lines["rating"])[rated].sum(), abs=1e-4
    )
    # Quadratic losses are charged at twice their average, so the surplus is what they cost.
    at_ends = (result.buses["price"][network.lines[end]].to_numpy() for end in ("from_bus", "to_bus"))
    assert money["loss_surplus"] == approx(sum(at_ends) / 2 @ result.lines["loss"], rel=1e-5)


def test_a_users_loss_and_constraint_are_linearised_too(seed):
    text = """
        model own extends cosine
            loss = loss.exact + 0.01 * flow^4
            constraint corridor: flow[1] + flow[2] <= 30
        end"""
    network = example(seed)[0]
    exact = solved(text, network)
    for linearize in ("direct", "indirect"):
        linear = solved(text, network, linearize=linearize, base=exact)
        assert_same(linear, exact, "output", "price", "congestion")
        assert linear.dual("corridor") == approx(exact.dual("corridor"), abs=1e-4)
