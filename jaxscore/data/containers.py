"""The one way in: whatever holds a user's data, to NumPy or pandas and what else it knows."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxscore.data.labels import as_times, names_time, native
from jaxscore.data.numbers import Place, listing
from jaxscore.errors import DataError

_PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute")


class Contents(NamedTuple):
    """What a container holds."""

    values: Any
    """A Series or a DataFrame, whose own index means nothing here, or else numbers as they came."""
    labels: pd.Index | None = None
    units: Mapping[Any, Any] = MappingProxyType({})
    """The unit of each column that has one, by name; under None, that of all. Text, or pint's."""
    choices: Mapping[Any, Any] = MappingProxyType({})
    """What has been settled about the times."""

    @property
    def columns(self) -> list[Any]:
        return list(self.values.columns) if isinstance(self.values, pd.DataFrame) else []

    def unit(self, column: Any = None) -> Any:
        return self.units.get(column, self.units.get(None))

    def swapped(self) -> "Contents":
        """The same table with its two levels of names exchanged."""
        units = {name and name[::-1]: unit for name, unit in self.units.items()}
        return self._replace(values=self.values.swaplevel(axis=1), units=units)

    def column(self, name: Any) -> "Contents":
        """One column, or with two levels of names the columns under one."""
        part = self.values[name]
        if part.ndim == 1:
            return self._replace(values=part, units={None: self.unit(name)})
        return self._replace(values=part, units={n: self.unit((name, n)) for n in part.columns})


def _library(data: Any) -> set[str]:
    """The packages that define the class of `data`. Asking this way imports none of them."""
    return {kind.__module__.partition(".")[0] for kind in type(data).__mro__}


def unpack(data: Any) -> Contents:
    """The contents of any container. A table's columns all stay columns."""
    if isinstance(data, Contents):
        return data
    if isinstance(data, pd.Series | pd.DataFrame):
        return Contents(data, native(data.index), choices=data.attrs)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return Contents(pd.DataFrame({name: _unmasked(data[name]) for name in data.dtype.names}))
    if type(data) in (np.ndarray, list, tuple, dict) or data is None or np.isscalar(data):
        return Contents(data)
    library = _library(data)
    if "pint" in library:
        return unpack(data.magnitude)._replace(units={None: data.units})
    if "xarray" in library:
        return _from_xarray(data)
    if isinstance(data, np.ndarray) and getattr(data, "unit", getattr(data, "units", None)):
        raise DataError(
            f"A {type(data).__name__} has a unit that would be lost. Pass its plain numbers, with "
            "angles= if they are directions, or a pint quantity."
        )
    return Contents(data if library & {"numpy", "jax", "jaxlib"} else _from_narwhals(data))


def _unmasked(column: np.ndarray) -> Any:
    if column.ndim != 1:
        raise DataError("Each field of a structured array must be one column of numbers or times.")
    plain = np.ma.getdata(column)
    plain = plain.astype(str if plain.dtype.kind == "S" else plain.dtype.newbyteorder("="))
    return pd.Series(plain).mask(np.ma.getmaskarray(column))


def _from_narwhals(data: Any) -> Any:
    """A polars, Arrow or other table or column in pandas, and anything else as it is."""
    import narwhals as nw

    if "pyarrow" in _library(data):
        import pyarrow as pa

        if isinstance(data, pa.RecordBatch | pa.RecordBatchReader | pa.StructArray):
            data = pa.table(data)
        elif isinstance(data, pa.Array):
            data = pa.chunked_array([data])
        elif hasattr(data, "to_table"):
            data = data.to_table()
        # Only pandas knows what the numbers of its periods stand for.
        if isinstance(data, pa.Table) and any("pandas.period" in str(t) for t in data.schema.types):
            frame = data.to_pandas()
            return frame.reset_index(drop=not isinstance(frame.index, pd.PeriodIndex))

    def column(series: Any) -> pd.Series:
        kind = series.dtype
        if kind in (nw.Categorical, nw.Enum):
            series = series.cast(nw.String)
        if zone := getattr(kind, "time_zone", None):
            instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
            return pd.Series(instants).dt.tz_localize("UTC").dt.tz_convert(zone)
        return pd.Series(list(series.to_list()) if kind.is_nested() else series.to_numpy())

    table = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, nw.Series):
        return column(table).rename(table.name or None)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        return data
    frame = pd.DataFrame({i: column(series) for i, series in enumerate(table.iter_columns())})
    frame = frame.set_axis(table.columns, axis=1)
    # Arrow keeps the index of a pandas table under this name: times, or else only row numbers.
    if (own := "__index_level_0__") in frame and as_times(pd.Index(frame[own])) is None:
        return frame.drop(columns=own)
    return frame


def _time_labels(data: Any, dimension: Any) -> pd.Index | None:
    """The coordinate along a dimension that holds times, or else the dimension's own."""
    along = [name for name, one in data.coords.items() if one.dims == (dimension,)]
    along.sort(key=lambda name: name != dimension)
    indexes = [data.indexes.get(n, pd.Index(data[n].to_numpy())).set_names(n) for n in along]
    timed = (index for index in indexes if as_times(index) is not None)
    return next(timed, data.indexes.get(dimension))


def _time_dimension(data: Any) -> Any:
    """The dimension of an xarray object along which time runs."""
    long = [name for name, size in data.sizes.items() if size > 1] or list(data.sizes)[:1]
    labels = {name: _time_labels(data, name) for name in data.sizes}
    dated = [n for n, own in labels.items() if own is not None and as_times(own) is not None]
    named = [name for name in data.sizes if names_time(name)]
    unnamed = [n for n in long if labels[n] is None or labels[n].inferred_type != "string"]  # type: ignore[union-attr]
    for found in ([n for n in dated if n in long], dated, named, long, unnamed):
        if len(found) == 1:
            return found[0]
    if "time" in named:
        return "time"
    raise DataError(
        f"It is not clear which of the dimensions {listing(list(data.sizes), repr)} is the time. "
        f"Name it so, as with .rename({{{long[0]!r}: 'time'}})."
    )


def _xarray_unit(array: Any) -> Any:
    return array.data.units if "pint" in _library(array.data) else array.attrs.get("units")


def _check_decoded(array: Any) -> None:
    """Refuses numbers that are still as a netCDF file stores them."""
    attrs, plain = array.attrs, {"scale_factor": 1, "add_offset": 0}
    found = [key for key, value in plain.items() if np.any(attrs.get(key, value) != value)]
    marks = [key for key in ("_FillValue", "missing_value") if key in attrs]
    if found := found + [key for key in marks if array.isin(attrs[key]).any()]:
        raise DataError(
            f"{Place(array.name)} has the attributes {listing(found)}, which have not been applied "
            "to its values. Decode its Dataset with xarray.decode_cf, or delete them if they have."
        )


def _xarray_columns(array: Any, time: Any, others: list[Any]) -> pd.DataFrame:
    """A row for each time, and a column for each combination of the `others`."""
    array = array.transpose(time, *others, ...)
    numbers = array.data.magnitude if "pint" in _library(array.data) else array.to_numpy()
    levels = [array.get_index(name).to_flat_index().rename(name) for name in others]
    names = pd.MultiIndex.from_product(levels) if len(levels) > 1 else (levels or [[array.name]])[0]
    return pd.DataFrame(numbers.reshape(len(numbers), -1), columns=names)


def _from_xarray(data: Any) -> Contents:
    """Time runs down the rows. A Dataset's variables are the last level of the columns."""
    whole = not hasattr(data, "data_vars")
    if whole and not hasattr(data, "coords"):
        raise DataError(f"Pass an xarray DataArray or Dataset, not a {type(data).__name__}.")
    if not data.sizes:  # one time that was picked out still carries its date
        dated = [name for name, one in data.coords.items() if one.dtype.kind == "M"]
        data = data.expand_dims(dated[:1]) if dated else data
    for one in [data] if whole else data.data_vars.values():
        _check_decoded(one)
    nameless = all(str(name).startswith("dim_") for name in data.dims) and not data.coords
    if whole and (not data.ndim or (nameless and data.ndim > 1)):  # it is no more than an array
        return unpack(data.data)._replace(units={None: _xarray_unit(data)})
    if not data.sizes:
        raise DataError("The Dataset has no dimension of time. Keep one, as with isel(time=[0]).")
    time = _time_dimension(data)
    arrays = [data] if whole else [one for one in data.data_vars.values() if time in one.dims]
    if not arrays:
        raise DataError(f"The Dataset has no variable along {time!r}.")
    sizes = {name: size for one in arrays for name, size in one.sizes.items() if name != time}
    others = [name for name, size in sizes.items() if size > 1] or list(sizes)[:1]
    labels = _time_labels(data, time)
    if len(arrays) == 1:
        table = _xarray_columns(arrays[0], time, others)
        values = table if others else table.iloc[:, 0]
        return Contents(values, labels, {None: _xarray_unit(arrays[0])})
    parts, units = [], dict[Any, Any]()
    for one in arrays:
        full = one.expand_dims({n: data[n].to_numpy() for n in others if n not in one.dims})
        part = _xarray_columns(full, time, others)
        if others:
            part.columns = pd.MultiIndex.from_product([part.columns.to_flat_index(), [one.name]])
        parts.append(part)
        units |= dict.fromkeys(part.columns, _xarray_unit(one))
    return Contents(pd.concat(parts, axis=1), labels, units)


def time_columns(table: pd.DataFrame, counts: bool) -> list[Any]:
    """The columns that hold dates, or with `counts` and no such column, that count time."""
    kinds = list(zip(table.columns, table.dtypes, strict=True))
    unique = table.columns.is_unique
    dated = [name for name, kind in kinds if kind.kind not in "fiubcm"]
    counted = [name for name, _ in kinds if counts and names_time(name) and name not in ("T", "DS")]
    for names in (dated, counted):
        own = [name for name in names if unique or table[name].ndim == 1]
        if found := [name for name in own if as_times(pd.Index(table[name])) is not None]:
            return [name for name in found if names_time(name)] or found
    return []


def _calendar_parts(table: pd.DataFrame) -> list[Any]:
    """The columns that spell a time between them, from the year down, if no one column does."""
    whole = {str(name).lower(): name for name, kind in table.dtypes.items() if kind.kind in "iu"}
    parts = [whole[part] for part in _PARTS if part in whole]
    spelled = "year" in whole and 1 < len(parts) < table.shape[1]
    return parts if spelled and not time_columns(table, counts=False) else []


def indexed(contents: Contents) -> Contents:
    """Observations whose table has a column of times, with that column as their labels."""
    table, labels = contents.values, contents.labels
    if not isinstance(table, pd.DataFrame) or table.shape[1] < 2:
        return contents
    if labels is None and (parts := _calendar_parts(table)):
        labels = pd.MultiIndex.from_frame(table[parts])
        return contents._replace(values=table.drop(columns=parts), labels=labels)
    if not (found := time_columns(table, counts=labels is None)):
        return contents
    if labels is not None and as_times(labels) is not None:
        return contents
    if len(found) > 1:
        raise DataError(f"The columns {listing(found, repr)} all hold times. Keep only one.")
    times = native(pd.Index(table[found[0]]))
    return contents._replace(values=table.drop(columns=found[0]), labels=times)
