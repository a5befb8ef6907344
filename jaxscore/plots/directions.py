"""Figures for a series of directions: correlograms, the spectrum and the rose."""

import math

import numpy as np
import pandas as pd
from matplotlib import pyplot, ticker
from matplotlib.figure import Figure

from jaxscore.data.angles import Angles
from jaxscore.errors import DataError, whole_number
from jaxscore.plots import style
from jaxscore.plots.style import BLUE, RED, Table

_NAMES = {"acf": "Circular ACF", "pacf": "Circular PACF"}


@style.styled
def correlogram(sample: Table, model: Table | None = None, *, bound: float | None = None) -> Figure:
    """Correlations by lag, a panel for each column, as `js.circular.acf` and `pacf` give them.

    `model` holds a model's own, at the same lags. A band of half-width `bound` is shaded.
    """
    table = style.as_table(sample, "Correlation")
    theory = None if model is None else style.as_table(model, "").to_numpy()
    if theory is not None and theory.shape != table.shape:
        raise DataError(f"model has shape {theory.shape}, but needs the sample's, {table.shape}.")
    figure, axes = style.tiled(table.shape[1], 2, 2.4)
    shown = table.index > 0
    for i, (panel, name) in enumerate(zip(axes, table, strict=True)):
        style.stems(panel, table.iloc[shown, i], bound, "Sample")
        if theory is not None:
            panel.plot(table.index[shown], theory[shown, i], ".-", color=RED, ms=4, label="Model")
        panel.set_ylabel(_NAMES.get(name, str(name)))
    return style.legend(figure)


@style.styled
def spectrum(periodogram: Table, model: Table | None = None) -> Figure:
    """The table from `js.circular.periodogram`, and a model's density at the same frequencies."""
    table = style.as_table(periodogram, "Periodogram")
    theory = None if model is None else style.as_table(model, "").iloc[:, 0].to_numpy()
    if theory is not None and len(theory) != len(table):
        raise DataError(f"model has {len(theory)} values, but there are {len(table)} frequencies.")
    figure, (axes,) = style.stacked(1, 2.8)
    lines = [] if theory is None else [theory]
    for name, column in table.items():
        if name == "raw":
            axes.plot(table.index, column, ".", color="0.6", markersize=3, label="Periodogram")
        else:
            label = "Smoothed periodogram" if name == "smoothed" else str(name)
            axes.plot(table.index, column, label=label)
            lines.append(column.to_numpy())
    if theory is not None:
        axes.plot(table.index, theory, color=RED, linestyle="--", label="Model")
    # The transform of a determinant may dip below 0, which a log scale would hide.
    if lines and np.min(lines) > 0:
        axes.set_yscale("log", nonpositive="mask")
        narrow = np.max(lines) < 100 * np.min(lines)
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        axes.set_ylim(np.min(lines) / 3, 1.5 * max(np.max(lines), table.max().max()))
    style.direction_ticks(axes.xaxis, Angles(cut=0.0), per_turn=8)
    axes.set(xlim=(0, math.pi), xlabel="Frequency (radians a step)", ylabel="Spectral density")
    return style.legend(figure)


@style.styled
def rose(
    y: Table,
    density: pd.Series | None = None,
    *,
    angles: Angles | str | None = None,
    sectors: int | None = None,
) -> Figure:
    """A circular histogram whose sectors' areas are their shares of the directions in `y`.

    Degrees run clockwise from the top, as on a compass, and radians anticlockwise from the right.
    `density` is indexed by direction, in the unit of the data.
    """
    data = style.as_table(y, "Direction").iloc[:, :1].dropna()
    unit = style.read_unit(angles, data)
    values = data.iloc[:, 0].to_numpy()
    count = None if sectors is None else whole_number("sectors", sectors, 4, 360)
    edges = style.sectors(values, unit, count)
    counts = np.histogram(style.within_half_turn(values, edges.mean(), unit), edges)[0]
    radii, width = np.sqrt(counts / len(values)), edges[1] - edges[0]
    figure = pyplot.figure(figsize=(4.6, 4.8), dpi=130, layout="constrained")
    axes = figure.add_subplot(projection="polar")
    if unit.unit == "degrees":
        axes.set(theta_zero_location="N", theta_direction=-1)
    middles = (edges[:-1] + width / 2) / unit.per_radian
    look = {"color": BLUE, "alpha": 0.5, "edgecolor": "white", "linewidth": 0.5, "label": "Data"}
    axes.bar(middles, radii, width / unit.per_radian, **look)  # type: ignore[arg-type]
    if density is not None:
        at, label = density.index / unit.per_radian, style.name_of(density, "Stationary density")
        axes.plot(at, np.sqrt(density.to_numpy() * width), color=RED, label=label)
    top = axes.get_ylim()[1]
    shares = [s for s in (1, 2, 5, 10, 20, 50, 100) if 0.3 * top < math.sqrt(s / 100) < 0.95 * top]
    axes.set_yticks(np.sqrt(shares) / 10, [f"{share}%" for share in shares], fontsize="small")
    axes.set(rlabel_position=np.rad2deg(middles[np.argmin(counts)]), axisbelow=True)
    ticks = np.arange(8) * math.pi / 4
    axes.set_xticks(ticks, [style.direction_label(t * unit.per_radian, unit) for t in ticks])
    axes.grid(linewidth=0.4)
    axes.set_xlabel(f"{style.with_unit(str(data.columns[0]), unit)}; share in each sector")
    return style.legend(figure)
