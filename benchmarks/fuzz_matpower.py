"""Feeds damaged and random cases to the MATPOWER readers, which may raise nothing but `lossdsl.Error`.

    python benchmarks/fuzz_matpower.py [SECONDS]

Hypothesis shrinks each fault to a small input and prints it. Beside faults, it checks that the fast path
for plain tables agrees with the full parser, and that a network which is read survives being written.
"""

import io
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from lossdsl.errors import Error
from lossdsl.formats.loading import load_network
from lossdsl.formats.matlab.evaluator import Workspace
from lossdsl.formats.matlab.scanner import Scanner
from lossdsl.formats.matpower.reader import read_m_text
from lossdsl.language.source import Source
from lossdsl.network.tables import Network

CASE = """function mpc = sample
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [ % in kW
    1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 2 100 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [1 0 0 Inf -Inf 1 100 1 200 0; 2 0 0 90 -90 1 100 1 400/2 0];
mpc.branch = [1, 2, 0.01, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360];
mpc.gencost = [
    2 0 0 3 0.1 10 0 0
    1 0 0 2 0 0 200 6000
];
mpc.dcline = [1 2 1 0 0 0 0 1 1 -50 50 0 0 0 0 1 0.02];
mpc.bus_name = {
    'North';
    'St John''s';
};
mpc.lossdsl.buses = {'id' 'coast'; 'a' true; 'b' false};
define_constants;
x = [1 2; 3 4];
if mpc.bus(1, BASE_KV) > 0
    mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
end
"""
TOKENS = re.findall(r"\w+(?:\.\d+)?|\s+|.", CASE)
NUMBERS = ["0", "1", "2", "3", "4", "-1", "0.5", "13", "21", "1e308", "1e-320", "1e19", "Inf", "-Inf", "NaN"]
SIGNS = [
    *"[](){}'\",;:.=+-*/^~&|<>%#@\\\n\t ",
    "...",
    "%{\n",
    "\n%}\n",
    ".'",
    "end",
    "if ",
    "else ",
    "return",
]
PLACES = ["x", "y", "mpc", *(f"mpc.{field}" for field in re.findall(r"(?m)^mpc\.([\w.]+)", CASE))]
PLACES += ["mpc.lossdsl", "mpc.lossdsl.lines", "mpc.dclinecost", "mpc.genfuel"]
OPERATORS = ["+", "-", "*", "/", "^", ".*", "./", ".^", "<", "==", "&", "|", "&&", "||", ":"]
FUNCTIONS = "sqrt log round isnan find sum max min any all zeros ones size length isempty"
SECONDS_EACH = 5
outcomes: Counter[str] = Counter()


def filled(templates: list[str], *parts: st.SearchStrategy[str]) -> st.SearchStrategy[str]:
    return st.builds(str.format, st.sampled_from(templates), *parts)


def compound(inner: st.SearchStrategy[str]) -> st.SearchStrategy[str]:
    templates = [f"({{0}} {operator} {{1}})" for operator in OPERATORS]
    templates += ["[{0} {1}]", "[{0}; {1}]", "{{{0}, {1}}}", "-{0}", "~{0}", "({0})'"]
    templates += ["{2}({0})", "{2}({0}, {1})", "{2}(:, {0})", "{2}({0}, end)", "{2}{{{0}}}", "{2}(:)"]
    names = st.sampled_from(PLACES + FUNCTIONS.split())
    return filled(templates, inner, inner, names)


expressions = st.recursive(
    st.sampled_from([*NUMBERS, *PLACES, "[]", "{}", "'a'", "''", "true", "struct"]), compound, max_leaves=6
)
assignments = [
    "{0} = {1};",
    "{0}({2}) = {1};",
    "{0}({2}, {3}) = {1};",
    "{0}(:, {2}) = {1};",
    "{0}({2}, :) = {1};",
]
assignments += ["{0}{{{2}}} = {1};", "{0}(end + 1, :) = {1};", "if {2}, {0} = {1}; end"]
indices = st.one_of(st.integers(1, 21).map(str), expressions)
statements = filled(assignments, st.sampled_from(PLACES), expressions, indices, indices)
pieces = st.one_of(st.sampled_from(["", *NUMBERS, *SIGNS]), st.sampled_from(TOKENS), st.text(max_size=3))
places = st.sampled_from(range(len(TOKENS)))
number_places = st.sampled_from([place for place, token in enumerate(TOKENS) if token[0].isdigit()])


def edited(edits: dict[int, str]) -> str:
    return "".join(edits.get(place, token) for place, token in enumerate(TOKENS))


texts = st.one_of(
    st.dictionaries(places, pieces, min_size=1, max_size=3).map(edited),
    st.dictionaries(number_places, st.sampled_from(NUMBERS), min_size=1, max_size=4).map(edited),
    st.lists(statements, min_size=1, max_size=3).map(lambda lines: CASE + "\n".join(lines)),
    st.lists(pieces, max_size=12).map(lambda parts: f"{CASE}x = [{''.join(parts)}];"),
)
batch = settings(max_examples=500, deadline=None, database=None, suppress_health_check=list(HealthCheck))


def attempt(kind: str, read: Callable[[], Network]) -> Network | None:
    started = time.process_time()
    try:
        network = read()
    except Error as error:
        assert "\n" in str(error), "a message has a cause and a fix"
        network = None
    assert time.process_time() - started < SECONDS_EACH
    outcomes[f"{kind} {'refused' if network is None else 'read'}"] += 1
    return network


def comparable(value: object) -> object:
    """NaN equals itself here, also among names."""
    if isinstance(value, dict):
        return {name: comparable(field) for name, field in value.items()}
    return value.astype(str) if isinstance(value, np.ndarray) and value.dtype == object else value


def variables(source: Source) -> object:
    try:
        return comparable(Workspace(source).variables)
    except Error:
        return None


@batch
@given(text=texts)
def fuzz_text(folder: Path, text: str) -> None:
    source = Source.of("sample.m", text)
    network = attempt(".m", lambda: read_m_text(source, "sample"))
    shortcuts = dict.fromkeys(("plain_table", "plain_row", "plain_cells", "plain_names"), lambda self: None)
    fast = variables(source)
    with mock.patch.multiple(Scanner, **shortcuts):
        np.testing.assert_equal(fast, variables(source))
    if network is not None:
        try:
            network.write(folder / "copy.m")
        except Error:
            return
        copy = load_network(folder / "copy.m")
        assert copy.buses["demand"].tolist() == network.buses["demand"].tolist()
        assert copy.lines["rating"].tolist() == network.lines["rating"].tolist()
        assert copy.generators["cost_points"].tolist() == network.generators["cost_points"].tolist()


def binary_case() -> bytes:
    file = io.BytesIO()
    case = Workspace(Source.of("sample.m", CASE)).variables["mpc"]
    savemat(file, {"mpc": case})
    return file.getvalue()


BINARY = binary_case()


@batch
@given(edits=st.dictionaries(st.sampled_from(range(124, len(BINARY))), st.integers(0, 255), max_size=4))
def fuzz_binary(folder: Path, edits: dict[int, int]) -> None:
    (folder / "sample.mat").write_bytes(bytes(edits.get(place, byte) for place, byte in enumerate(BINARY)))
    attempt(".mat", lambda: load_network(folder / "sample.mat"))


def main(seconds: float) -> None:
    warnings.simplefilter("error")
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() - started < seconds:
            for fuzz in (fuzz_text, fuzz_text, fuzz_text, fuzz_binary):
                fuzz(Path(folder))
    print(
        f"No fault in {outcomes.total():,} inputs over {time.monotonic() - started:.0f} s: {dict(outcomes)}"
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 600)
