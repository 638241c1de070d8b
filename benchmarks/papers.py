"""Each figure that the four papers print, beside ours, as the Markdown tables of docs/validation.md.

python benchmarks/papers.py [ladder] [linearization] [marginal_losses] [negative_prices]
"""

import sys
from collections.abc import Iterable, Iterator

import numpy as np

import lossdsl
from lossdsl import load_model, load_network

Row = tuple[str, str, str]

LADDER = ["exact", "taylor", "nominal", "dc_current", "dc_slack", "acopf_current"]
# For each rung of Table I: exact cost less this one, generation, units, the two dispatch distances,
# the mean, least and greatest price, the largest relative price error, and the largest angle difference.
TABLE_I = {
    "case2869pegase": """0 133982 468 0 0 1.02 0.99 1.12 0 0.2429
        2.14 133980 468 58.06 5.21 1.02 0.99 1.12 0.0011 0.2422
        -167.57 134150 487 2124.47 190.99 1.02 0.98 1.14 0.0330 0.2780
        -134.32 134117 487 1971.91 188.48 1.02 0.98 1.13 0.0177 0.2743
        -94.62 134077 494 3739.75 972.89 1.02 0.98 1.12 0.0132 0.2710
        -11.29 133993 460 581.57 22.25 1.02 0.99 1.11 0.0222 0.2438""",
    "case6515rte": """0 109764 652 0 0 1.08 0.87 2.52 0 0.3822
        2.36 109762 643 159.29 31.06 1.08 0.87 2.53 0.0891 0.3730
        -184.57 109949 673 8622.52 658.90 1.07 0.97 1.43 0.4306 0.4255
        -72.21 109837 677 8793.72 664.70 1.07 0.97 1.41 0.4394 0.4254
        47.92 109717 677 8012.29 679.46 1.07 0.96 1.55 0.3829 0.4255
        -3.38 109768 643 908.16 103.87 1.08 0.56 2.48 0.5257 0.3822""",
    "case3375wp": """0 49190 469 0 0 146.70 0.00 454.89 0 0.2639
        344.10 49188 469 32.79 16.58 146.66 0.00 454.58 0.9604 0.2624
        -33629.36 49266 469 2267.75 309.97 151.26 0.00 971.06 5.7514 0.2625
        -13737.40 49228 469 1011.08 245.73 149.27 0.00 460.28 1.6180 0.2726
        -7382.55 49184 469 911.03 244.28 148.55 0.00 459.67 539.2388 0.2612
        -8.43 49188 469 118.84 54.03 147.42 0.00 469.40 0.9943 0.2629""",
}
MEASURES = {
    "cost_difference": ("`exact` less this", -1, 2),
    "generation": ("MW", 1, 0),
    "units_dispatched": ("units", 1, 0),
    "dispatch_difference_sum": ("moved, sum", 1, 2),
    "dispatch_difference_max": ("moved, most", 1, 2),
    "mean_price": ("mean price", 1, 2),
    "least_price": ("least", 1, 2),
    "greatest_price": ("greatest", 1, 2),
    "price_error_max": ("price error", 1, 4),
    "angle_difference_max_deg": ("angle, rad", np.pi / 180, 4),
}


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    header = list(header)
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)


def show(values: object, decimals: int = 2) -> str:
    return ", ".join(
        f"{round(value, decimals) + 0.0:.{decimals}f}" for value in np.atleast_1d(values).tolist()
    )


def solve(model: str, network: object, **changes: object) -> lossdsl.Result:
    return load_model(model).replace(**changes).solve(network)


def ladder() -> None:
    for case, printed in TABLE_I.items():
        network = load_network(case)
        if case == "case3375wp":
            shipped = lossdsl.compare(LADDER, network).differences["cost"]
            print(f"\n{case} as shipped costs {show(shipped)}.")
            network = network.with_lines(shift_deg=-network.lines["shift_deg"])
        comparison, rows = lossdsl.compare(LADDER, network), []
        for (model, ours), line in zip(comparison.differences.iterrows(), printed.splitlines(), strict=True):
            cells = [show(ours[name] * factor, decimals) for name, (_, factor, decimals) in MEASURES.items()]
            pairs = zip(cells, line.split(), strict=True)
            rows.append(
                [
                    f"`{model}`",
                    show(ours["cost"]),
                    *(a if float(a) == float(b) else f"{a} ({b})" for a, b in pairs),
                ]
            )
        shift = network.lines["shift_deg"]
        held = network.with_lines(angle_min_deg=shift - 90, angle_max_deg=shift + 90)
        gap = lossdsl.load_model("exact").solve(held).certificate["gap"]
        name = f"{case}, shifts negated" if case == "case3375wp" else case
        title = f"**{name}.** The proved gap of `exact` is {gap:.2%}."
        table(title, ["model", "cost", *(label for label, _, _ in MEASURES.values())], rows)


def linearization() -> Iterator[Row]:
    exact = solve("fnd", "two_bus")
    yield "2 buses, Opt A: outputs", "28.125, 78.125", show(exact["P"], 3)
    for angle, printed in ((-0.18, "60, 55.559"), (-0.32, "0, 92.242")):
        yield (
            f"2 buses, Opt F about {angle} rad: outputs",
            printed,
            show(solve("loss_factors", "two_bus", base={1: 0, 2: angle})["P"], 3),
        )
    yield (
        "2 buses, Opt F about the optimum: unique",
        "False",
        str(solve("loss_factors", "two_bus", base=exact).approximation["unique"]),
    )
    exact, linear = solve("fnd", "three_bus"), solve("loss_factors", "three_bus", base="fnd")
    yield "3 buses, Opt A: outputs", "82.38, 6.81, 123.61", show(exact["P"], 3)
    yield "3 buses, Opt A: congestion parts", "0, 137.26, -137.26", show(exact.buses["congestion"])
    yield "3 buses, Opt F: outputs", "86.96, 6.17, 122.41", show(linear["P"])
    yield (
        "3 buses, Opt F: cost, and A's less F's",
        "11512.63, 62.36",
        show([linear.cost, exact.cost - linear.cost]),
    )
    network = load_network("case2383wp")
    free, exact = solve("fnd", network.with_lines(rating=np.inf)), solve("fnd", network)
    yield (
        "case2383wp, no limits: cost, generation",
        "1865459.40, 49231.67",
        show([free.cost, free.generation]),
    )
    yield "case2383wp: cost, generation", "1890940.57, 25108.74", show([exact.cost, exact.generation], 3)
    yield "case2383wp: lines at their limit", "4", str((exact.lines["shadow_price"] > 1e-3).sum())
    for name, base, printed in (
        ("the optimum", exact, "0.00, 0.00, 0.00"),
        ("a lossless dispatch", solve("fnd", network, loss="none"), "73.95, 29.67, 1061.11"),
    ):
        linear = solve("loss_factors", network, base=base)
        moved = (linear["P"] - exact["P"]).abs()
        yield (
            f"case2383wp, Opt F about {name}: MW moved, most, cost error",
            printed,
            show([moved.sum(), moved.max(), abs(linear.cost - exact.cost)]),
        )


def marginal_losses() -> Iterator[Row]:
    result = solve("iterated_quadratic", "two_node", base="case")
    yield "2 nodes: outputs, cost", "10, 0, 80.05, 2696.50", show([*result["P"], result.cost])
    base = solve("acopf", load_network("case6ww").with_lines(rating=np.inf))
    for name, model, reference, printed in (
        ("(24)", "ac_factors", 1, "2.1, 26.1, 21.1"),
        ("(27) about bus 1", "ac_factors_undistributed", 1, "-0.2, 24.0, 19.5"),
        ("(27) about the load", "ac_factors_undistributed", "load", "2.1, 26.4, 21.4"),
    ):
        result = solve(model, "case6ww", base=base, reference=reference)
        yield f"case6ww, model {name}: flows out of bus 1", printed, show(result.lines["flow"].iloc[:3], 1)
    yield (
        "case6ww, model (27) about the load: KCL mismatch at bus 4",
        "2.2",
        show(result.buses.loc[4, "kcl_mismatch"], 1),
    )
    rows = lossdsl.compare(
        ["acopf", "scaled_demand", "quadratic_factors", "ac_factors"], "case300"
    ).differences
    yield (
        "case300, AC: least and greatest price",
        "37.19, 46.76",
        show(rows.loc["acopf", ["least_price", "greatest_price"]].astype(float)),
    )
    yield "case300, DCOPF: price", "41.19", show(rows.loc["scaled_demand", "mean_price"])
    yield (
        "case300, DCOPF, -Q, -L: mean price error, %",
        "3.77, 1.54, 0.24",
        show(100 * rows["price_error_mean"].iloc[1:]),
    )
    errors = 100 * rows["cost_difference"].iloc[1:] / rows["cost"].iloc[0]
    yield "case300, DCOPF, -Q, -L: cost error, %", "-0.172, -0.114, 0.005", show(errors, 3)
    for case in ("case14", "case118", "case300"):
        network, base = load_network(case).with_demand_scaled(1.05), solve("acopf", case)
        iterated, limit = (solve(model, network, base=base) for model in ("iterated_ac", "qcp"))
        outcome = f"{len(iterated.history)} problems, damping {iterated.history[-1]['damping']:.2f}"
        distance = (iterated["P"] - limit["P"]).abs().max()
        yield (
            f"{case}, demand up 5%: Algorithm 2 against the QCP",
            "converges",
            f"{outcome}, within {distance:.0e} MW",
        )


def negative_prices() -> Iterator[Row]:
    problem = load_model("fnd").compile("negative_price")
    result = problem.solve("scip")
    yield (
        "3 buses: outputs, cost",
        "196.84, 15.73, 983.5",
        f"{show([*result['P'], result.cost])} ({result.status})",
    )
    yield "3 buses: prices", "1, -47.591, 50", show(result.buses["price"], 3)
    yield (
        "3 buses: eigenvalues of the Hessian",
        "indefinite, singular",
        show(np.linalg.eigvalsh(problem.curvature(result).hessian)),
    )
    thirds = ", ".join(f"{part}/3 * min(rating, 1.5)" for part in range(4))
    for kind, printed in (("chords", "1.2572, 0.3698"), ("ordered_chords", "not given")):
        result = solve("piecewise", "negative_price", segments=f"{kind}([{thirds}])")
        losses = show(result.lines.loc[1, ["loss", "true_loss"]], 4)
        yield (
            f"3 buses, three `{kind}`: booked and true loss on line 1",
            printed,
            f"{losses}, at a cost of {result.cost:.4f}",
        )
    best = load_model("fnd").solve("six_bus", "scip")
    symmetric = lossdsl.parse_model("model held extends fnd\nconstraint tie: flow[7] == 0\nend").solve(
        "six_bus"
    )
    yield "6 buses: best cost", "1965.99", f"{best.cost:.4f} ({best.status})"
    kind = load_model("fnd").compile("six_bus").curvature(symmetric).kind
    yield "6 buses: the symmetric point", "1967.0, a local optimum", f"{symmetric.cost:.4f}, a {kind}"
    optima = (
        load_model("fnd").solve(load_network("six_bus").with_generators(4, cost_1=50.05), starts=20).optima
    )
    yield (
        "6 buses, the last offer at 50.05: local optima",
        "not given",
        show([optimum["cost"] for optimum in optima], 4),
    )
    dearer = load_network("negative_price").with_generators(1, cost_1=20)
    exact, chords = (
        solve("fnd", dearer),
        solve("piecewise", dearer, segments="chords(400, span = min(rating, 2))"),
    )
    values = [exact.buses.loc[2, "price"], exact.cost, chords.cost, chords.approximation["fictitious_losses"]]
    yield (
        "3 buses, the first offer at 20: price 2, cost, chord cost, fictitious loss",
        "chords must fail",
        show(values, 4),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ladder, linearization, marginal_losses, negative_prices)}
    for name in sys.argv[1:] or parts:
        if rows := parts[name]():
            table(f"**{name}**", ["Quantity", "Paper", "lossdsl"], rows)
