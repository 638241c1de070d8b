"""Two-terminal and VSC DC lines as links. The file has a schedule but no range, so each is held at its schedule."""

import numpy as np

from lossdsl.formats.psse.case import LINE, Case, Rows, joined
from lossdsl.formats.psse.records import Records


def read_dc_lines(case: Case) -> Rows:
    links = joined([_two_terminal_lines(case), _vsc_lines(case)])
    case.warn(
        links["in_service"],
        "link",
        links["id"],
        "The flow on {} is held at the file's schedule. To let the dispatch choose it, set `pmin` and `pmax`.",
    )
    return links | {"pmin": links["output"], "pmax": links["output"]}


def _two_terminal_lines(case: Case) -> Rows:
    heads = case.sections["two-terminal DC line"]
    ids = _ids("dc", heads)
    converters = [case.sections.below(heads, distance, "converter") for distance in (1, 2)]
    buses = [case.find(converter, "IP") for converter in converters]
    mode, setting = heads.codes("MDC", (0, 1, 2), 0), heads.numbers("SETVL")
    resistance, compounding, scheduled = (heads.numbers(name) for name in ("RDC", "RCOMP", "VSCHD"))
    heads.refuse((mode == 2) & (scheduled <= 0), "VSCHD", "Give the DC voltage in kV.")

    # The scheduled voltage is held at a point that lies RCOMP ohms from the inverter.
    to_setting = np.where(setting > 0, resistance - compounding, -compounding)
    current = np.where(mode == 2, np.abs(setting) / 1000, _current(np.abs(setting), scheduled, to_setting))
    is_unknown = _warn_of_no_current(case, current, mode != 0, ids)
    current[is_unknown] = 0.0
    voltages = [scheduled + (resistance - compounding) * current, scheduled - compounding * current]
    copper = [2 * end.numbers("NB") * end.numbers("RC") * current**2 for end in converters]
    at_rectifier = np.where(mode == 2, voltages[0] * current, np.abs(setting))
    at_rectifier += np.where((mode != 2) & (setting < 0), resistance * current**2, 0.0)
    sent, loss = at_rectifier + copper[0], resistance * current**2 + sum(copper)

    links = _links(case, heads, ids, buses, sent, loss, 0.0) | {"in_service": mode != 0}
    powers = (sent, sent - loss)
    for end, converter, bus, power in zip(("from", "to"), converters, buses, powers, strict=True):
        drawn = _reactive_demand(converter, case.voltage[bus], power, current)
        links |= dict.fromkeys((f"reactive_{end}", f"qmin_{end}", f"qmax_{end}"), 0.0 - drawn)
    return links


def _reactive_demand(
    converter: Records, bus_voltage: np.ndarray, power: np.ndarray, current: np.ndarray
) -> np.ndarray:
    """The MVAr that a line-commutated converter draws (Kundur, Power System Stability and Control, 10.2)."""
    bridges = converter.numbers("NB")
    valve_kv = bus_voltage * converter.numbers("EBAS") * converter.numbers("TR", 1.0)
    ideal = 3 * np.sqrt(2) / np.pi * bridges * valve_kv / converter.numbers("TAP", 1.0)
    drop = 3 / np.pi * bridges * converter.numbers("XC") * current
    needed = power / current + drop
    # In a case that is not solved, the tap would move until the angle is within its limits.
    least, most = (np.radians(converter.numbers(name)) for name in ("ANMN", "ANMX"))
    angle = np.clip(np.arccos(np.clip(needed / ideal, -1, 1)), least, np.maximum(least, most))
    end = np.arccos(np.cos(angle) * (1 - 2 * drop / needed))
    with_overlap = (2 * (end - angle) + np.sin(2 * angle) - np.sin(2 * end)) / (
        np.cos(2 * angle) - np.cos(2 * end)
    )
    drawn = power * np.where(end - angle > 1e-6, with_overlap, np.tan(angle))
    return np.where(np.isfinite(drawn) & (current > 0), drawn, 0.0)


def _vsc_lines(case: Case) -> Rows:
    heads = case.sections["VSC DC line"]
    ids = _ids("vsc", heads)
    converters = [case.sections.below(heads, distance, "VSC converter") for distance in (1, 2)]
    kinds = np.array([converter.codes("TYPE", (0, 1, 2), 0) for converter in converters])
    in_service = heads.is_on("MDC") & kinds.all(axis=0)
    # Some tools give the MW at both ends. The loss is then what the two do not cancel.
    surplus = sum(converter.numbers("DCSET") for converter in converters)
    is_stated = (kinds == 2).all(axis=0) & (surplus <= 0)
    is_undecided = in_service & (kinds[0] == kinds[1]) & ~is_stated
    text = "Both converters of {} have the same TYPE, so there is no schedule. It is taken out of service."
    case.warn(is_undecided, "link", ids, text)
    in_service &= ~is_undecided

    def both(name: str, default: float = 0.0) -> np.ndarray:
        """Row 0 is the converter that sets the MW, and row 1 the one that sets the voltage."""
        return _swapped([end.numbers(name, default) for end in converters], kinds[0] == 1)

    (injected, voltage), resistance = both("DCSET"), heads.numbers("RDC")
    fixed, per_ka, least = both("ALOSS") / 1000, both("BLOSS"), both("MINLOSS") / 1000
    current = np.zeros(len(heads))
    for _ in range(8):  # The converters' losses hardly move the current, so this settles at once.
        losses = np.maximum(fixed + per_ka * np.abs(current), least)
        current = _current(-injected - losses[0], voltage, resistance)
    is_unknown = _warn_of_no_current(case, current, in_service & ~is_stated, ids)
    current[is_unknown], losses[:, is_unknown] = 0.0, 0.0
    loss = np.where(is_stated, -surplus, losses.sum(axis=0) + resistance * current**2)
    injections = np.array([injected, -injected - loss])

    factor, holds_voltage = np.clip(both("ACSET", 1.0), -1, 1), both("MODE", 1.0) != 2
    reactive = np.where(holds_voltage | (factor == 0), 0.0, np.abs(injections) * np.tan(np.arccos(factor)))
    case.warn(
        in_service & holds_voltage.any(axis=0),
        "link",
        ids,
        "The MVAr that hold the AC voltage at {} are not in the file. A power flow takes 0.",
    )
    receives = injected > 0
    buses = _swapped([case.find(converter, "IBUS") for converter in converters], (kinds[0] == 1) != receives)
    idle_loss = np.where(is_unknown | is_stated, 0.0, np.maximum(fixed, least).sum(axis=0))
    links = _links(case, heads, ids, list(buses), -_swapped(injections, receives)[0], loss, idle_loss)
    for name, values in {
        "reactive": reactive,
        "qmin": np.where(holds_voltage, both("MINQ", -9999.0), reactive),
        "qmax": np.where(holds_voltage, both("MAXQ", 9999.0), reactive),
    }.items():
        links[f"{name}_from"], links[f"{name}_to"] = _swapped(values, receives)
    return links | {"in_service": in_service}


def _swapped(pair: list[np.ndarray] | np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.where(where, pair[::-1], pair)


def _current(power: np.ndarray, voltage: np.ndarray, resistance: np.ndarray) -> np.ndarray:
    """The kA at which power = (voltage + resistance * current) * current, or NaN if there is none."""
    current = 2 * power / (voltage + np.sqrt(voltage**2 + 4 * resistance * power))
    return np.where(power == 0, 0.0, np.where(voltage > 0, current, np.nan))


def _warn_of_no_current(
    case: Case, current: np.ndarray, in_service: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    is_unknown = ~np.isfinite(current)
    text = "The DC voltage of {} is too low for the scheduled power, so no loss is worked out. Set `loss_1`."
    case.warn(is_unknown & in_service, "link", ids, text)
    return is_unknown


def _ids(kind: str, heads: Records) -> np.ndarray:
    return np.array([f"{kind}_{number + 1}" for number in range(len(heads))], dtype=object)


def _links(
    case: Case,
    heads: Records,
    ids: np.ndarray,
    buses: list[np.ndarray],
    sent: np.ndarray,
    loss: np.ndarray,
    idle_loss: np.ndarray | float,
) -> Rows:
    """A link's loss is linear. This one is right at the schedule and at no flow."""
    return {
        LINE: heads.lines,
        "id": ids,
        "from_bus": case.numbers[buses[0]],
        "to_bus": case.numbers[buses[1]],
        "output": sent,
        "loss_0": np.where(sent > 0, idle_loss, loss),
        "loss_1": np.where(sent > 0, (loss - idle_loss) / sent, 0.0),
        "name": heads.texts("NAME"),
    }
