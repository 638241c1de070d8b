"""Transformers and loads of a RAW file, against the circuit that PSS/E solves."""

import numpy as np
import pytest
from pytest import approx
from raw_samples import bus, generator, raw_text, read_raw, winding

from lossdsl.network.grid import Grid
from lossdsl.network.powerflow import power_flow

KV, NOMINAL, BASES = (230, 115, 13.8), (220, 121, 13.2), (250, 40, 60)
RATIOS, SHIFTS = np.array([1.04, 0.97, 1.02]), np.array([4.0, 0.0, -30.0])
# Between windings 1-2, 2-3 and 3-1, on 100 MVA. The second leg of the star is negative.
PAIRS = np.array([0.003 + 0.1j, 0.006 + 0.2j, 0.008 + 0.32j])
MAGNETIZING = 0.002 - 0.006j
MAGNITUDES, ANGLES = np.array([1.03, 0.94, 0.96]), np.array([0.0, -8.0, -39.0])
VOLTAGES = MAGNITUDES * np.exp(1j * np.radians(ANGLES))
UNUSED = ("fixed", "branch", "two", "vsc", "switched", "area")


def transformer(count, cw=1, cz=1, cm=1, status=1, tables=(0, 0, 0), more="", version=35):
    """The same transformer, as each code states it."""
    impedances = []
    for z, base in zip(PAIRS, BASES, strict=True):
        own = z * base / 100
        impedances += [
            *{1: (z.real, z.imag), 2: (own.real, own.imag), 3: (own.real * base * 1e6, abs(own))}[cz],
            base,
        ]
    tested = MAGNETIZING * 100 * (NOMINAL[0] / KV[0]) ** 2  # MW and MVAr, at the nominal voltage
    first, second = (
        (MAGNETIZING.real, MAGNETIZING.imag) if cm == 1 else (tested.real * 1e6, abs(tested) / BASES[0])
    )
    stated = {1: RATIOS, 2: RATIOS * KV, 3: RATIOS * KV / NOMINAL}[cw]
    windings = [
        winding(version, *values[:3], table=values[3])
        for values in zip(stated, NOMINAL, SHIFTS, tables, strict=True)
    ]
    return [
        f"1, 2, {3 * (count == 3)}, '1', {cw}, {cz}, {cm}, {first}, {second}, 2, ' ', {status}{more}",
        ", ".join(map(str, impedances[: 9 if count == 3 else 3])),
        *(windings if count == 3 else [windings[0], f"{stated[1]}, {NOMINAL[1]}"]),
    ]


def received(count, pairs=PAIRS):
    """The MVA that reach each bus. Each winding is an ideal transformer, and the impedances lie between them."""
    inner = (VOLTAGES / RATIOS / np.exp(1j * np.radians(SHIFTS)))[:count]
    if count == 2:
        currents = np.array([-1, 1]) * (inner[0] - inner[1]) / pairs[0]
    else:
        legs = np.linalg.solve([[1, 1, 0], [0, 1, 1], [1, 0, 1]], pairs)
        currents = ((inner / legs).sum() / (1 / legs).sum() - inner) / legs
    return 100 * inner * currents.conj()


def solved_case(count, lines, power, version=35, **sections):
    """Loads of all three kinds take what arrives."""
    loads = []
    for number in range(1, count):
        size = MAGNITUDES[number]
        rest = power[number] - (7 + 3j) * size - (11 + 5j) * size**2
        loads.append(f"{number + 1}, '1', 1, 1, 7, {rest.real}, {rest.imag}, 7, 3, 11, -5")
    buses = [bus(version, n + 1, "B", KV[n], 1 if n else 3, MAGNITUDES[n], ANGLES[n]) for n in range(count)]
    units = [generator(version, 1, "1", 0, 0, 900, voltage=MAGNITUDES[0])]
    empty = {key: [] for key in UNUSED}
    return read_raw(
        raw_text(version, bus=buses, load=loads, generator=units, transformer=lines, **empty, **sections)
    )


def assert_balances(network, count):
    voltage, angle = power_flow(Grid(network))
    assert voltage * np.exp(1j * angle) == approx(
        (network.buses.voltage * np.exp(1j * np.radians(network.buses.angle_deg))).to_numpy(), abs=1e-8
    )
    assert voltage[:count] == approx(MAGNITUDES[:count])


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("codes", [(1, 1, 1), (2, 2, 2), (3, 3, 1), (1, 3, 2), (3, 2, 2)])
def test_the_power_flow_finds_the_stored_voltages(count, codes):
    network = solved_case(count, transformer(count, *codes), received(count))
    assert_balances(network, count)
    assert (network.buses.gs[1], network.buses.bs[1]) == approx((0.2, -0.6))


@pytest.mark.parametrize(
    ("version", "table", "factor"),
    [
        (33, ["4, 0.9, 0.8, 1.0, 1.0, 1.1, 1.5, 0, 0"], 1.2),
        (34, ["4, 0.9, 0.8, 0, 1.0, 1.0, 0", "1.1, 1.5, 0.1, 0, 0, 0", "5, 1, 2, 0, 0, 0, 0"], 1.2 + 0.04j),
    ],
)
def test_impedance_correction(version, table, factor):
    lines = transformer(2, tables=(4, 0, 0), version=version)
    assert_balances(solved_case(2, lines, received(2, PAIRS * factor), version, impedance=table), 2)


@pytest.mark.parametrize("between_buses", [0, 1])
def test_impedance_correction_of_three_windings(between_buses):
    lines = transformer(3, tables=(0, 0, 4), more=f", 1, 1, 0, 1, 0, 1, 0, 1, 'YNd1', {between_buses}")
    network = solved_case(3, lines, received(3), impedance=["4, 1.0, 1.0, 0, 1.1, 2.0, 0, 0, 0, 0"])
    assert list(network.lines.x) == approx([0.11, -0.01, 0.21 if between_buses else 0.21 * 1.2])
    assert any("ZCOD" in warning for warning in network.warnings) == between_buses


@pytest.mark.parametrize(("status", "on"), [(0, "000"), (1, "111"), (2, "101"), (3, "110"), (4, "011")])
def test_status_of_three_windings(status, on):
    network = solved_case(3, transformer(3, status=status), received(3))
    assert "".join(map(str, network.lines.in_service.astype(int))) == on
    assert network.buses.in_service[4] == (status != 0)


def test_a_nominal_voltage_of_zero_is_that_of_the_bus():
    lines = ["1, 2, 0, '1', 3, 2, 1", "0.01, 0.2, 200", "1.05, 0", "1.0, 0"]
    line = solved_case(2, lines, received(2)).lines.iloc[0]
    assert (line.r, line.x, line.tap) == approx((0.005, 0.1, 1.05))
