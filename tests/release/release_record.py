"""What a release promises to keep. Run it with that release installed, and give it a folder for the files.

The folder must already hold `own_names.loss`. Files of a past release are never written again.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
from pathlib import Path

import pandas as pd
import typer.main

import lossdsl
from lossdsl.cli import app, main

SCENARIOS = pd.DataFrame({"hour": [1, 2, 3], "demand_scale": [1.0, 1.1, 9.0], "security": [20, 15, 20]})


def sample_network():
    """It has a row of each kind: a piecewise cost, a transformer, a link, and a line out of service."""
    buses = {"demand": [0, 60, 90.5], "reactive_demand": [0, 10, 5], "reference": [True, False, False]}
    generators = {
        "bus": [1, 3],
        "pmax": [200, 100],
        "cost_1": [20, None],
        "cost_2": [0.02, None],
        "cost_points": [None, [(0, 0), (50, 2000), (100, 4500)]],
    }
    lines = {
        "from_bus": [1, 1, 2, 2],
        "to_bus": [2, 3, 3, 3],
        "r": [0.01, 0.02, 0.01, 0.01],
        "x": [0.1, 0.2, 0.1, 0.1],
        "rating": [90, 40, float("inf"), 50],
        "tap": [1, 1.02, 1, 1],
        "shift_deg": [0, 1, 0, 0],
        "in_service": [True, True, True, False],
    }
    links = {"from_bus": [1], "to_bus": [3], "pmin": [0], "pmax": [10], "loss_1": [0.02]}
    tables = [pd.DataFrame(table) for table in (buses, generators, lines, links)]
    return lossdsl.Network(*(table.set_axis(pd.RangeIndex(1, len(table) + 1, name="id")) for table in tables))


def reports(folder):
    """The JSON of each kind of outcome."""
    network = sample_network()
    results = {
        "own_names": lossdsl.load_model(folder / "own_names.loss").solve(),
        "acopf": lossdsl.load_model("acopf").solve(network),
        "piecewise": lossdsl.load_model("piecewise").solve(network),
        "iterated": lossdsl.load_model("iterated_quadratic").solve("two_node"),
        "starts": lossdsl.load_model("fnd").solve("two_bus", starts=2),
        "infeasible": lossdsl.load_model("lossless").solve(network.with_demand_scaled(9)),
        "comparison": lossdsl.compare(["lossless", "quadratic"], network),
    }
    return json.loads(json.dumps({name: result.to_dict() for name, result in results.items()}))


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in parameters
    ]


def python_surface():
    """Each public name, with its arguments if it can be called."""
    owners = {name: getattr(lossdsl, name) for name in lossdsl.__all__ if name != "plot"}
    owners |= {f"plot.{name}": getattr(lossdsl.plot, name) for name in lossdsl.plot.__all__}
    problem = lossdsl.load_model("fnd").compile("two_bus")
    returned = (lossdsl.load_model("fnd").explain(), problem.curvature(problem.solve()))
    owners |= {type(value).__name__: type(value) for value in returned}
    surface = {}
    for name, owner in owners.items():
        is_made_by_users = not inspect.isclass(owner) or name in ("Model", "Network", "Study")
        surface[name] = _arguments(owner) if is_made_by_users else None
        if inspect.isclass(owner) and not issubclass(owner, Exception):
            for field in dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ():
                surface[f"{name}.{field.name}"] = None
            for member, value in inspect.getmembers(owner):
                if not member.startswith("_"):
                    surface[f"{name}.{member}"] = _arguments(value) if inspect.isfunction(value) else None
    return surface


def command_surface():
    """Each command's arguments in order, and its flags."""
    surface = {}
    for name, command in typer.main.get_command(app).commands.items():
        options = [each for each in command.params if each.param_type_name == "option"]
        surface[name] = {
            "arguments": [each.name for each in command.params if each not in options],
            "flags": sorted(flag for each in options for flag in each.opts),
        }
    return surface


def library_listing():
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(["list"])
    return output.getvalue()


def record(folder):
    network = sample_network()
    for name in ("network.m", "network.xlsx", "network"):
        network.write(folder / name)
    lossdsl.load_model("quadratic").solve(network).write(folder / "solved.m")
    lossdsl.study(folder / "own_names.loss", None, SCENARIOS, folder / "study", workers=1)
    (folder / "reports.json").write_text(json.dumps(reports(folder)) + "\n")
    surface = {"python": python_surface(), "commands": command_surface()}
    (folder / "surface.json").write_text(json.dumps(surface) + "\n")
    (folder / "library.txt").write_text(library_listing())


if __name__ == "__main__":
    record(Path(sys.argv[1]))
