"""The unit and the range in which a user's angles come."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxscore.backend.elementary import wrap
from jaxscore.data.numbers import Place
from jaxscore.errors import unknown

TURNS = {"radians": 2 * math.pi, "degrees": 360.0}
_ROUNDING = 0.005  # so that 2 pi written as 6.284 is still radians
_MISSING_CODES = (99, 99.9, 99.99, 990, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_MARK_MISSING = "If it stands for a missing value, mark it missing with NaN."


@dataclass(frozen=True)
class Angles:
    """Angles in `unit`, which lie in the one turn that begins at `cut`."""

    unit: str = "radians"
    cut: float = -math.pi

    @property
    def per_radian(self) -> float:
        return TURNS[self.unit] / TURNS["radians"]

    def from_radians(self, radians: Any) -> Any:
        """Angles in this unit and range."""
        middle = self.cut / self.per_radian + math.pi
        return (wrap(radians - middle) + math.pi) * self.per_radian + self.cut


def check_unit(unit: Any) -> None:
    """Raises unless `unit` can be the argument `angles=`."""
    if unit not in (None, *TURNS):
        raise unknown("unit in angles=", unit, TURNS)


def read_angles(
    values: np.ndarray, low: float, high: float, unit: str | None, place: Place
) -> Angles:
    """The unit and range of `values`, which run from `low` to `high`."""
    reach = max(-low, high)
    if reach > TURNS[unit or "radians"] + _ROUNDING:
        _refuse_missing_codes(values, unit, place)
    if unit is None and reach > TURNS["degrees"]:
        raise place.refuse_all(
            values,
            abs(values) > TURNS["degrees"],
            f"which is beyond one turn in both radians and degrees. {_MARK_MISSING} "
            "If it is an angle, give the unit with angles='degrees' or angles='radians'.",
        )
    unit = unit or ("radians" if reach <= TURNS["radians"] + _ROUNDING else "degrees")
    turn = TURNS[unit]
    if low >= 0 and high <= turn + _ROUNDING:
        return Angles(unit, 0.0)
    centred = reach <= turn / 2 + _ROUNDING or high - low > turn + _ROUNDING
    return Angles(unit, -turn / 2 if centred else float(low))


def _refuse_missing_codes(values: np.ndarray, unit: str | None, place: Place) -> None:
    """Refuses a value such as 999 where all the other angles lie within one turn."""
    sizes = abs(values)
    coded = np.isin(sizes, _MISSING_CODES)
    others = sizes[~coded & ~np.isnan(sizes)]
    for turn in [TURNS[unit]] if unit else TURNS.values():
        if others.max(initial=0) <= turn + _ROUNDING and (coded & (sizes > turn)).any():
            bad = coded & (sizes > turn)
            problem = f"while its other directions lie within one turn. {_MARK_MISSING}"
            if unit is None and sizes[bad].max() <= TURNS["degrees"]:
                problem += " If it is an angle, give the unit with angles='degrees'."
            raise place.refuse_all(values, bad, problem)
