"""Small real data sets. CREDITS.md in this folder gives each one's source and licence."""

from importlib import resources

import pandas as pd

__all__ = ["black_mountain", "col_de_la_roa", "exchange_rates", "newark_wind"]


def _read(name: str, dates: bool = True) -> pd.DataFrame:
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, index_col=0, parse_dates=dates).astype(float)


def black_mountain() -> pd.Series:
    """72 hourly wind directions on Black Mountain, Australia, in degrees (Fisher, 1993)."""
    return _read("black_mountain", dates=False)["direction"]


def col_de_la_roa() -> pd.Series:
    """310 wind directions in the Italian Alps, five a night, in radians (Agostinelli, 2007)."""
    return _read("col_de_la_roa", dates=False)["direction"]


def exchange_rates() -> pd.DataFrame:
    """Eight currencies per euro, daily from 2005 to 2014 (European Central Bank)."""
    return _read("exchange_rates")


def newark_wind() -> pd.DataFrame:
    """Hourly wind at Newark airport in July and August 2013: direction in degrees, speed in knots.

    It has calms (speed and direction 0), missing hours, and speeds with no direction.
    """
    return _read("newark_wind")
