import math

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import BETA_T, CIRCULAR, Gumbel

NORMAL = js.ScoreDriven(dist.Normal)


def test_every_kind_against_scipy_with_dates_and_gaps():
    y = pd.Series(js.simulate(BETA_T.model, BETA_T.params, 300), pd.date_range("2020", periods=300))
    y.iloc[[0, 40, 41]] = np.nan
    fit = js.evaluate(BETA_T.model, BETA_T.params, y)
    z = (y - 0.05) / fit.filtered["scale"]
    expected = {"pit": stats.t.cdf(z, 6), "raw": y - 0.05}
    expected["quantile"] = stats.norm.ppf(expected["pit"])
    for kind, values in expected.items():
        pd.testing.assert_series_equal(
            fit.residuals(kind), pd.Series(values, y.index, name=kind), rtol=1e-9, atol=1e-11
        )
    scores = fit.residuals("score")
    assert list(scores) == ["loc", "scale", "df"]
    np.testing.assert_allclose(scores["scale"], 7 * z**2 / (6 + z**2) - 1, atol=1e-12)


def test_quantile_residuals_far_in_both_tails():
    y = [-300, -40, -9, 0.5, 9, 40, 300]
    np.testing.assert_allclose(js.evaluate(NORMAL, {"loc": 0, "scale": 1}, y).residuals(), y, 1e-11)


def test_a_law_with_only_a_density():
    y = np.array([-3.0, 0.2, 40.0])
    fit = js.evaluate(js.ScoreDriven(Gumbel), {"loc": 0, "scale": 1}, y)
    lower, upper = stats.norm.ppf(stats.gumbel_r.cdf(y[:2])), stats.norm.isf(stats.gumbel_r.sf(40))
    np.testing.assert_allclose(fit.residuals(), [*lower, upper], 1e-8)
    np.testing.assert_allclose(fit.residuals("raw"), y - np.euler_gamma, 1e-8)


def test_a_missing_mean_is_reported():
    fit = js.evaluate(BETA_T.model, BETA_T.params | {"df": 0.8}, [1.0, -2.0, 3.0])
    with pytest.warns(js.DataWarning, match="mean does not exist") as caught:
        np.testing.assert_allclose(fit.residuals("raw"), [0.95, -2.05, 2.95], atol=1e-9)
    assert caught[0].filename == __file__


def still(loc, concentration):
    return {"loc.omega": loc, "loc.phi": 0, "loc.kappa": 0, "concentration": concentration}


@pytest.mark.parametrize("turn", [0, 2.5, -3.3])
def test_directions_are_measured_from_opposite_the_prediction(turn):
    fit = js.evaluate(CIRCULAR.model, still(0.3 + turn, 2), np.rad2deg([1 + turn, turn]) % 360)
    assert fit.residuals("pit")[0] == pytest.approx(0.8109027972, abs=1e-9)
    np.testing.assert_allclose(fit.residuals("raw"), np.rad2deg([0.7, -0.3]))


def test_a_direction_far_in_the_tail_next_to_the_cut():
    fit = js.evaluate(CIRCULAR.model, still(3.1, 2000), [3.6, 2.6])
    ratio = lambda x: mpmath.exp(2000 * (mpmath.cos(x) - mpmath.cos(0.5)))  # noqa: E731
    peak = mpmath.exp(2000 * mpmath.cos(0.5)) / (2 * math.pi * mpmath.besseli(0, 2000))
    tail = float(peak * mpmath.quad(ratio, [0.5, 0.51, 0.6, math.pi]))
    np.testing.assert_allclose(fit.residuals(), stats.norm.isf(tail) * np.array([1, -1]), 1e-9)


def test_counts_are_randomised_within_their_step():
    y = np.append(np.random.default_rng(0).poisson(1.5, 600), 60)
    fit = js.evaluate(js.ScoreDriven(dist.Poisson), {"rate": 1.5}, y)
    pit, law = fit.residuals("pit"), stats.poisson(1.5)
    assert ((law.cdf(y - 1) <= pit + 1e-12) & (pit <= law.cdf(y) + 1e-12)).all()
    assert stats.kstest(pit, "uniform").pvalue > 0.05
    assert stats.norm.isf(law.sf(59)) < fit.residuals().iloc[-1] < stats.norm.isf(law.sf(60))
    assert pit.equals(fit.residuals("pit")) and not pit.equals(fit.residuals("pit", seed=1))


def test_the_cylinder_gives_direction_and_then_speed():
    params = {"loc": 0.3, "scale": math.exp(0.5), "concentration": 1.2, "shape": 2}
    y = [[1, 2], [0, 0], [np.nan, 3]]
    fit = js.evaluate(js.ScoreDriven(dist.WeibullVonMises), params, y)
    pit = fit.residuals("pit")
    assert dict(pit.iloc[0]) == pytest.approx({"direction": 0.7804061138, "speed": 0.4133090704})
    assert pit.iloc[1:].isna().all(axis=None)


def test_mixture_scores_are_weighted_by_the_posterior():
    params = {"regime1.loc": 0, "regime1.scale": 1, "regime2.loc": 3, "regime2.scale": 2}
    y = np.array([-1, 0.5, 2, 6])
    fit = js.evaluate(js.DAMM([NORMAL] * 2, weights=None), params | {"regime1.weight": 0.7}, y)
    first, second = 0.7 * stats.norm.pdf(y), 0.3 * stats.norm.pdf(y, 3, 2)
    posterior, scores = first / (first + second), fit.residuals("score")
    assert "regime2.weight" not in scores
    np.testing.assert_allclose(scores["regime1.weight"], posterior - 0.7)
    np.testing.assert_allclose(scores["regime2.loc"], (1 - posterior) * (y - 3) / 4)


def test_bad_input():
    fit = js.evaluate(NORMAL, {"loc": 0, "scale": 1}, [1.0, 2.0])
    with pytest.raises(js.SpecificationError, match="Did you mean 'quantile'"):
        fit.residuals("quantiles")
    with pytest.raises(js.SpecificationError, match="seed"):
        fit.residuals(seed=-1)
    with pytest.raises(js.SpecificationError, match="not finite"):
        js.evaluate(NORMAL, {"loc": 0, "scale": 1e-200}, [1.0, 2.0]).residuals()
