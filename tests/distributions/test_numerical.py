"""The general methods, on laws that define only `logpdf`, against SciPy's closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import Array
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.numerics.special import log_beta
from jaxscore.parameters.domains import Integers
from tests.distributions.compiling import quickly

pytestmark = pytest.mark.usefixtures("x64")
LEVELS = np.array([1e-6, 0.02, 0.45, 0.8, 1 - 1e-6])


class Heavy(dist.Distribution):
    loc: Array = dist.parameter(js.real)
    scale: Array = dist.parameter(js.positive)
    df: Array = dist.parameter(js.positive)

    def logpdf(self, y):
        return jax.scipy.stats.t.logpdf(y, self.df, self.loc, self.scale)


class Frechet(dist.Distribution):
    scale: Array = dist.parameter(js.positive)
    shape: Array = dist.parameter(js.positive)
    support = js.positive

    def logpdf(self, y):
        z = self.shape * jnp.log(y / self.scale)
        return jnp.log(self.shape / y) - z - jnp.exp(-z)


class WideBeta(dist.Distribution):
    a: Array = dist.parameter(js.positive)
    b: Array = dist.parameter(js.positive)
    support = js.between(0, 5)

    def logpdf(self, y):
        kernel = (self.a - 1) * jnp.log(y / 5) + (self.b - 1) * jnp.log1p(-y / 5)
        return kernel - log_beta(self.a, self.b) - jnp.log(5)


class Pascal(dist.Distribution):
    size: Array = dist.parameter(js.positive)
    chance: Array = dist.parameter(js.unit)
    support = js.counts

    def logpdf(self, y):
        return dist.NegativeBinomial(self.size * (1 / self.chance - 1), 1 / self.size).logpdf(y)


class YuleSimon(dist.Distribution):
    index: Array = dist.parameter(js.positive)
    support = Integers(1.0)

    def logpdf(self, y):
        return jnp.log(self.index) + log_beta(y, self.index + 1)


class Peaked(dist.Distribution):
    loc: Array = dist.parameter(js.circle)
    rho: Array = dist.parameter(js.unit)
    support = js.circle

    def logpdf(self, y):
        distance = (1 - self.rho) ** 2 + 4 * self.rho * jnp.sin((y - self.loc) / 2) ** 2
        return jnp.log((1 - self.rho**2) / (2 * jnp.pi * distance))


CASES = {
    Heavy: (
        lambda loc, scale, df: stats.t(df, loc, scale),
        [(1e9, 1e3, 5), (-3e-9, 1e-12, 3), (5, 1e12, 1.5), (0, 1, 0.7), (0, 1, 2), (1e4, 0.1, 300)],
    ),
    Frechet: (
        lambda scale, shape: stats.invweibull(shape, 0, scale),
        [(1e-30, 4), (1e30, 3), (1, 0.3), (2, 1.7), (7, 500)],
    ),
    WideBeta: (lambda a, b: stats.beta(a, b, 0, 5), [(0.2, 3), (2, 1), (4e3, 1e3), (2, 1e6)]),
    Pascal: (stats.nbinom, [(3, 0.4), (0.3, 1e-3), (1.5, 1e-4), (1e5, 0.01), (2, 1 - 1e-4)]),
    YuleSimon: (stats.yulesimon, [(5.5,), (1.6,)]),
}


def summaries(kind, rows):
    def found(row):
        law = kind(*row)
        quantiles = law.quantile(LEVELS)
        return quantiles, law.log_tails(quantiles), law.mean(), law.variance()

    rows = np.array(rows, float)
    compiled = quickly(found, rows[0])
    return [(row, *jax.device_get(compiled(row))) for row in rows]


@pytest.mark.parametrize("kind", CASES, ids=lambda kind: kind.__name__)
def test_tails_quantiles_and_moments(kind):
    make, rows = CASES[kind]
    tolerance = 1e-6 if kind.support.discrete else 1e-7
    for row, quantiles, tails, mean, variance in summaries(kind, rows):
        peer, close = make(*row), {"rtol": tolerance, "err_msg": str(row)}
        expected = [peer.cdf(quantiles), peer.sf(quantiles)]
        np.testing.assert_allclose(np.exp(tails), expected, **close)
        if kind.support.discrete:
            np.testing.assert_allclose(quantiles, peer.ppf(LEVELS), **close)
        else:
            np.testing.assert_allclose(expected, [LEVELS, 1 - LEVELS], **close)
        # SciPy's formulas for the Fréchet law do not know where its moments end.
        index = row[-1] if kind in (Heavy, Frechet, YuleSimon) else np.inf
        assert (np.isfinite(mean), np.isfinite(variance)) == (index > 1, index > 2), row
        if index > 2:
            np.testing.assert_allclose([mean, variance], peer.stats(), **close)


def test_on_the_circle_whether_flat_or_sharp():
    for (loc, rho), quantiles, tails, mean, variance in summaries(
        Peaked, [(3.1, 0.9999), (-3.14, 0.6), (0.5, 1e-3)]
    ):
        start, at = (
            np.arctan((1 + rho) / (1 - rho) * np.tan((y - loc) / 2)) / np.pi
            for y in (-np.pi, quantiles)
        )
        np.testing.assert_allclose((at - start) % 1, LEVELS, rtol=1e-7)
        np.testing.assert_allclose(np.exp(tails), [LEVELS, 1 - LEVELS], rtol=1e-7)
        assert (mean, variance) == pytest.approx((loc, 1 - rho), rel=1e-6)


def test_quadrature_in_one_precision_leaves_the_other_working():
    peer = stats.vonmises(2.0)
    for double, tolerance in ((False, 1e-4), (True, 1e-9)):
        with jax.enable_x64(double):
            found = float(dist.VonMises(0.0, 2.0).cdf(0.5))
        assert found == pytest.approx(peer.cdf(0.5), abs=tolerance)
