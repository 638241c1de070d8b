"""A horizon with ramps and stores, under `quadratic`. Times are CPU seconds, to build and to solve.

pip install -e ".[benchmarks]"
python benchmarks/periods.py peer [CASE...]       a day, beside CasADi with Ipopt
python benchmarks/periods.py growth [CASE...]     a day and a week, with the peak memory
python benchmarks/periods.py commitment           a day of case_RTS_GMLC, to a gap of 0.1%
"""

import argparse
import os
import resource
import time
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from peers import IPOPT
from scipy import sparse

import lossdsl

DAY = [
    0.68, 0.64, 0.62, 0.61, 0.62, 0.66, 0.75, 0.86, 0.93, 0.96, 0.97, 0.96,
    0.94, 0.93, 0.92, 0.93, 0.97, 1.00, 0.99, 0.96, 0.92, 0.86, 0.78, 0.71,
]  # fmt: skip
STORES = pd.DataFrame(
    {
        "power": [100, 150, 50],
        "energy": [400, 600, 100],
        "charge_efficiency": [0.95, 0.92, 0.98],
        "discharge_efficiency": [0.95, 0.90, 0.96],
        "initial": [200, 0, 0],
        "final": [200, 0, 0],
        "cyclic": [False, True, False],
    }
)
RAMP = 0.1  # of pmax, per hour
QUADRATIC = lossdsl.load_model("quadratic")


def horizon(case: str | lossdsl.Network, hours: int = 24) -> lossdsl.Network:
    """The three stores stand at the three largest loads."""
    network = lossdsl.load_network(case) if isinstance(case, str) else case
    ramp = RAMP * network.generators["pmax"].abs()
    network = network.with_generators(ramp_up=ramp, ramp_down=ramp)
    network = network.with_periods(pd.DataFrame({"demand_scale": np.resize(DAY, hours)}))
    return network.with_storage(STORES.assign(bus=network.buses["demand"].nlargest(3).index))


def ours(network: lossdsl.Network) -> float:
    result = QUADRATIC.solve(network)
    assert result.solved, result.message
    return result.cost


def casadi_ipopt(network: lossdsl.Network) -> float:
    """The same problem in per unit, with a column of variables for each period."""
    import casadi

    buses, stores, base = network.buses, network.storage, network.base_mva
    units, lines = (table[table["in_service"]] for table in (network.generators, network.lines))
    scales, count = network.periods["demand_scale"].to_numpy(), len(network.periods)

    def at_buses(ids: pd.Series) -> casadi.DM:
        cells = buses.index.get_indexer(ids), np.arange(len(ids))
        return casadi.DM(sparse.csc_matrix((np.ones(len(ids)), cells), shape=(len(buses), len(ids))))

    def each_period(values: pd.Series | np.ndarray) -> np.ndarray:
        return np.tile(np.asarray(values, float)[:, None], count)

    variables, rows = [], []

    def variable(lower: np.ndarray, upper: np.ndarray) -> casadi.MX:
        variables.append((casadi.MX.sym("x", *lower.shape), lower, upper))
        return variables[-1][0]

    output = variable(each_period(units["pmin"] / base), each_period(units["pmax"] / base))
    reach = each_period(np.where(buses["reference"], 0, np.inf))
    angle, power = variable(-reach, reach), each_period(stores["power"] / base)
    charge, discharge, least = variable(0 * power, power), variable(0 * power, power), 0 * power
    least[:, -1] = stores["final"] / base
    level = variable(least, each_period(stores["energy"] / base))

    start, end = at_buses(lines["from_bus"]), at_buses(lines["to_bus"])
    reactance, shift = lines["x"] * lines["tap"], np.radians(lines["shift_deg"])
    across = (start - end).T @ angle
    flow = (across - each_period(shift)) / each_period(reactance)
    supply = at_buses(units["bus"]) @ output + at_buses(stores["bus"]) @ (discharge - charge)
    drawn = (start - end) @ flow + (start + end) @ (each_period(lines["r"]) * flow**2) / 2
    demand = (np.outer(buses["demand"], scales) + each_period(buses["gs"])) / base
    rows.append((supply - drawn, demand, demand))
    widest = lines["rating"] / base * reactance.abs()
    lower = np.maximum(shift - widest, np.radians(lines["angle_min_deg"]))
    upper = np.minimum(shift + widest, np.radians(lines["angle_max_deg"]))
    limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    bounds = (each_period((side - shift) / reactance.abs())[limited] for side in (lower, upper))
    rows.append(((flow * each_period(np.sign(reactance)))[limited.tolist(), :], *bounds))
    ramp = each_period(units["ramp_up"] / base)[:, 1:]
    rows.append((output[:, 1:] - output[:, :-1], -ramp, ramp))
    first = stores["cyclic"].to_numpy(float) * level[:, -1] + stores["initial"].to_numpy() / base
    gained = each_period(stores["charge_efficiency"]) * charge
    gained -= discharge / each_period(stores["discharge_efficiency"])
    rows.append((level - casadi.horzcat(first, level[:, :-1]) - gained, 0 * power, 0 * power))
    constant, linear, square = (each_period(units[f"cost_{power}"] * base**power) for power in range(3))
    cost = casadi.sum1(casadi.sum2(constant + linear * output + square * output**2))

    (x, least_x, most_x), (g, least_g, most_g) = (
        [casadi.vertcat(*(casadi.vec(part) for part in parts)) for parts in zip(*group, strict=True)]
        for group in (variables, rows)
    )
    solver = casadi.nlpsol("day", "ipopt", {"x": x, "f": cost, "g": g}, {"ipopt": IPOPT, "print_time": False})
    middle = (np.nan_to_num(least_x.full()) + np.nan_to_num(most_x.full())) / 2
    return float(solver(x0=middle, lbx=least_x, ubx=most_x, lbg=least_g, ubg=most_g)["f"])


TOOLS = {"lossdsl": ours, "CasADi + Ipopt": casadi_ipopt}


def day_cost(case: str | lossdsl.Network, tool: str) -> float:
    """By one of `TOOLS`. To leave reading out of a timing, pass the case as a network."""
    return TOOLS[tool](horizon(case))


def timed(solve: Callable[[lossdsl.Network], float], network: lossdsl.Network) -> tuple[float, float]:
    started = time.process_time()
    return solve(network), time.process_time() - started


def peer(cases: list[str]) -> None:
    for solve in TOOLS.values():
        solve(horizon("case118"))  # This pays for the imports.
    for case in cases or ["pglib_opf_case1354_pegase", "case2383wp"]:
        day = horizon(case)
        (cost, seconds), (their_cost, their_seconds) = timed(ours, day), timed(casadi_ipopt, day)
        print(
            f"{case}: lossdsl {seconds:.1f} s, CasADi {their_seconds:.1f} s, ratio {their_seconds / seconds:.1f}; "
            f"costs {cost:.0f} and {their_cost:.0f}",
            flush=True,
        )
        assert cost <= their_cost * (1 + 1e-6)


def growth(cases: list[str]) -> None:
    ours(horizon("case118"))
    for case in cases or ["pglib_opf_case1354_pegase", "case_ACTIVSg2000"]:
        day, week = (timed(ours, horizon(case, hours))[1] for hours in (24, 168))
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{case}: a day {day:.1f} s, a week {week:.1f} s, {week / day:.1f} times; {gigabytes:.2f} GB",
            flush=True,
        )


def commitment(cases: list[str]) -> None:
    """The case has costs of starting and stopping. Its ramps are in MW per minute, and it has no minimum times."""
    for case in cases or ["case_RTS_GMLC"]:
        network = lossdsl.load_network(case)
        ramp, hours = 60 * network.generators["ramp_agc"], np.where(network.generators["pmax"] > 60, 6, 2)
        network = network.with_generators(ramp_up=ramp, ramp_down=ramp, min_up=hours, min_down=hours)
        day, started = network.with_periods(pd.DataFrame({"demand_scale": DAY})), time.process_time()
        result = QUADRATIC.replace(minimum_output="commit").solve(day, options={"gap": 1e-3})
        assert result.solved, result.message
        seconds = time.process_time() - started
        print(f"{case}: cost {result.cost:.0f}, gap {result.certificate['gap']:.3%}, {seconds:.1f} s")


if __name__ == "__main__":
    parts = {"peer": peer, "growth": growth, "commitment": commitment}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("cases", nargs="*")
    arguments = parser.parse_args()
    parts[arguments.part](arguments.cases)
