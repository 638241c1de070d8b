import time
import tracemalloc
from pathlib import Path

import pytest
from network_samples import TWO_BUSES, read_case, refusal

from lossdsl.formats.loading import load_network
from lossdsl.formats.matlab.evaluator import Workspace
from lossdsl.language.source import Source


def value_of(text):
    return Workspace(Source.of("case.m", text)).variables["a"].tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a = -2^2", [[-4]]),
        ("a = 2^3^2", [[64]]),
        ("a = 2^-1 * 4", [[2]]),
        ("a = 8 / 2 / 2 - 1 - 1", [[0]]),
        ("a = 1:2+1", [[1, 2, 3]]),
        ("a = 5:-2:1", [[5, 3, 1]]),
        ("a = [1 -2, 1 - 2, 1-2, 1- 2]", [[1, -2, -1, -1, -1]]),
        ("b = 3; a = [b (2) -b (1 -2)]", [[3, 2, -3, -1]]),
        ("b = [1 2]; a = [b' b']", [[1, 1], [2, 2]]),
        ("a = [1 2] * [3; 4]", [[11]]),
        ("a = 2.*[1 2].^2./[1 4]", [[2, 2]]),
        ("a = ~[1 0] | [0 0] & 1", [[False, True]]),
        ("a = [1 2; 3 4]; a = a(:)'", [[1, 3, 2, 4]]),
        ("a = [1 2; 3 4]; a = [a(2) a(end) a(end, 1) a(1, end)]", [[3, 4, 3, 2]]),
        ("a = [1 2; 3 4]; a(a(:, 1) > 2, :) = 0", [[1, 2], [0, 0]]),
        ("a = [1 2; 3 4]; a(a > 2) = [8 9]", [[1, 2], [8, 9]]),
        ("a = [1 2; 3 4]; a(:, [1 2]) = a(:, [2 1])", [[2, 1], [4, 3]]),
        ("a = [1 2; 3 4]; a(1, :) = []", [[3, 4]]),
        ("a = [1 2]; a(end + 1, :) = [3 4]; a(1, 3) = 5", [[1, 2, 5], [3, 4, 0]]),
        ("s = []; s.t = 2; a = s.t", [[2]]),
        ("a(2, :) = [3 4]", [[0, 0], [3, 4]]),
        ("a = [1 2]; b = a; b(1) = 9", [[1, 2]]),
        ("s.t = [1 2]; u = s; u.t(1) = 9; a = s.t", [[1, 2]]),
        ("a = [size(ones(2, 3)) numel(zeros(2)) length([]) size([1 2], 2)]", [[2, 3, 4, 0, 2]]),
        ("a = [sum([1 2; 3 4]) max([1 5]) min(3, 2) round(-2.5) find([0 1])]", [[4, 6, 5, 2, -3, 2]]),
        ("if 0, a = 1; elseif 2 > 1 && 1, a = 2; else a = 3; end", [[2]]),
        ("a = 1; if [1 0]\n a = unknown(2);\nend", [[1]]),
        ("a = 1 || unknown", [[True]]),
        ("define_constants; a = [PD ANGMIN PF MU_PMAX PC1 NCOST]", [[3, 12, 14, 22, 11, 4]]),
        ("[p, q, ...\n a] = idx_bus;", [[3]]),
        ("c = idx_dcline; a = c.LOSS1", [[17]]),
        ("a = {'it''s'; '50% ]'}; a{3} = 'x'", [["it's"], ["50% ]"], ["x"]]),
        ("a = {'x' 1; 'y' -2}", [["x", 1], ["y", -2]]),
    ],
)
def test_statement_means_what_it_means_in_matlab(text, expected):
    assert value_of(text) == expected


def test_unsupported_statement_is_refused_with_its_line():
    assert refusal(read_case, then="mpc = scale_load(2, mpc);") == (
        "b2.m:19:7: `scale_load` is neither set above nor a function that a case file may use\n"
        "mpc = scale_load(2, mpc);\n"
        "      ^^^^^^^^^^\n"
        "Write its result as numbers, or load the case in MATLAB or Octave and save it with `savecase`."
    )


@pytest.mark.parametrize(
    ("then", "cause"),
    [
        ("for k = 1:2\nend", "`for` is not supported"),
        ("function y = sqrt(x)", "`function` is not supported"),
        ("system('touch ran');", "not a plain assignment"),
        ("x = eval('1');", "`eval` is neither set above"),
        ("!touch ran", "unexpected `!`"),
        ("load other.mat", "not a plain assignment"),
        ("mpc.bus(:, PD) = 0;", "`PD` has no value yet"),
        ("x = mpc.bus(3, 1);", "the index 3 is outside this table of 2 by 13"),
        ("mpc.bus(0, 1) = 1;", "the index 0 is outside"),
        ("mpc.bus(:, 3) = [1 2 3];", "1 by 3 values do not fit 2 by 1 cells"),
        ("x = mpc.bus / mpc.bus;", "`/` on a matrix is not supported"),
        ("x = sqrt(-1);", "no real value"),
        ("x = 'a' + 1;", "this needs numbers"),
        ("Inf.version = '2';", "`Inf` cannot be given a value"),
        ("[NaN, x] = idx_bus;", "`NaN` cannot be given a value"),
        ("x = 2i;", "`2i` is not a number"),
        ("x = 'open", "no closing quote"),
        ("if 1", "this `if` is never closed"),
        ("%{\nx = 1;", "this comment is never closed"),
        ("3 1 0 0;", "unexpected `3`"),
    ],
)
def test_anything_else_is_refused(then, cause):
    first_line = refusal(read_case, then=then).splitlines()[0]
    assert first_line.startswith("b2.m:19:")
    assert cause in first_line
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("then", "cause"),
    [
        ("mpc.baseMVA = 9^9^9^9;", "not one positive number"),
        ("x = " + "(" * 20_000 + "1" + ")" * 20_000, "nested more than 30 deep"),
        ("x = " + "[" * 20_000, "nested more than 30 deep"),
        ("if 1\n" * 20_000, "nested more than 30 deep"),
        ("x = a" + ".a" * 20_000, "too many fields"),
        ("x = zeros(1e9, 1e9);", "more than 20,000,000 cells"),
        ("x = 1:1e300;", "more than 20,000,000 cells"),
        ("x(1e7, 1e7) = 1;", "more than 20,000,000 cells"),
        ("x = (1:1e5)' + (1:1e5);", "more than 20,000,000 cells"),
        ("x = 1;" + "x = [x x];" * 100, "cells"),
        ("x.a = 1;" + "x.a = x; x.b = x;" * 100, "structs are nested|cells"),
    ],
    ids=range(11),
)
def test_limits_refuse_quickly(then, cause):
    tracemalloc.start()
    started = time.process_time()
    try:
        message = refusal(read_case, then=then)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert any(part in message for part in cause.split("|"))
    assert time.process_time() - started < 5
    assert peak < 400e6


def test_rows_beside_an_expression_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr("lossdsl.formats.matlab.scanner.MAX_TOKENS", 1000)
    assert len(value_of("a = [" + "1;\n" * 5000 + "]")) == 5000
    assert len(value_of("a = [" + "1;\n" * 900 + "1/3]")) == 901
    assert "more than 1,000 words and signs" in refusal(value_of, "a = [" + "1;" * 1100 + "1/3]")


def test_long_sum_is_not_a_deep_tree():
    assert value_of("a = " + "-" * 5000 + "1" + "+1" * 5000) == [[5001]]


def test_oversized_file_is_refused_unread():
    with Path("b2.m").open("w") as file:
        file.write(TWO_BUSES)
        file.truncate(300_000_000)
    assert refusal(load_network, "b2.m").startswith("b2.m: this file holds more than 250 MB")
