"""Runs tasks in local processes, and replaces those that die.

They are plain subprocesses. `multiprocessing` would import the user's script again, or fork its threads.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from lossdsl.errors import Error
from lossdsl.studies import worker
from lossdsl.studies.tasks import Listener, Task, Work

_MOST_DEATHS = 3
# The number of threads and the order of sets would otherwise reach the last digits of a result.
_ENVIRONMENT = {"PYTHONHASHSEED": "0"} | dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "RAYON_NUM_THREADS",
    ),
    "1",
)

Events = queue.SimpleQueue[tuple["_Process", Any]]


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Process:
    def __init__(self, events: Events) -> None:
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        try:
            # In a group of its own, it leaves Ctrl-C to the study.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", worker.__name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ENVIRONMENT | {"PYTHONPATH": paths},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            raise Error(f"a worker cannot be started: {error.strerror}\nAsk for fewer workers.") from None
        threading.Thread(target=self._listen, args=(events,), daemon=True).start()

    def assign(self, task: Task) -> None:
        self.task = task
        self.place: int | None = None
        self.send(pickle.dumps(task))

    def send(self, content: bytes) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # Its death is reported by the thread that listens to it.
            worker.send(self._process.stdin, content)

    def _listen(self, events: Events) -> None:
        assert self._process.stdout is not None
        try:
            with self._process.stdout as replies:
                while (content := worker.receive(replies)) is not None:
                    events.put((self, pickle.loads(content)))
        finally:
            events.put((self, None))

    def stop(self) -> int:
        assert self._process.stdin is not None
        self._process.kill()
        with suppress(OSError):
            self._process.stdin.close()
        return self._process.wait()


def run_locally(work: Work, tasks: Iterator[Task], listener: Listener, workers: int) -> None:
    payload, events = pickle.dumps(work), Events()
    deaths: Counter[tuple[int, int | None]] = Counter()
    running: list[_Process] = []

    def start(task: Task) -> None:
        # Listed before it is written to, which takes a while, so that Ctrl-C stops it too.
        running.append(process := _Process(events))
        process.send(payload)
        process.assign(task)

    try:
        while len(running) < workers and (first := next(tasks, None)):
            start(first)
        while running:
            try:
                process, message = events.get(timeout=0.2)  # On Windows, an endless wait is deaf to Ctrl-C.
            except queue.Empty:
                continue
            task = process.task
            if process not in running:
                continue
            if message is None:
                running.remove(process)
                status = process.stop()
                deaths[task.chunk, process.place] += 1
                if deaths[task.chunk, process.place] >= _MOST_DEATHS:
                    task = _without_culprit(task, process.place, status)
                start(task)
            elif isinstance(message, tuple):
                process.place = message[1]
                listener.advanced(task.chunk, len(task.steps) if process.place is None else process.place)
            else:
                if following := next(tasks, None):
                    process.assign(following)
                else:
                    running.remove(process)
                    process.stop()
                listener.finished(task, message)
    finally:
        for process in running:
            process.stop()


def _without_culprit(task: Task, place: int | None, status: int) -> Task:
    if place is None:
        raise Error(
            f"{_MOST_DEATHS} workers ended while they were solving nothing, the last with status {status}\n"
            "If memory is short, ask for fewer workers. Run the study again to resume it."
        )
    return task.without(place)
