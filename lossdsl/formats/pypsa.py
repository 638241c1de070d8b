"""One snapshot of a PyPSA network as tables."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.network.cells import show
from lossdsl.network.tables import Network

# PyPSA's per-unit values are on 1 MVA.
_BASE_MVA = 100.0
# In per unit, for a branch that is not built. A table holds no infinite reactance.
_OPEN_CIRCUIT = 1e9
_PASSIVE = ("lines", "transformers", "shunt_impedances")
_LEFT_OUT = {"storage_units": "storage unit", "stores": "store", "processes": "process"}
_LEFT_OUT |= {"global_constraints": "global constraint"}


def from_pypsa(network: Any, snapshot: Any = None) -> Network:
    """The dispatch problem of one snapshot of a `pypsa.Network`, which is left as it is.

    Its names are the ids. `snapshot` may be left out if there is only one. What has no place in the tables
    is listed in the result's `warnings`.
    """
    if not hasattr(network, "calculate_dependent_values"):
        raise Error(f"a {type(network).__name__} is not a PyPSA network\nGive a `pypsa.Network`.")
    if len(network.investment_periods) or network.has_scenarios:
        raise Error(
            "this PyPSA network has investment periods or scenarios\n"
            "Give a network with one period and one scenario."
        )
    return _Converter(network, _position(network.snapshots, snapshot)).network()


def _position(snapshots: pd.Index, snapshot: Any) -> int:
    example = f"Give one of `network.snapshots`, such as `snapshot={str(snapshots[0])!r}`."
    if snapshots.dtype.kind in "iu":
        example = example.replace("'", "")
    if snapshot is None:
        if len(snapshots) > 1:
            raise Error(f"this PyPSA network has {len(snapshots):,} snapshots, and none is chosen\n{example}")
        return 0
    try:
        positions = np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(snapshot)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        positions = np.array([])
    if len(positions) != 1:
        raise Error(f"{show(snapshot)} is not one snapshot of this network\n{example}")
    return int(positions[0])


class _Converter:
    def __init__(self, network: Any, position: int) -> None:
        self.position = position
        self.warnings: list[str] = []
        self.source = network
        self._check_buses()
        self.passive = self._per_unit()
        self.follows_resistance = self._is_outside_ac()

    def network(self) -> Network:
        generators, lines = self._generators(), self._lines()
        tables = self._buses(lines), generators, lines, self._links()
        for component, noun in _LEFT_OUT.items():
            if hasattr(self.source, component):
                table = getattr(self.source, component)
                self._warn(table, noun, True, "The dispatch leaves out {}.")
        network = Network(*tables, base_mva=_BASE_MVA, name=self.source.name or "pypsa")
        network.warnings[:0] = self.warnings
        return network

    def _check_buses(self) -> None:
        for component in ("generators", "loads", "shunt_impedances", "lines", "transformers", "links"):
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
                    passive.components[component].static = self._table(component)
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

    def _table(self, component: str) -> pd.DataFrame:
        """The static table, with the snapshot's value of each attribute that varies."""
        table = getattr(self.source, component).copy()
        for attribute, series in self.source.components[component].dynamic.items():
            if attribute in table and len(series.columns):
                names = series.columns.intersection(table.index)
                table.loc[names, attribute] = series[names].iloc[self.position]
        return table

    def _warn(self, table: pd.DataFrame, noun: str, rows: Any, text: str) -> None:
        found = table.index[np.broadcast_to(rows & table.get("active", True), len(table))]
        if len(found):
            self.warnings.append(text.format(name_some(noun, found)))

    def _buses(self, lines: pd.DataFrame) -> pd.DataFrame:
        table, loads, shunts = self._table("buses"), self._table("loads"), self.passive.shunt_impedances

        def totals(elements: pd.DataFrame, column: str) -> pd.Series:
            drawn = (-elements["sign"] * elements[column])[elements["active"]]
            # Unlike a grouped sum, this keeps a NaN, so that it is reported.
            buses = table.index.get_indexer(elements["bus"][elements["active"]])
            return pd.Series(np.bincount(buses, drawn.to_numpy(dtype=float), len(table)), table.index, float)

        text = "The conductance of {} draws power here, though PyPSA's optimum leaves it out."
        self._warn(shunts, "shunt", shunts["g_pu"] != 0, text)
        sources = self.source.generators[self.source.generators["active"]]
        reference = _slack_buses(table.index, lines[lines["in_service"]], sources)
        return pd.DataFrame(
            {
                "demand": totals(loads, "p_set"),
                "reactive_demand": totals(loads, "q_set"),
                "gs": totals(shunts, "g_pu"),
                "bs": totals(shunts, "b_pu"),
                "base_kv": table["v_nom"],
                "voltage": table["v_mag_pu_set"],
                "vmin": table["v_mag_pu_min"],
                "vmax": table["v_mag_pu_max"],
                "reference": reference,
                "regulated": table.index.isin(sources["bus"][sources["control"] != "PQ"]) & ~reference,
                "carrier": table["carrier"],
            }
        )

    def _dispatchable(self, table: pd.DataFrame, noun: str) -> dict[str, Any]:
        """What generators and links have in common."""
        self._warn_of_expansion(table, noun, "p_nom")
        self._warn(
            table, noun, table["committable"], "There is no commitment: `p_min_pu` always binds for {}."
        )
        ramps = table["ramp_limit_up"].notna() | table["ramp_limit_down"].notna()
        self._warn(table, noun, ramps, "The ramp limits of {} are left out.")
        fixed = table["p_set"].notna()
        lower, upper = (_times(table[share], table["p_nom"]) for share in ("p_min_pu", "p_max_pu"))
        outside = fixed & ((table["p_set"] < lower) | (table["p_set"] > upper))
        self._warn(table, noun, outside, "`p_set` fixes {} outside the limits, which PyPSA finds infeasible.")
        return {
            "pmin": lower.mask(fixed, table["p_set"]),
            "pmax": upper.mask(fixed, table["p_set"]),
            "output": table["p_set"].fillna(0.0),
            "in_service": table["active"],
            "cost_0": table["stand_by_cost"].where(table["committable"], 0.0),
            "cost_1": table["marginal_cost"],
            "cost_2": table["marginal_cost_quadratic"],
        }

    def _warn_of_expansion(self, table: pd.DataFrame, noun: str, capacity: str) -> None:
        text = f"There is no expansion: the capacity of {{}} is held at `{capacity}`."
        self._warn(table, noun, table[f"{capacity}_extendable"], text)

    def _generators(self) -> pd.DataFrame:
        table = self._table("generators")
        limited = np.isfinite(table["e_sum_min"]) | np.isfinite(table["e_sum_max"])
        self._warn(table, "generator", limited, "The energy limits of {} are left out.")
        columns = self._dispatchable(table, "generator")
        # `sign` turns the generator's own power into the power that it injects.
        sign = table["sign"]
        lower, upper = sign * columns["pmin"], sign * columns["pmax"]
        columns |= {"pmin": lower.where(sign > 0, upper), "pmax": upper.where(sign > 0, lower)}
        columns |= {"output": sign * columns["output"], "reactive_output": sign * table["q_set"]}
        columns |= {"cost_1": columns["cost_1"] / sign, "cost_2": columns["cost_2"] / sign**2}
        voltage = table["bus"].map(self._table("buses")["v_mag_pu_set"])
        return pd.DataFrame({"bus": table["bus"], "voltage": voltage, "fuel": table["carrier"]} | columns)

    def _lines(self) -> pd.DataFrame:
        lines, transformers = self._branches("lines", "line"), self._branches("transformers", "transformer")
        clashing = transformers.index.intersection(lines.index)
        if len(clashing):
            self.warnings.append(
                f"The id of {name_some('transformer', clashing)} starts with `transformer_`, "
                "since a line has the same name."
            )
            transformers = transformers.rename({name: f"transformer_{name}" for name in clashing})
        return pd.concat([frame for frame in (lines, transformers) if len(frame)] or [lines])

    def _branches(self, component: str, noun: str) -> pd.DataFrame:
        table = getattr(self.passive, component)
        self._warn_of_expansion(table, noun, "s_nom")
        # No circuit, or a transformer of no size, gives an infinite impedance.
        unbuilt = np.isinf(table["x_pu"]) | np.isinf(table["r_pu"])
        unbuilt |= (table["type"] != "") & (table["num_parallel"] == 0)
        if component == "transformers":
            unbuilt |= table["s_nom"] == 0
        self._warn(
            table,
            noun,
            unbuilt,
            "An infinite impedance, as of no circuit or no size, takes {} out of service.",
        )
        table = table.assign(active=table["active"] & ~unbuilt)
        table.loc[unbuilt, ["r_pu", "x_pu", "g_pu", "b_pu"]] = 0.0, _OPEN_CIRCUIT / _BASE_MVA, 0.0, 0.0
        direct = self.follows_resistance[table["bus0"]].to_numpy() & ~unbuilt
        text = "Where the buses' carrier is not `AC`, flow follows resistance in PyPSA. So `x` is `r` for {}."
        self._warn(table, noun, direct, text)
        self._warn(table, noun, table["g_pu"] != 0, "The shunt conductance of {} is left out.")
        shift = table.get("phase_shift", 0.0)
        angles = np.isfinite(table["v_ang_min"]) | np.isfinite(table["v_ang_max"])
        ignored = "of {} count here, though PyPSA's optimum may ignore them."
        self._warn(table, noun, shift != 0, f"The phase shifts {ignored}")
        self._warn(table, noun, angles, f"The angle limits {ignored}")
        # A tap at the far end is its inverse at the near end, with the impedance referred across it.
        tap = table.get("tap_ratio", 1.0)
        far = table.get("tap_side", 0) == 1
        referred = _BASE_MVA * np.where(far, tap**2, 1.0)
        return pd.DataFrame(
            {
                "from_bus": table["bus0"],
                "to_bus": table["bus1"],
                "r": table["r_pu"] * referred,
                "x": table["x_pu"].mask(direct, table["r_pu"]) * referred,
                "charging": table["b_pu"] / referred,
                "rating": _times(table["s_max_pu"], table["s_nom"]),
                "tap": tap ** np.where(far, -1.0, 1.0),
                "shift_deg": shift,
                "angle_min_deg": table["v_ang_min"],
                "angle_max_deg": table["v_ang_max"],
                "in_service": table["active"],
            }
        )

    def _links(self) -> pd.DataFrame:
        table = self._table("links")
        further = (
            table.filter(regex=r"^bus([2-9]|[1-9][0-9]+)$").fillna("").ne("").any(axis=1) & table["active"]
        )
        if further.any():
            raise Error(
                f"more than two buses are joined by {name_some('link', table.index[further])}\n"
                "A link here has two ends. Remove the others, or set `active` to False."
            )
        self._warn(table, "link", table.get("delay", 0) != 0, "The delay of {} is left out.")
        lossy_both_ways = (table["efficiency"] != 1) & (table["p_min_pu"] < 0)
        self._warn(
            table, "link", lossy_both_ways, "Reverse flow on {} has a loss here, where PyPSA has a gain."
        )
        ends = {"from_bus": table["bus0"], "to_bus": table["bus1"], "loss_1": 1 - table["efficiency"]}
        return pd.DataFrame(ends | self._dispatchable(table, "link"))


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


def _times(share: pd.Series, capacity: pd.Series) -> pd.Series:
    """A share of 0 gives 0, even of an infinite capacity."""
    return share * capacity.mask(share == 0, 0.0)
