"""The estimates of a panel, side by side."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxscore.plots.style import BLUE, styled, tiled

_NAMED = 30


@styled
def estimates_by_series(params: pd.DataFrame, intervals: pd.DataFrame) -> Figure:
    """A panel for each parameter: every series' estimate and 95% interval, or their histogram."""
    named, rows = len(params) <= _NAMED, np.arange(len(params))
    figure, axes = tiled(params.shape[1], height=max(2.0, 0.5 + 0.16 * len(params) * named))
    for ax, name in zip(axes, params, strict=True):
        if named:
            ax.hlines(rows, intervals["lower"][name], intervals["upper"][name], color=BLUE)
            ax.plot(params[name], rows, "o", color=BLUE, markersize=3.5)
            ax.set_yticks(rows, [f"{label!s:.24}" for label in params.index])
            ax.set_ylim(len(rows) - 0.5, -0.5)
        else:
            ax.hist(params[name].dropna(), 20, color=BLUE)
            ax.set_ylabel("Series")
        ax.locator_params("x", nbins=4)
        ax.set_xlabel(name)
    figure.suptitle("Estimates with 95% intervals" if named else "Estimates across the series")
    return figure
