"""Files as public sources publish them, and advice that gives the right data when it is taken."""

import ast
import contextlib
import gzip
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore.data.reading import binary
from tests.data.reading import sources
from tests.data.reading.examples import workbook
from tests.data.reading.sources import BUOY, DIRECTION, SOURCES, SPEED, STATIONS, gapped


def column(values):
    return "y\n" + "\n".join(map(str, values))


def advised(message):
    return ast.literal_eval(re.search(r"missing=(\{.*?\}|\[.*?\]|'.*?')", str(message))[1])


@pytest.mark.parametrize("name", SOURCES)
def test_a_sources_layout_gives_its_table(read, name):
    contents, index, columns, note, options = SOURCES[name]
    with pytest.warns(js.DataWarning, match=note) if note else contextlib.nullcontext():
        table = read(contents, **options).select_dtypes(float)
    assert list(table) == list(columns)
    assert list(table.index) == list(index)
    np.testing.assert_allclose(table, pd.DataFrame(columns), rtol=1e-14)


def test_two_rows_of_names_are_joined_in_a_table_without_times(read):
    table = read("A,,B\ndir,speed,dir\n10,1.5,30\n40,2.5,20\n")
    assert table.iloc[0].to_dict() == {"A dir": 10, "A speed": 1.5, "B dir": 30}


@pytest.mark.parametrize("decimal", [",", None])
def test_a_workbooks_numbers_do_not_depend_on_the_decimal_mark(read, decimal):
    sheet = pd.DataFrame({"a": [1.101, 2.5, -1e-7], 0.25: [1.101, "2,5", "1.234"]})
    sheet["label"] = ["x y", "z", 1.5]
    assert read(workbook(sheet, index=False), decimal=decimal).to_dict("list") == {
        "a": [1.101, 2.5, -1e-7],
        "0.25": [1.101, 2.5, 1234],
        "label": ["x y", "z", "1.5"],
    }


def test_doubtful_text_among_a_workbooks_numbers_draws_a_note(read):
    book = workbook(pd.DataFrame({"y": [2.5, "1,101"]}), index=False)
    with pytest.warns(js.DataWarning, match="decimal=','"):
        assert read(book)["y"].tolist() == [2.5, 1101]
    assert read(book, decimal=",")["y"].tolist() == [2.5, 1.101]


def test_codes_are_noticed_by_column_and_the_advice_keeps_true_values(read):
    with pytest.warns(js.DataWarning) as caught:
        read(BUOY)
    marks = advised(caught[0].message)
    assert marks == {"WDIR": 999, "WSPD": 99, "VIS": 99}
    table = read(BUOY, missing=marks)
    np.testing.assert_array_equal(table[["WDIR", "WSPD"]].T, [gapped(DIRECTION), gapped(SPEED)])


def test_marks_for_some_columns_do_not_hide_the_others(read):
    with pytest.warns(js.DataWarning) as caught:
        read(BUOY, missing={"WDIR": 999, "VIS": []})
    assert advised(caught[0].message) == {"WDIR": 999, "VIS": [], "WSPD": 99}
    with pytest.warns(js.DataWarning, match="'WSPD' has 3 values of 99"):
        read(BUOY, missing=999, columns=["WDIR", "WSPD"])
    with pytest.warns(js.DataWarning, match="99 was read as missing in 'WDIR' too"):
        read(BUOY, missing=[99, 999], columns=["WDIR", "WSPD"])
    with pytest.raises(js.DataError, match="Did you mean 'WDIR'"):
        read(BUOY, missing={"WDR": 999})
    assert read(column([1, -999, 2]), missing="NA")["y"].tolist() == [1, -999, 2]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(40, 100), 99, 99, 99], []),
        ([79.99, 99.99, 99.99, 89.99, 99.99], []),
        ([999, 999.9, 1001.5, 1013], []),
        ([-99, -80, -12, 40, 150], []),
        ([*range(25), 60, 99, 99, 99], [99]),
        ([10, 98, 99, 999], [999]),
        ([10, 350, 990, 999], [990, 999]),
        ([0.5, 0.1, 1e20], [1e20]),
        ([-3.5, 2.5, -99.99, -999], [-99.99, -999]),
        ([0, 0, -9999, 0], [-9999]),
    ],
)
def test_codes_are_told_from_true_extremes(read, values, codes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read(column(values))
    named = re.findall(r"values of (\S+),", "".join(str(one.message) for one in caught))
    assert sorted(map(float, named)) == sorted(codes)


@pytest.mark.parametrize("cell", ["Mkt-RF", "T", "trace", "calm", "<0.1", "1.2K", "1..5", "y"])
def test_missing_is_not_advised_for_what_may_be_a_value_or_a_name(read, cell):
    with pytest.raises(js.DataError, match="line 4") as refusal:
        read(column([1.5, 2.5, cell, 3.5]))
    assert "missing=" not in str(refusal.value)


def test_an_error_names_every_offending_value(read):
    text = "a,b\n1,2\nx,3\n4,Bank holiday\n5,6\n1O,7\n8,9\n"
    with pytest.raises(
        js.DataError, match=r"3: 'x'.*holiday' in 'b' .line 4.*'1O' in 'a'"
    ) as error:
        read(text)
    assert advised(error.value) == ["x", "Bank holiday"]
    with pytest.raises(js.DataError, match=r"line 3: '2021-02-30'.*'2021-13-01' \(line 5\)"):
        read("date,y\n2021-01-01,1\n2021-02-30,2\n2021-03-01,2\n2021-13-01,3\n")


def test_a_second_table_is_never_joined_or_dropped_in_silence(read):
    months = ",a,b\n200101,1.5,2\n200102,2.5,3\n200103,0.5,1\n"
    with pytest.raises(js.DataError, match="Line 5 seems to begin another table"):
        read(months + ",c,d\n2001,4.5,6\n")
    both = months + "\ndate,c\n" + sources.rows("{:%Y-%m-%d},{}", sources.DAYS, sources.A)
    with pytest.warns(js.DataWarning, match="Another table.*header=1"):
        assert list(read(both)) == ["c"]
    assert read(both, header=1)["a"].tolist() == [1.5, 2.5, 0.5]


def test_a_long_table_is_not_cut_to_the_first_row_of_each_time(read):
    with pytest.raises(js.DataError, match="id='STN'") as refusal:
        read(STATIONS)
    assert "repeated='first'" not in str(refusal.value)
    assert read(STATIONS, id="STN", columns="260")["260"].tolist() == DIRECTION.tolist()
    assert list(read(STATIONS, id="STN", columns="dd")) == ["260", "240"]
    with pytest.warns(js.DataWarning, match="out of order"):
        assert len(read(STATIONS, repeated="keep")) == 2 * len(DIRECTION)


def test_a_slip_in_a_label_does_not_split_its_series(read):
    text = "date,name,y\n" + sources.rows("{0:%F},EUR,{1}\n{0:%F},USD,1", sources.DAYS, sources.A)
    with pytest.warns(js.DataWarning, match="'eur' was read as 'EUR'"):
        assert read(text.replace("EUR", "eur", 1))["EUR"].tolist() == sources.A.tolist()
    assert list(read(text.replace("USD", "eur"), id="name")) == ["EUR", "eur"]


def test_an_archive_is_held_to_the_limit_and_its_file_can_be_chosen(read, monkeypatch):
    archive = sources.zipped(small=column([1.5]), large=column([2.5, 3.5]))
    assert read(archive, sheet="small")["y"].tolist() == [1.5]
    with pytest.raises(js.DataError, match="damaged"):
        read(gzip.compress(BUOY.encode())[:50])
    monkeypatch.setattr(binary, "MOST_BYTES", 100)
    with pytest.raises(js.DataError, match="unpacks to more"):
        read(gzip.compress(BUOY.encode()))


def test_the_shared_samples(reference):
    files = reference.folder() / "files"
    with pytest.warns(js.DataWarning, match="Annual Factors.*header=127"):
        factors = js.read(files / "factors_two_tables.csv")
    assert factors.index.equals(pd.date_range("2001-01", "2010-12", freq="MS"))
    assert factors.iloc[-1].to_dict() == {"Mkt-RF": -4.25, "SMB": -6.74, "HML": 8.04, "RF": -0.68}
    with pytest.warns(js.DataWarning) as caught:
        js.read(files / "buoy.txt")
    marks = advised(caught[0].message)
    assert marks == {"WDIR": 999, "WSPD": 99, "GDR": 999, "GST": 99, "GTIME": 9999}
    buoy = js.read(files / "buoy.txt", missing=marks)
    assert [(buoy.WDIR == 99).sum(), buoy.WDIR.isna().sum(), buoy.WSPD.isna().sum()] == [3, 6, 3]
    first = {"Close AAA": 101.57, "Close BBB": 99.32, "Open AAA": 100.08, "Open BBB": 99.48}
    assert js.read(files / "two_tickers.csv").loc["2024-01-02"].to_dict() == first
