import itertools
import pickle

import pytest

import lossdsl
import lossdsl.api.study


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A study whose worker is this process, which spares each test the start of another."""

    def run_here(work, tasks, listener, workers):
        work = pickle.loads(pickle.dumps(work))
        for task in tasks:
            listener.finished(task, work(pickle.loads(pickle.dumps(task)), lambda place: None))

    def run(model, network, scenarios, out=None, **options):
        return lossdsl.study(model, network, scenarios, out or f"study{next(numbers)}", **options)

    numbers = itertools.count()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lossdsl.api.study, "run_locally", run_here)
    return run
