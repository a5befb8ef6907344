"""A slip in a user's method gets a short message that names the method and the remedy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import Array

import jaxscore as js
from jaxscore import distributions as dist

Y = np.random.default_rng(0).normal(size=40)
PARAMS = {"omega": 0.2, "alpha": 0.3}


class Arch(js.Model):
    parameters = {"omega": js.positive, "alpha": js.unit}

    def initial(self, params):
        return params["omega"]

    def predict(self, params, h):
        return dist.Normal(0.0, jnp.sqrt(h))

    def update(self, params, h, y):
        return params["omega"] + params["alpha"] * y**2


class Grows(Arch):
    def initial(self, params):
        return jnp.ones(1)

    def predict(self, params, past):
        return dist.Normal(0.0, past[0])

    def update(self, params, past, y):
        return jnp.append(past, y)


class BecomesAVector(Arch):
    def update(self, params, h, y):
        return h * jnp.ones(2)


class BecomesAPair(Arch):
    def update(self, params, h, y):
        return h, y


class MisspellsItsState(Arch):
    def initial(self, params):
        return {"variance": 1.0}

    def predict(self, params, state):
        return dist.Normal(0.0, state["variance"])

    def update(self, params, state, y):
        return {"varience": y**2}


class Branches(Arch):
    def update(self, params, h, y):
        return h if y > 0 else 2 * h


def root(h):
    return np.sqrt(h)


class UsesNumPy(Arch):
    def predict(self, params, h):
        return dist.Normal(0.0, root(h))


class UsesMath(Arch):
    def initial(self, params):
        return math.exp(params["omega"])


class Misspells(Arch):
    def update(self, params, h, y):
        return params["omega"] + params["alpah"] * y**2


class LacksAnArgument(Arch):
    def update(self, params, h):
        return h


class IgnoresRegressors(Arch):
    regressors = ("price",)


class ForgetsUpdate(Arch):
    def update(self, params, h, y):
        h += y**2


class ForgetsInitial(Arch):
    def initial(self, params):
        params["omega"]


class ForgetsPredict(Arch):
    def predict(self, params, h):
        dist.Normal(0.0, h)


class PredictsAVector(Arch):
    def predict(self, params, h):
        return dist.Normal(jnp.zeros(2), h)


class Priced(Arch):
    regressors = ("price",)

    def predict(self, params, h, x):
        return dist.Normal(x[0], jnp.sqrt(h))

    def update(self, params, h, y, x):
        return super().update(params, h, y - x[0])


class ReadsTooFar(Priced):
    def predict(self, params, h, x):
        return dist.Normal(x[1], jnp.sqrt(h))


class Law(dist.Distribution):
    loc: Array = dist.parameter(js.real)


class Unsummed(Law):
    def logpdf(self, y):
        return jnp.stack([-abs(y - self.loc), -jnp.log(2.0)])


class Unreturned(Law):
    def logpdf(self, y):
        -abs(y - self.loc)


class Branching(Law):
    def logpdf(self, y):
        return min(y - self.loc, self.loc - y)


def clipped(score, law, y):
    return score if abs(score) < 1 else 0.0


def moving(law, **more):
    return js.ScoreDriven(law, loc=js.Dynamics(**more))


SLIPS = [
    (Grows(), r"Grows.update changes the shape .* array\[1\] to array\[2\].* in initial"),
    (BecomesAVector(), r"BecomesAVector.update changes the shape .* number to array\[2\]"),
    (BecomesAPair(), r"BecomesAPair.update changes the structure .* \(number, number\)"),
    (MisspellsItsState(), r"MisspellsItsState.update .*varience.* same keys"),
    (Branches(), r"Branches.update branches .* `return h if y > 0 else 2 \* h`.* jnp.where"),
    (UsesNumPy(), r"UsesNumPy.predict .* NumPy .* `return np.sqrt\(h\)`.* jax.numpy"),
    (UsesMath(), r"UsesMath.initial .* `math`.* jax.numpy"),
    (Misspells(), r"Misspells.update reads the key 'alpah'.* Did you mean 'alpha'"),
    (LacksAnArgument(), r"LacksAnArgument.update .* update\(self, params, state, y\)"),
    (IgnoresRegressors(), r"IgnoresRegressors.predict .* predict\(self, params, state, x\)"),
    (ForgetsUpdate(), r"ForgetsUpdate.update must return the state.* `return`"),
    (ForgetsInitial(), r"The state is None: check that initial .* `return`"),
    (ForgetsPredict(), r"ForgetsPredict.predict must return a distribution.* `return`"),
    (PredictsAVector(), r"PredictsAVector.predict .* shape \(2,\).* one number"),
    (ReadsTooFar(), r"ReadsTooFar.predict reads an element that does not exist.* `regressors`"),
    (moving(Unsummed), r"Unsummed.logpdf .* shape \(2,\).* Return a scalar"),
    (moving(Unreturned), r"Unreturned.logpdf must return .* `return`"),
    (moving(Branching), r"Branching.logpdf branches .* jnp.minimum"),
    (moving(dist.Normal, scaling=clipped), r"^clipped branches .* jnp.where"),
]


@pytest.mark.parametrize(("model", "message"), SLIPS, ids=[repr(model) for model, _ in SLIPS])
def test_a_slip_is_named_before_anything_compiles(model, message, compilations):
    x = Y if model.regressors else None
    with pytest.raises(js.SpecificationError, match=message) as caught:
        js.fit(model, Y, x=x)
    assert len(str(caught.value)) < 400
    report = js.check(model)
    assert not report.ok
    assert list(report.table.query("status == 'failed'")["detail"]) == [str(caught.value)]
    assert not compilations


@pytest.mark.parametrize(
    "use",
    [
        lambda model: js.fit_many(model, [Y, Y]),
        lambda model: js.evaluate(model, PARAMS, Y),
        lambda model: js.simulate(model, PARAMS, 5),
        lambda model: js.select([model], Y),
        lambda model: js.backtest(model, Y, window=30),
        lambda model: js.monte_carlo(model, PARAMS, 40, 2),
        lambda model: model.loglik(PARAMS, Y),
        lambda model: model.sample(PARAMS, jax.random.key(0), 5),
    ],
)
def test_every_entry_point_names_a_slip(use):
    with pytest.raises(js.SpecificationError, match=r"Branches\.update branches"):
        use(Branches())


def test_the_array_level_refuses_a_regressor_that_does_not_exist():
    with pytest.raises(js.SpecificationError, match=r"ReadsTooFar\.predict reads an element"):
        ReadsTooFar().loglik(PARAMS, Y, Y)
    assert not jax.config.jax_check_static_indices


def test_a_slip_in_an_optional_method_stops_only_what_needs_it():
    class Derives(Arch):
        def derived(self, params):
            return {"variance": params["omega"] / (1 - params["beta"])}

    with pytest.warns(js.SpecificationWarning, match=r"Derives\.derived reads the key 'beta'"):
        fit = js.evaluate(Derives(), PARAMS, Y)
    assert np.isfinite(fit.loglik)
    with pytest.raises(js.SpecificationError, match=r"Derives\.derived reads the key 'beta'"):
        fit.derived()


def test_a_first_state_may_be_simpler_than_the_later_ones(x64):
    class Widens(Arch):
        def initial(self, params):
            return 0

        def predict(self, params, state):
            return dist.Normal(0.0, jnp.sqrt(params["omega"] + jnp.mean(state)))

        def update(self, params, state, y):
            return params["alpha"] * y**2 * jnp.ones(3)

    expected = float(Arch().loglik(PARAMS, Y))
    assert js.evaluate(Widens(), PARAMS, Y).loglik == pytest.approx(expected, rel=1e-12)


class DescribesWithout(Priced):
    def describe(self, params, h, y):
        return super().describe(params, h, y) | {"variance": h}


class DescribesWith(Priced):
    def describe(self, params, h, y, x):
        return {"loc": x[0], "variance": h}


@pytest.mark.parametrize("model", [DescribesWithout(), DescribesWith()], ids=repr)
def test_describe_may_take_the_regressors_or_not(model, x64):
    x = np.linspace(0, 1, len(Y))
    variance = 0.2 + 0.3 * np.append(0, (Y - x)[:-1]) ** 2
    for filtered in (js.evaluate(model, PARAMS, Y, x=x).filtered, model.filter(PARAMS, Y, x)):
        np.testing.assert_allclose(filtered["loc"], x)
        np.testing.assert_allclose(filtered["variance"], variance)


def test_a_forecast_with_regressors_takes_a_describe_without_them():
    x = np.linspace(0, 1, len(Y))
    fit = js.evaluate(DescribesWithout(), PARAMS, Y, x=x)
    forecast = fit.forecast(3, x=[2.0, 3.0, 4.0])
    np.testing.assert_allclose(forecast.parameter("loc").mean, [2, 3, 4])
    variance = forecast.parameter("variance").mean.iloc[0]
    assert variance == pytest.approx(0.2 + 0.3 * (Y[-1] - 1) ** 2)


def test_an_update_that_returns_no_number_is_named():
    class Uncalled(Arch):
        def update(self, params, h, y):
            return (h + y**2).sum

    with pytest.raises(js.SpecificationError, match=r"Uncalled\.update returns a state that holds"):
        js.evaluate(Uncalled(), PARAMS, Y)
