"""Sensitivities against central differences, and the time of marginal emissions beside that of the solve.

python benchmarks/sensitivities.py [speed | CASE...]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import lossdsl
from lossdsl.formulation.updating import COLUMNS

CASES = ["case5", "case14", "case30", "case39", "case118"]
MODELS = ["quadratic", "cosine", "loss_factors", "acopf"]
OUTPUTS = ["cost", "losses", "price", "output", "flow", "emitted", "bought"]
OWN = """
model own extends {}
    parameter  tax = 2
    parameter  rate[g in generators] = 0.4 + 0.1 * (g.id % 5)
    variable   bought >= 0
    expression emitted = sum(rate[g] * P[g] for g in generators)
    constraint permits: bought >= emitted
    minimize   cost + tax * bought
end
"""
TIGHT = {"tolerance": 1e-12}


def values(result: lossdsl.Result, name: str) -> np.ndarray:
    tables = {"price": result.buses, "output": result.generators, "flow": result.lines}
    if name in tables:
        return tables[name][name].to_numpy()
    is_total = name in ("cost", "losses") and name not in result.expressions
    return np.atleast_1d(getattr(result, name) if is_total else result[name])


def differences(
    problem: lossdsl.Problem, to: str, given: pd.Series | float, key: object, step: float
) -> list:
    results = []
    for move in (step, -step, 0.0):
        problem.update(
            **{to: given + (move * (given.index == key) if isinstance(given, pd.Series) else move)}
        )
        results += [problem.solve("ipopt", options=TIGHT)] if move else []
    return [(values(results[0], of) - values(results[1], of)) / (2 * step) for of in OUTPUTS]


def accuracy(model: str, case: str) -> tuple[float, int, int]:
    """The worst error as a share of a column's largest entry, the entries compared, and those that are blank."""
    network = lossdsl.load_network(case)
    problem = lossdsl.parse_model(OWN.format(model)).compile(network)
    result, worst, compared, blank = problem.solve("native"), 0.0, 0, 0
    given = {name: getattr(network, table)[name] for name, table in COLUMNS.items()}
    for to, now in (given | {"tax": 2.0, "rate": result["rate"]}).items():
        tables = [result.sensitivity(of, to) for of in OUTPUTS]
        # The entry that moves the most, among those that can move both ways.
        effect = sum(table.abs().max() / (table.abs().max().max() or 1) for table in tables)
        if to in ("pmin", "pmax", "cost_2"):
            effect = effect[given["cost_2"] > 0 if to == "cost_2" else given["pmin"] < given["pmax"]]
        if effect.isna().all():
            continue
        key = effect.idxmax()
        size = abs(now[key] if isinstance(now, pd.Series) else now)
        step = 1e-3 * size if to in ("cost_2", "rate") else 2e-4 * np.clip(size, 10, 100)
        for of, table, central in zip(OUTPUTS, tables, differences(problem, to, now, key, step), strict=True):
            error = np.abs(table[key].to_numpy() - central)
            noise = 1e-10 * np.abs(values(result, of)).max() / step  # of the two solves
            if np.isfinite(error).any():
                error_share = np.nanmax(error) / max(np.nanmax(np.abs(central)), 1e4 * noise)
                worst = max(worst, error_share)
                if error_share > 1e-4:
                    print(f"    {of} by {to}[{key}]: {error_share:.1e}")
            compared, blank = compared + np.isfinite(error).sum(), blank + np.isnan(error).sum()
    return worst, compared, blank


def speed() -> None:
    network, model = lossdsl.load_network("case9241pegase"), lossdsl.load_model("marginal_emissions")
    seconds = []
    for _ in range(5):
        started = time.process_time()
        result = model.solve(network)
        solved = time.process_time()
        table = result.sensitivity("emitted", to="demand")
        seconds.append((solved - started, time.process_time() - solved))
    solve, marginal = np.min(seconds, axis=0)
    print(
        f"case9241pegase: solve {solve:.3f} s, marginal emissions {marginal:.3f} s ({marginal / solve:.2f} of it), "
        f"{table.notna().sum().sum():,} of {table.size:,} buses have one"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for case in sys.argv[1:] or [*CASES, "speed"]:
        if case == "speed":
            speed()
        for model in MODELS if case != "speed" else ():
            worst, compared, blank = accuracy(model, case)
            print(
                f"{case:16} {model:13} worst error {worst:.1e} in {compared:,} entries, {blank} blank",
                flush=True,
            )
