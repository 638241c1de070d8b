"""A slip is named for what it is, and its hint keeps what the writer meant."""

import pytest

import lossdsl
from lossdsl.errors import suggest


def model(statements):
    return lossdsl.parse_model(f"model m extends lossless\n{statements}\nend\n")


@pytest.mark.parametrize(
    ("statements", "part"),
    [
        ("parameter margin = 5%", "not a percent sign"),
        ("parameter margin = 5 %\nvariable y", "not a percent sign"),
        ("parameter margin = 5 %\nend\nmodel n", "not a percent sign"),
        ("parameter margin = 5% + 1", "not a percent sign"),
        ("parameter margin = (1 + 5%) * 2", "not a percent sign"),
        ("limit = abs(flow) <= 90% rating", "Write 5% as `0.05`"),
        ("loss = 0,5 * r * flow^2", "takes no comma, and `0,5`"),
        ("limit = abs(flow) <= 1,5", "takes no comma"),
        ("allocation = split(0,5)", "takes no comma"),
        ("parameter cap = 1,200", "takes no comma"),
        ("constraint c: P[1] <= 1\u202f200", "is not one number"),
        ("constraint c: P[1] <= 1'200", "is not one number"),
        ("constraint c: P[1] <= 500 kW", "Convert the value"),
        ("constraint c: P[1] <= 500kW", "Convert the value"),
        ("limit = abs(dtheta) <= 30deg", "radians"),
        ("limit = abs(dtheta) <= 30°", "`30 * pi / 180`"),
        ("limit = |flow| <= rating", "`abs(...)`"),
        ("loss = r * flow^2 ÷ 2", "Write `/`"),
        ("loss = 0·5 * r", "decimal point"),
        ("loss = r – x", "write `-`"),
        ("loss = √r", "`sqrt(...)`"),
        ("loss = r\u200b", "invisible"),
        ("loss = （r）", "Write `(`"),
        ("loss = r * flow 2", "`flow^2`"),
        ("loss = 2 * flow²r", "Write `*` after a power"),
        ("loss = sin²(dtheta)", "`sin(a)²`"),
        ("loss = sqr(flow)", "Write `a^2`"),
        ("loss = r(flow^2)", "`r * (...)`"),
        ("minimize log2(cost)", "`log(a) / log(2)`"),
        ("loss = r * flow ²", "no space before it"),
        ("loss = r *\nvariable y", "runs on into the next"),
        ("minimize cost\n+ 5", "cannot start with `+`"),
        ("limit = flow =< rating", "Write `<=`"),
        ("loss = r * I^2", "The names here"),
        ("parameter p = 1.200.000", "is not one number"),
        ("minimize max(1)", "takes 2 arguments"),
        ("loss = r *", "nothing follows this `*`"),
        ("parameter f1 = 1\nparameter p = 2f1", "another notation"),
        ("allocation = split(50)", "from 0 to 1, and this is 50"),
        ("allocation = split(-0.5)", "from 0 to 1"),
    ],
)
def test_slips_in_a_model(statements, part):
    with pytest.raises(lossdsl.Error) as caught:
        model(statements).compile("three_bus")
    assert part in str(caught.value)


@pytest.mark.parametrize(
    ("word", "known", "offered"),
    [
        ("rflow", ["r", "flow"], None),
        ("rating_mw", ["rating"], None),
        ("case31", ["case30"], None),
        ("dcopf", ["acopf"], None),
        ("vmax", ["pmax"], None),
        ("angle_rad", ["angle_deg"], None),
        ("p_min", ["pmax"], None),
        ("losses", ["loss"], "`loss`"),
        ("param", ["parameter"], "`parameter`"),
        ("cost_", ["cost_0", "cost_1"], "`cost_0` or `cost_1`"),
    ],
)
def test_only_a_slip_is_corrected(word, known, offered):
    fix = suggest(word, known)
    assert fix == f"Did you mean {offered}?" if offered else fix.startswith("The names here")


def test_other_words_for_a_thing():
    for name in ("dcopf", "DC-OPF"):
        with pytest.raises(lossdsl.Error, match="Did you mean `lossless`"):
            lossdsl.load_model(name)
    with pytest.raises(lossdsl.Error, match="Did you mean `lossless`"):
        lossdsl.parse_model("model m extends dcopf\nend")
    with pytest.raises(lossdsl.Error, match="Did you mean `cost_1`"):
        lossdsl.load_network("two_bus").with_generators(cost=12)


@pytest.mark.parametrize(
    "limit",
    [
        "abs(flow) <= 150",
        "abs(dtheta) <= 16",
        "-150 <= flow <= 150",
        "abs(flow) <= min(rating, 150)",
        "abs(flow) <= 90rating",
    ],
)
@pytest.mark.parametrize("name", ["lossless", "cosine"])
def test_a_limit_in_megawatts_or_degrees(name, limit):
    warnings = lossdsl.load_model(name).replace(limit=limit).check("case9")
    assert sum("per unit and radians" in warning for warning in warnings) == 1


@pytest.mark.parametrize(
    "limit", ["abs(flow) <= 1.5", "abs(dtheta) <= pi / 2", "abs(dtheta) <= 0.5", "mva", "none"]
)
def test_a_limit_in_the_right_units(limit):
    assert lossdsl.load_model("quadratic").replace(limit=limit).check("case9") == []


def test_a_fraction_that_comes_from_a_parameter():
    with pytest.raises(lossdsl.Error, match="from 0 to 1, and this is 50"):
        model("parameter share = 50\nallocation = split(share)").check("three_bus")
