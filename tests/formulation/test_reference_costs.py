"""costs.csv holds MATPOWER 8.1's results for `lossless`, and an independent Ipopt model's for the others."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import solved

import lossdsl

DATA = Path(__file__).parents[1] / "data"
ROWS = pd.read_csv(DATA / "costs.csv")
HAS_MANY_OPTIMA = (ROWS["case"] == "case145") & (ROWS["model"] == "cosine")
network = cache(lossdsl.load_network)


@pytest.mark.parametrize(
    "row", list(ROWS[~HAS_MANY_OPTIMA].itertuples()), ids=lambda row: f"{row.case}-{row.model}"
)
def test_cost_losses_and_mean_price(row):
    result = solved(row.model, network(row.case))
    assert result.cost == pytest.approx(row.cost, rel=1e-6, abs=1e-4)
    if pd.notna(row.mean_price):
        assert result.losses == pytest.approx(row.losses_mw, rel=1e-4, abs=1e-3)
        assert result.buses["price"].mean() == pytest.approx(row.mean_price, rel=1e-5, abs=1e-4)
    assert result.generation == pytest.approx(result.demand + result.losses, rel=1e-7)


def cost_by_phasors(case, angles):
    """The cost of these angles at the case's voltages, by complex power alone. Asserts that they are feasible."""
    buses, lines, units = case.buses, case.lines, case.generators.set_index("bus", verify_integrity=True)
    voltage = buses["voltage"] * np.exp(1j * np.radians(angles))
    start = voltage[lines["from_bus"]].to_numpy() / lines["tap"] / np.exp(1j * np.radians(lines["shift_deg"]))
    end = voltage[lines["to_bus"]].to_numpy()
    current = np.conj((start - end) / (lines["r"] + 1j * lines["x"]))
    sent, received = (case.base_mva * np.real(phasor * current) for phasor in (start, end))
    assert (np.abs(sent + received) / 2 <= lines["rating"] + 1e-2).all()
    needed = (buses["demand"] + buses["gs"] * buses["voltage"] ** 2).to_numpy().copy()
    np.add.at(needed, buses.index.get_indexer(lines["from_bus"]), sent)
    np.add.at(needed, buses.index.get_indexer(lines["to_bus"]), -received)
    needed = pd.Series(needed, buses.index)
    output = needed[units.index]
    assert needed.drop(units.index).abs().max() < 1e-2
    assert output.between(units["pmin"] - 1e-2, units["pmax"] + 1e-2).all()
    return (units["cost_0"] + units["cost_1"] * output + units["cost_2"] * output**2).sum()


def test_case145_under_cosine_has_a_feasible_point_far_below_the_reference():
    angles = pd.read_csv(DATA / "case145_angles.csv", index_col="bus")["angle_deg"]
    assert cost_by_phasors(network("case145"), angles) == pytest.approx(8589244.43, rel=1e-7)
    assert ROWS.loc[HAS_MANY_OPTIMA, "cost"].item() == pytest.approx(10653198.36)


def test_case145_under_cosine_ends_at_a_feasible_point_and_says_that_it_is_not_stable():
    """Which of the many local optima is reached turns on rounding, and so on the machine."""
    result = solved("cosine", network("case145"))
    assert result.status == "locally_optimal"
    assert result.cost == pytest.approx(
        cost_by_phasors(network("case145"), result.buses["angle_deg"]), rel=1e-7
    )
    assert any("beyond 90°" in warning for warning in result.warnings)


def test_case145_under_cosine_within_90_degrees():
    result = solved("cosine", network("case145").with_lines(angle_min_deg=-90, angle_max_deg=90))
    assert result.cost == pytest.approx(10682626.81, rel=1e-6)
    assert result.cost == pytest.approx(
        cost_by_phasors(network("case145"), result.buses["angle_deg"]), rel=1e-7
    )


def test_small_networks():
    assert solved("fnd", "two_bus").cost == pytest.approx(95, abs=1e-6)
    assert solved("fnd", "three_bus").cost == pytest.approx(11574.989143, abs=1e-3)
    result = solved("fnd", "negative_price")
    assert result.cost == pytest.approx(983.53907, abs=1e-3)
    assert result.buses["price"].tolist() == pytest.approx([1, -47.590882, 50], abs=1e-3)
    assert result.lines["shadow_price"].tolist() == pytest.approx([0, 0, 170.0372], abs=1e-3)
