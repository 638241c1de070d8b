"""A seeded part of benchmarks/mutations.py."""

import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def mutations():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "mutations.py"))


def test_no_slip_changes_the_answer_silently(mutations):
    verdicts = mutations["sweep"](300, seed=1)
    assert [str(edit) for edit, verdict in verdicts.items() if verdict == "SILENT"] == []
    assert {"refused", "warned", "unchanged"} <= set(verdicts.values())


def test_the_sweep_sees_a_changed_answer(mutations):
    sample = mutations["NETWORK"]
    edit = mutations["Edit"]("drop an operator", sample, sample.replace("6 * P", "5 * P"))
    assert mutations["verdict"](edit) == "SILENT"
