"""One line on the terminal that says what a long solve is doing. Any layer may report to it."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from lossdsl.errors import printable

PATIENCE, _INTERVAL = 3.0, 0.25  # seconds before the line appears, and between two drawings of it


@dataclass
class _Activity:
    is_logged: bool
    stages: list[str] = field(default_factory=list)
    detail: str = ""


_current: ContextVar[_Activity | None] = ContextVar("activity", default=None)


def report(detail: str) -> None:
    if activity := _current.get():
        activity.detail = detail


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Stages nest. In a log, each is a heading."""
    activity = _current.get() or _Activity(is_logged=False)
    activity.stages.append(name)
    activity.detail = ""
    if activity.is_logged:
        print(f"== {printable(': '.join(activity.stages))}", flush=True)
    try:
        yield
    finally:
        activity.stages.pop()
        activity.detail = ""


@contextmanager
def shown(log: bool = False) -> Iterator[None]:
    """The line is drawn on standard error, if that is a terminal and there is no log. It is wiped at the end."""
    activity, is_done = _Activity(log), threading.Event()
    is_alone = _current.get() is None and threading.current_thread() is threading.main_thread()
    painter = None
    if is_alone and not log and getattr(sys.stderr, "isatty", bool)():
        painter = threading.Thread(target=_draw, args=(activity, is_done), daemon=True)
        painter.start()
    token = _current.set(activity)
    try:
        yield
    finally:
        _current.reset(token)
        is_done.set()
        if painter:
            painter.join()


def _draw(activity: _Activity, is_done: threading.Event) -> None:
    started, width, pause = time.monotonic(), 0, PATIENCE
    while not is_done.wait(pause):
        doing = ": ".join(filter(None, [*activity.stages, activity.detail])) or "solving"
        line = printable(f"{time.monotonic() - started:.0f} s  {doing}")
        line = line[: shutil.get_terminal_size().columns - 1]
        print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
        width, pause = len(line), _INTERVAL
    if width:
        print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
