"""pandapower's `poly_cost` and `pwl_cost`, as the cost columns of generators and links."""

from typing import Any

import pandas as pd

from lossdsl.errors import Error, name_some

# The elements that become generators, and the sign that turns their power into generation.
SOURCES = {"ext_grid": 1, "gen": 1, "sgen": 1, "storage": -1, "load": -1}
_POLYNOMIAL = {"cost_0": "cp0_eur", "cost_1": "cp1_eur_per_mw", "cost_2": "cp2_eur_per_mw2"}


def add_costs(net: Any, generators: pd.DataFrame, links: pd.DataFrame) -> list[str]:
    """Fills in the cost columns, and returns the warnings. An element without a cost is free."""
    warnings: list[str] = []
    polynomials, curves = net.poly_cost, net.pwl_cost
    if len(polynomials) + len(curves) == 0:
        return warnings
    if polynomials.filter(like="cq").to_numpy(dtype=float).any() or (curves["power_type"] == "q").any():
        warnings.append("The costs of reactive power are left out.")
    costs: dict[str, dict[str, Any]] = {}
    unused, mirrored = [], []
    for cost in [*polynomials.to_dict("records"), *curves[curves["power_type"] != "q"].to_dict("records")]:
        element, index = cost["et"], int(cost["element"])
        key = f"{element}_{index}"
        if key in costs:
            raise Error(f"{element} {index} has two costs\nRemove one from `poly_cost` or `pwl_cost`.")
        if not _takes_cost(net, element, index):
            unused.append(key)
            continue
        costs[key] = _cost(cost, key, *_own_power(net, element, index, links))
        if SOURCES.get(element, -1) < 0 and not _is_proportional(cost):
            mirrored.append(key)
    for frame in (generators, links):
        for column in (*_POLYNOMIAL, "cost_points"):
            default = None if column == "cost_points" else 0.0
            frame[column] = pd.Series(
                [costs.get(key, {}).get(column, default) for key in frame.index], frame.index
            )
    if unused:
        warnings.append(f"The cost of {name_some('element', unused)} is left out: it is not controllable.")
    if mirrored:
        warnings.append(
            f"The cost of {name_some('element', mirrored)} is read as written, as a cost of the power drawn. "
            "pandapower's optimum differs: it negates `cp0_eur` and `cp2_eur_per_mw2`, and mirrors segments."
        )
    if len(curves) and polynomials["cp0_eur"].any():
        warnings.append("`cp0_eur` counts here, though pandapower leaves it out when there is a `pwl_cost`.")
    return warnings


def _takes_cost(net: Any, element: str, index: int) -> bool:
    if element not in (*SOURCES, "dcline") or index not in net[element].index:
        return False
    if element in ("ext_grid", "gen", "dcline"):
        return True
    controllable = net[element].loc[index].get("controllable")
    return bool(pd.notna(controllable) and controllable)


def _cost(cost: dict[str, Any], key: str, offset: float, factor: float) -> dict[str, Any]:
    """A row of `poly_cost` or `pwl_cost` as a cost of P, where the element's own power is offset + factor * P."""
    if "points" not in cost:
        constant, linear, quadratic = (cost[given] for given in _POLYNOMIAL.values())
        return {
            "cost_0": constant + linear * offset + quadratic * offset**2,
            "cost_1": (linear + 2 * quadratic * offset) * factor,
            "cost_2": quadratic * factor**2,
        }
    points: list[tuple[float, float]] = []
    for lower, upper, slope in cost["points"]:
        points = points or [(lower, slope * lower)]
        if lower != points[-1][0]:
            raise Error(
                f"the cost of {key} has a gap at {lower} MW\nStart each segment where the last one ends."
            )
        points.append((upper, points[-1][1] + slope * (upper - lower)))
    points = [((power - offset) / factor + 0.0, money) for power, money in points]
    return {"cost_points": points if factor > 0 else points[::-1]}


def _own_power(net: Any, element: str, index: int, links: pd.DataFrame) -> tuple[float, float]:
    """The offset and factor that turn an output or a flow into the power that pandapower's cost is of."""
    if element != "dcline":
        return 0.0, SOURCES[element]
    if net.dcline.at[index, "p_mw"] > 0:
        return 0.0, 1.0
    # The cost is of the power that enters at `from_bus`, which is now where the flow arrives.
    link = links.loc[f"dcline_{index}"]
    return link["loss_0"], link["loss_1"] - 1


def _is_proportional(cost: dict[str, Any]) -> bool:
    if "points" in cost:
        return len({slope for _, _, slope in cost["points"]}) == 1
    return not (cost["cp0_eur"] or cost["cp2_eur_per_mw2"])
