"""The buses, generators, lines and links of a PyPSA network."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.formats.pypsa import coupling
from lossdsl.formats.pypsa.snapshots import Components, Snapshots, one_position, several_positions, times
from lossdsl.network.cells import show
from lossdsl.network.tables import Network

# PyPSA's per-unit values are on 1 MVA.
_BASE_MVA = 100.0
# In per unit, for a branch that is not built. A table holds no infinite reactance.
_OPEN_CIRCUIT = 1e9
_PASSIVE = ("lines", "transformers", "shunt_impedances")
_NEEDS_COMMITMENT = "Only a model with `minimum_output = commit` can turn off"
_STORAGE = {"storage_units": "storage unit", "stores": "store"}
_LEFT_OUT = {"processes": "process", "global_constraints": "global constraint"}


def from_pypsa(network: Any, snapshot: Any = None, *, snapshots: Any = None) -> Network:
    """Converts a PyPSA network, which it does not change.

    Give one `snapshot`, or leave it out if there is only one. Or give several `snapshots`, such as
    `network.snapshots[:24]`: they become periods, with storage, ramps and commitment. PyPSA's names are the
    ids. The new network's `warnings` list what was left out.
    """
    if not hasattr(network, "calculate_dependent_values"):
        raise Error(f"a {type(network).__name__} is not a PyPSA network\nGive a `pypsa.Network`.")
    if len(network.investment_periods) or network.has_scenarios:
        raise Error(
            "this PyPSA network has investment periods or scenarios\n"
            "Give a network with one period and one scenario."
        )
    if snapshots is None:
        return _Converter(Snapshots(network, one_position(network.snapshots, snapshot)), None).network()
    if snapshot is not None:
        raise Error("both `snapshot` and `snapshots` are given\nKeep one.")
    chosen = Snapshots(network, several_positions(network.snapshots, snapshots))
    hours = coupling.hours_of(chosen)
    if not (is_positive := (hours > 0) & np.isfinite(hours)).all():
        row = is_positive.argmin()
        raise Error(
            f"the snapshot {chosen.labels[row]} has a weighting of {show(hours[row])}\n"
            "Give it its length in hours, above 0, or leave it out."
        )
    return _Converter(chosen, hours).network()


class _Converter:
    def __init__(self, snapshots: Snapshots, hours: np.ndarray | None) -> None:
        """Without `hours`, there is one snapshot and no table of periods."""
        self.snapshots, self.hours = snapshots, hours
        self.source, self.warnings = snapshots.source, snapshots.warnings
        self._check_buses()
        self.passive = self._per_unit()
        self.follows_resistance = self._is_outside_ac()

    def network(self) -> Network:
        generators, lines = self._generators(), self._lines()
        tables = self._buses(lines), generators, lines, self._links()
        storage = periods = None
        if self.hours is not None:
            storage = coupling.storage_table(self.snapshots, self.hours)
            periods = pd.DataFrame({"hours": self.hours} | self.snapshots.changes, self.snapshots.labels)
        for component, noun in (_STORAGE | _LEFT_OUT if self.hours is None else _LEFT_OUT).items():
            if hasattr(self.source, component):
                Components(self.snapshots, component, noun).warn(True, "The dispatch leaves out {}.")
        name = self.source.name or "pypsa"
        network = Network(*tables, base_mva=_BASE_MVA, name=name, periods=periods, storage=storage)
        network.warnings[:0] = self.warnings
        network._unused |= {
            text: ["must_run"] for text in self.warnings if text.startswith(_NEEDS_COMMITMENT)
        }
        return network

    def _check_buses(self) -> None:
        for component in (
            "generators",
            "loads",
            *_PASSIVE,
            "links",
            *(() if self.hours is None else _STORAGE),
        ):
            table = getattr(self.source, component)
            for column in {"bus", "bus0", "bus1"} & set(table.columns):
                unknown = table[column][~table[column].isin(self.source.buses.index)]
                if len(unknown):
                    raise Error(
                        f"{component}: `{column}` of {show(unknown.index[0])} is {show(unknown.iloc[0])}, "
                        "but there is no such bus\nAdd that bus, or correct the name."
                    )

    def _per_unit(self) -> Any:
        """A copy of the passive elements, in which PyPSA has applied their types and worked out `x_pu`."""
        import pypsa

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                passive = pypsa.Network()
                for component in ("buses", "line_types", "transformer_types", *_PASSIVE):
                    passive.components[component].static = getattr(self.source, component).copy()
                passive.calculate_dependent_values()
        except Exception as error:  # PyPSA raises many kinds
            raise Error(
                f"PyPSA cannot prepare this network: {error}\nRun its `consistency_check()`."
            ) from error
        return passive

    def _is_outside_ac(self) -> pd.Series:
        """For each bus, whether the first bus of its island has another carrier than `AC`."""
        buses, branches = self.source.buses, (self.passive.lines, self.passive.transformers)
        starts, ends = (
            np.concatenate([table[end][table["active"]] for table in branches]) for end in ("bus0", "bus1")
        )
        islands = _islands(buses.index, starts, ends)
        return buses["carrier"].groupby(islands).transform("first") != "AC"

    def _buses(self, lines: pd.DataFrame) -> pd.DataFrame:
        buses, loads = Components(self.snapshots, "buses", "bus"), Components(self.snapshots, "loads", "load")
        shunts = Components(self.snapshots, "shunt_impedances", "shunt", self.passive.shunt_impedances)

        def totals(elements: Components, attribute: str) -> np.ndarray:
            # Unlike a grouped sum, this keeps a NaN, so that it is reported.
            active = elements.static["active"].to_numpy(dtype=bool)
            drawn = (-elements["sign"] * elements[attribute]).astype(float)[:, active]
            total = np.zeros((len(buses.ids), len(drawn)))
            np.add.at(total, buses.ids.get_indexer(elements.static["bus"][active]), drawn.T)
            return total.T

        text = "The conductance of {} draws power here, though PyPSA's optimum leaves it out."
        shunts.warn(shunts["g_pu"] != 0, text)
        sources = self.source.generators[self.source.generators["active"]]
        reference = _slack_buses(buses.ids, lines[lines["in_service"]], sources)
        columns = {
            "demand": totals(loads, "p_set"),
            "reactive_demand": totals(loads, "q_set"),
            "gs": totals(shunts, "g_pu"),
            "bs": totals(shunts, "b_pu"),
            "base_kv": buses["v_nom"],
            "voltage": buses["v_mag_pu_set"],
            "vmin": buses["v_mag_pu_min"],
            "vmax": buses["v_mag_pu_max"],
            "reference": reference,
            "regulated": buses.ids.isin(sources["bus"][sources["control"] != "PQ"]) & ~reference,
            "carrier": buses["carrier"],
        }
        return self.snapshots.table("buses", buses.ids, columns)

    def _dispatchable(self, units: Components, is_coupled: bool) -> dict[str, Any]:
        """What generators and links have in common."""
        units.warn_of_expansion("p_nom")
        if is_coupled:
            units.warn(units["committable"], _NEEDS_COMMITMENT + " {}.")
        else:
            units.warn(units["committable"], "There is no commitment: `p_min_pu` always binds for {}.")
            ramps = pd.notna(units["ramp_limit_up"]) | pd.notna(units["ramp_limit_down"])
            units.warn(ramps, "The ramp limits of {} are left out.")
        held = units["p_set"].astype(float)
        lower, upper = (times(units[share], units["p_nom"]) for share in ("p_min_pu", "p_max_pu"))
        is_off = is_coupled & units["committable"] & (held == 0)
        outside = ((held < lower) | (held > upper)) & ~is_off
        units.warn(outside, "`p_set` fixes {} outside the limits, which PyPSA finds infeasible.")
        return {
            "pmin": np.where(np.isnan(held), lower, held),
            "pmax": np.where(np.isnan(held), upper, held),
            "output": np.nan_to_num(held),
            "in_service": units["active"],
            "cost_0": np.where(units["committable"], units["stand_by_cost"], 0.0),
            "cost_1": units["marginal_cost"],
            "cost_2": units["marginal_cost_quadratic"],
        }

    def _generators(self) -> pd.DataFrame:
        units, buses = (
            Components(self.snapshots, "generators", "generator"),
            Components(self.snapshots, "buses", "bus"),
        )
        limited = np.isfinite(units["e_sum_min"]) | np.isfinite(units["e_sum_max"])
        units.warn(limited, "The energy limits of {} are left out.")
        columns = self._dispatchable(units, is_coupled=self.hours is not None)
        # `sign` turns the generator's own power into the power that it injects.
        sign = units["sign"]
        if self.hours is not None:
            columns = coupling.with_timing(units, columns, self.hours)
            columns["ramp_up"], columns["ramp_down"] = _swapped(
                sign < 0, abs(sign) * columns["ramp_up"], abs(sign) * columns["ramp_down"]
            )
        columns["pmin"], columns["pmax"] = _swapped(sign < 0, sign * columns["pmin"], sign * columns["pmax"])
        columns |= {"output": sign * columns["output"], "reactive_output": sign * units["q_set"]}
        columns |= {"cost_1": columns["cost_1"] / sign, "cost_2": columns["cost_2"] / sign**2}
        voltage = buses["v_mag_pu_set"][:, buses.ids.get_indexer(units.static["bus"])]
        columns = {"bus": units["bus"], "voltage": voltage, "fuel": units["carrier"]} | columns
        return self.snapshots.table("generators", units.ids, columns)

    def _lines(self) -> pd.DataFrame:
        ids, line_ids = self.source.transformers.index, self.source.lines.index
        clashing = ids.intersection(line_ids)
        lines = self._branches("lines", "line", line_ids)
        transformers = self._branches(
            "transformers", "transformer", ids.where(~ids.isin(clashing), "transformer_" + ids.astype(str))
        )
        if len(clashing):
            self.warnings.append(
                f"The id of {name_some('transformer', clashing)} starts with `transformer_`, "
                "since a line has the same name."
            )
        return pd.concat([frame for frame in (lines, transformers) if len(frame)] or [lines])

    def _branches(self, component: str, noun: str, ids: pd.Index) -> pd.DataFrame:
        table = getattr(self.passive, component)
        branches = Components(self.snapshots, component, noun, table)
        branches.warn_of_expansion("s_nom")
        # No circuit, or a transformer of no size, gives an infinite impedance.
        unbuilt = np.isinf(table["x_pu"]) | np.isinf(table["r_pu"])
        unbuilt |= (table["type"] != "") & (table["num_parallel"] == 0)
        if component == "transformers":
            unbuilt |= table["s_nom"] == 0
        branches.warn(unbuilt, "An infinite impedance, as of no circuit or no size, takes {} out of service.")
        table = branches.static = table.assign(active=table["active"] & ~unbuilt)
        table.loc[unbuilt, ["r_pu", "x_pu", "g_pu", "b_pu"]] = 0.0, _OPEN_CIRCUIT / _BASE_MVA, 0.0, 0.0
        direct = self.follows_resistance[table["bus0"]].to_numpy() & ~unbuilt
        text = "Where the buses' carrier is not `AC`, flow follows resistance in PyPSA. So `x` is `r` for {}."
        branches.warn(direct, text)
        branches.warn(table["g_pu"] != 0, "The shunt conductance of {} is left out.")
        shift = branches.get("phase_shift", 0.0)
        angles = np.isfinite(table["v_ang_min"]) | np.isfinite(table["v_ang_max"])
        ignored = "of {} count here, though PyPSA's optimum may ignore them."
        branches.warn(shift != 0, f"The phase shifts {ignored}")
        branches.warn(angles, f"The angle limits {ignored}")
        # A tap at the far end is its inverse at the near end, with the impedance referred across it.
        tap = table.get("tap_ratio", 1.0)
        far = table.get("tap_side", 0) == 1
        referred = _BASE_MVA * np.where(far, tap**2, 1.0)
        columns = {
            "from_bus": table["bus0"],
            "to_bus": table["bus1"],
            "r": table["r_pu"] * referred,
            "x": table["x_pu"].mask(direct, table["r_pu"]) * referred,
            "charging": table["b_pu"] / referred,
            "rating": times(branches["s_max_pu"], branches["s_nom"]),
            "tap": tap ** np.where(far, -1.0, 1.0),
            "shift_deg": shift,
            "angle_min_deg": table["v_ang_min"],
            "angle_max_deg": table["v_ang_max"],
            "in_service": table["active"],
        }
        return self.snapshots.table("lines", ids, columns)

    def _links(self) -> pd.DataFrame:
        links = Components(self.snapshots, "links", "link")
        table = links.static
        further = (
            table.filter(regex=r"^bus([2-9]|[1-9][0-9]+)$").fillna("").ne("").any(axis=1) & table["active"]
        )
        if further.any():
            raise Error(
                f"more than two buses are joined by {name_some('link', table.index[further])}\n"
                "A link here has two ends. Remove the others, or set `active` to False."
            )
        links.warn(links.get("delay", 0) != 0, "The delay of {} is left out.")
        lossy_both_ways = (links["efficiency"] != 1) & (links["p_min_pu"] < 0)
        links.warn(lossy_both_ways, "Reverse flow on {} has a loss here, where PyPSA has a gain.")
        ends = {"from_bus": links["bus0"], "to_bus": links["bus1"], "loss_1": 1 - links["efficiency"]}
        return self.snapshots.table("links", links.ids, ends | self._dispatchable(links, is_coupled=False))


def _swapped(where: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.where(where, second, first), np.where(where, first, second)


def _islands(buses: pd.Index, starts: Any, ends: Any) -> np.ndarray:
    from scipy import sparse

    places = buses.get_indexer(starts), buses.get_indexer(ends)
    graph = sparse.csr_array((np.ones(len(starts)), places), shape=(len(buses), len(buses)))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _slack_buses(buses: pd.Index, lines: pd.DataFrame, generators: pd.DataFrame) -> np.ndarray:
    """PyPSA's choice in each island: its first slack generator, or its first generator, or its first bus."""
    islands = _islands(buses, lines["from_bus"], lines["to_bus"])
    slack = generators["bus"][generators["control"] == "Slack"]
    candidates = buses.get_indexer([*slack, *generators["bus"], *buses])
    chosen = candidates[np.unique(islands[candidates], return_index=True)[1]]
    return np.isin(np.arange(len(buses)), chosen)
