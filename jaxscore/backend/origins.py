"""Tells a user's own code, which may be edited, from installed code, which has a version."""

import functools
import site
import sys
import sysconfig
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

LIBRARY = __name__.partition(".")[0]


@functools.cache
def _is_installed_file(file: str) -> bool:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    path = Path(file).resolve()
    return any(path.is_relative_to(Path(folder).resolve()) for folder in folders) or bool(
        {"site-packages", "dist-packages"}.intersection(path.parts)
    )


def package_of(module: object) -> str:
    """Returns the first part of a module's name."""
    return str(module).partition(".")[0]


def is_installed(module: object) -> bool:
    """Tells whether the module of this name is part of Python, jaxscore or an installed package."""
    package = package_of(module)
    if package in (LIBRARY, "jax", "jaxlib", "equinox", "numpy"):  # even if they are checkouts
        return True
    if package in ("__main__", "__mp_main__") or package not in sys.modules:
        return False
    home = vars(sys.modules.get(str(module)) or sys.modules[package])
    file = home.get("__file__") or next(iter(home.get("__path__", ())), None)
    return _is_installed_file(file) if file else package in sys.stdlib_module_names


def home_of(value: Any) -> str:
    """Names the module that defines a class, a function, or another object's class."""
    if isinstance(value, ModuleType):
        return value.__name__
    home = getattr(value, "__module__", None)
    if not isinstance(home, str):
        return "__main__" if type(value) is FunctionType else home_of(type(value))
    # A class that `exec` or `type` made claims the module of whatever made it.
    if isinstance(value, type) and package_of(home) != LIBRARY and not is_importable(value):
        methods = [one for name, one in vars(value).items() if not name.startswith("__")]
        if extends_library(value) or any(type(m) is FunctionType and is_users(m) for m in methods):
            return "__main__"
    return home


def extends_library(kind: type) -> bool:
    """Tells whether a class is derived from one of jaxscore's."""
    return any(package_of(base.__module__) == LIBRARY for base in kind.__mro__[1:])


def is_users(value: Any) -> bool:
    """Tells whether a class, a function, a module or an object's class is the user's own."""
    return not is_installed(home_of(value))


def version_of(module: object) -> str:
    """Returns the version of the package that holds the module of this name, if it has one."""
    package = sys.modules.get(package_of(module))
    return str(vars(package).get("__version__", "")) if package else ""


def is_importable(value: Any) -> bool:
    """Tells whether a class or a function is what its module holds under its name."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str)):
        return False
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    return found is value
