"""The studies that these tests share, so that they also share compiled code."""

import subprocess
import sys
from pathlib import Path

import pandas as pd

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import CIRCULAR

NORMAL, STANDARD = js.ScoreDriven(dist.Normal), {"loc": 1.0, "scale": 2.0}


def normal(replications=200, n=20, params=STANDARD, **options):
    """Every estimate of this study, and every moment of one, has a closed form."""
    return js.monte_carlo(NORMAL, params, n, replications, **options)


def circular(replications=300, **options):
    """Long enough for the pilot to guide it."""
    return js.monte_carlo(CIRCULAR.model, CIRCULAR.params, 500, replications, burn_in=50, **options)


def assert_same(one, other, rows=None):
    """To the last bit."""
    for name in ("estimates", "std_errors", "loglik", "status"):
        left, right = (pd.DataFrame(getattr(study, name))[:rows] for study in (one, other))
        pd.testing.assert_frame_equal(left, right, check_exact=True)


def in_process(code, **options):
    """Starts a new Python, in which this module is `examples`."""
    command = [sys.executable, "-c", f"from tests.studies import examples\n{code}"]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], **options)
