# %% [markdown]
# # Solutions to lesson 10

# %%
import pandas as pd

import lossdsl

lossless, quadratic = lossdsl.load_model("lossless"), lossdsl.load_model("quadratic")
network = lossdsl.Network(
    pd.DataFrame({"id": ["plant", "midway", "city"], "demand": [0, 0, 100]}),
    pd.DataFrame({"id": ["coal", "gas"], "bus": ["plant", "city"], "pmax": [250, 150], "cost_1": [20, 60]}),
    pd.DataFrame({"from_bus": ["plant", "midway"], "to_bus": ["midway", "city"], "r": 0.03, "x": 0.1}),
).with_generators("coal", cost_2=0.02)
demand = [70, 62, 58, 56, 58, 66, 90, 115, 130, 135, 130, 125]
demand += [120, 118, 120, 135, 155, 200, 205, 185, 155, 125, 100, 80]
day = network.with_periods(pd.DataFrame({"hour": range(24), "demand": demand}))


def battery(efficiency):
    efficiencies = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    return pd.DataFrame([{"bus": "city", "power": 40, "energy": 160, "cyclic": True} | efficiencies])


# %% [markdown]
# **1.** Both go. The battery covers the steep hour, so coal need not follow it and no gas is burnt.

# %%
result = lossless.solve(day.with_generators("coal", ramp_up=30).with_storage(battery(0.95)))
assert result.buses["price"].min() > 20
assert result.generators["output"].xs("gas", level="id").max() < 1e-3

# %% [markdown]
# **2.** A round trip now keeps $0.85^2 = 72\%$ of the energy. The battery runs only if the lowest price of the
# day is below 72% of the highest. Without losses it is 79%, and the battery stays idle. With losses it is
# under 70% in the city, and the battery runs.

# %%
for model, runs in ((lossless, False), (quadratic, True)):
    price = model.solve(day).buses["price"].xs("city", level="id")
    share = price.min() / price.max()
    assert share < 0.7 if runs else round(share, 2) == 0.79
    assert (model.solve(day.with_storage(battery(0.85))).storage["discharge"].max() > 1e-3) == runs
