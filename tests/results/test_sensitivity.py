"""Sensitivities against central differences of whole solves, and at kinks."""

import numpy as np
import pandas as pd
import pytest
from secure_samples import binding, meshed, secure
from support import random_network, solved

import lossdsl
from lossdsl.formulation.updating import COLUMNS
from lossdsl.program.differences import Differences

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TAXED = """
model taxed extends {}
    parameter  tax = 3
    parameter  rate[g in generators] = 0.4 + 0.1 * g.id
    variable   bought >= 0
    expression emitted = sum(rate[g] * P[g] for g in generators)
    expression spread = max(P[1], P[2]) - abs(P[3] - 1) * tax
    constraint permits: bought >= emitted
    minimize   cost + tax * bought
end
"""
TABLES = {"price": "buses", "output": "generators", "flow": "lines"}


def value(result, name):
    if name in TABLES:
        return getattr(result, TABLES[name])[name].to_numpy()
    is_total = name in ("cost", "losses") and name not in result.expressions
    return np.atleast_1d(getattr(result, name) if is_total else result[name])


def assert_differences(problem, outputs, to, now, solver="auto"):
    """Along one random direction, which tests all columns at once."""
    result = problem.solve(solver)
    direction = np.random.default_rng(0).uniform(0.5, 1, np.shape(now)) * np.nan_to_num(now, posinf=0) * 1e-4
    direction = direction + 1e-3 * (np.asarray(now) == 0) * (to != "cost_2")
    sides = []
    for sign in (1, -1, 0):
        problem.update(**{to: now + sign * direction})
        sides += [problem.solve(options={"tolerance": 1e-12})] if sign else []
    for of in outputs:
        expected = (value(sides[0], of) - value(sides[1], of)) / 2
        found = result.sensitivity(of, to).to_numpy() @ np.atleast_1d(direction)
        allowed = 1e-4 * np.abs(expected).max() + 1e-10 * np.abs(value(result, of)).max()
        np.testing.assert_allclose(found, expected, rtol=0, atol=allowed, err_msg=f"{of} by {to}")


def column(network, name):
    return getattr(network, COLUMNS[name])[name]


@pytest.mark.parametrize(
    ("model", "to", "outputs"),
    [
        ("quadratic", "demand", "cost losses price output flow emitted bought spread"),
        ("quadratic", "tax", "cost spread"),
        ("quadratic", "rate", "emitted"),
        ("quadratic", "pmin", "output"),
        ("quadratic", "pmax", "losses"),
        ("quadratic", "cost_0", "cost"),
        ("quadratic", "cost_1", "price"),
        ("quadratic", "cost_2", "price"),
        ("cosine", "rating", "flow"),
        ("loss_factors", "demand", "losses"),
        ("acopf", "rating", "price"),
        ("acopf", "reactive_demand", "losses"),
    ],
)
def test_each_kind_of_input_and_output(model, to, outputs):
    network = lossdsl.load_network("case5")
    problem = lossdsl.parse_model(TAXED.format(model)).compile(network)
    now = column(network, to) if to in COLUMNS else {"tax": 3.0, "rate": 0.4 + 0.1 * np.arange(1, 6)}[to]
    assert_differences(problem, outputs.split(), to, now)


@pytest.mark.parametrize(
    ("solver", "changes"),
    [
        ("highs", {"loss": "none"}),
        ("ipopt", {}),
        ("scip", {}),
        ("native", {"allocation": "weighted(demand)"}),  # Each balance then follows every demand.
        ("auto", {"loss": "0.02 * abs(flow)"}),
        ("auto", {"unserved": 30}),
    ],
)
def test_whichever_solver_answered(solver, changes):
    network = random_network(1, size=5)
    problem = lossdsl.load_model("quadratic").replace(**changes).compile(network)
    assert_differences(problem, ["price"], "demand", network.buses["demand"], solver)


def test_a_parameter_of_the_lines_and_a_maximised_objective():
    text = "model m extends fnd\n parameter heat[l in lines] = 1.1\n loss = heat * r * flow^2\n maximize -cost\nend"
    network = random_network(2, size=4)
    problem = lossdsl.parse_model(text).compile(network)
    assert_differences(problem, ["cost"], "heat", np.full(len(network.lines), 1.1))


def test_piecewise_costs_and_integers():
    network = lossdsl.load_network("case30pwl")
    problem = lossdsl.load_model("quadratic").compile(network)
    assert_differences(problem, ["cost", "output"], "demand", network.buses["demand"])
    result = solved("commitment", "case5")
    assert result.sensitivity("cost", "demand").iloc[0].tolist() == pytest.approx(
        result.buses["price"].tolist()
    )


@pytest.mark.parametrize("to", ["demand", "pmax"])
def test_periods_with_ramps_and_storage(to):
    network = lossdsl.load_network("case9").with_generators(2, ramp_up=9.0).with_generators(3, pmax=100)
    day = network.with_storage(
        pd.DataFrame({"bus": [5], "power": 60, "energy": 40, "charge_efficiency": 0.9})
    )
    day = day.with_periods(pd.DataFrame({"hours": [1, 2, 0.5], "demand_scale": [0.7, 1.2, 1.0]}))
    now = np.tile(column(network, to), 3) * (np.repeat([0.7, 1.2, 1.0], 9) if to == "demand" else 1)
    problem = lossdsl.load_model("marginal_emissions").compile(day)
    result = problem.solve()
    assert result.sensitivity("cost", to, ids=[2]).columns.tolist() == [(t, 2) for t in result.periods.index]
    assert_differences(problem, ["cost", "losses", "price", "output", "emitted", "level"], to, now)


@pytest.mark.parametrize(
    ("security", "to"),
    [
        ("preventive()", "demand"),
        ("preventive(rating = 1.1 * rating)", "rating"),
        ("corrective(5)", "demand"),
    ],
)
def test_security(security, to):
    network = meshed(3, size=5)
    problem = secure(security=security).compile(network)
    assert binding(problem.solve())
    assert_differences(problem, ["cost", "price", "flow"], to, column(network, to))


def test_an_outage_that_binds_without_being_a_state_is_a_kink():
    """Each of two equal lines must carry all the flow when the other fails."""
    result = secure("lossless").solve(two_units(150, ratings=(60, 60)))
    with pytest.warns(UserWarning, match="the two sides differ"):
        assert result.sensitivity("cost", "rating").isna().all(axis=None)
    assert result.sensitivity("cost", "demand").iloc[0].tolist() == pytest.approx([11.2, 31.8])


def test_a_variable_of_the_lines():
    text = "model m extends quadratic\n parameter most = 0.02\n variable 0 <= phi[l in lines] <= most * (l.id == 1)\n"
    problem = lossdsl.parse_model(text + " flow = (dtheta + phi) / x\nend").compile("case5")
    assert_differences(problem, ["cost", "flow"], "most", 0.02)


def test_the_table_has_the_users_labels():
    result = solved("marginal_emissions", lossdsl.load_network("case5").with_generators(2, in_service=False))
    whole, some = (
        result.sensitivity("output", to="demand"),
        result.sensitivity("output", "demand", ids=[4, 2]),
    )
    pd.testing.assert_frame_equal(some, whole[[4, 2]], rtol=1e-7)
    assert whole.index.equals(result.generators.index)
    assert (whole.loc[[1, 2]] == 0).all(axis=None)  # One is at its limit, and one is out of service.
    assert result.sensitivity("emitted", "demand").index.tolist() == ["emitted"]
    assert solved("reserves", "case9").sensitivity("held", "requirement").to_dict() == {
        "requirement": {"held": pytest.approx(1)}
    }


def two_units(demand, cost_1=(10, 30), ratings=(np.inf,), cost_2=0.01):
    return lossdsl.Network(
        pd.DataFrame({"demand": [0, demand], "reference": [True, False]}, [1, 2]),
        pd.DataFrame({"bus": [1, 2], "pmax": [100, 200], "cost_1": cost_1, "cost_2": cost_2}, [1, 2]),
        pd.DataFrame(
            {"from_bus": 1, "to_bus": 2, "r": 0.01, "x": 0.1, "rating": ratings}, 1 + np.arange(len(ratings))
        ),
    )


@pytest.mark.parametrize("solver", ["highs", "native", "ipopt"])
@pytest.mark.parametrize(
    ("network", "of", "to", "expected"),
    [
        (two_units(100), "cost", "demand", [np.nan, np.nan]),  # The price jumps here.
        (two_units(50, (10, 11)), "output", "demand", [np.nan] * 4),  # The second unit is about to start.
        (two_units(50, (10, 11)), "cost", "demand", [11, 11]),
        (two_units(50.1, (10, 11)), "output", "demand", [0.5] * 4),
        (two_units(49.9, (10, 11)), "output", "demand", [1, 1, 0, 0]),
        (two_units(150, (10, 10), cost_2=0), "output", "demand", [np.nan] * 4),  # Any split is as cheap.
        (two_units(150, (10, 10), cost_2=0), "cost", "demand", [10, 10]),
        (
            two_units(150, ratings=(30, 30)),
            "cost",
            "rating",
            [np.nan, np.nan],
        ),  # One line alone gains nothing.
        (two_units(150, ratings=(30, 30)), "price", "demand", [0.02, 0, 0, 0.02]),
    ],
)
def test_a_kink_is_blank_and_is_said_to_be_one(solver, network, of, to, expected):
    result = solved("lossless", network, solver)
    if np.isnan(expected).any():
        with pytest.warns(UserWarning, match="the two sides differ"):
            table = result.sensitivity(of, to)
    else:
        table = result.sensitivity(of, to)
    np.testing.assert_allclose(table.to_numpy().ravel(), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("bound", "shown"),
    [("max(p, 1)", "y"), ("p", "abs(y - 1)"), ("ifelse(p >= 1, p, 0)", "y"), ("1", "max(y, p)")],
)
def test_a_kink_in_a_formula(bound, shown):
    text = f"model m\n parameter p = 1\n variable y >= {bound}\n expression z = {shown}\n minimize y\nend"
    with pytest.warns(UserWarning, match="for `z`, by `p`"):
        assert solved(text).sensitivity("z", "p").isna().all(axis=None)
    assert solved(text, p=2).sensitivity("z", "p").iloc[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("fnd", ("prices", "demand"), "no output, variable or expression `prices`\nDid you mean `price`?"),
        ("fnd", ("price", "demands"), "no parameter or column `demands`\nDid you mean `demand`?"),
        ("fnd", ("price", "loss"), "`loss` is no number"),
        (
            "fnd",
            ("price", "demand", [2, 7]),
            "`ids` has 7, which this input does not have\nChoose among 1 and 2.",
        ),
        ("fnd", ("price", [1]), "is not a name"),
        ("iterated_quadratic", ("price", "demand"), "a sequence of problems"),
    ],
)
def test_what_has_no_sensitivity_is_refused(model, arguments, message):
    with pytest.raises(lossdsl.Error) as error:
        solved(model, "case9" if "iterated" in model else "two_bus").sensitivity(*arguments)
    assert message in str(error.value)


@pytest.mark.parametrize(("coupling", "most_calls"), [(0, 6), (1, 120)])
def test_a_sparse_jacobian_from_few_calls(coupling, most_calls):
    point, order, calls = np.linspace(1, 2, 5000), np.random.default_rng(0).permutation(5000), []

    def function(x):
        return np.append(x[order] ** 2, coupling * x[7] * x[4000])

    def change(move):
        calls.append(move)
        return function(point + move) - function(point)

    jacobian, is_broken = Differences(change, 1e-4 * point, np.full(5001, 1e-13)).jacobian()
    np.testing.assert_allclose(jacobian[np.arange(5000), order], 2 * point[order], rtol=1e-8)
    np.testing.assert_allclose(jacobian[[5000, 5000], [7, 4000]], coupling * point[[4000, 7]], rtol=1e-8)
    assert (jacobian.nnz, is_broken.any()) == (5000 + 2 * coupling, False)
    assert len(calls) <= most_calls
