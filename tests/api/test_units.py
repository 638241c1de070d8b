"""The table in docs/units.md, on two buses whose solution is known by hand."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

import lossdsl

# The line carries its rating, 60 MW or 1.2 p.u., and loses 0.02 * 1.2^2 p.u. The store gives 10 MW for 2 hours.
TEXT = """
network pair
    base_mva = 50
    bus 1 reference, voltage = 1.05
    bus 2 demand = 100
    generator 1 at 1 pmax = 200, cost = 10 * P
    generator 2 at 2 pmax = 200, cost = 30 * P
    line 1 -> 2 r = 0.02, x = 0.1, rating = 60, shift_deg = 3
    storage 1 at 2 power = 10, energy = 50, initial = 50
    period 1 hours = 2
end

model seen extends quadratic
    voltage = case
    limit = abs(flow) <= min(rating, 1.3) * Vi / 1.05
    expression line_rating = lines[1].rating
    expression line_x = lines[1].x
    expression line_shift = lines[1].shift
    expression line_flow = flow[1]
    expression line_loss = loss[1]
    expression bus_angle = theta[2]
    expression bus_voltage = buses[1].voltage
    expression hourly_cost = cost
    expression stored = sum(level)
end
"""
LOSS = 50 * 0.02 * 1.2**2
OUTPUTS = [60 + LOSS / 2, 100 - 10 - 60 + LOSS / 2]
COST = 10 * OUTPUTS[0] + 30 * OUTPUTS[1]
ANGLE = -(1.2 * 0.1 + math.radians(3))


@pytest.fixture
def path(tmp_path):
    (tmp_path / "pair.loss").write_text(TEXT)
    return tmp_path / "pair.loss"


def test_a_block_has_the_units_of_the_tables(path):
    network = lossdsl.load_network(path)
    assert network.lines.loc[1, ["x", "rating", "shift_deg"]].tolist() == [0.1, 60, 3]
    assert network.generators["cost_1"].tolist() == [10, 30] and network.storage["energy"].tolist() == [50]


def test_the_units_of_the_algebra_and_of_results(path):
    result = lossdsl.load_model(path).solve(path)
    expected = {
        "line_rating": 60,
        "line_x": 0.1,
        "line_shift": math.radians(3),
        "line_flow": 60,
        "line_loss": LOSS,
    }
    expected |= {"bus_angle": ANGLE, "bus_voltage": 1.05, "hourly_cost": COST, "stored": 30}
    assert {name: result[name].item() for name in expected} == approx(expected, rel=1e-5)
    assert result.generators["output"].tolist() == approx(OUTPUTS, rel=1e-5)
    assert result.lines[["flow", "loss"]].iloc[0].tolist() == approx([60, LOSS], rel=1e-5)
    assert result.buses["angle_deg"].tolist() == approx([0, math.degrees(ANGLE)], rel=1e-5)
    assert result.buses["price"].tolist() == approx([10, 30], rel=1e-5)
    assert result.buses["voltage"].tolist() == [1.05, 1]
    assert [result.cost, result.losses, *result.storage["level"]] == approx(
        [2 * COST, 2 * LOSS, 30], rel=1e-5
    )


def test_the_units_of_pyomo(path):
    network = lossdsl.load_network(path).with_periods(None).with_storage(None).with_buses(2, demand=90)
    m = lossdsl.load_model("quadratic").compile(network).to_pyomo()
    pyo.SolverFactory("lossdsl").solve(m)
    values = [m.P[1], m.flow[1], m.loss[1], m.theta[2], m.cost, m.dual[m.balance[2]]]
    assert list(map(pyo.value, values)) == approx([OUTPUTS[0], 60, LOSS, ANGLE, COST, 30], rel=1e-5)
    assert m.limit[1].upper == approx(-ANGLE)
