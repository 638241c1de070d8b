"""Real processes: local workers, the command line, and a Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import study_crashes
from period_samples import two_buses
from study_samples import contents, refusal

import lossdsl
from lossdsl.studies.cluster import run_on_cluster
from lossdsl.studies.processes import run_locally
from lossdsl.studies.tasks import Task

psutil = pytest.importorskip("psutil")
HOURS = pd.DataFrame({"hour": range(1, 101), "demand_scale": np.round(1 + 0.1 * np.sin(range(100)), 4)})
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


def tasks():
    labels = [["a"], ["b", "poison", "c"], ["d"]]
    return (Task(chunk, own, np.zeros(len(own)), [[]] * len(own)) for chunk, own in enumerate(labels))


def until(condition):
    """The deadline only keeps a broken build from hanging."""
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return value


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    """By one worker, from a script with no `__main__` guard."""
    folder = tmp_path_factory.mktemp("uninterrupted")
    HOURS.to_csv(folder / "hours.csv", index=False)
    script = "import lossdsl\nprint(lossdsl.study('fnd', 'six_bus', 'hours.csv', 'out', workers=1).solved)"
    (folder / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("True\n", "")
    return contents(folder / "out")


@contextmanager
def started(folder):
    HOURS.to_csv(folder / "hours.csv", index=False)
    arguments = ["study", "fnd", "six_bus", "--scenarios", "hours.csv", "--out", "out", "--workers", "2"]
    command = [sys.executable, "-m", "lossdsl", *arguments]
    with psutil.Popen(command, cwd=folder, env=ENVIRONMENT, stderr=subprocess.PIPE) as study:
        try:
            yield study
        finally:
            with suppress(psutil.NoSuchProcess):
                study.kill()


def parts(folder):
    return {path: path.stat().st_ino for path in Path(folder, "out/summary").glob("part-*")}


def test_a_worker_is_killed_and_then_the_study(tmp_path, uninterrupted):
    with started(tmp_path) as study:
        until(lambda: parts(tmp_path))
        victim, held = study.children()
        held.suspend()  # Its chunk stays open, so the study cannot end before it is killed.
        try:
            victim.kill()
            until(lambda: set(study.children()) - {victim, held})
            message = refusal(lossdsl.study, "fnd", "six_bus", HOURS, tmp_path / "out")
            assert "another study is running here" in message
            workers = study.children()
            study.kill()
            study.wait()
        finally:
            with suppress(psutil.NoSuchProcess):
                held.resume()
        until(lambda: all(map(has_ended, workers)))
    before = parts(tmp_path)
    assert 0 < len(lossdsl.Study(tmp_path / "out").summary) < len(HOURS)
    assert lossdsl.study("fnd", "six_bus", HOURS, tmp_path / "out", workers=2).solved
    assert before.items() < parts(tmp_path).items()
    assert contents(tmp_path / "out") == uninterrupted


@pytest.mark.skipif(sys.platform == "win32", reason="There, Ctrl-C would reach the test run too.")
def test_ctrl_c_does_not_wait_for_a_worker(tmp_path):
    with started(tmp_path) as study:
        until(lambda: parts(tmp_path))
        workers = study.children()
        workers[0].suspend()
        study.send_signal(signal.SIGINT)
        assert study.wait(120) != 0
        assert all(map(has_ended, workers))
        assert b"Traceback" not in study.stderr.read()


def test_a_scenario_that_keeps_killing_workers_is_singled_out():
    listener = study_crashes.Listener()
    run_locally(study_crashes.work, tasks(), listener, 2)
    assert listener == {chunk: {"fatal": [1] * (chunk == 1), "threads": "1"} for chunk in range(3)}


def test_workers_that_cannot_start_stop_the_study():
    message = refusal(run_locally, study_crashes.never_begins, tasks(), study_crashes.Listener(), 1)
    assert message.startswith("3 workers ended while they were solving nothing, the last with status 7")


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    import dask

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
    ):
        yield cluster


def test_a_cluster_writes_the_same_files(tmp_path, cluster, uninterrupted):
    assert lossdsl.study("fnd", "six_bus", HOURS, tmp_path, scheduler=cluster.scheduler_address).solved
    assert contents(tmp_path) == uninterrupted


def test_a_cluster_solves_horizons(tmp_path, cluster):
    day = two_buses()
    table = pd.concat({"as given": day.periods, "light": day.periods * 0.5}, names=["scenario"]).reset_index()
    study = lossdsl.study(
        "lossless", day.with_periods(None), table, tmp_path, scheduler=cluster.scheduler_address
    )
    assert study.solved and study.periods.loc["as given", "cost"].sum() == pytest.approx(9450)


def test_a_cluster_singles_out_a_scenario_that_kills_its_workers(cluster):
    listener = study_crashes.Listener()
    with cluster.get_client() as client:
        run_on_cluster(study_crashes.work, tasks(), listener, client)
    assert {chunk: parts["fatal"] for chunk, parts in listener.items()} == {0: [], 1: [1], 2: []}


def test_dask_is_needed_only_for_a_scheduler(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    message = refusal(
        lossdsl.study, "fnd", "six_bus", HOURS, tmp_path / "out", scheduler="tcp://127.0.0.1:8786"
    )
    assert 'pip install "dask[distributed]"' in message
    assert not (tmp_path / "out").exists()
