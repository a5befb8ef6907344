"""Every call checks a series' times: their order, their repeats and absent rows."""

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import FR
from pandas.tseries.holiday import USFederalHolidayCalendar

import jaxscore as js
from jaxscore.data.calendar import following
from jaxscore.data.series import Observer
from tests.data.examples import (
    DAYS,
    GARCH,
    GARCH_PARAMS,
    MEAN,
    PRICE,
    PROMO,
    N,
    Y,
    assert_filters,
    garch,
    sales,
    variances,
)

MONTHS = pd.period_range("2001-01", periods=N + 2, freq="M")
LONGER = pd.date_range(DAYS[0], periods=N + 2)
KINDS = {
    "timestamps": LONGER,
    "ISO text": LONGER.strftime("%Y-%m-%d"),
    "ISO text with hours": pd.date_range("2021", periods=N + 2, freq="h").strftime(
        "%Y-%m-%dT%H:%M"
    ),
    "text with the day first": LONGER.strftime("%d/%m/%Y"),
    "months as text": MONTHS.astype(str),
    "quarters as text": pd.period_range("1990Q1", periods=N + 2, freq="Q").astype(str),
    "date objects": pd.Index(LONGER.date),
    "periods": MONTHS,
    "month ends": pd.date_range("2001", periods=N + 2, freq="ME"),
    "Arrow timestamps": LONGER.astype("timestamp[us][pyarrow]"),
    "Arrow timestamps in a zone": LONGER.tz_localize("Asia/Tokyo").astype(
        "timestamp[us, tz=Asia/Tokyo][pyarrow]"
    ),
    "years": pd.Index(np.arange(1900, 1902 + N), name="year"),
}
every_kind = pytest.mark.parametrize("labels", KINDS.values(), ids=KINDS)


@every_kind
def test_newest_first_is_put_in_order_and_forecast_onward(labels):
    with pytest.warns(js.DataWarning, match="newest first") as caught:
        fit = garch(pd.Series(Y, labels[:N])[::-1])
    assert len(caught) == 1
    assert caught[0].filename.endswith("examples.py")
    assert list(fit.filtered.index) == list(labels[:N])
    assert fit.forecast(1).variance.to_dict() == {labels[N]: pytest.approx(variances(Y)[-1])}


@every_kind
def test_absent_rows_are_missing_observations(labels):
    whole = pd.Series(Y, labels[:N])
    y, gappy = whole.iloc[np.delete(np.arange(N), [9, 40])], Y.copy()
    gappy[[9, 40]] = np.nan
    with pytest.warns(js.DataWarning, match="2 absent rows"):
        fit = garch(y)
    assert_filters(fit, gappy)
    assert list(fit.filtered.index) == list(labels[:N])
    y.attrs["gaps"] = "skip"
    assert_filters(garch(y), y.to_numpy())


@pytest.mark.parametrize("labels", [one for one in KINDS.values() if one.dtype.kind != "i"])
def test_repeated_times_are_named(labels):
    y = pd.Series(Y, labels[:N])
    with pytest.warns(js.DataWarning, match="are repeated"):
        assert garch(y.iloc[np.r_[:50, 49:N]]).nobs == N + 1
    with pytest.warns(js.DataWarning, match="repeats the times") as caught:
        garch(y.iloc[np.r_[:50, 47:N]])
    assert all(str(label) in str(caught[0].message) for label in labels[47:50])


@every_kind
def test_appended_rows_may_not_overlap_and_a_gap_is_missing(labels):
    y = pd.Series(Y, labels[:N])
    fit = garch(y.iloc[:100])
    assert list(fit.append(Y[100:]).filtered.index) == list(labels[:N])
    with pytest.raises(js.DataError, match="too early or repeated"):
        fit.append(y.iloc[98:])
    with pytest.warns(js.DataWarning, match="newest first.*3 absent rows"):
        longer = fit.append(y.iloc[103:][::-1])
    assert_filters(longer, np.r_[Y[:100], [np.nan] * 3, Y[103:]])
    assert list(longer.filtered.index) == list(labels[:N])


def test_regressors_follow_their_rows():
    kept = np.delete(np.arange(N), 5)[::-1]
    with pytest.warns(js.DataWarning, match="newest first.*1 absent rows"):
        fit = sales(pd.Series(Y, DAYS).iloc[kept], np.c_[PRICE, PROMO][kept])
    np.testing.assert_allclose(fit.filtered["loc"].iloc[kept], MEAN[kept])
    with pytest.warns(js.DataWarning, match="times of x are not in increasing order"):
        sales(Y, pd.DataFrame({"price": PRICE, "promo": PROMO}, DAYS[::-1]))


def test_every_call_checks_the_times():
    y = pd.Series(Y, DAYS.strftime("%Y-%m-%d"))
    normal = js.ScoreDriven(js.distributions.Normal)
    calls = [
        lambda y: js.simulate(GARCH, GARCH_PARAMS, 3, history=y),
        lambda y: js.circular.acf(y),
        lambda y: js.select([normal], y)["fit"][0].filtered.index,
        lambda y: js.fit_many(normal, {"a": y, "b": y[5:]})["a"].filtered.index,
        lambda y: js.fit_many(normal, y.to_frame("a"))["a"]._data.rows.y,
        lambda y: js.backtest(normal, y, window=100).fits.params,
    ]
    for call in calls:
        with pytest.warns(js.DataWarning, match="newest first") as caught:
            result = call(y[::-1])
        assert [warning.filename for warning in caught] == [__file__]
        np.testing.assert_array_equal(result, call(y))


TRADING = pd.date_range("2019", "2022", freq=pd.offsets.CDay(calendar=USFederalHolidayCalendar()))
BARS = pd.DatetimeIndex(
    [day + pd.Timedelta(minutes=570 + m) for day in TRADING[:60] for m in (0, 30, 60)]
)


@pytest.mark.parametrize(
    "labels",
    [
        pd.DatetimeIndex(TRADING.to_numpy()),
        TRADING.strftime("%Y-%m-%d"),
        TRADING.to_period("D"),
        (TRADING + pd.Timedelta(hours=16)).tz_localize("America/New_York").tz_convert("UTC"),
        pd.DatetimeIndex(TRADING.to_series().resample("W").last()),
        pd.DatetimeIndex(TRADING.to_series().resample("ME").last()),
        BARS,
        pd.RangeIndex(200)[::-1],  # what is left when a table is sorted by its dates
        pd.Index(np.arange(200) % 24, name="hour"),
    ],
)
def test_trading_calendars_and_row_numbers_are_taken_as_they_are(labels):
    y = pd.Series(np.random.default_rng(0).normal(size=len(labels)), labels)
    np.testing.assert_array_equal(Observer(GARCH)(y).rows.y, y)


def test_a_break_in_trading_days_and_uneven_times_are_told():
    y = pd.Series(Y, TRADING[:N])
    assert_filters(garch(y[:100]).append(y[101:]), np.delete(Y, 100))
    with pytest.warns(js.DataWarning, match=f"gap from {TRADING[79]} to {TRADING[100]}"):
        garch(y[:80]).append(y[100:])
    with pytest.warns(js.DataWarning, match="unevenly spaced"):
        garch(y.set_axis(DAYS[0] + pd.to_timedelta(np.cumsum(abs(Y)), "h")))


def test_what_was_settled_in_reading_a_file_stays_settled(tmp_path):
    y = pd.Series(Y, DAYS, name="y")
    for rows, options in (
        (np.r_[:9, 12:N], {"gaps": "skip"}),
        (np.r_[:9, 8:N], {"repeated": "keep"}),
    ):
        y.iloc[rows].to_csv(tmp_path / "y.csv")
        assert_filters(garch(1.0 * js.read(tmp_path / "y.csv", **options)["y"]), Y[rows])


@pytest.mark.parametrize("last", ["2024-09-01", "2024-09-07", "2024-09-08", "2024-09-10"])
def test_days_go_on_where_the_clocks_jump_at_midnight(last):
    wall = pd.date_range("2024-07-01", "2024-09-30")
    days = wall.tz_localize("America/Santiago", nonexistent="shift_forward")
    known = wall.get_loc(last) + 1
    assert list(following(days[:known], 12).labels) == list(days[known : known + 12])
    with pytest.warns(js.DataWarning, match="1 absent rows"):
        assert garch(pd.Series(Y[: len(days)], days).drop(days[known])).filtered.index.equals(days)


def test_a_daily_frequency_goes_on_past_a_midnight_that_does_not_exist():
    days = pd.date_range(end="2024-09-01", periods=N, tz="America/Santiago")
    assert str(following(days, 8).labels[6]) == "2024-09-08 01:00:00-03:00"


HOLIDAYS = ["2021-05-31", "2031-03-31", "2031-04-01", "2021-02-01"]


@pytest.mark.parametrize(
    "step",
    [
        pd.offsets.BusinessHour(start=["08:00", "13:00"], end=["12:00", "15:00"]),
        pd.offsets.CustomBusinessHour(start="10:00", end="16:00", holidays=HOLIDAYS),
        pd.offsets.CustomBusinessMonthEnd(holidays=HOLIDAYS),
        pd.offsets.CustomBusinessMonthBegin(holidays=HOLIDAYS, weekmask="Sun Mon Tue"),
        pd.offsets.CDay(2, calendar=USFederalHolidayCalendar()),
        pd.offsets.CDay(calendar=np.busdaycalendar("1111001", HOLIDAYS)),
        pd.DateOffset(months=1, day=1, weekday=FR(3)),
        pd.DateOffset(days=10),
        pd.offsets.Easter(),
        pd.offsets.SemiMonthEnd(day_of_month=20),
        pd.offsets.FY5253Quarter(weekday=4),
    ],
    ids=lambda step: type(step).__name__,
)
def test_a_saved_fit_keeps_its_calendar(step, tmp_path):
    whole = pd.date_range("2021-01-15 10:00", periods=N + 30, freq=step)
    garch(pd.Series(Y, whole[:N])).save(tmp_path / "fit.json")
    index = js.load(tmp_path / "fit.json").filtered.index
    assert list(following(index, 30).labels) == list(whole[N:])


def test_a_level_of_an_index_and_one_value_of_an_xarray_have_times_too():
    y = pd.Series(Y, DAYS)
    with pytest.warns(js.DataWarning, match=r"repeats the times.*id="):
        garch(pd.concat({"a": y, "b": y}))
    one = pd.concat({"a": y})
    with pytest.warns(js.DataWarning, match="2 absent rows"):
        assert garch(one[:100]).append(one[102:]).filtered.index.equals(one.index)
    with pytest.raises(js.DataError, match="too early"):
        garch(y).append(y.to_xarray()[50])


def test_times_that_give_no_order_leave_the_rows_as_they_stand():
    night = pd.date_range("2021-10-30 12:00", periods=N, freq="15min", tz="Europe/Paris")
    unknown = pd.date_range("2021", periods=N).where(np.arange(N) != 7)
    for index in (night.tz_localize(None), unknown):
        with pytest.warns(js.DataWarning, match="in the order given"):
            assert garch(pd.Series(Y, index)).loglik == garch(Y).loglik
