import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.inference.profiles import grid
from tests.catalogue.core import CIRCULAR

Y = np.random.default_rng(0).normal(0.2, 2, 30)


@pytest.fixture(scope="module")
def fit():
    return js.fit(js.ScoreDriven(dist.Normal), Y)


def test_slice_and_profile_of_a_normal_mean(fit):
    values = np.linspace(-2, 2, 7)
    spread = np.sqrt(np.mean((Y[:, None] - values) ** 2, 0))
    for kind, scale in (("slice", Y.std()), ("profile", spread)):
        table = fit.profile({"loc": values}, kind=kind)
        expected = stats.norm.logpdf(Y[:, None], values, scale).sum(0)
        np.testing.assert_allclose(table["loglik"], expected, atol=1e-5)
    assert set(table["status"]) == {"converged"}


def test_default_grid_is_centred_on_each_estimate(fit):
    table = fit.profile(kind="slice", points=5, width=2)
    assert list(table["parameter"]) == ["loc"] * 5 + ["scale"] * 5
    np.testing.assert_allclose(table["value"][[2, 7]], fit.params)
    np.testing.assert_allclose(table["loglik"][[0, 2, 4]] - fit.loglik, [-2, 0, -2], atol=1e-4)


def test_a_profile_is_a_row_of_restricted_fits():
    y = js.simulate(CIRCULAR.model, CIRCULAR.params, 600)
    table = js.fit(CIRCULAR.model, y).profile("loc.kappa", points=5)
    fits = [js.fit(CIRCULAR.model, y, fixed={"loc.kappa": value}) for value in table["value"]]
    np.testing.assert_allclose(table["loglik"], [fit.loglik for fit in fits], atol=1e-5)


def test_with_one_free_parameter_the_profile_is_the_slice():
    fit = js.fit(js.ScoreDriven(dist.Normal), Y, fixed={"loc": 0})
    assert fit.profile().equals(fit.profile(kind="slice"))
    with pytest.raises(js.SpecificationError, match="free parameter 'loc'"):
        fit.profile("loc")


@given(
    st.sampled_from([js.real, js.circle, js.unit, js.greater_than(-1e-9), js.between(-1, 1)]),
    st.sampled_from([0, 1e-7, 0.4, 0.9999, 1]),
    st.sampled_from([1e-4, 0.3, 1e9, np.nan]),
)
def test_grids_stay_in_the_domain(domain, estimate, reach):
    values = grid(domain, np.float64(estimate), reach, 9)
    assert domain.admits(values).all() and (np.diff(values) > 0).all()
    assert np.isclose(values, estimate, 1e-9, 1e-12).any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"parameters": "mean"}, "choices are: loc, scale"),
        ({"parameters": {"scale": [1, -1]}}, "above 0"),
        ({"kind": "slices"}, "Did you mean 'slice'"),
        ({"points": 1}, "points"),
        ({"width": 0}, "width"),
    ],
)
def test_bad_input(fit, options, cause):
    with pytest.raises(js.SpecificationError, match=cause):
        fit.profile(**options)
