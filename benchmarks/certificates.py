"""SCIP's global search against our proofs, lower bounds and verdicts of no solution, on seeded random networks.

    python benchmarks/certificates.py 2000 --log certificates.jsonl

SCIP is given the plain problem, with none of the ranges that the certificate derives. Each other local optimum that
a few random starts reach is also handed straight to the certificate, which must refuse it if it is dearer.
"""

import argparse
import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import lossdsl

MODELS = {
    "fnd": lossdsl.load_model("fnd"),
    "cosine": lossdsl.load_model("cosine"),
    "quartic": lossdsl.load_model("quadratic").replace(loss="r * flow^2 + r * flow^4 / 10"),
    "shared": lossdsl.load_model("fnd").replace(allocation="weighted(demand)"),
    "quadratic": lossdsl.load_model("quadratic"),
}
_STARTS = 3


def random_network(seed: int) -> lossdsl.Network:
    """Three to twelve buses in a ring with chords. Tight lines and negative offers make negative prices common.

    One line in twenty has a negative resistance, and one in seven has no rating.
    """
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 13))
    ids = np.arange(1, size + 1)
    chords = [random.choice(ids, 2, replace=False) for _ in range(random.integers(size // 2 + 1))]
    ends = np.array([*zip(ids, np.roll(ids, -1), strict=True), *chords])
    x, kind = random.uniform(0.05, 0.3, len(ends)), random.random(len(ends))
    r = x * np.where(
        random.random(len(x)) < 0.05, random.uniform(-0.05, 0, len(x)), random.uniform(0, 0.4, len(x))
    )
    rating = np.select([kind < 0.35, kind < 0.85], [random.uniform(20, 70, len(x)), 300], np.inf)
    lines = {"from_bus": ends[:, 0], "to_bus": ends[:, 1], "x": x, "r": r, "rating": rating}
    sites = ids[(random.random(size) < 0.75) | (ids == 1)]
    pmax, offers = random.uniform(150, 300, len(sites)), random.uniform(20, 90, len(sites))
    is_negative = random.random(len(sites)) < 0.35
    generators = {"bus": sites, "pmax": pmax, "pmin": pmax * 0.4 * (random.random(len(sites)) < 0.15)}
    generators["cost_1"] = np.where(is_negative, random.uniform(-25, 5, len(sites)), offers)
    generators["cost_2"] = random.uniform(0, 0.03, len(sites)) * (seed % 3 == 0)
    buses = {"demand": random.uniform(0, 120, size), "reference": ids == 1}
    tables = (pd.DataFrame(table) for table in (buses, generators, lines))
    return lossdsl.Network(*(table.set_axis(pd.RangeIndex(1, len(table) + 1, name="id")) for table in tables))


def problem_of(seed: int) -> lossdsl.Problem:
    name = list(MODELS)[seed % len(MODELS)]
    return MODELS[name].compile(random_network(seed))


def other_optima(problem: lossdsl.Problem, seed: int) -> list[tuple[float, bool, float | None]]:
    """For each local optimum from a random start: its cost, whether the certificate proves it, and its bound."""
    from lossdsl.proof.certificate import certify
    from lossdsl.solvers.selection import solve
    from lossdsl.solvers.solution import Request

    program, random, found = problem._program, np.random.default_rng(seed), []
    for _ in range(_STARTS):
        start = np.clip(
            program.start + program.scale * random.normal(size=len(program.start)) / 2,
            program.lower,
            program.upper,
        )
        solution = solve(replace(program, start=start), "ipopt", Request())
        if solution.status == "solved":
            certificate = certify(program, solution)
            found.append(
                (program.evaluator.objective(solution.x), bool(certificate.proof), certificate.bound)
            )
    return found


def trial(seed: int, seconds: float = 10) -> dict:
    problem, started = problem_of(seed), time.process_time()
    ours = problem.solve()
    row = {"seed": seed, "model": list(MODELS)[seed % len(MODELS)], "seconds": time.process_time() - started}
    is_refuted = bool(ours.diagnosis and ours.diagnosis["proved"])
    row |= {
        "status": "proved infeasible" if is_refuted else ours.status,
        "proof": (ours.certificate or {}).get("proof"),
    }
    best = problem.solve("scip", time_limit=seconds)
    is_convex = row["proof"] in ("convex problem", "convex Lagrangian")
    claims = other_optima(problem, seed) if ours.solved and not is_convex else []
    if ours.solved:
        claims.append((ours.cost, ours.status == "optimal", ours.lower_bound))
    cheapest = min([cost for cost, _, _ in claims] + ([best.cost] if best.solved else []), default=np.inf)
    slack = 2e-6 * max(abs(cheapest), 1)
    return row | {
        "scip": best.status,
        "cheapest": cheapest if np.isfinite(cheapest) else None,
        "solvable": ours.solved or best.solved,
        "negative price": bool(ours.solved and ours.buses["price"].min() < -1e-6),
        "dearer optima": sum(cost > cheapest + slack for cost, _, _ in claims),
        "WRONG optimal": any(is_proved and cost > cheapest + slack for cost, is_proved, _ in claims),
        "WRONG bound": any(bound is not None and bound > cheapest + slack for _, _, bound in claims),
        "WRONG infeasible": is_refuted and best.solved,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("count", type=int)
    parser.add_argument("--log", type=Path, help="keeps each row, and resumes from those already there")
    options = parser.parse_args()
    has_log = options.log and options.log.exists()
    rows = list(map(json.loads, options.log.read_text().splitlines())) if has_log else []
    for seed in sorted(set(range(options.count)) - {row["seed"] for row in rows}):
        rows.append(trial(seed))
        if options.log:
            with options.log.open("a") as log:
                log.write(json.dumps(rows[-1]) + "\n")
    table = pd.DataFrame(rows)
    for counted in ("status", "proof", "scip"):
        print(pd.crosstab(table[counted], table["model"], margins=True), end="\n\n")
    solvable, wrong = table[table["solvable"]], table.filter(like="WRONG")
    print(table[["solvable", "negative price", "dearer optima", *wrong]].sum().to_string())
    print(f"optimal: {(solvable['status'] == 'optimal').mean():.2%} of the solvable")
    print("not proved:", *solvable.loc[solvable["status"] != "optimal", "seed"])
    print("wrong:", *table.loc[wrong.any(axis=1), "seed"])
    sys.exit(bool(wrong.any(axis=None)))


if __name__ == "__main__":
    main()
