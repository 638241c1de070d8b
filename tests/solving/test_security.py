"""Secure dispatches: values from independent programs, and the same problem with all outages written out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from secure_samples import binding, meshed, secure, triangle
from support import price_by_difference

import lossdsl
from lossdsl.formulation.formulate import with_outages
from lossdsl.solvers.solution import Request
from lossdsl.solving import outages
from lossdsl.solving.search import search


@pytest.mark.parametrize(
    ("security", "model", "cost", "outputs", "middle_price"),
    [
        ("preventive()", "lossless", 3000, [100, 50], 10),
        ("preventive()", "quadratic", 3011.555, [100.5068, 50.16216], 9.965198),
        ("preventive(rating = 1.1 * rating)", "lossless", 2700, [110, 40], 10),
        ("preventive(rating = 1.1 * rating)", "quadratic", 2713.967, [110.6141, 40.19567], 9.961553),
        ("corrective(20)", "lossless", 2400, [120, 30], 10),
        ("corrective(move = 20)", "quadratic", 2424.597, [120.4597, 30.5], 10.08047),
    ],
)
def test_three_buses_by_hand(security, model, cost, outputs, middle_price):
    result = secure(model, security).solve(triangle())
    assert result.cost == approx(cost, rel=1e-6)
    assert result.generators["output"].tolist() == approx(outputs, rel=1e-6)
    assert result.buses["price"].tolist() == approx([10, middle_price, 40], rel=1e-6)
    assert binding(result) == [3]


# case, scale of demand, emergency factor, move; then without and with losses: cost, binding outages, prices.
PUBLIC = [
    (
        ("case5_pjm", 1, 1, None),
        (22869.6, [2, 3], {2: 26.36364, 4: 40, 5: 10}),
        (22926.06, [2, 3], {2: 26.47538, 4: 40, 5: 10}),
    ),
    (
        ("case24_ieee_rts", 0.8, 1, None),
        (47994.43, [7, 27], {3: 14.63221, 14: 14.7636, 22: 14.37504}),
        (48866.82, [7, 27], {7: 17.5607, 12: 15.98109, 22: 13.4472}),
    ),
    (
        ("case39_epri", 0.9, 1.2, None),
        (121782.7, [1, 4, 23, 35, 42], {3: 38.06706, 23: 32.30648, 30: 6.724778}),
        (122803.7, [1, 4, 23, 35, 42], {3: 38.72825, 22: 32.30648, 30: 6.724778}),
    ),
    (
        ("case57_ieee", 1, 1, None),
        (37492.66, [8], {6: 38.35775, 8: 30.44104, 56: 37.0359}),
        (38251.76, [8], {8: 30.44104, 34: 40.57666, 46: 37.60651}),
    ),
    (
        ("case73_ieee_rts__api", 0.7, 1.2, None),
        (244488.6, [5, 14, 46, 53, 54, 84, 91, 92], {108: 50.47035, 301: 20.49136, 321: 30.60014}),
        (254204.5, [5, 14, 46, 63, 84, 86, 101, 106], {301: 20.15307, 305: 65.62973, 319: 33.44043}),
    ),
    (
        ("case118_ieee", 1, 1.5, None),
        (96160.53, [8, 104, 126, 127], {15: 55.62167, 17: 20.56144, 109: 27.71385}),
        (103917.1, [8, 96, 104], {15: 168.7876, 17: 5.803927, 110: 30.18679}),
    ),
    (
        ("case5_pjm", 1, 1, 50),
        (21052.27, [2, 3], {2: 34.09621, 4: 40, 5: 10}),
        (21134.13, [2, 3], {2: 34.1422, 4: 40, 5: 10}),
    ),
    (
        ("case39_epri", 0.8, 1, 50),
        (103508.5, [1, 4, 23, 35, 42], {3: 38.06706, 23: 32.30648, 30: 6.724778}),
        (104274.3, [1, 4, 23, 35, 42], {3: 38.17802, 22: 32.30648, 30: 6.724778}),
    ),
    (
        ("case57_ieee", 1, 1, 30),
        (37290.22, [8], {6: 38.35775, 8: 30.44104, 56: 37.0359}),
        (38165.17, [8], {8: 30.44104, 34: 40.51895, 46: 37.60755}),
    ),
    (("case24_ieee_rts", 1, 1, None), None, None),
    (("case73_ieee_rts", 1, 1, None), (183003.7, [], {}), (190110.0, [], {})),
]


@pytest.mark.parametrize(("problem", "lossless", "quadratic"), PUBLIC, ids=[str(row[0]) for row in PUBLIC])
def test_public_cases(problem, lossless, quadratic):
    case, scale, factor, move = problem
    network, rating = (
        lossdsl.load_network(f"pglib_opf_{case}").with_demand_scaled(scale),
        f"rating = {factor} * rating",
    )
    security = f"preventive({rating})" if move is None else f"corrective({move}, {rating})"
    for model, known in (("lossless", lossless), ("quadratic", quadratic)):
        cost, binds, prices = known or (lossdsl.load_model(model).solve(network).cost, [], {})
        result = secure(model, security).solve(network, "native")
        assert result.cost == approx(cost, rel=1e-6)
        assert result.buses["price"][list(prices)].to_dict() == approx(prices, rel=1e-5)
        assert binding(result) == binds
        assert result.outages["loading"].max() < 1 + 1e-6


def written_out(model, network):
    """The cost with every outage as a state from the start."""
    intact = model.compile(network)._formulation
    whole = with_outages(intact, intact.outages)
    solution = search(whole, "native", Request()).solution
    assert solution.status == "solved"
    return whole.program.evaluator.objective(solution.x)


VARIANTS = [
    ("lossless", "preventive()", {}),
    ("quadratic", "preventive(rating = 1.1 * rating)", {}),
    ("quadratic", "corrective(0.02 * pmax)", {}),
    ("lossless", "corrective(2)", {}),
    ("cosine", "preventive()", {"limit": "ends"}),
    ("cosine", "corrective(5)", {"limit": "current_exact"}),
    ("fnd", "preventive()", {"allocation": "weighted(capacity)"}),
    ("quadratic", "preventive()", {"allocation": "base_losses", "base": "lossless"}),
    ("quadratic", "preventive()", {"allocation": "split(0.2)", "nodal_losses": "explicit", "unserved": 25}),
    ("quadratic", "preventive()", {"fit": "anchored(r)", "base": "lossless", "relax": "balance"}),
]


@pytest.mark.parametrize("seed", range(len(VARIANTS)))
def test_lazy_outages_give_the_cost_of_all_written_out(seed):
    name, security, changes = VARIANTS[seed % len(VARIANTS)]
    model, network = secure(name, security, **changes), meshed(seed, transformers=True)
    result = model.solve(network, "native")
    assert result.cost == approx(written_out(model, network), rel=1e-7)
    assert result.cost > model.replace(security="off").solve(network, "native").cost + 1


def test_estimates_clear_no_outage(monkeypatch):
    """With these losses the first step is far off, and here it is even blind."""
    model, network = secure(loss="3 * r * flow^2"), meshed(3, size=12)
    cost, exact = model.solve(network, "native").cost, outages.OutageFlows.loadings

    def blind(self, lines, estimated=False):
        for part in exact(self, lines, estimated):
            part.loading[:] *= not estimated
            yield part

    monkeypatch.setattr(outages, "_FEW_ENTRIES", 0)
    monkeypatch.setattr(outages.OutageFlows, "loadings", blind)
    assert model.solve(network, "native").cost == approx(cost) == approx(written_out(model, network))


@pytest.mark.parametrize("variant", [1, 2, 6, 8])
def test_prices_are_derivatives_by_demand_in_all_states(variant):
    name, security, changes = VARIANTS[variant]
    model, network = secure(name, security, **changes), meshed(variant, size=4)
    prices = model.solve(network).buses["price"]
    for bus in (1, 4):
        assert prices[bus] == approx(price_by_difference(model, network, bus, 0.01), rel=1e-5)


def test_ties_links_and_islands():
    """Two copies of the triangle, joined by a link. In the second, the line from 1 to 2 is a tie."""
    one = triangle()
    buses = pd.concat([one.buses, one.buses.set_axis([4, 5, 6])])
    generators = pd.concat(
        [one.generators, one.generators.set_axis([3, 4]).assign(bus=[4, 6], cost_1=[5, 60])]
    )
    second = one.lines.set_axis([4, 5, 6]).assign(from_bus=[4, 5, 4], to_bus=[5, 6, 6], x=[0, 0.1, 0.1])
    lines = pd.concat([one.lines, second.assign(rating=[70, 100, 130])])
    links = pd.DataFrame({"from_bus": [3], "to_bus": [6], "pmin": -20, "pmax": 20, "loss_1": 0.02}, index=[1])
    network, model = lossdsl.Network(buses, generators, lines, links), secure()
    result = model.solve(network)
    assert result.cost == approx(written_out(model, network), rel=1e-7)
    assert result.links.loc[1, "flow"] == approx(20)
    assert binding(result) == [3, 6]
    assert result.outages.loc[6, ["line", "flow"]].tolist() == approx([4, 70])
    assert result.after(4).lines["flow"][[4, 5]].tolist() == approx([0, 0], abs=1e-6)


def test_the_users_algebra_holds_before_the_outage():
    text = """
    model m extends quadratic
        set critical = [l for l in lines if l.to_bus.id == 3]
        variable 0 <= battery <= 10
        inject battery at 3
        constraint cap: P[2] >= 45
        minimize cost + 20 * battery
    end"""
    result = secure(text, "preventive(outages = critical)").solve(triangle())
    assert result.outages.index.tolist() == [2, 3]
    assert result.after(3).lines.loc[2, "flow"] == approx(100)
    assert result["battery"] == approx(5.166, abs=0.01)
    assert result.buses.loc[3, "price"] == approx(20, rel=1e-6)
    assert result.dual("cap") > 19


def test_integers():
    text = """
    model m extends lossless
        variable runs, binary
        constraint most: P[2] <= 100 * runs
        constraint least: P[2] >= 60 * runs
    end"""
    result = secure(text).solve(triangle())
    assert (result.status, result.cost, binding(result)) == ("optimal", approx(90 * 10 + 60 * 40), [])


def test_a_problem_that_only_an_outage_bounds():
    text = "model m extends lossless\nvariable sold\ninject -sold at 3\nminimize cost - 50 * sold\nend"
    network = triangle(rating=np.inf, rating_b=[120, 100, 130]).with_generators(1, pmax=np.inf)
    assert lossdsl.parse_model(text).solve(network).status == "unbounded"
    assert secure(text, "preventive(rating = rating_b)").solve(network)["sold"] == approx(50)


def test_an_update_reaches_the_states_after_outages():
    network, model = triangle(), secure()
    problem = model.compile(network)
    network.lines.loc[2, "x"] = 5.0  # A later edit must not reach the compiled problem.
    problem.solve()
    for change, changed in (
        ({"demand": {3: 170}}, triangle().with_buses(3, demand=170)),
        ({"rating": {2: 90}}, triangle().with_buses(3, demand=170).with_lines(2, rating=90)),
    ):
        problem.update(**change)
        assert problem.solve().cost == approx(model.solve(changed).cost, rel=1e-8)


def test_a_secure_model_as_the_base_point_of_another():
    text = "model safe extends lossless\nsecurity = preventive()\nend\nmodel m extends loss_factors\nbase = safe\nend"
    given = lossdsl.load_model("loss_factors").replace(base=secure("lossless").solve(triangle()))
    assert lossdsl.parse_model(text).solve(triangle()).cost == approx(given.solve(triangle()).cost)


@pytest.mark.parametrize(("case", "factor"), [("case39_epri", 1.312), ("case118_ieee", 1.345)])
def test_the_least_emergency_factor(case, factor):
    result = secure("lossless").solve(f"pglib_opf_{case}")
    *ratings, least = result.diagnosis["causes"]
    assert result.diagnosis["proved"] and all(
        cause["kind"] == "rating" and cause["outage"] for cause in ratings
    )
    assert (least["kind"], least["amount"]) == ("emergency_factor", approx(factor - 5e-4, abs=5e-4))
    assert f"`rating = {factor} * rating`" in result.message
    assert secure("lossless", f"preventive(rating = {factor} * rating)").solve(f"pglib_opf_{case}").solved


def test_the_diagnosis_names_the_outage_the_line_and_the_megawatts():
    result = secure("lossless").solve(triangle().with_generators(2, pmax=40))
    assert "line 2 without line 3 by 10 MW" in result.message
    assert result.diagnosis["causes"] == [
        {"kind": "rating", "id": 2, "outage": 3, "amount": approx(10), "unit": "MW"},
        {"kind": "emergency_factor", "id": None, "amount": approx(1.1), "unit": ""},
    ]


def test_moves_must_also_cover_the_change_in_losses():
    network = triangle(rating=1000)
    assert secure("lossless", "corrective(0)").solve(network).cost == approx(1500)
    result = secure("quadratic", "corrective(1)").solve(network)
    assert result.cost == approx(written_out(secure("quadratic", "corrective(1)"), network))
    assert result.cost > 1600 and binding(result) == [3]


def test_a_time_limit_in_the_check_gives_no_dispatch(monkeypatch):
    exact = outages._Check._flows

    def slow(self, *arguments):
        object.__setattr__(self._request, "deadline", 0.0)
        return exact(self, *arguments)

    monkeypatch.setattr(outages._Check, "_flows", slow)
    result = secure().solve(triangle())
    assert (result.status, result.cost) == ("not_converged", None) and "time limit" in result.message


@pytest.mark.parametrize("seed", range(2))
def test_lossless_costs_and_prices_are_pypsas(seed):
    pypsa, network = pytest.importorskip("pypsa"), meshed(seed, size=8, quadratic=False)
    result, peer = secure("lossless").solve(network), pypsa.Network()
    buses, units, lines = (
        table.rename(index=str) for table in (network.buses, network.generators, network.lines)
    )
    peer.add("Bus", buses.index)
    peer.add("Load", buses.index, bus=buses.index, p_set=buses["demand"])
    peer.add("Generator", units.index, bus=units["bus"].astype(str), p_nom=400, marginal_cost=units["cost_1"])
    ends = {"bus0": lines["from_bus"].astype(str), "bus1": lines["to_bus"].astype(str)}
    peer.add("Line", lines.index, **ends, x=lines["x"], s_nom=lines["rating"])
    peer.optimize.optimize_security_constrained(branch_outages=result.outages.index.astype(str))
    assert binding(result) and result.cost == approx(peer.objective, rel=1e-9)
    assert result.buses["price"].tolist() == approx(peer.buses_t.marginal_price.iloc[0].tolist(), rel=1e-6)


@pytest.mark.parametrize("security", ["preventive()", "corrective(20)"])
def test_the_pyomo_model_and_the_exported_file_hold_all_outages(security, tmp_path):
    import highspy
    import pyomo.environ as pyo

    problem = secure("quadratic", security).compile(triangle())
    stated = problem.to_pyomo()
    pyo.SolverFactory("lossdsl").solve(stated)
    assert pyo.value(stated.P[1]) == approx(problem.solve()["P"][1], rel=1e-6)
    assert len(stated.theta) == 3 * 4

    problem, highs = secure("lossless", security).compile(triangle()), highspy.Highs()
    problem.export(tmp_path / "secure.lp")
    highs.readModel(str(tmp_path / "secure.lp"))
    highs.run()
    assert highs.getObjectiveValue() == approx(problem.solve().cost)


def test_a_problem_too_large_to_write_out_says_what_to_list():
    with pytest.raises(lossdsl.Error, match=r"with all 623 outages.*\n.*`outages = \[\.\.\.\]`"):
        secure().compile("pglib_opf_case793_goc").to_pyomo()


def day(network, **columns):
    return network.with_periods(pd.DataFrame({"hours": [2, 1, 0.5], "demand_scale": [0.7, 1, 0.9]} | columns))


@pytest.mark.parametrize("security", ["preventive()", "corrective(5)"])
def test_each_period_is_secured_against_its_own_outages(security):
    network, model = meshed(4, size=6), secure(security=security)
    in_service = {"lines.in_service[3]": [True, False, True]}
    result = model.solve(day(network, **in_service))
    total = 0
    for period, scale in zip(result.periods.index, (0.7, 1, 0.9), strict=True):
        alone = model.solve(network.with_demand_scaled(scale).with_lines(3, in_service=scale != 1))
        total += alone.cost * result.periods.loc[period, "hours"]
        assert result.buses.loc[period, "price"].tolist() == approx(alone.buses["price"].tolist(), rel=1e-5)
        assert result.outages.loc[period, "binds"].to_dict() == alone.outages["binds"].to_dict()
        if security == "preventive()":
            line = binding(alone)[0]
            flows = result.after(line).lines.loc[period, "flow"]
            assert flows.tolist() == approx(alone.after(line).lines["flow"].tolist(), abs=1e-4)
    assert result.cost == approx(total, rel=1e-7)


def test_lazy_ramps_storage_and_outages_in_one_loop(monkeypatch):
    monkeypatch.setattr("lossdsl.formulation.formulate._FEW_RAMPS", 0)
    network = meshed(4, size=5)
    network.generators["ramp_up"] = network.generators["ramp_down"] = 20.0
    stores = pd.DataFrame({"bus": [3], "power": 10, "energy": 20, "charge_efficiency": 0.9})
    network, model = day(network).with_storage(stores), secure()
    result = model.solve(network)
    assert result.cost == approx(written_out(model, network), rel=1e-7)
    assert binding(result) and result.storage["charge"].max() > 1
    network.generators["ramp_up"] = network.generators["ramp_down"] = np.inf
    assert result.cost > model.solve(network).cost + 1


def test_commitment_with_preventive_security():
    network = triangle().with_generators(2, pmin=60)
    result = secure("lossless", minimum_output="commit").solve(day(network, demand_scale=[0.6, 1, 0.9]))
    assert result.generators["output"].unstack()[2].tolist() == approx([0, 60, 60])


@pytest.mark.parametrize(
    ("scale", "security"), [(0.9, "preventive(rating = 1.2 * rating)"), (0.8, "corrective(50)")]
)
def test_the_proof_covers_the_secure_problem(scale, security):
    network = lossdsl.load_network("pglib_opf_case39_epri").with_demand_scaled(scale)
    result = secure(security=security).solve(network)
    assert result.status == "optimal" and result.lower_bound == approx(result.cost, rel=1e-6)


def test_a_secure_dispatch_outlasts_a_search_that_runs_out_of_time(monkeypatch):
    ended = []

    def another_but_late(intact, answer, solve, request):
        ended.append(True)
        return replace(answer, solution=replace(answer.solution))

    monkeypatch.setattr("lossdsl.solving.security._with_proof", another_but_late)
    monkeypatch.setattr(Request, "seconds_left", property(lambda self: 0.0 if ended else 9.0))
    result = secure().solve(triangle())
    assert (result.status, result.cost) == ("locally_optimal", approx(3011.555))
