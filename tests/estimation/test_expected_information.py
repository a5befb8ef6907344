"""`fit.cov("expected")`, against formulas written out in NumPy."""

import numpy as np
import pytest
from scipy import special

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.circular import MTD
from tests.catalogue.damm import WIND


def information(model, params, y):
    return np.linalg.inv(js.evaluate(model, params, y).cov("expected"))


def test_a_circular_autoregression_has_equations_17_and_18():
    y = np.deg2rad(js.datasets.black_mountain().to_numpy())
    params = {"loc": 4.5, "ar1": 0.9, "ar2": 0.3, "concentration": 3.0}
    lags, ratio = np.stack([y[1:-1], y[:-2]], 1) - 4.5, special.i1(3) / special.i0(3)
    slopes = np.column_stack([1 - np.cos(lags) @ [0.9, 0.3], np.sin(lags)])
    expected = np.zeros((4, 4))
    expected[:3, :3], expected[3, 3] = (
        3 * ratio * slopes.T @ slopes,
        70 * (1 - ratio**2 - ratio / 3),
    )
    found = information(js.SCARMA(2, conditional=True), params, y)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.long
def test_a_mixture_sums_the_terms_that_have_their_lags():
    y = np.random.default_rng(0).uniform(-3, 3, 30)
    y[10] = np.nan
    angles = np.linspace(-np.pi, np.pi, 2000, endpoint=False)[:, None]

    def root(weight, rho):
        def binding(e):
            return (1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(e)) / len(angles)

        mass = weight * binding(angles - y[1:-1]) + (1 - weight) * binding(angles + y[:-2])
        return np.sqrt(mass[:, ~np.isnan(y[2:] + y[1:-1] + y[:-2])]).ravel()

    truth = np.array([0.3, 0.9])
    slopes = np.array([(root(*truth + h) - root(*truth - h)) / 1e-6 for h in 1e-6 * np.eye(2)])
    expected = slopes @ slopes.T
    sizes = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    # Each component's nodes are sparse at the other's peak.
    found = information(MTD.model, MTD.params, y)
    np.testing.assert_allclose(found / sizes, expected / sizes, atol=0.01)


@pytest.mark.long
def test_a_row_with_no_speed_has_the_information_of_a_direction():
    y = np.array([[1, 2], [0.5, 1], [-1, 3], [2, np.nan], [0.1, np.nan], [1, 0]])
    found = information(js.ScoreDriven(dist.WeibullVonMises), WIND, y)
    whole, direction = np.sinh(1.2) ** 2, np.sinh(1.2) ** 2 / 2
    assert np.diag(found)[:2] == pytest.approx([3 * whole + 2 * direction, 3 * (2 / 1.6) ** 2])
