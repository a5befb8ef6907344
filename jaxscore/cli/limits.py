"""Refuses orders, regimes and horizons past their limits before JAX, which is slow to import.

The library's own checks are the authority. A test holds these figures equal to theirs.
"""

from typing import Any

from jaxscore.errors import SpecificationError

MOST_STEPS = 100_000
MOST = {
    "Dynamics": {"p": 400, "q": 400},
    "GSMAR": {"p": 100, "gaussian": 20, "student": 20},
    "DAMM": {"regimes": 20},
    "MTD": {"p": 50},
    "SCARMA": {"p": 50, "q": 50},
    "IAR": {"p": 50},
    "CAR": {"p": 50},
}


def check_orders(table: dict[str, Any]) -> None:
    """Raises if one table of a config asks for too many lags or regimes."""
    kind = str(table.get("type"))
    for key, most in MOST.get(kind, {}).items():
        value = table.get(key)
        count = len(value) if isinstance(value, list) else value
        if isinstance(count, int) and count > most:
            raise SpecificationError(f"{key} of {kind} is {count:,}, past the limit of {most}.")
