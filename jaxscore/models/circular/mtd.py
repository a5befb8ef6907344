"""The circular mixture transition distribution (Ogata and Shiohama, 2023)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, exp, log, natively, sin, wrap
from jaxscore.backend.kernels import LightKernel, precision
from jaxscore.distributions.base import Distribution
from jaxscore.distributions.mixture import Mixture
from jaxscore.distributions.wrapped_cauchy import WrappedCauchy
from jaxscore.errors import SpecificationError, flag, whole_number
from jaxscore.limits import MOST_CIRCULAR_LAGS
from jaxscore.models.base import Params
from jaxscore.models.checks import checked_values
from jaxscore.models.circular import mtd_moments
from jaxscore.models.circular.autoregression import LaggedCircular, Lags, numbered
from jaxscore.models.circular.mtd_moments import Stationarity
from jaxscore.models.scan import Rows
from jaxscore.models.score_driven.model import checked_law
from jaxscore.models.score_driven.static_fit import static_links
from jaxscore.models.starts import Draw, Search, Start
from jaxscore.numerics.partial_correlations import partial_determinants
from jaxscore.numerics.statistics import average, previous
from jaxscore.parameters.constraints import Constraint, Simplex
from jaxscore.parameters.domains import Domain, circle, unit

_MOST_LAGS = 100_000
_NO_WEIGHT = 1e-5
_SPIKE = 16.0  # the log density at the peak of a law about 1e-7 radians wide


class _DensityMixture(Mixture):
    """A mixture of laws that have a `_pdf`, which spares a log and an exp for each."""

    def logpdf(self, y: ArrayLike) -> Array:
        return log(self._average([law._pdf(y) for law in self.components]))  # type: ignore[attr-defined]


class MTD(LaggedCircular):
    """y[t] is signs[i] * y[t-i] plus a draw from `binding`, with lag i chosen by its weight.

    The parameters are `weight1` to `weight{p-1}` and those of `binding`, which is any circular
    law. Its mean direction is 0 unless `estimate_loc` is true. `signs` holds 1 or -1 for each
    lag. With None a fit tries every pattern up to order 12, and searches stepwise beyond it.
    The likelihood is conditional on the first `p` observations.
    """

    p: int
    binding: type[Distribution]
    signs: tuple[int, ...] | None
    estimate_loc: bool

    def __init__(
        self,
        p: int = 2,
        binding: type[Distribution] = WrappedCauchy,
        signs: Sequence[int] | None = None,
        *,
        estimate_loc: bool = False,
    ) -> None:
        self.p, self.binding = whole_number("p", p, 1, MOST_CIRCULAR_LAGS), checked_law(binding)
        if binding.support != circle or not any(d.circular for d in binding.domains().values()):
            raise SpecificationError(
                "binding must be a law on the circle with a location, such as dist.WrappedCauchy, "
                f"dist.VonMises, dist.Cardioid or dist.JonesPewsey, not {binding.__name__}."
            )
        self.signs = None if signs is None else _checked_signs(signs, self.p)
        self.estimate_loc = flag("estimate_loc", estimate_loc)

    @property
    def _location(self) -> str:
        return next(name for name, domain in self.binding.domains().items() if domain.circular)

    @property
    def _weight_names(self) -> tuple[str, ...]:
        return numbered("weight", self.p - 1)

    @property
    def parameters(self) -> dict[str, Domain]:
        own = self.binding.domains()
        if not self.estimate_loc:
            del own[self._location]
        return dict.fromkeys(self._weight_names, unit) | own

    @property
    def joint_constraints(self) -> tuple[Constraint, ...]:
        return (Simplex(self._weight_names),) if self.p > 2 else ()

    @property
    def choices(self) -> dict[str, tuple[float, ...]]:
        return {} if self.signs else dict.fromkeys(numbered("sign", self.p), (1.0, -1.0))

    def chosen(self, values: Mapping[str, float]) -> "MTD":
        signs = self.signs or [round(values[name]) for name in self.choices]
        return type(self)(self.p, self.binding, signs, estimate_loc=self.estimate_loc)

    def _signs(self, params: Params) -> Sequence[Any]:
        if any(name not in params for name in self.choices):
            raise SpecificationError(
                f"{self!r} leaves its signs to be searched. Give them, as in "
                f"signs={(1,) * self.p}, or use the model of a fit."
            )
        return self.signs or [jax.lax.stop_gradient(params[name]) for name in self.choices]

    def _weights(self, params: Params) -> list[Any]:
        weights = [params[name] for name in self._weight_names]
        return [*weights, 1.0 - sum(weights)]

    def _law(self, params: Params, centre: ArrayLike = 0.0) -> Distribution:
        """The binding law, turned by `centre`."""
        values = {name: params[name] for name in self.parameters if name in self.binding.domains()}
        turned = centre + values[self._location] if self.estimate_loc else centre
        return self.binding(**values | {self._location: turned})

    def initial(self, params: Params) -> Lags:
        return (jnp.zeros(()),) * self.p

    def draw_initial(self, params: Params, key: Array) -> Lags:
        return tuple(jax.random.uniform(key, (self.p,), minval=-math.pi, maxval=math.pi))

    def predict(self, params: Params, state: Lags, *x: Array) -> Mixture:
        lagged = zip(self._signs(params), state, strict=True)
        return (_DensityMixture if hasattr(self.binding, "_pdf") else Mixture)(
            tuple(map(_log_weight, self._weights(params))),
            tuple(self._law(params, sign * lag) for sign, lag in lagged),
        )

    def update(self, params: Params, state: Lags, y: Array, *x: Array) -> Lags:
        return (y, *state[:-1])

    def skip(self, params: Params, state: Lags) -> Lags:
        return (state[0], *state[:-1])

    # Guidance for the search.

    @property
    def search(self) -> Search:
        # Given the binding law the likelihood is concave in the weights, so one run a pattern
        # serves. A free direction can settle on any of several lags' typical steps.
        return Search(candidates=16, starts=4) if self.estimate_loc else Search(8, starts=1)

    def starting_point(self, y: Array, x: Array | None, draw: Draw) -> Start:
        seen = 1.0 * ~jnp.isnan(y)
        earlier, pairs = (
            jnp.stack([previous(v, lag) for lag in range(1, self.p + 1)], 1) for v in (y, seen)
        )
        pairs *= seen[:, None]

        def fit_of(signs: ArrayLike) -> Array:
            """How closely the series follows each of its lags."""
            errors = y[:, None] - signs * earlier
            cosine = average(cos(errors), pairs)
            return jnp.hypot(cosine, average(sin(errors), pairs)) if self.estimate_loc else cosine

        signs = jnp.array(self.signs) if self.signs else jnp.where(fit_of(1) < fit_of(-1), -1, 1)
        merit = jnp.nan_to_num(fit_of(signs))
        lag = jnp.argmax(merit)
        if self.estimate_loc:
            lag = jnp.where(draw.index % 2 == 0, lag, (draw.index // 2) % self.p)
        errors, known = y - signs[lag] * earlier[:, lag], pairs[:, lag]
        # One lag's errors are too wide, since they include the steps that other lags explain.
        centre = jnp.arctan2(average(sin(errors), known), average(cos(errors), known))
        nearness = jnp.nan_to_num(cos(errors - centre * self.estimate_loc) - 1)
        focus = draw.first([0.0, 1.0, 3.0, 10.0], exp(5 * draw.uniform() - 1))
        links = static_links(self.binding, errors, known * exp(focus * nearness))
        domains = self.binding.domains()
        values = {n: domains[n].from_link(links[n]) for n in self.parameters if n in domains}
        shares = jnp.maximum(merit, 0.1) ** 2 * jnp.where(
            draw.index < 8, 1, exp(jnp.stack([draw.normal() for _ in range(self.p)]))
        )
        values |= dict(zip(self._weight_names, shares / shares.sum(), strict=False))
        values |= dict(zip(self.choices, 1.0 * signs, strict=False))
        units = dict.fromkeys(self.parameters, 2.0) | dict.fromkeys(self._weight_names, 5.0)
        if self.estimate_loc:
            units[self._location] = 1.0
        return Start(values, units)

    def flaws(self, params: Params, rows: Rows) -> dict[str, Array]:
        law = self._law(params)
        collapsed = law.logpdf(getattr(law, self._location)) > _SPIKE
        if self.choices and issubclass(self.binding, WrappedCauchy):
            # Once most terms repeat a lag, the best pattern has no maximum. The others that
            # do have one must not win by default.
            steps = [rows.y - previous(rows.y, lag) for lag in range(1, self.p + 1)]
            repeats = (abs(wrap(jnp.stack(steps))) < 1e-9).any(0) & rows.counted
            collapsed |= 2 * repeats.sum() > rows.counted.sum()
        return {
            "so many directions repeat exactly, as rounded ones do, that the binding density "
            "collapses onto them (binding=dist.VonMises does not)": collapsed
        }

    # What a fit reports.

    def describe(self, params: Params, state: Lags, y: Array, *x: Array) -> dict[str, Array]:
        resultant = self.predict(params, state).resultant()
        return {"loc": jnp.angle(resultant), "resultant_length": abs(resultant)}

    def derived(self, params: Params) -> dict[str, Array]:
        return {f"weight{self.p}": self._weights(params)[-1]} if self.p > 1 else {}

    def remarks(self, params: Params, rows: Rows) -> dict[str, Array]:
        return {
            f"The weight of lag {lag} is at its boundary of 0, so that lag's sign is not "
            "identified.": jnp.asarray(weight < _NO_WEIGHT)
            for lag, weight in enumerate(self._weights(params), 1)
        }

    # The process.

    @precision()
    def _lag_matrices(self, params: Any) -> list[np.ndarray]:
        """The recursions of the first and of the second trigonometric moment."""
        values = {n: np.float64(v) for n, v in checked_values(self, params, "params", True).items()}
        weights, signs = np.array(self._weights(values)), np.array(self.signs)
        first, second = np.asarray(_binding_moments(self, values))
        # Quadrature cannot see a law that is a single point.
        moments = (first, first**2 if abs(first) >= 1 - 1e-15 else second)
        return [mtd_moments.lag_matrices(weights, signs, moment) for moment in moments]

    def _recursion(self, params: Any) -> np.ndarray:
        """That of the first moment, if the process is stationary."""
        matrices = self._lag_matrices(params)
        if not Stationarity(*map(mtd_moments.spectral_radius, matrices)).stationary:
            raise SpecificationError(
                "The binding law in params is a single point, so the process is not stationary. "
                "Move its parameters off their bounds."
            )
        return matrices[0]

    def _autocovariances(self, params: Any, lags: int) -> np.ndarray:
        lags = whole_number("lags", lags, 0, _MOST_LAGS)
        return mtd_moments.autocovariances(self._recursion(params), lags)

    def stationarity(self, params: Any) -> Stationarity:
        """The spectral radii `first_order` and `second_order`. Below 1 they mean `stationary`."""
        return Stationarity(*map(mtd_moments.spectral_radius, self._lag_matrices(params)))

    def acf(self, params: Any, lags: int = 20) -> np.ndarray:
        """The circular autocorrelations of Fisher and Lee (CACF), at lags 0 to `lags`."""
        return 4 * np.linalg.det(self._autocovariances(params, lags))

    def pacf(self, params: Any, lags: int = 20) -> np.ndarray:
        """The circular partial autocorrelations (CPACF) at lags 0 to `lags`: 0 beyond `p`."""
        return partial_determinants(self._autocovariances(params, lags))

    def spectrum(self, params: Any, frequencies: ArrayLike) -> np.ndarray:
        """The spectral density at frequencies in radians a step. Its integral is 1/4."""
        try:
            at = np.asarray(frequencies, float)
        except (TypeError, ValueError):
            at = np.array(np.nan)
        if not np.isfinite(at).all():
            raise SpecificationError("frequencies must be finite numbers, in radians a step.")
        density = mtd_moments.spectral_density(self._recursion(params), at.ravel())
        return density.reshape(at.shape)[()]


def _log_weight(weight: Array) -> Array:
    """At a weight of 0 a plain log would make the derivatives in the other weights NaN."""
    return jnp.where(weight > 0, log(jnp.where(weight > 0, weight, 1)), -jnp.inf)


@LightKernel
@natively()
def _binding_moments(model: MTD, params: Params) -> Array:
    law = model._law(params)
    return jnp.stack([law.resultant(), law.expect(lambda y: jnp.exp(2j * y))])


def _checked_signs(signs: Any, p: int) -> tuple[int, ...]:
    given = np.asarray(signs, object)
    if given.shape != (p,) or not all(sign in (1, -1) for sign in given.tolist()):
        raise SpecificationError(
            f"signs must hold 1 or -1 for each of the {p} lags, or be None to search them, "
            f"not {signs!r}."
        )
    return tuple(int(sign) for sign in given.tolist())
