"""Linear limits are inverted directly. The same limits with `abs` take the general way, and must agree."""

import numpy as np
import pytest

import lossdsl


@pytest.mark.parametrize("least_rating", [0.0, 20.0])
def test_a_linear_limit_gives_the_bounds_of_its_absolute_value(least_rating):
    network, random = lossdsl.load_network("case30"), np.random.default_rng(0)
    count = len(network.lines)
    network = network.with_lines(
        rating=random.choice([least_rating, 50.0, np.inf], count),
        x=network.lines["x"] * random.choice([1, -1], count),
        shift_deg=random.choice([0.0, 5.0, -20.0], count),
    )
    linear, general = (
        lossdsl.load_model("quadratic").replace(limit=limit).compile(network).rows
        for limit in ("-rating <= flow <= rating", "abs(flow) <= rating")
    )
    assert linear.index.equals(general.index) and len(linear) > len(network.buses)
    assert linear.to_numpy() == pytest.approx(general.to_numpy(), rel=1e-12, abs=1e-15)
