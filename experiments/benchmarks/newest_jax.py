"""A panel of Beta-t-EGARCH on the oldest JAX and on the newest: its first call, and warm ones.

It compares this Python with the one in JAXSCORE_OTHER_PYTHON, or else in `.venv-newest`.
"""

import json
import os
import re
import statistics
import subprocess
import sys
from pathlib import Path

from experiments.benchmarks.timing import report, use_cores

ROOT = Path(__file__).parents[2]
ROUNDS = 3
HOW = (
    "Make one with `make demo PYTHON=python3.15 VENV=.venv-newest`, or name an environment's "
    "Python in JAXSCORE_OTHER_PYTHON."
)
VERSION = "import jax; print(jax.__version__)"
PANEL = """
import json, numpy as np, jaxscore as js
from experiments.benchmarks.timing import in_turns

draws, gap, ys = np.random.default_rng(0).standard_t(6, (1000, 1024)), np.zeros(1024), []
for z in draws:
    ys.append(np.exp(gap) * z)
    gap = 0.97 * gap + 0.05 * (7 * z * z / (6 + z * z) - 1)
model, ys = js.ScoreDriven(js.distributions.StudentT, scale=js.Dynamics()), np.stack(ys, 1)
fit_many = js.fit_many
(timing,) = in_turns(lambda: fit_many(model, ys), rounds=3)
assert js.info()["fast_path"], js.info()
print(json.dumps([timing.cold, timing.warm]))
"""


def printed(python: str, code: str) -> str:
    """Runs code in a new process that has no compilation cache."""
    env = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    options = {"env": env, "cwd": ROOT, "check": True, "stdout": subprocess.PIPE, "text": True}
    return subprocess.run([python, "-c", code], **options).stdout.strip()


def main() -> None:
    other = os.environ.get("JAXSCORE_OTHER_PYTHON", str(ROOT / ".venv-newest/bin/python"))
    try:
        pythons = {printed(python, VERSION): python for python in (sys.executable, other)}
    except (OSError, subprocess.CalledProcessError):
        print(f"Skipped: there is no second Python with JAX at {other}. {HOW}")
        return
    if len(pythons) == 1:
        print(f"Skipped: both Pythons have JAX {min(pythons)}. {HOW}")
        return
    versions = sorted(pythons, key=lambda version: list(map(int, re.findall(r"\d+", version))))
    rounds = [[json.loads(printed(pythons[v], PANEL)) for v in versions] for _ in range(ROUNDS)]
    warm = []
    for version, timings in zip(versions, zip(*rounds, strict=True), strict=True):
        first, later = map(statistics.median, zip(*timings, strict=True))
        report(f"JAX {version}: the first call on 1,024 series of 1,000, in seconds", first)
        report(f"JAX {version}: a warm call", later)
        warm.append(later)
    report("A warm call on the newer, as a multiple of the older", warm[1] / warm[0], at_most=1.25)


if __name__ == "__main__":
    use_cores(1)
    main()
