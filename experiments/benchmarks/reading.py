"""`js.read` against pandas, how its cost grows, and how soon the command refuses bad input."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxscore as js
from experiments.benchmarks.timing import in_turns, report, use_cores
from jaxscore import distributions as dist
from jaxscore.data.files import MOST_BYTES

ROWS = 1_000_000
MODEL = '[model]\ntype = "ScoreDriven"\ndistribution = "Normal"\n'


def table(rows: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(size=(rows, 2)).round(6)
    times = pd.date_range("2000-01-01", periods=rows, freq="min", name="time")
    return pd.DataFrame(values, times, ["a", "b"])


def peak_bytes(job: Callable[[], Any]) -> int:
    """What Python and NumPy allocate. Compiled kernels' own buffers are not counted."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_pandas(path: Path) -> None:
    whole, dated = table(ROWS), {"index_col": 0, "parse_dates": True}
    german = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
    forms: dict[str, tuple[dict, dict]] = {
        "ISO times": ({}, dated),
        "numbers only": ({"index": False}, {}),
        "decimal commas, dotted dates": (german, dated | german),
    }
    for form, (writing, reading) in forms.items():
        whole.to_csv(path, **writing)
        ours, theirs = in_turns(
            partial(js.read, path), partial(pd.read_csv, path, **reading), rounds=3
        )
        np.testing.assert_allclose(ours.result, theirs.result)
        report(f"A million rows, {form}: time over pandas'", ours.warm / theirs.warm, at_most=3)


def growth(folder: Path) -> None:
    model, jobs = js.ScoreDriven(dist.StudentT, scale=js.Dynamics()), {}
    truth = {"loc": 0, "scale.omega": 0, "scale.phi": 0.95, "scale.kappa": 0.05, "df": 6}

    def fit_save_load(path: Path) -> None:
        js.fit(model, js.read(path)["a"]).save(folder / "fit.json")
        js.load(folder / "fit.json")

    for rows in (ROWS // 10, ROWS):
        table(rows).assign(a=js.simulate(model, truth, rows)).to_csv(path := folder / f"{rows}.csv")
        for what, job in {"read": js.read, "read, fit, save, load": fit_save_load}.items():
            jobs.setdefault(what, []).append(partial(job, path))
    for what, (short, long) in jobs.items():
        first, second = in_turns(short, long, rounds=3)
        report(f"Ten times the rows, {what}: time", second.warm / first.warm, at_most=12)
        ratio = peak_bytes(long) / peak_bytes(short)
        report(f"Ten times the rows, {what}: memory", ratio, at_most=12)


def refusals(folder: Path) -> None:
    files = {
        "model.toml": MODEL,
        "nested.toml": "a = " + "[" * 10_000,
        "order.toml": MODEL + 'loc = { type = "Dynamics", p = 1_000_000 }',
        "regimes.toml": '[model]\ntype = "GSMAR"\np = 1\ngaussian = 1_000_000',
        "data.csv": "y\n1.5\n2.5\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    commands = {
        "a huge file": ["fit", folder / "model.toml", folder / "huge.csv"],
        "deep nesting": ["fit", folder / "nested.toml", folder / "data.csv"],
        "a huge order": ["fit", folder / "order.toml", folder / "data.csv"],
        "too many regimes": ["fit", folder / "regimes.toml", folder / "data.csv"],
        "a huge horizon": ["forecast", folder / "fit.json", "--horizon", "1000000000"],
    }
    for what, command in commands.items():
        began = time.perf_counter()
        done = subprocess.run([sys.executable, "-m", "jaxscore", *command], capture_output=True)
        assert done.returncode == 2, done.stderr
        report(f"Seconds for the command to refuse {what}", time.perf_counter() - began, at_most=1)


if __name__ == "__main__":
    use_cores(1)
    with tempfile.TemporaryDirectory() as scratch:
        against_pandas(Path(scratch) / "table.csv")
        growth(Path(scratch))
        refusals(Path(scratch))
