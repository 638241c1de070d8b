"""Networks with periods whose solutions are known."""

import numpy as np
import pandas as pd

import lossdsl

DAY = [
    0.68, 0.64, 0.62, 0.61, 0.62, 0.66, 0.75, 0.86, 0.93, 0.96, 0.97, 0.96,
    0.94, 0.93, 0.92, 0.93, 0.97, 1.00, 0.99, 0.96, 0.92, 0.86, 0.78, 0.71,
]  # fmt: skip


def stores(*rows, **more):
    columns = ["bus", "power", "energy", "charge_efficiency", "discharge_efficiency"]
    return pd.DataFrame(rows, range(1, len(rows) + 1), columns).assign(**more)


def over(network, scales, hours=1.0, **more):
    return network.with_periods(
        pd.DataFrame({"period": range(1, len(scales) + 1), "hours": hours, "demand_scale": scales, **more})
    )


def with_ramps(network, up, down):
    pmax = network.generators["pmax"]
    return network.with_generators(ramp_up=up * pmax, ramp_down=down * pmax)


def two_buses():
    ramp = [80, np.inf, np.inf]
    network = lossdsl.Network(
        pd.DataFrame({"id": [1, 2], "demand": [0, 100], "reference": [True, False]}),
        pd.DataFrame(
            {
                "id": [1, 2, 3],
                "bus": [1, 2, 2],
                "pmax": [300, 40, 100],
                "cost_1": [10, 50, 80],
                "ramp_up": ramp,
                "ramp_down": ramp,
            }
        ),
        pd.DataFrame({"from_bus": [1], "to_bus": [2], "r": [0.02], "x": [0.1], "rating": [150]}),
    )
    store = stores((2, 30, 100, 0.9, 0.8), initial=10, final=4)
    return over(network, [0.5, 2, 1.7], [2, 0.5, 3]).with_storage(store)


def case30():
    network = with_ramps(lossdsl.load_network("case30"), 0.2, 0.03)
    network = over(network, [0.7, 1, 1.25, 1.3, 1.1, 0.7], [4, 2, 0.5, 1.5, 6, 10])
    return network.with_storage(stores((8, 10, 30, 0.95, 0.92), cyclic=True))


def case118(name, ramp):
    rows = (59, 100, 400, 0.95, 0.95), (80, 150, 600, 0.92, 0.90), (116, 50, 100, 0.98, 0.96)
    three = stores(*rows, initial=[200, 0, 0], final=[200, 0, 0], cyclic=[False, True, False])
    return over(with_ramps(lossdsl.load_network(name), ramp, ramp), DAY).with_storage(three)


def negative_prices():
    network = over(lossdsl.load_network("negative_price"), [1.2, 1.1, 0.6])
    return network.with_storage(stores((2, 20, 10, 0.9, 0.8), initial=5))


def committed():
    network = lossdsl.load_network("case5").with_generators(
        pmin=[10, 60, 150, 50, 200],
        cost_0=[50, 200, 500, 300, 600],
        startup_cost=[100, 400, 1500, 200, 3000],
        min_up=[1, 2, 3, 2, 4],
        min_down=[1, 3, 2, 2, 4],
        initially_on=[False, True, False, False, True],
    )
    return over(network, [0.55, 0.7, 1, 1.2, 0.75, 1.15, 0.9, 0.5])
