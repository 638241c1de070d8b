import pytest
from pytest import approx
from support import solved

import lossdsl
from lossdsl.report.listing import library

HOT = approx(solved("fnd", "two_bus", loss="1.2 * r * flow^2").cost)


@pytest.mark.parametrize(
    "text",
    [
        "model m extends fnd\n    parameter heating = 1.2\n    loss = heating * r * flow^2\nend",
        "loss scaled(k) = k * r * flow^2\nmodel m extends fnd\nloss = scaled(1.2)\nend",
        "let k = 1.2\nmodel m extends fnd\nlet heat = r * flow^2\nloss = k *  # continued\n  heat\nend",
        "model m\nflow = (Δθ - ψ) / (x * τ)\nloss = 1.2 * loss.dc\n"
        "allocation = split(0.5)\nlimit = -rating ≤ flow ≤ rating\nend",
        "model m extends fnd\nloss = series(2.4 * r / x^2 * (1 - cos(dtheta)), order = 3, at = 0)\nend",
        "model m extends fnd\nloss = r * flow^2 where r = 1.2 * r\nend",
        '\ufeff"""Two\r\nlines."""\r\nmodel fnd extends fnd\r\n\tloss = 1.2 * r * flow^2\r\nend\r\n',
    ],
)
def test_ways_to_say_one_thing(text):
    assert solved(text, "two_bus").cost == HOT


def test_includes_and_the_choice_of_a_model(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "mine.loss").write_text("loss hot = 1.2 * r * flow^2\n")
    path = tmp_path / "models.loss"
    path.write_text(
        'include "parts/mine.loss"\nmodel first extends fnd\n'
        "loss = hot\nend\nmodel last extends first\nloss = none\nend\n"
    )
    assert lossdsl.load_model(path).name == "last"
    assert solved(f"{path}:first", "two_bus").cost == HOT


def test_a_users_definition_does_not_reach_into_the_library():
    assert solved("flow dc = 2 * dtheta / x\nmodel m extends fnd\nend", "two_bus").buses.loc[
        2, "angle_deg"
    ] == approx(-14.3239, abs=1e-3)


def test_a_file_may_bring_its_own_network():
    text = """
        network tiny
            bus north reference
            bus south demand = 10
            generator A at north cost = 3 * P
            line north -> south x = 0.1
        end
        model m extends lossless
            reference = south
            constraint cap: P["A"] <= 20
        end"""
    assert solved(text).buses["price"].to_dict() == approx({"north": 3, "south": 3})


@pytest.mark.parametrize("name", sorted(library()["model"].keys() - {"storage"}))
def test_every_shipped_model_solves(name):
    result = solved(name, "pglib_opf_case5_pjm", **({"capability": 1e4} if name == "interface_limit" else {}))
    # These can clear the network's congestion, or have no ratings.
    is_relieved = name in ("phase_shifter", "line_switching", "b_coefficients")
    assert (15000 if is_relieved else 16000) < result.cost < 19000
