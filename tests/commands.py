"""Runs the command line in this process, in a folder that looks like the repository."""

import contextlib
import io
import re
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

from jaxscore.cli import main

ROOT = Path(__file__).parents[1]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def run(line):
    """The outcome of the words that follow `jaxscore`."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        status = main(shlex.split(line, comments=True))
    return Outcome(status, out.getvalue(), err.getvalue())


def furnish(folder):
    """Copies the example configs and data into `folder`, with every study cut short."""
    for part in ("configs", "jaxscore/datasets"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("*.py", "__*"))
    for study in (folder / "configs/studies").glob("*.toml"):
        study.write_text(
            re.sub(r"(?m)^replications *= *\S+", "replications = 8", study.read_text())
        )
    (folder / "output").mkdir()


def cluster():
    """A Dask cluster of one worker, which listens on this machine only."""
    from distributed import LocalCluster

    here = "127.0.0.1"
    return LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host=here,
        dashboard_address=f"{here}:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address=f"{here}:0",
    )
