"""A PSS/E RAW file as a network, without costs."""

from pathlib import Path

import numpy as np
import pandas as pd

from lossdsl.errors import enumerate_some, name_some
from lossdsl.formats.psse.case import LINE, Case, Rows, joined
from lossdsl.formats.psse.dc_lines import read_dc_lines
from lossdsl.formats.psse.records import Records
from lossdsl.formats.psse.scanner import read_fields
from lossdsl.formats.psse.sections import Sections
from lossdsl.formats.psse.transformers import read_transformers
from lossdsl.network.columns import TableError
from lossdsl.network.tables import Network

_NOT_GIVEN = 9999.0
# Columns that are left out where every row has this value, as they are from a MATPOWER case.
_USUAL = {"rating_b": np.inf, "rating_c": np.inf, "name": "", "area_name": "", "zone_name": ""}
_USUAL |= {f"{name}_{end}": 0.0 for name in ("reactive", "qmin", "qmax") for end in ("from", "to")}


def read_raw_file(path: Path) -> Network:
    fields, warnings = read_fields(path)
    # Both sides of each `np.where` are worked out. A number that overflows is refused by the network's checks.
    with np.errstate(all="ignore"):
        case = Case(Sections(fields))
        demand, generators = _demand(case), _generators(case)
        branches = [_branches(case), _switches(case)]
        transformers, stars = read_transformers(case)
        lines, links = joined([*branches, transformers]), read_dc_lines(case)
        buses = _buses(case, demand, stars)
    for noun, rows in (("line", lines), ("link", links)):
        loops = rows["in_service"] & (rows["from_bus"] == rows["to_bus"])
        case.warn(loops, noun, rows["id"], "Both ends are at one bus for {}, now out of service.")
        rows["in_service"] &= ~loops
    _name_what_is_left_out(case)
    tables = {"buses": buses, "generators": generators, "lines": lines, "links": links}
    try:
        network = Network(*map(_frame, tables.values()), base_mva=case.base_mva, name=path.stem)
    except TableError as fault:
        line = tables[fault.table][LINE][fault.row or 0]
        raise fields.error(line, None, fault.cause, fault.fix) from None
    network.warnings[:0] = dict.fromkeys(warnings + case.warnings)
    return network


def _frame(rows: Rows) -> pd.DataFrame:
    kept = {
        name: values
        for name, values in rows.items()
        if name != LINE and not (name in _USUAL and (values == _USUAL[name]).all())
    }
    return pd.DataFrame(kept, copy=False)


def _buses(case: Case, demand: Rows, stars: Rows) -> Rows:
    buses, fixed, switched = (case.sections[name] for name in ("bus", "fixed shunt", "switched shunt"))
    powers = (fixed.numbers("GL") + 1j * fixed.numbers("BL"), 1j * switched.numbers("BINIT"))
    for shunts, power in zip((fixed, switched), powers, strict=True):
        case.shunts += case.at_buses(case.find(shunts, "I"), power * shunts.is_on())
    if switched.whole("MODSW", 1)[switched.is_on()].any():
        case.unread.append("the steps of switched shunts (each stays at BINIT)")
    lower, upper = buses.numbers("NVLO", 0.9, is_limit=True), buses.numbers("NVHI", 1.1, is_limit=True)
    for name, normal in (("EVLO", lower), ("EVHI", upper)):
        if (buses.numbers(name, normal, is_limit=True) != normal).any():
            case.unread.append("emergency voltage limits")
    rows = demand | {
        LINE: buses.lines,
        "id": case.numbers,
        "gs": case.shunts.real,
        "bs": case.shunts.imag,
        "area": case.area,
        "zone": case.zone,
        "base_kv": case.base_kv,
        "voltage": case.voltage,
        "angle_deg": case.angle,
        "vmin": lower,
        "vmax": upper,
        "reference": case.kinds == 3,
        "regulated": case.kinds == 2,
        "in_service": case.kinds != 4,
        "name": case.names,
    }
    rows = joined([rows, dict.fromkeys(rows, False) | stars])
    for section in ("area", "zone"):
        records = case.sections[section]
        names = dict(zip(records.whole("I", None).tolist(), records.texts("NAME"), strict=True))
        codes, numbers = pd.factorize(rows[section])
        rows[f"{section}_name"] = np.array([names.get(number, "") for number in numbers], dtype=object)[codes]
    return rows


def _demand(case: Case) -> Rows:
    """The demand at 1 p.u., and the shares of it that follow the voltage."""
    loads = case.sections["load"]
    buses, is_on = case.find(loads, "I"), loads.is_on()

    def total(real: str, reactive: str, counts: np.ndarray = is_on) -> np.ndarray:
        return case.at_buses(buses[counts], (loads.numbers(real) + 1j * loads.numbers(reactive))[counts])

    # YQ is a susceptance, so it is negative for a load that draws reactive power.
    parts = {"current": total("IP", "IQ"), "admittance": total("YP", "YQ").conj()}
    generation = total("DGENP", "DGENQ", is_on & (loads.codes("DGENF", (0, 1), 0) == 1))
    demand = total("PL", "QL") + sum(parts.values()) - generation
    rows: Rows = {"demand": demand.real, "reactive_demand": demand.imag}
    for kind, part in parts.items():
        for prefix, some, whole in (("", part.real, demand.real), ("reactive_", part.imag, demand.imag)):
            if some.any():
                rows[f"{prefix}constant_{kind}_share"] = np.where(whole != 0, some / whole, 0.0)
                text = "The parts of the load cancel at {}, so it does not follow the voltage there."
                case.warn((whole == 0) & (some != 0), "bus", case.numbers, text)
    case.warn(
        (parts["current"] != 0) | (parts["admittance"] != 0),
        "bus",
        case.numbers,
        "The load at {} depends on the voltage. Every model takes it at 1 p.u., `acopf` too.",
    )
    if generation.real.any():
        rows["distributed_generation"] = generation.real
    for name, of_bus in (("AREA", case.area), ("ZONE", case.zone)):
        if (loads.numbers(name, of_bus[buses]) != of_bus[buses]).any():
            case.unread.append("the areas and zones of loads (each counts with its bus)")
    return rows


def _generators(case: Case) -> Rows:
    units = case.sections["generator"]
    buses, labels, is_on = case.find(units, "I"), units.texts("ID", "1"), units.is_on()
    ids = case.ids("gen", [buses], labels)
    pmax, qmax = (units.numbers(name, _NOT_GIVEN, is_limit=True) for name in ("PT", "QT"))
    pmin, qmin = (units.numbers(name, -_NOT_GIVEN, is_limit=True) for name in ("PB", "QB"))
    reactive = units.numbers("QG")

    # VS is not the unit's own voltage if it regulates another bus, or has run into a reactive limit.
    regulated, given = units.parsed("IREG")
    is_remote = given & (regulated != 0) & (regulated != case.numbers[buses])
    is_limited = ((reactive >= qmax) | (reactive <= qmin)) & (case.kinds[buses] != 3)
    is_overruled = case.is_solved & (is_remote | is_limited)
    voltage = np.where(is_overruled, case.voltage[buses], units.numbers("VS", 1.0))
    if (is_remote & is_on).any():
        case.unread.append("the control of remote buses by generators")

    has_step_up = (units.numbers("RT") != 0) | (units.numbers("XT") != 0)
    for rows, text in (
        (
            pmin <= -_NOT_GIVEN,
            "PB is not given for {}, so a dispatch may draw 9,999 MW or more there. Set `pmin`.",
        ),
        (pmax == _NOT_GIVEN, "PT is not given for {}, so `pmax` is 9,999 MW."),
        (pmin > pmax, "PB is above PT for {}, so `pmin` is lowered to PT."),
        (has_step_up, "The step-up transformer (RT, XT) in the record of {} is left out, with its losses."),
        (
            case.kinds[buses] == 1,
            "The bus of {} has type 1, where PSS/E runs no generator. Here STAT decides.",
        ),
    ):
        case.warn(rows & is_on, "generator", ids, text)
    machine_mva = units.numbers("MBASE", case.base_mva)
    return {
        LINE: units.lines,
        "id": ids,
        "bus": case.numbers[buses],
        "pmin": np.where(is_on, np.minimum(pmin, pmax), pmin),
        "pmax": pmax,
        "qmin": qmin,
        "qmax": qmax,
        "output": units.numbers("PG"),
        "reactive_output": reactive,
        "voltage": voltage,
        "in_service": is_on,
        **({"machine_mva": machine_mva} if (machine_mva != case.base_mva).any() else {}),
        "unit_id": labels,
    }


def _branches(case: Case) -> Rows:
    branches = case.sections["branch"]
    if "NAME" in branches.names:
        # The ratings of an older version would land one field off, and still be numbers.
        unquoted = branches[~branches.is_quoted("NAME")]
        unquoted.refuse(
            np.isfinite(unquoted.parsed("NAME")[0]), "NAME", f"Give a name in quotes.{branches.hint}"
        )
    ends, is_on = [case.find(branches, end) for end in "IJ"], branches.is_on()
    is_live = is_on & (case.kinds[ends[0]] != 4) & (case.kinds[ends[1]] != 4)
    for end, buses in zip("IJ", ends, strict=True):
        power = (branches.numbers(f"G{end}") + 1j * branches.numbers(f"B{end}")) * case.base_mva
        case.shunts += case.at_buses(buses[is_live], power[is_live])
    return _lines(case, branches, "line", ends) | {"x": branches.numbers("X", None), "in_service": is_on}


def _switches(case: Case) -> Rows:
    switches = case.sections["switching device"]
    rows = _lines(case, switches, "switch", [case.find(switches, end) for end in "IJ"])
    # A status of 2 is stuck closed.
    return rows | {"x": switches.numbers("X", 1e-4), "in_service": switches.codes("STAT", (0, 1, 2)) != 0}


def _lines(case: Case, records: Records, kind: str, ends: list[np.ndarray]) -> Rows:
    circuit = records.texts("CKT", "1")
    return case.ratings(records) | {
        LINE: records.lines,
        "id": case.ids(kind, ends, circuit),
        "from_bus": case.numbers[ends[0]],
        "to_bus": case.numbers[ends[1]],
        "r": records.numbers("R"),
        "charging": records.numbers("B"),
        "tap": 1.0,
        "shift_deg": 0.0,
        "name": records.texts("NAME"),
        "circuit": circuit,
    }


def _name_what_is_left_out(case: Case) -> None:
    sections = case.sections
    file = sections.fields.source.name
    for section in ("multi-terminal DC line", "FACTS device", "GNE device", "induction machine"):
        if len(records := sections[section]):
            names = records.texts("NAME") if "NAME" in records.names else "at bus " + records.texts("I")
            case.warnings.append(
                f"The network leaves out {name_some(section, names)}, and the power drawn or carried there."
            )
    tables = sections["impedance correction table"]
    if len(strays := tables.lines[np.isnan(tables.parsed("I")[0])]):
        case.warnings.append(
            f"{file}:{strays[0] + 1} stands among the impedance correction tables, but is not one. It is not read."
        )
    if sections["area"].numbers("PDES").any():
        case.unread.append("the interchange targets of areas")
    if len(sections["multi-section line"]):
        case.unread.append("the grouping of multi-section lines")
    case.unread += [f"{section}s" for section in ("inter-area transfer", "owner") if len(sections[section])]
    if len(sections.rest) and sections.version >= 34:
        case.unread.append("substations (no bus is split by an open breaker in them)")
    elif len(sections.rest):
        case.unread.append(f"the lines after the last section, from line {sections.rest[0] + 1}")
    if case.unread:
        case.warnings.append(f"Not read from {file}: {enumerate_some(dict.fromkeys(case.unread), limit=20)}.")
