"""The moments that a model's `forecast_moments` gives, from a batch of origins."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.batches import in_blocks, rows_of
from jaxscore.backend.elementary import natively
from jaxscore.backend.kernels import LightKernel
from jaxscore.errors import SpecificationError, unknown
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.forecasting.origins import Origins
from jaxscore.models.base import Model

_NAMES = ("mean", "variance", "cumulative_variance")
_BLOCK, _LEAST_STEPS = 16, 64


@dataclass(frozen=True)
class _Design:
    model: Model
    steps: int


@LightKernel
@natively()
def _moments(design: _Design, origins: Origins, x: Array | None) -> dict[str, Array]:
    model, steps = design.model, design.steps

    def of_one(origin: Origins, x: Array | None) -> dict[str, Array]:
        params = Coordinates(model).as_dict(jnp.asarray(origin.vectors))
        found = model.forecast_moments(params, origin.states, steps, x)
        for name, values in found.items():
            if name not in _NAMES and not name.startswith("filtered."):
                raise unknown("result of forecast_moments", name, [*_NAMES, "filtered.<column>"])
            if jnp.shape(values) not in ((), (steps,)):
                raise SpecificationError(
                    f"{type(model).__name__}.forecast_moments gave {name!r} the shape "
                    f"{jnp.shape(values)}. Return one number, or one for each of its `steps`."
                )
        return {name: jnp.broadcast_to(values, steps) for name, values in found.items()}

    return jax.vmap(of_one)(origins, x)


def known_moments(
    model: Model, origins: Origins, x: np.ndarray | None, horizon: int
) -> dict[str, np.ndarray]:
    """Each moment that has a formula, by origin and then step. So is `x`."""
    # A subclass may have changed the recursion, so it does not inherit a formula.
    if "forecast_moments" not in vars(type(model)) or model.support.shape:
        return {}
    # Horizons are rounded up to a few sizes, so that they share compiled code.
    design = _Design(model, max(1 << (horizon - 1).bit_length(), _LEAST_STEPS))
    if x is not None:
        x = np.pad(x, ((0, 0), (0, design.steps - horizon), (0, 0)), "edge")
    found = in_blocks(lambda block: _moments(design, *block), (origins, x), _BLOCK)
    return rows_of(found, np.s_[:, :horizon])
