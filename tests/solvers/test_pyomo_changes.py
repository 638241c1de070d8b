"""A compiled Pyomo model that is changed gives what the changed lossdsl model gives."""

import pickle
from random import Random

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  Importing it registers the solver.
import pytest
from pytest import approx
from support import branch, solved, two_bus_case

import lossdsl


def compiled(model, network=None):
    model = lossdsl.parse_model(model) if "\n" in model else lossdsl.load_model(model)
    return model.compile(network).to_pyomo()


def optimum(m, solver="lossdsl"):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


def extending(parent, *lines):
    return "\n".join([f"model m extends {parent}", *lines, "end"])


LINEAR = ("lossdsl", "highs", "appsi_highs")
CURVED = ("lossdsl", "pounce")


@pytest.mark.parametrize(
    ("model", "network", "changes", "solvers"),
    [
        ("reserves", "case9", {"requirement": 450}, CURVED),
        ("reserves", "case9", {"holding_cost": 7}, CURVED),
        ("commitment", "case5", {"minimum_share": 0.7, "no_load_cost": 10}, (*LINEAR, "scip_direct")),
        ("storage", None, {"efficiency": 0.7, "price": {1: 50, 2: 1, 3: 9, 4: 3, 5: 70, 6: 2}}, LINEAR),
        ("interface_limit", "case30", {"capability": 3}, CURVED),
        ("emissions_cap", "case5", {"rate": {1: 0.1, 2: 0.9, 3: 0.4, 4: 0.2, 5: 1.0}}, CURVED),
        (extending("quadratic", "parameter k = 0", "loss = k * r * flow^2"), "case9", {"k": 2}, CURVED),
        (
            extending("quadratic", "parameter k = 1", "flow = k * dtheta / x", "loss = r * (dtheta / x)^2"),
            "case14",
            {"k": 2},
            CURVED,
        ),
        (
            extending("fnd", "parameter k[lines] = 1", "loss = k * r * flow^2"),
            "two_bus",
            {"k": {1: 0.5}},
            CURVED,
        ),
        (extending("fnd", "parameter d = 0.5", "allocation = split(d)"), "case9", {"d": 1}, CURVED),
        (extending("lossless", "parameter price = 500", "unserved = price"), "case5", {"price": 12}, LINEAR),
        (extending("lossless", "parameter wind = 0", "inject wind at 2"), "case5", {"wind": 80}, LINEAR),
        (
            extending("lossless", "parameter cap = Inf", "constraint c: P[5] <= cap"),
            "case5",
            {"cap": 300},
            LINEAR,
        ),
        (
            extending(
                "lossless",
                "parameter share = 1",
                "constraint c[l in lines]: abs(flow[l]) <= min(share * l.rating, 900)",
            ),
            "case5",
            {"share": 0.8},
            LINEAR,
        ),
        (
            extending(
                "lossless",
                "parameter a = 5",
                "parameter twice = 2 * a",
                "variable 0 <= y <= max(twice, 1)",
                "inject y at 2",
            ),
            "case5",
            {"a": 30},
            LINEAR,
        ),
        (
            extending(
                "lossless", "parameter w = 0", "parameter aim = 90", "minimize cost + w * abs(P[3] - aim)"
            ),
            "case5",
            {"w": 40, "aim": 200},
            LINEAR,
        ),
        (
            "model m\nparameter n = 2.5\nvariable 0 <= y <= n, integer\nmaximize y\nend",
            None,
            {"n": 4.5},
            LINEAR,
        ),
    ],
)
def test_a_parameter_is_live(model, network, changes, solvers):
    before, after = solved(model, network).cost, solved(model, network, **changes).cost
    assert before != approx(after, rel=1e-5)
    for solver in solvers:
        m = compiled(model, network)
        assert optimum(m, solver) == approx(before, rel=1e-6)
        for name, value in changes.items():
            assert m.component(name).ctype is pyo.Param
            m.component(name).store_values(value)
        assert optimum(m, solver) == approx(after, rel=1e-6)


@pytest.mark.parametrize(
    "lines",
    [
        ["variable 0 <= y[1:n] <= 1"],
        ["constraint c: P[n] <= 200"],
        ["constraint c[g in generators if g.id < n]: P[g] <= 200"],
        ["constraint c: P[1] <= ifelse(n > 1, 200, 100)"],
        ["constraint c: P[1] <= 5 % n * 100"],
        ["parameter twice = 2 * n", "inject 1 at twice"],
        ["parameter both[1:2] = [n, 3]"],
        ["limit = abs(flow) <= n * rating"],
        ["flow = n * dtheta / x"],
        ["segments = chords(4, span = n)"],
        ["loss = n * r * flow^2", "segments = chords(4)"],
        ["loss = n * r * flow^2", "linearize = loss_factors", "base = lossless"],
        ["allocation = weighted(demand + n)"],
    ],
)
def test_a_parameter_that_shapes_the_problem_refuses_a_change(lines):
    text = extending("quadratic", "parameter n = 2", *lines)
    m = compiled(text, "case9")
    with pytest.raises(TypeError, match="immutable"):
        m.n = 3
    assert pyo.value(m.n) == 2
    assert optimum(m) == approx(solved(text, "case9").cost, rel=1e-6)


def test_the_constraints_use_the_named_expressions():
    m = compiled("quadratic", "case9")
    for line in m.loss:
        m.loss[line].set_value(0)
    assert optimum(m) == approx(solved("lossless", "case9").cost, rel=1e-7)
    m.cost.set_value(sum(m.P.values()))
    assert optimum(m) == approx(315)
    m.flow[1].set_value(0)
    m.P[1].setlb(0)
    optimum(m)
    assert m.P[1].value == approx(0, abs=1e-6)

    m = compiled("reserves", "case9")
    m.held.set_value(m.reserve[3])
    optimum(m)
    assert m.reserve[3].value == approx(120)


def test_a_loss_that_no_balance_uses_refuses_a_change():
    with pytest.raises(lossdsl.Error, match=r"do not use `loss\[1\]`"):
        compiled("loss_factors", "case9").loss[1].set_value(0)


DEVIATION = ("expression dev = abs(P[1] - 90)", "parameter w = 5", "minimize cost + w * dev")


def test_a_name_with_a_kink_means_its_formula():
    m = compiled(extending("quadratic", *DEVIATION), "case9")
    m.c = pyo.Constraint(expr=m.dev >= 20)
    assert optimum(m) == approx(5475.39, abs=0.01)
    assert pyo.value(m.dev) == approx(abs(m.P[1].value - 90))


@pytest.mark.parametrize("copy", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_name_with_a_kink_can_be_changed_in_a_linear_model(copy):
    original = compiled(extending("lossless", *DEVIATION), "case5")
    m = copy(original)
    assert optimum(m, "highs") == approx(solved(extending("lossless", *DEVIATION), "case5").cost)
    with pytest.raises(lossdsl.Error, match="`w` changes the sign"):
        m.w = -1
    assert m.w.value == 5
    m.dev.set_value(0)
    assert optimum(m, "highs") == approx(solved("lossless", "case5").cost)


def test_a_stand_in_never_comes_loose():
    m = compiled("model m\nvariable -1 <= y <= 3, start = 2\nminimize abs(y)\nend")
    m.objective.sense = pyo.maximize
    pyo.assert_optimal_termination(pyo.SolverFactory("lossdsl").solve(m))
    assert (m.y.value, pyo.value(m.objective)) == approx((3, 3))


@pytest.mark.parametrize("solver", ["lossdsl", "highs"])
def test_a_piecewise_cost_is_right_under_another_objective(solver):
    m = compiled("lossless", "case30pwl")
    m.objective.deactivate()
    m.other = pyo.Objective(expr=m.P[1], sense=pyo.maximize)
    optimum(m, solver)
    pins = [f"constraint c{g}: P[{g}] == {m.P[g].value}" for g in list(m.P)[1:]]
    assert pyo.value(m.cost) == approx(solved(extending("lossless", *pins), "case30pwl").cost)


def test_a_budget_on_a_piecewise_cost_stays_linear():
    expected = solved(extending("lossless", "constraint c: cost <= 6000", "maximize P[1]"), "case30pwl").cost
    for solver, name in (("lossdsl", "cost"), ("highs", "cost_above")):
        m = compiled("lossless", "case30pwl")
        m.budget = pyo.Constraint(expr=m.component(name) <= 6000)
        m.objective.deactivate()
        m.other = pyo.Objective(expr=m.P[1], sense=pyo.maximize)
        results = pyo.SolverFactory(solver).solve(m)
        assert m.P[1].value == approx(expected)
        assert solver == "highs" or results.solver.name == "lossdsl (highs)"


def test_a_long_sum_in_many_rows_stays_sparse():
    from lossdsl.solvers.pyomo.reader import read

    text = "model m\nvariable y[1:200]\nexpression total = sum(y)\nconstraint c[i in 1:200]: y[i] <= total / 150\nend"
    assert len(read(compiled(text)).program.evaluator.jacobian_rows) < 1000


def test_a_parameter_leaves_the_other_components_their_names():
    m = compiled(
        "model m\nparameter objective = 2\nparameter load = 3\nvariable y >= load\nminimize objective * y\nend"
    )
    m.load_ = 4
    assert (optimum(m), m.objective.ctype, m.objective_.value) == (8, pyo.Objective, 2)


def test_a_constraint_on_parameters_alone():
    m = compiled("model m\nparameter a = 1\nvariable y >= 0\nconstraint c: a <= 2\nminimize y\nend")
    assert optimum(m) == 0
    m.a = 3
    assert pyo.SolverFactory("lossdsl").solve(m).solver.termination_condition == "infeasible"


def random_formula(random, depth):
    if depth == 0:
        return random.choice(
            ["y[i]", "y[1]", "a", "q[i]", "e[i]", "d", "1.5", "sum(y)", "sum(q)", "maximum(q)"]
        )
    shape = random.choice(
        [
            "{} + {}",
            "{} - {}",
            "{} * {}",
            "{} / (2 + ({})^2)",
            "max({}, {})",
            "min({}, {})",
            "abs({}) * sin({})",
            "ifelse(i > 1, {}, {})",
        ]
    )
    return f"({shape.format(random_formula(random, depth - 1), random_formula(random, depth - 1))})"


@pytest.mark.parametrize("seed", range(25))
def test_any_formula_follows_its_parameters(seed):
    text = f"""model m
        parameter a = 0
        parameter q[i in 1:3] = i
        parameter d = a^2 - 1
        variable i / 4 <= y[i in 1:3] <= i / 4
        expression e[i in 1:3] = a * y[i] - q[i]
        expression f[i in 1:3] = {random_formula(Random(seed), 3)}
    end"""
    m, changes = compiled(text), {"a": -0.7, "q": {1: 0.3, 2: -2, 3: 0}}
    for name, value in changes.items():
        m.component(name).store_values(value)
    assert [pyo.value(entry) for entry in m.f.values()] == approx(solved(text, **changes)["f"].tolist())


def test_a_parameter_of_each_line_behind_a_phase_shift(tmp_path):
    network = two_bus_case(tmp_path, branch_rows=[branch(tap=1, shift=150)])
    text = extending(
        "fnd", "parameter k[lines] = 1", "loss = k * r * flow^2", "constraint c[l in lines]: flow[l] <= 90"
    )
    m = compiled(text, network)
    m.k[1] = 3
    assert optimum(m) == approx(solved(text, network, k=[3]).cost)


def test_a_maximum_of_many_terms():
    text = "model m\nvariable y[i in 1:2000] >= i\n"
    m = compiled(text + "expression peak = maximum(abs(y[i]) for i in 1:2000)\nminimize peak\nend")
    assert optimum(m, "highs") == approx(2000)
    assert (pyo.value(m.peak), m.peak.expr.nargs()) == (approx(2000), 2000)
