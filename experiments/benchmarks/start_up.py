"""A new process, from import to the printed summary of an S&P 500 fit, against one using `arch`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.timing import in_turns, report, sp500, use_cores

READ = "import sys, pandas as pd; y = pd.read_csv(sys.argv[1], index_col=0).iloc[:, 0]\n"
ARCH = "from arch import arch_model; print(arch_model(y, dist='t').fit(disp='off').summary())"
OURS = """import jaxscore as js
print(js.fit(js.ScoreDriven(js.distributions.StudentT, scale=js.Dynamics()), y).summary())"""


def main(folder: Path) -> None:
    sp500().to_csv(folder / "returns.csv")
    plain = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    cached = plain | {
        "JAX_COMPILATION_CACHE_DIR": str(folder / "cache"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def run(code: str, env: dict[str, str]) -> None:
        command = [sys.executable, "-c", READ + code, str(folder / "returns.csv")]
        subprocess.run(command, env=env, check=True, stdout=subprocess.DEVNULL)

    arch, cold, warm = in_turns(
        lambda: run(ARCH, plain), lambda: run(OURS, plain), lambda: run(OURS, cached)
    )
    report("The arch process, in seconds", arch.warm)
    report("Ours, as a multiple of it", cold.warm / arch.warm, at_most=2)
    report("Ours with a warm compilation cache", warm.warm / arch.warm, at_most=1.3)


if __name__ == "__main__":
    use_cores(1)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
