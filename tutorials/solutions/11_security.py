# %% [markdown]
# # Solutions to lesson 11

# %%
import numpy as np

import lossdsl

ordinary = lossdsl.parse_model("""
model ordinary extends quadratic
end

network triangle
    bus 1 reference
    bus 2
    bus 3 demand = 150
    generator 1 at 1 pmax = 300, cost = 10 * P
    generator 2 at 3 pmax = 100, cost = 40 * P
    line 1 -> 2 r = 0.01, x = 0.1, rating = 120
    line 2 -> 3 r = 0.01, x = 0.1, rating = 100
    line 1 -> 3 r = 0.01, x = 0.1, rating = 130
end
""")

# %% [markdown]
# **1.** It is the highest loading of the ordinary dispatch. Without losses, line 2 carries all 150 MW, so the factor
# is 1.5. With losses, the line also carries the half of its own loss that bus 3 draws, less that bus's pick-up.

# %%
for loss, expected in (("none", 1.5), ("r * flow^2", 1.504)):
    model = ordinary.replace(loss=loss)
    cheap = model.solve()
    factor = model.check_outages(cheap)["loading"].max()
    assert round(factor, 3) == expected
    assert np.isclose(
        model.replace(security=f"preventive(rating = {factor} * rating)").solve().cost, cheap.cost
    )

# %% [markdown]
# **2.** With no move, nobody covers the change in losses, so all states must lose the same. Here that holds only if
# nothing flows, and the dear unit is too small for that. So there is no solution at all.

# %%
assert np.isclose(ordinary.replace(loss="none", security="corrective(0)").solve().cost, 3000)
assert not ordinary.replace(security="corrective(0)").solve().solved
