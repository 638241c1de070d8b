"""Every job beside its fastest peer, in one run. It prints the table of docs/performance.md.

    pip install -e ".[benchmarks]"
    python benchmarks/jobs.py [JOB...]

Each job has a script of its own, which says how its peers are written. PyPSA needs about 8 GB.
"""

import argparse
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import acopf
import diagnosis
import periods
import security
import speed
import timing

import lossdsl
import models

_OURS, _PGLIB = "lossdsl", "pglib_opf_"


class Job(NamedTuple):
    title: str
    cases: list[str]
    tools: dict[str, Callable[[lossdsl.Network], float | None]]  # Each returns its cost, if there is one.
    small_case: str = "case30"
    tolerance: float = 1e-6  # within which all costs must agree


def _by_tool(solve: Callable[..., float | None], tools: dict[str, str]) -> dict[str, Callable]:
    return {name: partial(solve, tool=tool) for name, tool in {_OURS: _OURS, **tools}.items()}


def _iterated(network: lossdsl.Network, tool: str) -> float:
    return lossdsl.load_model("iterated_quadratic").solve(network, "auto" if tool == _OURS else tool).cost


JOBS = {
    "fnd": Job("`fnd`", speed.HEADLINE, {tool: speed.TOOLS[tool][1] for tool in (_OURS, *speed.SAME_MODEL)}),
    "acopf": Job("`acopf`", [*acopf.TIMED], acopf.TOOLS, f"{_PGLIB}case30_ieee"),
    "piecewise": Job(
        "`piecewise`", ["case2869pegase"], _by_tool(models.piecewise_cost, {"HiGHS, on the same LP": "scipy"})
    ),
    "iterated": Job(
        "`iterated_quadratic`", ["case2869pegase"], _by_tool(_iterated, {"Ipopt, in our iteration": "ipopt"})
    ),
    "infeasible": Job(
        "No solution, and why",
        [f"{_PGLIB}case1951_rte__api", f"{_PGLIB}case2868_rte__api"],
        _by_tool(diagnosis.give_up, {"CasADi + Ipopt, with no cause": "casadi"}),
        "case9target",
    ),
    "day": Job(
        "24 periods",
        [f"{_PGLIB}case1354_pegase", "case2383wp"],
        _by_tool(periods.day_cost, {"CasADi + Ipopt": "CasADi + Ipopt"}),
        "case118",
    ),
    "security": Job(
        "N-1, lossless",
        [f"{_PGLIB}{case}" for case in security.CASES],
        _by_tool(security.secure_cost, {"PyPSA": "PyPSA"}),
        f"{_PGLIB}case5_pjm",
        1e-5,  # PyPSA's network has no phase shifts.
    ),
}


def print_rows(name: str, rounds: int, time_limit: float) -> list[float]:
    """Returns the lead on each case. A peer that fails, or runs out of time, is not the fastest."""
    job, leads = JOBS[name], []
    for case in job.cases:
        runs = timing.best_runs(__file__, [(name, tool, case) for tool in job.tools], rounds, time_limit)
        theirs = {tool: run for (_, tool, _), run in runs.items() if run}
        ours = theirs.pop(_OURS)
        costs = [run["cost"] for run in theirs.values() if run["cost"] is not None]
        assert all(abs(cost / ours["cost"] - 1) <= job.tolerance for cost in costs), runs
        peer, run = min(theirs.items(), key=lambda item: item[1]["seconds"])
        leads.append(run["seconds"] / ours["seconds"])
        cells = f"{ours['seconds']:.2g}", peer, f"{run['seconds']:.2g}", f"{leads[-1]:.1f}"
        print("|", " | ".join([job.title, case.replace(_PGLIB, "PGLib "), *cells]), "|", flush=True)
    return leads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("jobs", nargs="*", default=[*JOBS], help=", ".join(JOBS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=600, help="for each process")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        name, tool, case = options.measure
        timing.measure(lossdsl.load_network, JOBS[name].tools[tool], case, JOBS[name].small_case)
        return
    print("| Job | Case | lossdsl, s | Fastest peer | Peer, s | Lead |\n|---|---|---|---|---|---|")
    leads = {name: print_rows(name, options.rounds, options.time_limit) for name in options.jobs}
    print(
        "\nGeometric means:", ", ".join(f"{name} {geometric_mean(each):.1f}" for name, each in leads.items())
    )


if __name__ == "__main__":
    main()
