"""The search spends what the evidence calls for, says how sure it is, and holds on real data."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from experiments.papers import damm_recovery, real_panels
from jaxscore import distributions as dist
from jaxscore.estimation.options import Options
from jaxscore.estimation.search import candidates
from jaxscore.estimation.search.plan import plan
from jaxscore.estimation.search.record import Record
from tests.catalogue.core import BETA_T


class Ripples(js.Model):
    """A normal law whose scale is right at `at` = 0 alone, and nearly so at each whole number."""

    parameters = {"at": js.real}

    def initial(self, params):
        return 0.0

    def predict(self, params, state):
        at = params["at"]
        return dist.Normal(0.0, 1 + 0.01 * at**2 + jnp.sin(np.pi * at) ** 2)

    def update(self, params, state, y):
        return state

    def starting_point(self, y, x, draw):
        return js.Start({"at": draw.first([2.1, 3.1, 0.1], 8 * draw.uniform() - 4)}, {"at": 0.2})


@pytest.fixture(scope="module")
def noise():
    y = np.random.default_rng(0).normal(size=600)
    return 0.9 * y / np.sqrt((y**2).mean())


def runs(fit):
    return int(fit._found.starts.sum())


@pytest.mark.optimised
def test_an_easy_series_costs_one_run_and_a_short_one_more():
    y = js.simulate(BETA_T.model, BETA_T.params, 2000)
    fit = js.fit(BETA_T.model, y[:650])
    assert runs(fit) == 1
    assert "Runs that agreed" in fit.summary()
    assert runs(js.fit(BETA_T.model, y[:150])) >= 8


def test_runs_that_disagree_bring_more_runs(noise):
    for seed in range(5):
        fit = js.fit(Ripples(), noise, seed=seed)
        assert fit.params["at"] == pytest.approx(0, abs=1e-3)
        assert runs(fit) > 8
        assert fit.optima["starts"][0] >= 3


def test_a_maximum_that_hardly_any_run_reached_draws_a_warning(noise):
    class Three(Ripples):
        search = js.Search(candidates=3, starts=3)

    with pytest.warns(js.ConvergenceWarning, match="Only 1 of 3 runs.*another seed"):
        fit = js.fit(Three(), noise)
    assert fit.converged
    assert "1 of 3" in fit.summary()
    with pytest.warns(js.ConvergenceWarning, match="2 of 2 series.*hardly any run"):
        js.fit_many(Three(), [noise, -noise])


def test_a_whole_start_draws_only_the_candidates_that_it_uses(noise, monkeypatch):
    class Costly(Ripples):
        search = js.Search(candidates=64, starts=64, costly_starts=True)

    drawn, draws = [], candidates._draws

    def counted(seed, first, count, size):
        drawn.append(count)
        return draws(seed, first, count, size)

    monkeypatch.setattr(candidates, "_draws", counted)
    assert js.fit(Costly(), noise, start={"at": 1.1}, starts=1).params["at"] == pytest.approx(
        1, abs=0.01
    )
    # One gives the step scales, and one the ordinary point from which edges are measured.
    assert sum(drawn) == 2


@pytest.mark.parametrize(
    ("model", "options", "first_rounds"),
    [
        (BETA_T.model, {}, ["Multistart", "Probe", "Multistart FromNestedModels"]),
        (BETA_T.model, {"start": {"df": 5}}, ["FromGiven Multistart", "Probe"]),
        (BETA_T.model, {"start": BETA_T.params}, ["FromGiven", "Probe"]),
        (Ripples(), {}, ["Multistart", "Multistart", "Multistart"]),
        (js.GSMAR(1), {}, ["Multistart", "Multistart Recombine"]),
        (js.DAMM([js.ScoreDriven(dist.Normal)] * 2), {}, ["Multistart FromNestedModels"]),
    ],
)
def test_a_search_is_a_list_of_stages(model, options, first_rounds):
    rounds = plan(model, Options(**options))
    names = [" ".join(type(stage).__name__ for stage in stages) for stages, _ in rounds]
    assert names[: len(first_rounds)] == first_rounds
    assert len(plan(model, Options(starts=1, **options))) == 1


def test_runs_that_stop_near_a_known_maximum_save_steps_and_lose_nothing(monkeypatch):
    y, basins = js.simulate(BETA_T.model, BETA_T.params, 2000)[:300], Record.basins
    early = js.fit(BETA_T.model, y)
    monkeypatch.setattr(Record, "basins", lambda *a: (basins(*a)[0], 0 * basins(*a)[1]))
    whole = js.fit(BETA_T.model, y)
    assert early.loglik == pytest.approx(whole.loglik, abs=1e-6)
    assert early._found.steps.sum() < whole._found.steps.sum()


@pytest.mark.parametrize(
    ("law", "simpler", "values"),
    [
        (dist.StudentT, [dist.Normal], {"loc": 0.2, "scale": 1.3}),
        (dist.Gamma, [dist.Exponential], {"scale": 1.3}),
        (dist.NegativeBinomial, [dist.Poisson, dist.Geometric], {"rate": 1.3}),
        (dist.ZeroInflated(dist.Poisson), [dist.Poisson], {"rate": 1.3}),
    ],
)
def test_a_nested_model_has_the_likelihood_of_the_simpler_law(law, simpler, values):
    moving = [*values][-1]
    model = js.ScoreDriven(law, **{moving: js.Dynamics(scaling="unit")})
    params = {name: value for name, value in values.items() if name != moving}
    params |= {f"{moving}.omega": 0.3, f"{moving}.phi": 0.8, f"{moving}.kappa": 0.1}
    (nested,) = model.search.nested
    for (held,), kind in zip(nested, simpler, strict=True):
        plain = js.ScoreDriven(kind, **{moving: js.Dynamics(scaling="unit")})
        y = js.simulate(plain, params, 100)
        ends = {n: float(model.parameters[n].from_link(link)) for n, link in held.items()}
        expected = js.evaluate(plain, params, y).loglik
        assert js.evaluate(model, params | ends, y).loglik == pytest.approx(expected, abs=2e-3)


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jaxscore.errors.ConvergenceWarning")
def test_a_series_that_a_burst_dominates_is_fitted_above_the_truth():
    model, params = [*damm_recovery.DESIGNS.values()][-1]
    ys = js.simulate(model, params, 2000, paths=40, seed=1)
    y = ys[ys[..., 1].max(1).argmax()]
    assert js.fit(model, y).loglik >= js.evaluate(model, params, y).loglik


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jaxscore.errors.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*Miami_01.*tied values")
@pytest.mark.parametrize(
    "model",
    ["negbin", "zinb", "tloc", "tlocscale", "egarch", "garch", "skew2", "trend", "vonmises"],
)
def test_real_panels_reach_their_best_known_maxima(reference, model):
    entry = next(entry for entry in real_panels.entries() if entry["name"] == model)
    gaps = real_panels.gaps(entry, seed=0)
    assert (gaps > -1).all(), gaps[gaps <= -1]
    assert (gaps < -real_panels.CLOSE).sum() <= 1


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jaxscore.errors.ConvergenceWarning")
def test_zero_inflation_does_not_end_below_the_plain_law_on_a_sparse_series(reference):
    y, law = real_panels.panel("flu.csv.gz")["district9775"], dist.NegativeBinomial
    plain, inflated = (
        js.fit(js.ScoreDriven(kind, rate=js.Dynamics()), y).loglik
        for kind in (law, dist.ZeroInflated(law))
    )
    assert inflated > plain > -50.75


def test_resuming_at_a_maximum_keeps_the_evidence_of_the_search():
    fit = js.fit(BETA_T.model, js.simulate(BETA_T.model, BETA_T.params, 600), starts=4)
    assert fit.optima["starts"].sum() >= 4
    assert fit.resume().optima.equals(fit.optima)


@pytest.mark.long
@pytest.mark.optimised
def test_a_probe_finds_the_maximum_at_a_unit_root(reference):
    y = reference.table("dow30.csv")["HD"].to_numpy()[900:1400]
    walk = js.fit(js.ScoreDriven(dist.StudentT, scale=js.RandomWalk()), y)
    assert js.fit(BETA_T.model, y).loglik > walk.loglik - 1e-3
