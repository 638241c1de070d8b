import numpy as np
import pandas as pd
import pytest
from pytest import approx

from lossdsl import load_model, load_network


@pytest.mark.parametrize(("name", "case"), [("pjm_five_bus", "case5"), ("wood_wollenberg", "case6ww")])
def test_the_values_are_matpowers(name, case):
    ours, theirs = load_network(name), load_network(case)
    assert not ours.warnings and ours.base_mva == theirs.base_mva
    for table in ("buses", "generators", "lines"):
        typed = getattr(ours, table).drop(columns="base_kv", errors="ignore")
        pd.testing.assert_frame_equal(typed, getattr(theirs, table)[typed.columns])


def test_pjms_five_buses_meet_the_published_results():
    """The costs are those of PGLib's baseline, to its five digits. The outputs are stored in MATPOWER's case."""
    lossless = load_model("lossless").solve("pjm_five_bus")
    assert lossless.cost == approx(17480, abs=0.5)
    assert lossless.generators["output"].tolist() == approx([40, 170, 323.49, 0, 466.51], abs=0.005)
    assert lossless.buses["price"].round(2).nunique() == 5 and (lossless.lines["shadow_price"] > 0).sum() == 1
    assert load_model("acopf").solve("pjm_five_bus").cost == approx(17552, abs=0.5)


def test_wood_and_wollenbergs_six_buses_meet_the_published_flows():
    """Eldridge, O'Neill and Castillo's table 3.1, with bus 1 as the reference."""
    base = load_model("acopf").solve(load_network("wood_wollenberg").with_lines(rating=np.inf))
    result = load_model("ac_factors_undistributed").replace(base=base, reference=1).solve("wood_wollenberg")
    printed = [-0.2, 24.0, 19.5, -1.7, 48.5, 19.6, 23.3, 24.3, 50.8, 2.6, -4.1]
    assert result.lines["flow"].tolist() == approx(printed, abs=0.05)


def test_a_users_own_network_of_the_same_name_wins_and_a_folder_of_results_does_not():
    load_network("two_bus").write("wood_wollenberg")
    assert len(load_network("wood_wollenberg").buses) == 2
    load_model("lossless").solve("two_bus").write("pjm_five_bus")
    assert len(load_network("pjm_five_bus").buses) == 5
