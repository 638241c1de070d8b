"""A pandapower network as tables, with the meaning that its `rundcopp` gives them."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, count_of, name_some
from lossdsl.formats.pandapower.costs import SOURCES, add_costs
from lossdsl.network.tables import Network

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
# pandapower itself turns these into per-unit values and bus totals.
_PASSIVE = ("bus", "line", "trafo", "trafo3w", "impedance", "load", "motor", "ward", "xward", "shunt")
_CONVERTED = (*_PASSIVE, *SOURCES, "switch", "dcline")


def from_pandapower(net: Any) -> Network:
    """Converts a pandapower network, which it does not change.

    Buses keep their index as id. Other ids are the table and the index, such as `gen_0` or `trafo_2`. Names are
    in the column `name`. The new network's `warnings` list what was left out.
    """
    if not isinstance(net, dict) or not isinstance(net.get("bus"), pd.DataFrame):
        raise Error(f"a {type(net).__name__} is not a pandapower network\nGive a `pandapowerNet`.")
    if len(net["bus"]) == 0:
        raise Error("this pandapower network has no buses\nAdd some with `create_bus`.")
    return _Converter(net).network()


def _values(table: pd.DataFrame, column: str, default: Any) -> np.ndarray:
    """A column that may be absent or have gaps, in the type of its default."""
    given = table[column].to_numpy(dtype=object) if column in table else np.full(len(table), None)
    return np.where(pd.isna(given), default, given).astype(
        object if isinstance(default, str) else type(default)
    )


def _rows(element: str, table: pd.DataFrame, suffix: str = "", **columns: Any) -> pd.DataFrame:
    common = {"in_service": _values(table, "in_service", True), "name": _values(table, "name", "")}
    return pd.DataFrame(common | columns, index=[f"{element}_{index}{suffix}" for index in table.index])


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1])


class _Converter:
    def __init__(self, net: Any) -> None:
        self.net = net
        self.warnings: list[str] = []
        # Each three-winding transformer has a bus of its own at its star point.
        self.stars = net.bus.index.max() + 1 + np.arange(len(net.trafo3w))
        self._check_buses()
        self.case, self.lookups = self._per_unit()

    def network(self) -> Network:
        generators, links = self._generators(), self._links()
        self.warnings += add_costs(self.net, generators, links)
        buses, lines = self._buses(generators), self._lines()
        self._add_open_branches(buses, lines)
        self._list_the_rest()
        name = self.net.get("name") or "pandapower"
        network = Network(buses, generators, lines, links, base_mva=self.net.sn_mva, name=name)
        network.warnings[:0] = self.warnings
        return network

    def _check_buses(self) -> None:
        for element in _CONVERTED:
            table = self.net[element]
            for column in {"bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"} & set(table.columns):
                unknown = table[column][~table[column].isin(self.net.bus.index)]
                if len(unknown):
                    raise Error(
                        f"{element} {unknown.index[0]}: `{column}` is {unknown.iloc[0]}, "
                        "but there is no such bus\nAdd that bus, or correct the index."
                    )

    def _per_unit(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """pandapower's own case of the passive elements with every branch closed, and their places in it."""
        import pandapower
        from pandapower.converter.pypower import to_ppc

        net = copy.deepcopy(self.net)
        for element in self._elements():
            if element not in _PASSIVE:
                net[element] = net[element].iloc[:0]
        net.load = net.load[~_values(net.load, "controllable", False)]
        for element in ("bus", *_ENDS, "trafo3w"):
            net[element]["in_service"] = True
        net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # A bus without a branch is kept only if it is a slack bus.
                pandapower.create_gens(net, net.bus.index, 0.0, slack=True)
                case = to_ppc(net, init="flat", check_connectivity=False, mode="pf")
        except Exception as error:  # pandapower raises many kinds, UserWarning among them
            raise Error(
                f"pandapower cannot convert this network: {error}\nCheck that `rundcpp` runs on it."
            ) from error
        return case, net._pd2ppc_lookups

    def _elements(self) -> list[str]:
        return [
            name
            for name, table in self.net.items()
            if isinstance(table, pd.DataFrame)
            and ("in_service" in table or name == "switch")
            and not name.startswith(("_", "res_"))
        ]

    def _buses(self, generators: pd.DataFrame) -> pd.DataFrame:
        net, table = self.net, self.net.bus
        totals = self.case["bus"][self.lookups["bus"][table.index]]
        buses = pd.DataFrame(
            dict(zip(("demand", "reactive_demand", "gs", "bs"), totals[:, 2:6].T, strict=True))
            | {
                "zone": _values(table, "zone", ""),
                "base_kv": table["vn_kv"],
                "vmin": _values(table, "min_vm_pu", 0.0),
                "vmax": _values(table, "max_vm_pu", 2.0),
                "in_service": _values(table, "in_service", True),
                "name": _values(table, "name", ""),
            },
            index=table.index,
        )
        if len(self.stars):
            stars = buses.loc[net.trafo3w["hv_bus"]].set_axis(self.stars)
            stars = stars.assign(demand=0.0, reactive_demand=0.0, gs=0.0, bs=0.0)
            stars["in_service"] = _values(net.trafo3w, "in_service", True)
            stars["name"] = [f"star point of trafo3w_{index}" for index in net.trafo3w.index]
            buses = pd.concat([buses, stars])
        holding = generators[generators["in_service"] & generators.index.str.startswith(("gen", "ext_grid"))]
        grids = net.ext_grid[_values(net.ext_grid, "in_service", True)]
        slack = net.gen[_values(net.gen, "in_service", True) & _values(net.gen, "slack", False)]
        buses["reference"] = buses.index.isin([*grids["bus"], *slack["bus"]])
        buses["regulated"] = buses.index.isin(holding["bus"]) & ~buses["reference"]
        buses["voltage"] = holding.groupby("bus")["voltage"].first().reindex(buses.index, fill_value=1.0)
        buses["angle_deg"] = grids.groupby("bus")["va_degree"].first().reindex(buses.index, fill_value=0.0)
        running = net.gen[_values(net.gen, "in_service", True)]
        lowest, highest = (
            pd.Series(_values(running, column, default)).groupby(running["bus"].to_numpy())
            for column, default in (("min_vm_pu", 0.0), ("max_vm_pu", np.inf))
        )
        buses["vmin"] = np.fmax(buses["vmin"], lowest.max().reindex(buses.index))
        buses["vmax"] = np.fmin(buses["vmax"], highest.min().reindex(buses.index))
        # pandapower's optimum holds the voltage at a source that is not controllable.
        for sources, default in ((grids, False), (running, True)):
            held = sources[~_values(sources, "controllable", default)].groupby("bus")["vm_pu"].last()
            for column in ("voltage", "vmin", "vmax"):
                buses.loc[held.index, column] = held
        return buses

    def _generators(self) -> pd.DataFrame:
        frames = []
        for element, sign in SOURCES.items():
            table = self.net[element]
            free = _values(table, "controllable", element == "gen") | (element == "ext_grid")
            if element == "load":
                table, free = table[free], free[free]
            columns = {"bus": table["bus"].to_numpy(dtype=np.int64), "voltage": _values(table, "vm_pu", 1.0)}
            for letter, unit, output in (("p", "p_mw", "output"), ("q", "q_mvar", "reactive_output")):
                given = _values(table, unit, 0.0)
                lower, upper = _values(table, f"min_{unit}", -np.inf), _values(table, f"max_{unit}", np.inf)
                scaled = (given.clip(lower, upper) if element == "sgen" else given) * _values(
                    table, "scaling", 1.0
                )
                if element != "gen" or letter == "p":
                    fixed = given if element == "gen" else scaled
                    lower, upper = np.where(free, lower, fixed), np.where(free, upper, fixed)
                lower, upper = (lower, upper) if sign > 0 else (-upper, -lower)
                columns |= {output: sign * scaled, f"{letter}min": lower, f"{letter}max": upper}
            frames.append(_rows(element, table, type=_values(table, "type", ""), **columns))
        return _stacked(frames)

    def _lines(self) -> pd.DataFrame:
        net, switches = self.net, self.net.switch
        opened = switches[~_values(switches, "closed", True)]
        branches, ranges = self.case["branch"].real, self.lookups["branch"]
        conducts, *asymmetric = (
            self.case.get(f"branch_{key}", np.zeros(len(branches))) != 0
            for key in ("g", "r_asym", "x_asym", "g_asym", "b_asym")
        )

        def rows(
            element: str, ends: tuple[Any, Any], cut: Any, part: int = 0, suffix: str = ""
        ) -> pd.DataFrame:
            table = net[element]
            start = ranges.get(element, (0, 0))[0] + part * len(table)
            own = slice(start, start + len(table))
            data = branches[own]
            is_rated = (element == "impedance" or "max_loading_percent" in table) & (data[:, 5] > 0)
            frame = _rows(element, table, suffix, from_bus=np.asarray(ends[0]), to_bus=np.asarray(ends[1]))
            frame[["r", "x", "charging", "tap", "shift_deg"]] = data[:, [2, 3, 4, 8, 9]]
            frame["rating"] = np.where(is_rated, data[:, 5], np.inf)
            frame["in_service"] &= ~table.index.isin(cut)
            frame["conducts"] = conducts[own]
            frame["asymmetric"] = np.logical_or.reduce(asymmetric)[own]
            return frame

        frames = []
        for element, (first, second) in _ENDS.items():
            cut = opened["element"][opened["et"] == element[0]]
            frames.append(rows(element, (net[element][first], net[element][second]), cut))
        open_windings = set(
            opened[opened["et"] == "t3"][["element", "bus"]].itertuples(index=False, name=None)
        )
        for part, side in enumerate(("hv", "mv", "lv")):
            buses = net.trafo3w[f"{side}_bus"]
            cut = [index for index, bus in buses.items() if (index, bus) in open_windings]
            ends = (buses, self.stars) if side == "hv" else (self.stars, buses)
            frames.append(rows("trafo3w", ends, cut, part, f"_{side}"))
        lines = _stacked([*frames, self._couplers()])
        for column, text in (
            ("conducts", "The iron losses or shunt conductance of {} are left out, as in `rundcopp`."),
            (
                "asymmetric",
                "The impedance of {} differs by direction. That from `from_bus` is used for both.",
            ),
        ):
            if (found := lines.pop(column) & lines["in_service"]).any():
                self.warnings.append(text.format(name_some("line", lines.index[found])))
        return lines

    def _add_open_branches(self, buses: pd.DataFrame, lines: pd.DataFrame) -> None:
        """A branch that is open at one end is still charged from the other, where it acts as a shunt."""
        net, opened = self.net, self.net.switch[~_values(self.net.switch, "closed", True)]
        charged = []
        for element in ("line", "trafo"):
            table = net[element][_values(net[element], "in_service", True)]
            switches = pd.MultiIndex.from_frame(opened.loc[opened["et"] == element[0], ["element", "bus"]])
            from_open, to_open = (
                pd.MultiIndex.from_arrays([table.index, table[end]]).isin(switches)
                | (~buses["in_service"][table[end]].to_numpy() & (element == "line"))
                for end in _ENDS[element]
            )
            half_open = from_open != to_open
            stubs = lines.loc[[f"{element}_{index}" for index in table.index[half_open]]]
            half = 0.5j * stubs["charging"].to_numpy()
            admittance = half + half / (1 + half * (stubs["r"] + 1j * stubs["x"]).to_numpy())
            at_from = to_open[half_open]
            reactive = net.sn_mva * admittance.imag / np.where(at_from, stubs["tap"] ** 2, 1.0)
            closed_ends = buses.index.get_indexer(np.where(at_from, stubs["from_bus"], stubs["to_bus"]))
            buses["bs"] += np.bincount(closed_ends, reactive, len(buses))
            charged += stubs.index[reactive != 0].tolist()
        if charged:
            self.warnings.append(
                f"An open switch or a dead bus takes {name_some('line', charged)} out of service. "
                "The charging from the other end is in `bs` of that bus."
            )

    def _couplers(self) -> pd.DataFrame:
        """Switches between buses, as lines without impedance, so that both buses keep their ids."""
        table = self.net.switch[self.net.switch["et"] == "b"]
        base_ohm = self.net.bus["vn_kv"][table["bus"]].to_numpy() ** 2 / self.net.sn_mva
        reactance = _values(table, "z_ohm", 0.0) / base_ohm / np.hypot(1, 0.5)  # `rundcopp` takes r/x = 0.5
        if (reactance[_values(table, "closed", True)] > 0).any():
            self.warnings.append(
                "A switch's `z_ohm` is split with r/x = 0.5, as in `rundcopp`. `runpp` and `runopp` take 2."
            )
        return _rows(
            "switch",
            table,
            from_bus=table["bus"].to_numpy(),
            to_bus=table["element"].to_numpy(),
            r=reactance / 2,
            x=reactance,
            in_service=_values(table, "closed", True) & (table["bus"] != table["element"]).to_numpy(),
        ).assign(charging=0.0, tap=1.0, shift_deg=0.0, rating=np.inf, conducts=False, asymmetric=False)

    def _links(self) -> pd.DataFrame:
        table = self.net.dcline
        forward = _values(table, "p_mw", 0.0) > 0
        # In pandapower's optimum, the relative loss is a share of the power that arrives.
        arriving = 1 / (1 + _values(table, "loss_percent", 0.0) / 100)
        links = _rows(
            "dcline",
            table,
            from_bus=np.where(forward, table["from_bus"], table["to_bus"]),
            to_bus=np.where(forward, table["to_bus"], table["from_bus"]),
            pmin=_values(table, "loss_mw", 0.0),
            pmax=_values(table, "max_p_mw", np.inf),
            loss_0=_values(table, "loss_mw", 0.0) * arriving,
            loss_1=1 - arriving,
            output=np.abs(_values(table, "p_mw", 0.0)),
        )
        if len(table):
            self.warnings.append("The voltage set points of DC lines are left out, as in `runopp`.")
            for limit, default in (("min", -np.inf), ("max", np.inf)):
                at_from, at_to = (_values(table, f"{limit}_q_{end}_mvar", default) for end in ("from", "to"))
                links[f"q{limit}_from"] = np.where(forward, at_from, at_to)
                links[f"q{limit}_to"] = np.where(forward, at_to, at_from)
        if len(lossy := links.index[~forward & (arriving != 1)]):
            self.warnings.append(
                f"There is a loss on {name_some('link', lossy)} here, where pandapower's optimum has a gain."
            )
        if not forward.all():
            self.warnings.append(
                f"The ends of {name_some('link', links.index[~forward])} are swapped: where `p_mw` is not "
                "positive, pandapower lets power flow only from `to_bus` to `from_bus`."
            )
        if self.net.sn_mva != 1 and links["loss_0"].any():
            self.warnings.append("`loss_mw` is in MW here, though `rundcopp` may multiply it by `sn_mva`.")
        return links

    def _list_the_rest(self) -> None:
        net = self.net
        for element in self._elements():
            count = int(_values(net[element], "in_service", True).sum())
            if count and element not in _CONVERTED:
                self.warnings.append(
                    f"The table `{element}` is left out, with {count_of(count, 'row')} in service."
                )
        if _values(net.xward, "in_service", True).any():
            self.warnings.append("Each `xward` counts as a `ward`: its voltage source is left out.")
        if net.load.filter(like="const_").to_numpy(dtype=float).any():
            self.warnings.append("Loads do not depend on voltage here, as in `rundcopp`.")
        if len(net.storage):
            self.warnings.append(
                "A `storage` is a generator here, with no limit on its energy, as in `rundcopp`."
            )
        if any(
            _values(net[element], "reactive_capability_curve", False).any() for element in ("gen", "sgen")
        ):
            self.warnings.append("The generators' capability curves are not enforced.")
