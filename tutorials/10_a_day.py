# %% [markdown]
# # 10. A day with a battery and a slow plant
#
# **Goals.** After this lesson you can
#
# - solve a day as one problem, with storage and ramp limits;
# - explain why losses decide where a battery should stand;
# - explain a negative price that comes from a ramp limit, with no congested line.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lossdsl
from lossdsl import plot

lossless, quadratic = lossdsl.load_model("lossless"), lossdsl.load_model("quadratic")

# %% [markdown]
# ## The mathematics
#
# Period $t$ lasts $h_t$ hours, and has its own flows and prices. The cost of the day is $\sum_t h_t C_t$.
# Two kinds of constraint join the periods. A store charges $c_t$ MW and discharges $d_t$ MW, and its level is
#
# $$e_t = e_{t-1} + h_t \left(\eta_c\, c_t - d_t / \eta_d\right), \qquad 0 \le e_t \le E .$$
#
# So it pays to move energy from period $s$ to period $t$ only if $\eta_c \eta_d \lambda_t > \lambda_s$, where
# $\lambda$ is the price at the store's bus. A ramp limit of $R$ MW per hour is
#
# $$P_t - P_{t-1} \le R\, h_t .$$
#
# ## A day
#
# A coal plant feeds a city through two lines in a row. The city has a gas turbine, which is dearer. No line
# has a rating. A table with a row for each hour turns this network into a day.

# %%
network = lossdsl.Network(
    pd.DataFrame({"id": ["plant", "midway", "city"], "demand": [0, 0, 100]}),
    pd.DataFrame({"id": ["coal", "gas"], "bus": ["plant", "city"], "pmax": [250, 150], "cost_1": [20, 60]}),
    pd.DataFrame({"from_bus": ["plant", "midway"], "to_bus": ["midway", "city"], "r": 0.03, "x": 0.1}),
    name="a day",
).with_generators("coal", cost_2=0.02)
demand = [70, 62, 58, 56, 58, 66, 90, 115, 130, 135, 130, 125]
demand += [120, 118, 120, 135, 155, 200, 205, 185, 155, 125, 100, 80]
day = network.with_periods(pd.DataFrame({"hour": range(24), "demand": demand}))

result = quadratic.solve(day)
print(result)
assert result.status == "optimal" and result.periods["losses"].idxmax() == 18

# %% [markdown]
# ## Where should the battery stand?
#
# The battery holds 160 MWh, and gives or takes 40 MW. It is `cyclic`: it ends the day at the level where it
# began. Guess which bus is best, and then let both models try all three.


# %%
def with_battery(network, bus):
    battery = {"id": "battery", "bus": bus, "power": 40, "energy": 160, "cyclic": True}
    return network.with_storage(
        pd.DataFrame([battery | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}])
    )


savings = pd.DataFrame(
    {
        model.name: {
            bus: model.solve(day).cost - model.solve(with_battery(day, bus)).cost
            for bus in network.buses.index
        }
        for model in (lossless, quadratic)
    }
)
print(savings.round(0))
assert np.ptp(savings["lossless"]) < 0.01
assert savings["quadratic"].is_monotonic_increasing
assert savings.loc["city", "quadratic"] > 2.5 * savings.loc["plant", "quadratic"]

# %% [markdown]
# The lossless model has one price for all buses, so the place does not matter. With losses, the battery saves
# almost three times as much in the city as at the plant.
#
# A loss grows with the square of the flow. A battery in the city raises the flow at night, when one more MW
# loses little. It lowers the flow in the evening, when one more MW loses much. A battery at the plant leaves
# the flows as they were. The prices show this: they swing most in the city.

# %%
at_city, at_plant = (quadratic.solve(with_battery(day, bus)) for bus in ("city", "plant"))
swing = result.buses["price"].groupby("id").agg(np.ptp)
assert swing["plant"] < swing["midway"] < swing["city"]
assert at_city.losses < result.losses and np.isclose(at_plant.losses, result.losses)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
plot.prices(at_city, ax=left)
plot.outputs(at_city, ax=middle)
plot.storage(at_city, ax=right)
plt.show()

# %% [markdown]
# ## A ramp makes a price negative
#
# Take the battery away, and let the coal plant rise by at most 30 MW an hour. It can no longer follow the
# evening's demand, so the gas turbine runs.

# %%
slow = day.with_generators("coal", ramp_up=30)
ramped = lossless.solve(slow)
price, gas = ramped.buses["price"].xs("city", level="id"), ramped.generators["output"].xs("gas", level="id")
assert price[price < 0].index.tolist() == [16] and gas[gas > 1e-3].index.tolist() == [17]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
plot.outputs(ramped, ax=left)
plot.prices(ramped, buses="city", ax=right)
plt.show()

# %% [markdown]
# Every offer is positive, and yet the price is negative in the hour before. One more MW of demand in that
# hour lets coal run 1 MW higher, and so reach 1 MW higher in the next hour too. There it replaces gas. The
# price is the cost of coal in both hours, less the cost of the gas.

# %%
coal = 20 + 2 * 0.02 * ramped.generators["output"].xs("coal", level="id")
assert np.isclose(price[16], coal[16] + coal[17] - 60, atol=1e-4)

more = slow.periods.copy()
more.loc[16, "demand"] += 1
assert lossless.solve(slow.with_periods(more)).cost < ramped.cost

# %% [markdown]
# ## Exercises
#
# 1. Give the slow network the battery in the city. What happens to the negative price, and to the gas?
# 2. Lower both efficiencies of the battery to 0.85. Does it still run under each model? Use the condition on
#    prices from the mathematics to explain what you find.
