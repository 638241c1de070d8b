"""The time to find why a public case has no solution, against the time of a solve of its size.

    python benchmarks/diagnosis.py [--model quadratic] [--cases REGEX] [--max-buses N] [--log diagnosis.jsonl]

The yardstick is the same network with its ratings, angle limits and capacities doubled, again and again until it has
a solution. It keeps every variable and every constraint. Both times are the CPU time of the whole call, with the
network already read: the least of as many runs as fill 0.3 s.
"""

import argparse
import json
import re
from pathlib import Path

import pandas as pd
import peers
from proofs import read, size_in_name

import lossdsl
from lossdsl.formats.loading import case_names
from models import least_seconds

_DOUBLINGS = 6
_ONCE, _ENOUGH = 1e-9, 0.3  # seconds of runs


def loosened(network: lossdsl.Network) -> lossdsl.Network:
    lines, units = network.lines, network.generators
    limits = {name: 2 * lines[name] for name in ("rating", "angle_min_deg", "angle_max_deg")}
    return network.with_lines(**limits).with_generators(pmax=units["pmax"] + units["pmax"].abs())


def solve_seconds(model: lossdsl.Model, network: lossdsl.Network) -> float:
    for _ in range(_DOUBLINGS):
        network = loosened(network)
        seconds, result = least_seconds(lambda network=network: model.solve(network), _ENOUGH)
        if result.solved:
            return seconds
    return float("nan")


def against_a_solve(case: str | lossdsl.Network, model_name: str = "quadratic") -> dict:
    """Only the `status`, where the case has a solution."""
    model, network = lossdsl.load_model(model_name), lossdsl.load_network(case)
    seconds, result = least_seconds(lambda: model.solve(network), _ONCE)
    if result.solved:
        return {"status": result.status}
    if seconds < _ENOUGH:
        seconds = least_seconds(lambda: model.solve(network), _ENOUGH)[0]
    diagnosis = result.diagnosis or {"proved": False, "causes": []}
    row = {"status": result.status, "proved": diagnosis["proved"], "causes": len(diagnosis["causes"])}
    solve = solve_seconds(model, network)
    return row | {"seconds": seconds, "solve": solve, "ratio": seconds / solve}


def give_up(case: str | lossdsl.Network, tool: str) -> None:
    """`fnd` on a case with no solution: `lossdsl` names the cause and proves it, and `casadi` only stops."""
    network = lossdsl.load_network(case)
    if tool == "casadi":
        peers.casadi_ipopt(network)
    else:
        assert lossdsl.load_model("fnd").solve(network).diagnosis["causes"]


def report(rows: list[dict]) -> None:
    table = pd.DataFrame([row for row in rows if "seconds" in row]).set_index("case").sort_values("ratio")
    print(table.to_string(float_format="{:.3g}".format))
    print(
        f"{len(table)} cases with no solution: {table['proved'].sum()} proved, {(table['causes'] > 0).sum()} explained"
    )
    print(f"time against a solve: median {table['ratio'].median():.1f}, most {table['ratio'].max():.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", default="quadratic")
    parser.add_argument("--cases", default="", help="a regular expression")
    parser.add_argument("--max-buses", type=int, default=10**6)
    parser.add_argument("--log", type=Path, help="keeps each row, and resumes from those already there")
    options = parser.parse_args()
    rows = read(options.log)
    done = {row["case"] for row in rows}
    for case in ("case9", "case9target"):  # Imports and sympy's work are not part of any case's time.
        lossdsl.load_model(options.model).solve(case)
    for case in sorted(case_names(), key=lambda case: (size_in_name(case), case)):
        if case in done or not re.search(options.cases, case) or size_in_name(case) > options.max_buses:
            continue
        try:
            rows.append({"case": case} | against_a_solve(case, options.model))
        except lossdsl.Error:
            rows.append({"case": case, "status": "refused"})
        if options.log:
            with options.log.open("a") as log:
                log.write(json.dumps(rows[-1]) + "\n")
    report(rows)


if __name__ == "__main__":
    main()
