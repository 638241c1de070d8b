"""Transformers as lines. One with three windings is three lines to a new bus at its star point."""

from dataclasses import replace

import numpy as np

from lossdsl.formats.psse.case import LINE, Case, Rows, joined
from lossdsl.formats.psse.records import Records

# The STAT that takes out the first, the second or the third winding alone.
_WINDING_OUT = (4, 2, 3)
_PHASE_CONTROLS = (3, 5)
_MAX_POINTS = 100


def read_transformers(case: Case) -> tuple[Rows, Rows]:
    """The lines, and the buses at the star points. Magnetizing admittances are added to the case's shunts."""
    heads = case.sections["transformer"]
    third, given = heads.parsed("K")
    has_three = given & (third != 0)
    pairs = _Transformers(case, heads[~has_three], "IJ").as_lines()
    legs, stars = _Transformers(case, heads[has_three], "IJK").as_stars()
    return joined([pairs, *legs]), stars


class _Transformers:
    """Transformers with the same number of windings. Impedances and ratios are per unit of the buses' kV."""

    def __init__(self, case: Case, heads: Records, ends: str) -> None:
        self.case, self.heads = case, heads
        self.buses = [case.find(heads, end) for end in ends]
        self.circuit, self.names = heads.texts("CKT", "1"), heads.texts("NAME")
        self.ids = case.ids("trafo", self.buses, self.circuit)
        self.status = heads.codes("STAT", (0, 1) if len(ends) == 2 else range(5))
        self.impedances = case.sections.below(heads, 1, "transformer's impedance")
        self.windings = [case.sections.below(heads, 2 + side, "winding") for side in range(len(ends))]
        self.ratios = [self._ratio(side) for side in range(len(ends))]

    def as_lines(self) -> Rows:
        in_service = self.status == 1
        self._add_magnetizing(self.buses[0], in_service & (self.case.kinds[self.buses[1]] != 4))
        # The impedance lies between the two ratios. Here it is moved past the second.
        impedance = self._impedance(0) * self._correction(0) * self.ratios[1] ** 2
        return self._line(0, impedance, in_service) | {
            "to_bus": self.case.numbers[self.buses[1]],
            "tap": self.ratios[0] / self.ratios[1],
        }

    def as_stars(self) -> tuple[list[Rows], Rows]:
        case, first = self.case, self.buses[0]
        numbers = case.numbers.max() + 1 + np.arange(len(self.heads))
        pairs = np.array([self._impedance(side) for side in range(3)])
        is_on = [~np.isin(self.status, (0, code)) for code in _WINDING_OUT]
        self._add_magnetizing(first, is_on[0])
        factors = np.array([self._correction(side) for side in range(3)])
        between_buses = self.heads.codes("ZCOD", (0, 1), 0) == 1
        has_table = np.any([winding.whole("TAB") > 0 for winding in self.windings], axis=0)
        self._warn(
            between_buses & has_table,
            "The impedance correction of {} is not applied, since it is between buses (ZCOD is 1).",
        )
        impedances = pairs.sum(axis=0) / 2 - np.roll(pairs, -1, axis=0)
        # What rounding leaves of a leg that is zero would be a huge admittance.
        for part in (impedances.real, impedances.imag):
            part[np.abs(part) < 1e-12 * np.abs(pairs).sum(axis=0)] = 0.0
        impedances *= np.where(between_buses, 1, factors)
        legs = [
            self._line(side, impedances[side], is_on[side])
            | {"id": self.ids + f"_w{side + 1}", "to_bus": numbers, "tap": self.ratios[side]}
            for side in range(3)
        ]
        is_live = np.array(is_on) & (case.kinds[np.array(self.buses)] != 4)
        voltage, angle = self._star_voltage(impedances, is_live)
        return legs, {
            LINE: self.heads.lines,
            "id": numbers,
            "name": "star of " + self.ids,
            "area": case.area[first],
            "zone": case.zone[first],
            "base_kv": case.base_kv[first],
            "voltage": voltage,
            "angle_deg": angle,
            "vmin": 0.0,
            "vmax": np.inf,
            "in_service": is_live.any(axis=0),
        }

    def _star_voltage(self, impedances: np.ndarray, is_live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As stored. Some tools leave it at 1 p.u. and 0° in a solved case: there it follows from the buses."""
        case, buses = self.case, np.array(self.buses)
        voltage, angle = self.impedances.numbers("VMSTAR", 1.0), self.impedances.numbers("ANSTAR")
        voltage[voltage == 0] = 1.0
        angles = case.angle[buses] - [winding.numbers("ANG") for winding in self.windings]
        inner = case.voltage[buses] / self.ratios * np.exp(1j * np.radians(angles - angles[0]))
        weights = is_live / np.where(impedances == 0, 1e-12, impedances)
        found = (weights * inner).sum(axis=0) / weights.sum(axis=0)
        is_stale = case.is_solved & (voltage == 1) & (angle == 0) & (np.abs(np.abs(found) - 1) < 0.5)
        turned = angles[0] + np.degrees(np.angle(found))
        return np.where(is_stale, np.abs(found), voltage), np.where(is_stale, turned, angle)

    def _line(self, side: int, impedance: np.ndarray, in_service: np.ndarray) -> Rows:
        winding = self.windings[side]
        if (winding.whole("COD")[in_service] > 0).any():
            self.case.unread.append("the controls of transformers (taps and angles stay as stored)")
        return self.case.ratings(winding) | {
            LINE: self.heads.lines,
            "id": self.ids,
            "from_bus": self.case.numbers[self.buses[side]],
            "r": impedance.real,
            "x": impedance.imag,
            "charging": 0.0,
            "shift_deg": winding.numbers("ANG"),
            "in_service": in_service,
            "name": self.names,
            "circuit": self.circuit,
        }

    def _nominal(self, side: int) -> np.ndarray:
        """The winding's nominal voltage over its bus's. A kV of 0 on either side stands for the other."""
        nominal, base_kv = self.windings[side].numbers("NOMV"), self.case.base_kv[self.buses[side]]
        return np.where((nominal > 0) & (base_kv > 0), nominal / base_kv, 1.0)

    def _ratio(self, side: int) -> np.ndarray:
        winding, code = self.windings[side], self.heads.codes("CW", (1, 2, 3))
        fields = winding.fields
        if (is_end := fields.is_letter(winding.lines, 0, b"0") & (fields.counts[winding.lines] == 1)).any():
            fix = "A transformer has four lines, or five if K is not 0. Add the missing one."
            raise fields.error(
                winding.lines[is_end.argmax()], 0, "the section ends inside a transformer", fix
            )
        base_kv = self.case.base_kv[self.buses[side]]
        base_kv = np.where(base_kv > 0, base_kv, winding.numbers("NOMV"))
        fix = "Give each of its buses a BASKV."
        self.heads.refuse((code == 2) & (base_kv <= 0), "CW", fix, ", so WINDV is in kV, but a bus has no kV")
        usual = np.where(code == 2, base_kv, 1.0)
        stated = winding.numbers("WINDV", usual)
        winding.refuse(stated < 0, "WINDV", "Give a ratio or a voltage above 0.")
        self._warn(stated == 0, "WINDV is 0 for {}, so the nominal ratio is taken.")
        return np.where(stated == 0, 1.0, stated / usual) * np.where(code == 3, self._nominal(side), 1.0)

    def _own_base(self, pair: str, is_used: np.ndarray) -> np.ndarray:
        base = self.impedances.numbers(f"SBASE{pair}", self.case.base_mva)
        self.impedances.refuse(is_used & (base < 0), f"SBASE{pair}", "Give the winding's base in MVA.")
        self._warn(is_used & (base == 0), f"SBASE{pair} is 0 for {{}}, so the case's base is taken.")
        return np.where(base > 0, base, self.case.base_mva)

    def _impedance(self, side: int) -> np.ndarray:
        """Between this winding and the next."""
        pair, code = ("1-2", "2-3", "3-1")[side], self.heads.codes("CZ", (1, 2, 3))
        r, x = self.impedances.numbers(f"R{pair}"), self.impedances.numbers(f"X{pair}", None)
        base = self._own_base(pair, code != 1)
        # With CZ = 3, R is the load loss in W and X is the size of the impedance.
        r = np.where(code == 3, r / (1e6 * base), r)
        self.impedances.refuse(
            (code == 3) & (np.abs(x) < np.abs(r)) & (self.status != 0),
            f"X{pair}",
            "With CZ = 3, give the load loss in W, and then the size of the impedance in p.u.",
            ", which is less than the resistance",
        )
        x = np.where(code == 3, np.sign(x) * np.sqrt(np.maximum(x**2 - r**2, 0)), x)
        self._warn(
            (code != 1) & (np.abs(self._nominal(side) - 1) > 1e-3),
            "NOMV differs from the bus's kV for {}. The impedance is not scaled by the square of their ratio, "
            "as it is in MATPOWER's psse2mpc.",
        )
        return (r + 1j * x) * np.where(code == 1, 1.0, self.case.base_mva / base)

    def _add_magnetizing(self, buses: np.ndarray, in_service: np.ndarray) -> None:
        first, second = self.heads.numbers("MAG1"), self.heads.numbers("MAG2")
        # With CM = 2, these are the no-load loss in W and the exciting current, both at the nominal voltage.
        is_measured = self.heads.codes("CM", (1, 2)) == 2
        loss, size = first / 1e6, second * self._own_base("1-2", is_measured)
        self._warn(
            is_measured & (size != 0) & (np.abs(size) < 0.99 * loss),
            "The exciting current of {} is too small for the no-load loss, so only that loss is taken.",
        )
        measured = (loss - 1j * np.sqrt(np.maximum(size**2 - loss**2, 0))) / self._nominal(0) ** 2
        power = np.where(is_measured, measured, (first + 1j * second) * self.case.base_mva)
        self.case.shunts += self.case.at_buses(buses[in_service], power[in_service])

    def _correction(self, side: int) -> np.ndarray:
        """The factor on the impedance that the winding's table gives at its angle or ratio."""
        winding, tables = self.windings[side], self.case.sections["impedance correction table"]
        wanted = winding.whole("TAB")
        factors = np.ones(len(wanted), dtype=complex)
        if not (wanted > 0).any():
            return factors
        shifts_phase = np.isin(np.abs(winding.whole("COD")), _PHASE_CONTROLS)
        setting = np.where(shifts_phase, winding.numbers("ANG"), self.ratios[side])
        lines = dict(zip(tables.whole("I", None).tolist(), tables.lines, strict=True))
        is_missing = wanted > 0
        for number in set(wanted.tolist()) & set(lines):
            settings, values = self._table(lines[number])
            if len(settings):
                rows = wanted == number
                factors[rows], is_missing[rows] = np.interp(setting[rows], settings, values), False
        self._warn(is_missing, "The file lacks the impedance correction table of {}, so none is applied.")
        return factors

    def _table(self, start: int) -> tuple[np.ndarray, np.ndarray]:
        sections = self.case.sections
        names = ["T", "Re(F)", "Im(F)"] if sections.version >= 34 else ["T", "F"]
        settings: list[float] = []
        factors: list[complex] = []
        for line in sections.table_lines(start):
            row = sections.records(np.array([line]), "impedance correction table")
            for place in range(int(line == start), sections.fields.counts[line], len(names)):
                point = replace(row, names=[""] * place + names)
                setting, *parts = (point.number(name) for name in names)
                if not any(parts):
                    return np.array(settings), np.array(factors)
                if settings and setting < settings[-1]:
                    raise point.error(0, "T", "List the points by rising T.")
                if len(settings) == _MAX_POINTS:
                    raise point.error(0, "T", f"Give at most {_MAX_POINTS} points, and end them with zeros.")
                settings.append(setting)
                factors.append(complex(*parts))
        return np.array(settings), np.array(factors)

    def _warn(self, rows: np.ndarray, text: str) -> None:
        self.case.warn(rows & (self.status != 0), "transformer", self.ids, text)
