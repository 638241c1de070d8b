"""`fnd`, built and solved with the network already read: lossdsl beside its peers, each in a process of its own.

pip install -e ".[benchmarks]"
python benchmarks/speed.py [--plot docs/images/speed.png] [CASE...]
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
import peers
import timing

import lossdsl

HEADLINE = ["case2383wp", "case2869pegase", "case6515rte", "case9241pegase"]
LARGE = ["case13659pegase", "case_ACTIVSg25k", "case_ACTIVSg70k"]
_MODELS = {name: lossdsl.load_model(name) for name in ("fnd", "cosine")}


def with_tables(network: lossdsl.Network) -> float:
    """A result makes its tables and prices when they are first used."""
    result = _MODELS["fnd"].solve(network)
    assert len(result.buses) and len(result.generators) and len(result.lines)
    return result.cost


# name: how it reads a case, how it solves it
TOOLS: dict[str, tuple[Callable, Callable]] = {
    "lossdsl": (lossdsl.load_network, lambda network: _MODELS["fnd"].solve(network).cost),
    "lossdsl with tables": (lossdsl.load_network, with_tables),
    "lossdsl cosine": (lossdsl.load_network, lambda network: _MODELS["cosine"].solve(network).cost),
    "numpy + POUNCE": (lossdsl.load_network, peers.numpy_pounce),
    "CasADi + Ipopt": (lossdsl.load_network, peers.casadi_ipopt),
    "Pyomo + POUNCE": (lossdsl.load_network, peers.pyomo_pounce),
    "Egret + POUNCE": (peers.read_for_egret, peers.egret_pounce),
}
SAME_MODEL = ["numpy + POUNCE", "CasADi + Ipopt", "Pyomo + POUNCE"]


def plot(seconds: pd.DataFrame, path: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes, sizes = figure.subplots(), [len(lossdsl.load_network(case).buses) for case in seconds.columns]
    for (tool, times), marker in zip(seconds.dropna(how="all").iterrows(), "oPsv^Dx", strict=False):
        axes.loglog(sizes, times, marker=marker, label=tool, linewidth=2.5 if tool == "lossdsl" else 1)
    axes.set(xlabel="buses", ylabel="seconds to build and solve")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=HEADLINE + LARGE)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--plot")
    parser.add_argument("--rounds", type=int, default=6)
    parser.add_argument("--time-limit", type=float, default=180, help="for each process")
    options = parser.parse_args()
    if options.measure:
        tool, case = options.measure
        timing.measure(*TOOLS[tool], case, "case30")
        return
    keys = [(tool, case) for case in options.cases for tool in TOOLS]
    runs = timing.best_runs(__file__, keys, options.rounds, options.time_limit)
    seconds, costs, megabytes = (
        pd.DataFrame(
            {case: {tool: runs[tool, case].get(key, np.nan) for tool in TOOLS} for case in options.cases}
        )
        for key in ("seconds", "cost", "megabytes")
    )
    lead = seconds.drop([tool for tool in TOOLS if tool.startswith("lossdsl")]).min() / seconds.loc["lossdsl"]
    table = pd.concat(
        [seconds, pd.DataFrame({"fastest peer / lossdsl": lead, "lossdsl, MB": megabytes.loc["lossdsl"]}).T]
    )
    print(table.to_string(float_format="{:.3g}".format))
    if set(HEADLINE) <= set(options.cases):
        print(f"geometric mean of the lead on the first four: {np.exp(np.log(lead[HEADLINE]).mean()):.1f}")
    if options.plot:
        plot(seconds, options.plot)
    error = (costs.loc[SAME_MODEL] / costs.loc["lossdsl"] - 1).abs()
    assert costs.loc["lossdsl"].notna().all() and not (error > 1e-6).any(axis=None), error


if __name__ == "__main__":
    main()
