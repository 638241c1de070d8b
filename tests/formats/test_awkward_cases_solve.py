"""What the readers keep as given reaches the dispatch with the right meaning."""

import pytest
from network_samples import read_case

import lossdsl


def lossless(network):
    result = lossdsl.load_model("lossless").solve(network)
    assert result.status == "optimal"
    return result


def test_dc_line_takes_part():
    result = lossless(
        read_case(then="mpc.branch(6) = 20; mpc.dcline = [1 2 1 0 0 0 0 1 1 0 50 0 0 0 0 1 0.02];")
    )
    assert result.cost == pytest.approx(1660)


def test_reversed_dc_line_creates_no_energy_in_silence():
    result = lossless(
        read_case(then="mpc.branch(6) = 20; mpc.dcline = [2 1 1 0 0 0 0 1 1 -50 50 0 0 0 0 0 0.02];")
    )
    generation = result.generators.output.sum()
    assert result.generators.output[1] > 60
    assert generation > 100 or any("energy" in warning for warning in result.warnings)


def test_line_without_reactance_ties_its_angles():
    result = lossless(read_case(then="mpc.branch(1, [4 6]) = [0 60];"))
    assert result.cost == pytest.approx(60 * 10 + 40 * 30)
    assert result.buses.angle_deg.tolist() == pytest.approx([0, 0], abs=1e-9)
    assert any("line 1" in warning for warning in result.warnings)


def test_case_in_kilowatts_and_ohms():
    assert lossless(lossdsl.load_network("case33bw")).cost == pytest.approx(3.715 * 20)


@pytest.mark.parametrize("path", ["out.m", "out.xlsx", "out"])
def test_converted_case_has_the_same_optimum(path):
    lossdsl.load_network("case5").write(path)
    assert lossless(lossdsl.load_network(path)).cost == pytest.approx(17479.90, abs=0.005)


def test_changed_network_has_the_changed_optimum():
    network = read_case()
    assert lossless(network.with_lines(1, rating=60)).cost == pytest.approx(1800)
    assert lossless(network.with_lines(1, rating=0)).cost == pytest.approx(3000)
    assert lossless(network.with_lines(1, in_service=False)).cost == pytest.approx(3000)
    assert lossless(network.with_demand_scaled(2.5)).cost == pytest.approx(3500)
    assert lossless(
        network.with_generators(1, cost_points=[(0, 0), (50, 500), (200, 6500)])
    ).cost == pytest.approx(2000)


def test_reverse_rating_limits_one_direction():
    network = read_case().with_lines(1, reverse_rating=60)
    assert lossless(network).cost == pytest.approx(1000)
    assert lossless(network.with_lines(1, from_bus=2, to_bus=1)).cost == pytest.approx(1800)
    assert lossless(
        network.with_lines(1, from_bus=2, to_bus=1, rating=70, reverse_rating=None)
    ).cost == pytest.approx(1600)


def supply_of_tree(network):
    """With one source, flows follow from the leaves inwards: flow - r * flow^2 / 2 arrives at each bus."""
    drawn = (network.buses["demand"] / network.base_mva).to_dict()
    for line in network.lines.iloc[::-1].itertuples():
        arriving = drawn[line.to_bus]
        flow = 2 * arriving / (1 + (1 - 2 * line.r * arriving) ** 0.5)
        drawn[line.from_bus] += arriving + line.r * flow**2
    return drawn[1] * network.base_mva


@pytest.mark.parametrize("solver", ["native", "ipopt", "scip"])
@pytest.mark.parametrize("size", [1, 1e-4])
def test_feeder_far_below_its_base_is_as_accurate_as_a_grid(size, solver):
    feeder = lossdsl.load_network("case15nbr").with_demand_scaled(size)
    feeder = feeder.with_lines(r=feeder.lines["r"] / size, x=feeder.lines["x"] / size)
    result = lossdsl.load_model("fnd").solve(feeder, solver)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(20 * supply_of_tree(feeder), rel=1e-7)
