"""Times as users label them: coded numbers, uncommon text, and a few sessions."""

import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore.data.calendar import following
from jaxscore.data.future import extended
from jaxscore.data.series import Observer

MODEL, N = js.GARCH(), 120
VALUES = np.random.default_rng(41).normal(size=N)
DAYS = pd.bdate_range(end="2021-07-02", periods=N)
MONTHS = pd.date_range("2003", periods=N, freq="MS")
ROWS = np.arange(N)


def observed(labels, values=VALUES):
    return Observer(MODEL)(pd.Series(values, labels))


def sessions(days):
    minutes = pd.timedelta_range("9h", periods=N // days, freq="5min")
    return pd.DatetimeIndex([day + minute for day in DAYS[-days:] for minute in minutes])


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(201501 + 100 * (ROWS // 52) + ROWS % 52, name="week"),
        pd.Index(19501 + 10 * (ROWS // 4) + ROWS % 4, name="quarter"),
        pd.Index(195001 + 100 * (ROWS // 4) + ROWS % 4, name="quarter"),
        pd.Index(900 + 100 * (ROWS // 60) + ROWS % 60, name="time"),
        pd.Index(DAYS.strftime("%y%m%d").astype(int), name="date"),
        pd.Index(DAYS.as_unit("s").asi8, name="timestamp"),
        pd.Index(sessions(4).as_unit("ms").asi8, name="timestamp"),
        pd.Index((DAYS - pd.Timestamp("1899-12-30")).days, name="date"),
        sessions(2),
        sessions(3),
    ],
)
def test_what_a_calendar_skips_is_not_absent(labels):
    np.testing.assert_array_equal(observed(labels).rows.y, VALUES)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(1890 + np.arange(N + 5), name="year"),
        pd.Index(1_600_000_007 + 3600 * np.arange(N + 5), name="timestamp"),
        pd.date_range("2021", periods=N + 5, freq="15min"),
    ],
)
def test_true_gaps_are_still_found(labels):
    with pytest.warns(js.DataWarning, match="5 absent rows"):
        data = observed(labels.delete(range(50, 55)))
    assert data.labels.equals(labels)


@pytest.mark.parametrize(
    "labels",
    [
        *map(DAYS.strftime, ["%m/%d/%y", "%d-%b-%y"]),
        *map(MONTHS.strftime, ["%b %Y", "%YM%m"]),
        DAYS.strftime("%Y%m%d").astype(int),
        pd.Index(1890 + ROWS).astype(str),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]),
    ],
)
def test_newest_first_is_noticed_and_labels_continue(labels):
    with pytest.warns(js.DataWarning, match="newest first"):
        data = observed(labels[::-1], VALUES[::-1])
    np.testing.assert_array_equal(data.rows.y, VALUES)
    if labels.nlevels == 1:
        assert following(labels[:-30], 30).labels.equals(labels[-30:])


def test_text_is_not_to_be_sorted_by_its_letters():
    with pytest.warns(js.DataWarning, match="by their dates"):
        observed(DAYS.strftime("%d/%m/%Y")[::-1])


@pytest.mark.parametrize("layout", ["%d/%m/%Y", "%m/%d/%y"])
def test_appended_text_has_the_day_where_the_data_has_it(layout):
    y = pd.Series(VALUES, DAYS.strftime(layout))
    whole = extended(MODEL, Observer(MODEL)(y.iloc[:-2]), y.iloc[-2:], None)
    assert whole.labels.equals(y.index)


def test_periods_in_arrow_keep_their_order():
    pa = pytest.importorskip("pyarrow")
    table = pa.Table.from_pandas(pd.DataFrame({"r": VALUES}, MONTHS.to_period("M"))[::-1])
    with pytest.warns(js.DataWarning, match="newest first"):
        np.testing.assert_array_equal(Observer(MODEL)(table).rows.y, VALUES)


@pytest.mark.parametrize("attrs", [{"_FillValue": -9999.0}, {"scale_factor": 0.1}])
def test_undecoded_xarray_is_refused(attrs):
    xr = pytest.importorskip("xarray")
    stored = xr.Dataset({"y": ("time", np.append(VALUES, -9999), attrs)})
    with pytest.raises(js.DataError, match="decode_cf"):
        Observer(MODEL)(stored["y"])
    assert Observer(MODEL)(xr.decode_cf(stored)["y"]).rows.y[-1] != -9999


def test_a_file_of_falling_years_and_weeks_is_noticed(tmp_path):
    rows = [f"{2019 + i // 52},{i % 52 + 1},{i % 7}\n" for i in ROWS[::-1]]
    (path := tmp_path / "weeks.csv").write_text("year,week,cases\n" + "".join(rows))
    with pytest.warns(js.DataWarning, match="newest first"):
        js.read(path)


def test_data_in_place_of_parameters_gives_a_short_error():
    with pytest.raises(js.SpecificationError, match="101 more faults"):
        js.evaluate(MODEL, pd.Series(VALUES), VALUES)


def test_stacked_series_are_not_advised_to_be_dropped():
    with pytest.warns(js.DataWarning, match="fit_many with id=") as caught:
        observed(DAYS[: N // 3].repeat(3))
    assert "duplicated" not in str(caught[0].message)


def test_months_as_text_are_sorted_from_any_order():
    order = np.random.default_rng(42).permutation(N)
    with pytest.warns(js.DataWarning, match="out of order"):
        data = observed(MONTHS.strftime("%YM%m")[order], VALUES[order])
    np.testing.assert_array_equal(data.rows.y, VALUES)
