import numpy as np
import pytest
from network_samples import refusal
from pypsa_samples import random_horizon

import lossdsl
from lossdsl import from_pypsa

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("seed", [1, 9])
def test_lossless_equals_pypsas_optimum(seed):
    """benchmarks/pypsa_horizons.py runs fifty."""
    source = random_horizon(seed)
    chosen = source.snapshots[:-1] if seed == 1 else source.snapshots
    network = from_pypsa(source, snapshots=chosen)
    assert source.optimize(chosen, log_to_console=False, solver_options={"mip_rel_gap": 1e-9}) == (
        "ok",
        "optimal",
    )
    model = lossdsl.load_model("lossless")
    result = (model.replace(minimum_output="commit") if seed == 9 else model).solve(network)
    assert result.cost == pytest.approx(source.objective, rel=1e-6)
    assert not any("Only a model" in warning for warning in result.warnings)
    assert result.periods.index.equals(chosen)
    assert set(network.storage.index) == {"pumped", "battery", "held", "store_battery"}


@pytest.fixture
def source():
    network = pypsa.Network()
    network.set_snapshots(range(3))
    network.add("Bus", "town")
    network.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=10, ramp_limit_up=0.2)
    network.add("Load", "homes", bus="town", p_set=[10, 20, 30])
    return network


def test_only_what_varies_is_in_the_periods(source):
    source.snapshot_weightings.loc[:, :] = 0.5
    before = source.copy()
    network = from_pypsa(source, snapshots=source.snapshots)
    assert network.periods.to_dict("list") == {"hours": [0.5] * 3, "demand[town]": [10, 20, 30]}
    assert network.generators.loc["gas", ["ramp_up", "ramp_down"]].tolist() == [40, np.inf]
    assert network.warnings == [] and source.equals(before)


def test_what_is_left_out_is_named(source):
    source.add(
        "StorageUnit", "dam", bus="town", p_nom=5, p_min_pu=-0.5, spill_cost=1, p_set=[np.nan, 1, np.nan]
    )
    source.add("Store", "tank", bus="town", e_nom=5, e_min_pu=[0, 0.5, 0])
    source.add(
        "Generator", "coal", bus="town", p_nom=5, committable=True, ramp_limit_start_up=0.5, e_sum_max=3
    )
    assert from_pypsa(source, snapshots=source.snapshots).warnings == [
        "The energy limits of generator coal are left out.",
        "Only a model with `minimum_output = commit` can turn off generator coal.",
        "PyPSA's ramps at a start and a stop are left out for generator coal, so the optimum may differ from PyPSA's.",
        "`spill_cost` of storage unit dam is left out.",
        "`p_set` of storage unit dam is left out.",
        "The smaller of the two power limits holds both ways for storage unit dam.",
        "Only the lowest `e_min_pu` of store tank is kept.",
    ]


def test_bad_snapshots_are_refused(source):
    assert "7 is not a snapshot" in refusal(from_pypsa, source, snapshots=[0, 7])
    assert "the snapshot 0 is chosen after 1" in refusal(from_pypsa, source, snapshots=[1, 0])
    assert "no snapshot is chosen" in refusal(from_pypsa, source, snapshots=[])
    assert "Keep one" in refusal(from_pypsa, source, 0, snapshots=[0])
    source.loads_t.p_set.loc[2, "homes"] = np.nan
    assert refusal(from_pypsa, source, snapshots=[1, 2]).startswith(
        "snapshot 2: `demand` of bus `town` comes out as NaN"
    )
    source.snapshot_weightings.loc[1] = 0
    assert "the snapshot 1 has a weighting of 0" in refusal(from_pypsa, source, snapshots=[0, 1])
