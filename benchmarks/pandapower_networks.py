"""Solves pandapower's bundled networks with every shipped model, against pandapower's own power flow.

    python benchmarks/pandapower_networks.py --max-buses 400
    python benchmarks/pandapower_networks.py lossless quadratic acopf --min-buses 401

A network without costs gets a price at its grids, and keeps its generators' set points. Each solved dispatch
is given to `runpp`, and is `near` if no line's flow differs from that by more than a share of the largest flow.
The script fails on a silent result: one that is far with no warning that bears on its flows, or is unsolved or
has negative losses and names no cause.
"""

import argparse
import copy
import inspect
import json
import logging
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandapower
import pandapower.networks
import pandas as pd

import lossdsl

# Of the largest flow. The other models neglect reactive power, and most of them voltage too.
NEAR_FOR_AC, NEAR_FOR_OTHERS = 0.02, 0.15
AC_MODELS = ("acopf", "acopf_current")
# One has no network, and the other adds a load that pandapower does not know of.
LEFT_OUT = {"storage", "flexible_load"}
# Warnings that say why flows are off. One about prices, ties or a choice among optima does not.
RESISTIVE = "Resistance exceeds reactance"
BEARS_ON_FLOWS = (RESISTIVE, "The case's voltages differ", "These flows leave out", "No bus draws the losses")
# These count only where the MW that they state could move a flow so far.
COARSE = re.compile(r"The segments are coarse: .* loss of (\S+) MW, and the loss formula (\S+) MW")
FICTITIOUS = re.compile(r"(\S+) MW of the booked loss is fictitious")
MODELS = Path(__file__).parent.parent / "models"


def shipped_models() -> list[str]:
    texts = (path.read_text(encoding="utf-8") for path in MODELS.rglob("*.loss"))
    return sorted({name for text in texts for name in re.findall(r"^model (\w+)", text, re.M)} - LEFT_OUT)


def bundled_networks(pattern: str) -> Iterator[tuple[str, pandapower.pandapowerNet]]:
    """What each function of `pandapower.networks` gives without arguments."""
    for name, build in inspect.getmembers(pandapower.networks, inspect.isfunction):
        needs_arguments = any(
            parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
            for parameter in inspect.signature(build).parameters.values()
        )
        is_own = build.__module__.startswith("pandapower.networks")
        if is_own and not needs_arguments and re.search(pattern, name):
            net = build()
            if isinstance(net, pandapower.pandapowerNet):
                yield name, net


def priced(net: pandapower.pandapowerNet) -> pandapower.pandapowerNet:
    if len(net.poly_cost) + len(net.pwl_cost) == 0:
        net.gen["controllable"] = net.gen["slack"]
        for element, rows in (("ext_grid", net.ext_grid.index), ("gen", net.gen.index[net.gen["slack"]])):
            for index in rows:
                pandapower.create_poly_cost(net, index, element, 50)
    return net


class PowerFlow:
    """`runpp` at a result's dispatch. Many models agree on that, so each is run once."""

    def __init__(self, net: pandapower.pandapowerNet) -> None:
        self.net, self.known = copy.deepcopy(net), {}
        # The converter warns that it leaves these out.
        self.net.trafo["pfe_kw"] = self.net.trafo3w["pfe_kw"] = 0.0
        self.net.asymmetric_load["in_service"] = self.net.asymmetric_sgen["in_service"] = False

    def error(self, result: lossdsl.Result) -> float | None:
        """The largest difference in a flow, as a share of the largest flow. None if `runpp` fails."""
        is_ac, units = result.model in AC_MODELS, result.generators
        angles = result.buses["angle_deg"][self.net.ext_grid["bus"]].fillna(0.0)
        outputs = units["output"][~units.index.str.startswith("ext_grid")]
        key = (is_ac and result.model, *outputs.round(5), *angles.round(5))
        if key not in self.known:
            self.known[key] = self._flows(result, angles, is_ac)
        if (theirs := self.known[key]) is None:
            return None
        return float(
            (result.lines["flow"][theirs.index] - theirs).abs().max() / max(theirs.abs().max(), 1e-5)
        )

    def _flows(self, result: lossdsl.Result, angles: pd.Series, is_ac: bool) -> pd.Series | None:
        net = copy.deepcopy(self.net)
        for element in ("gen", "sgen"):
            solved = result.generators.loc[[f"{element}_{index}" for index in net[element].index]]
            net[element]["p_mw"], net[element]["scaling"] = solved["output"].to_numpy(), 1.0
            if is_ac and element == "sgen":
                net.sgen["q_mvar"] = solved["reactive_output"].to_numpy()
        # A second grid in an island holds an angle in `runpp`, and is a generator in a dispatch.
        net.ext_grid["va_degree"] = angles.to_numpy()
        if is_ac:
            for table in (net.gen, net.ext_grid):
                table["vm_pu"] = result.buses["voltage"][table["bus"]].fillna(1.0).to_numpy()
        try:
            pandapower.runpp(net, numba=False, voltage_depend_loads=False, max_iteration=30)
        except pandapower.LoadflowNotConverged:
            return None
        lines = (net.res_line["p_from_mw"] - net.res_line["p_to_mw"]).add_prefix("line_")
        transformers = (net.res_trafo["p_hv_mw"] - net.res_trafo["p_lv_mw"]).add_prefix("trafo_")
        return pd.concat([lines, transformers]).dropna() / 2


def bears_on_flows(warning: str, largest_flow: float) -> bool:
    if found := COARSE.match(warning) or FICTITIOUS.match(warning):
        booked, *true = (float(number.replace(",", "")) for number in found.groups())
        return abs(booked - sum(true)) > NEAR_FOR_OTHERS / 2 * largest_flow
    return warning.startswith(BEARS_ON_FLOWS)


def judge(reference: PowerFlow, network: lossdsl.Network, model: str, time_limit: float) -> dict:
    try:
        result = lossdsl.load_model(model).solve(network, time_limit=time_limit)
    except lossdsl.Error as error:
        return {"verdict": "refused", "message": str(error)}
    if result._is_out_of_time:
        return {"verdict": "time limit", "message": result.message}
    if not result.solved:
        is_named = bool(result.diagnosis["causes"]) if result.diagnosis else result.solver is None
        is_named = is_named or RESISTIVE in result.message
        return {"verdict": "unsolved, named" if is_named else "SILENT unsolved", "message": result.message}
    # What the converter says of the data explains no result.
    said = [warning for warning in result.warnings if warning not in network.warnings]
    error = reference.error(result)
    row = {"error": error, "losses": result.losses, "message": " ".join(said)}
    if result.losses < -1e-6 * result.demand:
        is_named = any("negative" in warning for warning in said)
        return row | {"verdict": "negative, named" if is_named else "SILENT negative"}
    if error is None:
        return row | {"verdict": "runpp fails"}
    if error <= (NEAR_FOR_AC if model in AC_MODELS else NEAR_FOR_OTHERS):
        return row | {"verdict": "near"}
    is_named = any(bears_on_flows(warning, result.lines["flow"].abs().max()) for warning in said)
    return row | {"verdict": "far, named" if is_named else "SILENT far"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", nargs="*", default=shipped_models())
    parser.add_argument("--networks", default="", help="a regular expression")
    parser.add_argument("--min-buses", type=int, default=0)
    parser.add_argument("--max-buses", type=int, default=10**6)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--log", type=Path, help="gets a line of JSON for each solve")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    rows = []
    for name, net in bundled_networks(options.networks):
        if not options.min_buses <= len(net.bus) <= options.max_buses:
            continue
        network = lossdsl.from_pandapower(priced(net))
        reference = PowerFlow(net)
        for model in options.models:
            rows.append(
                {"network": name, "model": model} | judge(reference, network, model, options.time_limit)
            )
            if options.log:
                with options.log.open("a", encoding="utf-8") as log:
                    print(json.dumps(rows[-1]), file=log)
    table = pd.DataFrame(rows)
    print(table.groupby(["model", "verdict"]).size().unstack(fill_value=0).to_string(), end="\n\n")
    print(f"{table['network'].nunique()} networks, {len(table)} solves")
    print(table["verdict"].value_counts().to_string())
    silent = table[table["verdict"].str.startswith("SILENT")]
    if len(silent):
        print(silent.to_string())
        sys.exit(1)


if __name__ == "__main__":
    main()
