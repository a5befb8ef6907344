"""Warnings for data that is surely not what the model means, and silence for the rest."""

import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.data.doubts import suspects
from jaxscore.data.series import Observer
from tests.catalogue.core import BETA_T, CIRCULAR, USER_GARCH
from tests.catalogue.damm import CYLINDER
from tests.data.examples import GARCH, garch

RANDOM = np.random.default_rng(0)
RETURNS, CHANCE = RANDOM.standard_t(5, 1000), RANDOM.random(1000)
PRICES = 80 * np.exp(np.cumsum(RETURNS) / 100)
DEGREES = np.cumsum(20 * RETURNS) % 360
SECTORS = np.round(DEGREES / 22.5) % 16
LEVEL = js.ScoreDriven(dist.StudentT, loc=js.Dynamics())
ROWS = np.arange(1000)

DOUBTFUL = {
    "a run": (
        GARCH,
        np.where(ROWS // 60 == 5, 0, RETURNS),
        "60 in a row equal 0, from position 300",
    ),
    "zeros": (GARCH, np.where(CHANCE < 0.6, 0, RETURNS), r"\d \(\d\d%\) equal 0\. Mark them"),
    "filled weekends": (GARCH, np.where(ROWS % 7 > 4, 0, RETURNS), r"285 \(28%\) equal 0"),
    "a peg": (LEVEL, np.where(ROWS < 150, 8.277, PRICES / 10), "150 in a row equal 8.277"),
    "penny ticks": (GARCH, np.diff(np.log(np.round(PRICES / 100, 2))), "tied values.*equal 0"),
    "16 points": (CIRCULAR.model, 22.5 * SECTORS, "only 16: 0, 22.5, 45.*noise"),
    "16 points with speeds": (CYLINDER.model, np.c_[22.5 * SECTORS, 1 + CHANCE], "only 16"),
    "prices": (GARCH, PRICES, r"like prices.*np\.log"),
    "prices for a moving scale": (BETA_T.model, np.log(PRICES), "like prices"),
    "prices for a user's model": (USER_GARCH.model, PRICES, "like prices"),
    "sectors": (CIRCULAR.model, SECTORS, "from 0 to 15.*sectors.*by 22.5"),
    "sectors from 1": (CIRCULAR.model, SECTORS // 2 + 1, "from 1 to 8.*by 45"),
    "tens of degrees": (CIRCULAR.model, np.ceil(DEGREES / 10), "by 10 "),
}


@pytest.mark.parametrize(("model", "y", "message"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_the_warning_names_the_values_and_the_remedy(model, y, message):
    with pytest.warns(js.DataWarning, match=message):
        data = Observer(model)(y)
    assert model.support.shape or suspects(model, data.rows.y[None]).all()


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (GARCH, np.where(CHANCE < 0.1, 0, RETURNS)),
        (GARCH, 1 + RETURNS / 100),
        (GARCH, np.diff(np.round(np.cumsum(RETURNS) / 9, 1))),
        (LEVEL, PRICES),
        (js.GSMAR(1, gaussian=2), PRICES),
        (js.ScoreDriven(dist.Normal), PRICES),
        (js.ScoreDriven(dist.Gamma, scale=js.Dynamics()), PRICES),
        (js.ScoreDriven(dist.Poisson, rate=js.Dynamics()), 1.0 * (CHANCE < 0.05)),
        (CIRCULAR.model, np.round(DEGREES, -1)),
        (js.ScoreDriven(dist.VonMises), 22.5 * SECTORS),
        (CYLINDER.model, np.c_[DEGREES, 1 + abs(RETURNS)] * (CHANCE > 0.4)[:, None]),
    ],
)
def test_data_that_suits_its_model_draws_no_doubt(model, y):
    assert not Observer(model).read(y, None).doubt(model)


def test_the_shipped_data_draws_no_doubt():
    rates, wind = js.datasets.exchange_rates(), js.datasets.newark_wind()
    for name in rates:
        Observer(LEVEL)(rates[name])
        assert not Observer(GARCH)(np.log(rates[name]).diff()).notes
    Observer(CYLINDER.model)(wind)
    for y in (js.datasets.black_mountain(), js.datasets.col_de_la_roa(), wind["direction"]):
        assert not Observer(CIRCULAR.model)(y).notes


@pytest.mark.parametrize("panel", ["returns_liquid", "fred_md", "tourism_quarterly"])
def test_ordinary_real_series_draw_no_doubt(reference, panel):
    table = pd.read_csv(reference.folder() / "panels" / f"{panel}.csv.gz", index_col=0)
    model = LEVEL if panel == "tourism_quarterly" else GARCH
    assert not [name for name in table if Observer(model).read(table[name], None).doubt(model)]


@pytest.mark.parametrize("form", [pd.DataFrame, dict])
def test_a_panel_has_one_warning(form):
    ys = {"fine": RETURNS, "stale": DOUBTFUL["a run"][1], "thin": DOUBTFUL["zeros"][1]}
    message = r"2 of 3 series \('stale', 'thin'\).*60 in a row"
    with pytest.warns(js.DataWarning, match=message) as caught:
        js.fit_many(js.ScoreDriven(dist.Normal), form(ys))
    assert [warning.filename for warning in caught] == [__file__]


def test_appending_warns_of_a_doubt_only_when_it_is_new():
    with pytest.warns(js.DataWarning, match="40 in a row equal 0"):
        fit = garch(RETURNS[:200]).append(np.zeros(40))
    assert fit.append([0.3]).nobs == 241
