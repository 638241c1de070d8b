# %% [markdown]
# # 7. Negative prices, fictitious losses and local optima
#
# **Goals.** After this lesson you can
#
# - explain a negative price in a grid where every offer is positive;
# - say why a solution is the global optimum, even where a price is negative;
# - recognise a convex shortcut that burns power, and a solution that is only a local one.
#
# The networks are those of Palma-Behnke, Philpott, Jofré and Cortés-Carmona.

# %%
import matplotlib.pyplot as plt
import numpy as np

import lossdsl
from lossdsl import plot

# %% [markdown]
# ## A negative price
#
# Cheap power from bus 1 reaches bus 3 on two paths, and the line from 2 to 3 is full. More demand at bus 2
# takes flow off that line. It so makes room for more cheap power, and the total cost *falls*.

# %%
fnd, triangle = lossdsl.load_model("fnd"), lossdsl.load_network("negative_price")
result = fnd.solve(triangle)
plot.network(result)
plt.show()

assert np.isclose(result.buses.loc[2, "price"], -47.591, atol=1e-3)
assert fnd.solve(triangle.with_buses(2, demand=11)).cost < result.cost - 47

# %% [markdown]
# ## The mathematics
#
# A balance with a quadratic loss is a nonlinear equation, so the problem is not convex. But with linear
# offers, the only curved terms of its Lagrangian are
#
# $$\sum_{l = (i, j)} \frac{\lambda_i + \lambda_j}{2}\; r_l f_l^2 .$$
#
# If $\lambda_i + \lambda_j \ge 0$ on every line, the Lagrangian is convex, and the solution is the global
# optimum. Where the sum is negative, a loss on that line *earns* money. That is so on line 1, from bus 1 to bus 2.

# %%
prices = result.buses["price"]
assert prices[1] + prices[2] < 0

# %% [markdown]
# ## Why it is still the global optimum
#
# Take any other solution, whose flows differ by $\Delta f_l$. Its extra cost is exactly
#
# $$\sum_{l = (i, j)} \frac{\lambda_i + \lambda_j}{2}\; r_l\, \Delta f_l^2 \;+\; \nu\, s ,$$
#
# where $s \ge 0$ is the room that it leaves on the full line, and $\nu$ is that line's shadow price. Only line 1's
# term is negative. But line 1 cannot move alone. Bus 2 has no generator, so if line 1 brings 1 MW less, the full
# line must carry about 1 MW less. That costs $\nu$, and the loss earns far less. Here are both, for a step of 20 MW.

# %%
other = fnd.solve(triangle.with_lines(3, rating=30))
steps = other.lines["flow"] - result.lines["flow"]
ends = triangle.lines
mean_prices = (prices[ends["from_bus"]].to_numpy() + prices[ends["to_bus"]].to_numpy()) / 2
curved = mean_prices * ends["r"] * steps**2 / 100  # r is per unit on 100 MVA
room = result.lines.loc[3, "shadow_price"] * 20
print(f"line 1 earns {-curved[1]:.2f} $/h, and the room on line 3 costs {room:.2f} $/h")

assert np.isclose(curved.sum() + room, other.cost - result.cost) and room > 1000 * -curved[1]

# %% [markdown]
# lossdsl makes this argument for every move at once, with one matrix factorisation. It calls the proof
# *convex along the constraints*.

# %%
print(result)
assert result.status == "optimal" and result.certificate["proof"] == "convex along the constraints"

# %% [markdown]
# ## Shortcuts that burn power
#
# Two convex stand-ins are in wide use. `relaxed` lets a bus take in more than its demand. `piecewise` builds
# each loss from straight segments, and trusts the solver to fill the flattest first. Both are sound while
# wasting power costs money. Here it pays, and both report a cost that no real dispatch reaches.

# %%
chords = fnd.replace(segments="chords(8, span = min(rating, 2))")
ordered = fnd.replace(segments="ordered_chords(8, span = min(rating, 2))")
comparison = lossdsl.compare(
    {"fnd": fnd, "relaxed": "relaxed", "chords": chords, "ordered": ordered}, triangle
)
print(comparison)
plot.losses(comparison)
plt.show()

_, relaxed, unordered, in_order = comparison.results
assert relaxed.approximation["discarded"] > 15 and relaxed.cost < 0.25 * result.cost
assert (
    unordered.lines.loc[1, "loss"] > 15 * unordered.lines.loc[1, "true_loss"] and unordered.cost < result.cost
)

# %% [markdown]
# Binary variables that force the order bring the cost back to within 1 \$/h, as a mixed-integer program.
# No loss is fictitious then. What is left of the error is the gap between the chords and the curve.

# %%
assert abs(in_order.cost - result.cost) < 1 and in_order.approximation["fictitious_losses"] < 1e-6

# %% [markdown]
# ## More than one optimum
#
# `six_bus` is two such triangles, tied at their negative prices. By symmetry one expects no flow on the tie.
# But a loss on the tie earns money in either direction. Make one dear generator a little dearer, hold the
# tie's flow at each value in turn, and look at the least cost.

# %%
network = lossdsl.load_network("six_bus").with_generators(4, cost_1=50.05)
held = lossdsl.parse_model("""
model held extends fnd
    parameter  transfer = 0
    constraint tie: flow[7] == transfer
end
""")
landscape = {
    flow: held.replace(transfer=flow).solve(network)
    for flow in [-15.86, *np.linspace(-15.84, 15.84, 33), 15.86]
}
plot.sweep(landscape, "cost", label="flow on the tie, MW")
plt.show()

# %% [markdown]
# There is a valley at each side, and a solver goes down into whichever it starts near. `starts` tries several
# starting points, and lists what they lead to. It finds optima, and proves nothing about those it misses.

# %%
searched = fnd.solve(network, starts=24)
costs = [optimum["cost"] for optimum in searched.optima]
print(costs)
assert np.allclose(costs, [1965.996, 1967.568], atol=1e-3)

# %% [markdown]
# The argument that proved the triangle cannot work here. The tie is free to move, with the generators making up
# the difference, and along that move the cost is a hill between two valleys. No convex function that touches the
# cost in one valley can show what lies in the other. So lossdsl *branches*: it splits the range of the tie's flow,
# bounds the cost in each piece, and drops each piece whose bound is above the best cost. A local solver on its own
# gets no such search, and the certificate then names the lines in the way.

# %%
proved, local = fnd.solve(network), fnd.solve(network, "ipopt")
assert proved.certificate["proof"] == "branch and bound" and np.isclose(proved.cost, costs[0])
assert local.status == "locally_optimal" and 7 in local.certificate["lines"]

# %% [markdown]
# ## Exercises
#
# 1. Do more segments cure the fictitious loss? Try 64.
# 2. Raise the cost at bus 1 of the triangle to 20 \$/MWh. The price at bus 2 is still negative. Is the
#    Lagrangian convex? Which of the two shortcuts still fails?
