"""One small case with every kind of record, in the layout of each RAW version, and its costs."""

from pathlib import Path

from lossdsl import load_network

VERSIONS = range(30, 36)


def ratings(version, *given):
    return ", ".join(map(str, [*given, *[0] * 12][: 12 if version >= 34 else 3]))


def winding(version, ratio, nominal=0, angle=0, limits=(), table=0):
    node = "0, " * (version == 35)
    return f"{ratio}, {nominal}, {angle}, {ratings(version, *limits)}, 0, 0, {node}1.1, 0.9, 1.1, 0.9, 33, {table}"


def bus(version, number, name, kv, kind, voltage=1.0, angle=0.0, area=1, shunt="0, 0"):
    if version == 30:
        return f"{number}, '{name}', {kv}, {kind}, {shunt}, {area}, 7, {voltage}, {angle}, 1"
    limits = ", 1.1, 0.9, 1.1, 0.9" * (version >= 33)
    return f"{number}, '{name}', {kv}, {kind}, {area}, 7, 1, {voltage}, {angle}{limits}"


def generator(version, number, unit, output, pmin, pmax, status=1, voltage=1.02):
    node = "0, " * (version == 35)
    start = f"{number}, '{unit:2}', {output}, 5, 300, -200, {voltage}, 0, {node}"
    return f"{start}100, 0, 1, 0, 0, 1, {status}, 100, {pmax}, {pmin}"


def branch(version, start, end, circuit, impedance, limits=(), shunts="0, 0, 0, 0", status=1):
    name = "' ', " * (version >= 34)
    return (
        f"{start}, {end}, '{circuit}', {impedance}, {name}{ratings(version, *limits)}, {shunts}, {status}, 1"
    )


def records(version):
    shunt = {
        30: "20, 0, 1.05, 0.95, 0, 100, ' ', 12.0, 2, 6.0",
        32: "20, 0, 0, 1, 1.05, 0.95, 0, 100, ' ', 12.0, 2, 6.0",
        35: "20, '1', 0, 0, 1, 1.05, 0.95, 0, 0, 100, ' ', 12.0, 2, 6.0",
    }
    return {
        "bus": [
            bus(version, 10, "NORTH, A/B  ", 230, 3, 1.02),
            bus(version, 20, "O'HARE", 230, 1, shunt="1.5, 30"),
            bus(version, 30, "TOWN", 115, 2, area=2),
            bus(version, 40, "MILL", 13.8, 1, area=2),
            bus(version, 50, "SPARE", 230, 4),
        ],
        "load": [
            "20, '1 ', 1, 1, 7, 80.0, 20.0, 0, 0, 0, 0, 1",
            "20, '2 ', 0, 1, 7, 500.0, 20.0, 0, 0, 0, 0, 1",
            "30, '1 ', 1, 2, 7, 50.0, 10.0, 30.0, 4.0, 20.0, -6.0, 1",
            "40, '1 ', 1, 2, 7, 10.0, 2.0",
        ],
        "fixed shunt": ["20, '1', 1, 1.5, 30", "20, '2', 0, 9, 9"],
        "generator": [
            generator(version, 10, "1", 100, 10, 300),
            generator(version, 30, "G1", 60, 0, 90),
            generator(version, 30, "G2", 0, 5, 40, status=0),
        ],
        "branch": [
            branch(version, 10, -20, "1", "0.01, 0.1, 0.04", (150, 180, 200), "0.001, -0.02, 0, 0.03"),
            branch(version, 10, 20, "2", "0.02, 0.2, 0", (), "1, 1, 1, 1", status=0),
        ],
        "switching device": [],
        "transformer": [
            "20, 30, 0, 'T1', 1, 1, 1, 0, 0, 2, 'STEP DOWN', 1, 1, 1.0",
            "0, 0.08, 100",
            winding(version, 1.05, angle=3, limits=(120, 130)),
            "1.0, 0",
            "10, 30, 40, '1', 1, 1, 1, 0, 0, 2, ' ', 1, 1, 1.0",
            "0.003, 0.12, 100, 0.005, 0.2, 100, 0.004, 0.3, 100, 1.0, 0.0",
            winding(version, 1.0, limits=(200,)),
            winding(version, 0.98, limits=(150,)),
            winding(version, 1.0, limits=(30,)),
        ],
        "area": ["1, 10, 0, 10, 'WEST'", "2, 30, 0, 10, 'EAST'"],
        "two-terminal dc": [
            "1, 1, 10.0, 20.0, 200.0, 0, 10.0, 0.1, 'I', 0, 20, 1",
            "10, 1, 20, 10, 0, 2.0, 230, 0.7, 1.0, 1.5, 0.5, 0.00625, 0, 0, 0, '1', 0",
            "30, 1, 25, 15, 0, 2.0, 115, 1.4, 1.0, 1.5, 0.5, 0.00625, 0, 0, 0, '1', 0",
        ],
        "vsc dc": [
            "'CABLE', 1, 2.0, 1, 1.0",
            "10, 1, 2, 100.0, 1.0, 100, 0, 0, 50, 500, 1, 20, -20",
            "20, 2, 2, 9.9, 1.0, 100, 0, 0, 50, 500, 1, 20, -20",
        ],
        "impedance correction": [],
        "multi-terminal dc": [],
        "multi-section line": [],
        "zone": ["7, 'VALLEY'"],
        "inter-area transfer": [],
        "owner": [],
        "facts device": [],
        "switched shunt": [shunt[max(since for since in shunt if since <= version)]],
        "gne": [],
        "induction machine": [],
    }


def raw_text(version=33, **changes):
    """A change replaces a section's lines. Its keyword is the start of the section's name, such as `two`."""
    sections = records(version)
    for key, lines in changes.items():
        sections[next(name for name in sections if name.startswith(key.replace("_", " ")))] = lines
    since = {"fixed shunt": 31, "gne": 32, "induction machine": 33, "switching device": 34}
    names = [name for name in sections if version >= since.get(name, 30)]
    if version == 30:
        names.insert(names.index("impedance correction"), names.pop())
    lines = [f"0, 100.0, {version}, 0, 1, 60.0 / a comment", "It's a title, 1/2", ""]
    if version >= 34:
        lines = ["@!IC, SBASE, REV", *lines, "GENERAL, THRSHZ=0.0001", 'RATING, 1, "A", "Normal"', "0 / end"]
    for name in names:
        lines += ["@! a heading"] * (version >= 34) + sections[name] + [f"0 / END OF {name.upper()} DATA"]
    return "\n".join([*lines, "Q", ""])


def read_raw(text, **keywords):
    Path("grid.raw").write_text(text, encoding="utf-8")
    return load_network("grid.raw", **keywords)


def rop_text(header="0 / PSS/E-30.0", **changes):
    sections = {
        "voltage": [],
        "shunts": [],
        "loads": [],
        "load_tables": [],
        "dispatch": ["10, '1 ', 1.0, 1", "30, g1, 1.0, 2", "30 G2 0 3"],
        "tables": ["1, 300, 10, 2.0, 1, 1, 1", "2, 90, 0, 1.0, 2, 0, 1", "3, 40, 5, 1.0, 3, 1, 1"],
        "reserves": [],
        "capability": [],
        "reactances": [],
        "linear": ["1, LINEAR 1, 3", "0, 0", "50, 1000", "90, 2400"],
        "quadratic": ["1 'QUAD. 1 ' 200.0 3", "5 40", "15 42", "40 47"],
        "polynomial": ["1, 'POLY', 50, 6, 0.01, 0, 0"],
    } | changes
    return "\n".join([header, *(line for lines in sections.values() for line in [*lines, " 0 / end"]), ""])
