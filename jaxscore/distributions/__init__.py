"""Probability laws. Each is an equinox module whose fields are its parameters."""

from jaxscore._lazy import exports

__all__, __getattr__, __dir__ = exports(
    __name__,
    {
        "base": "Distribution parameter",
        "cardioid": "Cardioid",
        "cylinder": "GeneralizedGammaVonMises SineSkewedWeibullVonMises WeibullVonMises",
        "egb2": "EGB2 SymmetricEGB2",
        "ged": "GED",
        "jones_pewsey": "JonesPewsey",
        "normal": "Normal",
        "poisson": "Poisson",
        "student_t": "StudentT",
        "von_mises": "VonMises",
        "wrapped_cauchy": "WrappedCauchy",
    },
)
