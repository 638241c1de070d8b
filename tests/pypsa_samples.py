"""Seeded PyPSA networks over several snapshots, with all that `from_pypsa` brings in."""

import numpy as np
import pandas as pd


def random_horizon(seed):
    """Odd seeds have snapshots of unequal lengths. Every third has commitment, and every fifth two weightings."""
    import pypsa

    random = np.random.default_rng(seed)
    count, length = int(random.integers(3, 9)), int(random.integers(4, 10))
    network = pypsa.Network()
    network.set_snapshots(
        pd.date_range("2026-03-01", periods=length, freq="h") if seed % 4 else range(length)
    )
    hours = random.choice([0.25, 0.5, 1, 3], length if seed % 2 else 1)
    network.snapshot_weightings.loc[:, :] = np.broadcast_to(hours[:, None], (length, 3))
    if seed % 5 == 4:
        network.snapshot_weightings["objective"] *= random.uniform(1, 30, length)

    def series(names, low, high):
        return pd.DataFrame(random.uniform(low, high, (length, len(names))), network.snapshots, names)

    def add(component, names, **attributes):
        for name in names:
            given = {key: value() if callable(value) else value for key, value in attributes.items()}
            network.add(component, name, **given)

    def between(low, high, size=None):
        return lambda: random.uniform(low, high, size)

    def one_of(*values):
        return lambda: values[random.integers(len(values))]

    buses = [f"bus {number}" for number in range(count)]
    anywhere = one_of(*buses)
    network.add("Bus", buses, v_nom=220)
    ends = {"bus0": buses, "bus1": np.roll(buses, 1)}
    network.add(
        "Line", buses, **ends, x=random.uniform(5, 40, count), r=1, s_nom=90, s_max_pu=series(buses, 0.6, 1)
    )
    network.add("Load", buses, bus=buses, p_set=series(buses, 20, 90))
    network.add(
        "Generator",
        buses,
        suffix=" peaker",
        bus=buses,
        p_nom=300,
        marginal_cost=random.uniform(150, 300, count),
    )
    network.add("Generator", buses, suffix=" dump", bus=buses, p_nom=300, sign=-1, marginal_cost=5)
    add("Generator", ["wind", "sun=1 [a]"], bus=anywhere, p_nom=120, p_max_pu=between(0, 1, length))
    add("Generator", ["import"], bus=anywhere, p_nom=60, marginal_cost=between(5, 90, length))
    ramps = {"ramp_limit_up": one_of(0.1, 0.3, np.nan), "ramp_limit_down": between(0.05, 0.4)}
    add(
        "Generator",
        ["coal", "lignite"],
        bus=anywhere,
        p_nom=150,
        marginal_cost=between(8, 30),
        **ramps,
        p_init=one_of(40, np.nan),
    )
    add("Generator", ["boiler"], bus=anywhere, p_nom=30, sign=-1, marginal_cost=-40, ramp_limit_up=0.2)
    if seed % 3 == 0:
        for name in ("gas 1", "gas 2", "gas 3"):
            before = int(random.integers(-2, 3))
            add(
                "Generator", [name], bus=anywhere, p_nom=100, p_min_pu=between(0.3, 0.8), committable=True,
                marginal_cost=between(20, 60), stand_by_cost=between(0, 300), start_up_cost=between(0, 900),
                shut_down_cost=between(0, 100), min_up_time=one_of(0, 2, 4), min_down_time=one_of(0, 2, 3),
                up_time_before=max(before, 0), down_time_before=max(-before, 0),
            )  # fmt: skip
    add(
        "StorageUnit", ["pumped", "battery"], bus=anywhere, p_nom=between(10, 50), max_hours=between(1, 4),
        efficiency_store=between(0.7, 1), efficiency_dispatch=between(0.7, 1, length),
        cyclic_state_of_charge=one_of(True, False),
    )  # fmt: skip
    last = np.append(np.full(length - 1, np.nan), 6)
    add("StorageUnit", ["held"], bus=anywhere, p_nom=20, state_of_charge_initial=9, state_of_charge_set=last)
    network.add("Bus", "tank")
    add(
        "Link",
        ["fill"],
        bus0=anywhere,
        bus1="tank",
        p_nom=30,
        efficiency=between(0.7, 0.9, length),
        marginal_cost=1,
    )
    add(
        "Link",
        ["empty"],
        bus0="tank",
        bus1=anywhere,
        p_nom=30,
        efficiency=0.8,
        p_max_pu=between(0.5, 1, length),
    )
    add(
        "Store",
        ["battery"],
        bus="tank",
        e_nom=60,
        e_initial=20,
        e_min_pu=one_of(0, 0.2),
        e_max_pu=between(0.6, 1, length),
        e_cyclic=one_of(True, False),
    )
    return network
