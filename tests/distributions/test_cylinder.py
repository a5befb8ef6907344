"""The laws on the cylinder, against the errata's values and a density written out in NumPy."""

import math
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

from jaxscore import distributions as dist
from jaxscore.distributions.cylinder.coupling import log_mean_power
from jaxscore.distributions.mixture import Mixture
from tests.catalogue.damm import LAWS, WIND

pytestmark = pytest.mark.usefixtures("x64")
ANGLES = (np.arange(256) + 0.5) * 2 * math.pi / 256 - math.pi
LOG_SPEEDS = np.linspace(-16, 4, 801)
CELL = 2 * math.pi / 256 * 0.025
NAN = math.nan
POINTS = np.array([[1, 2], [-3, 0.1], [1, NAN], [NAN, 2], [1, 0], [NAN, 0], [1, -1]])


def kernel(y, x, loc, scale, concentration, shape, skew=0.0, gamma=1.0):
    z = (x / scale) ** shape
    tied = np.exp(-z * (1 - np.tanh(concentration) * np.cos(y - loc)))
    return (1 + skew * np.sin(y - loc)) * z**gamma / x * tied


def density(y, x, values):
    """The joint density, normalised by the trapezoid rule."""
    speeds = np.exp(LOG_SPEEDS)
    return (
        kernel(y, x, **values) / (kernel(ANGLES[:, None], speeds, **values) * speeds).sum() / CELL
    )


@pytest.fixture(scope="module", params=LAWS, ids=lambda law: law.id)
def it(request, x64):
    @jax.jit
    def everything(law):
        direction, speed = law.marginals()
        return {
            "logpdf": law.logpdf(POINTS),
            "scores": law.score(POINTS),
            "factor": law.natural_factor("loc", POINTS),
            "parts": jnp.stack(
                [
                    direction.logpdf(1.0),
                    speed.logpdf(2.0),
                    law.speed_given(1.0).logpdf(2.0),
                    law.direction_given(2.0).logpdf(1.0),
                ]
            ),
            "correlation": law.correlation(),
            "concentration": law.expected_concentration(),
            "mean": law.mean(),
            "variance": law.variance(),
            "information": law.information(),
            "diagonal": [law.parameter_information(n) for n in ("loc", "scale", "concentration")],
            "draws": law.sample(jax.random.key(0), (20_000,)),
        }

    values, speeds = request.param.values, np.exp(LOG_SPEEDS)
    mass = density(ANGLES[:, None], speeds, values) * speeds * CELL
    found = jax.device_get(everything(request.param.build()))
    return SimpleNamespace(values=values, speeds=speeds, mass=mass, **found)


def test_joint_marginal_and_conditional_densities(it):
    joint = density(*POINTS[:2].T, it.values)
    of_direction = (density(1.0, it.speeds, it.values) * it.speeds).sum() * 0.025
    of_speed = density(ANGLES, 2.0, it.values).mean() * 2 * math.pi
    np.testing.assert_allclose(np.exp(it.logpdf[:4]), [*joint, of_direction, of_speed], rtol=1e-9)
    parts = [of_direction, of_speed, joint[0] / of_direction, joint[0] / of_speed]
    np.testing.assert_allclose(np.exp(it.parts), parts, rtol=1e-9)
    assert (it.logpdf[4:] == -np.inf).all()


def test_moments(it):
    resultant, speed = it.mass.sum(1) @ np.exp(1j * ANGLES), it.mass.sum(0) @ it.speeds
    np.testing.assert_allclose(it.mean, [np.angle(resultant), speed], rtol=1e-8)
    spread = it.mass.sum(0) @ (it.speeds - speed) ** 2
    np.testing.assert_allclose(it.variance, [1 - abs(resultant), spread], rtol=1e-8)


def test_correlation_and_expected_concentration(it):
    direction, speed = (grid.ravel() for grid in np.meshgrid(ANGLES, it.speeds, indexing="ij"))
    covariance = np.cov([speed, np.cos(direction), np.sin(direction)], aweights=it.mass.ravel())
    unexplained = 1 / np.linalg.inv(covariance)[0, 0] / covariance[0, 0]
    assert it.correlation == pytest.approx(np.sqrt(1 - unexplained), rel=1e-7)
    z = (it.speeds / it.values["scale"]) ** it.values["shape"]
    assert it.concentration == pytest.approx(np.tanh(1.2) * it.mass.sum(0) @ z, rel=1e-8)


def test_information_is_the_variance_of_numerical_scores(it):
    def root(name, step):
        moved = it.values | {name: it.values[name] + step}
        return np.sqrt(density(ANGLES[:, None], it.speeds, moved) * it.speeds * CELL).ravel()

    slopes = np.array([(root(name, 1e-5) - root(name, -1e-5)) / 1e-5 for name in it.values])
    np.testing.assert_allclose(it.information, slopes @ slopes.T, atol=1e-7)
    np.testing.assert_allclose(it.diagonal, (slopes**2).sum(1)[:3], atol=1e-7)


def test_sampler_fills_the_cells_as_the_density_does(it):
    assert ((it.draws[:, 0] >= -math.pi) & (it.draws[:, 0] < math.pi)).all()
    cuts = np.array([0, 640, 665, 680, 801])
    edges = [np.linspace(-math.pi, math.pi, 9), -16.0125 + 0.025 * cuts]
    counts = np.histogram2d(it.draws[:, 0], np.log(it.draws[:, 1]), edges)[0]
    expected = np.add.reduceat(it.mass.reshape(8, 32, -1).sum(1), cuts[:-1], 1) * len(it.draws)
    assert stats.chi2(31).sf(((counts - expected) ** 2 / expected).sum()) > 1e-3


def test_a_calm_says_nothing_of_direction_and_lowers_the_scale(it):
    assert (it.scores["loc"][3:6] == 0).all()
    assert (it.scores["shape"][4:6] == 0).all()
    exponent = it.values["shape"] * it.values.get("gamma", 1)
    np.testing.assert_allclose(it.scores["scale"][4:6] * it.values["scale"], -exponent)
    if "gamma" not in it.values:
        np.testing.assert_allclose(it.scores["concentration"][4:6], -np.tanh(1.2))
    if "skew" not in it.values:
        natural = (it.scores["loc"] * it.factor)[:6]
        np.testing.assert_allclose(natural, [*np.sin(POINTS[:3, 0] - 0.3), 0, 0, 0])


def test_check_values_of_the_errata():
    @jax.jit
    def quantities(law):
        y, scale, v = jnp.array([1.0, 2.0]), law.scale, law.concentration
        score, info, (direction, speed) = law.score(y), law.information(), law.marginals()
        return [
            *(law.logpdf(y), score["loc"], score["scale"] * scale, score["concentration"]),
            *(info[0, 0], info[1, 1] * scale**2, info[1, 2] * scale, info[2, 2]),
            *(-v * scale * info[1, 2], v**2 * info[2, 2]),
            jnp.exp(direction.logpdf(1.0)),
            direction.cdf(1.0) - direction.cdf(0.3 - math.pi),
            *(jnp.exp(speed.logpdf(2.0)), speed.cdf(2.0), law.speed_given(1.0).cdf(2.0)),
            law.mean()[1],
            law.expect(lambda y: law.direction_given(y[1]).concentration),
            law.replace({"shape": 1.0}).logpdf(jnp.array([1.0, 0.0])),
        ]

    expected = [
        *(-2.578528800, 0.7902860362, -0.9334857537, -0.4903610476),
        *(2.278473583, 4, 1.667309214, 1.694980004, -2.000771057, 2.440771205),
        *(0.2425566196, 0.7804061138, 0.2636556537, 0.4625897498, 0.4133090704),
        *(2.502105364, 2.733114607, -0.5 - math.log(2 * math.pi * math.cosh(1.2))),
    ]
    found = quantities(dist.WeibullVonMises(0.3, math.exp(0.5), 1.2, 2.0))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_normaliser_is_a_legendre_function():
    orders, v = np.meshgrid([0.05, 0.5, 1, 2.7, 30], [1e-6, 0.3, 2, 8])
    expected = [
        float(
            mpmath.log(mpmath.cosh(b) ** a * mpmath.legenp(a - 1, 0, mpmath.cosh(b), type=3)).real
        )
        for a, b in zip(orders.ravel(), v.ravel(), strict=True)
    ]
    np.testing.assert_allclose(jax.jit(log_mean_power)(orders, v).ravel(), expected, atol=1e-9)


def test_a_mixture_has_marginals_and_conditionals():
    other = WIND | {"loc": -2.0, "shape": 0.8}

    @jax.jit
    def quantities():
        laws = dist.WeibullVonMises(**WIND), dist.WeibullVonMises(**other)
        mixture = Mixture((jnp.log(0.3), jnp.log(0.7)), laws)
        direction, speed = mixture.marginals()
        splits = (
            mixture.logpdf(jnp.array([1.0, 2.0])),
            direction.logpdf(1.0) + mixture.speed_given(1.0).logpdf(2.0),
            speed.logpdf(2.0) + mixture.direction_given(2.0).logpdf(1.0),
        )
        at_calm = mixture.posterior(jnp.array([1.0, 0.0]))
        return splits, at_calm, mixture.mean(), [law.mean()[1] for law in laws]

    splits, at_calm, mean, speeds = jax.device_get(quantities())
    first, second = (kernel(1, 2, **v) * v["shape"] / 2 / math.pi for v in (WIND, other))
    np.testing.assert_allclose(np.exp(splits), (0.3 * first + 0.7 * second) / math.cosh(1.2))
    np.testing.assert_allclose(at_calm, [0.3, 0.7])
    direction = np.angle(0.3 * np.exp(0.3j) + 0.7 * np.exp(-2j))
    np.testing.assert_allclose(mean, [direction, np.dot([0.3, 0.7], speeds)])
