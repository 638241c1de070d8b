"""Networks and models for the tests of security."""

import pandas as pd
from support import random_network

import lossdsl


def triangle(**more):
    """Without the line from 1 to 3, all that bus 1 sends crosses the line from 2 to 3, rated 100."""
    buses = {"demand": [0, 0, 150], "reference": [True, False, False]}
    generators = {"bus": [1, 3], "pmax": [300, 100], "cost_1": [10, 40]}
    lines = {"from_bus": [1, 2, 1], "to_bus": [2, 3, 3], "r": 0.01, "x": 0.1, "rating": [120, 100, 130]}
    tables = (pd.DataFrame(table) for table in (buses, generators, lines | more))
    return lossdsl.Network(*(table.set_axis(pd.RangeIndex(1, len(table) + 1, name="id")) for table in tables))


def meshed(seed, **options):
    """All lines are rated, so that most outages matter."""
    network = random_network(seed, **options)
    return network.with_lines(rating=network.lines["rating"].clip(upper=70))


def secure(model="quadratic", security="preventive()", **changes):
    model = lossdsl.parse_model(model) if "\n" in model else lossdsl.load_model(model)
    return model.replace(security=security, **changes)


def binding(result):
    return result.outages.index[result.outages["binds"]].tolist()
