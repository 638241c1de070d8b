"""A local worker process. It gets its work and tasks through standard input, and ends when that does."""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from typing import IO, Any

_PR_SET_PDEATHSIG = 1


def send(pipe: IO[bytes], content: bytes) -> None:
    pipe.write(len(content).to_bytes(8, "little"))
    pipe.write(content)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes | None:
    """None once the other process has gone."""
    size = int.from_bytes(pipe.read(8), "little")
    content = pipe.read(size)
    return content if size and len(content) == size else None


def main() -> None:
    # Solvers written in C print, so the pipes move out of their way.
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2 if sys.stderr else os.open(os.devnull, os.O_WRONLY), 1)
    if sys.platform == "linux":
        # The thread below cannot run while a solver holds the interpreter.
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        while (content := receive(orders)) is not None:
            inbox.put(content)
        os._exit(0)

    def reply(message: Any) -> None:
        try:
            send(replies, pickle.dumps(message))
        except OSError:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        work = pickle.loads(inbox.get())
        while True:
            reply(work(pickle.loads(inbox.get()), lambda place: reply(("begin", place))))
    except BaseException:
        # An orderly exit would wait for the thread that reads the pipe.
        sys.excepthook(*sys.exc_info())
        os._exit(1)


if __name__ == "__main__":
    main()
