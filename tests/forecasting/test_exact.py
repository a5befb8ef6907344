"""One-step summaries against SciPy's laws and adaptive quadrature."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import Array
from scipy import integrate, stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.distributions.mixture import Mixture
from jaxscore.forecasting import exact
from tests.catalogue.core import Gumbel

pytestmark = pytest.mark.usefixtures("x64")
LEVELS = np.array([0.01, 0.95])


class LogNormal(dist.Distribution):
    spread: Array = dist.parameter(js.positive)
    support = js.positive

    def logpdf(self, y):
        return dist.Normal(0.0, self.spread).logpdf(jnp.log(y)) - jnp.log(y)


class Blend:
    def __init__(self, weight, first, second):
        self.cdf = lambda x: weight * first.cdf(x) + (1 - weight) * second.cdf(x)
        self.pdf = lambda x: weight * first.pdf(x) + (1 - weight) * second.pdf(x)


def blend(weight, first, second):
    return Mixture((jnp.log(weight), jnp.log(1 - weight)), (first, second))


def assessed(law, y, uniform=0.5):
    laws = jax.tree.map(lambda leaf: np.full(len(y), leaf), law)
    y = np.array(y, float)
    return exact.assessed(laws, y, exact.moments(laws)[0], LEVELS, np.full(len(y), uniform))


def integral(function, *points):
    pieces = itertools.pairwise(sorted(points))
    return sum(integrate.quad(function, a, b, epsabs=1e-12, limit=200)[0] for a, b in pieces)


LINES = {
    "t": (lambda: dist.StudentT(0.3, 1.7, 5.5), stats.t(5.5, 0.3, 1.7), [-9.0, 0.8]),
    "heavy t": (lambda: dist.StudentT(0.0, 1.0, 1.3), stats.t(1.3), [-40.0, 0.1]),
    "logpdf only": (lambda: Gumbel(3.0, 0.5), stats.gumbel_r(3, 0.5), [2.5, 7.0]),
    "positive": (lambda: LogNormal(0.8), stats.lognorm(0.8), [0.2, 6.0]),
    "two modes": (
        lambda: blend(0.97, dist.Normal(4.0, 2.0), dist.Normal(-6.0, 0.05)),
        Blend(0.97, stats.norm(4, 2), stats.norm(-6, 0.05)),
        [-6.1, -5.8],
    ),
}


@pytest.mark.parametrize("name", LINES)
def test_tails_and_scores_on_the_line(name):
    build, peer, ys = LINES[name]
    found = assessed(build(), ys)
    assert found.sound.all()
    np.testing.assert_allclose(found.pit, peer.cdf(ys), rtol=1e-7)
    (low, high), far = found.quantiles[0], (-np.inf, np.inf)
    np.testing.assert_allclose(peer.cdf([low, high]), LEVELS, rtol=1e-8)
    marks = [*ys, low - 1, low, high]
    with np.errstate(over="ignore"):
        lower = integral(lambda x: x * peer.pdf(x), far[0], low - 1, low) / 0.01
        upper = integral(lambda x: x * peer.pdf(x), high, far[1]) / 0.05
        crps = [integral(lambda x, y=y: (peer.cdf(x) - (x >= y)) ** 2, *far, *marks) for y in ys]
    np.testing.assert_allclose(found.tail_means[0], [lower, upper], rtol=1e-6)
    np.testing.assert_allclose(found.crps, crps, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scores_do_not_depend_on_units(scale):
    plain = assessed(dist.StudentT(0.3, 1.7, 5.5), [-2.0])
    scaled = assessed(dist.StudentT(0.3 * scale, 1.7 * scale, 5.5), [-2.0 * scale])
    for name in ("crps", "quantiles", "tail_means"):
        np.testing.assert_allclose(getattr(scaled, name), scale * getattr(plain, name), rtol=1e-10)


def test_a_cauchy_law_has_a_score_but_no_shortfall():
    found = assessed(dist.StudentT(0.0, 1.0, 1.0), [0.0, np.nan])
    np.testing.assert_allclose(found.crps, [2 * math.log(2) / math.pi, np.nan], rtol=1e-6)
    np.testing.assert_array_equal(found.tail_means[0], [-np.inf, np.inf])
    np.testing.assert_allclose(found.quantiles[1], stats.cauchy.ppf(LEVELS), rtol=1e-8)


def test_a_law_that_the_panels_miss_uses_its_own_quantile():
    class Flat(dist.Distribution):
        reach: Array = dist.parameter(js.positive)

        def logpdf(self, y):
            return jnp.where(abs(y) < self.reach, -jnp.log(2 * self.reach), -jnp.inf)

        def bulk(self):
            return 0 * self.reach, self.reach

        def cdf(self, y):
            return (1 + y / self.reach) / 2

        def quantile(self, p):
            return (2 * p - 1) * self.reach

    found = assessed(Flat(2.0), [1.0])
    assert not found.sound.any()
    np.testing.assert_allclose([*found.quantiles[0], *found.pit], [-1.96, 1.8, 0.75])


@pytest.mark.parametrize("rate", [4.2, 300.0])
def test_counts(rate):
    peer, k, y = stats.poisson(rate), np.arange(1000), math.floor(rate) + 3
    found = assessed(dist.Poisson(rate), [y], uniform=0.25)
    np.testing.assert_array_equal(found.quantiles[0], peer.ppf(LEVELS))
    assert found.crps[0] == pytest.approx(np.sum((peer.cdf(k) - (k >= y)) ** 2))
    assert found.pit[0] == pytest.approx(peer.cdf(y) - 0.25 * peer.pmf(y))
    # The mean of the quantile function over the tail, which splits the atom at its edge.
    lowest = k @ np.diff(np.minimum(peer.cdf(k), 0.01), prepend=0) / 0.01
    highest = k @ np.diff(np.maximum(peer.cdf(k), 0.95), prepend=0.95) / 0.05
    np.testing.assert_allclose(found.tail_means[0], [lowest, highest], atol=1e-8)


@pytest.mark.parametrize("concentration", [0.3, 200.0])
def test_a_mixture_of_directions_is_cut_opposite_its_mean(concentration):
    law = blend(0.7, dist.VonMises(3.0, concentration), dist.VonMises(-2.0, 4.0))
    n, y = 2**16, -3.0
    grid = (np.arange(n) + 0.5) * 2 * math.pi / n
    peer = Blend(0.7, stats.vonmises(concentration, 3.0), stats.vonmises(4.0, -2.0))
    mass = peer.pdf(grid) * 2 * math.pi / n
    cut = np.angle(mass @ np.exp(1j * grid)) - math.pi

    def share(angle):
        return peer.cdf(cut + (angle - cut) % (2 * math.pi)) - peer.cdf(cut)

    def arc(difference):
        return abs(np.angle(np.exp(1j * difference)))

    differences = np.fft.irfft(abs(np.fft.rfft(mass)) ** 2)
    crps = mass @ arc(grid - y) - differences @ arc(grid - grid[0]) / 2
    found = assessed(law, [y])
    assert found.sound.all()
    np.testing.assert_allclose(share(found.quantiles[0]), LEVELS, atol=1e-6)
    assert found.pit[0] == pytest.approx(share(y), abs=1e-6)
    assert found.crps[0] == pytest.approx(crps, rel=1e-6)
