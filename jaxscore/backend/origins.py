"""Tells a user's own code, which may be edited, from installed code, which has a version."""

import functools
import site
import sys
import sysconfig
from pathlib import Path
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
