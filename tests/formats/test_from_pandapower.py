import copy

import pytest
from network_samples import refusal

import lossdsl
from lossdsl import from_pandapower

pandapower = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


def assert_same_optimum(net):
    network = from_pandapower(net)
    result = lossdsl.load_model("lossless").solve(network)
    pandapower.rundcopp(net)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(net.res_cost, rel=1e-6)
    return result


def every_element(sn_mva=10, loss_mw=0.0):
    net = pandapower.create_empty_network(name="mixed", sn_mva=sn_mva)
    a, b, c, spare = (
        pandapower.create_bus(net, 110, index=index, name=f"HV {index}") for index in (3, 5, 8, 9)
    )
    medium, coupled, third = (pandapower.create_bus(net, 20) for _ in range(3))
    low = pandapower.create_bus(net, 10)
    pandapower.create_ext_grid(net, a, min_p_mw=0, max_p_mw=200, name="grid")
    for ends, limit in (((a, b), 12), ((b, c), 100), ((a, c), 100), ((a, c), 100), ((c, spare), 100)):
        pandapower.create_line(net, *ends, 10, "149-AL1/24-ST1A 110.0", max_loading_percent=limit)
    net.line.loc[1, "parallel"] = 2
    pandapower.create_switch(net, a, 3, "l", closed=False)
    pandapower.create_switch(net, medium, coupled, "b")
    pandapower.create_transformer(net, b, medium, "40 MVA 110/20 kV", tap_pos=3, max_loading_percent=100)
    pandapower.create_transformer3w(net, c, third, low, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    pandapower.create_impedance(net, b, spare, 0.01, 0.05, 100)
    pandapower.create_dcline(net, a, spare, 1, 2, loss_mw, 1, 1, max_p_mw=5)
    pandapower.create_load(net, coupled, 30, scaling=1.1)
    pandapower.create_load(net, low, 20)
    pandapower.create_load(net, low, 99, in_service=False)
    pandapower.create_load(net, third, 0, controllable=True, min_p_mw=0, max_p_mw=4)
    pandapower.create_sgen(net, third, 3, scaling=0.5)
    pandapower.create_sgen(net, medium, 0, controllable=True, min_p_mw=0, max_p_mw=2)
    pandapower.create_storage(net, low, 1, 10)
    pandapower.create_gen(net, b, 0, min_p_mw=0, max_p_mw=100, controllable=True, name="gas")
    pandapower.create_gen(net, spare, 2, controllable=False)
    pandapower.create_shunt(net, b, 1, p_mw=0.2)
    pandapower.create_ward(net, c, 1, 0, 0.5, 0)
    pandapower.create_motor(net, low, 0.9, 0.8, efficiency_percent=90)
    for element, price in (("ext_grid", 10), ("gen", 30), ("dcline", 1)):
        pandapower.create_poly_cost(net, 0, element, price)
    pandapower.create_poly_cost(net, 1, "sgen", 5)
    pandapower.create_poly_cost(net, 3, "load", -50)
    return net


@pytest.mark.parametrize(
    "name", ["case5", "case9", "case14", "case24_ieee_rts", "case30", "case39", "case118", "case300"]
)
def test_lossless_equals_rundcopp(name):
    net = getattr(networks, name)()
    result = assert_same_optimum(net)
    assert result.buses.price[net.bus.index].tolist() == pytest.approx(net.res_bus.lam_p.tolist(), abs=1e-3)


# pandapower's optimum takes `loss_mw` for per unit, so it is right only on a base of 1 MVA.
@pytest.mark.parametrize(("sn_mva", "loss_mw"), [(10, 0.0), (1, 0.1)])
def test_every_kind_of_element(sn_mva, loss_mw):
    net = every_element(sn_mva, loss_mw)
    result = assert_same_optimum(net)
    assert result.lines.flow[["line_0", "line_1", "line_2"]].tolist() == pytest.approx(
        net.res_line.p_from_mw[:3].tolist(), abs=1e-4
    )
    assert result.lines.flow["trafo3w_0_lv"] == pytest.approx(-net.res_trafo3w.p_lv_mw[0], abs=1e-4)
    assert result.generators.output["load_3"] == pytest.approx(-4, abs=1e-4)


def test_piecewise_costs():
    net = networks.case9()
    net.poly_cost = net.poly_cost.iloc[:0]
    for element, index, price in (("ext_grid", 0, 10), ("gen", 0, 14), ("gen", 1, 17)):
        pandapower.create_pwl_cost(net, index, element, [[10, 100, price], [100, 300, 2 * price]])
    assert assert_same_optimum(net).cost == pytest.approx(1000 + 1400 + 1700 + 15 * 20)


def test_names_are_kept_and_the_net_is_untouched():
    net = every_element()
    before = copy.deepcopy(net)
    network = from_pandapower(net)
    assert pandapower.toolbox.nets_equal(net, before)
    assert (network.name, network.buses.name[5], network.generators.name["gen_0"]) == ("mixed", "HV 5", "gas")
    assert not network.lines.in_service["line_3"]
    assert network.lines.x["switch_1"] == 0


def test_what_has_no_place_is_listed():
    net = every_element()
    pandapower.create_asymmetric_load(net, 5, 1)
    pandapower.create_svc(net, 5, 1, -10, 1, 145)
    pandapower.create_xward(net, 5, 1, 0, 0, 0, 1, 1, 1)
    pandapower.create_poly_cost(net, 0, "sgen", 5, cq1_eur_per_mvar=1)
    warnings = " ".join(from_pandapower(net).warnings)
    for word in (
        "`asymmetric_load`",
        "`svc`",
        "`xward`",
        "iron losses",
        "sgen_0",
        "reactive power",
        "open switch",
    ):
        assert word in warnings


def test_bad_nets_are_refused():
    net = every_element()
    assert "lossdsl.from_pandapower" in refusal(lossdsl.load_network, net)
    net.load.loc[0, "bus"] = 77
    assert refusal(from_pandapower, net).startswith("load 0: `bus` is 77, but there is no such bus")
    assert "not a pandapower network" in refusal(from_pandapower, "case9")


def feeder(buses=2):
    """A grid at $50/MWh on the first bus, and a line between the last two."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, buses, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pandapower.create_line_from_parameters(net, buses - 2, buses - 1, 10, 0.3, 0.1, 0, 1)
    pandapower.create_ext_grid(net, 0, min_p_mw=-100, max_p_mw=100)
    pandapower.create_poly_cost(net, 0, "ext_grid", 50)
    return net


def assert_same_ac_optimum(net):
    result = lossdsl.load_model("acopf_current").solve(from_pandapower(net))
    pandapower.runopp(net, numba=False)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-4)
    return result


@pytest.mark.parametrize(("price", "voltage"), [(10, 1.02), (90, 0.98)])
def test_a_generators_own_voltage_limits(price, voltage):
    net = feeder()
    limits = {"min_q_mvar": -0.1, "max_q_mvar": 0.1, "min_vm_pu": 0.98, "max_vm_pu": 1.02}
    pandapower.create_gen(net, 1, 1, min_p_mw=-10, max_p_mw=10, controllable=True, **limits)
    pandapower.create_gen(net, 1, 1, min_vm_pu=0.999, max_vm_pu=1.001, controllable=True, in_service=False)
    pandapower.create_poly_cost(net, 0, "gen", price)
    assert assert_same_ac_optimum(net).buses.voltage[1] == pytest.approx(voltage)


def test_a_closed_coupler_in_an_ac_model():
    net = feeder(3)
    pandapower.create_switch(net, 0, 1, "b")
    pandapower.create_load(net, 2, 8)
    result = assert_same_ac_optimum(net)
    assert result.lines.flow["switch_0"] == pytest.approx(net.res_ext_grid.p_mw[0], rel=1e-5)


@pytest.mark.parametrize("p_mw", [1, -1])
def test_the_reactive_limits_of_a_dc_line(p_mw):
    net = feeder()
    pandapower.create_load(net, 1, 5, 6)
    limits = {"min_q_from_mvar": -1, "max_q_from_mvar": 1, "min_q_to_mvar": -2, "max_q_to_mvar": 3}
    pandapower.create_dcline(net, 0, 1, p_mw, 0, 0, 1, 1, max_p_mw=2, **limits)
    pandapower.create_poly_cost(net, 0, "dcline", 20)
    assert_same_ac_optimum(net)


def test_a_controllable_load_chooses_its_power_factor():
    net = feeder()
    pandapower.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=9, min_q_mvar=0, max_q_mvar=9)
    pandapower.create_poly_cost(net, 0, "load", -80)
    cost = assert_same_ac_optimum(net).cost
    from_pandapower(net).write("net.m")
    assert lossdsl.load_model("acopf").solve("net.m").cost == pytest.approx(cost)


@pytest.mark.parametrize("element", ["load", "storage"])
@pytest.mark.parametrize(
    ("create", "terms", "cost"),
    [
        # At 5 MW: 250 for the grid, and 7 - 350 + 50.
        ("create_poly_cost", {"cp0_eur": 7, "cp1_eur_per_mw": -70, "cp2_eur_per_mw2": 2}, -43),
        # The first 4 MW are worth 70 each, and the rest less than the grid's price.
        ("create_pwl_cost", {"points": [[0, 4, -70], [4, 10, -20]]}, -80),
    ],
)
def test_a_consumers_cost_is_of_the_power_drawn(element, create, terms, cost):
    net = feeder()
    more = {"max_e_mwh": 99} if element == "storage" else {}
    getattr(pandapower, f"create_{element}")(net, 1, 2, controllable=True, min_p_mw=0, max_p_mw=10, **more)
    getattr(pandapower, create)(net, 0, element, **terms)
    result = lossdsl.load_model("lossless").solve(from_pandapower(net))
    assert result.cost == pytest.approx(cost)
    assert f"The cost of element {element}_0 is read as written" in " ".join(result.warnings)


def test_a_star_point_has_the_voltage_limits_of_the_high_side():
    net = every_element()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    net.bus.loc[8, "max_vm_pu"] = 1.05
    assert from_pandapower(net).buses[["vmin", "vmax"]].iloc[-1].tolist() == [0.8, 1.05]


@pytest.mark.parametrize("dead_bus", [False, True])
def test_a_line_that_is_open_at_one_end_is_still_charged(dead_bus):
    net = networks.create_cigre_network_mv()
    net.bus.loc[14, "in_service"] = not dead_bus
    pandapower.create_poly_cost(net, 0, "ext_grid", 50)
    result = lossdsl.load_model("acopf").solve(from_pandapower(net))
    pandapower.runpp(net, numba=False)
    assert result.cost == pytest.approx(50 * net.res_ext_grid.p_mw[0], abs=1e-3)
    assert result.buses.voltage.tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-6, nan_ok=True)
