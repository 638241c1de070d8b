"""What `security` takes, and what it refuses."""

import numpy as np
import pytest
from pytest import approx
from secure_samples import secure, triangle

import lossdsl


def with_ramps(ramps):
    network = triangle()
    network.generators["ramp_up"] = ramps
    return network


@pytest.mark.parametrize(
    ("security", "changes", "words"),
    [
        ("n1", {}, "not a choice for `security`"),
        ("corrective", {}, r"Write `corrective\(...\)`"),
        ("corrective()", {}, "takes one unnamed argument"),
        ("preventive(1.2)", {}, "takes no unnamed argument"),
        ("preventive(ratings = 1)", {}, "Did you mean `rating`"),
        ("preventive(rating = flow)", {}, "`flow`"),
        ("preventive(rating = rating_b)", {}, "has a `rating_b`"),
        ("preventive(rating = -rating)", {}, "rating of lines 1, 2 and 3 is negative"),
        ("corrective(-5)", {}, "move of generators 1 and 2 is negative"),
        ("corrective(ramp_up)", {}, "has a `ramp_up`"),
        ("preventive(outages = [1, 9])", {}, "has no line 9 in service"),
        ("preventive(outages = buses)", {}, "these are not lines"),
        ("preventive(outages = 1)", {}, "this is not a set"),
        ("preventive(outages = critical)", {}, "unknown name `critical`"),
        ("preventive()", {"segments": "chords(4)"}, "a loss that no flow causes"),
        ("preventive()", {"relax": "loss"}, "a loss that no flow causes"),
        ("preventive()", {"linearize": "direct", "base": "lossless"}, "hold near the base point"),
        ("corrective(5)", {"minimum_output": "commit"}, "start a unit that is off"),
        ("preventive(rating = 2 * rating)", {"limit": "none"}, "limit uses no rating"),
    ],
)
def test_refusals(security, changes, words):
    with pytest.raises(lossdsl.Error, match=words):
        secure("quadratic", security, **changes).solve(triangle())


def test_a_variable_in_a_lines_formula_is_refused():
    text = "model m extends quadratic\nvariable -0.1 <= phi[lines] <= 0.1\nflow = (dtheta - phi) / x\nend"
    with pytest.raises(lossdsl.Error, match="holds the variable `phi`"):
        secure(text)
    with pytest.raises(lossdsl.Error, match="no fixed flow and loss"):
        lossdsl.parse_model(text).solve(triangle()).after(1)


def test_a_listed_outage_that_splits_the_network_is_an_error():
    with pytest.raises(lossdsl.Error, match="the outage of line 4 splits the network"):
        secure(security="preventive(outages = [2, 4])").check("case9")


@pytest.mark.parametrize(
    ("security", "network", "cheap_output"),
    [
        ("preventive", triangle(), 100),
        ("preventive(outages = [1, 2])", triangle(), 130),
        ("preventive(outages = [])", triangle(), 150),
        ("preventive(outages = [l for l in lines if l.rating > 125])", triangle(), 100),
        ("preventive(rating = rating_b)", triangle(rating_b=[150, 105, 150]), 105),
        ("preventive(rating = min(rating_c, 1.2 * rating))", triangle(rating_c=[np.inf, 115, 150]), 115),
        (
            "preventive(rating = 1.1 * rating)",
            triangle(from_bus=[1, 3, 1], to_bus=[2, 2, 3], reverse_rating=[np.nan, 80, np.nan]),
            88,
        ),
        ("preventive()", triangle(angle_max_deg=[90, 3, 90]), 100),  # 100 MW would need 5.7°
        ("corrective(pmax / 10)", triangle(), 110),
        ("corrective(ramp_up / 6)", with_ramps([90, np.inf]), 115),
    ],
)
def test_what_the_arguments_mean(security, network, cheap_output):
    assert secure("lossless", security).solve(network).generators.loc[1, "output"] == approx(cheap_output)


def test_the_users_names_come_first():
    text = """
    model m extends lossless
        parameter security = 1.05
        parameter rating_b[lines] = 1
        security = preventive(rating = security * rating_b * rating)
    end"""
    model, network = lossdsl.parse_model(text), triangle(rating_b=1)
    assert model.solve(network)["P"][1] == approx(105)
    problem = model.replace(security=1.1).compile(network)
    assert problem.solve()["P"][1] == approx(110)
    problem.update(security=1.15)
    assert problem.solve()["P"][1] == approx(115)


@pytest.mark.parametrize(
    ("security", "network", "words"),
    [
        ("preventive(rating = 150)", triangle(), "The formula is in per unit"),
        (
            "preventive(rating = rating_b)",
            triangle(rating_b=[100, np.inf, 100]),
            "no limit on line 2, although it has a rating",
        ),
        ("preventive()", triangle(rating=np.inf), "restricts no flow"),
        (
            "preventive()",
            triangle().with_generators(1, pmax=np.inf),
            "generator 1 will cover the whole change",
        ),
    ],
)
def test_warnings(security, network, words):
    result = secure(security=security).solve(network)
    assert result.solved and any(words in warning for warning in result.warnings)


def test_listed_outages_go_with_the_names_of_a_period():
    text = "model m extends lossless\nsecurity = preventive(outages = [1])\nexpression length_of_time = hours\nend"
    assert lossdsl.parse_model(text).solve(triangle())["length_of_time"] == 1
