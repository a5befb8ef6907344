"""The step of an index, which is any of pandas' offsets, as plain data and back."""

import contextlib
import datetime
from typing import Any

import numpy as np
import pandas as pd
from dateutil.relativedelta import weekday

from jaxscore.saving.document import entry

_OFFSETS = {
    name: kind
    for name, kind in vars(pd.offsets).items()
    if isinstance(kind, type) and pd.offsets.BaseOffset in kind.__mro__
}


def _plain_setting(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return list(map(_plain_setting, value))
    if isinstance(value, datetime.timedelta):
        return {"microseconds": value // datetime.timedelta(microseconds=1)}
    if isinstance(value, weekday):
        return {"weekday": value.weekday, "nth": value.n}
    if isinstance(value, datetime.time):
        return value.strftime("%H:%M")
    if isinstance(value, np.datetime64):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def _setting_from(plain: Any) -> Any:
    if not isinstance(plain, dict):
        return plain
    if "weekday" in plain:
        return weekday(entry(plain, "weekday", int), entry(plain, "nth", int, None))
    return datetime.timedelta(microseconds=entry(plain, "microseconds", int))


def plain_step(step: Any) -> Any:
    """A frequency's name where that says it all, or else its class and settings."""
    if step is None:
        return None
    settings = dict(step.kwds)
    if (calendar := settings.pop("calendar", None)) is not None:
        settings["weekmask"] = step.weekmask if _has_week(step, calendar) else _week(calendar)
        settings["holidays"] = list(step.holidays or calendar.holidays)
    else:
        with contextlib.suppress(ValueError):
            if pd.tseries.frequencies.to_offset(step.freqstr) == step:
                return step.freqstr
    if type(step) not in _OFFSETS.values():
        return None  # a user's own class, which a file cannot name
    plain = {key: _plain_setting(value) for key, value in settings.items()}
    about = {"offset": type(step).__name__, "n": int(step.n), "normalize": bool(step.normalize)}
    return about | {"settings": plain}


def _week(calendar: np.busdaycalendar) -> str:
    return "".join("01"[int(day)] for day in calendar.weekmask)


def _has_week(step: Any, calendar: np.busdaycalendar) -> bool:
    """Whether an offset's own wording of its week is right. A calendar given to it overrules it."""
    return _week(np.busdaycalendar(step.weekmask)) == _week(calendar)


def step_from(plain: Any) -> Any:
    """The inverse of `plain_step`."""
    if not isinstance(plain, dict):
        return plain
    if "offset" not in plain:  # version 1 knew only this one
        return pd.offsets.CustomBusinessDay(
            plain["days"], weekmask=plain["week"], holidays=plain["holidays"]
        )
    settings = {key: _setting_from(value) for key, value in entry(plain, "settings", dict).items()}
    kind = _OFFSETS[entry(plain, "offset", str)]
    return kind(n=entry(plain, "n", int), normalize=entry(plain, "normalize", bool), **settings)
