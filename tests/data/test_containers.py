"""Whatever a container knows is kept, or the container is refused."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import stats

import jaxscore as js
from jaxscore.data.panels import Checked, split_long, split_panel, split_regressors
from jaxscore.data.series import Observer
from tests.catalogue.core import CIRCULAR
from tests.catalogue.damm import CYLINDER
from tests.data.examples import (
    DAYS,
    GARCH,
    MEAN,
    PRICE,
    PROMO,
    SALES,
    SALES_LOGLIK,
    SALES_PARAMS,
    N,
    Y,
    assert_filters,
    garch,
    sales,
)

UNITS = pint.UnitRegistry()
TABLES = {
    "pandas": lambda table: table,
    "pandas with Arrow types": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "pandas with nullable types": pd.DataFrame.convert_dtypes,
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "Arrow": pa.Table.from_pandas,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "structured array": lambda table: table.to_records(index=False),
}
every_table = pytest.mark.parametrize("form", TABLES.values(), ids=TABLES)
X = pd.DataFrame({"promo": PROMO, "price": PRICE})
GAPPY = np.where(np.arange(N) == 7, np.nan, Y)
WIDE = pd.DataFrame(np.random.default_rng(1).normal(size=(N, 3)), DAYS, ["c", "a", "b"])
STATIONS = xr.DataArray(WIDE, dims=("date", "station"), name="v")


def read_panel(model, ys, x=None, **long):
    if long:
        many, each = split_long(model, ys, x, *map(long.get, ("id", "time", "value")))
    else:
        many = split_panel(model, ys)
        each = split_regressors(model, x, many.names)
    return dict(zip(many.names, Checked(Observer(model), many, each), strict=True))


@every_table
def test_regressors_match_by_name_and_by_time(form):
    dated = form(X.assign(date=DAYS).sample(frac=1, random_state=0).reset_index(drop=True))
    for y, x in ((Y, form(X)), (pd.Series(Y), form(X)), (pd.Series(Y, DAYS), dated)):
        assert sales(y, x).loglik == pytest.approx(SALES_LOGLIK, abs=1e-9)
    early = sales(pd.Series(Y, DAYS)[:-3], dated)
    np.testing.assert_allclose(early.forecast(1, x=dated).mean, MEAN[-3])
    longer = early.append(form(pd.DataFrame({"date": DAYS[-3:], "y": Y[-3:]})), x=dated)
    assert longer.loglik == pytest.approx(SALES_LOGLIK, abs=1e-9)


def test_regressors_match_in_a_dataset_in_a_dict_and_across_kinds_of_dates():
    y, backwards = pd.Series(Y, DAYS), X.set_axis(DAYS)[::-1]
    forms = [
        backwards.to_xarray(),
        {name: backwards[name].to_xarray() for name in X},
        {name: pl.Series(X[name]) for name in X},
        xr.DataArray(backwards, dims=("date", "variable")).T,
        pl.from_pandas(X),
        backwards.set_axis(backwards.index.strftime("%Y-%m-%d")),
        backwards.set_axis(backwards.index.date),
        backwards.to_period("D"),
    ]
    for x in forms:
        assert sales(y, x).loglik == pytest.approx(SALES_LOGLIK, abs=1e-9)


def test_a_simulation_matches_regressors_by_name_and_time():
    expected = js.simulate(SALES, SALES_PARAMS, N, x=np.c_[PRICE, PROMO])
    lazy = pl.from_pandas(X).lazy()
    np.testing.assert_array_equal(js.simulate(SALES, SALES_PARAMS, N, x=lazy), expected)
    with pytest.warns(js.DataWarning, match="newest first"):
        drawn = js.simulate(SALES, SALES_PARAMS, N, x=pl.from_pandas(X.assign(date=DAYS)[::-1]))
    np.testing.assert_array_equal(drawn, expected)


@every_table
def test_a_column_of_times_becomes_the_index(form):
    fit = garch(form(pd.DataFrame({"y": GAPPY, "date": DAYS})))
    assert_filters(fit, GAPPY)
    assert list(fit.filtered.index) == list(DAYS)


@pytest.mark.parametrize(
    "y",
    [
        pl.Series(GAPPY, nan_to_null=True),
        pa.array(GAPPY, from_pandas=True),
        pa.chunked_array([pa.array(part, from_pandas=True) for part in np.split(GAPPY, 2)]),
        pd.Series(GAPPY, dtype="double[pyarrow]"),
        xr.DataArray(GAPPY),
        xr.Dataset({"y": ("time", GAPPY)}),
        np.ma.array(np.array(Y, [("y", float)]), mask=np.array(np.isnan(GAPPY), [("y", bool)])),
        UNITS.Quantity(np.ma.array(Y, mask=np.isnan(GAPPY)), "m"),
    ],
    ids=lambda y: type(y).__name__,
)
def test_missing_values_are_kept(y):
    assert_filters(garch(y), GAPPY)


@pytest.mark.parametrize("form", [pl.from_pandas, pa.Table.from_pandas])
def test_a_zone_is_kept(form):
    hours = pd.date_range("2021-03-26", periods=N, freq="h", tz="Europe/Paris")
    index = garch(form(pd.DataFrame({"time": hours, "y": Y}))).filtered.index
    assert list(map(str, index)) == list(map(str, hours))


@pytest.mark.parametrize(
    "ys",
    [
        *(form(WIDE.reset_index()) for form in TABLES.values()),
        pa.Table.from_pandas(WIDE.rename_axis(None)),
        STATIONS,
        STATIONS.T,
        STATIONS.to_dataset(),
        STATIONS.to_dataset("station"),
        {name: pl.from_pandas(WIDE[[name]].reset_index()).lazy() for name in WIDE},
    ],
    ids=lambda ys: type(ys).__name__,
)
def test_a_panel_has_a_series_for_each_column_or_station(ys):
    panel = read_panel(GARCH, ys)
    assert list(panel) == list(WIDE)
    for name, data in panel.items():
        np.testing.assert_array_equal(data.rows.y, WIDE[name])
        assert list(data.index) == list(DAYS)


def test_twelve_columns_of_polars_give_twelve_fits():
    values = np.random.default_rng(2).normal(size=(400, 12)) + np.arange(12)
    fits = js.fit_many(js.ScoreDriven(js.distributions.Normal), pl.DataFrame(values))
    assert list(fits) == [f"column_{i}" for i in range(12)]
    np.testing.assert_allclose(fits.params["loc"], values.mean(0), atol=1e-4)


def test_dimensions_that_do_not_tell_the_time_are_refused():
    with pytest.raises(js.DataError, match=r"which of the dimensions 'a', 'b'.*rename"):
        js.fit_many(GARCH, xr.DataArray(WIDE.to_numpy(), dims=("a", "b")))


def test_a_dataset_of_stations_holds_winds_and_regressors():
    wind = xr.Dataset({"direction": STATIONS % 1 * 360, "speed": abs(STATIONS).T})
    wind["direction"].attrs["units"], wind["speed"].attrs["units"] = "degree", "m s-1"
    data = read_panel(CYLINDER.model, wind)["a"]
    np.testing.assert_allclose(data.rows.y, np.c_[WIDE["a"] % 1 * 2 * np.pi, abs(WIDE["a"])])
    assert data.units == ("degree", "m s-1")
    x = xr.Dataset({"promo": ("date", PROMO), "price": 2 * STATIONS})
    rows = read_panel(SALES, STATIONS, x)["b"].rows
    np.testing.assert_array_equal(rows.x, np.c_[2 * WIDE["b"], PROMO])


LONG = WIDE.reset_index().melt("date", var_name="shop", value_name="sold")
LONG = LONG.assign(promo=np.tile(PROMO, 3), price=LONG["sold"] ** 2).sample(frac=1, random_state=0)


@pytest.mark.parametrize("form", [*TABLES.values(), lambda t: t.set_index(["shop", "date"])])
def test_a_long_table_in_any_order_gives_its_series_and_regressors(form):
    for x in (None, form(LONG[::-1])):
        panel = read_panel(SALES, form(LONG), x, id="shop", time="date", value="sold")
        assert sorted(panel) == ["a", "b", "c"]
        for name, data in panel.items():
            np.testing.assert_array_equal(data.rows.y, WIDE[name])
            np.testing.assert_array_equal(data.rows.x, np.c_[WIDE[name] ** 2, PROMO])
            assert list(data.index) == list(DAYS)


def test_a_long_table_is_fitted_and_forecast():
    past = LONG[(LONG["date"] < DAYS[-1]) & ~((LONG["shop"] == "a") & (LONG["date"] == DAYS[9]))]
    fixed = {name: value for name, value in SALES_PARAMS.items() if name != "scale"}
    with pytest.warns(js.DataWarning, match=r"1 of 3 series \('a'\).*1 absent rows \(2021-01-10"):
        fits = js.fit_many(SALES, past, id="shop", time="date", value="sold", fixed=fixed)
    means = (1 - 2 * WIDE**2).add(0.5 * PROMO, axis=0)
    errors = (WIDE - means)["a"].drop(DAYS[[9, -1]])
    best = stats.norm.logpdf(errors, 0, np.sqrt(np.mean(errors**2))).sum()
    assert fits.loglik["a"] == pytest.approx(best, abs=1e-6)
    forecasts = fits.forecast(1, x=pl.from_pandas(LONG))
    for name in WIDE:
        assert forecasts[name].mean[DAYS[-1]] == pytest.approx(means[name].iloc[-1])


@pytest.mark.parametrize(
    ("table", "roles", "message"),
    [
        (LONG, {"id": "store", "value": "sales"}, "no column 'store', 'sales'; it has 'date'"),
        (LONG, {"id": "shop"}, "with value="),
        (LONG[["date", "shop", "sold"]], {}, "a long one.*id='shop'"),
        (LONG.iloc[[0, 1, 0]], {"id": "shop", "value": "sold"}, "repeats the times.* at 2021"),
        (LONG.assign(shop=None), {"id": "shop", "value": "sold"}, "'shop' is empty"),
        (LONG, {"id": "date", "time": "shop", "value": "sold"}, "neither dates nor numbers"),
        (Y, {"id": "shop"}, "columns of a table"),
    ],
)
def test_a_long_table_that_cannot_be_settled_is_refused(table, roles, message):
    with pytest.raises(js.DataError, match=message):
        js.fit_many(GARCH, table, **roles)


def test_the_unit_of_directions_is_kept_or_refused():
    def mean(y, **options):
        return js.circular.mean_direction(y, **options)

    small = 3 + Y / 2  # by their range alone, these would be radians
    expected = stats.circmean(small, 360)
    assert mean(UNITS.Quantity(small, "degree")) == pytest.approx(expected)
    noted = xr.DataArray(small, attrs={"units": "degrees"})
    assert mean(noted, angles="degrees") == pytest.approx(expected)
    refused = [
        (noted, {}, "may have been converted.*angles="),
        (UNITS.Quantity(small, "degree"), {"angles": "radians"}, "Leave angles= out"),
        (UNITS.Quantity(small, "m/s"), {}, "'meter / second', but directions"),
        (xr.DataArray(small, attrs={"units": "degrees_Celsius"}), {}, "but directions"),
    ]
    for y, options, message in refused:
        with pytest.raises(js.DataError, match=message):
            mean(y, **options)
    fit = js.evaluate(CIRCULAR.model, CIRCULAR.params, small)
    assert fit.append(UNITS.Quantity(90, "degree")).loglik == fit.append(np.pi / 2).loglik


def test_other_units_outlast_saving_and_convert_what_is_appended(tmp_path):
    garch(UNITS.Quantity(Y[:-2], "m")).save(tmp_path / "fit.json")
    fit = js.load(tmp_path / "fit.json")
    assert_filters(fit.append(UNITS.Quantity(100 * Y[-2:], "cm")), Y)
    for new in (UNITS.Quantity(Y[-2:], "s"), xr.DataArray(Y[-2:], attrs={"units": "knots"})):
        with pytest.raises(js.DataError, match="and the data in 'meter'"):
            fit.append(new)
    with pytest.raises(js.DataError, match="x has a unit"):
        sales(Y, {"price": UNITS.Quantity(PRICE, "m"), "promo": PROMO})


def test_one_error_names_every_offending_value():
    counts = np.arange(20.0)
    counts[[2, 5, 9, 11]] = -1, 2.5, -1, np.inf
    message = "inf at position 11.*-1 at position 2, position 9; 2.5 at position 5"
    with pytest.raises(js.DataError, match=message):
        js.fit(js.ScoreDriven(js.distributions.Poisson), counts)
    with pytest.raises(js.DataError, match=r"'n/a' at position 1; '\?' at position 3"):
        garch([0.1, "n/a", 0.3, "?"])
    x = X.assign(price=X["price"].mask(X.index == 3), promo=X["promo"].mask(X.index == 8))
    with pytest.raises(js.DataError, match=r"inf at position 7.*'price'.*3.*'promo'.*position 8"):
        sales(np.nan_to_num(GAPPY, nan=np.inf), x)


@pytest.mark.long
def test_pandas_and_numpy_need_no_other_table_library():
    code = (
        "import sys, pandas as pd, jaxscore as js; js.circular.acf(pd.Series([1, 2.5, 3, 0.2]));"
        "assert not {'narwhals', 'polars', 'xarray', 'pint'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_each_series_finds_its_own_regressors_in_any_layout():
    both = xr.Dataset({"promo": STATIONS, "price": 2 * STATIONS})
    for x in (both.to_dataarray(), {"promo": WIDE, "price": both["price"].T}):
        rows = read_panel(SALES, WIDE, x)["b"].rows
        np.testing.assert_array_equal(rows.x, np.c_[2 * WIDE["b"], WIDE["b"]])
    wind = xr.Dataset({"direction": STATIONS % 1 * 360, "speed": abs(STATIONS)}).to_dataarray()
    assert list(read_panel(CYLINDER.model, wind)) == list(WIDE)


def test_columns_that_polars_has_only_numbered_match_by_position():
    assert sales(Y, pl.DataFrame(np.c_[PRICE, PROMO])).loglik == pytest.approx(SALES_LOGLIK)


def test_one_error_names_every_bad_parameter():
    with pytest.raises(js.SpecificationError, match=r"omega in params.*'gamma'.*df in.*no value"):
        js.evaluate(GARCH, {"omega": -1, "gamma": 0, "df": 1}, Y)


def test_a_mean_direction_does_not_depend_on_times():
    y = pd.Series(Y, DAYS[np.arange(N) % 7])
    assert js.circular.mean_direction(y) == pytest.approx(stats.circmean(Y, np.pi, -np.pi))


def test_the_parts_of_a_date_are_times_and_not_series():
    months = pd.period_range("2001-01", periods=N, freq="M")
    table = pl.DataFrame({"month": list(months.month), "Year": list(months.year), "y": Y})
    assert garch(table).loglik == garch(Y).loglik
    with pytest.warns(js.DataWarning, match="newest first"):
        assert garch(table.reverse()).loglik == garch(Y).loglik
