"""Times tools side by side, each in a process of its own and on one thread."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

_ENOUGH = 2.0  # seconds of solving in one process
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")

Key = tuple[str, ...]


def measure(read: Callable[[str], Any], solve: Callable[[Any], Any], case: str, small_case: str) -> None:
    """The small case pays for the imports. Then the solve is repeated, and its best time is printed."""
    solve(read(small_case))
    data, times = read(case), []
    while sum(times) < _ENOUGH:
        started = time.perf_counter()
        cost = solve(data)
        times.append(time.perf_counter() - started)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print("\n" + json.dumps({"seconds": min(times), "cost": cost, "megabytes": megabytes}))


def best_runs(script: str, keys: list[Key], rounds: int, time_limit: float) -> dict[Key, dict]:
    """Calls `script --measure KEY...`, which must call `measure`. A run that fails gives an empty result.

    The tools take turns, since a shared machine's speed drifts. A run that is long or fails is not repeated.
    """
    runs = {key: _in_own_process(script, key, time_limit) for key in keys}
    for key in keys * (rounds - 1):
        if runs[key].get("seconds", _ENOUGH) < _ENOUGH and (
            again := _in_own_process(script, key, time_limit)
        ):
            runs[key] = min(runs[key], again, key=lambda run: run["seconds"])
    return runs


def _in_own_process(script: str, key: Key, time_limit: float) -> dict:
    command, environment = [sys.executable, script, "--measure", *key], os.environ | _ONE_THREAD
    try:
        run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=time_limit)
    except subprocess.TimeoutExpired:
        print(f"{', '.join(key)}: out of time", file=sys.stderr)
        return {}
    if run.returncode:
        print(f"{', '.join(key)}: {run.stderr.strip().rpartition(chr(10))[2]}", file=sys.stderr)
        return {}
    return json.loads(run.stdout.splitlines()[-1])
