"""The problem that `explain` states is solved as plain algebra, and must cost what the model costs."""

import re

import numpy as np
import pandas as pd
import pytest

import lossdsl
from lossdsl.formulation import statement
from lossdsl.formulation.segments import breakpoints
from lossdsl.language.physics import DTHETA
from lossdsl.physics.linearization import loss_factors
from lossdsl.report.explain.typesetting import of_formula, of_node

NETWORK = """
network meshed
    bus 1 reference, voltage = 1.03
    bus 2 demand = 90, gs = 4, voltage = 0.99
    bus 3 demand = 160, reactive_demand = 20
    bus 4 demand = 30
    bus 5 reference
    bus 6 demand = 70
    generator 1 at 1 pmax = 400, cost = 10 * P + 0.02 * P^2
    generator 2 at 3 pmax = 200, cost = 45 * P + 0.05 * P^2
    generator 3 at 4 pmin = 25, pmax = 200, cost = 70 * P + 0.03 * P^2
    generator 4 at 5 pmax = 200, cost = 20 * P + 0.01 * P^2
    line 1 -> 2 r = 0.02, x = 0.1, rating = 130
    line 1 -> 3 r = 0.03, x = 0.12, rating = 100, tap = 1.02
    line 3 -> 2 r = 0.015, x = 0.15, rating = 90, shift_deg = 1
    line 3 -> 4 r = 0.04, x = 0.1, rating = 90
    line 5 -> 6 r = 0.05, x = 0.2, rating = 120
end
"""
VARIANTS = [
    *[(name, {}) for name in ("lossless", "quadratic", "fnd", "cosine", "nominal", "dc_slack", "relaxed")],
    *[(name, {}) for name in ("piecewise", "shift_factors", "linear_direct", "linear_indirect")],
    *[(name, {}) for name in ("linear_distribution", "loss_factors", "ac_factors", "scaled_demand")],
    *[(name, {}) for name in ("ac_factors_undistributed", "quadratic_factors", "qcp")],
    ("iterated_ac", {"iterate": "off"}),
    ("fnd", {"unserved": 50, "minimum_output": "ignore"}),
    ("fnd", {"allocation": "split(0.2)", "relax": "loss"}),
    ("fnd", {"allocation": "split(r / x)"}),
    ("fnd", {"allocation": "weighted(demand)", "segments": "tangents(5)"}),
    ("fnd", {"segments": "chords([-1.5, -0.2, 0.4, 1.5])"}),
    ("linear_indirect", {"reference": "load", "flow": "exact", "allocation": "slack"}),
    ("loss_factors", {"allocation": "half", "flow": "exact"}),
]


def data_of(dispatch):
    """The values of the statement's parameters, from the compiled problem."""
    system, options = dispatch.system, dispatch.system.options
    data = {
        "least_dtheta": system.limits.lower,
        "most_dtheta": system.limits.upper,
        "V": system.point.voltage,
        "to_share": system.to_share,
        "reference_weight": system.reference,
        "share": system.shares,
        "load_share": system.demand / system.grid.island_totals(system.demand)[system.grid.island],
        "tie_rating": system.limits.rating,
        "tie_reverse_rating": system.limits.rating,
        "tie_shift": system.grid.lines["shift"],
    }
    if options.unserved is not None:
        data["unserved_price"] = system.bus_values(options.unserved, "")
    if dispatch.about:
        data["base_dtheta"] = system.differences(dispatch.about.angles)
        data["loss_factor"], data["loss_offset"] = loss_factors(system, dispatch.loss_law, dispatch.about)
        data["base_island_loss"] = system.grid.island_totals(system.at_line_ends(system.base_losses))
        data["share"] = system.base_shares if system.shares is None else system.shares
    if options.segments:
        flows, lines = breakpoints(system, options.segments).T, system.grid.lines
        curvature = lines["r"][:, None] / 100
        data["points"], data["is_curved"] = flows.shape[1], lines["x"] * 0 + 1
        for name, values in (
            ("point", flows),
            ("point_loss", curvature * flows**2),
            ("slope", 2 * curvature * flows),
        ):
            data[name] = {(int(line) + 1, int(k) + 1): value for (line, k), value in np.ndenumerate(values)}
    return data


def as_shown(declaration):
    if declaration.kind != "expression":
        return declaration.span.text
    return f"{declaration.span.text.partition(' =')[0]} = {of_node(declaration.value).text}"


def as_algebra(model, dispatch):
    laws = {"F": dispatch.system.flow, "L": dispatch.system.loss, "Q": dispatch.loss_law}
    columns = {}

    def expand(found):
        law = laws[found[1]]
        formula = law.formula.diff(DTHETA) if found[2] else law.formula
        names = {symbol: f"line_{symbol.name.lstrip('#')}" for symbol in formula.free_symbols - {DTHETA}}
        columns.update({name: law.columns[symbol.name] for symbol, name in names.items()})
        renamed = {symbol: type(symbol)(f"{name}[l]") for symbol, name in names.items()}
        text = of_formula(formula.xreplace(renamed | {DTHETA: type(DTHETA)(found[3])})).text
        return f"((l.x != 0) * ({text}))"

    text = "\n".join(map(as_shown, statement.shown_statement(model._specification).values()))
    text = re.sub(r"\b([FLQ])('?)\((\w+\[l\])\)", expand, text)
    declared = "".join(f"parameter {name}[lines]\n" for name in columns)
    stated = lossdsl.parse_model(
        f"model stated\nset islands = 1:{dispatch.system.grid.island_count}\n"
        f"{declared}{text}\nminimize cost\nend"
    )
    data = data_of(dispatch) | columns
    return stated.replace(**{name: data[name] for name in re.findall(r"parameter (\w+)", declared + text)})


def assert_stated_as_compiled(model, network):
    problem = model.compile(network)
    expected, found = problem.solve(), as_algebra(model, problem._formulation.dispatch).solve(network)
    assert expected.solved and found.solved, (expected.message, found.message)
    assert found.cost == pytest.approx(expected.cost, rel=1e-7)


@pytest.mark.parametrize(("name", "changes"), VARIANTS, ids=str)
def test_the_stated_problem_costs_what_the_model_costs(name, changes, tmp_path):
    (tmp_path / "meshed.loss").write_text(NETWORK)
    assert_stated_as_compiled(
        lossdsl.load_model(name).replace(**changes), lossdsl.load_network(tmp_path / "meshed.loss")
    )


@pytest.mark.parametrize("name", ["fnd", "cosine", "linear_indirect", "loss_factors"])
def test_links_and_ties_are_in_the_statement(name, tmp_path):
    (tmp_path / "meshed.loss").write_text(
        NETWORK.replace("r = 0.04, x = 0.1, rating = 90", "x = 0, rating = 4")
    )
    meshed = lossdsl.load_network(tmp_path / "meshed.loss")
    links = pd.DataFrame({"from_bus": [2], "to_bus": 5, "pmin": -30, "pmax": 30, "loss_0": 1, "loss_1": 0.02})
    network = lossdsl.Network(meshed.buses, meshed.generators, meshed.lines, links.assign(cost_1=-2))
    result = lossdsl.load_model(name).solve(network)
    assert abs(result.lines.loc[4, "flow"]) == pytest.approx(4) and result.links["flow"].iloc[0] < -1
    assert_stated_as_compiled(lossdsl.load_model(name), network)


def test_one_changed_equation_reaches_the_solution_pyomo_and_explain(monkeypatch):
    def views():
        model = lossdsl.load_model("lossless")
        problem = model.compile(lossdsl.load_network("three_bus"))
        generation = problem.solve().generators["output"].sum()
        pyomo_demand = sum(abs(row.ub) for row in problem.to_pyomo().balance.values())
        return generation, pyomo_demand, " ".join(str(model.explain()).split())

    demand = lossdsl.load_network("three_bus").buses["demand"].sum()
    assert views()[:2] == pytest.approx((demand, demand))
    fragments = statement._fragments()
    monkeypatch.setitem(fragments, "balance", fragments["balance"].replace("load[b]", "0.75 * load[b]"))
    assert views()[:2] == pytest.approx((0.75 * demand, 0.75 * demand))
    assert "supply[b] - 0.75*load[b] ==" in views()[2]


@pytest.mark.parametrize(
    "changes",
    [{"segments": "chords(4)"}, {"segments": "ordered_chords(4)"}, {"relax": "balance"}, {"relax": "loss"}],
    ids=str,
)
def test_the_statement_holds_where_burning_power_pays(changes):
    model = lossdsl.load_model("fnd").replace(**changes)
    assert_stated_as_compiled(model, lossdsl.load_network("negative_price"))


def test_a_name_that_the_user_has_taken_is_not_used_twice():
    model = lossdsl.parse_model("""
        model mine extends fnd
            parameter F = 2
            parameter load[b in buses] = 3
            constraint limit: P[1] <= F * load[1]
        end""")
    text = " ".join(str(model.explain()).split())
    assert "flow[l] = base_mva*F_(dtheta[l])" in text and "F_'(dtheta) = 1/x" in text
    assert "load_[b] = b.demand + b.gs" in text and "- load_[b] ==" in text
    assert "limit_ least_dtheta[l]" in text and "limit P[1] <= F*load[1]" in text
