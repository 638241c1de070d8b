import pytest

import lossdsl
from lossdsl.algebra import loops, size


def compile_lines(lines):
    return lossdsl.parse_model("\n".join(["model m", *lines, "end"])).compile()


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([f"variable y{k}[1:9000000]" for k in range(60)], "over 30,000,000 entries in all"),
        ([f"variable y{k}[i in 1:9e6 if i > 1]" for k in range(60)], "in all"),
        (["parameter n = 900000", "set s = 1:n", *(f"variable y{k}[s]" for k in range(60))], "in all"),
        (["variable y", *(f"set s{k} = 1:9000000" for k in range(60))], "in all"),
        (["variable y", *(f"constraint c{k}: sum(i * y for i in 1:9e6) <= 1" for k in range(60))], "in all"),
        (["variable y[1:9e6]", "constraint c[i in 1:9e6, j in 1:9e6]: y[i] <= y[j]"], "limit is 10,000,000"),
        (
            ["set s = 1:9e6", "variable y[s]", "constraint c[i in s, j in s if i < j]: y[i] <= y[j]"],
            "limit is 10,000,000",
        ),
        (
            ["set s = 1:9e6", "variable y[s]", "minimize sum(sum(y[i] * y[j] for j in s) for i in s)"],
            "limit is 10,000,000",
        ),
    ],
)
def test_a_huge_model_is_refused_before_any_range_is_made(monkeypatch, lines, cause):
    monkeypatch.setattr(loops, "runs", lambda *_: pytest.fail("a range was made"))
    with pytest.raises(lossdsl.Error, match=cause):
        compile_lines(lines)


def test_sizes_that_cannot_be_foreseen_are_counted_as_they_come(monkeypatch):
    monkeypatch.setattr(size, "MAX_TOTAL_ENTRIES", 1000)
    lines = [f"variable y{k}[i in 1:200 if i % 2 == 0]" for k in range(11)]
    assert len(compile_lines(lines[:10]).start) == 1000
    with pytest.raises(lossdsl.Error, match=r"<model>:12:.* over 1,000 entries in all"):
        compile_lines(lines)


def test_pairs_that_a_filter_or_a_join_thins_out_are_not_refused():
    lines = [
        "set s = 1:110000",
        "variable y[s]",
        "constraint joined[i in s, j in s if j == i + 1]: y[i] <= y[j]",
        "constraint few[i in s, j in s if i < 3 and j < 3]: y[i] <= y[j] + 1",
        "constraint once[i in s]: y[i] <= sum(j for j in s)",
    ]
    assert len(compile_lines(lines).start) == 110000
