"""The laws far from ordinary values, against their textbook formulas in mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from mpmath import exp, log, loggamma

from jaxscore import distributions as dist
from tests.distributions.compiling import quickly

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(70):
        yield


def log_beta(a, b):
    return loggamma(a) + loggamma(b) - loggamma(a + b)


def student(y, loc, scale, df):
    kernel = (df + 1) / 2 * mp.log1p(((y - loc) / scale) ** 2 / df)
    return -log_beta(df / 2, mp.mpf(0.5)) - log(df) / 2 - log(scale) - kernel


def asymmetric_t(y, loc, scale, left, right, skew):
    area = (exp(-student(0, 0, 1, left)) / skew + exp(-student(0, 0, 1, right)) * skew) / 2
    df, width = (left, scale / skew) if y < loc else (right, scale * skew)
    return student(y, loc, width, df) - student(loc, loc, width, df) - log(area * scale)


def egb2(y, loc, scale, xi, zeta):
    z = (y - loc) / scale
    return xi * z - (xi + zeta) * mp.log1p(exp(z)) - log(scale) - log_beta(xi, zeta)


def centered_egb2(y, loc, scale, xi, zeta):
    return egb2(y, loc - scale * (mp.digamma(xi) - mp.digamma(zeta)), scale, xi, zeta)


def gb2(y, scale, power, xi, zeta):
    ratio = (y / scale) ** power
    return log(power / y) + xi * log(ratio) - (xi + zeta) * mp.log1p(ratio) - log_beta(xi, zeta)


def generalized_gamma(y, scale, shape, power):
    ratio = (y / scale) ** power
    return log(power / y) + shape * log(ratio) - ratio - loggamma(shape)


def birnbaum_saunders(y, scale, shape):
    root = mp.sqrt(y / scale)
    return log(mp.npdf(root - 1 / root, 0, shape) * (root + 1 / root) / (2 * y))


def exponential_logarithmic(y, scale, p):
    kept = (1 - p) * exp(-y / scale)
    return log(kept / (1 - kept) / (scale * -log(p)))


def poisson(y, rate):
    return y * log(rate) - rate - loggamma(y + 1)


def negative_binomial(y, rate, dispersion):
    size, odds = 1 / dispersion, rate * dispersion
    ways = loggamma(y + size) - loggamma(size) - loggamma(y + 1)
    return ways + y * log(odds) - (y + size) * mp.log1p(odds)


def skellam(y, up, down):
    return y / 2 * log(up / down) - up - down + log(mp.besseli(abs(y), 2 * mp.sqrt(up * down)))


def zero_inflated_poisson(y, rate, inflation):
    return log(inflation * (y == 0) + (1 - inflation) * exp(poisson(y, rate)))


# A row is an observation and then the parameters.
DENSITIES = {
    dist.StudentT: (student, [(1, 0, 1, 1e15), (1e100, 0, 1, 0.01), (3e-9, 0, 1e-9, 1e8)]),
    dist.AsymmetricT: (asymmetric_t, [(-2, 0, 1, 1e15, 0.1, 3), (50, 1, 2, 3, 1e12, 1e4)]),
    dist.EGB2: (
        egb2,
        [
            (1000, 0.2, 0.67, 0.8, 1.5),
            (-1e6, 0, 1, 0.8, 1.5),
            (0.7, 0, 1e-10, 1e-10, 3e-10),
            (-34, 0, 1, 1, 1e15),
            (36, 0, 1, 1e15, 2),
            (200, 0, 1, 2, 1e12),
            (0, 0, 1, 3, 3),
            (0.6951, 0, 1, 2e6, 1e6),
        ],
    ),
    dist.CenteredEGB2: (centered_egb2, [(1.3, 0, 2e7, 1e15, 3e15), (-1, 0, 1e-9, 1e-9, 4e-9)]),
    dist.GB2: (gb2, [(1e-200, 1, 3, 0.5, 2), (1e200, 1, 3, 0.5, 2), (2, 1e15, 1, 1, 1e15)]),
    dist.GeneralizedGamma: (
        generalized_gamma,
        [(1e-250, 1, 1e-3, 1), (1.001, 1e-6, 1e6, 1), (1e4, 1, 2, 3), (0.5, 1, 1e-8, 1e8)],
    ),
    dist.BirnbaumSaunders: (birnbaum_saunders, [(1 + 1e-7, 1, 1e-7), (1e-9, 3, 1e4), (1e9, 1, 1)]),
    dist.ExponentialLogarithmic: (
        exponential_logarithmic,
        [(1e-14, 1, 1e-12), (2, 1, 1 - 1e-12), (1e5, 1, 0.5)],
    ),
    dist.Beta: (
        lambda y, a, b: (a - 1) * log(y) + (b - 1) * log(1 - y) - log_beta(a, b),
        [(1e-100, 1e-3, 2), (1 - 1e-12, 2, 1e-6), (0.2501, 1e7, 3e7), (2e-15, 2, 1e15)],
    ),
    dist.Kumaraswamy: (
        lambda y, a, b: log(a * b) + (a - 1) * log(y) + (b - 1) * mp.log1p(-(y**a)),
        [(1e-5, 3, 1e15), (1 - 1e-12, 2, 0.01), (0.3, 1e-9, 2)],
    ),
    dist.Poisson: (poisson, [(1e12 + 2e6, 1e12), (0, 1e-100), (5, 1e-100), (0, 1e9), (1e9, 1)]),
    dist.NegativeBinomial: (
        negative_binomial,
        [
            (7, 5, 1e-15),
            (0, 5, 1e-15),
            (1e10, 1e10 + 1e5, 1e-12),
            (3, 1e9, 1e6),
            (1e9, 1e-9, 2),
            (5, 5, 1),
        ],
    ),
    dist.Skellam: (
        skellam,
        [(0, 1e-9, 1e-9), (-3, 2, 1e-12), (400, 3, 2), (15, 15, 1e-6), (-70, 1e7, 1e7), (2, 9, 9)],
    ),
    dist.ZeroInflated(dist.Poisson): (
        zero_inflated_poisson,
        [(0, 1e4, 1e-30), (0, 1, 1e-30), (900, 2, 0.5)],
    ),
}


@pytest.mark.parametrize("kind", DENSITIES, ids=lambda kind: kind.__name__)
def test_density_and_scores(kind):
    formula, rows = DENSITIES[kind]
    rows, domains = np.array(rows, float), kind.domains()

    def found(row):
        law = kind(*row[1:])
        return law.logpdf(row[0]), jnp.stack(list(law.score(row[0]).values()))

    values, scores = quickly(jax.vmap(found), rows)(rows)
    for row, value, score in zip(rows, np.array(values), np.array(scores), strict=True):
        exact = [mp.mpf(number) for number in row]
        assert value == pytest.approx(float(formula(*exact)), rel=1e-11, abs=1e-11), row
        for i, domain in enumerate(domains.values(), 1):
            # On the link scale, where a search and a filter use them.
            unit = domain.link_slope(row[i])
            moved = lambda h: formula(*exact[:i], exact[i] + h * unit, *exact[i + 1 :])  # noqa: B023, E731
            slope = float(mp.diff(moved, 0, h=mp.mpf("1e-30")))
            # A derivative shares the rounding error of the terms of the log density.
            floor = 1e-8 + 1e-15 * abs(value)
            assert score[i - 1] * unit == pytest.approx(slope, rel=1e-8, abs=floor), (row, i)


def beta_tails(a, b, odds):
    """Both tails of a beta variable, at the point with these odds."""
    return (
        mp.betainc(a, b, 0, odds / (1 + odds), regularized=True),
        mp.betainc(b, a, 0, 1 / (1 + odds), regularized=True),
    )


def student_tails(y, loc, scale, df):
    outer = beta_tails(df / 2, 0.5, df / ((y - loc) / scale) ** 2)[0] / 2
    return (outer, 1 - outer) if y < loc else (1 - outer, outer)


def gamma_tails(y, scale, shape):
    above = mp.gammainc(shape, y / scale, regularized=True)
    return 1 - above, above


def exponential_logarithmic_tails(y, scale, p):
    above = mp.log1p((p - 1) * exp(-y / scale)) / log(p)
    return 1 - above, above


TAILS = {
    dist.StudentT: (
        student_tails,
        [(1.5, 0, 1, 5), (-1e40, 0, 1, 3), (2, 0, 1, 0.5), (30, 0, 1, 1e4), (1e6 + 1, 1e6, 1, 1)],
    ),
    dist.EGB2: (
        lambda y, loc, scale, xi, zeta: beta_tails(xi, zeta, exp((y - loc) / scale)),
        [
            (100, 0, 1, 0.8, 1.5),
            (0.01, 0, 1e-3, 1e-3, 2e-3),
            (1e-9, 0, 1e-7, 1e-7, 1e-7),
            (-11, 0, 1, 1e-3, 50),
            (-12, 0, 1, 1e-3, 50),
            (-3, 0, 1, 1e-3, 50),
            (0.1, 0, 1, 300, 310),
        ],
    ),
    dist.Gamma: (
        gamma_tails,
        [(1e-15, 1, 3), (900, 1, 2), (1e-3, 1, 1e-2), (2e-6, 1, 1e-6), (1e6 + 500, 1, 1e6)],
    ),
    dist.ExponentialLogarithmic: (
        exponential_logarithmic_tails,
        [(1e-20, 1, 0.3), (30, 1, 0.3), (1e-3, 1, 1e-12), (2, 1, 1 - 1e-12)],
    ),
    dist.Poisson: (
        lambda y, rate: gamma_tails(rate, 1, y + 1)[::-1],
        [(0, 600), (25, 1), (0, 1e-12), (1e8 + 9e3, 1e8)],
    ),
    dist.NegativeBinomial: (
        lambda y, rate, dispersion: beta_tails(1 / dispersion, y + 1, 1 / (rate * dispersion)),
        [(0, 5, 100), (400, 5, 100), (7, 5, 1e-6), (3e9, 1e9, 0.5), (200, 2, 0.5)],
    ),
}


@pytest.mark.parametrize("kind", TAILS, ids=lambda kind: kind.__name__)
def test_both_tails_keep_their_digits(kind):
    formula, rows = TAILS[kind]
    rows = np.array(rows, float)
    found = quickly(lambda columns: kind(*columns[1:]).log_tails(columns[0]), rows.T)(rows.T)
    expected = [[float(log(tail)) for tail in formula(*map(mp.mpf, row))] for row in rows]
    np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-8, atol=1e-14)


def test_quantiles_far_out_and_at_extreme_shapes():
    levels = np.array([1e-200, 1e-30, 1e-5, 0.4, 0.9, 1 - 1e-13])
    shapes = np.array([[1e-6, 1e-6], [1e-3, 50], [1e10, 0.5], [1e10, 1e10]])[:, :, None]

    def round_trip(shapes):
        law = dist.CenteredEGB2(0.0, 1.0, shapes[:, 0], shapes[:, 1])
        return law.log_tails(law.quantile(levels))

    below, above = quickly(round_trip, shapes)(shapes)
    np.testing.assert_allclose(below - above - np.log(levels / (1 - levels)), 0, atol=1e-8)


def test_double_poisson_sums_to_one_whether_narrow_or_wide():
    rate, precision = (
        grid.reshape(-1, 1)
        for grid in np.meshgrid(
            [1e-6, 0.3, 3.5, 11, 19, 45, 160, 2500], [0.01, 0.1, 0.4, 1, 6, 1e3]
        )
    )
    y = np.arange(9000.0)

    def found(rate, precision):
        law = dist.DoublePoisson(rate, precision)
        return law.logpdf(y), law.mean(), dist.Poisson(rate).logpdf(y)

    logpdf, mean, plain = map(np.array, quickly(found, rate, precision)(rate, precision))
    np.testing.assert_allclose(np.exp(logpdf).sum(1), 1, rtol=1e-9)
    np.testing.assert_allclose(np.exp(logpdf) @ y, mean[:, 0], rtol=1e-8)
    nested = precision[:, 0] == 1
    np.testing.assert_allclose(logpdf[nested], plain[nested], rtol=1e-10, atol=1e-9)


def test_von_mises_at_a_huge_concentration():
    found = jax.jit(lambda y: dist.VonMises(0.0, 2000.0).logpdf(y))(np.array([0.05, np.pi]))
    np.testing.assert_allclose(found, [0.3819709709, -3997.1185498191], atol=1e-9, rtol=0)


def test_a_shape_of_1e15_gives_the_limiting_law():
    def found(huge):
        return dist.NegativeBinomial(5.0, 1 / huge).logpdf(7), dist.StudentT(0, 1, huge).logpdf(1)

    assert quickly(found, 1e15)(1e15) == pytest.approx((-2.2590959740, -1.4189385332), abs=1e-10)


def test_the_t_cdf_and_quantile_have_derivatives_in_df():
    def found(df):
        value, slope = jax.value_and_grad(lambda df: dist.StudentT(0, 1, df).cdf(1.5))(df)
        shift = jax.grad(lambda df: dist.StudentT(0, 1, df).quantile(value))(df)
        return value, slope, -shift * jnp.exp(dist.StudentT(0, 1, df).logpdf(1.5))

    expected = (0.9030481599, 0.0057199775, 0.0057199775)
    assert quickly(found, 5.0)(5.0) == pytest.approx(expected, abs=1e-10)


def test_moments_that_do_not_exist_are_not_finite():
    def found(index):
        laws = (
            dist.StudentT(0, 1, index),
            dist.SkewT(0, 1, index, 2),
            dist.AsymmetricT(0, 1, 9, index, 2),
            dist.GB2(1, 2, 3, index / 2),
            dist.Lomax(1, index),
            dist.LogLogistic(1, index),
        )
        return [(law.mean(), law.variance()) for law in laws]

    index = np.array([0.5, 1, 1.5, 2, 2.5])
    for mean, variance in quickly(found, index)(index):
        np.testing.assert_array_equal(np.isfinite(mean), index > 1)
        np.testing.assert_array_equal(np.array(variance) == np.inf, index <= 2)
