"""A process that answers the page's questions. Whatever it is given, it can be stopped and replaced."""

import asyncio
import os
import pickle
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

from lossdsl.studies import worker

Reply = dict[str, Any]

_LEAST_PATIENCE = 1.0  # seconds
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_OVERTAKEN = {"overtaken": True}


class Worker:
    """Runs `work(question, report)` on one question at a time. Only the newest question is sure of its answer."""

    def __init__(self, work: Any, longest: float) -> None:
        self._work, self._longest = pickle.dumps(work), longest
        self._process: asyncio.subprocess.Process | None = None
        self._turn, self._asked = asyncio.Lock(), 0
        self._patience = _LEAST_PATIENCE
        self._is_closed = False

    async def start(self) -> None:
        async with self._turn:
            with suppress(EOFError, OSError):  # The first question meets the fault again, and reports it.
                await self._started()

    async def ask(self, question: Any) -> Reply:
        self._asked += 1
        number = self._asked
        async with self._turn:
            if number != self._asked or self._is_closed:
                return _OVERTAKEN
            try:
                return await self._answer(await self._started(), question, number)
            except (EOFError, OSError):
                await self._stop()
                return _failure(
                    "the solver's process ended with no answer\nCheck the terminal, or change the model."
                )

    async def close(self) -> None:
        self._is_closed = True
        await self._stop()

    async def _answer(self, process: asyncio.subprocess.Process, question: Any, number: int) -> Reply:
        started, answer = time.monotonic(), asyncio.create_task(_exchange(process, question))
        while not (await asyncio.wait([answer], timeout=0.1))[0]:
            waited = time.monotonic() - started
            is_overtaken = number != self._asked and waited > self._patience
            if is_overtaken or waited > self._longest:
                answer.cancel()
                await self._stop()
                return (
                    _OVERTAKEN
                    if is_overtaken
                    else _failure(
                        f"this model was stopped after {waited:.0f} seconds\n"
                        "Simplify it, or start the lab with a larger `--time-limit`."
                    )
                )
        return answer.result()

    async def _started(self) -> asyncio.subprocess.Process:
        if self._process is None:
            started, paths = time.monotonic(), os.pathsep.join(map(os.path.abspath, sys.path))
            # In a group of its own, it leaves Ctrl-C to the server.
            self._process = process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", worker.__name__),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": paths},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            _send(process, self._work)
            await _exchange(process, None)
            # An answer that nobody wants is awaited for as long as it would take to start again.
            self._patience = max(_LEAST_PATIENCE, time.monotonic() - started)
            return process
        return self._process

    async def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()


def _failure(message: str) -> Reply:
    return {"error": {"message": message}}


def _send(process: asyncio.subprocess.Process, content: bytes) -> None:
    assert process.stdin is not None
    process.stdin.write(len(content).to_bytes(8, "little") + content)


async def _exchange(process: asyncio.subprocess.Process, question: Any) -> Reply:
    assert process.stdout is not None
    _send(process, pickle.dumps(question))
    size = int.from_bytes(await process.stdout.readexactly(8), "little")
    return pickle.loads(await process.stdout.readexactly(size))
