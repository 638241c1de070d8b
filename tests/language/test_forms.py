"""Functions, curves, switched and nameless constraints, and data: each solved, through Pyomo too, and explained."""

from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pygments.token import Keyword, Name
from support import assert_exact_derivatives, solved

import lossdsl
from lossdsl.report.lexer import LossLexer

CASE5 = lossdsl.load_network("case5")
ZIGZAG = "[(0, 0), (1, 3), (2, 1), (4, 5)]"


def model(statements, parent=""):
    return lossdsl.parse_model(f"model m {parent and 'extends ' + parent}\n{statements}\nend")


def through_pyomo(problem):
    concrete = problem.to_pyomo()
    pyo.SolverFactory("lossdsl").solve(concrete)
    return pyo.value(next(concrete.component_data_objects(pyo.Objective)))


# statements, the optimum by hand, and what `explain` shows
FORMS = [
    ("function sq(a) = a^2\nvariable y\nminimize sq(y - 2) + sq(y)", 2, "sq(y - 2) + sq(y)"),
    (
        "function up_to(n) = sum(i * n for i in 1:n)\nvariable y[i in 1:3] >= up_to(i)\nminimize sum(y)",
        1 + 6 + 18,
        "up_to(n) = sum(i*n for i in 1:n)",
    ),
    (
        "function f(a, b) = g(a) - b\nfunction g(a) = abs(a - k)\nparameter k = 3\nvariable y <= 1\nminimize f(y, 5)",
        -3,
        "f(y, 5)",
    ),
    ("variable y\nminimize max(y, 2 - y, 3y - 1, -5)", 1.25, "max(y, 2 - y, 3*y - 1, -5)"),
    ("variable y\nmaximize min(y, 2 - y, 0.5)", 0.5, "min(y, 2 - y, 0.5)"),
    (
        # Problem 71 of Hock and Schittkowski.
        "variable 1 <= y[i in 1:4] <= 5, start = ifelse(i in [2, 3], 5, 1)\nconstraint prod(y) >= 25\n"
        "constraint sum(y[i]^2 for i in 1:4) == 40\nminimize y[1] * y[4] * (y[1] + y[2] + y[3]) + y[3]",
        17.0140173,
        "constraint_1 prod(y) >= 25",
    ),
    (
        "variable i <= y[i in 1:5] <= 9\nminimize sum(prod(y[i] for i in 1:n) + prod(i for i in 1:n) for n in 0:5)",
        2 * (1 + 1 + 2 + 6 + 24 + 120),
        "prod(y[i] for i in 1:n)",
    ),
    ("variable 0 <= y <= 9\nminimize 0.75y - tanh(y)", 0.75 * np.arctanh(0.5) - 0.5, "tanh(y)"),
    ("variable 1 <= y <= 1e4\nconstraint log10(y) >= log10(1000) - 1\nminimize y", 100, "log10(y)"),
    (f"variable y >= 1.5\nminimize piecewise(y, {ZIGZAG})", 1, "piecewise(y, [(0, 0), (1, 3)"),
    (f"variable y <= 2.5\nmaximize piecewise(y, {ZIGZAG})", 3, "piecewise"),
    ("variable y\nmaximize piecewise(y, [(k, k^2) for k in -1:3]) - y", 6, "piecewise"),
    (f"parameter p = 3\nparameter q = piecewise(p, {ZIGZAG})\nvariable y >= q\nminimize y", 3, "piecewise"),
    (
        "variable y[1:2]\nconstraint sum(y) == 3\n"
        "minimize sum(piecewise(y[i], [(k, i * sqrt(k)) for k in 0:i + 1]) for i in 1:2)",
        2 + np.sqrt(2),
        "piecewise",
    ),
    (
        "variable on, binary\nvariable 0 <= y <= 9\nconstraint c: on => y <= 2\nconstraint not on => y == 7\n"
        "minimize (y - 5)^2 - 6on",
        3,
        "c on => y <= 2",
    ),
    (
        "variable on[1:2], binary\nvariable y\nconstraint [i in 1:2]: on[i] => 3i <= y <= 3i + 1\n"
        "constraint sum(on) == 1\nminimize (y - 4.5)^2",
        0.25,
        "on[i] => 3*i <= y <= 3*i + 1 for i in 1:2",
    ),
    (
        "variable on[1:2], binary\nvariable y <= 5\nparameter cap[1:2] = [Inf, 2]\n"
        "constraint [i in 1:2]: on[i] => y^3 <= cap[i]^3\nmaximize y + 4sum(on)",
        10,
        "=>",
    ),
    (
        "variable y[1:3] >= 0\nconstraint [i in 1:3 if i > 1]: y[i] >= i\nconstraint constraint_1: y[1] >= 1\n"
        "minimize sum(y)",
        6,
        "constraint_2 y[i] >= i for i in 1:3 if i > 1",
    ),
    (
        "parameter k = 10\nparameter p[i in 1:3] = [2 => 5], default = k * i\nparameter q[1:3], default = 1\n"
        "variable y[i in 1:3] >= p[i] + q[i]\nminimize sum(y)",
        48,
        "p[i] = [2 => 5], default = k*i",
    ),
    (
        "variable prod >= 2\nparameter tanh = 3\nset piecewise = 1:2\nfunction log10(a) = 7a\n"
        "minimize log10(prod) + prod(tanh for default in piecewise)\nexpression function = prod",
        23,
        "log10(prod)",
    ),
]


@pytest.mark.parametrize(("statements", "optimum", "shown"), FORMS)
def test_a_form_is_solved_and_shown(statements, optimum, shown):
    written = model(statements)
    problem = written.compile()
    assert problem.solve().cost == pytest.approx(optimum, rel=1e-5)
    assert through_pyomo(problem) == pytest.approx(optimum, rel=1e-5)
    assert shown in " ".join(str(written.explain()).split())
    assert "<math" in written.explain()._repr_html_() and written.explain().latex().isascii()


def test_the_new_functions_have_exact_derivatives_and_reach_scip():
    text = "variable 1 <= y[1:3] <= 2, start = 1.5\nminimize tanh(y[1] - y[2]) + log10(prod(y))"
    problem = model(text).compile()
    assert_exact_derivatives(problem)
    assert problem.solve("scip").cost == pytest.approx(np.tanh(-1) + np.log10(2), abs=1e-5)


def test_a_curve_needs_no_binary_where_the_model_leans_on_its_convex_side():
    result = model("variable y\nminimize piecewise(y, [(k, k^2) for k in -3:3]) - 2.5y").solve()
    assert (result.cost, result.certificate["proof"]) == (pytest.approx(-1.5), "convex problem")


def test_a_switched_constraint_has_a_dual_only_while_it_is_on():
    text = "variable on == {}, binary\nvariable 0 <= y <= 9\nconstraint c: on => y >= 2\nminimize 3y"
    assert [model(text.format(on)).solve().dual("c") for on in (1, 0)] == pytest.approx([3, 0], abs=1e-6)


def test_a_binary_switches_a_limit_on_a_flow():
    limited = "variable on, binary\nconstraint on => -200 <= flow[1] <= 200\nminimize cost - {} * on"
    free, held = (solved("lossless", network).cost for network in (CASE5, CASE5.with_lines(1, rating=200)))
    for reward in (0.5 * (held - free), 2 * (held - free)):
        cost = model(limited.format(reward), "lossless").solve(CASE5).cost
        assert cost == pytest.approx(min(free, held - reward), rel=1e-6)


def test_a_function_serves_all_models_of_its_file_and_a_child_replaces_it():
    text = "function f(a) = 2a\nmodel m\nvariable y >= 1\nconstraint y >= 2\nminimize f(y)\nend\n"
    assert lossdsl.parse_model(text).solve().cost == pytest.approx(4)
    child = lossdsl.parse_model(
        text + "model n extends m\nfunction f(a) = 5a\nconstraint y >= 3\nend"
    ).solve()
    assert (child.cost, child.dual("constraint_1"), child.dual("constraint_2")) == pytest.approx((15, 0, 5))


def test_a_primitive_keeps_its_name():
    text = "loss tanh(k) = k * r * flow^2\nloss ifelse(k) = tanh(k)\nmodel m extends quadratic\nloss = ifelse(1)\nend"
    assert lossdsl.parse_model(text).solve(CASE5).cost == pytest.approx(solved("quadratic", CASE5).cost)


def test_several_arguments_in_the_formula_of_a_line():
    several = solved("lossless", CASE5, limit="abs(flow) <= min(rating, 3, 300 * x)").cost
    ratings = np.minimum(CASE5.lines["rating"].clip(upper=300), 3e4 * CASE5.lines["x"])
    assert several == pytest.approx(
        solved("lossless", CASE5.with_lines(list(ratings.index), rating=ratings)).cost
    )


def test_sets_and_defaults_from_a_file_also_in_a_study(tmp_path):
    (tmp_path / "units.csv").write_text("unit,fuel,rate\n3,coal,0.9\n5,gas,0.4\n4,gas,0.5\n")
    (tmp_path / "curve.csv").write_text("tonnes;charge\n0;0\n300;0\n2000;17000\n")
    (tmp_path / "m.loss").write_text(
        """model m extends lossless
        set fuels = csv("units.csv").fuel
        set curve = csv("curve.csv")
        parameter rate[generators] = csv("units.csv").rate, default = 0
        expression emitted = sum(rate[g] * P[g] for g in generators)
        expression kinds = length(fuels)
        minimize cost + piecewise(emitted, curve)
        end"""
    )
    written = lossdsl.load_model(tmp_path / "m.loss")
    result, rates = written.solve(CASE5), [0, 0, 0.9, 0.5, 0.4]
    taxed = CASE5.with_generators([1, 2, 3, 4, 5], cost_1=CASE5.generators["cost_1"] + 10 * np.array(rates))
    assert (result["kinds"], result.cost) == pytest.approx((2, solved("lossless", taxed).cost - 3000))
    assert through_pyomo(written.compile(CASE5)) == pytest.approx(result.cost)
    assert written.replace(rate={3: 1}).solve(CASE5)["emitted"] == pytest.approx(
        written.replace(rate=[0, 0, 1, 0, 0]).solve(CASE5)["emitted"]
    )
    study = lossdsl.study(
        written, CASE5, pd.DataFrame({"demand_scale": [1.0]}), tmp_path / "study", workers=1
    )
    assert study.summary["cost"].iloc[0] == pytest.approx(result.cost)


OFFERS = {3: [(0, 0), (200, 9000), (400, 11000), (520, 16000)], 5: [(100, 4000), (300, 11000), (500, 13000)]}


def with_offers(network):
    network = network.with_generators(list(OFFERS), cost_1=0)
    points = pd.Series({id: OFFERS.get(id) for id in network.generators.index})
    return lossdsl.Network(network.buses, network.generators.assign(cost_points=points), network.lines)


def test_offers_that_are_not_convex_equal_an_enumeration_of_their_segments():
    name, costs = "quadratic", []
    for segments in product(range(3), range(2)):
        network = CASE5
        for (id, points), segment in zip(OFFERS.items(), segments, strict=True):
            (left, low), (right, high) = points[segment : segment + 2]
            slope = (high - low) / (right - left)
            # The outer segments go on to the output limits.
            limits = {"pmin": left * (segment > 0), "pmax": 600 if (id, segment) == (5, 1) else right}
            network = network.with_generators(id, cost_1=slope, cost_0=low - slope * left, **limits)
        result = lossdsl.load_model(name).solve(network)
        costs += [result.cost] if result.solved else []
    problem = lossdsl.load_model(name).compile(with_offers(CASE5))
    result = problem.solve()
    assert (result.status, result.cost) == ("optimal", pytest.approx(min(costs), rel=1e-6))
    assert through_pyomo(problem) == pytest.approx(result.cost, rel=1e-6)
    problem.update(pmax={5: 700})
    wider = solved(name, with_offers(CASE5.with_generators(5, pmax=700)))
    assert problem.solve().cost == pytest.approx(wider.cost, rel=1e-6)


def test_the_limit_of_such_an_offer_keeps_its_price():
    network = with_offers(CASE5).with_lines(rating=np.inf)
    result, more = (solved("quadratic", network.with_generators(5, pmax=pmax)) for pmax in (600, 600.1))
    assert result.generators.loc[5, "shadow_price"] == pytest.approx(10 * (result.cost - more.cost), rel=1e-3)
    assert result.cost > more.cost


def test_such_an_offer_is_not_paid_while_its_unit_is_off():
    dear = CASE5.with_generators(3, pmin=100).with_demand_scaled(0.3)
    result = solved("lossless", with_offers(dear), minimum_output="commit")
    without = with_offers(dear).with_generators([3, 5], in_service=False)
    assert result.cost == pytest.approx(solved("lossless", without).cost, rel=1e-6)


def test_such_an_offer_needs_output_limits():
    with pytest.raises(lossdsl.Error, match="generator 5 is not convex, and its output has no limit"):
        solved("lossless", with_offers(CASE5.with_generators(5, pmax=np.inf)))


DOUBLING = "function f0(a) = a\n" + "".join(f"function f{n + 1}(a) = f{n}(a) + f{n}(a)\n" for n in range(30))
# statements, the text that is marked, and words of the message
MISTAKES = [
    ("function f(a) = f(a)\nminimize f(y)", "f(a)", "defined in terms of itself"),
    ("function f(a) = a\nminimize f(y, 1)", "f(y, 1)", "takes 1 argument, not 2"),
    ("function f(a, a) = a", "a", "is an argument twice"),
    ("function f(a)\nreturn a", "", "Write `function name(a, b) = formula`"),
    ("function sin(a) = a", "sin", "built-in name"),
    ("function f(a) = a * i\nminimize sum(f(y) for i in 1:2)", "i", "is no argument of `f`"),
    ("function f(a) = a * slope\nminimize f(y)", "slope", "unknown name `slope`"),
    ("function square(a) = a^2\nminimize sqare(y)", "sqare", "Did you mean `square`?"),
    ("function f(a) = a\nfunction f(b) = b", "f", "given twice"),
    ("function f(a) = a\nloss = f(r)", "f(r)", "a setting cannot use"),
    (DOUBLING + "minimize f30(y)", "f12(a)", "have over 5,000 parts"),
    ("minimize min(y)", "min(y)", "`minimum(y[i] for i in set)`"),
    ("minimize min(y, 1,500)", "1,500", "a number takes no comma"),
    ("minimize prod(y)", "y", "needs terms to run over"),
    ("minimize tanh(y, 1)", "tanh(y, 1)", "takes 1 argument, not 2"),
    ("parameter p = log10(-1)", "log10(-1)", "has no value"),
    ("minimize piecewise(y, [0, 1], [0, 5])", "piecewise(y, [0, 1], [0, 5])", "takes 2 arguments, not 3"),
    ("minimize piecewise(y, [0, 1])", "[0, 1]", "Give pairs of finite numbers"),
    ("minimize piecewise(y, [(1, 0), (1, 5)])", "[(1, 0), (1, 5)]", "make no curve"),
    ("minimize piecewise(y, [(1, 0)])", "[(1, 0)]", "make no curve"),
    ("minimize piecewise(y, [(0, 0), (1, y)])", "y", "must be known before solving"),
    ("minimize piecewise(7, [(0, 0), (1, 5)])", "7", "the points run from 0 to 1"),
    ("constraint y => P[1] <= 5", "y", "not a binary variable"),
    ("constraint c[g in generators]: g.pmax > 50 => P[g] <= 5", "g.pmax > 50", "with a filter"),
    ("variable on, binary\nconstraint c: on => y", "y", "this is not a constraint"),
    ("variable on, binary\nconstraint c: on --> {y <= 5}", "-->", "Write `on => y <= 5`"),
    ("variable on, binary\nconstraint on => {y <= 5}", "=> {", "with no braces"),
    ("constraint P[1] + y", "", "compares nothing"),
    ("constraint P[1] < y", "P[1] < y", "no strict"),
    ("constraint cap[g in generators] P[g] <= 1", "P", "a `:` or an operator is missing"),
    ("constraint [g in generators] P[g] <= 1", "P", "Expected `:`"),
    ("parameter p = 1, default = 0", "default = 0", "a default needs a set"),
    ("parameter p[1:2] = [1 => 1], other = 0", "other", "not an option of a parameter"),
    ("parameter p[1:2] = [1 => 1], default = y", "y", "must be known before solving"),
    ("parameter p[1:2] = [1 => 1]", "[1 => 1]", "add `, default = 0`"),
    ('set s = csv("t.csv").nmae', "nmae", "Did you mean `name`?"),
    ('set s = csv("t.csv").size', 'csv("t.csv")', "t.csv:3: a member is missing"),
    ('set s = csv("t.csv").rate', 'csv("t.csv")', "`0,5` has a decimal comma"),
    ('minimize sum(y for i in csv("t.csv").name)', 'csv("t.csv").name', "this is not a set"),
]


@pytest.mark.parametrize(("statements", "marked", "words"), MISTAKES, ids=lambda text: text[-30:])
def test_a_mistake_is_marked_and_explained(statements, marked, words, tmp_path):
    (tmp_path / "t.csv").write_text("name;size;rate\na;1;0,5\nb;;1\n")
    (tmp_path / "m.loss").write_text(f"model m extends lossless\nvariable 0 <= y <= 1\n{statements}\nend")
    with pytest.raises(lossdsl.Error) as raised:
        lossdsl.load_model(tmp_path / "m.loss").compile(CASE5)
    _, line, carets, _ = str(raised.value).split("\n")
    assert words in str(raised.value)
    assert "".join(letter for letter, mark in zip(line, carets, strict=False) if mark == "^") == marked


def test_the_lexer_knows_the_forms():
    text = "function f(a) = prod(a) + tanh(a) + log10(a) + piecewise(a, s)\nparameter p[s], default = prod"
    tokens = [(kind, word) for kind, word in LossLexer().get_tokens(text)]
    assert [word for kind, word in tokens if kind is Keyword] == ["function", "parameter", "default"]
    assert [word for kind, word in tokens if kind is Name.Function] == ["prod", "tanh", "log10", "piecewise"]
