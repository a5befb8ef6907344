"""The units that pint quantities and xarray's attributes give to observations."""

import re
from typing import Any

import numpy as np

from jaxscore.data.angles import TURNS
from jaxscore.data.numbers import Place
from jaxscore.errors import DataError

_SPELLINGS = {
    # Degrees of heat are no angles, while "degrees_north" and "degree true" are.
    "degrees": re.compile(
        r"(?i)(arc_?|decimal[ _]|angular_)?(degrees?|degs?|°)"
        r"([ _]?(t|true|n|north|e|east|m|magnetic)|[ _,(]+(from|clockwise|true)\b.*)?"
    ),
    "radians": re.compile(r"(?i)rad(ians?)?"),
}
_NO_UNIT = ("", "1", "-", "none", "dimensionless")


def is_pint(unit: Any) -> bool:
    """Whether a unit is part of its numbers, and not only a remark on them."""
    return hasattr(unit, "dimensionality")


def unit_name(unit: Any) -> str | None:
    """A unit as text, or None if it says nothing."""
    name = "" if unit is None else (f"{unit:D}" if is_pint(unit) else str(unit)).strip()
    return None if name.lower() in _NO_UNIT else name


def _spelled(name: str) -> str | None:
    return next((kind for kind, words in _SPELLINGS.items() if words.fullmatch(name)), None)


def angle_unit(unit: Any, values: np.ndarray, angles: str | None, place: Place) -> str | None:
    """The unit of directions whose container says `unit`, and whose user says `angles`."""
    if (name := unit_name(unit)) is None:
        return angles
    # An attribute outlives a conversion such as np.deg2rad, so the user may overrule it.
    if not is_pint(unit) and angles:
        return angles
    if (own := _spelled(name)) is None:
        raise DataError(
            f"{place} is in {name!r}, but directions must be in degrees or radians. Check that it "
            "is the right variable, and convert it, or pass plain numbers with angles=."
        )
    if angles not in (None, own):
        raise DataError(f"{place} is in {own}, but angles={angles!r}. Leave angles= out.")
    reach = np.nanmax(abs(values))
    if not is_pint(unit) and (reach <= TURNS["radians"] + 0.005) != (own == "radians"):
        raise DataError(
            f"{place} has the attribute units={name!r}, but its values reach {reach:.4g}, so they "
            "may have been converted since. Give the unit with angles='degrees' or "
            "angles='radians'."
        )
    return own


def converted(values: np.ndarray, unit: Any, wanted: str | None, place: Place) -> np.ndarray:
    """Further observations, whose container says `unit`, in the unit of those before them."""
    if (name := unit_name(unit)) is None or wanted in (None, name):
        return values
    if wanted in TURNS and (own := _spelled(name)):
        return values * (TURNS[wanted] / TURNS[own])
    if is_pint(unit):
        try:
            return type(1.0 * unit)(values, unit).m_as(wanted)
        except (TypeError, AttributeError, ValueError):  # pint's errors derive from these
            pass
    raise DataError(
        f"{place} is in {name!r}, and the data in {wanted!r}. Convert it, or pass plain numbers."
    )
