# %% [markdown]
# # Solutions to lesson 12

# %%
import numpy as np

import lossdsl

network = lossdsl.load_network("case9")
textbook = lossdsl.load_model("b_coefficients")

# %% [markdown]
# **1.** All factors and $\lambda$ are divided by the old factor of bus 1. Their ratios and the prices stay.

# %%
by_load, by_bus = (textbook.replace(reference=place).solve(network).buses for place in ("load", 1))
scale = by_load.loc[1, "penalty_factor"]
assert np.allclose(by_bus[["penalty_factor", "energy"]], by_load[["penalty_factor", "energy"]] / scale)
assert np.allclose(by_bus["price"], by_load["price"])

# %% [markdown]
# **2.** Less than 0.1% more. Near an optimum the cost is flat, so penalty factors move prices far more than costs.

# %%
evening = network.with_demand_scaled(1.3)
blind = lossdsl.load_model("lossless").solve(evening).generators["output"][[2, 3]]
extra = (
    textbook.solve(evening.with_generators(pmin=blind, pmax=blind)).cost / textbook.solve(evening).cost - 1
)
print(f"{extra:.3%}")
assert 0 < extra < 0.001
