"""Runs tasks on a Dask cluster. Results come back to the study, so the machines need share no disk."""

import pickle
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from lossdsl.errors import Error, install_hint
from lossdsl.studies.identity import version
from lossdsl.studies.tasks import Listener, Parts, Task, Work

_CONNECT_SECONDS = 10
# Neither Ipopt nor a compiled problem may be used by two threads at once.
_one_at_a_time = threading.Lock()


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client of the scheduler at this address. A client that is given stays open."""
    try:
        import distributed
    except ImportError:
        hint = install_hint("cluster", '"dask[distributed]"')
        raise Error(f"a scheduler needs the missing package `distributed`\n{hint}") from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    fix = "Give the address that `dask scheduler` prints, such as `tcp://127.0.0.1:8786`."
    if not isinstance(address, str) or not address.strip():
        raise Error(f"{address!r} is not the address of a scheduler\n{fix}")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise Error(f"{address}: no Dask scheduler can be reached here: {error}\n{fix}") from None
    with client:
        yield client


def run_on_cluster(work: Work, tasks: Iterator[Task], listener: Listener, client: Any) -> None:
    run = _Run(client, work, listener)
    try:
        for task in run.share(tasks):
            run.isolate(task)
    except Error:
        raise
    except Exception as error:  # Dask passes on whatever went wrong on a worker or on the way to it.
        raise Error(
            f"the cluster stopped the study: {type(error).__name__}: {error}\n"
            f"Check that it is up and that each worker has lossdsl {version()}. "
            "Then run the study again to resume it."
        ) from None
    finally:
        with suppress(Exception):
            client.cancel([run.payload, *run.flying])


class _Run:
    def __init__(self, client: Any, work: Work, listener: Listener) -> None:
        self.client, self.listener = client, listener
        # Unlike scattered data, the result of a task is made again when the worker that holds it dies.
        self.payload = client.submit(bytes, pickle.dumps(work), pure=False)
        self.flying: dict[Any, Task] = {}

    def share(self, tasks: Iterator[Task]) -> list[Task]:
        """Returns the tasks on which Dask gave up, because their workers kept dying."""
        from distributed import KilledWorker

        suspects: list[Task] = []
        while True:
            # Few tasks are out at a time, so that finished chunks do not pile up in memory.
            room = 2 * max(1, len(self.client.nthreads()))
            while len(self.flying) < room and (following := next(tasks, None)):
                self._submit(following, None)
            if not self.flying:
                return suspects
            for future in self._finished():
                task = self.flying[future]
                try:
                    self._collect(future)
                except KilledWorker:
                    suspects.append(task)

    def _finished(self) -> list[Any]:
        """Gives up after a while, since the cluster may have grown. Dask's `wait` needs a global client."""
        for _ in range(100):
            if done := [future for future in self.flying if future.done()]:
                return done
            time.sleep(0.02)
        return []

    def isolate(self, task: Task) -> None:
        """Dask blames all tasks of a worker that dies. So a suspect runs alone, and says where it is."""
        from distributed import KilledWorker

        while True:
            trace = f"lossdsl-{secrets.token_hex(8)}"
            try:
                self._collect(self._submit(task, trace))
                return
            except KilledWorker:
                place = self.client.get_metadata(trace, None)
                if place is None:
                    raise
                task = task.without(place)

    def _submit(self, task: Task, trace: str | None) -> Any:
        arguments = version(), self.payload, pickle.dumps(task), trace
        future = self.client.submit(solve_chunk, *arguments, pure=False)
        self.flying[future] = task
        return future

    def _collect(self, future: Any) -> None:
        try:
            self.listener.finished(self.flying[future], future.result())
        finally:
            del self.flying[future]
            future.release()


def solve_chunk(wanted: str, payload: bytes, task: bytes, trace: str | None) -> Parts:
    """What a worker of the cluster runs."""
    from distributed import get_client

    if wanted != version():
        raise Error(f"a worker has lossdsl {version()}, and the study {wanted}\nInstall the same on all.")

    def begin(place: int | None) -> None:
        if trace:
            get_client().set_metadata(trace, place)

    with _one_at_a_time:
        return _loaded(payload)(pickle.loads(task), begin)


@lru_cache(maxsize=1)
def _loaded(payload: bytes) -> Work:
    return pickle.loads(payload)
