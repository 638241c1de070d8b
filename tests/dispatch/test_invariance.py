"""Other ways to write the same network, none of which may change any shipped model's answer."""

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


@cache
def example(model):
    seed = MODELS.index(model) % 8
    return two_meshes(seed), solved(model, two_meshes(seed)), seed


def assert_same(result, expected, buses=None, direction=1):
    assert result.cost == approx(expected.cost, rel=1e-6)
    assert result.losses == approx(expected.losses, abs=1e-3)
    assert result["P"].to_numpy() == approx(expected["P"].to_numpy(), abs=1e-2)
    assert result.lines["flow"].to_numpy() * direction == approx(expected.lines["flow"].to_numpy(), abs=1e-2)
    prices = result.buses["price"] if buses is None else result.buses.loc[buses, "price"]
    assert prices.to_numpy() == approx(expected.buses["price"].to_numpy(), abs=1e-3, nan_ok=True)
    assert (result.status, len(result.warnings)) == (expected.status, len(expected.warnings))


@pytest.mark.parametrize("degrees", [30, 150, 330])
@pytest.mark.parametrize("model", MODELS)
def test_a_shift_on_a_bridge(model, degrees):
    network, expected, _ = example(model)
    assert_same(solved(model, network.with_lines(len(network.lines), shift_deg=degrees)), expected)


@pytest.mark.parametrize("model", [name for name in MODELS if name != ONE_WAY])
def test_reversed_lines(model):
    network, expected, seed = example(model)
    random = np.random.default_rng(seed)
    lines = network.lines.copy()
    turned = (lines["tap"] == 1) & (random.random(len(lines)) < 0.6)
    assert turned.any()
    lines.loc[turned, ["from_bus", "to_bus"]] = lines.loc[turned, ["to_bus", "from_bus"]].to_numpy()
    assert_same(solved(model, rebuilt(network, lines=lines)), expected, direction=np.where(turned, -1, 1))


@pytest.mark.parametrize("model", MODELS)
def test_buses_with_other_labels_in_another_order(model):
    network, expected, seed = example(model)
    random = np.random.default_rng(seed)
    label = pd.Series(random.permutation(2 * SIZE) + 101, network.buses.index)
    relabelled = rebuilt(
        network,
        buses=network.buses.set_axis(label.to_numpy()).sort_index(),
        generators=network.generators.assign(bus=network.generators["bus"].map(label)),
        lines=network.lines.assign(**{end: network.lines[end].map(label) for end in ("from_bus", "to_bus")}),
    )
    changes = {"site": label[2]} if model == "flexible_load" else {}
    assert_same(solved(model, relabelled, **changes), expected, buses=label.to_numpy())


@pytest.mark.parametrize("base_mva", [1, 5000])
@pytest.mark.parametrize("model", MODELS)
def test_another_base_mva(model, base_mva):
    network, expected, _ = example(model)
    lines, ratio = network.lines, base_mva / network.base_mva
    lines = lines.assign(r=lines["r"] * ratio, x=lines["x"] * ratio, charging=lines["charging"] / ratio)
    assert_same(solved(model, rebuilt(network, base_mva, lines=lines)), expected)
