"""Made-up numbers in the layouts of public sources, each with the table that it holds."""

import gzip
import io
import zipfile
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.data.reading.examples import workbook

N = 30
DAYS = pd.bdate_range("2024-01-02", periods=N)
EVERY_DAY = pd.date_range("2024-01-02", periods=N)
MONTHS = pd.date_range("1998-01-01", periods=N, freq="MS")
HOURS = pd.date_range("1998-05-01 01:00", periods=N, freq="h")
_RANDOM = np.random.default_rng(1)
A, B, C, D = (100 + _RANDOM.normal(size=(4, N)).cumsum(1)).round(2)
R, S = _RANDOM.normal(0, 4, (2, N)).round(2)
SPEED = _RANDOM.gamma(4, 1.5, N).round(1)
DIRECTION = np.r_[99, 99, _RANDOM.integers(1, 360, N - 2)]
PRESSURE = np.r_[999.0, 999.9, (1001 + 20 * _RANDOM.random(N - 2)).round(1)]
GAPS = [4, 5, 11]


class Source(NamedTuple):
    contents: str | bytes
    index: pd.Index
    columns: dict
    note: str = ""
    options: dict = {}


def gapped(values, mark=np.nan):
    return [mark if i in GAPS else value for i, value in enumerate(values)]


def rows(layout, *columns, step=1):
    return "".join(layout.format(*row) + "\n" for row in list(zip(*columns, strict=True))[::step])


def zipped(**files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return packed.getvalue()


_QUOTES = rows("{:%Y-%m-%d},{},{},{},{}", DAYS, A, B, C, D)
_TICKERS = {"Close AAA": A, "Close BBB": B, "Open AAA": C, "Open BBB": D}
_PAIRS = pd.MultiIndex.from_product([["Close", "Open"], ["AAA", "BBB"]], names=["Price", "Ticker"])
_MINUTES = pd.date_range("2024-01-02 09:35", periods=N, freq="5min")
MARKETS = {
    "Yahoo": Source(
        "Date,Open,Adj Close\n" + rows("{:%Y-%m-%d},{},{}", DAYS, gapped(A, "null"), B),
        DAYS,
        {"Open": gapped(A), "Adj Close": B},
    ),
    "yfinance, three rows": Source(
        "Price,Close,Close,Open,Open\nTicker,AAA,BBB,AAA,BBB\nDate,,,,\n" + _QUOTES, DAYS, _TICKERS
    ),
    "yfinance, with blank lines": Source(
        "Price,Close,Close,Open,Open\n\nTicker,AAA,BBB,AAA,BBB\n\nDate,,,,\n" + _QUOTES,
        DAYS,
        _TICKERS,
    ),
    "yfinance, two rows": Source(
        ",Close,Close,Open,Open\n,AAA,BBB,AAA,BBB\n" + _QUOTES, DAYS, _TICKERS
    ),
    "yfinance, dates as a column": Source(
        "Date,Close,Close,Open,Open\n,AAA,BBB,AAA,BBB\n" + _QUOTES, DAYS, _TICKERS
    ),
    "yfinance, by ticker": Source(
        "Ticker,7203,7203,6758,6758\nPrice,Open,Close,Open,Close\nDate,,,,\n" + _QUOTES,
        DAYS,
        {"7203 Open": A, "7203 Close": B, "6758 Open": C, "6758 Close": D},
    ),
    "yfinance, merged cells": Source(
        workbook(pd.DataFrame(np.c_[A, B, C, D], DAYS.rename("Date"), _PAIRS)), DAYS, _TICKERS
    ),
    "yfinance, one field": Source(
        "Price,Close,Close,Close,Close\nTicker,W,X,Y,Z\nDate,,,,\n" + _QUOTES,
        DAYS,
        {"W": A, "X": B, "Y": C, "Z": D},
        "'Close' on line 1",
    ),
    "Stooq": Source(
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\n" + rows("X.US,D,{:%Y%m%d},000000,{}", DAYS, A),
        DAYS,
        {"<TIME>": [0] * N, "<CLOSE>": A},
    ),
    "Stooq, within the day": Source(
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\n" + rows("X.US,5,{:%Y%m%d,%H%M%S},{}", _MINUTES, A),
        _MINUTES,
        {"<PER>": [5] * N, "<CLOSE>": A},
    ),
    "Nasdaq": Source(
        "Date,Close/Last,Open\n" + rows("{:%m/%d/%Y},${},${}", DAYS, A, B, step=-1),
        DAYS,
        {"Close/Last": A, "Open": B},
        r"'\$' in 'Close/Last', 'Open'.*newest first",
    ),
    "Investing.com": Source(
        '\ufeff"Date","Price","Vol.","Change %"\n'
        + rows('"{:%m/%d/%Y}","{:,.1f}","{}{}","{}%"', DAYS, 50 * A, B, "KMB" * 10, R, step=-1),
        DAYS,
        {"Price": 50 * A, "Vol.": B * np.tile([1e3, 1e6, 1e9], 10), "Change %": R},
        "powers of 1,000",
    ),
}

_WILD = np.r_[-56.2, 81.5, S[2:]]
FRENCH = (
    "This file was made from the 202401 database.\nIt has returns, in percent, by industry.\n\n"
    "Missing data are indicated by -99.99 or -999.\n\n\n"
    "  Average Value Weighted Returns -- Monthly\n,Agric,Soda \n"
    + rows("{:%Y%m},{:8.2f},{:8.2f}", MONTHS, R, gapped(_WILD, -99.99))
    + "\n\n  Average Equal Weighted Returns -- Monthly\n,Agric,Soda \n"
    + rows("{:%Y%m},{:8.2f},{:8.2f}", MONTHS, S, R)
    + "\n Annual Factors: January-December \n,Agric,Soda \n"
    + rows("  {},{:8.2f},{:8.2f}", range(1998, 2001), A[:3], B[:3])
    + "\nCopyright 2024 A. Person\n"
)
_FIRST = {"Agric": R, "Soda": gapped(_WILD)}
_ENDS = MONTHS + pd.offsets.MonthEnd()
_AQR = [["Factors, monthly"], [], ["This file has returns of portfolios."], [], [None, "EQUITIES"]]
_AQR += [["DATE", "AUS", "USA"], *zip(_ENDS.strftime("%m/%d/%Y"), gapped(R, None), S, strict=True)]
FACTORS = {
    "French": Source(FRENCH, MONTHS, _FIRST, "Equal Weighted.*header=42.*Annual.*header=75"),
    "French, zipped": Source(zipped(factors=FRENCH), MONTHS, _FIRST, "-99.99.*read as missing"),
    "French, second table": Source(FRENCH, MONTHS, {"Agric": S, "Soda": R}, "", {"header": 42}),
    "French, last table": Source(
        FRENCH, range(1998, 2001), {"Agric": A[:3], "Soda": B[:3]}, "Copyright", {"header": 75}
    ),
    "French, spaces": Source(FRENCH.replace(",", " "), MONTHS, _FIRST, "several tables"),
    "portfolios with numbers for names": Source(
        FRENCH[FRENCH.index(",Agric") :].replace("Agric,Soda", "1,2"),
        MONTHS,
        {"1": R, "2": gapped(_WILD)},
        "several tables",
    ),
    "AQR": Source(
        workbook(
            pd.DataFrame([[*row, None, None, None][:3] for row in _AQR]), header=False, index=False
        ),
        _ENDS,
        {"AUS": gapped(R), "USA": S},
    ),
}

_FED = '"Series Description","Euro","Yen"\n"Unit:","Currency","Currency"\n"Multiplier:","1","1"\n'
_FED += (
    '"Currency:","EUR","JPY"\n"Unique Identifier: ","H10/EU","H10/JA"\n"Time Period","EU","JA"\n'
)
_BUNDESBANK = (
    '"",BBEX3.D.USD,BBEX3.D.USD_FLAGS\n"",Reference rate / EUR 1 = USD,\nDecimals,2,\nunit,USD,\n'
    "unit multiplier,One,\nlast update,2024-03-01 15:59:02,\n"
    + rows("{:%Y-%m-%d},{}", DAYS, gapped([f"{a}," for a in A], ".,No value available"))
)
BANKS = {
    "FRED": Source(
        "observation_date,DGS10\n" + rows("{:%Y-%m-%d},{}", DAYS, gapped(A, ".")),
        DAYS,
        {"DGS10": gapped(A)},
    ),
    "FRED-MD": Source(
        "sasdate,RPI,UNRATE\nTransform:,5,2\n"
        + rows("{0.month}/1/{0.year},{1},{2}", MONTHS, A, B)
        + ",,\n",
        MONTHS,
        {"RPI": A, "UNRATE": B},
        "Transform.*month first",
    ),
    "FRED-MD, with the header given": Source(
        "sasdate,GDP,PCE\nfactors,0,1\ntransform,5,5\n" + rows("{:%m/%d/%Y},{},{}", MONTHS, A, B),
        MONTHS,
        {"GDP": A, "PCE": B},
        "factors.*transform",
        {"header": 1, "dayfirst": False},
    ),
    "ECB": Source(
        "Date,USD,CYP,\n" + rows("{:%Y-%m-%d},{},{},", DAYS, A, gapped(B, "N/A"), step=-1),
        DAYS,
        {"USD": A, "CYP": gapped(B)},
        "newest first",
    ),
    "ECB, SDMX": Source(
        "KEY,FREQ,TIME_PERIOD,OBS_VALUE,OBS_STATUS\n"
        + rows("EXR.USD,M,{:%Y-%m},{},A", MONTHS, A)
        + rows("EXR.JPY,M,{:%Y-%m},{},A", MONTHS, B),
        MONTHS,
        {"EXR.USD": A, "EXR.JPY": B},
        "2 series, by 'KEY'",
    ),
    "Bundesbank": Source(_BUNDESBANK, DAYS, {"BBEX3.D.USD": gapped(A)}, "between the names"),
    "Bundesbank, German": Source(
        ";BBEX3;BBEX3_FLAGS\n;Referenzkurs;\nEinheit;USD;\nDimension;Eins;\nStand vom;01.03.2024;\n"
        + rows("{:%Y-%m};{};", MONTHS, A).replace(".", ",")
        + ";Bemerkung: Durchschnitt;\n",
        MONTHS,
        {"BBEX3": A, "BBEX3_FLAGS": [np.nan] * N},
        "Bemerkung",
    ),
    "Bank of England": Source(
        '"Date","Spot rate  [a]  XUDLUSS"\n' + rows('"{:%d %b %y}","{}"', DAYS, A, step=-1),
        DAYS,
        {"Spot rate [a] XUDLUSS": A},
        "newest first",
    ),
    "Federal Reserve": Source(
        _FED + rows("{:%Y-%m-%d},{},{}", DAYS, gapped(A, "ND"), B), DAYS, {"EU": gapped(A), "JA": B}
    ),
    "Bank of Canada": Source(
        '"TERMS AND CONDITIONS"\n"https://example.org/terms/"\n\n"SERIES"\n"id","label","about"\n'
        '"FXUSDCAD","USD/CAD","Daily rate"\n\n"OBSERVATIONS"\n"date","FXUSDCAD"\n'
        + rows('"{:%Y-%m-%d}","{}"', DAYS, gapped(A, "")),
        DAYS,
        {"FXUSDCAD": gapped(A)},
    ),
    "SNB": Source(
        '"CubeId";"devkum"\n"PublishingDate";"2024-03-01 14:30"\n\n"Date";"D0";"D1";"Value"\n'
        + rows(
            '"{0:%Y-%m}";"M0";"EUR1";"{1}"\n"{0:%Y-%m}";"M0";"USD1";"{2}"\n'
            '"{0:%Y-%m}";"M1";"EUR1";"{3}"',
            *(MONTHS, A, gapped(B, ""), C),
        ),
        MONTHS,
        {"M0 EUR1": A, "M0 USD1": gapped(B), "M1 EUR1": C},
        "3 series",
    ),
    "years and quarters above the months": Source(
        '"CDID","D7BT"\n'
        + rows('"{}","{}"', [1998, 1999, "1998 Q1", "1998 Q2"], B[:4])
        + rows('"{:%Y %b}","{}"', MONTHS, A),
        MONTHS,
        {"D7BT": A},
        "whole years.*whole quarters",
    ),
}

BUOY = "#YY  MM DD hh mm WDIR WSPD   PRES  VIS\n#yr  mo dy hr mn degT m/s     hPa  nmi\n" + rows(
    "{:%Y %m %d %H %M} {:3} {:4} {:6} 99.0",
    *(HOURS, gapped(DIRECTION, 999), gapped(SPEED, 99.0), PRESSURE),
)
_WIND = {"WDIR": gapped(DIRECTION), "WSPD": gapped(SPEED)}
_KNMI = "# BRON: KNMI\n# STN  LON(east)  NAME\n# 260  5.180  De Bilt\n"
_KNMI += "# DD : Windrichting (in graden, 360=noord, 990=veranderlijk)\n" * 40
_KNMI += "# STN,YYYYMMDD,   HH,   DD\n#\n"
_BEGUN = HOURS - pd.Timedelta(hours=1)
STATIONS = _KNMI + "".join(
    rows(f"  {station}," + "{:%Y%m%d},{:5},{:5}", _BEGUN, _BEGUN.hour + 1, values)
    for station, values in ((260, DIRECTION), (240, DIRECTION[::-1]))
)
WEATHER = {
    "NDBC": Source(
        BUOY,
        HOURS,
        {**_WIND, "PRES": PRESSURE, "VIS": [np.nan] * N},
        options={"missing": {"wdir": 999, "WSPD": 99, "VIS": [99]}},
    ),
    "NDBC, recent": Source(
        "#YY  MM DD hh mm WDIR WSPD\n#yr  mo dy hr mn degT m/s\n"
        + rows(
            "{:%Y %m %d %H %M} {} {}", HOURS, gapped(DIRECTION, "MM"), gapped(SPEED, "MM"), step=-1
        ),
        HOURS,
        _WIND,
        "newest first",
    ),
    "NDBC, two-digit years": Source(
        "YY MM DD hh WSPD\n" + rows("{:%y %m %d %H} {}", HOURS, SPEED), HOURS, {"WSPD": SPEED}
    ),
    "ISD-Lite": Source(
        gzip.compress(
            rows("{:%Y %m %d %H} {:5}", HOURS, gapped(10_000 + DIRECTION, -9999)).encode()
        ),
        HOURS,
        {"column5": gapped(10_000 + DIRECTION)},
        "year, month, day, hour",
    ),
    "ISD": Source(
        '"DATE","LATITUDE","WND","TMP","SLP"\n'
        + rows(
            '"{:%Y-%m-%dT%H:%M:%S}","40.6","250,1,N,0046,1","+{:04},1","10132,1"', HOURS, DIRECTION
        ),
        HOURS,
        {"LATITUDE": [40.6] * N},
        "'TMP', 'SLP' seems to hold a value and a flag",
    ),
    "GHCN": Source(
        rows("US1,{0:%Y%m%d},TMAX,{1},,,Z,\nUS1,{0:%Y%m%d},TMIN,{2},,,Z,", EVERY_DAY, A, R),
        EVERY_DAY,
        {"TMAX": A, "TMIN": R},
        "2 series",
    ),
    "DWD": Source(
        zipped(
            Metadaten="Stations_id;Name\n433;Berlin\n",
            produkt="STATIONS_ID;MESS_DATUM;QN;   P;eor\n"
            + rows("    433;{:%Y%m%d%H};-999;{:7};eor", HOURS, gapped(PRESSURE, -999)),
        ),
        HOURS,
        {"STATIONS_ID": [433] * N, "QN": [np.nan] * N, "P": gapped(PRESSURE)},
        "'produkt', was read.*-999",
    ),
    "KNMI": Source(
        STATIONS, HOURS, {"260": DIRECTION, "240": DIRECTION[::-1]}, options={"id": "stn"}
    ),
    "Met Office": Source(
        "Camborne\nLocation 162700E 40700N, Lat 50.218 Lon -5.327, 87m amsl\n"
        "Estimated data is marked with a * after the value.\n"
        "   yyyy  mm   tmax     sun\n              degC   hours\n"
        + rows(
            "   {0.year} {0.month:3} {1:6}{2} {3:>7}{4}",
            *(MONTHS, SPEED, "  *" * 10, gapped(A, "---"), [""] * 28 + ["#  Provisional"] * 2),
        ),
        MONTHS,
        {"tmax": SPEED, "sun": gapped(A)},
        "Provisional.*Footnote",
    ),
    "Meteostat": Source(
        gzip.compress(rows("{:%Y-%m-%d,%H},{},,{}", HOURS, R, gapped(SPEED, "")).encode()),
        HOURS,
        {"column3": R, "column5": gapped(SPEED)},
    ),
}
SOURCES = MARKETS | FACTORS | BANKS | WEATHER
