"""What was written for a release, or stored by it, keeps working."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release_record import (
    SCENARIOS,
    command_surface,
    library_listing,
    python_surface,
    reports,
    sample_network,
)

import lossdsl

RELEASE = Path(__file__).parent / "0.1.0"
SURFACE = json.loads((RELEASE / "surface.json").read_text())
REPORTS = json.loads((RELEASE / "reports.json").read_text())
# Their keys are kept. Their values are wording, timing, or a matter of which method ran.
FREE_VALUES = {"seconds", "message", "warnings", "solver", "history", "certificate", "lower_bound", "optima"}


def test_python_names_and_arguments_are_kept():
    today = python_surface()
    assert SURFACE["python"].keys() <= today.keys()
    for name, released in SURFACE["python"].items():
        if released is None:
            continue
        by_position = [argument for argument in released if argument[1].startswith("POSITIONAL")]
        assert today[name][: len(by_position)] == by_position, name
        assert all(argument in today[name] for argument in released), name
        added = [argument for argument in today[name] if argument not in released]
        assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


def test_commands_and_flags_are_kept():
    today = command_surface()
    for name, released in SURFACE["commands"].items():
        assert today[name]["arguments"] == released["arguments"]
        assert set(released["flags"]) <= set(today[name]["flags"])


def test_shipped_names_are_kept():
    def names(listing):
        sections = (section.partition("\n") for section in listing.split("\n\n"))
        return {(title, name) for title, _, rows in sections for name in re.findall(r"(?m)^  (\w+)", rows)}

    released = names((RELEASE / "library.txt").read_text())
    assert ("Models", "fnd") in released
    assert released <= names(library_listing())


def test_public_modules_keep_their_paths():
    import pyomo.environ as pyo

    import lossdsl.plot
    import lossdsl.pyomo
    from lossdsl.report.lexer import LossLexer

    assert pyo.SolverFactory("lossdsl").available()
    assert "lossdsl" in LossLexer.aliases
    assert callable(lossdsl.plot.network) and lossdsl.pyomo.__all__ == []


def assert_holds(today, released, path, compare=True):
    if isinstance(released, dict):
        assert released.keys() <= today.keys(), path
        for key, value in released.items():
            assert_holds(today[key], value, f"{path}.{key}", compare and key not in FREE_VALUES)
    elif isinstance(released, list):
        assert isinstance(today, list), path
        assert not compare or len(today) == len(released), path
        for new, old in zip(today, released, strict=False):
            assert_holds(new, old, path, compare)
    elif compare and isinstance(released, float):
        assert today == pytest.approx(released, rel=1e-5, abs=1e-3), path
    elif compare and released is not None:
        assert today == released, path


def test_json_keeps_its_keys_and_values():
    today = reports(RELEASE)
    # Where units have room to spare, reactive power is not unique.
    assert_holds(today.pop("acopf"), REPORTS["acopf"], "acopf", compare=False)
    assert today.keys() == REPORTS.keys() - {"acopf"}
    for name, report in today.items():
        assert_holds(report, REPORTS[name], name)


@pytest.mark.parametrize("name", ["network.m", "network.xlsx", "network", "solved.m"])
def test_written_networks_open_whole(name):
    stored, expected = lossdsl.load_network(RELEASE / name), sample_network()
    for table, columns in {
        "buses": ["demand", "reactive_demand", "reference"],
        "generators": ["bus", "pmax", "cost_1", "cost_2"],
        "lines": ["from_bus", "to_bus", "r", "x", "rating", "tap", "shift_deg", "in_service"],
        "links": ["from_bus", "to_bus", "pmax", "loss_1"],
    }.items():
        pd.testing.assert_frame_equal(getattr(stored, table)[columns], getattr(expected, table)[columns])
    released_cost = REPORTS["comparison"]["results"][1]["cost"]
    assert lossdsl.load_model("quadratic").solve(stored).cost == pytest.approx(released_cost, rel=1e-7)


def test_a_stored_study_opens_whole_and_agrees_with_a_new_one(tmp_path):
    stored = lossdsl.Study(shutil.copytree(RELEASE / "study", tmp_path / "stored"))
    fresh = lossdsl.study(RELEASE / "own_names.loss", None, SCENARIOS, tmp_path / "fresh", workers=1)
    assert stored.summary["status"].tolist() == ["optimal", "optimal", "infeasible"]
    assert stored.summary["cost"][1] == pytest.approx(REPORTS["own_names"]["cost"])
    for table in ("summary", "buses", "generators", "lines", "links", "values"):
        old, new = getattr(stored, table), getattr(fresh, table)
        assert set(old.columns) <= set(new.columns)
        assert old.index.tolist() == new.index.tolist()
    np.testing.assert_allclose(stored.buses["price"], fresh.buses["price"], rtol=1e-5)


def test_own_names_can_still_be_changed():
    model = lossdsl.load_model(RELEASE / "own_names.loss")
    less_secure = lossdsl.Study(RELEASE / "study").summary["cost"][2]
    network = lossdsl.load_network(RELEASE / "own_names.loss").with_demand_scaled(1.1)
    assert model.replace(security=15).solve(network).cost == pytest.approx(less_secure)
    assert len(model.replace(periods="1:2", hours=[1, 2]).solve()["charge"]) == 2
