"""Draws of the parameters from the normal approximation to their sampling distribution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.kernels import Kernel
from jaxscore.errors import DataError
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.models.base import Model

_DRAWS = 1024


class Uncertainty(NamedTuple):
    """What is known of one series' estimates, over `Coordinates.names`."""

    covariance: np.ndarray
    held: np.ndarray
    """Whether each is fixed, or on the edge of its space."""


@Kernel
def _moved(coordinates: Coordinates, vector: Array, errors: Array) -> tuple[Array, Array]:
    def move(error: Array) -> tuple[Array, Array]:
        encode = lambda v: coordinates.encode(coordinates.as_dict(v))  # noqa: E731
        params = coordinates.decode(jnp.add(*jax.jvp(encode, (vector,), (error,))))
        return coordinates.as_vector(params), coordinates.model.admits(params)

    return jax.vmap(move)(errors)


def parameter_draws(model: Model, vector: np.ndarray, known: Uncertainty, seed: int) -> np.ndarray:
    """Admissible parameter vectors, normal on the link scales with the delta method's spread."""
    names, moving = np.array(Coordinates(model).names, object), ~known.held
    errors = np.sqrt(np.diag(known.covariance))
    if lost := list(names[moving & np.isnan(errors)]):
        raise DataError(
            f"Parameter uncertainty needs standard errors, and {', '.join(lost)} has none: the "
            "summary says why. Hold it with fixed=, or leave parameter_uncertainty off."
        )
    scale = errors[moving]
    values, axes = np.linalg.eigh(known.covariance[np.ix_(moving, moving)] / np.outer(scale, scale))
    root = (axes * np.sqrt(np.maximum(values, 0))) @ axes.T * scale
    half = np.random.default_rng(seed).standard_normal((_DRAWS // 2, len(scale))) @ root
    shifts = np.zeros((_DRAWS, len(vector)))
    shifts[::2, moving], shifts[1::2, moving] = half, -half
    coordinates = Coordinates(model, frozenset(names[known.held]))
    vectors, admitted = map(np.asarray, _moved(coordinates, vector, shifts))
    if admitted.sum() < _DRAWS // 16:
        raise DataError(
            "Nearly all draws of the parameters break the model's conditions, so the normal "
            "approximation does not hold here. Leave parameter_uncertainty off."
        )
    return vectors[admitted]
