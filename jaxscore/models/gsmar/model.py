"""The GSMAR model (Virolainen's uGMAR vignette; Kalliovirta, Meitz and Saikkonen, 2015)."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.elementary import floating, log, log_sum_exp
from jaxscore.backend.kernels import LightKernel, precision
from jaxscore.distributions.mixture import Mixture, draw_index
from jaxscore.errors import DataError, flag, unknown, whole_number
from jaxscore.limits import MOST_GSMAR_LAGS, MOST_REGIMES
from jaxscore.models import scan
from jaxscore.models.base import Limit, Model, Params
from jaxscore.models.checks import checked_values
from jaxscore.models.gsmar import labels, layout, moments, starts
from jaxscore.models.gsmar.layout import AboutMeans, Layout, Matrix
from jaxscore.models.gsmar.regime import Errors, Regime, roots_beyond
from jaxscore.models.scan import Rows
from jaxscore.models.starts import Draw, Search, Start
from jaxscore.parameters.constraints import (
    Constraint,
    Simplex,
    Stationary,
    partial_autocorrelations,
)
from jaxscore.parameters.domains import Domain, greater_than, positive, real, unit

_LEVELS = ("intercept", "mean")
_GAUSSIAN_FROM = 100  # degrees of freedom
# The rules for an inappropriate maximum. They are uGMAR's, but for a variance that is relative.
_SMALLEST_ROOT, _SMALLEST_VARIANCE, _SMALLEST_SHARE, _IN_USE = 1.0015, 1e-3, 0.01, 0.05

State = tuple[Errors, ...]


class GSMAR(Model):
    """A mixture of `gaussian` and `student` autoregressions of order `p`: GMAR, StMAR or G-StMAR.

    A regime's mixing weight is proportional to its stationary density of the last `p` values.

    Args:
        gaussian, student: The number of regimes of each kind. One that is left out is 0, and if
            both are, there is one of each.
        conditional: Whether to condition on the first `p` values, or add their stationary density.
        shared_ar: Whether all regimes have the same coefficients.
        constraints: A matrix C for each regime, or one if shared: the coefficients are C times
            a shorter free vector.
        parametrization: "intercept" or "mean". `fit.swap_parametrization()` gives the other.
    """

    p: int
    gaussian: int
    student: int
    conditional: bool
    shared_ar: bool
    constraints: tuple[Matrix, ...] | None
    parametrization: str

    def __init__(
        self,
        p: int,
        gaussian: int | None = None,
        student: int | None = None,
        conditional: bool = True,
        shared_ar: bool = False,
        constraints: Any = None,
        parametrization: str = "intercept",
    ) -> None:
        absent = int(gaussian is None and student is None)
        self.p = whole_number("p", p, 1, MOST_GSMAR_LAGS)
        self.gaussian = whole_number("gaussian", absent if gaussian is None else gaussian, 0)
        self.student = whole_number("student", absent if student is None else student, 0)
        count = self.gaussian + self.student
        whole_number("The number of regimes, gaussian + student,", count, 1, MOST_REGIMES)
        self.conditional = flag("conditional", conditional)
        self.shared_ar = flag("shared_ar", shared_ar)
        self.constraints = layout.checked_constraints(
            constraints, self.p, 1 if shared_ar else count
        )
        if parametrization not in _LEVELS:
            raise unknown("parametrization", parametrization, _LEVELS)
        self.parametrization = parametrization

    @property
    def _layouts(self) -> list[Layout]:
        layouts = []
        for i in range(self.gaussian + self.student):
            prefix = f"regime{i + 1}."
            matrix = self.constraints[0 if self.shared_ar else i] if self.constraints else None
            if matrix is not None and np.array_equal(matrix, np.eye(self.p)):
                matrix = None
            names = layout.coefficient_names(self.p, matrix)
            free = tuple(prefix * (not self.shared_ar) + name for name in names)
            layouts.append(
                Layout(prefix, prefix + self.parametrization, free, matrix, i >= self.gaussian)
            )
        return layouts

    @property
    def _weights(self) -> tuple[str, ...]:
        return tuple(f"regime{i}.weight" for i in range(1, self.gaussian + self.student))

    @property
    def parameters(self) -> dict[str, Domain]:
        layouts = self._layouts
        special = {"variance": positive, "df": greater_than(2), "weight": unit}
        names = [
            *(name for one in layouts for name in one.own),
            *layouts[0].coefficients,
            *self._weights,
        ]
        return {name: special.get(name.partition(".")[2], real) for name in names}

    @property
    def support(self) -> Domain:
        return real

    def support_at(self, params: Params) -> Domain:
        return real

    @property
    def lags(self) -> int:
        return self.p

    @property
    def joint_constraints(self) -> tuple[Constraint, ...]:
        layouts = self._layouts
        found: list[Constraint] = [Simplex(self._weights)] if len(layouts) > 2 else []
        for group in [layouts] if self.shared_ar else [[one] for one in layouts]:
            free, matrix = group[0].coefficients, group[0].matrix
            if self.parametrization == "intercept":
                found.append(AboutMeans((*(one.level for one in group), *free), len(group), matrix))
            elif matrix is None:
                found.append(Stationary(free))
        return tuple(found)

    def _regimes(self, params: Params) -> list[Regime]:
        layouts, regimes = self._layouts, []
        for one, weight in zip(
            layouts, map(floating, labels.weights(layouts, params)), strict=True
        ):
            coefficients = layout.expand(
                one.matrix, [floating(params[n]) for n in one.coefficients]
            )
            level = floating(params[one.level])
            mean = level if self.parametrization == "mean" else level / (1 - sum(coefficients))
            df = floating(params[one.prefix + "df"]) if one.student else None
            partials = partial_autocorrelations(coefficients)
            variance = floating(params[one.prefix + "variance"])
            regimes.append(Regime(mean, coefficients, partials, variance, df, weight))
        return regimes

    def requirements(self, params: Params) -> dict[str, Array]:
        wording = (
            "regime {} is not stationary: a root of its lag polynomial has a modulus of 1 or less"
        )
        regimes = enumerate(self._regimes(params), 1)
        return {wording.format(number): roots_beyond(r.coefficients, 1) for number, r in regimes}

    def check_data(self, rows: Rows) -> None:
        if len(rows.y) <= self.p + len(self.parameters):
            raise DataError(
                f"The order p = {self.p} is too high for {len(rows.y)} observations, which are too "
                f"few for {len(self.parameters)} parameters after {self.p} lags. Lower p, use "
                "fewer regimes, or use more data."
            )

    # The recursion.

    def initial(self, params: Params) -> State:
        return ((jnp.zeros(()),) * self.p,) * (self.gaussian + self.student)

    def _log_densities(self, regimes: list[Regime], state: State) -> list[Array]:
        return [r.log_weighted_density(errors) for r, errors in zip(regimes, state, strict=True)]

    def predict(self, params: Params, state: State, *x: Array) -> Mixture:
        regimes = self._regimes(params)
        logs = self._log_densities(regimes, state)
        total = log_sum_exp(logs)
        laws = (r.next_law(errors) for r, errors in zip(regimes, state, strict=True))
        return Mixture(tuple(value - total for value in logs), tuple(laws))

    def update(self, params: Params, state: State, y: Array, *x: Array) -> State:
        return tuple(
            r.absorb(errors, y) for r, errors in zip(self._regimes(params), state, strict=True)
        )

    def _state_after(self, params: Params, values: Array) -> State:
        regimes = self._regimes(params)

        def absorb(state: State, y: Array) -> tuple[State, None]:
            return tuple(
                r.absorb(errors, y) for r, errors in zip(regimes, state, strict=True)
            ), None

        first = jax.tree.map(
            lambda zero: zero + 0 * regimes[0].mean * values[0], self.initial(params)
        )
        return jax.lax.scan(absorb, first, values)[0]

    @property
    def presample(self) -> int:
        return 0 if self.conditional else self.p

    def presample_loglik(self, params: Params, first: Array) -> Array:
        return log_sum_exp(
            self._log_densities(self._regimes(params), self._state_after(params, first))
        )

    def draw_initial(self, params: Params, key: Array) -> State:
        regimes, (choose, normal, gamma) = self._regimes(params), jax.random.split(key, 3)
        noise, drawn = jax.random.normal(normal, (self.p,)), []
        for r in regimes:
            spread = 1.0 if r.df is None else (r.df / 2 - 1) / jax.random.gamma(gamma, r.df / 2)
            drawn.append(r.mean + r.colour(noise * jnp.sqrt(spread * jnp.stack(r.error_variances))))
        values = jnp.stack(drawn)[draw_index(choose, [r.weight for r in regimes])]
        return self._state_after(params, values[::-1])

    # The search.

    @property
    def search(self) -> Search:
        count = self.gaussian + self.student
        if count == 1:
            return Search(scouts=4)
        return Search(candidates=16, starts=16, generations=6, rounds=6, agreement=12 * count)

    def starting_point(self, y: Array, x: Array | None, draw: Draw) -> Start:
        return starts.starting_point(
            self._layouts, self.p, self.shared_ar, y, 1.0 * self.ready(y) * ~jnp.isnan(y), draw
        )

    @property
    def regimes(self) -> tuple[tuple[str, ...], ...]:
        return tuple(one.own for one in self._layouts)

    def relabel(self, params: Params) -> Params:
        return labels.by_weight(self._layouts, params)

    def relabellings(self, params: Params) -> list[Params]:
        layouts = self._layouts
        return [labels.reordered(layouts, params, order) for order in labels.orders(layouts)]

    def flaws(self, params: Params, rows: Rows) -> dict[str, Array]:
        regimes, ready = self._regimes(params), self.ready(rows.y) & ~jnp.isnan(rows.y)
        weights = jax.vmap(lambda state: self.predict(params, state).weights)(
            scan.run(self, params, rows).states
        )
        smallest = _SMALLEST_VARIANCE * starts.typical_step(rows.y) ** 2
        flaws: dict[str, Array] = {}
        for number, (regime, weight) in enumerate(zip(regimes, weights, strict=True), 1):
            used = (ready & (weight > _IN_USE)).sum() / ready.sum()
            flaws |= {
                f"regime {number} has a root near the unit circle": ~roots_beyond(
                    regime.coefficients, _SMALLEST_ROOT
                ),
                f"regime {number} has a vanishing variance": regime.variance < smallest,
                f"regime {number} is almost never used": jnp.minimum(regime.weight, used)
                < _SMALLEST_SHARE,
            }
        return flaws

    def limit(self, params: Mapping[str, float]) -> Limit | None:
        layouts = self._layouts
        large = [
            one for one in layouts if one.student and params[one.prefix + "df"] > _GAUSSIAN_FROM
        ]
        if not large:
            return None
        order = sorted(layouts, key=lambda one: one.student and one not in large)
        changes: dict[str, Any] = {
            "gaussian": self.gaussian + len(large),
            "student": self.student - len(large),
        }
        if self.constraints and not self.shared_ar:
            changes["constraints"] = [self.constraints[layouts.index(one)] for one in order]
        model = GSMAR(**self.keywords() | changes)
        moved = labels.reordered(layouts, params, order)
        start = {name: moved[name] for name in model.parameters}
        names = " and ".join(f"{one.prefix}df" for one in large)
        return Limit(
            model,
            start,
            f"The degrees of freedom {names} exceed {_GAUSSIAN_FROM}: such a regime is Gaussian "
            "in effect, and is better modelled so.",
        )

    # What it reports.

    def describe(self, params: Params, state: State, y: Array, *x: Array) -> dict[str, Array]:
        law = self.predict(params, state)
        columns = {"mean": law.mean(), "variance": law.variance()}
        for one, weight, part in zip(self._layouts, law.weights, law.components, strict=True):
            own = {"weight": weight, "mean": part.mean(), "variance": part.variance()}
            columns |= {one.prefix + name: value for name, value in own.items()}
        return columns

    def derived(self, params: Params) -> dict[str, Array]:
        regimes, values = self._regimes(params), {}
        for one, r in zip(self._layouts, regimes, strict=True):
            values[one.prefix + "intercept"] = r.mean * (1 - sum(r.coefficients))
            values[one.prefix + "mean"] = r.mean
            owner = one.prefix * (not self.shared_ar)
            values |= {f"{owner}ar{lag}": value for lag, value in enumerate(r.coefficients, 1)}
            values[one.prefix + "weight"] = r.weight
        overall = moments.stationary_moments(regimes)
        values |= {"mean": overall.mean, "variance": overall.variance}
        return {name: value for name, value in values.items() if name not in self.parameters}

    def regime_facts(self, params: Params) -> dict[str, dict[str, Any]]:
        with precision():
            found = _moments(self, params)
        columns: dict[str, Any] = {
            "weight": labels.weights(self._layouts, params),
            "mean": np.asarray(found.regime_means),
            "stationary variance": np.asarray(found.regime_variances),
            "root moduli": abs(self.roots(params)),
        }
        return {
            one.prefix.rstrip("."): {name: column[i] for name, column in columns.items()}
            for i, one in enumerate(self._layouts)
        }

    def other_parametrization(self, params: Params) -> tuple[Model, Params]:
        (other,) = {*_LEVELS} - {self.parametrization}
        keywords: dict[str, Any] = self.keywords() | {"parametrization": other}
        model, values = GSMAR(**keywords), dict(params)
        for one in self._layouts:
            pull = 1 - sum(layout.expand(one.matrix, [params[n] for n in one.coefficients]))
            level = values.pop(one.level)
            values[one.prefix + other] = level / pull if other == "mean" else level * pull
        return model, values

    @precision()
    def stationary_moments(self, params: Any) -> moments.Moments:
        """The mean, variance and autocorrelations, and each regime's mean and variance."""
        return jax.tree.map(
            lambda a: np.asarray(a)[()],
            _moments(self, checked_values(self, params, "params", True)),
        )

    def stationary_density(self, params: Any) -> Mixture:
        """The law of one observation, in the caller's precision."""
        regimes = self._regimes(dict(params))
        return Mixture(
            tuple(log(r.weight) for r in regimes), tuple(r.stationary_law() for r in regimes)
        )

    def roots(self, params: Any) -> np.ndarray:
        """The complex roots of each regime's lag polynomial, a row a regime, smallest first."""
        rows = []
        for one in self._layouts:
            coefficients = np.array(
                layout.expand(one.matrix, [params[n] for n in one.coefficients]), float
            )
            inverse = np.roots([1, *-coefficients]).astype(complex)
            rows.append(sorted((1 / z if z else complex(np.inf) for z in inverse), key=abs))
        return np.array(rows)


@LightKernel
def _moments(model: GSMAR, params: Params) -> moments.Moments:
    return moments.stationary_moments(model._regimes(params))
