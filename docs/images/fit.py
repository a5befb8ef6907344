"""Draws fit.png, the picture in the README and in docs/plots.md."""

from pathlib import Path

import numpy as np
from PIL import Image

import jaxscore as js
from jaxscore import distributions as dist

if __name__ == "__main__":
    usd = js.datasets.exchange_rates()["USD"].loc["2007":"2010"]
    returns = (100 * np.log(usd).diff()).rename("US$ per euro, daily change (%)")
    fit = js.fit(js.ScoreDriven(dist.StudentT, scale=js.Dynamics()), returns.rename_axis("Date"))
    path = Path(__file__).with_suffix(".png")
    fit.plot(level=0.95).savefig(path, dpi=120)
    # A palette keeps the file small.
    Image.open(path).convert("RGB").quantize(64).save(path, optimize=True)
