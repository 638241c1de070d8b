"""Transformers shift by 30° or 150°. In a tree, that changes no flow and no loss."""

import numpy as np
import pytest
from pytest import approx
from support import random_network, solve, solved

import lossdsl
from lossdsl.network.grid import Grid
from lossdsl.network.powerflow import power_flow
from lossdsl.report.charts.feasible import feasible_set

SHIFTS = pytest.mark.parametrize("degrees", [30, 150])
CABLE = "line cable: 2 -> 3 r = 0.1, x = 0.1"


@pytest.fixture
def read(tmp_path):
    def read(*lines, more=""):
        rows = [
            "bus 1 reference, vmin = 1, vmax = 1",
            "bus 2",
            "bus 3 demand = 20, reactive_demand = 4",
            "generator grid at 1 pmax = 1000, cost = 50 * P",
        ]
        path = tmp_path / "feeder.loss"
        path.write_text("\n".join(["network feeder", *rows, more, *lines, "end"]))
        return lossdsl.load_network(path)

    return read


@pytest.fixture
def feeder(read):
    network = read("line trafo: 1 -> 2 r = 0.01, x = 0.3", CABLE)
    return lambda degrees, **data: network.with_lines("trafo", shift_deg=degrees, **data)


def assert_same(result, expected):
    assert (result.cost, result.losses) == approx((expected.cost, expected.losses), rel=1e-6, abs=1e-6)
    assert result.buses["price"].tolist() == approx(expected.buses["price"].tolist(), rel=1e-5)


def warns(result, words):
    return any(words in warning for warning in result.warnings)


@SHIFTS
@pytest.mark.parametrize("model", ["loss_factors", "linear_direct", "linear_indirect", "linear_distribution"])
def test_linearised_losses_behind_a_transformer(feeder, model, degrees):
    assert solved(model, feeder(degrees), base="lossless").cost == approx(1022.494, abs=1e-3)
    result = solved(model, feeder(degrees))
    assert (result.cost, result.losses) == approx((1022.494, 0.44988), abs=1e-3)
    assert not result.warnings


@SHIFTS
def test_curved_models_behind_a_transformer(feeder, degrees):
    assert solved("acopf", feeder(degrees)).cost == approx(1024.973, abs=1e-3)  # MATPOWER's power flow
    result = solved("cosine", feeder(degrees))
    assert result.losses == approx(0.8776, abs=1e-4)
    assert not result.warnings


def test_pandapowers_cigre_network():
    pandapower, networks = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
    net = networks.create_cigre_network_mv()
    pandapower.create_poly_cost(net, 0, "ext_grid", 50)
    # Lines behind an open switch are left out, with the charging current that pandapower still gives them.
    net.line.loc[net.switch.query("not closed")["element"], "in_service"] = False
    pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    assert solved("acopf", lossdsl.from_pandapower(net)).cost == approx(50 * net.res_ext_grid["p_mw"].item())
    net.line["in_service"] = True

    # The power flow, with both transformers in one mesh, a closed bus switch, and a turned reference.
    net.switch["closed"], net.ext_grid["va_degree"] = True, 140.0
    pandapower.create_switch(net, 14, coupled := pandapower.create_bus(net, 20), "b")
    pandapower.create_load(net, coupled, 0.3, 0.1)
    pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    voltage, angle = power_flow(Grid(lossdsl.from_pandapower(net)))
    assert voltage == approx(net.res_bus["vm_pu"].to_numpy(), abs=1e-7)
    assert np.degrees(angle) == approx(net.res_bus["va_degree"].to_numpy(), abs=1e-5)


@pytest.mark.parametrize("degrees", [5, 150])
@pytest.mark.parametrize("model", ["loss_factors", "ac_factors"])
@pytest.mark.parametrize("source", ["case", "powerflow", "acopf", "fnd", "perturbed(lossless, by = 0.01)"])
def test_base_points_by_name(feeder, model, source, degrees):
    assert_same(solved(model, feeder(degrees), base=source), solved(model, feeder(0), base=source))


@pytest.mark.parametrize("model", ["linear_direct", "ac_factors"])
@pytest.mark.parametrize("source", ["lossless", "fnd", "acopf"])
def test_a_result_is_the_same_base_point_as_its_model(feeder, model, source):
    network = feeder(150, tap=1.04)
    assert_same(solved(model, network, base=solved(source, network)), solved(model, network, base=source))


@pytest.mark.parametrize("degrees", [30, 330])
@pytest.mark.parametrize("flow", ["dc", "matpower"])
@pytest.mark.parametrize("included", [False, True])
def test_given_and_stored_angles_may_include_the_shift_or_not(feeder, flow, degrees, included):
    plain = np.array([0, -3.0, -4.0])
    stated = (plain - included * np.array([0, degrees, degrees]) + 180) % 360 - 180
    expected = solved("linear_direct", feeder(0), flow=flow, base=dict(enumerate(np.radians(plain), 1)))
    given = dict(enumerate(np.radians(stated), 1))
    assert_same(solved("linear_direct", feeder(degrees), flow=flow, base=given), expected)
    stored = feeder(degrees).with_buses(angle_deg=stated)
    assert_same(solved("linear_direct", stored, flow=flow, base="case"), expected)


def test_angles_that_may_or_may_not_include_the_shift_are_doubted(feeder):
    assert warns(solved("loss_factors", feeder(30), base={1: 0, 2: -0.25, 3: -0.27}), "not clear whether")


@pytest.mark.parametrize("seed", range(3))
def test_a_base_point_keeps_its_injections_in_a_mesh(seed):
    network = random_network(seed, transformers=True)
    outputs = solved("lossless", network)["P"]
    held = network.with_generators(pmin=outputs - 1e-7, pmax=outputs + 1e-7)
    own = solved("fnd_lossless", held.with_lines(rating=np.inf))
    angles = dict(np.radians(own.buses["angle_deg"]))
    assert_same(
        solved("loss_factors", network, base="lossless"), solved("loss_factors", network, base=angles)
    )
    plain = network.with_lines(tap=1, shift_deg=0)
    assert_same(solved("loss_factors", network), solved("loss_factors", plain))


def test_foreign_angles_on_request_and_the_negative_losses_that_they_book(feeder):
    for model in ("loss_factors", "linear_direct"):
        result = solved(model, feeder(30), base="angles(lossless)")
        assert (result.cost, result.losses) == approx((867.93, -2.641), abs=0.01)
        assert warns(result, "negative")
    assert warns(
        solved("loss_factors", feeder(30), base="perturbed(angles(lossless), by = 0.001)"), "negative"
    )


def test_a_negative_loss_formula_is_warned_of(feeder):
    assert warns(solved("quadratic", feeder(0), loss="r * flow^2 - 0.001"), "on line trafo is negative")


@pytest.mark.parametrize("model", ["quadratic", "cosine", "ac_factors"])
@pytest.mark.parametrize(
    "shifts", [(150, 150, 0), (330, -30, 0), (0, 360, 0), (150, 300, 150), (150, -60, 150)]
)
def test_shifts_that_cancel_around_a_loop(read, model, shifts):
    other_end = 3 if shifts[2] else 2
    network = read("line 1 -> 2 r = 0.01, x = 0.3", f"line 1 -> {other_end} r = 0.02, x = 0.4", CABLE)
    assert_same(solved(model, network.with_lines(shift_deg=shifts)), solved(model, network))


@pytest.mark.parametrize(
    "changes",
    [
        {"flow": "dc", "loss": "exact", "limit": "current_exact"},
        {"flow": "matpower", "loss": "dc", "limit": "current_dc"},
        {"flow": "dc", "segments": "chords(6)"},
        {"flow": "dc", "base_flow": "exact", "linearize": "direct", "base": "acopf"},
        {"flow": "matpower", "base_flow": "dc", "linearize": "direct", "base": "acopf"},
    ],
    ids=str,
)
def test_formulas_with_and_without_a_shift_in_one_model(feeder, changes):
    def limited(shift):
        network = feeder(shift, rating=15)
        units = network.generators.loc[["grid", "grid"]].assign(bus=[1, 3], cost_1=[50, 80])
        return lossdsl.Network(network.buses, units.set_axis(["grid", "local"]), network.lines)

    assert_same(solved("fnd", limited(150), **changes), solved("fnd", limited(0), **changes))


def test_a_flow_with_no_shift_keeps_parameters_constraints_and_updates(feeder):
    text = """model own extends fnd
        parameter k[l in lines] = 1 + (l.shift > 0)
        loss = k * r * flow^2
        constraint most[l in lines]: flow[l] <= 100
    end"""
    assert solved(text, feeder(150)).cost == approx(
        solved("fnd", feeder(0), loss="(r + 0.01 * (x - 0.1) / 0.2) * flow^2").cost
    )
    problem = lossdsl.load_model("fnd").compile(feeder(150))
    problem.update(demand={3: 25})
    assert not problem.solve().warnings


@pytest.mark.parametrize("model", ["quadratic", "fnd", "acopf"])
@pytest.mark.parametrize(("degrees", "middle"), [(150, 150), (330, 330), (330, -30), (330, 0)])
def test_angle_limits_about_the_shift(feeder, model, degrees, middle):
    network = feeder(degrees, angle_min_deg=middle - 40, angle_max_deg=middle + 40)
    assert_same(solved(model, network), solved(model, feeder(0)))


@pytest.mark.parametrize("model", ["quadratic", "acopf"])
def test_angle_limits_that_ignore_the_shift_are_named(feeder, model):
    network = feeder(150, angle_min_deg=-30, angle_max_deg=30)
    assert warns(solve(model, network), "do not surround its phase shift")
    assert not solved("fnd", network).warnings


@pytest.mark.parametrize("model", ["cosine", "loss_factors", "qcp"])
def test_a_tie_with_a_shift(feeder, model):
    tied, plain = (solved(model, feeder(degrees, r=0, x=0), base="powerflow") for degrees in (150, 0))
    assert_same(tied, plain)
    for name in plain.approximation or {}:
        assert tied.approximation[name] == approx(plain.approximation[name], rel=1e-6, abs=1e-6)


def test_the_power_flow_takes_a_tie_for_the_limit_of_a_short_line(read):
    network = read("line a: 1 -> 4 r = 0.01, x = 0.3", "line b: 4 -> 2 x = 1", CABLE, more="bus 4 demand = 3")
    network = network.with_buses([2, 3], voltage=1 / 1.05)
    tied, short = (
        power_flow(Grid(network.with_lines("b", x=x, tap=1.05, shift_deg=150, charging=0.02)))
        for x in (0, 1e-7)
    )
    assert np.array(tied) == approx(np.array(short), abs=1e-6)


def test_the_power_flow_refuses_ties_that_cannot_hold(read):
    network = read("line a: 1 -> 2 x = 0", "line b: 1 -> 2 x = 0, shift_deg = 30", CABLE)
    with pytest.raises(lossdsl.Error, match="loop with no impedance"):
        power_flow(Grid(network))
    network = read("line 1 -> 2 x = 0", CABLE, more="generator local at 2 voltage = 1.03, cost = 60 * P")
    with pytest.raises(lossdsl.Error, match="hold different voltages"):
        power_flow(Grid(network.with_buses(2, regulated=True)))


OWN_AC = """model own
    variable 0.9 <= V[b in buses] <= b.vmax, start = 1
    variable va[b in buses]{start}
    variable P[g in generators]
    variable Q[g in generators]
    expression d[l in lines] = va[l.from_bus] - va[l.to_bus]{shift}
    expression c[l in lines] = V[l.from_bus] * V[l.to_bus] * cos(d[l])
    expression s[l in lines] = V[l.from_bus] * V[l.to_bus] * sin(d[l])
    expression way[b in buses, l in lines] = (l.from_bus == b) - (l.to_bus == b)
    constraint real[b in buses]: sum(P[g] for g in generators if g.bus == b) - b.demand ==
        base_mva * sum(abs(way[b, l]) * l.g * (V[b]^2 - c[l]) - way[b, l] * l.b * s[l] for l in lines)
    constraint reactive[b in buses]: sum(Q[g] for g in generators if g.bus == b) - b.reactive_demand ==
        base_mva * sum(abs(way[b, l]) * l.b * (c[l] - V[b]^2) - way[b, l] * l.g * s[l] for l in lines)
    constraint datum: va[1] == 0
    minimize sum(g.cost(P[g]) for g in generators)
end"""


@pytest.mark.parametrize("start", ["", ", start = 0", ", start = b.angle"])
@pytest.mark.parametrize("shift", ["", " - l.shift"])
def test_a_users_own_ac_model(feeder, start, shift):
    assert solved(OWN_AC.format(start=start, shift=shift), feeder(150)).cost == approx(1024.973, abs=1e-3)


def test_a_collapsed_voltage_is_warned_of(feeder):
    network = feeder(0).with_buses(vmin={2: 0, 3: 0}).with_buses(3, demand=94, reactive_demand=0)
    assert warns(solved("acopf", network), "voltage has collapsed at bus 3")
    assert warns(solved("quadratic", network, voltage="powerflow"), "voltage has collapsed")
    assert warns(solved("loss_factors", network, base="acopf"), "base point's voltage has collapsed")


def test_the_feasible_set_is_drawn_about_the_shift():
    network = lossdsl.load_network("two_bus")
    answers = (solved("quadratic", network.with_lines(shift_deg=degrees))._answer for degrees in (0, 150))
    plain, shifted = (feasible_set(answer.formulation, answer.solution.x).outline for answer in answers)
    assert shifted == approx(plain, abs=1e-6, nan_ok=True)
