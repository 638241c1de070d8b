"""How many public cases end with a proof, and what the proof costs.

    python benchmarks/proofs.py quadratic cosine --log proofs.jsonl
    python benchmarks/proofs.py quadratic --log proofs.jsonl --against earlier.jsonl

`--against` takes this script's log from another version of lossdsl, and compares the CPU times of the solves.
"""

import argparse
import json
import re
import time
from pathlib import Path

import pandas as pd

import lossdsl
from lossdsl.formats.loading import case_names

_CONVEX = ("convex problem", "convex Lagrangian")


def size_in_name(case: str) -> int:
    """Only to order the cases, and to pass over the largest without reading them."""
    found = re.search(r"(\d+)(k?)", case)
    return int(found[1]) * (1000 if found[2] else 1) if found else 10**6


def outcome(model: str, network: lossdsl.Network, time_limit: float) -> dict:
    try:
        problem = lossdsl.load_model(model).compile(network)
    except lossdsl.Error:
        return {"status": "refused"}
    started = time.process_time()
    result = problem.solve(time_limit=time_limit)
    row = {"status": result.status, "seconds": time.process_time() - started, "cost": result.cost}
    if result.diagnosis and result.diagnosis["proved"]:
        row["status"] = "proved infeasible"
    return row | {key: (result.certificate or {}).get(key) for key in ("proof", "gap")}


def read(log: Path | None) -> list[dict]:
    return list(map(json.loads, log.read_text().splitlines())) if log and log.exists() else []


def report(rows: pd.DataFrame, earlier: pd.DataFrame) -> None:
    for model, table in rows.groupby("model"):
        solved = table[table["status"].isin(["optimal", "locally_optimal"])]
        print(
            f"\n{model}\n{table['status'].value_counts().to_string()}\n{solved['proof'].value_counts().to_string()}"
        )
        print(f"optimal: {(solved['status'] == 'optimal').mean():.1%} of {len(solved)} solved")
        for status in ("locally_optimal", "infeasible", "not_converged"):
            print(f"{status}:", *table.loc[table["status"] == status, "case"])
        if len(earlier):
            both = solved.merge(earlier, on=["case", "model"], suffixes=("", " earlier"))
            ratios = (both["seconds"] / both["seconds earlier"]).groupby(both["proof earlier"].isin(_CONVEX))
            print("time against the earlier version, by whether it was convex at its prices:")
            print(ratios.agg(["count", "median", "max"]).to_string(header=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--cases", default="", help="a regular expression")
    parser.add_argument("--max-buses", type=int, default=10_000)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--log", type=Path, help="keeps each row, and resumes from those already there")
    parser.add_argument("--against", type=Path)
    options = parser.parse_args()
    rows = read(options.log)
    done = {(row["case"], row["model"]) for row in rows}
    for model in options.models:  # Imports and sympy's work are not part of any case's time.
        lossdsl.load_model(model).solve("six_bus")
    for case in sorted(case_names(), key=lambda case: (size_in_name(case), case)):
        wanted = [model for model in options.models if (case, model) not in done]
        if not (wanted and re.search(options.cases, case) and size_in_name(case) <= options.max_buses):
            continue
        network = lossdsl.load_network(case)
        for model in wanted:
            rows.append({"case": case, "model": model} | outcome(model, network, options.time_limit))
            if options.log:
                with options.log.open("a") as log:
                    log.write(json.dumps(rows[-1]) + "\n")
    report(pd.DataFrame(rows), pd.DataFrame(read(options.against)))


if __name__ == "__main__":
    main()
