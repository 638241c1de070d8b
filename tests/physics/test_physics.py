"""Properties of the line models, against formulas written out here."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import price_by_difference, random_network, solve, solved

import lossdsl


def line_state(network, result):
    lines, buses = network.lines, result.buses
    at = {end: buses.loc[lines[f"{end}_bus"]] for end in ("from", "to")}
    dtheta = np.radians(at["from"]["angle_deg"].to_numpy() - at["to"]["angle_deg"].to_numpy())
    r, x, tap, charging = (lines[name].to_numpy() for name in ("r", "x", "tap", "charging"))
    u, v, d = (
        at["from"]["voltage"].to_numpy() / tap,
        at["to"]["voltage"].to_numpy(),
        dtheta - np.radians(lines["shift_deg"].to_numpy()),
    )
    y, inner = 1 / (r + 1j * x), u * np.exp(1j * d)
    currents = ((inner - v) * y + 0.5j * charging * inner) / tap, (v - inner) * y + 0.5j * charging * v
    powers = inner * tap * currents[0].conj(), v * currents[1].conj()
    return {
        "dtheta": dtheta,
        "r": r,
        "x": x,
        "tap": tap,
        "u": u,
        "v": v,
        "d": d,
        "y": y,
        "currents": currents,
        "powers": powers,
    }


FORMULAS = {
    "exact": lambda s: ((s["powers"][0] - s["powers"][1]).real / 2, (s["powers"][0] + s["powers"][1]).real),
    "taylor": lambda s: (
        s["y"].real * (s["u"] ** 2 - s["v"] ** 2) / 2 - s["y"].imag * s["u"] * s["v"] * s["d"],
        s["y"].real * ((s["u"] - s["v"]) ** 2 + s["u"] * s["v"] * s["d"] ** 2),
    ),
    "nominal": lambda s: (-s["y"].imag * s["dtheta"], s["y"].real * s["dtheta"] ** 2),
    "dc": lambda s: (s["dtheta"] / s["x"], s["r"] * (s["dtheta"] / s["x"]) ** 2),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_derived_primitives_equal_their_formulas(name):
    network = random_network(4, transformers=True)
    result = solved("cosine", network, flow=name, loss=name)
    flow, loss = FORMULAS[name](line_state(network, result))
    assert result.lines["flow"].to_numpy() == approx(100 * flow, abs=1e-8)
    assert result.lines["loss"].to_numpy() == approx(100 * loss, abs=1e-8)


LIMITED = {
    "midline": lambda s: abs(FORMULAS["exact"](s)[0]),
    "ends": lambda s: np.maximum(*(abs(power.real) for power in s["powers"])),
    "mva": lambda s: np.maximum(*map(abs, s["powers"])),
    "heat": lambda s: np.sqrt(FORMULAS["exact"](s)[1] / s["r"]),
    "current_exact": lambda s: np.maximum(*map(abs, s["currents"])),
    "current_nominal": lambda s: abs(s["y"] * s["dtheta"]),
    "current_dc": lambda s: abs(s["dtheta"] / s["x"]),
    "exp(flow) - 1 <= rating, -flow^3 <= rating^3": lambda s: np.maximum(
        np.expm1(FORMULAS["exact"](s)[0]), -FORMULAS["exact"](s)[0]
    ),
}


@pytest.mark.parametrize("limit", LIMITED)
def test_a_bound_and_its_limit_are_tight_together(limit):
    network = random_network(7, 6)
    model = lossdsl.load_model("cosine").replace(limit=limit)
    result = model.solve(network)
    use = 100 * LIMITED[limit](line_state(network, result)) / network.lines["rating"]
    binding = result.lines["shadow_price"] > 1e-4
    assert binding.any()
    assert use[binding].to_numpy() == approx(1, abs=1e-7)
    assert (use[~binding] < 1 - 1e-4).all()
    line = result.lines["shadow_price"].idxmax()
    costs = [
        model.solve(network.with_lines(line, rating=network.lines.loc[line, "rating"] + step)).cost
        for step in (-0.01, 0.01)
    ]
    assert result.lines.loc[line, "shadow_price"] == approx((costs[0] - costs[1]) / 0.02, rel=1e-4)


@pytest.mark.parametrize("limit", ["current_exact", "current_taylor", "mva", "ends"])
@pytest.mark.parametrize("x", [1e-4, 1e-6])
def test_limits_keep_their_digits_on_very_short_lines(limit, x):
    network = lossdsl.load_network("two_node").with_lines(1, r=x / 10, x=x, charging=0.001, rating=50)
    result = solved("cosine", network, limit=limit)
    use = LIMITED[limit.replace("taylor", "exact")](line_state(network, result))
    assert 100 * use == approx(50, rel=1e-7)


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("abs(flow) >= rating", "line 3 this limit allows separate ranges"),
        ("flow^2 + 1 <= rating", "line 3 this limit allows no `dtheta`"),
    ],
)
def test_a_limit_that_is_no_interval_names_the_line(limit, cause):
    network = lossdsl.load_network("negative_price").with_lines([1, 2], in_service=False)
    with pytest.raises(lossdsl.Error, match=cause):
        solve("fnd", network, limit=limit)


def test_a_limit_without_the_rating_applies_to_unrated_lines():
    result = solved("fnd", "two_bus", limit="abs(dtheta) <= min(0.1, rating)")
    assert result.lines.loc[1, "flow"] == approx(10)


def test_a_rating_of_zero_blocks_the_line():
    assert solved("fnd", lossdsl.load_network("two_bus").with_lines(1, rating=0)).cost == approx(100)


@pytest.mark.parametrize("reversed_line", [False, True])
def test_ratings_by_direction(reversed_line):
    ends = {"from_bus": 2, "to_bus": 1} if reversed_line else {}
    result = solved(
        "fnd", lossdsl.load_network("two_bus").with_lines(1, rating=10, reverse_rating=15, **ends)
    )
    assert result.lines.loc[1, "flow"] == approx(-15 if reversed_line else 10)
    assert result.lines.loc[1, "shadow_price"] == approx(0.16 if reversed_line else 0.24)


@pytest.mark.parametrize(
    ("model", "solver"),
    [
        ("fnd", "ipopt"),
        ("fnd", "native"),
        ("cosine", "auto"),
        ("dc_slack", "auto"),
        ("lossless", "highs"),
        ("acopf", "auto"),
    ],
)
def test_prices_are_the_slope_of_the_cost(model, solver):
    network, model = random_network(11, 5, transformers=True), lossdsl.load_model(model)
    prices = model.solve(network, solver).buses["price"]
    assert prices.tolist() == approx(
        [price_by_difference(model, network, bus, 0.01) for bus in prices.index], rel=1e-4
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_angle_reference_changes_nothing(seed):
    network = random_network(seed, transformers=True)
    moved = network.with_buses(reference=network.buses.index == 3, angle_deg=17.0)
    first, second = solved("cosine", network), solved("cosine", moved)
    assert second.buses.loc[3, "angle_deg"] == approx(17)
    for table, column in (("buses", "price"), ("generators", "output"), ("lines", "flow")):
        pd.testing.assert_series_equal(
            getattr(first, table)[column], getattr(second, table)[column], atol=1e-5
        )


@pytest.mark.parametrize("fraction", [0, 0.2, 1])
def test_flow_at_a_point_with_its_split_is_the_same_physics(fraction):
    network = random_network(5, transformers=True)
    middle = solved("cosine", network, limit="current_exact")
    other = solved(
        "cosine", network, limit="current_exact", flow=f"at({fraction})", allocation=f"split({fraction})"
    )
    assert other.cost == approx(middle.cost, rel=1e-9)
    assert other.buses["price"].tolist() == approx(middle.buses["price"].tolist(), rel=1e-6)


def test_weighted_allocation_draws_the_loss_by_its_weights():
    network = random_network(6)
    result = solved("fnd", network, allocation="weighted(demand)")
    lines = result.lines
    outflow = lines.groupby("from_bus")["flow"].sum().sub(lines.groupby("to_bus")["flow"].sum(), fill_value=0)
    drawn = result.generators["output"] - network.buses["demand"] - outflow
    assert drawn.to_numpy() == approx(
        (result.losses * network.buses["demand"] / result.demand).to_numpy(), abs=1e-6
    )


def test_unserved_demand_caps_the_price():
    network = lossdsl.load_network("two_bus").with_generators(2, pmax=10)
    assert solve("fnd", network).status == "infeasible"
    result = solved("fnd", network, unserved=500)
    assert result.buses.loc[2, "price"] == approx(500)
    assert result.generation + result.buses["unserved"].sum() == approx(100 + result.losses)
    assert result.cost == approx(0.6 * 60 + 10 + 500 * result.buses.loc[2, "unserved"])
    assert "not served, at bus 2" in result.warnings[0]


def test_minimum_outputs_can_be_ignored():
    network = lossdsl.load_network("two_bus").with_generators(2, pmin=150)
    assert solve("lossless", network).status == "infeasible"
    assert solved("lossless", network, minimum_output="ignore").cost == approx(76)


def test_the_power_flow_is_matpowers():
    """The voltages that MATPOWER's manual prints for `runpf('case9')`, whose set points were then 1 p.u."""
    network = lossdsl.load_network("case9").with_generators(voltage=1.0)
    voltage = solved("cosine", network, voltage="powerflow").buses["voltage"]
    assert voltage.tolist() == approx([1, 1, 1, 0.987, 0.975, 1.003, 0.986, 0.996, 0.958], abs=5e-4)


def test_the_power_flow_recovers_an_ac_solution():
    network = lossdsl.load_network("case89pegase")
    optimum = solved("acopf", network)
    set_points = optimum.buses["voltage"][network.generators["bus"]].tolist()
    network = network.with_generators(output=optimum.generators["output"], voltage=set_points)
    assert solved("cosine", network, voltage="powerflow").buses["voltage"].tolist() == approx(
        optimum.buses["voltage"].tolist(), abs=1e-7
    )


def test_a_power_flow_that_fails_is_no_solution():
    result = solve("cosine", lossdsl.load_network("case9").with_demand_scaled(20), voltage="powerflow")
    assert (result.status, result.cost) == ("not_converged", None)
    assert "power flow" in result.message
