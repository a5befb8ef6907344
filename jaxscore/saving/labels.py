"""Names and indexes as plain data, and back."""

import datetime
import numbers
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from jaxscore.saving.document import entry, plain_number
from jaxscore.saving.steps import plain_step, step_from


def _plain_zone(zone: Any, when: pd.Timestamp) -> str | int | None:
    """A zone's name in the tz database, or else its offset in seconds."""
    if zone is None:
        return None
    # The three are zoneinfo's, pytz's and dateutil's.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    try:
        return zoneinfo.ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return int((when.utcoffset() or datetime.timedelta()).total_seconds())


def _zone(plain: str | int) -> datetime.tzinfo:
    if isinstance(plain, str):
        return zoneinfo.ZoneInfo(plain)
    return datetime.timezone(datetime.timedelta(seconds=plain))


def _stepped(index: Any, plain: Any) -> pd.Index:
    step = step_from(plain)
    try:
        return type(index)(index, freq=step)
    except ValueError:
        return index  # pandas renames its steps at times, and the times themselves are whole


def plain_label(label: Any) -> Any:
    """A name for JSON. One of a kind that is not listed here becomes its text."""
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if isinstance(label, numbers.Integral):
        return int(label)
    if isinstance(label, float | np.floating):
        return float(label) if np.isfinite(label) else {"number": plain_number(float(label))}
    if isinstance(label, tuple):
        return list(map(plain_label, label))
    if isinstance(label, datetime.datetime | datetime.timedelta | pd.Period):
        return {"time": plain_index(pd.Index([label]))}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    return None if label is None else str(label)


def label_from(plain: Any) -> Any:
    """The inverse of `plain_label`."""
    if isinstance(plain, list):
        return tuple(map(label_from, plain))
    if not isinstance(plain, dict):
        return plain
    if "date" in plain:
        return datetime.date.fromisoformat(plain["date"])
    if "time" in plain:
        return index_from(plain["time"], 1)[0]
    return float(plain["number"] or "nan")


def plain_index(index: pd.Index) -> dict[str, Any]:
    """An index for JSON."""
    if isinstance(index, pd.MultiIndex):
        levels = [plain_index(index.get_level_values(i)) for i in range(index.nlevels)]
        return {"kind": "levels", "levels": levels}
    about: dict[str, Any]
    if isinstance(index, pd.RangeIndex):
        about = {"kind": "range", "start": int(index.start), "step": int(index.step)}
    elif isinstance(index, pd.PeriodIndex):
        about = {"kind": "periods", "step": index.freqstr, "values": index.asi8.tolist()}
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        about = {"kind": "durations", "unit": index.unit, "step": plain_step(index.freq)}
        if isinstance(index, pd.DatetimeIndex):
            about |= {"kind": "times", "zone": _plain_zone(index.tz, index.max())}
        about["values"] = index.asi8.tolist()
    else:
        whole = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iu"
        values = index.tolist() if whole else list(map(plain_label, index))
        about = {"kind": "labels", "values": values}
    return {"name": plain_label(index.name), **about}


def index_from(plain: Any, length: int) -> pd.Index:
    """The inverse of `plain_index`, which must have this length."""
    kind = entry(plain, "kind", str)
    if kind == "levels":
        levels = entry(plain, "levels", list)
        return pd.MultiIndex.from_arrays([index_from(level, length) for level in levels])
    name = label_from(plain.get("name"))
    if kind == "range":
        start, step = entry(plain, "start", int), entry(plain, "step", int)
        return pd.RangeIndex(start, start + step * length, step, name=name)
    if len(values := entry(plain, "values", list)) != length:
        raise ValueError(f"an index has {len(values)} labels for {length} rows")
    if kind == "labels":
        return pd.Index(list(map(label_from, values)), name=name, tupleize_cols=False)
    ticks = np.array(values, np.int64).reshape(length)
    if kind == "periods":
        return pd.PeriodIndex.from_ordinals(ticks, freq=entry(plain, "step", str), name=name)
    if kind not in ("times", "durations") or plain.get("unit") not in ("s", "ms", "us", "ns"):
        raise ValueError(f"an index is of the unknown kind {kind!r}, or has no unit")
    index = pd.Index(ticks.view(f"{'M' if kind == 'times' else 'm'}8[{plain['unit']}]"), name=name)
    if (zone := entry(plain, "zone", str, int, None)) is not None:
        index = index.tz_localize("UTC").tz_convert(_zone(zone))
    return _stepped(index, entry(plain, "step", str, dict, None))
