"""Many series, in any of the forms that `js.fit_many` takes."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxscore.data.containers import Contents, indexed, unpack
from jaxscore.data.doubts import suspects
from jaxscore.data.long_tables import read_long, split_rows
from jaxscore.data.numbers import listing
from jaxscore.data.series import Observed, Observer
from jaxscore.data.times import Timeline, timeline
from jaxscore.errors import DataError
from jaxscore.models.base import Model


class Many(NamedTuple):
    """Series that have not been checked yet."""

    names: pd.Index
    series: list[Any] | np.ndarray
    """An array only if they are equally long, and each is one column of plain numbers."""
    times: Timeline | None = None
    """The checked times that they all share, if any."""


class Checked(Sequence[Observed | DataError]):
    """Each series as a model sees it, or why it cannot. The check runs whenever one is read."""

    def __init__(self, observe: Observer, many: Many, regressors: list[Any]) -> None:
        self.observe, self.many, self.regressors = observe, many, regressors
        self.notes: dict[int, tuple[str, ...]] = {}
        """The notes of each series that has been read and has any."""

    def __len__(self) -> int:
        return len(self.many.names)

    def __getitem__(self, number: Any) -> Any:
        names, series, times = self.many
        return self._read(number, series[number], self.regressors[number], names[number], times)

    def __iter__(self) -> Iterator[Observed | DataError]:
        names, series, times = self.many
        each = (itertools.count(), series, self.regressors, names, itertools.repeat(times))
        return map(self._read, *each)

    def _read(self, number: int, *series: Any) -> Observed | DataError:
        try:
            data = self.observe.read(*series)
        except DataError as error:
            return error.with_traceback(None)
        if data.notes:
            self.notes[number] = data.notes
        return data


def split_panel(model: Model, ys: Any) -> Many:
    """A table's columns, an array's rows, or the items of a list or a dict."""
    contents = indexed(unpack(ys))
    if isinstance(ys := contents.values, pd.DataFrame):
        many = _columns(model, contents)
    elif isinstance(ys, Mapping):
        many = Many(pd.Index(list(ys), tupleize_cols=False), list(ys.values()))
    elif type(ys) is np.ndarray and ys.ndim == 2 and ys.dtype.kind in "fiub":
        many = Many(pd.RangeIndex(len(ys)), ys.astype(np.float64, copy=False))
    elif isinstance(ys, Iterable) and not isinstance(ys, str | pd.Series):
        series = list(np.asanyarray(ys) if hasattr(ys, "shape") else ys)
        many = Many(pd.RangeIndex(len(series)), series)
    else:
        many = Many(pd.RangeIndex(1), [0])
    if not len(many.series):
        raise DataError("The panel has no series. Pass at least one.")
    if not any(hasattr(unpack(series).values, "__len__") for series in many.series):
        raise DataError(
            "js.fit_many takes several series: a DataFrame's columns, an array's rows, or a list "
            "or dict of series. For one series use js.fit."
        )
    _check_names(many.names)
    if contents.units and not isinstance(ys, pd.DataFrame):
        return many._replace(series=[Contents(one, units=contents.units) for one in many.series])
    return many


def split_long(model: Model, ys: Any, x: Any, id: Any, time: Any, value: Any) -> tuple[Many, Any]:
    """The series of a long table, and their regressors: `x`, or else the table's own columns."""
    names, series, own = read_long(model, unpack(ys), id, time, value, regressors=x is None)
    return Many(names, series), own or split_regressors(model, x, names)


def _check_names(names: pd.Index) -> None:
    if not names.is_unique:
        repeated = listing(names[names.duplicated()].unique().tolist(), repr)
        raise DataError(f"Two series are called {repeated}. Give each its own name.")


def _columns(model: Model, table: Contents) -> Many:
    frame = table.values
    _refuse_long(table)
    times = timeline(table.labels, table.choices)
    if model.support.shape:
        if frame.columns.nlevels != 2:
            raise DataError(
                f"Each row of a series is {model.support}, so pass a dict of DataFrames, or a "
                "DataFrame whose columns have two levels: the series, then the variable."
            )
        outer, inner = (frame.columns.unique(level) for level in (0, 1))
        variables_first = len(outer) == len(model.support.columns) != len(inner)
        table, names = (table.swapped(), inner) if variables_first else (table, outer)
        return Many(names, [table.column(name) for name in names], times)
    plain = all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in set(frame.dtypes))
    if plain and not any(table.units.values()):
        values = frame.to_numpy(float).T
        return Many(frame.columns, values if times.rows is None else list(values), times)
    _check_names(frame.columns)
    return Many(frame.columns, [table.column(name) for name in frame.columns], times)


def _refuse_long(table: Contents) -> None:
    """Refuses a table whose rows, and not its columns, belong to different series."""
    labels, frame = table.labels, table.values
    if labels is None or isinstance(labels, pd.MultiIndex) or labels.is_unique:
        return
    for name, column in frame.items():
        if column.dtype.kind == "O" and pd.MultiIndex.from_arrays([labels, column]).is_unique:
            raise DataError(
                f"The table repeats its times for each {name!r}, so it is a long one. Name its "
                f"columns, as in js.fit_many(model, table, id={name!r}, time=..., value=...)."
            )


def _for_each(x: Any, names: pd.Index) -> list[Any]:
    if absent := [name for name in names if name not in x]:
        raise DataError(
            f"x has no regressors for series {listing(absent, repr)}. Add them under its name."
        )
    return [x[name] for name in names]


def _by_series(model: Model, x: Contents, names: pd.Index) -> Mapping[Any, Any] | None:
    """Each series' own part of a table that is long, or that has columns for each series."""
    table, wanted = x.values, set(model.regressors)
    if isinstance(table, Mapping) and wanted <= set(table):
        own = {name: unpack(table[name]) for name in wanted}
        wide = {name: indexed(one) for name, one in own.items() if {*names} <= {*one.columns}}
        each = (own | {n: one.column(name) for n, one in wide.items()} for name in names)
        return dict(zip(names, each, strict=True)) if wide else None
    if not isinstance(table, pd.DataFrame):
        return None
    if None not in names.names and {*names.names} <= {*x.columns, *table.index.names}:
        return dict(split_rows(x, list(names.names)))
    for one in (x, x.swapped()) if table.columns.nlevels == 2 else ():
        if wanted <= {*one.values.columns.unique(1)}:
            return {name: one.column(name) for name in one.values.columns.unique(0)}
    if len(wanted) == 1 and not wanted <= {*x.columns} and {*names} <= {*x.columns}:
        x = indexed(x)
        return {name: {model.regressors[0]: x.column(name)} for name in names}
    return None


def split_regressors(model: Model, x: Any, names: pd.Index) -> list[Any]:
    """Each series' regressors: one table for all, a dict by series, or a list or 3-D array."""
    if x is None or not model.regressors:  # which each series' own check refuses
        return [x] * len(names)
    contents = unpack(x)
    if (parts := _by_series(model, contents, names)) is not None:
        return _for_each(parts, names)
    if isinstance(x, Mapping) and not set(model.regressors) <= set(x):
        return _for_each(x, names)
    listed = isinstance(contents.values, list | tuple | np.ndarray) and not contents.units
    if listed and len(x := contents.values) and np.ndim(unpack(x[0]).values) == 2:
        if len(x) != len(names):
            raise DataError(f"x has regressors for {len(x)} series, but there are {len(names)}.")
        return list(x)
    return [contents] * len(names)


def panel_notes(model: Model, given: Checked, data: Sequence[Observed | DataError]) -> list[str]:
    """What was noticed in the series of a panel. `data` is what `given` was read as."""
    names, series, times = given.many
    shared = times.notes if times else ()
    if isinstance(series, np.ndarray):
        doubted = np.flatnonzero(suspects(model, series)).tolist()
    else:
        doubted = list(_suspects(model, enumerate(data)))
    doubts = {i: one.doubt(model) for i in doubted if isinstance(one := data[i], Observed)}
    own = {i: " ".join(n for n in notes if n not in shared) for i, notes in given.notes.items()}
    return [
        *shared,
        _of_several(names, own, "have times that need care. In the first:"),
        _of_several(names, doubts, "are not what the model means."),
    ]


def _suspects(model: Model, data: Iterable[tuple[int, Observed | DataError]]) -> Iterator[int]:
    """The numbers of the series that are worth a close look, screened by length."""
    by_length: dict[int, dict[int, np.ndarray]] = {}
    for number, one in data:
        if isinstance(one, Observed):
            by_length.setdefault(len(one.rows.y), {})[number] = one.rows.y
    for group in by_length.values():
        yield from itertools.compress(group, suspects(model, np.stack(list(group.values()))))


def _of_several(names: pd.Index, notes: dict[int, str], what: str) -> str:
    """The series that have a note, and the first one's."""
    if not (noted := sorted(i for i, note in notes.items() if note)):
        return ""
    shown = listing(names[noted].tolist(), repr)
    return f"{len(noted):,} of {len(names):,} series ({shown}) {what} {notes[noted[0]]}"
