"""Prices where a multiplier is shared between constraints, is not unique, or is dwarfed by a penalty."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import price_by_difference, solve, solved

import lossdsl
import lossdsl.pyomo


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize("kind", ["chords", "ordered_chords"])
@pytest.mark.parametrize("reverse", [False, True])
def test_chords_that_end_at_the_limit_leave_it_its_shadow_price(kind, solver, reverse):
    network = lossdsl.load_network("case5")
    if reverse:
        network = network.with_lines(6, from_bus=5, to_bus=4)
    solver = "auto" if "ordered" in kind else solver
    chords, exact = solved("piecewise", network, solver, segments=f"{kind}(60)"), solved("fnd", network)
    assert chords.lines["shadow_price"].tolist() == approx(exact.lines["shadow_price"].tolist(), abs=0.1)
    assert chords.buses["congestion"].tolist() == approx(exact.buses["congestion"].tolist(), abs=0.1)
    assert chords.settlement["congestion_rent"] == approx(240 * chords.lines.loc[6, "shadow_price"])


@pytest.mark.parametrize("model", ["lossless", "quadratic", "acopf", "loss_factors"])
def test_an_idle_island_has_the_price_of_its_next_megawatt(model):
    result = solved(model, lossdsl.load_network("case14").with_lines(14, in_service=False))
    assert result.buses.loc[8, "price"] == approx(40, abs=0.01)
    assert result.status == "optimal" or model == "acopf"


def test_demand_exactly_at_a_units_limit():
    network = lossdsl.load_network("two_bus").with_buses(2, demand=60)
    assert solved("lossless", network).buses["price"].tolist() == approx([1, 1])
    full = solved("lossless", network.with_generators(2, pmax=0))
    assert full.cost == approx(36) and full.buses["price"].isna().all()
    assert "No more demand can be met" in full.warnings[0]


@pytest.mark.parametrize("weight", [1, 2])
def test_the_parts_of_a_price_where_all_demand_is_shed(weight):
    model = lossdsl.parse_model(f"""model m extends fnd
        parameter worth[b in buses] = ifelse(b == 4, 5, 1000)
        unserved = worth
        minimize {weight} * cost
    end""")
    network = lossdsl.load_network("case5").with_buses(4, demand=5).with_buses(3, demand=700)
    result = model.solve(network)
    assert result.buses.loc[4, "unserved"] == approx(5)
    assert result.buses.loc[2:4, "price"].tolist() == approx(
        [price_by_difference(model, network, bus, 0.1) for bus in (2, 3, 4)], rel=1e-4
    )
    assert result.buses["loss"].abs().max() < 0.03 * result.buses["price"].max()


@pytest.mark.parametrize("penalty", [1e4, 1e7, 1e9])
@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_a_huge_penalty_that_is_not_paid_changes_nothing(penalty, solver):
    plain, guarded = solved("quadratic", "case30"), solved("quadratic", "case30", solver, unserved=penalty)
    assert guarded.cost == approx(plain.cost, rel=1e-6)
    assert guarded.buses["price"].tolist() == approx(plain.buses["price"].tolist(), rel=1e-4)
    assert abs(solved("fnd", "six_bus", solver, unserved=penalty).cost - 1965.9959) < 1e-2


@pytest.mark.parametrize("offer", [1e5, 1e9, 1e12])
@pytest.mark.parametrize("model", ["lossless", "quadratic", "acopf"])
@pytest.mark.parametrize("as_loads", [False, True])
def test_load_shedding_units_at_every_bus_change_nothing(offer, model, as_loads):
    network = lossdsl.load_network("case30")
    buses, moved = network.buses, network.buses["demand"] * as_loads
    units = network.generators.iloc[[0] * len(buses)].set_axis(buses.index + 100)
    units = units.assign(bus=buses.index, qmin=0.0, qmax=0.0, cost_1=offer, cost_2=0.0)
    units = units.assign(pmin=-moved.to_numpy(), pmax=0.0 if as_loads else 1e4)
    generators = pd.concat([network.generators, units])
    guarded = lossdsl.Network(buses.assign(demand=buses["demand"] - moved), generators, network.lines)
    plain, result = solved(model, network), solved(model, guarded)
    assert result.status == plain.status
    assert result.generators["output"][:6].tolist() == approx(plain.generators["output"].tolist(), abs=0.01)
    assert result.buses["price"].tolist() == approx(plain.buses["price"].tolist(), rel=1e-4)


def test_numbers_too_large_for_highs_are_no_crash():
    result = solve("model m\nvariable y >= 1e25\nminimize y\nend", solver="highs")
    assert (result.status, result.cost) == ("optimal", approx(1e25))


@pytest.mark.parametrize("objective", ["maximize log(y)", "maximize sqrt(y)", "minimize 1 / y"])
def test_a_slope_that_fades_is_no_optimum(objective):
    assert not solve(f"model m\nvariable y >= 1\n{objective}\nend").solved


@pytest.mark.parametrize(
    ("statements", "cost"),
    [
        ("constraint c: y * z == 1\nminimize y^2 + z^2", 2),
        ("constraint c: y^2 + z^2 >= 1\nminimize y^2 + 2 * z^2", 1),
        ("constraint c: sqrt(y^2 + z^2) <= 1\nminimize y + z", -np.sqrt(2)),
        ("constraint c: -2 <= y <= 2\nminimize y^3 + z^2", -8),
    ],
)
def test_a_start_with_no_slope(statements, cost):
    assert solved(f"model m\nvariable y\nvariable z\n{statements}\nend").cost == approx(cost, abs=1e-6)


@pytest.mark.parametrize(
    ("unit", "balance", "price"),
    [
        ("1", "sum(b.demand for b in buses) == sum(P)", 30),
        ("base_mva", "sum(P) == sum(b.demand for b in buses) / base_mva", 30),
        ("1", "sum(P) == 1000", np.nan),
    ],
)
def test_a_users_own_balance_in_any_unit(unit, balance, price):
    text = f"""model m
        variable 0 <= P[g in generators] <= g.pmax / {unit}
        constraint balance: {balance}
        minimize sum(g.cost({unit} * P[g]) for g in generators)
    end"""
    assert solved(text, "case5").buses["price"].tolist() == approx([price] * 5, nan_ok=True)


def test_the_admittance_of_a_line_with_no_impedance_is_refused():
    model = "model m\n variable y >= sum(l.g for l in lines)\n minimize y\nend"
    with pytest.raises(lossdsl.Error, match="no admittance on line 3"):
        solve(model, lossdsl.load_network("case9").with_lines(3, r=0, x=0))


def test_pyomo_models_with_kinks_and_gaps():
    m = pyo.ConcreteModel()
    m.y, m.z = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.c = pyo.Constraint(expr=pyo.log10(m.y + 1) + pyo.tanh(m.z) + 2**m.z + abs(m.y - 3) <= 6)
    m.goal = pyo.Objective(expr=-m.y - 2 * m.z)
    pyo.assert_optimal_termination(pyo.SolverFactory("lossdsl").solve(m))
    assert pyo.value(m.c.body) == approx(6)
    m.y.domain = pyo.RangeSet(0, 8, 4)
    with pytest.raises(lossdsl.Error, match="domain with gaps"):
        pyo.SolverFactory("lossdsl").solve(m)
