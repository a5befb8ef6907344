"""What all figures share: their look, a time axis, an axis of directions and a legend."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates, pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxscore.backend.elementary import wrap
from jaxscore.data.angles import TURNS, Angles, check_unit, read_angles
from jaxscore.data.numbers import Place, as_floats
from jaxscore.errors import DataError

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "#4D4D4D"
WIDTH = 7.0  # inches: a journal's page
NULL_BAND = "Pointwise 95% band under the null"

Table = Any
"""A Series, a DataFrame or an array."""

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
        artists: list[Any] = [*axes.lines, *axes.collections, *axes.patches, *axes.containers]
        for artist in artists:
            label = str(artist.get_label() or "")
            if label and not label.startswith(("_child", "_container", "_nolegend")):
                entries.setdefault(label, artist)
    if entries:
        widths = [len(label) + 9 for label in entries]

        def fits(columns: int) -> bool:
            return sum(map(max, np.array_split(widths, columns))) <= 14.5 * figure.get_figwidth()

        room = max(filter(fits, range(1, len(entries) + 1)), default=1)
        columns = -(-len(entries) // -(-len(entries) // room))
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


def time_axis(axes: Axes, index: pd.Index, most: int = 9) -> None:
    """Ticks and a label for a horizontal axis on which rows stand at `times(index)`."""
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated:
        locator = dates.AutoDateLocator(minticks=most // 2 - 1, maxticks=most)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, usetex=False))
    elif _is_numeric(index):
        axes.xaxis.set_major_locator(
            ticker.MaxNLocator(most - 1, steps=[1, 2, 5, 10], integer=True)
        )
    else:
        positions = np.unique(np.linspace(0, len(index) - 1, most - 3).round().astype(int))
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


def direction_label(value: float, angles: Angles) -> str:
    """A direction in the data's range. Radians are written as parts of pi where they can be."""
    reduced = (value - angles.cut + 1e-9) % TURNS[angles.unit] + angles.cut - 1e-9
    part = Fraction(reduced / math.pi).limit_denominator(16)
    if angles.unit == "degrees" or abs(part * math.pi - reduced) > 1e-6 or not part:
        text = f"{round(reduced, 6) + 0:.4g}"
    else:
        text = f"{part.numerator}π/{part.denominator}".removesuffix("/1")
        text = text.replace("1π", "π") if abs(part.numerator) == 1 else text
    return text.replace("-", "\N{MINUS SIGN}")


class _DirectionLocator(ticker.Locator):
    """At most nine ticks, at least a `per_turn`th of a turn apart unless the axis is short."""

    def __init__(self, angles: Angles, per_turn: int) -> None:
        self.step = TURNS[angles.unit] / per_turn

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        step = self.step * 2 ** max(math.ceil(math.log2((high - low) / self.step / 8)), 0)
        step /= 2 if high - low < 2.5 * step else 1
        if high - low < 2.5 * step:
            return ticker.MaxNLocator(5).tick_values(low, high)
        return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)


def direction_ticks(axis: Any, angles: Angles, per_turn: int = 4) -> None:
    """Ticks at even parts of a turn, labelled in the data's range however far the axis runs."""
    axis.set_major_locator(_DirectionLocator(angles, per_turn))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: direction_label(value, angles)))


def sectors(values: np.ndarray, angles: Angles, count: int | None = None) -> np.ndarray:
    """The edges of equal bins over one turn.

    By default there are 12, 18 or 36, which hold equally many of the usual steps of 10 degrees.
    The edges fall just short of round angles, so that rounding moves no value across one.
    """
    count = count or (12 if len(values) < 200 else 18 if len(values) < 1000 else 36)
    steps = np.arange(count + 1) / count - 1 / 72 + 1e-9
    return angles.cut + TURNS[angles.unit] * steps


def as_table(table: Any, name: str) -> pd.DataFrame:
    """Numbers with one or more columns. `name` is for a single one that has none."""
    if not isinstance(table, pd.DataFrame):
        labels = table.index if isinstance(table, pd.Series) else None
        values = as_floats(table, Place(None, labels))
        columns = [name_of(table, name)] if values.ndim == 1 else None
        table = pd.DataFrame(np.atleast_1d(values), labels, columns)
    if table.empty:
        raise DataError("There is nothing to plot: the table is empty.")
    return pd.DataFrame(as_floats(table, Place(None, table.index)), table.index, table.columns)


def read_unit(angles: Angles | str | None, table: Table) -> Angles:
    """The unit and range of the directions in the first column, found as `js.fit` finds them."""
    if isinstance(angles, Angles):
        return angles
    check_unit(angles)
    values = as_table(table, "").iloc[:, 0].dropna().to_numpy()
    return read_angles(
        values, values.min(initial=0), values.max(initial=0), angles, Place(None, None)
    )


def as_angles(angles: Angles | str | None, table: Table) -> Angles | None:
    """`read_unit`, where None means that the column is not a direction."""
    return None if angles is None else read_unit(angles, table)


def stems(axes: Axes, values: pd.Series, bound: float | None, label: str = "") -> None:
    """Correlations by lag, in a band of half-width `bound`."""
    axes.vlines(values.index, 0, values.to_numpy(), color=GREY, linewidth=1.6, label=label)
    axes.axhline(0, color=GREY, linewidth=0.6)
    if bound is not None:
        axes.axhspan(-bound, bound, color=BLUE, alpha=0.2, linewidth=0, zorder=0, label=NULL_BAND)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    axes.set_xlabel("Lag")
    axes.margins(y=0.2)
