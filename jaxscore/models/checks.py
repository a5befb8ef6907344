"""Checks of a model, and of the parameter values that a user gives for it."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxscore.errors import SpecificationError, unknown
from jaxscore.models import methods
from jaxscore.models.base import Model
from jaxscore.models.checking.first_use import warn_of_faults
from jaxscore.parameters.domains import Domain


def check_model(model: Any) -> None:
    """Raises unless `model` is a complete model, and warns of faults in the user's own code."""
    check_declarations(model)
    warn_of_faults(model)


def check_declarations(model: Any) -> None:
    """Raises unless `model` is a model that declares its parameters and regressors rightly."""
    if not isinstance(model, Model):
        is_class = isinstance(model, type) and issubclass(model, Model)
        raise SpecificationError(
            f"Pass an instance of the model: {model.__name__}(...), not the class."
            if is_class
            else "The first argument must be a model, such as js.ScoreDriven(dist.Normal) or an "
            f"instance of your own js.Model, not {type(model).__name__}."
        )
    name, parameters = type(model).__name__, model.parameters
    if not isinstance(parameters, Mapping) or not parameters:
        raise SpecificationError(f"{name}.parameters must be a dict of name to domain, not empty.")
    for parameter, domain in parameters.items():
        if not isinstance(domain, Domain) or domain.discrete:
            raise SpecificationError(
                f"The domain of {parameter!r} must be js.real, js.positive, js.unit, js.circle, "
                f"js.greater_than(a) or js.between(a, b), not {domain!r}."
            )
    if not isinstance(model.regressors, tuple | list):
        raise SpecificationError(f"{name}.regressors must be a tuple of column names.")


def checked_values(model: Model, given: Any, role: str, whole: bool = False) -> dict[str, float]:
    """Parameter values as floats in the model's order. `role` is the argument that held them."""
    if given is None and not whole:
        return {}
    if not hasattr(given, "keys"):
        raise SpecificationError(
            f"{role} must be a dict of name to value. The names are: {', '.join(model.parameters)}."
        )
    given, domains, faults = dict(given), model.parameters, []
    for name, value in given.items():
        if name not in domains:
            faults.append(str(unknown(f"parameter in {role}", name, domains)))
            continue
        number = np.asarray(value)[()] if hasattr(value, "dtype") else value
        if not (isinstance(number, numbers.Real) and domains[name].admits(number)):
            faults.append(f"{name} in {role} must be {domains[name]}, not {number}.")
    if whole and (missing := [name for name in domains if name not in given]):
        faults.append(f"{role} has no value for: {', '.join(missing)}.")
    if faults:
        more = f" There are {len(faults) - 20:,} more faults." * (len(faults) > 20)
        raise SpecificationError(" ".join(faults[:20]) + more)
    if whole and model.choices:
        raise SpecificationError(
            f"{model!r} leaves {', '.join(model.choices)} to be searched. Settle them in the "
            "model's constructor, or use the model of a fit."
        )
    values = {name: float(given[name]) for name in domains if name in given}
    _check_jointly(model, values, role)
    return values


@np.errstate(all="ignore")
def _check_jointly(model: Model, values: dict[str, float], role: str) -> None:
    arrays: dict[str, Any] = {name: np.float64(value) for name, value in values.items()}
    for constraint in model.joint_constraints:
        names = constraint.names
        if {*names} <= {*values} and not constraint.admits([arrays[name] for name in names]):
            raise SpecificationError(f"{', '.join(names)} in {role} must {constraint.requirement}.")
    if len(values) == len(model.parameters) and not model.choices:
        for wording, holds in methods.named_values(model, "requirements", params=arrays).items():
            if not holds:
                raise SpecificationError(f"The values in {role} are not valid: {wording}.")
