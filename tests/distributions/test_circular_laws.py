import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from jaxscore import distributions as dist
from jaxscore.distributions.linked_normal import LinkedNormal

pytestmark = pytest.mark.usefixtures("x64")
ANGLES = np.array([-3.1, -1.0, 0.3, 0.35, 2.0, 3.4])


@jax.jit
def jones_pewsey(y, concentration, psi):
    law = dist.JonesPewsey(0.3, concentration, psi)
    return law.logpdf(y), law.score(y)["psi"], law._resultant_length()


def exact_jones_pewsey(y, k, psi):
    kernel = (mpmath.cosh(k * psi) + mpmath.sinh(k * psi) * mpmath.cos(y - 0.3)) ** (1 / psi)
    constant = 2 * mpmath.pi * mpmath.legenp(1 / psi, 0, mpmath.cosh(k * psi), type=3)
    return mpmath.log(kernel / constant).real


def test_wrapped_cauchy_has_the_check_values_and_scipys_density():
    @jax.jit
    def values(y):
        law = dist.WrappedCauchy(0.0, 0.9)
        return law.logpdf(y), law.cdf(y), law._pdf(y), law.quantile(jnp.array([0, 0.5, 1, 2]))

    logpdf, cdf, pdf, quantiles = values(np.array([0.7, 0.7 + 2 * math.pi, 3.0]))
    np.testing.assert_allclose(logpdf[:2], -2.662246542, atol=1e-9)
    np.testing.assert_allclose(cdf[:2], 0.9544186719, atol=1e-10)
    np.testing.assert_allclose(pdf, stats.wrapcauchy(0.9).pdf([0.7, 0.7, 3.0]), rtol=1e-12)
    np.testing.assert_allclose(quantiles, [-math.pi, 0, math.pi, np.nan], atol=1e-12)


@pytest.mark.parametrize(
    ("concentration", "psi"),
    [
        (0.01, 3),
        (2, 0.01),
        (2, -0.03),
        (1.5, 0.7),
        (5, 4),
        (4, -2),
        (3, -5),
        (200, -0.05),
        (9, -1.3),
    ],
)
def test_jones_pewsey_has_the_legendre_constant(concentration, psi):
    logpdf, score, _ = jones_pewsey(ANGLES, float(concentration), float(psi))
    with mpmath.workdps(50):
        k, psi, step = mpmath.mpf(concentration), mpmath.mpf(psi), mpmath.mpf("1e-15")
        at, up = (
            np.array([exact_jones_pewsey(mpmath.mpf(y), k, value) for y in ANGLES])
            for value in (psi, psi + step)
        )
        slope = ((up - at) / step).astype(float)
    np.testing.assert_allclose(logpdf, at.astype(float), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(score, slope, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("k", [0.3, 2.0, 8.0])
def test_jones_pewsey_holds_the_other_three_laws(k):
    error = (ANGLES - 0.3) % (2 * math.pi)
    cases = {
        0.0: (stats.vonmises(k).logpdf(error), stats.vonmises(k).expect(np.cos)),
        -1.0: (stats.wrapcauchy(math.tanh(k / 2)).logpdf(error), math.tanh(k / 2)),
        1.0: (np.log((1 + math.tanh(k) * np.cos(error)) / (2 * math.pi)), math.tanh(k) / 2),
    }
    for psi, (expected, length) in cases.items():
        logpdf, score, found = jones_pewsey(ANGLES, k, psi)
        np.testing.assert_allclose(logpdf, expected, atol=1e-8)
        assert found == pytest.approx(length, abs=1e-8)
        assert np.isfinite(score).all()


def test_jones_pewsey_is_right_at_a_huge_concentration():
    assert jones_pewsey(ANGLES, 2000.0, 0.0)[0][3] == pytest.approx(0.3819709709, abs=1e-9)


def test_draws_near_the_cut_lie_in_one_interval_and_have_the_right_spread():
    @jax.jit
    def draw(key):
        laws = [
            dist.WrappedCauchy(3.1, 0.8),
            dist.Cardioid(3.1, 0.5),
            dist.JonesPewsey(3.1, jnp.array([[1e4], [6.0]]), jnp.array([[0.0], [-1.0]])),
        ]
        return jnp.vstack([law.sample(key, (20_000,)) for law in laws])

    draws = np.asarray(draw(jax.random.key(0)))
    assert ((draws >= -math.pi) & (draws < math.pi)).all()
    errors = np.angle(np.exp(1j * (draws - 3.1)))
    cdfs = [
        lambda e: 0.5 + np.arctan(9 * np.tan(e / 2)) / math.pi,
        stats.cosine.cdf,
        stats.vonmises(1e4).cdf,
        lambda e: 0.5 + np.arctan(math.exp(6) * np.tan(e / 2)) / math.pi,
    ]
    for error, cdf in zip(errors, cdfs, strict=True):
        assert stats.kstest(error, cdf).pvalue > 1e-3


def test_a_natural_score_moves_the_location_by_a_small_error():
    @jax.jit
    def moves(y):
        laws = [dist.WrappedCauchy(1, 0.8), dist.Cardioid(1, 0.3), dist.JonesPewsey(1, 2, -0.7)]
        return jnp.stack([law.score(y)["loc"] * law.natural_factor("loc", y) for law in laws])

    np.testing.assert_allclose(moves(1 + 1e-5), 1e-5, rtol=1e-6)


@pytest.mark.parametrize("link", ["probit", "tan"])
def test_linked_normal_agrees_with_integrals_of_its_density(link):
    grid = np.linspace(-math.pi, math.pi, 4001)

    @jax.jit
    def values(y):
        law = LinkedNormal(2.5, 0.3, 0.5, link)
        return law.logpdf(y), law.cdf(y), law.quantile(law.cdf(y)), law.resultant()

    logpdf, cdf, back, resultant = map(np.asarray, values(grid))
    density = np.exp(logpdf)
    np.testing.assert_allclose(
        cdf, integrate.cumulative_simpson(density, x=grid, initial=0), atol=1e-7
    )
    np.testing.assert_allclose(back[density > 0.01][1:-1], grid[density > 0.01][1:-1], atol=1e-9)
    assert resultant == pytest.approx(
        integrate.simpson(density * np.exp(1j * grid), x=grid), abs=1e-7
    )


def test_wrapped_normal_is_a_theta_function_on_both_sides_of_its_change_of_series():
    scales, errors = np.meshgrid([0.3, 1.0, 1.499999, 1.5, 4.0], [0.0, 1.0, 3.1, -8.0])

    @jax.jit
    def quantities(scale, error):
        law = dist.WrappedNormal(0.5, scale)
        small = 1e-5 + 0 * error
        return law.logpdf(0.5 + error), law.score(0.5 + small)["loc"] * law.natural_factor("loc", 0)

    with mpmath.workdps(60):
        expected = [
            float(
                mpmath.log(
                    mpmath.jtheta(3, e / 2, mpmath.exp(-(mpmath.mpf(s) ** 2) / 2)) / 2 / mpmath.pi
                )
            )
            for s, e in zip(scales.ravel(), errors.ravel(), strict=True)
        ]
    logpdf, step = quantities(scales.ravel(), errors.ravel())
    np.testing.assert_allclose(logpdf, expected, rtol=1e-13)
    np.testing.assert_allclose(step, 1e-5, rtol=1e-7)
