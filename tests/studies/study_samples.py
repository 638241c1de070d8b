from pathlib import Path

import pandas as pd
import pytest

import lossdsl


def valley():
    return lossdsl.Network(
        pd.DataFrame(
            {
                "id": [10, 20, 30, 40],
                "demand": [0, 60, 20, 120],
                "reactive_demand": [0, 10, 5, 20],
                "area": [1, 1, 1, 2],
                "reference": [True, False, False, False],
            }
        ),
        pd.DataFrame(
            {
                "id": ["coal", "gas", "wind", "hydro"],
                "bus": [10, 40, 30, 30],
                "pmin": [20, 0, 0, 0],
                "pmax": [250, 200, 30, 10],
                "cost_1": [10, 30, 1, None],
                "cost_2": [0.01, 0.02, 0, None],
                "cost_points": [None, None, None, [(0, 0), (5, 10), (10, 70)]],
                "fuel": ["coal", "gas", "green", "green"],
            }
        ),
        pd.DataFrame(
            {
                "id": [1, 2, 3, 4],
                "from_bus": [10, 10, 20, 30],
                "to_bus": [20, 30, 40, 40],
                "r": 0.01,
                "x": 0.1,
                "rating": [float("inf"), float("inf"), 70, 50],
            }
        ),
        name="valley",
    )


def assert_solves_as(study, label, model, network):
    """The scenario has the result of a single solve on this network."""
    result = lossdsl.load_model(model).solve(network)
    assert result.solved
    assert study.summary.loc[label, "cost"] == pytest.approx(result.cost, rel=1e-7)
    for table, column in (
        ("buses", "demand"),
        ("buses", "price"),
        ("generators", "output"),
        ("lines", "flow"),
    ):
        expected = getattr(result, table)[column].to_dict()
        assert getattr(study, table).loc[label][column].to_dict() == pytest.approx(expected, abs=1e-4)


def refusal(function, *arguments, **options):
    with pytest.raises(lossdsl.Error) as caught:
        function(*arguments, **options)
    return str(caught.value)


def written(name, text):
    Path(name).write_text(text)
    return name


def contents(folder):
    paths = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
