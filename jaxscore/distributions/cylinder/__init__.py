"""Joint laws of a direction and a speed (Abe and Ley, 2017; Harvey and Palumbo, 2021)."""

from jaxscore.distributions.cylinder.joint import (
    GeneralizedGammaVonMises,
    SineSkewedGeneralizedGammaVonMises,
    SineSkewedWeibullVonMises,
    WeibullVonMises,
)

__all__ = [
    "GeneralizedGammaVonMises",
    "SineSkewedGeneralizedGammaVonMises",
    "SineSkewedWeibullVonMises",
    "WeibullVonMises",
]
