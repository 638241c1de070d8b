"""N-1 security beside PyPSA's, which has no losses. Each run is a process of its own, with the network already read.

pip install -e ".[dev]"
python benchmarks/security.py            # PyPSA needs about 8 GB
python benchmarks/security.py --large    # all outages of 10,000 buses
"""

import argparse
import json
import logging
import os
import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd

import lossdsl
from lossdsl.network.bridges import bridges
from lossdsl.network.grid import Grid

# case: the emergency factor, and a larger one where the first leaves no solution with losses
CASES = {"case793_goc": (2.5, 2.6), "case1354_pegase": (3.5, 3.7), "case1888_rte": (2.1, None)}
LARGE = ("case10000_goc", 4.0)


def by_lossdsl(model: str, network: lossdsl.Network, factor: float) -> dict:
    result = (
        lossdsl.load_model(model).replace(security=f"preventive(rating = {factor} * rating)").solve(network)
    )
    outages = result.outages
    return {
        "status": result.status,
        "cost": result.cost,
        "outages": len(outages),
        "bind": int(outages["binds"].sum()),
    }


def by_pypsa(network: lossdsl.Network, factor: float) -> dict:
    """Its lines have the emergency rating, and further rows hold the intact flows. It knows no phase shifts."""
    import pypsa

    logging.disable(logging.WARNING)
    grid, peer = Grid(network), pypsa.Network()
    buses, units, lines = grid.buses, grid.generators, grid.lines
    bus, line, x = buses.ids.astype(str), lines.ids.astype(str), lines["x"] * lines["tap"] / grid.base_mva
    peer.add("Bus", bus)
    peer.add("Load", bus, bus=bus, p_set=buses["demand"] + buses["gs"])
    costs = {"marginal_cost": units["cost_1"], "marginal_cost_quadratic": units["cost_2"]}
    bounds = {"p_nom": 1.0, "p_min_pu": units["pmin"], "p_max_pu": units["pmax"]}
    peer.add("Generator", units.ids.astype(str), bus=bus[units["bus"]], **bounds, **costs)
    peer.add(
        "Line",
        line,
        bus0=bus[lines["from_bus"]],
        bus1=bus[lines["to_bus"]],
        x=x,
        s_nom=factor * lines["rating"],
    )
    normal = pd.Series(
        np.minimum(lines["rating"], lines["angle_max"] / np.abs(x)), line.rename("name")
    ).to_xarray()
    solve = peer.optimize.solve_model

    def solve_with_normal_ratings(**options: object) -> object:
        peer.model.add_constraints(peer.model["Line-s"] <= normal, name="normal-upper")
        peer.model.add_constraints(peer.model["Line-s"] >= -normal, name="normal-lower")
        return solve(**options)

    peer.optimize.solve_model = solve_with_normal_ratings
    outages = line[~bridges(grid)]
    options = {"threads": 1, "output_flag": False}
    status = peer.optimize.optimize_security_constrained(
        branch_outages=outages, solver_options=options, io_api="direct"
    )
    return {"status": status[1], "cost": peer.objective + units["cost_0"].sum(), "outages": len(outages)}


def secure_cost(case: str | lossdsl.Network, tool: str) -> float:
    """Without losses, by "lossdsl" or "PyPSA". A case that is not in `CASES` has the factor of `LARGE`.

    To leave reading out of a timing, pass the case as a network.
    """
    network = lossdsl.load_network(case) if isinstance(case, str) else case
    factor = CASES.get(network.name.removeprefix("pglib_opf_"), LARGE[1:])[0]
    solve = {"lossdsl": partial(by_lossdsl, "lossless"), "PyPSA": by_pypsa}[tool]
    return float(solve(network, factor)["cost"])


def measure(tool: str, case: str, factor: float) -> None:
    """A small case first pays for the imports."""
    for name in ("case5_pjm", case):
        network = lossdsl.load_network(f"pglib_opf_{name}")
        started = time.process_time()
        row = by_pypsa(network, factor) if tool == "PyPSA" else by_lossdsl(tool, network, factor)
        seconds = time.process_time() - started
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print("\n" + json.dumps(row | {"CPU seconds": round(seconds, 2), "GB": round(gigabytes, 2)}))


def run(tool: str, case: str, factor: float) -> dict:
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--measure", tool, case, str(factor)]
    printed = subprocess.run(command, env=one_thread, stdout=subprocess.PIPE, text=True, check=True).stdout
    return {"case": case, "factor": factor, "tool": tool} | json.loads(printed.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--without-pypsa", action="store_true")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        tool, case, factor = arguments.measure
        measure(tool, case, float(factor))
    elif arguments.large:
        print(pd.DataFrame([run("quadratic", *LARGE)]).to_string(index=False))
    else:
        side_by_side(not arguments.without_pypsa)


def side_by_side(with_pypsa: bool) -> None:
    for case, (factor, larger) in CASES.items():
        runs = [("lossless", factor), ("quadratic", factor), ("quadratic", larger)]
        runs += [("PyPSA", factor)] if with_pypsa else []
        table = pd.DataFrame([run(tool, case, factor) for tool, factor in runs if factor])
        if with_pypsa:
            table["times faster"] = (table["CPU seconds"].iloc[-1] / table["CPU seconds"]).round(1)
        print(table.to_string(index=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
