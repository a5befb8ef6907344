import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from tests.catalogue.dynamics import GARCH


@pytest.fixture(scope="module")
def returns():
    return js.simulate(GARCH.model, GARCH.params, 600, seed=4)


def test_likelihood_follows_the_recursion_and_a_gap_takes_the_expected_variance(returns):
    y, variances = np.where(np.arange(600) == 9, np.nan, returns), [1.0]
    for shock in y[:-1] - 0.05:
        square = variances[-1] if np.isnan(shock) else shock**2
        variances.append(0.1 + 0.15 * square + 0.75 * variances[-1])
    fit = js.evaluate(GARCH.model, GARCH.params, y)
    terms = stats.t.logpdf(y, 7, 0.05, np.sqrt(np.array(variances) * 5 / 7))
    np.testing.assert_allclose(fit.filtered["variance"], variances, rtol=1e-12)
    assert fit.loglik == pytest.approx(np.nansum(terms), abs=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_fit_does_not_depend_on_units(returns, unit):
    fit, other = js.fit(GARCH.model, returns), js.fit(GARCH.model, unit * returns)
    assert other.loglik + 600 * np.log(unit) == pytest.approx(fit.loglik, abs=1e-6)
    np.testing.assert_allclose(other.params / [unit, unit**2, 1, 1, 1], fit.params, rtol=1e-4)


def test_the_swiss_franc_benchmark_is_reached(reference):
    y, known = reference.paper_series("chf_usd_garch_t"), reference.paper_fit("chf_usd_garch_t")
    fit = js.fit(js.GARCH(first=(y**2).mean()), y, fixed={"mean": 0})
    assert fit.loglik == pytest.approx(known["loglik"], abs=1e-5)
    assert fit.params.drop("mean").to_dict() == pytest.approx(known["params"], rel=2e-3)


@pytest.mark.parametrize("first", [0, -1.0, np.inf, "sample", True])
def test_a_bad_first_variance_is_refused(first):
    with pytest.raises(js.SpecificationError, match="positive variance"):
        js.GARCH(first=first)


def test_an_integrated_variance_needs_its_first_value(returns):
    with pytest.raises(js.SpecificationError, match="first="):
        js.evaluate(GARCH.model, GARCH.params | {"alpha": 0.25}, returns)
