import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from tests.catalogue.core import BETA_T
from tests.forecasting.examples import returns


def heights(band):
    return band.get_paths()[0].vertices[:, 1]


@pytest.mark.parametrize("labels", ["dates", "text"])
@pytest.mark.parametrize("horizon", [1, 5])
def test_the_fan_shows_the_forecast_after_the_data(labels, horizon):
    y = returns() if labels == "dates" else returns().rename(lambda date: f"{date:%d/%m/%y}")
    forecast = js.evaluate(BETA_T.model, BETA_T.params, y).forecast(horizon)
    figure = forecast.plot(levels=(0.5, 0.9), history=20)
    (axes,) = figure.axes
    past, median = axes.lines
    np.testing.assert_array_equal(past.get_ydata(), y.iloc[-20:])
    assert past.get_xdata()[-1] < median.get_xdata()[0] < median.get_xdata()[-1]
    assert heights(axes.collections[0]).min() == forecast.interval(0.9)["lower"].min()
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["Past", "Median", "90% interval", "50% interval"]
    assert axes.get_ylabel() == y.name


def test_a_fan_of_directions_does_not_jump_at_the_cut():
    median = pd.Series([355.0, 5.0], [2, 3], name="wind")
    arcs = {0.9: pd.DataFrame({"lower": [335.0, 340.0], "upper": [15.0, 30.0]}, median.index)}
    history = pd.Series([10.0, 350.0])
    (axes,) = js.plots.forecast_fan(median, arcs, history=history, angles="degrees").axes
    np.testing.assert_allclose([line.get_ydata() for line in axes.lines], [[370, 350], [355, 365]])
    assert set(heights(axes.collections[0])) == {335, 340, 375, 390}
    assert axes.get_ylabel() == "wind (degrees)"


def test_a_fan_that_runs_away_leaves_the_chart():
    median = pd.Series([1.0, 1.0, 1.0], [2, 3, 4])
    bands = {0.9: pd.DataFrame({"lower": 0.0, "upper": [3.0, 8.0, 1e300]}, median.index)}
    figure = js.plots.forecast_fan(median, bands, history=pd.Series([2.0, 0.0]))
    figure.canvas.draw()
    (axes,) = figure.axes
    assert 8 < axes.get_ylim()[1] < 50 < heights(axes.collections[0]).max()
    assert "off the chart" in axes.get_title("right")
