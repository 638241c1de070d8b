"""Random problems, each stated in ordinary units and again with its variables, rows and objective rescaled.

    python benchmarks/units.py 2000

The status and the cost must not change.
"""

import sys
from collections import Counter

import numpy as np

import lossdsl

KINDS = (
    "linear",
    "quadratic",
    "curved",
    "integer",
    "infeasible",
    "unbounded",
    "dispatch",
    "exact fit",
    "kinked",
)


def statement(seed: int, rescaled: bool) -> tuple[str, str | None, float]:
    """The model, its network and the factor on its objective. It is convex but for its integers."""
    random, units = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    kind, count = KINDS[seed % len(KINDS)], int(random.integers(2, 6))

    def unit() -> float:
        return float(10 ** units.uniform(-6, 6)) if rescaled and units.random() < 0.7 else 1.0

    def combination(weights: np.ndarray) -> str:
        return " + ".join(f"({weight:.4f}) * {name}" for weight, name in zip(weights, names, strict=True))

    def row(left: str, relation: str, right: float) -> None:
        factor = unit()
        lines.append(f"constraint c{len(lines)}: {factor!r} * ({left}) {relation} {factor * float(right)!r}")

    lines: list[str] = []
    inside, sizes = random.uniform(1, 9, count).round(2), [unit() for _ in range(count)]
    names = [f"(y{number} / {size!r})" for number, size in enumerate(sizes)]
    for number, size in enumerate(sizes):
        form = int(random.integers(3))
        bounds = (f"0 <= y{number} <= {10 * size!r}", f"y{number} >= 0", f"y{number}")
        lines.append(f"variable {bounds[form]}")
        if form == 2:
            row(names[number], ">=", 0)
    for _ in range(int(random.integers(1, 4))):
        weights = (random.uniform(-2, 2, count) * (random.random(count) < 0.8)).round(4)
        weights[0] = weights[0] or 1.0
        relation = str(random.choice(["<=", ">=", "=="], p=[0.4, 0.4, 0.2])) if kind != "exact fit" else "<="
        if relation == "==" and any("==" in line for line in lines):
            relation = "<="
        row(combination(weights), relation, weights @ inside + {"<=": 1, ">=": -1, "==": 0}[relation])
    row(" + ".join(names), "<=", inside.sum() + 5)
    objective = combination(random.uniform(-3, 3, count))
    squares = " + ".join(f"({name} - {aim})^2" for name, aim in zip(names, inside, strict=True))

    match kind:
        case "quadratic":
            objective += f" + {squares}"
        case "exact fit":
            objective = squares
        case "curved":
            row(squares, "<=", 2)
            objective += f" + exp({names[0]} / 5) - log({names[1]} + 1)"
        case "kinked":
            objective += f" + 2 * abs({names[0]} - 4) + max({names[1]}, 3)^2"
        case "integer":
            lines.append("variable on, binary")
            row(f"{names[0]} - 50 * on", "<=", 0)
            objective += " + 4 * on"
        case "infeasible":
            row(" + ".join(names), ">=", inside.sum() + 6)
        case "unbounded":
            lines.append("variable far >= 0")
            objective += f" - far / {unit()!r}"
        case "dispatch":
            lines += [f"inject -5 * {name} at {number + 1}" for number, name in enumerate(names)]
            row("sum(loss)", "<=", 3.5)
            objective = f"cost + 50 * ({objective} - 2 * ({' + '.join(names)}))"
    factor, network = unit(), "case9" if kind == "dispatch" else None
    head = "model m extends quadratic" if network else "model m"
    return "\n".join([head, *lines, f"minimize {factor!r} * ({objective})", "end"]), network, factor


def outcome(seed: int, rescaled: bool) -> tuple[str, float]:
    text, network, factor = statement(seed, rescaled)
    result = lossdsl.parse_model(text).solve(network)
    status = result.status + (" (proved)" if result.diagnosis and result.diagnosis["proved"] else "")
    return status, result.cost / factor if result.solved else 0.0


def differs(seed: int) -> str | None:
    (status, cost), (other_status, other_cost) = outcome(seed, False), outcome(seed, True)
    if status == other_status != "not_converged" and abs(cost - other_cost) <= 2e-6 * max(abs(cost), 1):
        return None
    return f"{seed} ({KINDS[seed % len(KINDS)]}): {status} {cost}, but rescaled {other_status} {other_cost}"


if __name__ == "__main__":
    counts: Counter[bool] = Counter()
    for number in range(int(sys.argv[1])):
        if difference := differs(number):
            print(difference)
        counts[difference is None] += 1
    print(f"{counts[True]} of {counts.total()} agree")
    sys.exit(counts[False] > 0)
