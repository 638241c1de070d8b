"""Feeds mutated model files through the parser and the compiler. Only `lossdsl.Error` may come out.

python benchmarks/fuzz_language.py SECONDS [SEED]
"""

import contextlib
import re
import sys
import time
import warnings

from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

import lossdsl
from lossdsl.language.scope import standard_library

_WORD = re.compile(r'"[^"\n]*"|[\d.]+|\w+|[<>=!-]=|=>|->|\n|\S')
_OWN = """loss scaled(k) = k * series(loss.exact, order = 2, at = shift) where tap = 1
model own extends fnd
parameter w[l in lines] = [1 => 2, 2 => 1, 3 => 0.5]
set near[b in buses] = [l for l in lines if b in (l.from_bus, l.to_bus)]
loss = scaled(w)
reference = weighted(demand)
unserved = 500
variable 0 <= y[(i, j) in [(1, "a"), (2, "b")]] <= i, start = 1
expression most[b in buses] = maximum(abs(flow[l]) for l in near[b])
inject y[1, "a"] at b for b in buses if b.id % 2 == 0
constraint c: 0 <= sum(most) / length(buses) <= ifelse(2 in 1:3, 900, 0)
end
"""
_FORMS = """function spread(v, k) = sum(k * v[g] for g in generators) / prod(i for i in 1:3)
model forms extends lossless
parameter rate[g in generators] = [1 => 0.5], default = log10(g.pmax)
variable -0.1 <= turn[lines] <= 0.1
variable on[generators], binary
flow = ifelse(x > 0.1 and not tap == 1, dc, matpower) where shift = shift + turn
limit = abs(flow) <= min(rating, 3, 9 * tanh(x) + 1)
constraint [g in generators if g.id > 1]: not on[g] => 0 <= P[g] <= rate[g]
constraint on[1] => flow[1] == 5
minimize cost + piecewise(spread(P, 2), [(0, 0), (50, 9), (90, 10), (900, 999)]) + max(on[1], on[2], 0.5)
end
"""
TEXTS = [
    _WORD.findall(text)
    for text in [_OWN, _FORMS] * 6 + [source.text for source in standard_library().sources]
]
WORDS = sorted(
    {word for text in TEXTS for word in text} | {"0", "1e308", "1e-320", "Inf", '""', "csv", "1e9", "é"}
)
EDITS = st.lists(
    st.tuples(
        st.sampled_from(["drop", "swap", "swap", "add", "copy"]),
        st.integers(0, 10**4),
        st.sampled_from(WORDS),
    ),
    min_size=1,
    max_size=3,
)
NETWORK = lossdsl.load_network("negative_price")


def mutate(words: list[str], edits: list[tuple[str, int, str]]) -> str:
    words = re.findall(_WORD, re.sub(r"#[^\n]*", "", " ".join(words)))
    for kind, number, word in edits:
        place = number % len(words)
        words[place : place + (kind in ("drop", "swap"))] = {
            "drop": [],
            "copy": [words[number * 7 % len(words)]],
        }.get(kind, [word])
    return " ".join(words)


def attempt(text: str) -> None:
    """A text with no model of its own gets one, so that its primitives are used."""
    with warnings.catch_warnings(), contextlib.suppress(lossdsl.Error):
        warnings.simplefilter("error", RuntimeWarning)
        model = lossdsl.parse_model(text if "model " in text else text + "\nmodel m extends cosine\nend")
        model.check()
        model.check(NETWORK)
        str(model.solve(NETWORK, time_limit=2))


def fuzz(number: int, examples: int) -> None:
    @seed(number)
    @settings(
        max_examples=examples,
        deadline=None,
        database=None,
        derandomize=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.sampled_from(TEXTS), EDITS)
    def mutated(words: list[str], edits: list[tuple[str, int, str]]) -> None:
        attempt(mutate(words, edits))

    mutated()


if __name__ == "__main__":
    end, first, rounds = time.monotonic() + float(sys.argv[1]), int((sys.argv[2:] or [0])[0]), 0
    while time.monotonic() < end:
        fuzz(first + rounds, 500)
        rounds += 1
    print(f"no fault in {500 * rounds:,} inputs")
