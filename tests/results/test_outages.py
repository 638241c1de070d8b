"""What a result says of outages, against a power flow of the network without the line."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import fsolve
from secure_samples import meshed, secure, triangle

import lossdsl
from lossdsl.network.bridges import bridges
from lossdsl.network.grid import Grid
from lossdsl.physics import outage_flows


def power_flow(network, output, out):
    """The flows of `quadratic` without a line, and the pick-up. It shares no code with the package."""
    lines, units, buses = network.lines.drop(out), network.generators, network.buses
    start, end, site = (
        buses.index.get_indexer(at) for at in (lines["from_bus"], lines["to_bus"], units["bus"])
    )

    def flows(unknowns):
        angles = np.append(0, unknowns[1:])
        return (
            100 * (angles[start] - angles[end] - np.radians(lines["shift_deg"])) / (lines["x"] * lines["tap"])
        )

    def mismatch(unknowns):
        flow, count = flows(unknowns), len(buses)
        half = lines["r"] * flow**2 / 200
        made = np.bincount(site, output + unknowns[0] * units["pmax"] / units["pmax"].sum(), count)
        return (
            made
            - buses["demand"]
            - np.bincount(start, flow + half, count)
            - np.bincount(end, half - flow, count)
        )

    unknowns = fsolve(mismatch, np.zeros(len(buses)), xtol=1e-12)
    return flows(unknowns), unknowns[0]


@pytest.mark.parametrize("chord_steps", [25, 1])
@pytest.mark.parametrize("model", ["quadratic", "lossless", "loss_factors", "acopf"])
def test_any_result_is_checked_by_the_models_own_equations(model, chord_steps, monkeypatch):
    monkeypatch.setattr(
        outage_flows, "_CHORD_STEPS", chord_steps
    )  # With one, Newton's method must take over.
    monkeypatch.setattr(outage_flows, "_BLOCK", 25)
    network = meshed(5, size=5, transformers=True)
    result = lossdsl.load_model(model).solve(network)
    table = secure("quadratic", "preventive(rating = 1.2 * rating)").check_outages(result)
    assert len(table) > 4 and table["loading"].max() > 1
    for out, row in table.iterrows():
        flows, pickup = power_flow(network, result.generators["output"], out)
        loading = flows.abs() / (1.2 * network.lines["rating"].drop(out))
        wanted = [loading.idxmax(), loading.max(), flows[loading.idxmax()], pickup]
        assert row[["line", "loading", "flow", "pickup"]].tolist() == approx(wanted, abs=1e-5)


@pytest.mark.parametrize("security", ["preventive()", "off"])
def test_the_state_after_each_outage(security):
    network = meshed(5, size=5, transformers=True)
    result = secure(security=security).solve(network)
    for out in secure().check_outages(result).index:
        after, (flows, pickup) = result.after(out), power_flow(network, result.generators["output"], out)
        lines, angles = after.lines.drop(out), np.radians(after.buses["angle_deg"])
        assert lines["flow"].tolist() == approx(flows.tolist(), abs=1e-5)
        assert after.lines.loc[out, ["flow", "loss", "is_out"]].tolist() == [0, 0, True]
        assert (after.generation, after.losses) == approx(
            (result.generation + pickup, result.losses + pickup)
        )
        data = network.lines.drop(out)
        across = data["from_bus"].map(angles) - data["to_bus"].map(angles) - np.radians(data["shift_deg"])
        assert (100 * across / (data["x"] * data["tap"])).tolist() == approx(flows.tolist(), abs=1e-5)


@pytest.mark.parametrize("model", ["quadratic", "piecewise"])
@pytest.mark.parametrize("hours", [None, [2, 3]])
def test_the_state_after_an_outage_claims_no_optimum_cost_or_price(model, hours):
    network = triangle().with_periods(hours and pd.DataFrame({"hours": hours}))
    after = lossdsl.load_model(model).solve(network).after(3)
    data = after.to_dict()
    assert data["status"] == "after_outage" and "not dispatched again" in data["message"]
    assert [data[key] for key in ("cost", "lower_bound", "certificate", "settlement")] == [None] * 4
    stale = ("price", "energy", "congestion", "penalty_factor", "shadow_price", "cost", "true_loss")
    for table in ("buses", "generators", "lines", "periods"):
        assert {row.get(key) for row in data.get(table, []) for key in stale} <= {None}
    flow = after.lines["flow"].xs(2, level="id").max() if hours else after.lines["flow"][2]
    assert flow > 150 and f"({flow:.4g} MW, {flow:.1f}% of its limit) and line 1" in after.warnings[0]
    for shown in (" ".join(str(after).split()), after._repr_html_()):
        assert "just after line 3 fails" in shown and "overloads line 2" in shown and "loading" in shown
        assert not any(word in shown for word in ("optimal", "global", "$"))
    assert "cost" not in repr(after)


def test_a_secure_state_has_no_overload_and_a_full_unit_is_named():
    assert secure().solve(triangle()).after(3).warnings == []
    after = secure(security="off").solve(triangle().with_generators(1, pmax=90)).after(3)
    assert (
        f"generator 1 above `pmax`, by up to {after.generators['output'][1] - 90:.4g} MW"
        in after.warnings[-1]
    )


def test_an_emergency_rating_of_its_own_shows_its_shadow_price():
    model, network = secure(security="preventive(rating = rating_b)"), triangle()
    network = network.with_lines(rating_b=network.lines["rating"] + 5)
    result = model.solve(network)
    more, less = (model.solve(network.with_lines(2, rating_b=105 + step)).cost for step in (0.01, -0.01))
    assert result.lines["shadow_price"].tolist() == [0, 0, 0]
    assert result.outages["shadow_price"].tolist() == approx([0, 0, (less - more) / 0.02], rel=1e-5)
    assert str(result).split()[-1] == f"{(less - more) / 0.02:.3f}"


def test_the_pickups_of_three_buses():
    result = secure().solve(triangle())
    assert result.losses == approx(0.6689643, rel=1e-6)
    assert result.outages["pickup"].tolist() == approx([0.3361694, 0.3361694, 1.351341], rel=1e-5)
    assert result.outages.loc[3].to_dict() == {
        "binds": True,
        "line": 2,
        "loading": approx(1),
        "flow": approx(100),
        "pickup": approx(1.351341),
        "shadow_price": approx(result.lines.loc[2, "shadow_price"]),
    }


def test_corrective_outputs_keep_their_bounds_and_moves():
    network = meshed(2)
    result = secure(security="corrective(8)").solve(network)
    loadings = result._answer.loadings
    assert ((loadings.moves_of >= 0) & (loadings.moves_of != loadings.outage)).any()  # One borrows its moves.
    for out in result.outages.index:
        after = result.after(out)
        output = after.generators["output"]
        assert output.between(-1e-6, 400 + 1e-6).all()
        assert (output - result.generators["output"]).abs().max() < 8 + 1e-6
        assert after.generation - result.generation == approx(result.outages.loc[out, "pickup"], abs=1e-5)
        flows, pickup = power_flow(network, output, out)
        assert (
            pickup == approx(0, abs=1e-5) and (flows.abs() < network.lines["rating"].drop(out) + 1e-5).all()
        )


@pytest.mark.parametrize("model", ["lossless", "quadratic"])
def test_the_parts_of_prices_and_the_worth_of_ratings(model):
    model, network = secure(model, "preventive(rating = 1.1 * rating)"), triangle()
    result = model.solve(network)
    costs = [model.solve(network.with_lines(2, rating=100 + step)).cost for step in (-0.01, 0.01)]
    worth = result.lines.loc[2, "shadow_price"]
    assert worth == approx((costs[0] - costs[1]) / 0.02, rel=1e-5)
    emergency = result.after(3).lines.loc[2, "shadow_price"]
    assert worth == approx(1.1 * emergency)
    # Without line 3, all that bus 3 takes from the reference crosses line 2.
    assert result.buses["congestion"].tolist() == approx([0, 0, emergency], abs=1e-6)
    assert result.buses[["energy", "loss", "congestion"]].sum(axis=1).tolist() == approx(
        result.buses["price"].tolist()
    )
    paid, *received = result.settlement.values()
    assert paid == approx(150 * 40) == approx(sum(received))
    assert result.settlement["congestion_rent"] == approx(100 * worth, rel=0.01 if result.losses else 1e-7)


def test_outages_reach_the_json_the_sheets_and_the_summary(tmp_path):
    result = secure().solve(triangle())
    result.write(tmp_path / "result.json")
    rows = json.loads((tmp_path / "result.json").read_text())["outages"]
    assert [(row["id"], row["binds"], row["line"]) for row in rows] == [
        (1, False, 3),
        (2, False, 3),
        (3, True, 2),
    ]
    result.write(tmp_path / "tables")
    assert pd.read_csv(tmp_path / "tables" / "outages.csv")["binds"].tolist() == [False, False, True]
    assert "1 of 3 outages binds" in str(result) and "1 of 3 outages binds" in result._repr_html_()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).outages, result.outages)


def test_a_line_that_cannot_fail_has_no_state():
    network = lossdsl.load_network("case9")
    result = secure().solve(network)
    assert "The outage of lines 1, 4 and 7 would split the network" in result.warnings[0]
    for line, words in ((1, "splits the network"), (10, "has no line 10"), ([2], "has no line")):
        with pytest.raises(lossdsl.Error, match=words):
            result.after(line)
    with pytest.raises(lossdsl.Error, match="has only its tables"):
        result.after(2).after(3)


def test_an_outage_that_leaves_no_flows():
    """One line of x = 1 carries 100 MW at most, at 90°."""
    network = triangle(x=1.0, r=0.0, rating=np.inf).with_buses(3, demand=90)
    model = lossdsl.load_model("cosine")
    plain = model.solve(network.with_buses(3, demand=120))
    assert np.isinf(model.check_outages(plain)["loading"]).all()
    with pytest.raises(lossdsl.Error, match="no flows carry"):
        plain.after(3)


@pytest.mark.parametrize("seed", range(10))
def test_a_bridge_is_a_line_whose_outage_adds_an_island(seed):
    random = np.random.default_rng(seed)
    start = random.integers(1, 13, 14)
    lines = pd.DataFrame(
        {"from_bus": start, "to_bus": (start + random.integers(0, 3, 14)) % 12 + 1, "x": 0.1}
    )
    generators = pd.DataFrame({"bus": range(1, 13), "pmax": 1.0})
    network = lossdsl.Network(pd.DataFrame({"demand": 0.0}, range(1, 13)), generators, lines)
    grid = Grid(network)
    counts = [Grid(network.with_lines(line, in_service=False)).island_count for line in network.lines.index]
    assert bridges(grid).tolist() == [count > grid.island_count for count in counts]


@pytest.mark.parametrize(("security", "label"), [("preventive()", "at its limit"), ("off", "over its limit")])
def test_the_network_plot_after_an_outage(security, label):
    from matplotlib.figure import Figure

    ax = lossdsl.plot.network(secure(security=security).solve(triangle()).after(3), ax=Figure().subplots())
    assert {"out of service", label} <= set(ax.get_legend_handles_labels()[1])
    assert "just after line 3" in ax.get_title("left")


@pytest.mark.parametrize("security", ["preventive()", "corrective(20)"])
def test_sensitivities_and_shadow_prices_cover_all_states(security):
    model, network = secure(security=security), triangle().with_generators(cost_2=0.05)
    result = model.solve(network)
    more, less = (model.solve(network.with_buses(3, demand=150 + step)) for step in (0.01, -0.01))
    for name, table in (("price", "buses"), ("output", "generators")):
        slopes = (more.tables[table][name] - less.tables[table][name]) / 0.02
        assert result.sensitivity(name, to="demand")[3].tolist() == approx(slopes.tolist(), abs=1e-5)
    assert result.generators["shadow_price"].tolist() == [0, 0]


def test_the_worth_of_capacity_that_only_a_move_needs():
    model, network = secure("lossless", "corrective(20)"), triangle()
    network.generators.loc[3] = network.generators.loc[2]
    network = network.with_generators(2, pmax=10)
    network = network.with_generators(1, pmin=95).with_generators(3, cost_1=50)
    model = model.replace(security="corrective(0.1 * 300)")
    costs = [model.solve(network.with_generators(2, pmax=10 + step)).cost for step in (-0.01, 0.01)]
    assert model.solve(network).generators.loc[2, "shadow_price"] == approx(
        (costs[0] - costs[1]) / 0.02, abs=1e-6
    )


def test_the_command_line_checks_an_ordinary_dispatch():
    from typer.testing import CliRunner

    from lossdsl.cli import app

    shown = CliRunner().invoke(app, ["solve", "quadratic", "pglib_opf_case5_pjm", "--outages"]).output
    assert "4 of 6 outages overload a line." in shown
