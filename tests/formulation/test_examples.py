"""Each shipped example against the same problem written directly in Pyomo, and solved by HiGHS or POUNCE."""

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  Importing it registers the solver.
import pytest
from pytest import approx
from support import solved

import lossdsl


def dispatch_in_pyomo(case, lossy=True):
    """`m.balance` is left to `finish`, so that an example can add to `m.supply` first."""
    network = lossdsl.load_network(case)
    buses, generators, lines = network.buses, network.generators, network.lines
    m = pyo.ConcreteModel()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.P = pyo.Var(
        list(generators.index),
        bounds=lambda m, g: (generators.pmin[g], generators.pmax[g]),
        initialize=(generators.pmax / 2).to_dict(),
    )
    m.theta = pyo.Var(list(buses.index), initialize=0)
    m.theta[buses.reference.idxmax()].fix(0)
    m.flow = {
        k.Index: 100 * (m.theta[k.from_bus] - m.theta[k.to_bus]) / k.x / k.tap for k in lines.itertuples()
    }
    m.limit = pyo.Constraint(
        list(lines.index[lines.rating < 1e9]),
        rule=lambda m, k: (-lines.rating[k], m.flow[k], lines.rating[k]),
    )
    m.cost = pyo.Expression(
        expr=sum(
            g.cost_0 + g.cost_1 * m.P[g.Index] + (g.cost_2 and g.cost_2 * m.P[g.Index] ** 2)
            for g in generators.itertuples()
        )
    )
    m.supply = {b: sum(m.P[g] for g in generators.index[generators.bus == b]) for b in buses.index}
    for line in lines.itertuples():
        half_loss = line.r * m.flow[line.Index] ** 2 / 200 if lossy else 0
        m.supply[line.from_bus] = m.supply[line.from_bus] - m.flow[line.Index] - half_loss
        m.supply[line.to_bus] = m.supply[line.to_bus] + m.flow[line.Index] - half_loss
    return m, network


def finish(m, network, objective, solver="pounce"):
    m.balance = pyo.Constraint(
        list(network.buses.index), rule=lambda m, b: m.supply[b] == network.buses.demand[b]
    )
    m.objective = pyo.Objective(expr=objective)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    assert max(abs(row.uslack()) for row in m.balance.values()) < 1e-4


def assert_same_dispatch(result, m):
    assert result.cost == approx(pyo.value(m.objective), rel=1e-6)
    assert result["P"].to_dict() == approx(m.P.extract_values(), abs=1e-3)
    assert result.dual("balance").to_dict() == approx({b: m.dual[m.balance[b]] for b in m.balance}, abs=1e-4)


@pytest.mark.parametrize("requirement", [120, 500])
def test_reserves(requirement):
    m, network = dispatch_in_pyomo("case9")
    m.reserve = pyo.Var(m.P.index_set(), bounds=(0, None))
    m.headroom = pyo.Constraint(
        m.P.index_set(), rule=lambda m, g: m.P[g] + m.reserve[g] <= network.generators.pmax[g]
    )
    m.system = pyo.Constraint(expr=sum(m.reserve.values()) >= requirement)
    finish(m, network, m.cost + 2 * sum(m.reserve.values()))
    result = solved("reserves", "case9", requirement=requirement)
    assert_same_dispatch(result, m)
    assert result["held"] == result["reserve"].sum() == approx(requirement)
    assert result.dual("system") == approx(m.dual[m.system], abs=1e-4)
    assert result.dual("headroom").to_dict() == approx(
        {g: m.dual[m.headroom[g]] for g in m.headroom}, abs=1e-4
    )


def test_emissions_cap():
    m, network = dispatch_in_pyomo("case5")
    m.carbon = pyo.Constraint(
        expr=sum(rate * m.P[g] for g, rate in zip(m.P, [0.9, 0.9, 0.4, 0.4, 0.9], strict=True)) <= 700
    )
    finish(m, network, m.cost)
    result = solved("emissions_cap", "case5")
    assert_same_dispatch(result, m)
    assert result.dual("carbon") == approx(m.dual[m.carbon], abs=1e-4)
    assert result.dual("carbon") < -1


def test_interface_limit():
    m, network = dispatch_in_pyomo("case30")
    inside = network.buses.area == 1
    exports = sum(
        (int(inside[k.from_bus]) - int(inside[k.to_bus])) * m.flow[k.Index]
        for k in network.lines.itertuples()
    )
    m.interface = pyo.Constraint(expr=(-10, exports, 10))
    finish(m, network, m.cost)
    result = solved("interface_limit", "case30")
    assert_same_dispatch(result, m)
    assert result["exports"] == approx(10)
    assert result.dual("interface") == approx(m.dual[m.interface], abs=1e-4)


def test_flexible_load():
    m, network = dispatch_in_pyomo("case9")
    m.consumption = pyo.Var(bounds=(0, 50))
    m.supply[2] = m.supply[2] - m.consumption
    finish(m, network, m.cost - 26 * m.consumption)
    result = solved("flexible_load", "case9", worth=26)
    assert_same_dispatch(result, m)
    assert 1 < result["consumption"] < 49
    assert result["consumption"] == approx(m.consumption.value, abs=1e-3)


def test_commitment():
    m, network = dispatch_in_pyomo("case5", lossy=False)
    m.on = pyo.Var(m.P.index_set(), domain=pyo.Binary)
    m.floor = pyo.Constraint(
        m.P.index_set(), rule=lambda m, g: m.P[g] >= 0.4 * network.generators.pmax[g] * m.on[g]
    )
    m.ceiling = pyo.Constraint(
        m.P.index_set(), rule=lambda m, g: m.P[g] <= network.generators.pmax[g] * m.on[g]
    )
    m.dual.direction = pyo.Suffix.LOCAL
    finish(m, network, m.cost + 300 * sum(m.on.values()), "highs")
    for on in m.on.values():
        on.domain = pyo.Reals
        on.fix(round(on.value))
    m.dual.direction = pyo.Suffix.IMPORT
    pyo.SolverFactory("highs").solve(m)
    result = solved("commitment", "case5")
    assert_same_dispatch(result, m)
    assert result["on"].to_dict() == m.on.extract_values()
    assert result.dual("ceiling")[2] == approx(m.dual[m.ceiling[2]])
    assert result.solver == "highs" and "integer variables fixed" in result.warnings[0]


def test_commitment_with_losses_goes_to_scip_and_is_the_best_of_all_commitments():
    result = solved("commitment", "case5", loss="r * flow^2")
    assert (result.solver, result.status) == ("scip", "optimal")
    network, costs = lossdsl.load_network("case5"), []
    for number in range(32):
        on = [number >> place & 1 for place in range(5)]
        pmax = network.generators.pmax * on
        fixed = lossdsl.load_model("quadratic").solve(network.with_generators(pmin=0.4 * pmax, pmax=pmax))
        costs += [fixed.cost + 300 * sum(on)] if fixed.solved else []
    assert result.cost == approx(min(costs))
    assert result.buses["price"].notna().all()


def test_storage():
    m, prices = pyo.ConcreteModel(), dict(enumerate([22, 18, 35, 60, 25, 48], start=1))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.charge, m.discharge, m.level = (pyo.Var(list(prices), bounds=(0, most)) for most in (10, 12, 15))
    m.energy = pyo.Constraint(
        list(prices),
        rule=lambda m, t: (
            m.level[t] - (m.level[t - 1] if t > 1 else 0) - 0.9 * m.charge[t] + m.discharge[t] == 0
        ),
    )
    m.profit = pyo.Objective(
        expr=sum(price * (m.discharge[t] - m.charge[t]) for t, price in prices.items()), sense=pyo.maximize
    )
    pyo.SolverFactory("highs").solve(m)
    result = solved("storage")
    assert result.cost == approx(pyo.value(m.profit))
    assert result["level"].to_dict() == approx(m.level.extract_values())
    assert result.dual("energy").to_dict() == approx({t: m.dual[m.energy[t]] for t in prices})
