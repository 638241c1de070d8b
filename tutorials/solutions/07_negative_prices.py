# %% [markdown]
# # Solutions to lesson 7

# %%
import lossdsl

fnd, triangle = lossdsl.load_model("fnd"), lossdsl.load_network("negative_price")
chords = fnd.replace(segments="chords(64, span = min(rating, 2))")

# %% [markdown]
# **1.** No. The solver fills the steepest segments first, however many there are. Over 7 MW stay fictitious.

# %%
assert chords.solve(triangle).approximation["fictitious_losses"] > 7

# %% [markdown]
# **2.** The prices are 20, -8.99 and 50, so their sum is positive on every line, and the Lagrangian is convex.
# No line gains from a loss, and the chords are sound. But a bus with a negative price still gains from
# discarding power, so `relaxed` still fails.

# %%
dearer = triangle.with_generators(1, cost_1=20)
exact, segmented, relaxed = lossdsl.compare([fnd, chords, "relaxed"], dearer).results
assert exact.buses.loc[2, "price"] < -8.9 and exact.certificate["proof"] == "convex Lagrangian"
assert abs(segmented.cost - exact.cost) < 0.1
assert relaxed.approximation["discarded"] > 15 and relaxed.cost < exact.cost - 100
