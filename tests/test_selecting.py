import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import CIRCULAR

WIND = js.datasets.col_de_la_roa()


class Autoregression(js.Model):
    """A mean of half the value `lags` steps before, and perhaps a regressor."""

    lags: int = 1
    exact: bool = False
    regressors: tuple = ()
    parameters = {"scale": js.positive}

    @property
    def presample(self):
        return self.lags * self.exact

    def presample_loglik(self, params, first):
        return dist.Normal(0.0, params["scale"] / math.sqrt(0.75)).logpdf(first).sum()

    def initial(self, params):
        return jnp.zeros(self.lags)

    def predict(self, params, state, *x):
        return dist.Normal(state[-1] / 2 + sum(row[0] for row in x), params["scale"])

    def update(self, params, state, y, *x):
        return jnp.append(y, state[:-1])


def test_orders_and_families_are_ranked_on_the_same_terms():
    table = js.select({"two": js.MTD(2), "seven": js.MTD(7), "scar": js.SCARMA()}, WIND)
    assert (table["nobs"] == 303).all()
    assert table.loc["two", "loglik"] == pytest.approx(-388.037759, abs=1e-5)
    assert table.loc["seven", "loglik"] == pytest.approx(-363.010178, abs=1e-5)
    scar = table.loc["scar", "fit"]
    terms = stats.vonmises(scar.params["concentration"], scar.filtered["loc"]).logpdf(WIND)
    assert scar.loglik == pytest.approx(terms[7:].sum())
    bic = -2 * table["loglik"] + table["nparams"] * math.log(303)
    np.testing.assert_allclose(table[["bic", "delta"]].T, [bic, bic - bic.min()])
    assert table["bic"].is_monotonic_increasing
    assert table.loc["two", "model"].signs == (1, 1)


def test_each_order_on_its_own_sample_has_the_papers_maximum():
    table = js.select({2: js.MTD(2), 7: js.MTD(7)}, WIND, sample="own").sort_index()
    assert table["nobs"].tolist() == [308, 303]
    np.testing.assert_allclose(table["loglik"], [-395.648, -363.011], atol=1e-3)
    np.testing.assert_allclose(table["bic"] + 2 * table["loglik"], [2, 7] * np.log([308, 303]))


def test_the_criterion_decides_the_order():
    y, models = WIND[:100], [js.MTD(2), js.MTD(7)]
    tables = {name: js.select(models, y, criterion=name) for name in ("aic", "BIC", "hqic")}
    for name, table in tables.items():
        assert table[name.lower()].is_monotonic_increasing
    assert tables["aic"].index[0] != tables["BIC"].index[0]


def test_an_exact_likelihood_keeps_its_first_terms_only_if_all_do():
    y = np.random.default_rng(0).normal(size=50)
    x, exact = y[::-1].copy(), Autoregression(2, exact=True)
    y[20] = np.nan

    def expected(errors):
        errors = errors[~np.isnan(errors)]
        return stats.norm(0, np.sqrt((errors**2).mean())).logpdf(errors).sum()

    table = js.select([exact, Autoregression(1, regressors=("x",))], y, x=x).sort_index()
    kept = ~np.isin(np.arange(2, 50), [20, 21, 22])
    assert table["nobs"].tolist() == [45, 45]
    errors = [y[2:] - y[:-2] / 2, y[2:] - y[1:-1] / 2 - x[2:]]
    np.testing.assert_allclose(table["loglik"], [expected(e[kept]) for e in errors])
    alone = js.select([exact], y).iloc[0]
    assert (alone["nobs"], alone["loglik"]) == (47, pytest.approx(js.fit(exact, y).loglik))


def test_append_keeps_the_common_sample():
    y = np.random.default_rng(0).normal(size=55)
    y[20] = np.nan
    models = [Autoregression(2, exact=True), Autoregression(1, regressors=("x",))]
    for fit in js.select(models, y[:50], x=np.cos(np.arange(50)))["fit"]:
        longer = fit.append(y[50:], x=np.zeros(5) if fit.model.regressors else None)
        errors = y[50:] - y[50 - fit.model.lags : -fit.model.lags] / 2
        added = stats.norm(0, fit.params["scale"]).logpdf(errors).sum()
        assert (longer.nobs, longer.loglik) == (50, pytest.approx(fit.loglik + added))


def test_an_unsound_fit_ranks_last_under_one_warning():
    y = np.repeat(np.random.default_rng(0).uniform(-3, 3, 40), 5)
    with pytest.warns(js.ConvergenceWarning, match=r"MTD\(p=2.*collapses") as caught:
        table = js.select([js.MTD(2), js.SCARMA()], y)
    assert len(caught) == 1
    assert table.index.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("models", "y", "keywords", "message"),
    [
        ([], WIND, {}, "list of models"),
        (js.MTD(), WIND, {}, "list of models"),
        ([js.MTD], WIND, {}, "not the class"),
        ([js.MTD()], WIND, {"criterion": "dic"}, "aic, bic, hqic"),
        ([js.MTD()], WIND, {"sample": "all"}, "common, own"),
        ([js.MTD(1), js.MTD(9)], WIND[:15], {"sample": "own"}, "6 usable for 9 parameters"),
        ([js.MTD()], WIND, {"x": WIND}, "no regressors"),
        ([js.MTD(1), js.MTD(9)], WIND[:15], {}, "6 usable for 9 parameters"),
        ([js.ScoreDriven(dist.Poisson), Autoregression()], [1, 2, 3, 4], {}, "do not compare"),
        ([CIRCULAR.model, Autoregression()], np.rad2deg(WIND), {}, "deg2rad"),
    ],
)
def test_bad_input_is_refused_before_any_fit(models, y, keywords, message, compilations):
    with pytest.raises((js.SpecificationError, js.DataError), match=message):
        js.select(models, y, **keywords)
    assert not compilations
