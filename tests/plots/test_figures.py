import itertools

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import BETA_T, CIRCULAR

NAME = r"US$ per A$, \frac{_"


def finished(figure):
    """The figure, once it is known to have labels and a legend, all inside it and apart."""
    figure.canvas.draw()
    (legend,) = figure.legends
    assert figure.axes[-1].get_xlabel()
    boxes = [legend.get_window_extent(), *(axes.get_tightbbox() for axes in figure.axes)]
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    assert not any(
        one.padded(-1).overlaps(other) for one, other in itertools.combinations(boxes, 2)
    )
    return figure


def line(axes, label):
    return next(one for one in axes.lines if one.get_label().startswith(label)).get_xydata()


@pytest.fixture(scope="module")
def returns():
    y = 100 * np.log(js.datasets.exchange_rates()["USD"]).diff().iloc[600:1200]
    return js.fit(BETA_T.model, y.rename(NAME))


@pytest.fixture(scope="module")
def wind():
    return js.evaluate(
        CIRCULAR.model, CIRCULAR.params, js.datasets.newark_wind()["direction"][:600]
    )


@pytest.fixture(scope="module")
def mixture():
    params = {"regime1.intercept": 0, "regime1.ar1": 0.5, "regime1.variance": 0.75}
    params |= {"regime2.intercept": 2, "regime2.ar1": 0.5, "regime2.variance": 3}
    model, params = js.GSMAR(1, gaussian=2), params | {"regime1.weight": 0.6}
    y = pd.Series(js.simulate(model, params, 200), pd.period_range("1970Q1", periods=200, freq="Q"))
    return js.evaluate(model, params, y)


def test_the_band_is_the_predicted_interval_and_names_are_text(returns):
    settings = dict(mpl.rcParams)
    (axes,) = finished(returns.plot(level=0.8)).axes
    assert dict(mpl.rcParams) == settings
    assert axes.get_ylabel() == NAME
    upper = stats.t.ppf(0.9, returns.params["df"], returns.params["loc"], returns.filtered["scale"])
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(upper.max())
    assert "2009" in [label.get_text() for label in axes.get_xticklabels()]


def test_moments_parameters_and_the_diagnostic_panel(returns):
    scale, df = returns.filtered["scale"], returns.params["df"]
    variance = finished(returns.plot("moments")).axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(variance, scale**2 * df / (df - 2))
    (axes,) = finished(returns.plot("parameters")).axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), scale)
    panel, r = finished(returns.plot("diagnostics", lags=5)).axes, returns.residuals()
    np.testing.assert_allclose(panel[1].lines[1].get_ydata(), np.sort(r))
    tops = [segment[1, 1] for segment in panel[3].collections[0].get_segments()]
    np.testing.assert_allclose(tops, [(r**2).autocorr(lag) for lag in range(1, 6)], atol=0.01)


def test_lags_are_drawn_in_their_band_and_residuals_against_the_normal(returns):
    table = returns.correlogram("residual", lags=4).iloc[4:]
    stems, band = finished(returns.plot("lags", of="residual", lags=4)).axes[1].collections
    np.testing.assert_allclose([segment[1, 1] for segment in stems.get_segments()], table["value"])
    assert band.get_paths()[0].vertices[:, 1].max() == 1.96 * table["std_error"].max()
    (axes,) = finished(returns.plot("histogram")).axes
    at, density = line(axes, "Standard normal").T
    np.testing.assert_allclose(density, stats.norm.pdf(at))


def test_the_regimes_shares_add_up_to_the_mean(mixture):
    means, variances = finished(mixture.plot("moments")).axes
    shares = [line(means, f"Regime {i}")[:, 1] for i in (1, 2)]
    np.testing.assert_allclose(sum(shares), means.lines[0].get_ydata())
    expected = 3 * mixture.filtered["regime2.weight"]
    np.testing.assert_allclose(line(variances, "Regime 2")[:, 1], expected)


def test_a_moment_that_does_not_exist_is_said_so():
    fit = js.evaluate(BETA_T.model, BETA_T.params | {"df": 0.9}, np.sin(np.arange(50)))
    assert [axes.texts[0].get_text() for axes in fit.plot("moments").axes] == ["Does not exist"] * 2
    assert line(fit.plot().axes[0], "Predicted median")[0, 1] == pytest.approx(0.05)


def test_directions_stay_within_half_a_turn_and_no_line_crosses_the_cut(wind):
    (axes,) = finished(wind.plot()).axes
    data, drawn = line(axes, "Data")[:, 1], line(axes, "Predicted")[:, 1]
    assert np.isnan(drawn).any() and np.nanmax(abs(np.diff(drawn))) <= 180
    centre = drawn[~np.isnan(drawn)]
    assert np.nanmax(abs(data - centre)) <= 180
    np.testing.assert_allclose((centre - wind.filtered["loc"] + 180) % 360, 180)
    assert axes.get_ylabel() == "direction (degrees)"
    assert {label.get_text() for label in axes.get_yticklabels()} <= {"0", "90", "180", "270"}


def test_the_simulated_density_of_independent_directions():
    params = CIRCULAR.params | {"loc.kappa": 0}
    fit = js.evaluate(CIRCULAR.model, params, js.datasets.black_mountain())
    at, density = line(finished(fit.plot("density")).axes[0], "Stationary").T
    np.testing.assert_allclose(density, np.deg2rad(stats.vonmises.pdf(np.deg2rad(at), 2, 0.8)))
    areas = [bar.get_height() ** 2 for bar in finished(fit.plot("rose")).axes[0].patches]
    y = js.datasets.black_mountain()
    np.testing.assert_allclose(areas, np.bincount(((y + 4.9) % 360 // 30).astype(int)) / 72)


def test_correlogram_and_spectrum_are_those_of_js_circular(wind):
    y = js.datasets.newark_wind()["direction"][:600]
    stems = finished(wind.plot("correlogram", lags=6)).axes[0].collections[0].get_segments()
    np.testing.assert_allclose([stem[1, 1] for stem in stems], js.circular.acf(y, lags=6)[1:])
    smoothed = line(finished(wind.plot("spectrum")).axes[0], "Smoothed")[:, 1]
    np.testing.assert_allclose(smoothed, js.circular.periodogram(y)["smoothed"])


def test_regimes_and_their_exact_stationary_density(mixture):
    assert finished(mixture.plot()).axes[1].get_ylabel() == "Regime probability"
    weight = line(finished(mixture.plot("regimes")).axes[0], "Predicted")[:, 1]
    np.testing.assert_allclose(weight, mixture.filtered["regime1.weight"])
    at, density = line(finished(mixture.plot("density")).axes[0], "Stationary").T
    np.testing.assert_allclose(density, 0.6 * stats.norm.pdf(at) + 0.4 * stats.norm.pdf(at, 4, 2))


def test_profiles():
    fit = js.fit(js.ScoreDriven(dist.Normal), np.sin(np.arange(30)))
    assert [axes.get_xlabel() for axes in finished(fit.plot("slice")).axes] == ["loc", "scale"]
    (axes,) = finished(fit.plot("profile", parameters="loc", points=7)).axes
    assert line(axes, "95%")[0, 1] == pytest.approx(-stats.chi2.ppf(0.95, 1) / 2)
    assert line(axes, "Profile")[:, 1].max() == pytest.approx(0, abs=1e-6)


def test_score_functions():
    laws = {"_normal": dist.Normal(0, 1), "t": dist.StudentT(0, 1, 5)}
    (axes,) = finished(js.plots.score_functions(laws)).axes
    y, score = line(axes, "t").T
    np.testing.assert_allclose(score, 6 * y / (5 + y**2), atol=1e-12)
    assert [text.get_text() for text in axes.figure.legends[0].texts] == list(laws)
    with pytest.raises(js.SpecificationError, match="parameter of _normal 'df'"):
        js.plots.score_functions(laws, "df")
    with pytest.raises(js.SpecificationError, match="a value for each parameter"):
        js.plots.score_functions([dist.Normal])


def test_sampling_distributions_count_what_they_leave_out():
    draws = np.random.default_rng(0).normal(5, 1, 200)
    estimates = pd.DataFrame({"df": [*draws, 1e15, np.nan], "held": 1.0, "lost": np.nan})
    axes = finished(js.plots.sampling_distributions(estimates, {"df": 5.5})).axes
    assert axes[0].get_title("left") == "1 of 201 off the axis"
    assert line(axes[0], "True")[0, 0] == 5.5 and axes[0].get_xlim()[1] < 10


def test_plain_arrays_and_labels_of_text():
    y = pd.Series([350.0, 10, 20, 340], list("abcd"))
    (axes,) = finished(js.plots.filtered_location(y, [355, 5, 0, 0], angles="degrees")).axes
    assert np.ptp(line(axes, "Data")[:, 1]) == pytest.approx(40)
    assert [label.get_text() for label in axes.get_xticklabels()] == list("abcd")
    with pytest.raises(js.DataError, match="shape of y"):
        js.plots.filtered_location(y, [1, 2])
    with pytest.raises(js.DataError, match="empty"):
        js.plots.rose([])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kind": "regime"}, "Did you mean 'regimes'"),
        ({"kind": "regimes"}, "has no regimes"),
        ({"kind": "rose"}, "for directions"),
        ({"level": 90}, "level must lie between 0 and 1"),
        ({"kind": "diagnostics", "lags": 0}, "lags"),
        ({"levels": 0.9}, "Did you mean 'level'"),
    ],
)
def test_bad_input_leaves_no_figure_open(returns, options, cause):
    with pytest.raises(js.SpecificationError, match=cause):
        returns.plot(**options)
    assert not pyplot.get_fignums()
