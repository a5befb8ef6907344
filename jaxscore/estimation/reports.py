"""What a model reports at given parameters, for one padded series."""

from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxscore.backend.elementary import natively
from jaxscore.backend.kernels import Kernel, LightKernel
from jaxscore.models import methods
from jaxscore.models.base import Model, Params
from jaxscore.models.scan import Rows, run


class Filtered(NamedTuple):
    loglik: Any
    columns: dict[tuple[str, bool], Any]
    """By name, and by whether the column is an angle."""


@Kernel
@natively()
def filtered(model: Model, params: Params, rows: Rows) -> Filtered:
    """The log-likelihood, and each row's one-step-ahead parameters."""
    terms, states, _ = run(model, params, rows)

    def describe(state: Any, row: Rows) -> dict[tuple[str, bool], Array]:
        angles = model.predict(params, state, *row.extra).angles()
        angles |= {"loc"} if model.support.columns[0].circular else set()
        values = methods.describe(model, params, state, row.y, *row.extra)
        return OrderedDict(((name, name in angles), value) for name, value in values.items())

    total = terms.sum()
    return Filtered(
        jnp.where(jnp.isfinite(total), total, -jnp.inf),
        model.where_ready(jax.vmap(describe)(states, rows), rows.y),
    )


@LightKernel
@natively()
def commentary(model: Model, params: Params, rows: Rows) -> tuple[dict, dict]:
    """The model's measures of fit and its remarks."""
    return (
        methods.named_values(model, "statistics", params=params, rows=rows),
        methods.named_values(model, "remarks", params=params, rows=rows),
    )


@LightKernel
@natively()
def derived(model: Model, params: Params) -> dict[str, tuple[Array, Array]]:
    """Each derived quantity, and its gradient in the order of the model's parameters."""

    def quantities(vector: Array) -> tuple[dict, dict]:
        named = dict(zip(model.parameters, vector, strict=True))
        values = methods.named_values(model, "derived", params=named)
        return values, values

    vector = jnp.stack([params[name] for name in model.parameters])
    slopes, values = jax.jacfwd(quantities, has_aux=True)(vector)
    return OrderedDict((name, (value, slopes[name])) for name, value in values.items())
