"""Small networks and checks that the tests of this folder share."""

import math
from pathlib import Path

import pandas as pd
import pytest

from lossdsl.errors import Error
from lossdsl.formats.loading import load_network
from lossdsl.network.tables import Network

# 100 MW at bus 2, served at $10/MWh over the line or at $30/MWh on the spot.
TWO_BUSES = """function mpc = b2
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 2 100 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 90 -90 1 100 1 200 0;
    2 0 0 90 -90 1 100 1 200 0;
];
mpc.branch = [
    1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 2 10 0;
    2 0 0 2 30 0;
];
"""


def read_case(text=TWO_BUSES, then=""):
    """Each test that calls this runs in a folder of its own."""
    Path("b2.m").write_text(text + then, encoding="utf-8")
    return load_network("b2.m")


def refusal(function, *arguments, **keywords):
    with pytest.raises(Error) as caught:
        function(*arguments, **keywords)
    return str(caught.value)


def frames(**changes):
    tables = {
        "buses": {"id": [1, 2], "demand": [0, 100]},
        "generators": {"id": [1, 2], "bus": [1, 2], "pmax": [200, 200], "cost_1": [10, 30]},
        "lines": {"id": [1], "from_bus": [1], "to_bus": [2], "r": [0.01], "x": [0.1]},
    }
    return {name: pd.DataFrame(tables.get(name, {}) | changes.get(name, {})) for name in tables | changes}


def small(**changes):
    return Network(**frames(**changes))


def awkward():
    """Everything that a format may have no place for."""
    buses = {
        "id": ["Zürich", "=1+1", "007", 9],
        "demand": [0.1 + 0.2, 1e-300, -3, 1234.567],
        "area": ["north", "north", "south", "it's"],
        "reference": [True, False, False, True],
        "in_service": [True, True, True, False],
        "name": ["a, b", 'the "one"', "", "@x; 100%"],
        "coastal (y/n)": [True, False, True, False],
    }
    generators = {
        "id": ["coal", "wind", "-pump"],
        "bus": ["Zürich", "=1+1", 9],
        "pmin": [10, 0, -math.inf],
        "cost_1": [10, "", 20],
        "cost_3": [1e-7, "", ""],
        "cost_points": [None, [(0, 0), (50, 1 / 3)], None],
        "emissions": [0.9, None, 0.0],
    }
    lines = {
        "id": [0, 20, 30],
        "from_bus": ["Zürich", "=1+1", "007"],
        "to_bus": ["=1+1", "007", 9],
        "x": [0.1, 0, -0.3],
        "rating": [0, "", -5],
        "reverse_rating": ["", 40, ""],
        "tap": [1, 1.05, 1],
        "angle_min_deg": [0, -30, ""],
        "angle_max_deg": [0, "", 0],
    }
    links = {
        "id": ["dc"],
        "from_bus": ["007"],
        "to_bus": ["Zürich"],
        "pmin": [-5],
        "loss_1": [0.02],
        "cost_1": [2],
    }
    return Network(*map(pd.DataFrame, (buses, generators, lines, links)), base_mva=50 / 3, name="awkward")


def assert_same(first, second):
    assert first.base_mva == second.base_mva
    for name in ("buses", "generators", "lines", "links"):
        pd.testing.assert_frame_equal(
            getattr(first, name), getattr(second, name), check_exact=True, check_dtype=False, check_like=True
        )
        assert list(getattr(first, name).index) == list(getattr(second, name).index)
