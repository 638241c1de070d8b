"""Every shipped network model without integers, against the time of `quadratic` on the same case.

    python benchmarks/models.py [--models NAME...] [--peer] [CASE...]

The network is already read. A model's time includes its base point, its check and its certificate, and is the least
CPU time of some runs. `quadratic` is timed again before each model. `--peer` also gives `piecewise` to SciPy's HiGHS.
"""

import argparse
import re
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

import lossdsl
from lossdsl.language.shipped import shipped_folder
from lossdsl.solving import operating_points

CASES = ["case2869pegase", "case9241pegase"]
_SMALL_CASE = "case30"  # It pays for the imports, and for sympy's work.
_NO_RATING = 9900.0  # MW, as some case files write it


def model_names() -> list[str]:
    folder = shipped_folder("models")
    texts = [
        path.read_text() for path in (*sorted(folder.glob("*.loss")), *sorted(folder.glob("examples/*")))
    ]
    names = re.findall(r"^model (\w+)", "\n".join(texts), re.MULTILINE)
    return [name for name in names if _is_continuous_dispatch(lossdsl.load_model(name).compile(_SMALL_CASE))]


def _is_continuous_dispatch(problem: lossdsl.Problem) -> bool:
    variables = problem.variables
    return variables.index.str.startswith("P[").any() and not variables["integer"].any()


def adapted(name: str, network: lossdsl.Network) -> tuple[lossdsl.Model, lossdsl.Network]:
    """Two examples have data for a small network, and PyPSA's model needs ratings and no negative resistance."""
    model = lossdsl.load_model(name)
    if name == "flexible_load":
        return model.replace(site=network.buses["demand"].idxmax()), network
    if name == "emissions_cap":
        return model.replace(cap=float(network.buses["demand"].sum())), network
    if name == "pypsa_tangents":
        lines = network.lines
        return model, network.with_lines(rating=lines["rating"].clip(upper=_NO_RATING), r=lines["r"].abs())
    return model, network


def solve_afresh(model: lossdsl.Model, network: lossdsl.Network) -> lossdsl.Result:
    """With no base point left from an earlier solve."""
    operating_points._states.clear()
    return model.solve(network)


def least_seconds(action: Callable[[], object], enough: float) -> tuple[float, object]:
    times: list[float] = []
    while sum(times) < enough:
        started = time.process_time()
        value = action()
        times.append(time.process_time() - started)
    return min(times), value


def against_quadratic(case: str, names: list[str] | None = None) -> pd.DataFrame:
    """For each model its `status`, its `seconds`, and their `ratio` to the least time that `quadratic` took."""
    network, small = lossdsl.load_network(case), lossdsl.load_network(_SMALL_CASE)
    quadratic, yardstick, rows = lossdsl.load_model("quadratic"), np.inf, {}
    quadratic.solve(small)
    for name in names or model_names():
        solve_afresh(*adapted(name, small))
        yardstick = min(yardstick, least_seconds(lambda: quadratic.solve(network), 0.1)[0])
        job = adapted(name, network)
        seconds, result = least_seconds(lambda job=job: solve_afresh(*job), 0.5)
        rows[name] = {"status": result.status, "solver": result.solver, "seconds": seconds}
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.assign(ratio=table["seconds"] / yardstick)


def piecewise_cost(case: str | lossdsl.Network, tool: str, time_limit: float = 600) -> float:
    """By `lossdsl`, or by `scipy`, which is handed the same LP. NaN if that is not solved in time."""
    problem = lossdsl.load_model("piecewise").compile(case)
    if tool == "lossdsl":
        return problem.solve().cost
    zero, program = 0 * problem.start, problem._program
    rows = LinearConstraint(problem.jacobian(zero), program.row_lower, program.row_upper)
    bounds, options = Bounds(program.lower, program.upper), {"time_limit": time_limit}
    found = milp(problem.gradient(zero), constraints=rows, bounds=bounds, options=options)
    return problem.objective(found.x) if found.success else np.nan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--models", nargs="+")
    parser.add_argument("--peer", action="store_true")
    options = parser.parse_args()
    for case in options.cases:
        table = against_quadratic(case, options.models).sort_values("ratio")
        solved = table["status"].str.endswith("optimal").sum()
        print(f"{case}\n{table.to_string(float_format='{:.3g}'.format)}")
        print(
            f"solved: {solved} of {len(table)}. The worst ratio is {table['ratio'].max():.1f}.\n", flush=True
        )
        network = lossdsl.load_network(case)
        for tool in ("lossdsl", "scipy") if options.peer else ():
            seconds, cost = least_seconds(lambda job=(network, tool): piecewise_cost(*job), 0.5)
            print(f"piecewise by {tool}: {seconds:.3g} s, at a cost of {cost:,.3f}")


if __name__ == "__main__":
    main()
