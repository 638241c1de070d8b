"""Other ways to write the same network, none of which may change any shipped model's answer."""

import zlib
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import random_network, solved

import lossdsl
from lossdsl.report.listing import library

MODELS = [name for name in library()["model"] if name != "storage"]  # It has no network.
SIZE = 5
# It measures a line's flow and draws its loss at different ends, so that no line is symmetric.
ONE_WAY = "powermodels_dcpll"


def rebuilt(network, base_mva=100, **tables):
    tables = {name: getattr(network, name) for name in ("buses", "generators", "lines")} | tables
    return lossdsl.Network(**tables, base_mva=base_mva)


@cache
def two_meshes(seed):
    """Each has taps and small phase shifters. The last line is a bridge between them."""
    first, second = (random_network(2 * seed + part, SIZE, transformers=True) for part in (0, 1))
    bridge = {"from_bus": 2, "to_bus": SIZE + 3, "r": 0.005, "x": 0.08, "tap": 1.02, "rating": 90}
    parts = {
        "buses": [first.buses, second.buses.assign(reference=False, area=2)],
        "generators": [first.generators, second.generators.assign(bus=second.generators["bus"] + SIZE)],
        "lines": [
            first.lines,
            second.lines.assign(**{end: second.lines[end] + SIZE for end in ("from_bus", "to_bus")}),
            first.lines.iloc[:1].assign(**bridge, shift_deg=0.0),
        ],
    }
    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    network = lossdsl.Network(*(table.set_axis(table.index + 1) for table in tables.values()))
    network = network.with_lines(rating=np.minimum(1.5 * network.lines["rating"], 200))
    return network.with_buses(vmin=0.98, vmax=1.02, reactive_demand=5)


def with_reversed_lines(network, random):
    """Only a line with no tap is symmetric. Also gives the sign of each flow."""
    lines = network.lines.copy()
    turned = (lines["tap"] == 1) & (random.random(len(lines)) < 0.6)
    assert turned.any()
    lines.loc[turned, ["from_bus", "to_bus"]] = lines.loc[turned, ["to_bus", "from_bus"]].to_numpy()
    return rebuilt(network, lines=lines), np.where(turned, -1, 1)


def with_labels(network, label):
    """The buses come in another order too."""
    return rebuilt(
        network,
        buses=network.buses.set_axis(label.to_numpy()).sort_index(),
        generators=network.generators.assign(bus=network.generators["bus"].map(label)),
        lines=network.lines.assign(**{end: network.lines[end].map(label) for end in ("from_bus", "to_bus")}),
    )


def on_base(network, base_mva):
    lines, ratio = network.lines, base_mva / network.base_mva
    lines = lines.assign(r=lines["r"] * ratio, x=lines["x"] * ratio, charging=lines["charging"] / ratio)
    return rebuilt(network, base_mva, lines=lines)


@cache
def rewritten(seed, degrees, base_mva, reverses):
    """With all four changes at once, which takes a quarter of the solves."""
    network, random = two_meshes(seed), np.random.default_rng([seed, degrees])
    network, direction = network.with_lines(len(network.lines), shift_deg=degrees), 1
    if reverses:
        network, direction = with_reversed_lines(network, random)
    label = pd.Series(random.permutation(2 * SIZE) + 101, network.buses.index)
    return on_base(with_labels(network, label), base_mva), label, direction


def answer(model, network, site=2):
    if model == "commitment":
        network = network.with_generators(cost_2=0)  # Binary variables are slow with quadratic costs.
    changes = {"flexible_load": {"site": site}, "line_switching": {"switches": [5, 6]}}
    return solved(model, network, **changes.get(model, {}))


@pytest.mark.parametrize("model", MODELS)
def test_a_shifted_bridge_reversed_lines_other_labels_and_another_base(model):
    seed = zlib.crc32(model.encode()) % 3
    expected = answer(model, two_meshes(seed))
    for degrees, base_mva in ((30, 1), (150, 5000), (330, 100)):
        network, label, direction = rewritten(seed, degrees, base_mva, model != ONE_WAY)
        result = answer(model, network, label[2])
        assert result.cost == approx(expected.cost, rel=1e-6), degrees
        assert result.losses == approx(expected.losses, abs=1e-3)
        assert result["P"].to_numpy() == approx(expected["P"].to_numpy(), abs=1e-2)
        flows, prices = result.lines["flow"] * direction, result.buses.loc[label.to_numpy(), "price"]
        assert flows.to_numpy() == approx(expected.lines["flow"].to_numpy(), abs=1e-2)
        assert prices.to_numpy() == approx(expected.buses["price"].to_numpy(), abs=1e-3, nan_ok=True)
        assert (result.status, len(result.warnings)) == (expected.status, len(expected.warnings))
