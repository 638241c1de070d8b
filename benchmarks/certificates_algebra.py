"""Our bounds and proofs against many local solves, on small seeded models that are no networks.

    python benchmarks/certificates_algebra.py 500

The models mix squares, cubes, sinusoids and exponentials, with and without bounds. Each stationary point that Ipopt
reaches, saddles too, is handed to the certificate. No other point may be below its bound, and no multipliers may prove
that a model with a solution has none.
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

import lossdsl
from lossdsl.proof.certificate import certify
from lossdsl.proof.infeasibility import expanded, refutes
from lossdsl.solvers import ipopt
from lossdsl.solvers.check import violation
from lossdsl.solvers.solution import Request
from lossdsl.solving.elastic import is_relaxation_infeasible

SHAPES = ("({})^2", "({})^2", "({})^2", "sin({})", "cos({})", "({})^3 / 9", "exp(({}) / 2)")
BOUNDS = ("-2 <= {} <= 3", "-2 <= {} <= 3", "-9 <= {} <= 9", "{} >= -1", "{}")
_STARTS = 6


def statement(seed: int) -> str:
    random = np.random.default_rng(seed)
    names = [f"y{number}" for number in range(random.integers(2, 5))]
    shapes = SHAPES[: random.choice([3, 5, 7])]

    def function(curved: int) -> str:
        terms = [name for name in names if random.random() < 0.6] or [names[0]]
        for _ in range(curved):
            argument = " - ".join(random.choice(names, random.integers(1, 3), replace=False))
            terms.append(random.choice(shapes).format(argument))
        return " + ".join(f"({random.choice([-2, -1, -0.3, 0.5, 1, 1, 2])}) * {term}" for term in terms)

    lines = [f"variable {random.choice(BOUNDS).format(name)}" for name in names]
    for number in range(random.integers(1, len(names) + 1)):
        relation = random.choice(["==", "<=", ">="])
        lines.append(
            f"constraint c{number}: {function(random.integers(3))} {relation} {random.integers(-2, 3)}"
        )
    return "\n".join(["model m", *lines, f"minimize {function(random.integers(3))}", "end"])


def trial(seed: int) -> Counter[str]:
    program, random = lossdsl.parse_model(statement(seed)).compile()._program, np.random.default_rng(seed)
    starts = np.clip(4 * random.normal(size=(_STARTS, len(program.start))), program.lower, program.upper)
    request = Request(options={"iterations": 60})
    found = [ipopt.solve(replace(program, start=start), request) for start in (program.start, *starts)]
    feasible = [
        each
        for each in found
        if len(each.x) and np.abs(each.x).max() < 1e6 and not violation(program, each.x)
    ]
    if program.contradiction or not feasible:
        return Counter({"with no solution found": 1})
    counts = Counter({"models": 1, "WRONG infeasible": int(is_relaxation_infeasible(program, Request()))})
    best = min(program.evaluator.objective(each.x) for each in feasible)
    slack = 1e-5 * max(abs(best), 1)
    for solution in (each for each in feasible if each.status == "solved"):
        solution = replace(solution, x=np.clip(solution.x, program.lower, program.upper))
        certificate, coordinates = certify(program, solution), expanded(program, solution.x)
        counts["proved"] += certificate.proof is not None
        counts["dearer points"] += program.evaluator.objective(solution.x) > best + slack
        counts["WRONG bound"] += certificate.bound is not None and certificate.bound > best + slack
        for duals in (solution.duals, random.normal(size=len(solution.duals))):
            counts["WRONG infeasible"] += coordinates is not None and refutes(coordinates, duals)
    return counts


if __name__ == "__main__":
    total: Counter[str] = Counter()
    for number in range(int(sys.argv[1])):
        total.update(counts := trial(number))
        if counts["WRONG bound"] or counts["WRONG infeasible"]:
            print(f"seed {number}: {dict(counts)}", flush=True)
    print(*(f"{name}: {count}" for name, count in total.items()), sep="\n")
    sys.exit(bool(total["WRONG bound"] or total["WRONG infeasible"]))
