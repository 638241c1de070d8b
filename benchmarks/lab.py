"""The time from a slider's move to the frame that shows both new solutions, in Chromium.

python benchmarks/lab.py [MODEL MODEL NETWORK]
"""

import os
import sys
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from lab_samples import browser_page, running_lab

MOVES = 24
# A message that is posted from a frame's callback arrives once that frame is painted.
MOVE = """async ([name, steps]) => {
    const frame = () => new Promise(requestAnimationFrame);
    const slider = document.querySelector(`input[type=range][aria-label=${name}]`);
    const start = performance.now();
    slider.stepUp(steps);
    slider.dispatchEvent(new Event("input"));
    await new Promise((done) => {
        const isBusy = () => document.querySelector("[aria-busy=true]");
        const watch = new MutationObserver(() => isBusy() || done(watch.disconnect()));
        watch.observe(document.body, { subtree: true, attributeFilter: ["aria-busy"] });
    });
    await frame();
    await new Promise((done) => {
        const channel = new MessageChannel();
        channel.port1.onmessage = done;
        channel.port2.postMessage(null);
    });
    if (document.querySelector(".status.failed")) throw new Error("a model was not solved");
    return performance.now() - start;
}"""


def cpu_seconds() -> np.ndarray:
    """Of the server with its workers, and of the browser."""
    seconds = np.zeros(2)
    for child in psutil.Process().children(recursive=True):
        if "python" in child.name() or "chrom" in child.name():
            seconds[int("chrom" in child.name())] += sum(child.cpu_times()[:2])
    return seconds


def main(arguments: list[str]) -> None:
    with running_lab(*arguments) as address, browser_page(1920, 1080) as page:
        page.goto(address)
        page.wait_for_function(
            "() => document.querySelectorAll('[aria-busy=false]').length == 2", timeout=120_000
        )
        print(f"{' '.join(arguments)}, load average {os.getloadavg()[0]:.1f}")
        for name in ("Demand", "Offer", "Rating"):
            before = cpu_seconds()
            times = [page.evaluate(MOVE, [name, -1 if move % 8 < 4 else 1]) for move in range(MOVES)]
            solving, drawing = 1000 * (cpu_seconds() - before) / MOVES
            print(f"{name:7} median {np.median(times):4.0f} ms, slowest {max(times):4.0f} ms", end="; ")
            print(f"CPU: {solving:3.0f} ms for both solves, {drawing:3.0f} ms in the browser")


if __name__ == "__main__":
    main(sys.argv[1:] or ["lossless", "quadratic", "case118"])
