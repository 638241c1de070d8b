import numpy as np
import pandas as pd
import pytest
from network_samples import refusal

import lossdsl
from lossdsl import from_pypsa

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def triangle():
    network = pypsa.Network(name="triangle")
    network.add("Bus", ["north", "east", "south"], v_nom=220)
    network.add("Line", "north-east", bus0="north", bus1="east", x=10, r=1, s_nom=100, s_max_pu=0.7)
    network.add("Line", "east-south", bus0="east", bus1="south", x=20, r=2, s_nom=500)
    network.add("Line", "north-south", bus0="north", bus1="south", x=15, r=1, s_nom=500)
    network.add("Generator", "coal", bus="north", p_nom=500, marginal_cost=10, carrier="coal")
    network.add("Generator", "gas", bus="south", p_nom=500, p_min_pu=0.02, marginal_cost=40)
    network.add("Load", ["town", "works"], bus="east", p_set=[100, 50])
    return network


def with_transformers():
    network = triangle()
    network.add("Bus", ["low", "lower"], v_nom=110)
    network.add("Transformer", "one", bus0="north", bus1="low", x=0.1, s_nom=60, tap_ratio=1.05)
    network.add(
        "Transformer", "east-south", bus0="south", bus1="low", x=0.2, s_nom=90, tap_ratio=0.9, tap_side=1
    )
    network.add("Transformer", "typed", bus0="east", bus1="lower", type="100 MVA 220/110 kV", tap_position=2)
    network.add(
        "Line", "typed line", bus0="low", bus1="lower", type="243-AL1/39-ST1A 110.0", length=20, s_nom=99
    )
    network.add("Generator", "local", bus="east", p_nom=200, marginal_cost=80)
    network.add("Load", "village", bus="lower", p_set=30)
    network.generators.loc["gas", "marginal_cost_quadratic"] = 0.05
    return network


def with_links():
    network = triangle()
    network.add("Bus", "island")
    network.add("Bus", ["dc 1", "dc 2"], carrier="DC", v_nom=400)
    network.add("Line", ["cable 1", "cable 2"], bus0="dc 1", bus1="dc 2", r=[1, 3], s_nom=[15, 100])
    network.add("Link", "in", bus0="dc 1", bus1="north", p_nom=50, p_min_pu=-1)
    network.add("Link", "out", bus0="dc 2", bus1="east", p_nom=50, efficiency=0.97, marginal_cost=0.5)
    network.add("Link", "ferry", bus0="south", bus1="island", p_nom=30, efficiency=0.9)
    network.add("Generator", "diesel", bus="island", p_nom=50, marginal_cost=90)
    network.add("Generator", "boiler", bus="north", p_nom=8, sign=-1, marginal_cost=-25)
    network.add("Generator", "held", bus="east", p_nom=8, p_set=3, marginal_cost=70)
    network.add("Load", "islanders", bus="island", p_set=35)
    return network


def random_mesh():
    random, count = np.random.default_rng(1), 40
    network = pypsa.Network()
    buses = np.array([str(number) for number in range(count)])
    network.add("Bus", buses, v_nom=380)
    for step in (1, 7):
        ends = {"bus0": buses, "bus1": np.roll(buses, step)}
        network.add("Line", buses, suffix=f"+{step}", **ends, x=random.uniform(5, 40, count), s_nom=60)
    network.add("Generator", buses, bus=buses, p_nom=200, marginal_cost=random.uniform(5, 80, count))
    network.add("Load", buses, bus=buses, p_set=random.uniform(20, 120, count))
    return network


def with_another_carrier():
    network = triangle()
    network.buses["carrier"] = "electricity"
    network.lines["r"] = [1.0, 3.0, 7.0]
    return network


def with_mixed_carriers():
    """The first bus decides for its island."""
    network = with_another_carrier()
    network.buses["carrier"] = ["AC", "DC", "DC"]
    return network


def with_a_shunt_and_a_heat_pump():
    network = triangle()
    network.add("ShuntImpedance", "capacitor", bus="east", b=1e-3)
    network.add("Bus", "heat", carrier="heat")
    network.add("Link", "pump", bus0="south", bus1="heat", p_nom=30, efficiency=3)
    network.add("Load", "homes", bus="heat", p_set=60)
    return network


@pytest.mark.parametrize(
    "build",
    [
        triangle,
        with_transformers,
        with_links,
        random_mesh,
        with_another_carrier,
        with_mixed_carriers,
        with_a_shunt_and_a_heat_pump,
    ],
)
def test_lossless_equals_pypsas_optimum(build):
    source = build()
    assert source.optimize(log_to_console=False) == ("ok", "optimal")
    result = lossdsl.load_model("lossless").solve(from_pypsa(source))
    assert result.cost == pytest.approx(source.objective, rel=1e-6)
    for ours, theirs in (
        (result.buses.price, source.buses_t.marginal_price),
        (result.lines.flow, source.lines_t.p0),
    ):
        assert ours[theirs.columns].tolist() == pytest.approx(theirs.iloc[0].tolist(), abs=1e-3)


def test_inactive_elements_take_no_part():
    source = triangle()
    source.add("Line", "off", bus0="north", bus1="east", x=1, s_nom=900, active=False)
    source.add("Load", "closed", bus="east", p_set=70, active=False)
    network = from_pypsa(source)
    assert network.lines.in_service.tolist() == [True, True, True, False]
    assert network.buses.demand["east"] == 150


@pytest.mark.parametrize(
    ("component", "data"),
    [
        ("Line", {"type": "Al/St 240/40 2-bundle 220.0", "length": 50, "num_parallel": 0}),
        ("Line", {"x": np.inf}),
        ("Transformer", {"x": 0.1}),
        ("Transformer", {"type": "100 MVA 220/110 kV", "num_parallel": 0}),
    ],
)
def test_an_unbuilt_branch_is_out_of_service(component, data):
    source, lossless = triangle(), lossdsl.load_model("lossless")
    source.add(component, "planned", bus0="north", bus1="east", **data)
    network = from_pypsa(source)
    assert not network.lines.in_service["planned"]
    assert len(network.warnings) == 1 and "planned out of service" in network.warnings[0]
    assert lossless.solve(network).cost == pytest.approx(lossless.solve(from_pypsa(triangle())).cost)


def test_a_shunt_that_draws_power_is_named():
    source = triangle()
    source.add("ShuntImpedance", "leak", bus="east", g=1e-4)
    network = from_pypsa(source)
    assert network.buses.gs["east"] == pytest.approx(1e-4 * 220**2)
    assert network.warnings == [
        "The conductance of shunt leak draws power here, though PyPSA's optimum leaves it out."
    ]


def test_snapshots():
    source = triangle()
    source.set_snapshots(pd.date_range("2026-01-01", periods=2, freq="h"))
    source.loads_t.p_set["town"] = [100, 60]
    source.generators_t.p_max_pu["coal"] = [1, 0.1]
    source.lines_t.s_max_pu["north-east"] = [1, 0.5]
    network = from_pypsa(source, "2026-01-01 01:00")
    assert (network.buses.demand["east"], network.generators.pmax["coal"]) == (110, 50)
    assert network.lines.rating["north-east"] == 50
    assert refusal(from_pypsa, source) == (
        "this PyPSA network has 2 snapshots, and none is chosen\n"
        "Give one of `network.snapshots`, such as `snapshot='2026-01-01 00:00:00'`. "
        "For all of them together, give `snapshots=network.snapshots`."
    )
    assert "is not one snapshot" in refusal(from_pypsa, source, "2026-01-01")


def test_names_are_kept_and_the_source_is_untouched():
    source = with_transformers()
    before = source.copy()
    network = from_pypsa(source)
    assert source.equals(before)
    assert network.generators.fuel["coal"] == "coal"
    assert network.buses.index[network.buses.reference].tolist() == ["north"]
    assert {"east-south", "transformer_east-south", "one"} < set(network.lines.index)
    assert from_pypsa(triangle()).warnings == []


def test_what_has_no_place_is_listed():
    source = triangle()
    source.add("StorageUnit", "battery", bus="east", p_nom=5)
    source.add("GlobalConstraint", "co2", sense="<=", constant=1)
    source.add("Generator", "new", bus="east", p_nom_extendable=True, ramp_limit_up=0.1)
    assert from_pypsa(source).warnings == [
        "There is no expansion: the capacity of generator new is held at `p_nom`.",
        "The ramp limits of generator new are left out.",
        "The dispatch leaves out storage unit battery.",
        "The dispatch leaves out global constraint co2.",
    ]
    source.add("Link", "both ways", bus0="north", bus1="east", p_nom=5, p_min_pu=-1, efficiency=0.9)
    assert (
        "Reverse flow on link both ways has a loss here, where PyPSA has a gain."
        in from_pypsa(source).warnings
    )
    source.add("Link", "chp", bus0="north", bus1="east", bus2="south")
    assert refusal(from_pypsa, source).startswith("more than two buses are joined by link chp")
    assert "not a PyPSA network" in refusal(from_pypsa, {})
