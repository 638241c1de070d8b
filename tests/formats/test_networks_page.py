"""docs/networks.md runs as written, and lists every column."""

import re
from pathlib import Path

import pytest

from lossdsl.formats.loading import load_network
from lossdsl.formats.matlab.arrays import FUNCTIONS
from lossdsl.network.columns import TABLES

PAGE = (Path(__file__).parents[2] / "docs" / "networks.md").read_text(encoding="utf-8")
# The manual's own test runs the shell commands.
BLOCKS = [block for block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", PAGE) if block[0] != "sh"]


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("language", "code"), BLOCKS, ids=range(len(BLOCKS)))
def test_block_runs(language, code):
    if language == "julia":
        Path("example.loss").write_text(code, encoding="utf-8")
        assert load_network("example.loss").warnings == []
        return
    assert language == "python"
    for package in re.findall(r"(?m)^import (pandapower|pypsa)", code):
        pytest.importorskip(package)
    exec(code, {})


def test_every_column_and_function_is_listed():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
    assert {column.name for table in TABLES.values() for column in table.columns} <= words
    assert set(FUNCTIONS) <= words
