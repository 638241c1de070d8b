"""Models and networks whose names and documentation look like markup."""

import pandas as pd

import lossdsl

MARKUP = r"<script>alert(1)</script> & <b>bold</b> [red]x[/red] $\frac{a$ 100% #1 \input{nothing} ~^_ é Ω 电"
AWKWARD = f'''
"""{MARKUP}
\x1b[31msecond line"""
loss Größe_2(k_) = k_ * r * flow^2 + series(loss.exact, order = 4, at = 0.1) where tap = 1

"""{MARKUP}"""
model _naïve__model_电 extends fnd
    loss = Größe_2(heat_é)  # {MARKUP}
    limit = abs(flow) <= max(rating, 0.3) # }}%
    "{MARKUP}"
    parameter heat_é = 1e-3
    parameter psi = 2
    set kinds = ["</math><img src=x>", "$\\\\bad{{", "[a]_^"]
    set pairs = [(i, j) for i in 1:3 for j in 1:2:5 if not i == j or i % 2 == 0]
    parameter weight[kinds] = ["</math><img src=x>" => 1, "$\\\\bad{{" => 2, "[a]_^" => 3]
    variable 0 <= λ_1[k in kinds] <= weight[k]^2^0.5
    variable Vi_[(i, j) in pairs] >= 0
    variable fixed == 3
    expression xʹ[t in 1:2] = t
    expression square = xʹ[1]^2
    inject -λ_1[k] at g.bus for k in kinds, g in generators if g.pmax > 500
    constraint a_b[k in kinds if k != "[a]_^"]: sqrt(1 + λ_1[k])^2 <= 5 + maximum(g.pmax for g in generators)
    minimize cost + sum(Vi_[i, j] for (i, j) in pairs) * psi + sum(λ_1)
end
'''


def awkward_network():
    buses = ["<script>a</script>", r"$\bad{$", "_电&"]
    return lossdsl.Network(
        pd.DataFrame({"id": buses, "demand": [0, 10, 200], "reference": [True, False, False]}),
        pd.DataFrame({"id": ["$x^$", "</text>"], "bus": buses[::2], "pmax": 1000, "cost_1": [1, 50]}),
        pd.DataFrame(
            {
                "id": ["<i>", "$$", "'\""],
                "from_bus": [buses[0], buses[0], buses[1]],
                "to_bus": [buses[1], buses[2], buses[2]],
                "r": [0.01, 0.01, 0.015],
                "x": [0.1, 0.1, 0.15],
                "rating": [300, 300, 50],
            }
        ),
        name='"><img src=x> $\\no{$',
    )
