import io
import json
import os
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from study_samples import contents, refusal, valley, written

import lossdsl
import lossdsl.api.study
from lossdsl.api.study_job import FATAL, Job
from lossdsl.studies.tasks import tasks_for

VALLEY = valley()
HOURS = pd.DataFrame({"hour": range(1, 10), "demand": range(100, 190, 10)})


@pytest.fixture
def chunks_solved(monkeypatch):
    def call(self, task, begin):
        chunks.append(task.chunk)
        return original(self, task, begin)

    chunks, original = [], Job.__call__
    monkeypatch.setattr(Job, "__call__", call)
    return chunks


def test_pandas_opens_every_table_even_if_the_first_chunk_failed(run):
    model = lossdsl.load_model("shift_factors").replace(unserved=1000)
    study = run(model, VALLEY, pd.DataFrame({"demand": [1, 2, 100, 150]}), "out")
    assert study.summary["status"].tolist() == ["infeasible"] * 2 + ["optimal"] * 2
    result = model.solve(VALLEY)
    for name, rows in {"buses": 8, "generators": 8, "lines": 8, "links": 0}.items():
        frame = pd.read_parquet(study.path / name)
        assert len(frame) == rows
        assert set(frame.columns) == {"scenario", "id", *result.tables[name].columns}
        assert frame.set_index(["scenario", "id"]).equals(getattr(study, name))
    assert set(result.settlement) < set(pd.read_parquet("out/summary").columns)
    assert len(pd.read_parquet("out/buses", filters=[("scenario", "==", 3), ("id", "==", 20)])) == 1
    assert json.loads(Path("out/study.json").read_text())["version"] == 1
    assert lossdsl.Study("out").summary.equals(study.summary)


def column_sets(folder):
    return {str(pq.read_schema(path).remove_metadata()) for path in Path(folder).glob("*.parquet")}


@pytest.mark.parametrize("demand", [[1, 2, 100, 150], [100, 150, 1, 2]])
def test_every_file_of_a_table_has_one_schema(run, demand):
    study = run("quadratic", VALLEY, pd.DataFrame({"demand": demand}), "out")
    assert len(list(Path("out/summary").glob("part-*"))) > 1
    assert len(column_sets("out/summary")) == 1
    assert study.summary["load_payments"].notna().tolist() == [value >= 100 for value in demand]
    assert pytest.importorskip("polars").read_parquet("out/summary")["load_payments"].null_count() == 2


def test_resuming_widens_files_that_lack_columns(run, chunks_solved):
    hours = pd.DataFrame({"demand": [1, 2, 100, 150]})
    before = run("quadratic", VALLEY, hours, "out").summary
    first = "out/summary/part-0000000.parquet"
    pq.write_table(pq.read_table(first).drop_columns("load_payments"), first)
    assert len(column_sets("out/summary")) == 2
    chunks_solved.clear()
    assert run("quadratic", VALLEY, hours, "out").summary.equals(before)
    assert len(column_sets("out/summary")) == 1 and chunks_solved == []


def test_ids_that_mix_numbers_and_names_become_text(run):
    buses = pd.DataFrame({"id": [1, "town"], "demand": [0, 10]})
    lines = pd.DataFrame({"id": [1], "from_bus": [1], "to_bus": ["town"], "x": [0.1]})
    network = lossdsl.Network(buses, pd.DataFrame({"id": [1], "bus": [1], "cost_1": [3]}), lines)
    study = run("lossless", network, pd.DataFrame({"demand[town]": [5]}))
    assert study.buses.loc[0]["demand"].to_dict() == {"1": 0, "town": 5}
    assert study.generators["bus"].tolist() == ["1"]


def test_resuming_solves_just_the_chunks_that_are_missing_or_cut_short(run, chunks_solved):
    assert run("fnd", VALLEY, HOURS, "out").solved
    whole = contents("out")
    Path("out/summary/part-0000002.parquet").unlink()
    Path("out/lines/part-0000000.parquet").write_bytes(b"PAR1")
    Path("out/lines/.part-0000002-0123abcd.parquet").write_bytes(b"PAR1")
    partial = lossdsl.Study("out")
    assert repr(partial) == "<Study fnd on valley, 9 scenarios: 3 optimal, 6 not yet run>"
    assert not partial.solved and list(partial.buses.index.unique("scenario")) == [4, 5, 6]
    HOURS.to_csv("hours.csv", index=False, sep=";")
    for _ in range(2):
        run("fnd", valley(), "hours.csv", "out")
    assert chunks_solved == [0, 1, 2, 0, 2]
    assert contents("out") == whole


FILES = {
    "main.loss": 'include "heat.loss"\nmodel taxed extends fnd\nloss = hot\nparameter share = 1\n'
    'parameter tax[generators] = csv("tax.csv")\n'
    "minimize cost + share * sum(tax[g] * P[g] for g in generators)\nend",
    "heat.loss": "loss hot = 1.2 * r * flow^2",
    "tax.csv": "id,tax\ncoal,2\ngas,1\nwind,0\nhydro,0",
}


@pytest.mark.parametrize(
    ("other", "name"),
    [
        ({"heat.loss": "loss hot = 1.3 * r * flow^2"}, "model"),
        ({"tax.csv": FILES["tax.csv"].replace("2", "3")}, "model"),
        ({"changes": {"share": 2}}, "model"),
        ({"network": VALLEY.with_lines(2, r=0.0100001)}, "network"),
        ({"scenarios": HOURS[:2].assign(demand=[100, 111])}, "set of scenarios"),
        ({"scenarios": HOURS[:2].rename(columns={"demand": "demand[40]"})}, "set of scenarios"),
        ({"solver": "ipopt", "time_limit": 5}, "solver and time limit"),
    ],
)
def test_other_inputs_are_refused(run, other, name):
    def start(inputs):
        for file in FILES:
            written(file, inputs.pop(file, FILES[file]))
        model = lossdsl.load_model("main.loss").replace(**inputs.pop("changes", {}))
        return run(model, **{"network": VALLEY, "scenarios": HOURS[:2], "out": "out"} | inputs)

    cost = start({}).summary["cost"][1]
    assert cost == pytest.approx(lossdsl.load_model("main.loss").solve(VALLEY.with_demand_scaled(0.5)).cost)
    before = contents("out")
    assert refusal(start, dict(other)) == (
        f"out: the study here was started with another {name}\n"
        "Give the same inputs to resume it, or another folder for a new study."
    )
    assert contents("out") == before


def test_a_models_data_file_is_read_before_the_workers_start(run, monkeypatch):
    def without_the_file(*arguments):
        os.remove("tax.csv")
        return tasks_for(*arguments)

    for name, text in FILES.items():
        written(name, text)
    monkeypatch.setattr(lossdsl.api.study, "tasks_for", without_the_file)
    assert run("main.loss", VALLEY, HOURS[:2]).solved


def test_only_a_study_or_an_empty_folder_is_used(run):
    os.mkdir("out")
    written("out/notes.txt", "mine")
    assert refusal(run, "fnd", VALLEY, HOURS, "out").startswith(
        "out: this folder is not a study, and holds notes.txt"
    )
    assert os.listdir("out") == ["notes.txt"]
    assert "this is not a folder" in refusal(run, "fnd", VALLEY, HOURS, "out/notes.txt")
    assert "this is not a study" in refusal(lossdsl.Study, "out")
    for text, message in {
        "{": "is damaged",
        '{"format": "lossdsl study", "version": 1}': "is damaged",
        '{"format": "lossdsl study", "version": 2}': "has format version 2",
    }.items():
        written("out/study.json", text)
        assert message in refusal(lossdsl.Study, "out")
        assert message in refusal(run, "fnd", VALLEY, HOURS, "out")


def test_a_scenario_that_ends_workers_is_recorded(run, monkeypatch):
    monkeypatch.setattr(
        lossdsl.api.study, "tasks_for", lambda *all: (task.without(1) for task in tasks_for(*all))
    )
    summary = run("fnd", VALLEY, HOURS).summary
    assert summary["status"].tolist() == ["optimal", "failed", "optimal"] * 3
    assert summary["cause"][5] == FATAL


@pytest.mark.parametrize(("terminal", "wanted"), [(True, True), (True, False), (False, True)])
def test_the_bar_is_only_for_a_terminal(run, monkeypatch, terminal, wanted):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    run("lossless", VALLEY, HOURS[:4], progress=wanted)
    assert "4/4" in stream.getvalue() if terminal and wanted else stream.getvalue() == ""
