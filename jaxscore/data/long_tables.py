"""A table with a row for each series and time, split into its series."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxscore.data.containers import Contents, time_columns
from jaxscore.data.labels import as_times, native
from jaxscore.data.numbers import Faults, Place, as_floats, listing
from jaxscore.errors import DataError, SpecificationError
from jaxscore.models.base import Model


def _listed(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


def _flat(table: Contents) -> pd.DataFrame:
    """The table, with the named levels of its labels as columns too."""
    frame = table.values.to_frame() if isinstance(table.values, pd.Series) else table.values
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"id=, time= and value= name the columns of a table, but this is a "
            f"{type(frame).__name__}. Pass a pandas, polars or Arrow table."
        )
    frame = frame.reset_index(drop=True)
    if (labels := table.labels) is not None:
        for name in labels.names:
            if name is not None and name not in frame:
                frame[name] = labels.get_level_values(name)
    return frame


def _series_of(frame: pd.DataFrame, ids: list[Any]) -> tuple[np.ndarray, pd.Index]:
    """The number of each row's series, and the series' names in the order in which they appear."""
    keys = pd.MultiIndex.from_frame(frame[ids]) if len(ids) > 1 else pd.Index(frame[ids[0]])
    numbers, names = keys.factorize()
    if isinstance(names, pd.CategoricalIndex):
        names = pd.Index(names.tolist())
    return numbers, names.set_names(ids)


def _stretches(numbers: np.ndarray, order: np.ndarray) -> list[np.ndarray]:
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def split_rows(table: Contents, ids: list[Any]) -> Iterator[tuple[Any, Contents]]:
    """The name and the rows of each series."""
    frame, labels = _flat(table), table.labels
    numbers, names = _series_of(frame, ids)
    for rows in _stretches(numbers, np.argsort(numbers, kind="stable")):
        if len(rows) and numbers[rows[0]] >= 0:
            dated = labels is not None and labels.nlevels == 1 and labels.dtype.kind not in "iu"
            own = labels[rows] if dated and labels.name not in ids else None  # type: ignore[index,union-attr]
            yield names[numbers[rows[0]]], table._replace(values=frame.iloc[rows], labels=own)


def _roles(model: Model, frame: pd.DataFrame, id: Any, time: Any, value: Any) -> list[list[Any]]:
    """The columns of the series' names, of the time if there is one, and of the observations."""
    if id is None:
        raise SpecificationError(
            "time= and value= are for a long table, so name the column of its series with id= too."
        )
    ids, times, values = map(_listed, (id, time, value))
    has = f"it has {listing(frame.columns.tolist(), repr)}"
    if absent := [name for name in (*ids, *times, *values) if name not in frame]:
        raise DataError(f"The table has no column {listing(absent, repr)}; {has}.")
    if not frame.columns.is_unique or not len(frame):
        raise DataError(f"The table must have rows, and columns of different names; {has}.")
    times = times or time_columns(frame.drop(columns=ids + values), counts=False)
    if len(times) != 1:
        raise DataError(f"Name the one column that holds the time with time=; {has}.")
    values = values or [n for n in frame if n not in (*ids, *times, *model.regressors)]
    if len(values) != len(model.support.columns):
        raise DataError(
            f"Each observation is {model.support}. Name its columns with value=; {has}."
        )
    return [ids, times, values]


def _times(frame: pd.DataFrame, ids: list[Any], time: Any) -> pd.Index:
    faults = Faults()
    for name in (*ids, time):
        if len(empty := np.flatnonzero(frame[name].isna())):
            where = Place().rows(empty.tolist())
            faults.append(f"The column {name!r} is empty at {where}. Fill it in, or drop the row.")
    faults.raise_any()
    if (times := as_times(pd.Index(frame[time]), counts=True)) is None:
        raise DataError(
            f"The column {time!r} holds neither dates nor numbers, but values such as "
            f"{frame[time].iloc[0]!r}. Convert it, as with pd.to_datetime."
        )
    return times


def read_long(
    model: Model, table: Contents, id: Any, time: Any, value: Any, regressors: bool
) -> tuple[pd.Index, list[Any], list[Any] | None]:
    """The names of the series, each one in time order, and with `regressors` their columns."""
    frame = _flat(table)
    ids, (time,), value = _roles(model, frame, id, time, value)
    times, (numbers, names) = _times(frame, ids, time), _series_of(frame, ids)
    labels = native(pd.Index(frame[time]))
    order = np.lexsort((times.factorize(sort=True)[0], numbers))
    again = order[1:][(np.diff(numbers[order]) == 0) & (times[order[1:]] == times[order[:-1]])]
    if len(again) and table.choices.get("repeated") != "keep":
        pairs = listing(again, lambda row: f"{names.tolist()[numbers[row]]!r} at {labels[row]}")
        raise DataError(
            f"The table repeats the times of some series: {pairs}. Keep one row for each, or list "
            "in id= every column that tells the series apart."
        )
    stretches, choices = _stretches(numbers, order), {**table.choices, "counts": True}
    # Numbers are cut much faster as an array. Anything else is refused in its own series alone.
    plain = len(value) == 1 and frame[value[0]].dtype.kind in "fiub"
    observed = as_floats(frame[value[0]], Place(value[0])) if plain else frame[value]
    series = [
        Contents(observed[rows] if plain else observed.iloc[rows], labels[rows], choices=choices)  # type: ignore[union-attr]
        for rows in stretches
    ]
    if not (regressors and model.regressors):
        return names, series, None
    if absent := [name for name in model.regressors if name not in frame]:
        raise DataError(f"The table has no column {listing(absent, repr)}. Add it, or pass x=.")
    columns = {name: frame[name].to_numpy() for name in model.regressors}
    return names, series, [{n: one[rows] for n, one in columns.items()} for rows in stretches]
