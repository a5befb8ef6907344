"""The recursions, against the errata's check values and against loops in NumPy."""

import math

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.models.scan import Recursion, Rows

pytestmark = pytest.mark.usefixtures("x64")

ANGLES = np.array([-2.2, -3.0, 2.8, 0.5, 1.0])
REALS = np.array([0.5, -1.2, 0.3, 2.5, -0.4])
LONGER = np.random.default_rng(0).standard_t(5, 40)
GAPPED = np.where(np.isin(np.arange(40), [7, 20, 21]), np.nan, LONGER)


def named(model, *values):
    return dict(zip(model.parameters, values, strict=True))


def filtered(model, params, y, x=None):
    """The filter, one step past the data."""
    return jax.device_get(jax.jit(model.filter)(params, np.append(y, np.nan), x))


def test_circular_filter_matches_the_errata():
    model = js.ScoreDriven(dist.VonMises, loc=js.Dynamics())
    params = named(model, 3.0, 0.9, 0.5, 2.0)
    path = [3, 3.441727328, 3.318615255, 3.038914753, 2.751597971, 2.284588244]
    np.testing.assert_allclose(filtered(model, params, ANGLES)["loc"], path, rtol=1e-9)
    loglik, gradient = jax.jit(jax.value_and_grad(model.loglik))(params, ANGLES)
    assert loglik == pytest.approx(-10.66766748, abs=1e-8)
    slopes = [-0.1618949518, -2.462294548, 2.130448837, -2.168030511]
    np.testing.assert_allclose([gradient[name] for name in params], slopes, rtol=1e-9)


@pytest.mark.parametrize(
    ("moving", "values", "path", "loglik"),
    [
        (
            "loc",
            (0.2, 0.8, 0.3, math.exp(-0.4)),
            [0.2, 0.5922749453, 0.09004596478, 0.4558644977, 1.312617159, 0.6776240395],
            -10.11459940,
        ),
        (
            "scale",
            (0.2, -0.4, 0.95, 0.1),
            np.exp(
                [-0.4, -0.4730071319, -0.4390351423, -0.5302733238, -0.05515389689, -0.1722172819]
            ),
            -10.37462056,
        ),
    ],
)
def test_egb2_filters_match_the_errata(moving, values, path, loglik):
    model = js.ScoreDriven(dist.EGB2, **{moving: js.Dynamics()})
    params = named(model, *values, 0.8, 1.5)
    np.testing.assert_allclose(filtered(model, params, REALS)[moving], path, rtol=1e-9)
    assert jax.jit(model.loglik)(params, REALS) == pytest.approx(loglik, abs=1e-8)


def test_two_moving_parameters_match_the_errata():
    unit = js.Dynamics(scaling="unit")
    model = js.ScoreDriven(dist.VonMises, loc=unit, concentration=unit)
    last = filtered(model, named(model, 3, 0.9, 0.25, 0.7, 0.8, 0.1), ANGLES)
    assert last["loc"][-1] == pytest.approx(2.382020766, abs=1e-9)
    assert np.log(last["concentration"][-1]) == pytest.approx(0.3570130217, abs=1e-9)


@pytest.mark.parametrize(
    ("p", "q", "first"), [(0, 0, "omega"), (0, 2, "omega"), (2, 0, 1.5), (3, 2, "estimated")]
)
def test_any_orders_and_first_state_follow_the_recursion_across_gaps(p, q, first):
    model = js.ScoreDriven(dist.Normal, loc=js.Dynamics(p, q, first=first))
    omega, phis, kappas = 0.3, [0.5, -0.2, 0.1][:p], [0.4, 0.15][:q]
    estimated = [1.5] * (first == "estimated")
    params = named(model, omega, *phis, *kappas, *estimated, 1.3)
    f, s = [omega if first == "omega" else 1.5] * 3, [0.0, 0.0]
    for y in GAPPED:
        s.append(np.nan_to_num(y - f[-1]))
        memory = np.dot(phis, np.array(f[::-1][:p]) - omega)
        f.append(omega + memory + np.dot(kappas, s[::-1][:q]))
    np.testing.assert_allclose(filtered(model, params, GAPPED)["loc"], f[2:], atol=1e-12)


@pytest.mark.parametrize(
    ("scaling", "expected"),
    [
        ("natural", 3),
        ("unit", 3),
        ("inverse_sqrt", 1.5),
        ("inverse", 0.75),
        ("full_inverse", 0.75),
        (lambda score, law, y: score / (law.rate + y), 3 / 11),
    ],
)
def test_scaled_score_of_a_count_of_7_at_a_mean_of_4(scaling, expected):
    model = js.ScoreDriven(dist.Poisson, rate=js.RandomWalk(scaling=scaling, first=math.log(4)))
    rate = filtered(model, {"rate.kappa": 1.0}, [7.0])["rate"]
    assert np.log(rate[1] / 4) == pytest.approx(expected, abs=1e-12)


def test_leverage_and_a_cross_score_follow_their_formulas():
    scale = js.Dynamics(leverage=True, cross=["loc"])
    model = js.ScoreDriven(dist.StudentT, loc=js.RandomWalk(drift=True), scale=scale)
    params = named(model, 0.1, 0.2, 0.01, -0.2, 0.9, 0.06, 0.04, -0.03, 5.0)
    assert list(params)[6:8] == ["scale.leverage", "scale.kappa_loc"]
    loc, log_scale, expected = 0.1, -0.2, []
    for y in [*GAPPED, np.nan]:
        expected.append(np.exp(log_scale))
        e, news, step = y - loc, 0.0, 0.0
        if not np.isnan(y):
            weight = 1 / (1 + e**2 / (5 * expected[-1] ** 2))
            s, step = 6 * (1 - weight) - 1, weight * e
            news = 0.06 * s + 0.04 * np.sign(-e) * (s + 1) - 0.03 * step
        loc, log_scale = loc + 0.01 + 0.2 * step, -0.2 * 0.1 + 0.9 * log_scale + news
    np.testing.assert_allclose(filtered(model, params, GAPPED)["scale"], expected, rtol=1e-11)


@pytest.mark.parametrize("scaling", ["full_inverse", "full_inverse_sqrt"])
def test_full_scaling_uses_the_information_matrix_of_all_that_move(scaling):
    motion = js.Dynamics(0, 1, scaling)
    model = js.ScoreDriven(dist.EGB2, loc=motion, scale=motion, xi=motion)
    params = named(model, 0.2, 1.0, -0.4, 1.0, math.log(0.8), 1.0, 1.5)
    # The errata's scores at y = 1 and static information, for (mu, lam, xi).
    slopes = np.array([1, 1, 0.8])
    score = slopes * [1.439500910, 0.1516007284, 1.300248267]
    information = np.outer(slopes, slopes) * [
        [0.8092876104, -0.2268469760, 0.9729291506],
        [-0.2268469760, 1.509888740, -1.087933831],
        [0.9729291506, -1.087933831, 1.756936679],
    ]
    divisor = information if scaling == "full_inverse" else np.linalg.cholesky(information)
    path = filtered(model, params, [1.0])
    steps = np.diff([path["loc"], np.log(path["scale"]), np.log(path["xi"])])[:, 0]
    np.testing.assert_allclose(steps, np.linalg.solve(divisor, score), rtol=1e-7)


def test_square_link_and_inverse_scaling_make_a_normal_garch():
    model = js.ScoreDriven(dist.Normal, scale=js.Dynamics(scaling="inverse", link="square"))
    variances = [2.0]
    for y in LONGER:
        variances.append(0.2 + 0.15 * y**2 + 0.75 * variances[-1])
    scale = filtered(model, named(model, 0.0, 2.0, 0.9, 0.15), LONGER)["scale"]
    np.testing.assert_allclose(scale**2, variances, rtol=1e-12)


def test_identity_link_makes_a_poisson_autoregression_which_may_not_go_negative():
    model = js.ScoreDriven(dist.Poisson, rate=js.Dynamics(scaling="inverse", link=js.real))
    counts, rates = np.array([3.0, 0, 0, 0, 0]), [4.0]
    for y in counts[:-1]:
        rates.append(0.8 + 0.3 * y + 0.5 * rates[-1])
    loglik = jax.jit(model.loglik)
    expected = stats.poisson.logpmf(counts, rates).sum()
    assert loglik(named(model, 4.0, 0.8, 0.3), counts) == pytest.approx(expected, abs=1e-12)
    assert loglik(named(model, 4.0, 0.8, 1.5), counts) == -np.inf


def test_a_domain_gives_its_link():
    model = js.ScoreDriven(dist.Poisson, rate=js.Dynamics(0, 1, link=js.between(1, 9)))
    rate = filtered(model, named(model, 0.0, 0.5), [7.0])["rate"]
    score = (7 / 5 - 1) * 8 / 4
    np.testing.assert_allclose(rate, [5, 1 + 8 * special.expit(0.5 * score)], rtol=1e-12)
    assert js.from_config(model.to_config()) == model
    assert js.Dynamics(link=js.positive) == js.Dynamics(link="log")


def test_regressors_act_in_their_own_row_and_outside_the_recursion():
    x = np.random.default_rng(1).normal(size=(41, 2))
    effect = x @ [0.7, -2.0]
    for motion, values in ((js.Dynamics, (0.3, 0.8, 0.4)), (js.RandomWalk, (0.3, 0.4))):
        plain = js.ScoreDriven(dist.Normal, loc=motion())
        model = js.ScoreDriven(dist.Normal, loc=motion(regressors=["a", "b"]))
        without = filtered(plain, named(plain, *values, 1.0), GAPPED - effect[:-1])["loc"]
        path = filtered(model, named(model, *values, 0.7, -2.0, 1.0), GAPPED, x)["loc"]
        np.testing.assert_allclose(path, without + effect, atol=1e-12)


def test_the_loop_does_not_grow_with_the_orders():
    def size(order):
        motion = js.Dynamics(order, order)
        model = js.ScoreDriven(dist.StudentT, loc=motion, scale=motion, df=motion)
        params = dict.fromkeys(model.parameters, np.float64(0.01))
        recursion = Recursion(model, params, Rows(np.float64(0)))
        constants, state = jax.eval_shape(recursion.prepare, params)
        step = jax.make_jaxpr(recursion.step)(constants, state, Rows(np.float64(0)))
        return len(step.eqns), len(jax.tree.leaves((constants, state)))

    assert size(12) == size(3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.Dynamics(p=-1), "p must be a whole number"),
        (lambda: js.Dynamics(scaling="invers"), "Did you mean 'inverse'"),
        (lambda: js.Dynamics(scaling=lambda score: score), r"takes \(score, law, y\)"),
        (lambda: js.Dynamics(link="exp"), "identity, log, logit, square"),
        (lambda: js.Dynamics(link=js.counts), "link must be one of"),
        (lambda: js.Dynamics(first=math.nan), "'omega', 'estimated' or a number"),
        (lambda: js.RandomWalk(first="omega"), "'estimated' or a number"),
        (lambda: js.Dynamics(regressors=["phi"]), "cannot be called 'phi'"),
        (lambda: js.Dynamics(regressors=["a", "a"]), "different names"),
        (lambda: js.ScoreDriven(dist.Normal, sigma=js.Dynamics()), "loc, scale"),
        (lambda: js.ScoreDriven(dist.Normal, loc=0.0), "fixed="),
        (lambda: js.ScoreDriven(dist.Normal, loc=js.Dynamics(leverage=True)), "leverage applies"),
        (lambda: js.ScoreDriven(dist.Normal, loc=js.Dynamics(cross="scale")), "those are: none"),
        (lambda: js.ScoreDriven(dist.VonMises, loc=js.Dynamics(link="log")), "is an angle"),
    ],
)
def test_a_bad_model_is_refused_with_the_choices(build, message):
    with pytest.raises(js.SpecificationError, match=message):
        build()
