"""Makes small slips in network blocks and model files, and looks for one that silently changes the answer.

python benchmarks/mutations.py [COUNT [SEED]]

Without a count, every edit is tried. An edit passes if it is refused, draws a warning, or changes nothing;
but a unit may not be passed over. One that is valid text
must give the answer of its meaning, which is stated here in the plainest syntax.
"""

import random
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

import lossdsl

NETWORK = """network valley
    base_mva = 100
    bus 1 reference demand = 50
    bus 2 demand = 2 * 30, gs = 1.5
    bus town demand = 1200 - 900
    generator A at 1 pmax = 140, cost = 0.01 * P^2 + 7.5 * P + 20
    generator B at 1 pmin = -10 pmax = 285 cost = 6 * P
    generator C at 2 pmax = 90, cost = 2 * (7 * P + 3), emissions = 0.4
    generator D at town pmax = 85, cost = [(0, 0), (40, 400), (85, 1300)]
    line 1 -> 2 r = 0.02, x = 1 / 5, rating = 126
    line tie: 1 -> town r = 0.02, x = 0.2, rating = 250, shift_deg = 2
    line 2 -> town r = 0.01, x = 0.1, rating = 130
end
"""
PHYSICS = """let heating = 1 + 0.2
loss scaled(k) = k * r * flow^2
model warm extends quadratic
    parameter share = 0.3
    flow = (dtheta - shift) / x
    loss = 0.5 * scaled(heating) + 0.001 * flow^2
    allocation = split(1 - share)
    limit = abs(flow) <= 0.9 * rating, -pi / 6 <= dtheta <= 0.45
    unserved = 1000
end
"""
ALGEBRA = """model held extends lossless
    parameter need = 2 * 20
    parameter price[1:2] = [3, 1.5]
    set steps = 1:2
    variable 0 <= reserve[g in generators] <= 0.2 * g.pmax
    variable -5 <= extra[t in steps] <= 10 * t, start = 1
    expression total = sum(reserve[g] for g in generators if g.pmax > 86)
    constraint room[g in generators]: P[g] + reserve[g] <= g.pmax
    constraint enough: total >= need + 5
    inject extra[t] at 2 for t in steps
    minimize cost + 2 * total + sum(price[t] * (extra[t] - 1)^2 for t in steps)
end
"""
# The text that is edited, and the text that completes its file.
SAMPLES = {NETWORK: "model plain extends quadratic\nend\n", PHYSICS: NETWORK, ALGEBRA: NETWORK}

_TOKEN = re.compile(r"[0-9]+(?:\.[0-9]+)?|\w+|[<>=]=|->|\S")
_UNITS = ("MW", "kW", "GW", "MVA", "kVAr", "pu", "p.u.", "%", "°", "deg", "rad", "ohm", "Ω", "kV", "A", "k", "h", "$",
          "$/MWh", "€", "im", "j", "(MW)", "[kW]", "MW²", "percent", "million")  # fmt: skip
_WORDS = ("about", "max", "peak", "each", "P", "not", "false", "reference", "000", "x")
_SAME = {
    "*": ("×", "·", "⋅", "∗", "x"),
    "-": ("−", "–", "—"),
    "/": ("÷", "∕"),
    "<=": ("≤", "=<", "⩽"),
    "^": ("**",),
}


@dataclass(frozen=True)
class Edit:
    kind: str
    sample: str
    text: str
    meaning: str | None = None  # What the text says, if it is valid and differs from the sample.

    def __str__(self) -> str:
        lines = [line.strip() for line in self.text.splitlines() if line not in self.sample.splitlines()]
        return f"{self.kind}: {' / '.join(lines)}"


def edits(sample: str) -> Iterator[Edit]:
    tokens = list(_TOKEN.finditer(sample))
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        left, word, right = sample[: token.start()], token[0], sample[token.end() :]
        is_id = sample is NETWORK and "=" not in left.rpartition("\n")[2]
        is_number = word[0].isdigit() and not is_id
        if word in (*"+-*/^,=:", "<=", ">=", ">", "->"):
            yield from _without_operator(sample, before[0], word, after[0], left, right)
        for unit in _UNITS if is_number else ():
            yield Edit(
                "add a unit", sample, f"{left}{word} {unit}{right}", _remainder(left, word, unit, right)
            )
            product = f"{left}({word} * k){right}" if unit == "k" and sample is PHYSICS else None
            yield Edit("add a unit", sample, f"{left}{word}{unit}{right}", product)
        for added in _WORDS:
            text = f"{left}{word} {added} {right}"
            yield Edit("add a word", sample, text, text if _is_valid_word(word, added, left) else None)
        for other in _SAME.get(word, ()):
            yield Edit("respell", sample, f"{left}{other}{right}")
        if word == "^":
            yield Edit("respell", sample, f"{left}²{right[1:]}")
        if is_number and "." in word:
            for point in ",·":
                yield Edit("respell", sample, f"{left}{word.replace('.', point)}{right}")
        if word.isdigit() and len(word) > 3:
            for separator in "_, '\u00a0\u202f":
                yield Edit("respell", sample, f"{left}{word[:-3]}{separator}{word[-3:]}{right}")
        yield Edit("break a line", sample, f"{left}{word}\n{right}")
        if right.startswith("\n"):
            yield Edit("join two lines", sample, f"{left}{word} {right[1:]}")
            yield Edit("join two lines", sample, f"{left}{word},{right}")


def _without_operator(
    sample: str, before: str, word: str, after: str, left: str, right: str
) -> Iterator[Edit]:
    spaced, joined = f"{left} {right}", left.rstrip(" ") + right.lstrip(" ")
    is_sign = word == "-" and before in ("=", ",", "variable")
    yield Edit("drop an operator", sample, spaced, spaced if is_sign else None)
    meaning = None
    if is_sign or (before[0].isdigit() and after[0].isdigit()):  # Two numbers have become one.
        meaning = joined
    elif word != "*" and (before[0].isdigit() or before == ")"):
        meaning = f"{left} * {right}"
    yield Edit("drop an operator", sample, joined, meaning)


def _remainder(left: str, number: str, unit: str, right: str) -> str | None:
    """With a space on each side, `%` is an operator, and the sign that follows belongs to its operand."""
    return f"{left}{number} % {right}" if unit == "%" and right.startswith((" +", " -")) else None


def _is_valid_word(word: str, added: str, left: str) -> bool:
    is_on_a_bus = (left.rpartition("\n")[2] + word).lstrip().startswith("bus")
    return (added == "reference" and is_on_a_bus) or (added == "not" and word == "if")


@cache
def answer(text: str) -> tuple[np.ndarray, frozenset[str]] | None:
    """The cost, the prices and the flows, with the warnings. None if the text is refused."""
    try:
        result = lossdsl.parse_model(text).solve()
    except lossdsl.Error:
        return None
    if not result.solved:
        return np.zeros(0), frozenset([result.status])
    numbers = [[result.cost], result.buses["price"], result.buses["angle_deg"], result.lines["flow"]]
    return np.concatenate(numbers), frozenset(result.warnings)


def verdict(edit: Edit) -> str:
    def of(text: str) -> tuple[np.ndarray, frozenset[str]] | None:
        return answer(f"{text}\n{SAMPLES[edit.sample]}")

    original, found = of(edit.sample), of(edit.text)
    assert original is not None and not original[1]
    if found is None:
        return "refused"
    if found[1]:
        return "warned"
    for name, other in (("unchanged", original), ("valid", of(edit.meaning) if edit.meaning else None)):
        if other and other[0].shape == found[0].shape and np.allclose(other[0], found[0], 1e-7, 1e-7):
            return (
                "SILENT" if name == "unchanged" and edit.kind == "add a unit" and not edit.meaning else name
            )
    return "SILENT"


def sweep(count: int | None = None, seed: int = 0) -> dict[Edit, str]:
    chosen = [edit for sample in SAMPLES for edit in edits(sample)]
    if count is not None:
        chosen = random.Random(seed).sample(chosen, count)
    return {edit: verdict(edit) for edit in chosen}


if __name__ == "__main__":
    verdicts = sweep(*map(int, sys.argv[1:]))
    for edit, name in verdicts.items():
        if name in ("valid", "SILENT"):
            print(f"{name:7}{edit}")
    counts = Counter(verdicts.values())
    print(f"{len(verdicts):,} edits:", ", ".join(f"{count:,} {name}" for name, count in counts.most_common()))
    sys.exit("SILENT" in counts)
