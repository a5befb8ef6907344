"""Puts rows in time order, and finds those that are absent from a regular series."""

import numpy as np
import pandas as pd

from jaxscore.data.grids import MOST_GROWTH, regular_grid
from jaxscore.data.reading.request import MOST_CELLS, MOST_ROWS, Request
from jaxscore.data.times import time_order

_STRAY_REPEATS = (
    "Choose with repeated='first', repeated='last' or repeated='keep'; if the clocks went back, "
    "give the timezone=."
)
_SEVERAL_SERIES = (
    "Most times have several different rows. If those are several series, name the column that "
    "tells them apart with id=, or split the file. If each row is a step, pass repeated='keep'."
)


def in_order(table: pd.DataFrame, lines: pd.Index, request: Request) -> pd.DataFrame:
    """The rows from oldest to newest, one for each time."""
    index = table.index
    if index.is_monotonic_increasing and index.is_unique:
        return table
    if not index.is_unique and request.repeated is None:
        second = int(np.argmax(index.duplicated()))
        first = int(np.argmax(index == index[second]))
        distinct = ~table.assign(_time=index).duplicated().to_numpy()
        several = (index[distinct].value_counts() > 1).mean() > 0.5
        remedy = _SEVERAL_SERIES if several else _STRAY_REPEATS
        raise request.refuse(
            f"the time {index[second]} is repeated from {request.row_word} {lines[first]}. "
            + remedy,
            lines[second],
        )
    if request.repeated in ("first", "last"):
        table = table[~index.duplicated(request.repeated)]
    if request.repeated == "keep":
        table.attrs["repeated"] = "keep"  # so that a fit does not ask again
    if table.index.is_monotonic_increasing:
        return table
    order, note = time_order(table.index)
    request.notes.append(note)
    return table.iloc[order]


def with_gaps(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The table with an empty row for each time that a regular series lacks."""
    index = table.index
    if request.gaps == "skip":
        table.attrs["gaps"] = "skip"  # so that a fit does not open them again
    if request.gaps == "skip" or len(index) < 3 or not index.is_unique:
        return table
    most = min(MOST_ROWS, MOST_CELLS // table.shape[1])
    if request.gaps is None:
        most = min(most, MOST_GROWTH * len(index))
    if (grid := regular_grid(index, most, request.gaps == "missing")) is None:
        request.notes.append(
            "The times are unevenly spaced or have long breaks, so each row is taken to follow the "
            "one before. Pass gaps='skip' if that is right, or gaps='missing' to fill long breaks."
        )
        table.attrs["gaps"] = "skip"
        return table
    if len(grid) == len(index):
        return table
    grid = pd.Index(grid, name=index.name)
    request.notes.append(
        f"{len(grid) - len(index):,} absent rows (first: {grid[~grid.isin(index)][0]}) were read "
        "as missing observations. To close the gaps instead, pass gaps='skip'."
    )
    return table.reindex(grid)
