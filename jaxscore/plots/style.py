"""What all figures share: their look, a time axis, an axis of directions and a legend."""

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates, pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxscore.data.angles import TURNS, Angles
from jaxscore.numerics.elementary import wrap

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "#4D4D4D"
WIDTH = 7.0  # inches: a journal's page

_SETTINGS: dict[Any, Any] = {
    # A column called "US$ / A$" is text.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-4, 6),
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "lines.linewidth": 1.1,
    "legend.frameon": False,
}
_Arguments = ParamSpec("_Arguments")


def styled(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Draws with the library's settings, and leaves the caller's as they were."""

    @functools.wraps(draw)
    def within(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Figure:
        with mpl.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return within


def stacked(count: int = 1, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `height` inches high, above one horizontal axis."""
    size = (WIDTH, 0.7 + height * count)
    figure, axes = pyplot.subplots(
        count, sharex=True, squeeze=False, figsize=size, dpi=130, layout="constrained"
    )
    figure.align_ylabels()
    return figure, list(axes[:, 0])


def tiled(count: int, most: int = 3, height: float = 2.0) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels in rows of at most `most`."""
    rows = -(-count // most)
    columns = -(-count // rows)
    size = (WIDTH if columns > 1 else 0.65 * WIDTH, 0.6 + height * rows)
    figure = pyplot.figure(figsize=size, dpi=130, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def legend(figure: Figure) -> Figure:
    """Puts each distinct label once above the panels, where it covers nothing."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for artist in (*axes.lines, *axes.collections, *axes.patches, *axes.containers):
            label = str(artist.get_label() or "")
            if label and not label.startswith(("_child", "_container", "_nolegend")):
                entries.setdefault(label, artist)
    if entries:
        room = 14 * figure.get_figwidth() // (max(map(len, entries)) + 7)
        rows = -(-len(entries) // max(int(room), 1))
        columns = -(-len(entries) // rows)
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
    return figure


def times(index: pd.Index) -> np.ndarray:
    """Where the rows stand on a time axis: their dates, their numbers, or else their positions."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return index.to_numpy(float) if _is_numeric(index) else np.arange(len(index), dtype=float)


def _is_numeric(index: pd.Index) -> bool:
    return pd.api.types.is_numeric_dtype(index) and index.is_monotonic_increasing


def time_axis(axes: Axes, index: pd.Index) -> None:
    """Ticks and a label for a horizontal axis on which rows stand at `times(index)`."""
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated:
        locator = dates.AutoDateLocator(minticks=4, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, usetex=False))
    elif _is_numeric(index):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
    else:
        positions = np.unique(np.linspace(0, len(index) - 1, 6).round().astype(int))
        axes.set_xticks(positions, [str(label) for label in index[positions]])
    axes.set_xlabel(name_of(index, "Date" if dated else "Observation"))
    axes.margins(x=0.01)


def name_of(labelled: Any, default: str) -> str:
    """The name of a Series or an index, as an axis label."""
    name = getattr(labelled, "name", None)
    return default if name is None else str(name)


def with_unit(label: str, angles: Angles | None) -> str:
    """An axis label that states the unit of its angles, if it shows any."""
    return f"{label} ({angles.unit})" if angles else label


def within_half_turn(values: Any, centre: Any, angles: Angles) -> Any:
    """The same directions, each moved by whole turns to lie within half a turn of `centre`."""
    return centre + wrap((values - centre) / angles.per_radian) * angles.per_radian


def broken_at_cut(angles: Angles, at: np.ndarray, line: Any, *others: Any) -> list[np.ndarray]:
    """`at`, `line` and `others`, with a blank wherever the line would jump across the cut."""
    line = np.asarray(line, float)
    jumps = 1 + np.flatnonzero(abs(np.diff(line)) > TURNS[angles.unit] / 2)
    blanked = [np.insert(np.asarray(part, float), jumps, np.nan) for part in (line, *others)]
    return [np.insert(at, jumps, at[jumps]), *blanked]


def direction_ticks(axis: Any, angles: Angles, per_turn: int = 4) -> None:
    """Ticks at even parts of a turn, labelled in the data's range however far the axis runs."""
    turn = TURNS[angles.unit]

    def label(value: float, _: Any) -> str:
        reduced = (value - angles.cut + 1e-9) % turn + angles.cut
        if angles.unit == "degrees":
            return f"{round(reduced):d}".replace("-", "\N{MINUS SIGN}")
        quarters = round(4 * reduced / math.pi)
        common = math.gcd(quarters, 4)
        top, bottom = abs(quarters) // common, 4 // common
        text = f"{top if top > 1 else ''}π" + f"/{bottom}" * (bottom > 1)
        return "\N{MINUS SIGN}" * (quarters < 0) + text if quarters else "0"

    axis.set_major_locator(ticker.MultipleLocator(turn / per_turn))
    axis.set_major_formatter(ticker.FuncFormatter(label))
