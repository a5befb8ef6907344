import jaxscore as js
from tests.catalogue import Case

SEPARATED = Case(
    "g-stmar-exact",
    js.GSMAR(1, gaussian=1, student=1, conditional=False),
    {
        "regime1.intercept": 0.0,
        "regime1.ar1": 0.6,
        "regime1.variance": 0.3,
        "regime2.intercept": 2.0,
        "regime2.ar1": 0.3,
        "regime2.variance": 1.0,
        "regime2.df": 4.0,
        "regime1.weight": 0.6,
    },
)
MODELS = [SEPARATED]
