"""The lab's answers, without its server."""

import json

import numpy as np
import pandas as pd
import period_samples
import pytest

import lossdsl
from lossdsl.api.lab import Bench, default_models
from lossdsl.report.lab.texts import editable_text, files_named


def text_of(model, **changes):
    return editable_text(lossdsl.load_model(model).replace(**changes)._specification)


def bench_of(network, readable=()):
    return Bench(lossdsl.load_network(network), frozenset(readable), "auto", 600)


def solved(bench, text, positions=None):
    reply = bench(("solve", [text], positions or {}))
    return json.loads(json.dumps(reply, allow_nan=False))


def saved(bench, texts, positions, folder):
    reply = bench(("save", texts, positions))
    (path := folder / reply["name"]).write_text(reply["text"], encoding="utf-8")
    return path


def test_the_text_of_each_shipped_model_is_that_model():
    for name in lossdsl.language.scope.standard_library().names("model"):
        shipped, edited = (
            lossdsl.load_model(name)._specification,
            lossdsl.parse_model(text_of(name))._specification,
        )
        assert edited.physics == shipped.physics, name
        for part in ("settings", "declarations"):
            written = [{k: v.span.text for k, v in getattr(m, part).items()} for m in (shipped, edited)]
            assert written[0] == written[1], name


def test_controls_change_the_network_as_its_methods_do(tmp_path):
    case = lossdsl.load_network("case30pwl")
    positions = {"scale": 90, "demand:7": 35, "offer:1": 2, "rating:0": 20, "rating:9": None, "line:4": 0}
    points = case.generators.loc[2, "cost_points"]
    first = (points[1][1] - points[0][1]) / (points[1][0] - points[0][0])
    expected = (
        case.with_buses(8, demand=35)
        .with_demand_scaled(0.9)
        .with_generators(2, cost_points=[(power, cost + (2 - first) * power) for power, cost in points])
        .with_lines([1, 10], rating=[20, np.inf])
        .with_lines(5, in_service=False)
    )
    result, bench = lossdsl.load_model("quadratic").solve(expected), bench_of(case)
    columns = solved(bench, text_of("quadratic"), positions)["result"]["columns"]
    assert columns["price"][0] == pytest.approx(result.buses["price"].tolist(), abs=1e-6)
    assert columns["flow"][0] == pytest.approx(result.lines["flow"].tolist(), abs=1e-6)

    path = saved(bench, [text_of("lossless"), text_of("reserves", requirement=50)], positions, tmp_path)
    for name, table in lossdsl.load_network(path)._tables.items():
        given = getattr(expected, name)[table.columns]
        pd.testing.assert_frame_equal(table, given, check_exact=True, check_index_type=False)
    first, second = map(lossdsl.load_model, default_models(str(path)))
    assert first.solve().losses == 0
    assert second.solve().cost == pytest.approx(
        lossdsl.load_model("reserves").replace(requirement=50).solve(expected).cost
    )


def test_periods_and_stores_are_shown_and_saved(tmp_path):
    day = period_samples.two_buses()
    day = day.with_periods(day.periods.assign(**{"rating[0] (MW)": [150, 120, np.nan]}))
    bench = bench_of(day)
    assert "rating:0" not in bench.controls  # The periods would undo it.
    result = lossdsl.load_model("fnd").solve(day.with_demand_scaled(0.8, 2))
    columns = solved(bench, text_of("fnd"), {"demand:1": 80})["result"]["columns"]
    assert np.ravel(columns["level"]) == pytest.approx(result.storage["level"].to_numpy(), abs=1e-6)
    assert columns["rating"] == [[150], [120], [150]]
    path = saved(bench, [text_of("fnd")], {"demand:1": 80}, tmp_path)
    assert lossdsl.load_model(path).solve().cost == pytest.approx(result.cost)


def test_the_binding_lines_of_the_ac_model():
    columns = solved(bench_of("case5"), text_of("acopf"))["result"]["columns"]
    assert columns["binds"] == [[0, 0, 0, 0, 0, 1]]


def test_only_the_files_of_the_given_model_are_read(tmp_path):
    (tmp_path / "tax.csv").write_text("generator,tax\n1,0.1\n2,0.2\n")
    (tmp_path / "warm.loss").write_text("loss warm = 1.2 * r * flow^2\n")
    (other := tmp_path / "other.loss").write_text("let secret = 1\n")
    (path := tmp_path / "taxed.loss").write_text(
        'include "warm.loss"\nmodel taxed extends fnd\n loss = warm\n parameter tax[generators] = csv("tax.csv")\n'
        " minimize cost + sum(tax[g] * P[g] for g in generators)\nend\n"
    )
    text = text_of(path)
    bench = bench_of("two_bus", files_named(text))
    cost = lossdsl.load_model(path).solve("two_bus").cost
    assert solved(bench, text)["result"]["totals"][0] == ["cost", f"{cost:,.2f}", "$/h"]
    for name in ("warm.loss", "tax.csv"):
        edited = text.replace(name, other.name)
        error = solved(bench, edited)["error"]
        assert "reads only the files" in error["message"]
        assert edited[error["start"] : error["end"]] == f'"{other.as_posix()}"'


def test_a_file_in_which_one_text_would_change_the_other_is_not_saved():
    texts = ["loss exact = 0\nmodel mine extends fnd\nend", "model other extends fnd\n loss = exact\nend"]
    assert "would change the model `other`" in bench_of("two_bus")(("save", texts, {}))["error"]["message"]


def test_two_versions_of_one_model_are_saved_apart(tmp_path):
    texts = [text_of("fnd"), text_of("fnd", loss="none")]
    path = saved(bench_of("two_bus"), texts, {}, tmp_path)
    costs = [lossdsl.load_model(name).solve().cost for name in default_models(str(path))]
    assert costs == pytest.approx([95, 76])


@pytest.mark.parametrize(
    ("positions", "words"),
    [
        ({"scale": float("nan")}, "not a usable number"),
        ({"scale": "2"}, "not a usable number"),
        ({"rating:0": 0}, "not above 0"),
        ({"line:7": 0}, "another network"),
    ],
)
def test_a_bad_position_is_refused(positions, words):
    assert words in solved(bench_of("two_bus"), text_of("fnd"), positions)["error"]["message"]


def test_no_solution_shows_its_cause_and_no_numbers():
    result = solved(bench_of("case9"), text_of("lossless"), {"scale": 300})["result"]
    assert result["status"] == "infeasible" and "There is no solution" in result["verdict"]
    assert "totals" not in result and "price" not in result["columns"]
