"""Costs from a ROP file, a MATPOWER case or a table, and the dispatch for the least losses."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from network_samples import assert_same, refusal
from pytest import approx
from raw_samples import raw_text, read_raw, rop_text

from lossdsl import load_model, load_network
from lossdsl.cli import main

TERMS = ["cost_0", "cost_1", "cost_2"]


def with_rop(**changes):
    Path("grid.rop").write_text(rop_text(**changes))
    return read_raw(raw_text())


def with_csv(text, network=None):
    Path("costs.csv").write_text(text)
    return load_network(network, costs="costs.csv") if network else read_raw(raw_text(), costs="costs.csv")


def warned(network, words):
    return any(words in warning for warning in network.warnings)


@pytest.mark.parametrize("header", ["0 / PSS/E-30.0", "0, 34 / PSS(R)E-34\nGENERAL, A=1\n0 / end"])
def test_the_rop_file_beside_the_case(header):
    network = with_rop(header=header)
    units = network.generators
    assert units.loc["gen_10_1", TERMS].tolist() == [100, 12, 0.02]
    assert units.cost_points["gen_30_G1"] == ((0, 0), (50, 1000), (90, 2400))
    # The marginal cost is 39 + 0.2 P, and 5 MW cost 200 $/h.
    assert units.loc["gen_30_G2", TERMS].tolist() == approx([2.5, 39, 0.1])
    assert not warned(network, "grid.rop") and not warned(network, "no cost")


def test_fields_that_a_tool_left_blank_or_zero():
    blank = {"dispatch": ["10,'1',,1", "30,'G1',0,2"], "tables": ["1,,,,,,1", "2,0,0,0,0,0,1"]}
    network = with_rop(**blank, linear=["1,,2", "0,0", "300,900"], quadratic=[], polynomial=[])
    assert list(network.generators.cost_points[:2]) == [((0, 0), (300, 900))] * 2
    assert warned(network, "FUELCOST is 0 for unit G1 at bus 30")


def test_a_bent_marginal_cost_becomes_points():
    network = with_rop(quadratic=["1, Q, 200, 4", "5, 10", "15, 30", "15, 32", "40, 37"])
    power, cost = np.transpose(network.generators.cost_points["gen_30_G2"])
    x = np.linspace(5, 40, 1000)
    exact = np.where(x < 15, 200 + 10 * (x - 5) + (x - 5) ** 2, 400 + 32 * (x - 15) + (x - 15) ** 2 / 10)
    assert np.abs(np.interp(x, power, cost) - exact).max() <= 1e-5 * np.ptp(exact)
    assert warned(network, "piecewise quadratic cost of unit G2 at bus 30 becomes points")


def test_units_that_share_a_table():
    network = with_rop(dispatch=["30, G1, 0.75, 1", "30, G2, 0.25, 1", "77, 1, 1, 2"], reserves=["30, G1, 5"])
    terms = network.generators.loc[["gen_30_G1", "gen_30_G2"], TERMS].to_numpy()
    assert np.polynomial.polynomial.polyval([60, 20], terms.T, tensor=False).sum() == approx(100 + 960 + 128)
    for words in (
        "share (DISP)",
        "unit 1 at bus 77",
        "other limits",
        "reserves",
        "no cost for generator gen_10_1",
    ):
        assert warned(network, words), words


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"polynomial": ["1, POLY 1, 50, 6, 0, 2, 0.1"]}, "grid.rop:27:22: COSTEXP (field 7)"),
        ({"linear": ["1, 'L', 3", "0, 0", "50, 1000"]}, "grid.rop:17:9: NPAIRS"),
        ({"linear": ["1, 'L', 2", "50, 0", "40, 1000"]}, "rising MW"),
        ({"linear": ["1, 'L', 99", "0, 0"]}, "NPAIRS (field 3)"),
        (
            {"linear": []},
            "CTBL (field 7) of this dispatch table is `1`, but there is no such piecewise linear",
        ),
        ({"dispatch": ["10, 1, 1, 9"]}, "no such dispatch table"),
        ({"dispatch": ["10, 1, 1, 1", "10, '1 ', 1, 2"]}, "as in an earlier one"),
        ({"dispatch": ["11, 1, 1, 1"]}, "belong together"),
        ({"dispatch": []}, "no generator dispatch records"),
    ],
)
def test_bad_rop_files(changes, words):
    assert words in refusal(with_rop, **changes)


def test_a_csv_file_adds_to_the_rop_file_and_all_survives_a_case_file():
    assert "missing for generator gen_30_G1\nA RAW file holds no costs" in refusal(
        load_model("quadratic").solve, with_rop(dispatch=["10, 1, 1, 1"])
    )
    network = with_csv("Bus ID;Gen ID;cost_1;cost_points\n30;g1;;(0, 0), (40, 200), (90, 900)\n30;G2;7,5;\n")
    assert list(network.generators.cost_1) == [12, 0, 7.5] and not warned(network, "no cost")
    network.write("back.m")
    assert_same(load_network("back.m"), network)
    result = load_model("quadratic").solve(network)
    output = result.generators.output
    assert result.status == "optimal"
    assert result.cost == approx(
        100
        + 12 * output.iloc[0]
        + 0.02 * output.iloc[0] ** 2
        + np.interp(output.iloc[1], [0, 40, 90], [0, 200, 900])
    )


def test_the_warning_of_missing_costs_goes_when_they_are_set():
    network = read_raw(raw_text())
    assert warned(network, "no cost for generators gen_10_1, gen_30_G1 and gen_30_G2")
    assert not warned(network.with_generators(cost_1=5), "no cost")


@pytest.mark.parametrize(
    "text",
    ["id,cost_1\n3,9\n", "bus,id,cost_1\n3,3,9\n", "bus,id,cost_1\n3,1,9\n", "bus,cost_1\n3,9\n2,\n"],
)
def test_a_table_for_any_network(text):
    before, after = load_network("case9").generators, with_csv(text, "case9").generators
    assert after.loc[3, TERMS].tolist() == [0, 9, 0]
    assert after.loc[:2].equals(before.loc[:2])


def test_a_dataframe_and_a_higher_power():
    table = pd.DataFrame({"cost_1": [5.0], "cost_3": [1e-5], "startup_cost": [40]}, index=["gen_30_G1"])
    original = read_raw(raw_text())
    units = load_network(original, costs=table).generators
    assert units.loc["gen_30_G1", ["cost_1", "cost_3", "startup_cost"]].tolist() == [5, 1e-5, 40]
    assert units.cost_3.isna().sum() == 2 and original.generators.cost_1.isna().all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("bus,id,cost_1\n10,1,5\n30,G3,5\n", "costs.csv:3: no generator has bus 30 and id `G3`\nThe ids at"),
        ("bus,cost_1\n30,5\n", "costs.csv:2: several generators have bus 30"),
        ("bus,id,cost_1\n10,1,5\n10,1,6\n", "costs.csv:3: generator `gen_10_1` is given twice"),
        ("bus,id,cost_1\n10,1,cheap\n", "costs.csv:2: `cost_1` of generator `gen_10_1` is `cheap`"),
        ("bus,id,cost_1,c2\n10,1,5,0.1\n", "rename it to `cost_2`"),
        ("bus,id,cost_1 ($/kWh)\n10,1,5\n", "Convert the values"),
        ("bus,id,fuel\n10,1,gas\n", "no column of costs"),
        ("name,cost_1\nx,5\n", "no column `bus` or `id`"),
    ],
)
def test_bad_tables(text, words):
    assert words in refusal(with_csv, text)


def test_a_matpower_case_is_matched_by_bus_and_order():
    twin = read_raw(raw_text()).with_generators(cost_1=[10, 20, 30])
    twin.generators = twin.generators.iloc[[1, 2, 0]]
    twin.write("twin.m")
    Path("grid.rop").write_text("not read, since another source replaces it")
    assert list(load_network("grid.raw", costs="twin.m").generators.cost_1) == [10, 20, 30]
    twin.with_generators("gen_30_G2", pmax=45).write("twin.m")
    assert warned(load_network("grid.raw", costs="twin.m"), "another `pmax` for generator gen_30_G2")
    twin.with_generators("gen_30_G2", bus=20).write("twin.m")
    assert "has 1 generator at bus 20, and the network has 0" in refusal(
        load_network, "grid.raw", costs="twin.m"
    )


@pytest.mark.parametrize("costs", ["", "nothing.csv", "loses", 5, ["losses", "case9"], "case14", "a\0b"])
def test_bad_sources(costs):
    assert "\n" in refusal(load_network, "case9", costs=costs)


def test_least_losses():
    """Two generators feed one load through 0.01 and 0.03 p.u., so the first sends three quarters."""
    Path("y.loss").write_text(
        "network y\n bus 1 reference\n bus 2\n bus 3 demand = 100\n generator 1 at 1 cost = 90 * P\n"
        " generator 2 at 2\n"
        " line 1 -> 3 r = 0.01, x = 0.1\n line 2 -> 3 r = 0.03, x = 0.1\nend\n"
    )
    result = load_model("quadratic").solve(load_network("y.loss", costs="losses"))
    assert list(result.lines.flow) == approx([75, 25], abs=0.5)
    assert result.losses == approx(0.75, rel=0.01) and result.cost == approx(100 + result.losses)
    assert warned(result, "least losses")


def test_the_command_line(capfd):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(arguments))
        assert stopped.value.code == 0
        return capfd.readouterr().out

    Path("grid.raw").write_text(raw_text())
    Path("some.rop").write_text(rop_text(dispatch=["10, 1, 1, 1"]))
    Path("rest.csv").write_text("bus,id,cost_1\n30,G1,50\n30,G2,60\n")
    run("convert", "grid.raw", "grid.m", "--costs", "some.rop", "--costs", "rest.csv")
    assert list(load_network("grid.m").generators.cost_1) == [12, 50, 60]
    report = json.loads(run("solve", "quadratic", "grid.raw", "--costs", "losses", "--json"))
    assert 190 < report["cost"] < 200
