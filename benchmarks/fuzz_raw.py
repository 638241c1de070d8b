"""Feeds damaged RAW, ROP and CSV files to their readers, which may raise nothing but `lossdsl.Error`.

    python benchmarks/fuzz_raw.py [COUNT] [SEED]

An error must start with a file's name and give a fix. A network that is read must pass its own checks.
"""

import random
import re
import runpy
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import lossdsl

SAMPLES = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "raw_samples.py"))
WORDS = [
    *"0 1 2 3 4 -1 10 20 30 35 99 0.0 -0 1e308 -1e308 1e-320 1e999 nan inf 1e18 1D2 1.5 Q x / @! ' \" '' é".split(),  # noqa: SIM905
    *("", "", ",", "\n", "\n0\n", "'TOWN'", "9" * 400, "\t", "\r", "\x1a"),
]
CSV = 'bus,id,cost_0,cost_1,cost_points,startup_cost\n10,1,5,20,,7\n30,G1,,,"(0, 0), (90, 900)",\n'


def whole_raw(version: int) -> str:
    """With the records that the plain sample lacks."""
    table = "1, 0.9, 1.1, 0, 1.0, 1.0, 0\n1.1, 0.9, 0, 0, 0, 0" if version >= 34 else "1, 0.9, 1.1, 1.1, 0.9"
    text = SAMPLES["raw_text"](
        version,
        switching=["20, 50, '1', 0.0001" + ", 0" * 12 + ", 1"],
        impedance=[table],
        multi=["'M', 1, 1, 1", "10, 1", "1, 10", "1, 2"],
        facts=["'F', 10, 0, 1"],
        gne=["'G', 'model', 1, 10, 1, 0, 0", "1, 1, 10", "0"],
        induction=["40, '1', 1"],
    )
    return text.replace("33, 0\n", "33, 1\n").replace("'T1', 1, 1, 1, 0, 0", "'T1', 3, 3, 2, 1000, 0.01")


def damaged(text: str, chance: random.Random) -> str:
    for _ in range(chance.choice((1, 1, 2, 4))):
        kind = chance.random()
        if kind < 0.7:
            word = chance.choice(list(re.finditer(r"[^,\s]+|$", text)))
            text = text[: word.start()] + chance.choice(WORDS) + text[word.end() :]
        elif kind < 0.9:
            lines = text.split("\n")
            lines[chance.randrange(len(lines))] = chance.choice(["", chance.choice(lines)])
            text = "\n".join(lines)
        else:
            start = chance.randrange(len(text) + 1)
            text = text[:start] + text[start + chance.choice((1, 5, 100, 10_000)) :]
    return text


def sweep(count: int, seed: int, folder: Path) -> tuple[Counter[str], list[str]]:
    """How many inputs were read and refused, and a report of each fault."""
    chance, verdicts, faults = random.Random(seed), Counter[str](), []
    for _ in range(count):
        texts = {"raw": whole_raw(chance.randint(30, 35)), "rop": SAMPLES["rop_text"](), "csv": CSV}
        kind = chance.choice(["raw", "raw", "raw", "rop", "csv"])
        texts[kind] = damaged(texts[kind], chance)
        for suffix, text in texts.items():
            (folder / f"{suffix}.{suffix}").write_text(text, encoding="utf-8", newline="")
        costs = None if kind == "raw" else folder / f"{kind}.{kind}"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                lossdsl.load_network(folder / "raw.raw", costs=costs).validated()
            verdicts["read"] += 1
        except lossdsl.Error as error:
            verdicts["refused"] += 1
            if not str(error).startswith(str(folder / f"{kind}.{kind}")) or "\n" not in str(error):
                faults.append(f"{texts[kind]}\n{error}")
        except Exception:
            faults.append(f"{texts[kind]}\n{traceback.format_exc()}")
    return verdicts, faults


if __name__ == "__main__":
    count, seed = (*map(int, sys.argv[1:]), *(10_000, 0)[len(sys.argv) - 1 :])
    with tempfile.TemporaryDirectory() as folder:
        verdicts, faults = sweep(count, seed, Path(folder))
    print(
        *faults, f"{verdicts['read']} read, {verdicts['refused']} refused, {len(faults)} faults", sep="\n\n"
    )
    sys.exit(bool(faults))
