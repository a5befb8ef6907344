"""The fan chart of a forecast."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from jaxscore.data.angles import TURNS, Angles
from jaxscore.errors import DataError, probability
from jaxscore.forecasting.sampled import RUNAWAY
from jaxscore.plots import style

# In sizes of the past and the first step: how far a fan has run away, and how much of one is shown.
_FAR, _SHOWN = 1000, 10


@style.styled
def forecast_fan(
    median: pd.Series | pd.DataFrame,
    intervals: Mapping[float, pd.DataFrame],
    *,
    history: pd.Series | pd.DataFrame | None = None,
    angles: Angles | str | None = None,
) -> Figure:
    """A median forecast inside its intervals, after the last observations.

    Args:
        median: A Series, or a DataFrame with a column for each panel. Names label the axes.
        intervals: By level, tables whose `["lower"]` and `["upper"]` are shaped like `median`.
        history: What came before, with the same columns.
        angles: "degrees" or "radians", if the first column holds directions.
    """
    levels = sorted((probability("A level", level) for level in intervals), reverse=True)
    if any(intervals[k][end].shape != median.shape for k in levels for end in ("lower", "upper")):
        raise DataError(f"Each interval's lower and upper must have shape {median.shape}.")
    medians = median.to_frame(style.name_of(median, "Value")) if median.ndim == 1 else median
    index = medians.index if history is None else history.index.append(medians.index)
    before, ahead = np.split(style.times(index), [-len(medians)])
    seen = [_column(table, 0) for table in (median, history) if table is not None]
    angles = style.as_angles(angles, np.concatenate(seen))
    figure, panels = style.stacked(medians.shape[1])
    for i, (axes, name) in enumerate(zip(panels, medians.columns, strict=True)):
        centre, unit = _column(median, i), angles if i == 0 else None
        bands = {k: [_column(intervals[k][end], i) for end in ("lower", "upper")] for k in levels}
        past = np.empty(0) if history is None else _column(history, i)
        if unit:
            centre, bands, past = _unwrapped(unit, centre, bands, past)
            style.direction_ticks(axes.yaxis, unit)
        else:
            centre, bands = _within_view(axes, centre, bands, past)
        if len(past):
            look = {"marker": ".", "markersize": 3, "linewidth": 0 if unit else 0.8}
            axes.plot(before, past, color=style.GREY, label="Past", **look)  # type: ignore[arg-type]
        _fan(axes, _widened(before, ahead), centre, bands)
        axes.set_ylabel(style.with_unit(str(name), unit))
    style.time_axis(panels[-1], index)
    return style.legend(figure)


def _column(table: pd.Series | pd.DataFrame, number: int) -> np.ndarray:
    return table.to_numpy(float).reshape(len(table), -1)[:, number]


def _widened(before: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """The times of the steps. A single step gets a width, so that its bands show."""
    if len(ahead) > 1:
        return ahead
    day = np.timedelta64(86_400, "s") if ahead.dtype.kind == "M" else 1.0
    half = (ahead[0] - before[-1] if len(before) else day) / 2
    return np.array([ahead[0] - half, ahead[0] + half])


def _unwrapped(angles: Angles, centre: np.ndarray, bands: dict, past: np.ndarray) -> tuple:
    """Directions moved by whole turns, so that nothing jumps across the cut."""
    turn = TURNS[angles.unit]
    line = np.unwrap(centre, period=turn)
    arcs = {
        level: [line - (centre - lower) % turn, line + (upper - centre) % turn]
        for level, (lower, upper) in bands.items()
    }
    return line, arcs, style.within_half_turn(past, line[0], angles)


def _within_view(axes: Axes, centre: np.ndarray, bands: dict, past: np.ndarray) -> tuple:
    """Lets a fan that runs away leave the chart, where it would flatten everything else."""
    lines = np.array([centre, *(end for ends in bands.values() for end in ends)])
    start = abs(np.append(past, lines[:, 0]))
    size = np.max(start, where=start < RUNAWAY, initial=0) or 1.0
    if not (abs(lines) > _FAR * size).any():
        return centre, bands
    shown = np.append(past, lines).clip(-_SHOWN * size, _SHOWN * size)
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = (high - low or size) / 20
    axes.set_ylim(low - margin, high + margin)
    axes.set_title("The forecast runs off the chart", loc="right", fontsize="small")
    edges = -_FAR * size, _FAR * size
    return centre.clip(*edges), {level: np.clip(ends, *edges) for level, ends in bands.items()}


def _fan(axes: Axes, at: np.ndarray, centre: np.ndarray, bands: dict) -> None:
    """Bands from the widest to the narrowest, each darker than the last."""
    axes.plot(at, np.resize(centre, len(at)), color=style.RED, label="Median", zorder=3)
    for ink, (level, ends) in zip(np.linspace(0.2, 0.6, len(bands)), bands.items(), strict=True):
        colour = 1 - ink * (1 - np.array(to_rgb(style.BLUE)))
        lower, upper = (np.resize(end, len(at)) for end in ends)
        label = f"{100 * level:g}% interval"
        axes.fill_between(at, lower, upper, facecolor=colour, linewidth=0, label=label)
