"""Writes case_ACTIVSg70k as RAW files, laid out as PSS/E does, and times reading them against the .m file.

    python benchmarks/raw_reading.py

The exit status is 1 if a network differs from the case, or if reading takes more than 3 times as long.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import lossdsl

CASE = "case_ACTIVSg70k"
OWNERS = "   1,1.0000,   0,1.0000,   0,1.0000,   0,1.0000"


def raw_lines(network: lossdsl.Network, version: int) -> Iterator[str]:
    is_new = version == 35
    buses, units, lines = network.buses, network.generators, network.lines
    yield f"0,   {network.base_mva:.2f}, {version}, 0, 1, 60.00     / PSS(R)E-{version}.0\n{network.name}\n"
    if is_new:
        yield "GENERAL, THRSHZ=0.0001, PQBRAK=0.7\n0 / END OF SYSTEM-WIDE DATA"
    for bus in buses.itertuples():
        kind = 3 if bus.reference else 2 if bus.regulated else 1
        yield (
            f"{bus.Index:6},'{bus.name[:12]:12}',{bus.base_kv:9.4f},{kind},{bus.area:4},{bus.zone:4},   1,"
            f"{bus.voltage:.8f},{bus.angle_deg:11.6f}," + ",".join([f"{bus.vmax:.5f},{bus.vmin:.5f}"] * 2)
        )
    yield "0 / END OF BUS DATA"
    for bus in buses.query("demand != 0 or reactive_demand != 0").itertuples():
        yield (
            f"{bus.Index:6},'1 ',1,{bus.area:4},{bus.zone:4},{bus.demand:10.3f},{bus.reactive_demand:10.3f},"
            + "     0.000," * 4
            + "   1,1,0"
            + ",     0.000,     0.000,   0,'            '" * is_new
        )
    yield "0 / END OF LOAD DATA"
    for bus in buses.query("gs != 0 or bs != 0").itertuples():
        yield f"{bus.Index:6},'1 ',1,{bus.gs:10.3f},{bus.bs:10.3f}"
    yield "0 / END OF FIXED SHUNT DATA"
    for unit in units.assign(number=units.groupby("bus").cumcount() + 1).itertuples():
        yield (
            f"{unit.bus:6},'{unit.number:<2}',{unit.output:10.3f},{unit.reactive_output:10.3f},{unit.qmax:10.3f},"
            f"{unit.qmin:10.3f},{unit.voltage:.5f},     0,{'   0,' * is_new}{unit.machine_mva:10.3f}, 0.00000E+0,"
            f" 1.00000E+0, 0.00000E+0, 0.00000E+0,1.00000,{unit.in_service:d},  100.0,{unit.pmax:10.3f},"
            f"{unit.pmin:10.3f},{' 0,' * is_new}{OWNERS},0, 1.0000"
        )
    yield "0 / END OF GENERATOR DATA"
    lines = lines.assign(
        circuit=lines.groupby(["from_bus", "to_bus"]).cumcount() + 1,
        ratings=lines["rating"].replace(np.inf, 0).map("{:8.2f}".format)
        + ",    0.00" * (11 if is_new else 2),
    )
    name = f"'{'':40}'," * is_new
    for line in lines[~is_transformer(network)].itertuples():
        yield (
            f"{line.from_bus:6},{line.to_bus:6},'{line.circuit:<2}',{line.r:12.5E},{line.x:12.5E},"
            f"{line.charging:10.5f},{name}{line.ratings},{'  0.00000,' * 4}{line.in_service:d},1,   0.00,{OWNERS}"
        )
    yield "0 / END OF BRANCH DATA" + "\n0 / END OF SYSTEM SWITCHING DEVICE DATA" * is_new
    for line in lines[is_transformer(network)].itertuples():
        yield (
            f"{line.from_bus:6},{line.to_bus:6},     0,'{line.circuit:<2}',1,1,1, 0.00000E+0, 0.00000E+0,2,"
            f"'            ',{line.in_service:d},{OWNERS},'            '\n{line.r:12.5E},{line.x:12.5E},   100.00\n"
            f"{line.tap:.6f},   0.000,{line.shift_deg:8.3f},{line.ratings}, 0,      0,{'   0,' * is_new}"
            " 1.10000, 0.90000, 1.10000, 0.90000,  33, 0, 0.00000, 0.00000,  0.000\n1.00000,   0.000"
        )
    yield "0 / END OF TRANSFORMER DATA\nQ"


def is_transformer(network: lossdsl.Network) -> pd.Series:
    lines, base_kv = network.lines, network.buses["base_kv"]
    changes_kv = base_kv[lines["from_bus"]].to_numpy() != base_kv[lines["to_bus"]].to_numpy()
    return (changes_kv | (lines["tap"] != 1) | (lines["shift_deg"] != 0)) & (lines["charging"] == 0)


def is_same(read: lossdsl.Network, case: lossdsl.Network) -> bool:
    order = np.argsort(is_transformer(case).to_numpy(), kind="stable")
    pairs = [
        (read.buses, case.buses, ["demand", "reactive_demand", "bs", "voltage", "angle_deg"]),
        (read.generators, case.generators, ["bus", "pmin", "pmax", "in_service"]),
        (read.lines, case.lines.iloc[order], ["from_bus", "to_bus", "r", "x", "rating", "tap", "in_service"]),
    ]
    return all(
        np.allclose(ours[names].astype(float), theirs[names].astype(float), rtol=1e-5, atol=1e-9)
        for ours, theirs, names in pairs
    )


def least_cpu_times(*sources: str | Path, repeats: int = 5) -> np.ndarray:
    """By turns, so that a busy machine slows each alike."""
    times = np.zeros((repeats, len(sources)))
    for repeat, place in np.ndindex(times.shape):
        started = time.process_time()
        lossdsl.load_network(sources[place])
        times[repeat, place] = time.process_time() - started
    return times.min(axis=0)


def main() -> bool:
    case, passed = lossdsl.load_network(CASE), True
    with tempfile.TemporaryDirectory() as folder:
        for version in (33, 35):
            path = Path(folder, f"v{version}.raw")
            path.write_text("\n".join(raw_lines(case, version)) + "\n", newline="\r\n")
            same = is_same(lossdsl.load_network(path), case)
            raw, matlab = least_cpu_times(path, CASE)
            print(
                f"version {version}, {path.stat().st_size / 1e6:.0f} MB: {raw:.2f} s, .m file {matlab:.2f} s, "
                f"ratio {raw / matlab:.2f}, {'the same network' if same else 'ANOTHER NETWORK'}"
            )
            passed &= same and raw <= 3 * matlab
    return passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
