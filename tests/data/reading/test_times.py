"""The time of each row, and the rows that are absent."""

import numpy as np
import pandas as pd
import pytest

import jaxscore as js


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("quarter,y\n1947Q4,1\n1948Q1,2\n", ["1947-10-01", "1948-01-01"]),
        ("Year,Quarter,y\n1947,4,1\n1948,1,2\n", ["1947-10-01", "1948-01-01"]),
        (
            "#YY MM DD hh mm y\n#yr mo dy hr mn m/s\n2020 01 02 03 50 1\n2020 01 02 04 50 2\n",
            ["2020-01-02 03:50", "2020-01-02 04:50"],
        ),
        ("month,y\n1953-04,1\n1953-05,2\n", ["1953-04-01", "1953-05-01"]),
        ("m,y\n1999M12,1\nJan 2000,2\n", ["1999-12-01", "2000-01-01"]),
        ("Datum;y\n31. März 2021;1\n1. April 2021;2\n", ["2021-03-31", "2021-04-01"]),
        ("Year,Month,Day,y\n2020,2,29,1\n2020,3,1,2\n", ["2020-02-29", "2020-03-01"]),
        ("Date,Time,y\n13/1/2020,23:00,1\n13/1/2020,24:00,2\n", ["2020-01-13 23:00", "2020-01-14"]),
        (
            "timestamp,y\n1600000000,1\n1600000060,2\n",
            ["2020-09-13 12:26:40Z", "2020-09-13 12:27:40Z"],
        ),
        (
            "t,y\n2021-10-31T02:00+02:00,1\n2021-10-31T02:00+01:00,2\n",
            ["2021-10-31 00:00Z", "2021-10-31 01:00Z"],
        ),
    ],
)
def test_spellings_of_time(read, text, expected):
    table = read(text)
    assert list(table.index) == [pd.Timestamp(time) for time in expected]
    assert table.to_dict("list") == {"y": [1, 2]}


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-03-20", periods=300, freq="h"),
        pd.date_range("2021-03-20", periods=300, freq="h", tz="UTC"),
        pd.date_range("2021-03-01", periods=60),
        pd.date_range("2021-03-01", periods=60, tz="Europe/Paris"),
        pd.date_range("2021-03-05", periods=60, freq="7D"),
        pd.date_range("2021-01-31", periods=60, freq="ME"),
        pd.date_range("2021-01-01", periods=60, freq="QS"),
        pd.RangeIndex(1950, 2010, name="year"),
    ],
    ids=lambda index: f"{getattr(index, 'freqstr', 1)} {index.dtype}",
)
def test_absent_rows_of_a_regular_series_become_missing(read, index):
    whole = pd.DataFrame({"y": np.arange(len(index)) + 0.5}, index)
    whole.iloc[[5, 6, 30]] = np.nan
    zoned = getattr(index, "tz", None)
    contents = whole.dropna().to_parquet() if zoned else whole.dropna().to_csv()
    with pytest.warns(js.DataWarning, match="3 absent rows"):
        table = read(contents)
    assert list(table.index) == list(index)
    np.testing.assert_array_equal(table, whole)
    assert len(read(contents, gaps="skip")) == len(index) - 3


def test_weekends_holidays_and_nights_are_not_gaps(read):
    rates = js.datasets.exchange_rates()
    assert read(rates.to_csv()).index.equals(rates.index)
    assert len(read(rates.iloc[:8].to_csv())) == 8
    with pytest.warns(js.DataWarning, match="2 absent rows"):
        assert len(read(rates.iloc[:8].to_csv(), gaps="missing")) == 10
    hours = pd.date_range("2021-03-01", "2021-04-01", freq="h")
    hours = hours[
        (hours.day_of_week < 5) & (hours.hour > 8) & (hours.hour < 17) & (hours.day != 10)
    ]
    with pytest.warns(js.DataWarning, match="1 absent rows"):
        table = read(pd.Series(0.5, hours.delete(3), name="y").to_csv())
    assert list(table.index) == list(hours)


def test_several_series_without_labels_are_not_advised_to_drop_rows(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("date,r\n" + "".join(f"2020-01-0{1 + i % 5},{i / 7}\n" for i in range(10)))
    with pytest.raises(js.DataError, match="id=") as refusal:
        js.read(path)
    assert "'first'" not in str(refusal.value)
