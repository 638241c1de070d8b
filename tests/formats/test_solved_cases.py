"""MATPOWER's rules in `acopf`, and the solved case. The figures are MATPOWER 8.1's, from `runopf` and `rundcopf`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from network_samples import assert_same, read_case, refusal, small
from pytest import approx

import lossdsl
from lossdsl.formats.matlab.constants import DC_LINE_COLUMNS, INDEX_FUNCTIONS
from lossdsl.formats.matlab.evaluator import Workspace
from lossdsl.language.source import Source

# A dispatchable load, a DC line with converters, a binding angle limit and a binding rating.
THREE_BUSES = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 110 1 1.05 0.95;
    2 2 150 60 0 0 1 1 0 110 1 1.05 0.95;
    3 1 40 30 0 0 1 1 0 110 1 1.05 0.95;
];
mpc.gen = [1 0 0 40 -40 1 100 1 300 0; 2 0 0 45 -45 1 100 1 200 0; 3 0 0 0 -10 1 100 1 0 -20];
mpc.branch = [
    1 2 0.02 0.1 0.02 0 0 0 0 0 1 -4 4;
    3 1 0.02 0.1 0 45 0 0 0 0 1 -360 360;
    2 3 0.02 0.2 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 40 0; 2 0 0 2 60 0];
mpc.dcline = [1 3 1 0 0 0 0 1 1 0 30 -5 5 -10 15 1 0.02];
"""
FLEXIBLE_LOAD = """mpc.bus(:, 12:13) = [1.05 0.95; 1.05 0.95]; mpc.bus(2, 3) = 0; mpc.branch(1, 6) = 60;
mpc.gen(2, [4 5 9 10]) = [0 -75 0 -100]; mpc.gencost(2, 5) = 50;
"""
COLUMNS = {
    "bus": INDEX_FUNCTIONS["idx_bus"],
    "gen": INDEX_FUNCTIONS["idx_gen"],
    "branch": INDEX_FUNCTIONS["idx_brch"],
    "dcline": DC_LINE_COLUMNS,
}


def solve(model, network):
    result = lossdsl.load_model(model).solve(network)
    assert result.solved, result.message
    return result


def written(result):
    result.write("solved.m")
    case = Workspace(Source.read(Path("solved.m"))).variables["mpc"]
    return lambda field, column: case[field][:, COLUMNS[field][column] - 1]


def test_a_dispatchable_load_keeps_its_power_factor():
    network = read_case(then=FLEXIBLE_LOAD)
    result = solve("acopf", network)
    assert result.cost == approx(-1844.12, abs=0.01)
    assert result.generators.reactive_output[2] == approx(0.75 * result.generators.output[2])
    free = network.with_generators(constant_power_factor=False)
    assert solve("acopf", free).cost == approx(-2380.12, abs=0.01)


def test_a_load_that_matpower_refuses_is_named():
    network = read_case(then=FLEXIBLE_LOAD + "mpc.gen(2, 4) = 5;")
    assert "does not hold the power factor of generator 2" in network.warnings[0]


@pytest.mark.parametrize("path", ["out.m", "out.xlsx", "out"])
@pytest.mark.parametrize("held", [True, False])
def test_power_factors_and_converter_limits_are_written(path, held):
    network = read_case(THREE_BUSES).with_generators(3, constant_power_factor=held)
    network = network.with_links(qmax_to=np.inf)
    network.write(path)
    assert_same(lossdsl.load_network(path), network)


def test_a_lossy_dc_line_that_may_run_backwards_is_named():
    assert read_case(THREE_BUSES).warnings == []
    first, second = read_case(THREE_BUSES, "mpc.dcline(1, 10) = -30;").warnings
    assert first == "Reverse flow on link 1 has a loss here, where MATPOWER has a gain."
    assert "`loss_0`" in second


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        ("mpc.gencost(2, 5:10) = 0; mpc.gen(2, 8) = 0; mpc.branch(1, 6) = 0;", 1000),
        ("mpc.gencost(2, 5:10) = [40 7 40 7 40 7]; mpc.gen(2, 9:10) = 40;", 607),
        ("", 1800),
    ],
)
def test_repeated_cost_points(change, cost):
    curves = "mpc.gencost = [1 0 0 3 0 0 200 2000 200 2000; 1 0 0 3 0 0 0 0 200 6000]; mpc.branch(1, 6) = 60;"
    assert solve("lossless", read_case(then=curves + change)).cost == approx(cost)


def test_one_cost_point_is_no_curve_for_a_unit_that_can_move():
    network = small().with_generators(2, cost_points=[(0, 0), (0, 0)])
    assert "the cost points of generator 2 make no curve" in refusal(solve, "lossless", network)


def with_split_bus(ends, **columns):
    """case9, with the demand of bus 5 moved to new buses 10 and 11, behind lines with no impedance."""
    case = lossdsl.load_network("case9").with_buses(5, demand=0, reactive_demand=0)
    new = case.buses.loc[[5, 5]].set_axis([10, 11]).assign(demand=[50, 40], reactive_demand=[10, 20])
    ties = case.lines.iloc[[0] * len(ends)].set_axis(range(10, 10 + len(ends)))
    ties[["from_bus", "to_bus"]] = ends
    ties = ties.assign(**{"x": 0.0, "rating": np.inf} | columns)
    return lossdsl.Network(pd.concat([case.buses, new]), case.generators, pd.concat([case.lines, ties]))


@pytest.mark.parametrize("model", ["acopf", "acopf_current"])
@pytest.mark.parametrize(
    "ends", [[(5, 10), (11, 10)], [(5, 10), (5, 10), (10, 11)], [(5, 10), (10, 11), (11, 5)]], ids=str
)
def test_tied_buses_act_as_one(model, ends):
    result, whole = solve(model, with_split_bus(ends)), solve(model, "case9")
    assert result.cost == approx(whole.cost, rel=1e-7)
    assert result.buses.price[[5, 10, 11]].tolist() == approx([whole.buses.price[5]] * 3, rel=1e-5)
    assert result.lines.loss[10:].abs().max() == 0


def test_a_tie_is_the_limit_of_a_small_reactance():
    more = {"tap": [1.02, 1], "shift_deg": [30, 0], "charging": 0.05}
    tied, near = (solve("acopf", with_split_bus([(5, 10), (10, 11)], x=x, **more)) for x in (0.0, 1e-6))
    assert tied.cost == approx(near.cost, rel=1e-7)
    assert tied["q_from"].tolist() == approx(near["q_from"].tolist(), abs=1e-4)
    assert (
        lossdsl.load_model("acopf").solve(with_split_bus([(5, 10), (10, 11)], rating=80)).status
        == "infeasible"
    )


def test_every_result_column_of_an_ac_case():
    result = solve("acopf", read_case(THREE_BUSES))
    assert result.cost == approx(3120.458736)
    column = written(result)
    for field, name, expected in (
        ("bus", "LAM_Q", [0, 4.3304, 18.6808]),
        ("bus", "MU_VMAX", [3451.3207, 0, 0]),
        ("gen", "MU_QMAX", [0, 4.3304, 0]),
        ("branch", "QF", [18.9919, -19.6749, 0.1604]),
        ("branch", "QT", [-15.1604, 21.5117, 0.5539]),
        ("branch", "MU_SF", [0, 0, 0]),
        ("branch", "MU_ST", [0, 51.1204, 0]),
        ("branch", "MU_ANGMAX", [409.9756, 0, 0]),
        ("dcline", "QT", [15]),
        ("dcline", "VT", [1.0225]),
        ("dcline", "MU_PMAX", [39.6464]),
        ("dcline", "MU_QMAXT", [18.6808]),
    ):
        assert column(field, name).tolist() == approx(expected, rel=1e-5, abs=2e-4), name


def test_a_power_flow_on_a_solved_case_moves_nothing():
    result = solve("acopf", "case30")
    column = written(result)
    assert column("branch", "QF")[15] == approx(-34.01, abs=0.01)
    assert column("branch", "MU_SF")[9] == approx(2.3859, abs=2e-4)
    assert column("bus", "LAM_Q")[7] == approx(1.405, abs=1e-3)
    assert column("bus", "MU_VMAX")[28] == approx(29.81, abs=0.01)
    flowed = lossdsl.load_model("lossless").replace(voltage="powerflow")
    unrated = lossdsl.load_network("solved.m").with_lines(rating=np.inf)
    assert flowed.solve(unrated).buses.voltage.tolist() == approx(result.buses.voltage.tolist(), abs=1e-7)


def test_multipliers_do_not_depend_on_how_a_limit_is_written():
    Path("own.loss").write_text("""model own extends acopf
        constraint to_limit[l in rated]: l.rating >= base_mva * sqrt(p_to[l]^2 + q_to[l]^2 + 1e-12)
    end""")
    assert written(solve("own.loss", read_case(THREE_BUSES)))("branch", "MU_ST")[1] == approx(
        51.1204, abs=1e-3
    )


def test_multipliers_of_a_dc_case_are_the_slopes_of_its_cost():
    network = read_case(THREE_BUSES).with_generators(2, pmin=60)
    result = solve("lossless", network)
    column = written(result)
    for field, name, row, eased in (
        ("gen", "MU_PMIN", 1, network.with_generators(2, pmin=59.99)),
        ("gen", "MU_PMIN", 2, network.with_generators(3, pmin=-20.01)),
        ("branch", "MU_ANGMAX", 0, network.with_lines(1, angle_max_deg=4.01)),
        ("branch", "MU_ST", 1, network.with_lines(2, rating=45.01)),
        ("dcline", "MU_PMAX", 0, network.with_links(pmax=30.01)),
    ):
        saving = (result.cost - solve("lossless", eased).cost) / 0.01
        assert column(field, name)[row] == approx(saving, abs=1e-3), name
    assert column("branch", "MU_ANGMAX")[0] > 1 and column("dcline", "MU_PMAX")[0] > 1
