"""Describes the library's public interface as plain data, and compares two descriptions.

To freeze a release, run this file with that release's folder as its argument and on PYTHONPATH.
"""

import argparse
import ast
import functools
import importlib
import inspect
import json
import re
import sys
import textwrap
from pathlib import Path

import jaxscore as js
from jaxscore.cli.arguments import parser

PACKAGES = {
    "js": js,
    "dist": js.distributions,
    "js.circular": js.circular,
    "js.datasets": js.datasets,
    "js.plots": js.plots,
}
BY_PATH = (
    "jaxscore.numerics.constraints.Stationary",
    "jaxscore.numerics.constraints.Simplex",
    "jaxscore.models.base.Limit",
    "jaxscore.models.starts.Nested",
)
# Internal members that merely share a word with the manual, and the results of a model's hooks.
INTERNAL = re.compile(
    r"js\.(Dynamics|RandomWalk|Seasonal|LocalLinearTrend)\.(columns|constraints|initial|start)$"
    r"|js\.(Fit\.search|ScoreDriven\.(law|scores))$"
    r"|js\.(between|greater_than)\(\)\.(circular|columns|observed|shape)$"
    r"|.*\.(initial|predict|update|skip|stationary_density)\(\)"
)
OPERATORS = {"__add__", "__getitem__", "__iter__", "__len__"}


def is_ours(kind):
    return isinstance(kind, type) and kind.__module__.startswith("jaxscore.")


def signature(function):
    """Each argument as its name, its kind and its default."""

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return re.sub(r" at 0x\w+", "", repr(value))

    arguments = inspect.signature(function).parameters.values()
    return [
        [a.name, a.kind.name.lower(), default(a.default)] for a in arguments if a.name != "self"
    ]


@functools.cache
def attributes(kind):
    """The names that a class declares, or that its methods set on an instance."""
    try:
        nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind))))
    except OSError:  # made by a function
        nodes = []
    stored = [n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)]
    on_self = {node.attr for node in stored if getattr(node.value, "id", "") == "self"}
    return on_self | {*vars(kind), *inspect.get_annotations(kind)}


def entries(name, value, wanted):
    """The entries of an object, of its members, and of the members of what it returns."""
    if not (inspect.isroutine(value) or isinstance(value, type)):
        yield name, {"is": "value"}
    elif isinstance(value, type):
        bases = [b.__name__ for b in value.__mro__[1:] if b.__name__ in EXPORTED and is_ours(b)]
        bases += [b.__name__ for b in value.__mro__ if b.__module__ == "builtins"][:-1]
        built = not issubclass(value, BaseException | js.Fit | js.Fits | js.Forecast | js.Study)
        takes = {"takes": signature(value.__init__ if "__new__" not in vars(value) else value)}
        yield name, {"is": "class", "bases": bases, **(takes if built else {})}
        yield from members(name, value, wanted)
    else:
        yield name, {"is": "function", "takes": signature(value)}
        result = inspect.signature(value).return_annotation
        if is_ours(result) and result.__name__ not in EXPORTED and name.count("()") < 1:
            yield from members(f"{name}()", result, wanted)


def members(name, kind, wanted):
    names = set().union(*map(attributes, filter(is_ours, kind.__mro__)))
    for member in sorted(names):
        if member in OPERATORS or (member[0] != "_" and wanted(member)):
            value = getattr(kind, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield from entries(f"{name}.{member}", value if is_method else None, wanted)


EXPORTED = {name for package in PACKAGES.values() for name in package.__all__}


def options(name, command):
    """The entries of a command's options, and of its subcommands."""
    places = 0
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, subcommand in action.choices.items():
                yield from options(f"{name} {word}", subcommand)
            continue
        places += not action.option_strings
        entry = {"is": "option", "values": action.nargs, "required": action.required}
        for flag in action.option_strings or [f"argument {places}"]:
            yield f"{name} {flag}", entry | {"choices": action.choices and list(action.choices)}


def describe(wanted=lambda member: True):
    """Every public name, with those members that are `wanted`."""
    named = {f"{p}.{n}": getattr(pkg, n) for p, pkg in PACKAGES.items() for n in pkg.__all__}
    for path in BY_PATH:
        module, _, name = path.rpartition(".")
        named[path] = getattr(importlib.import_module(module), name)
    found = dict(options("jaxscore", parser()))
    for name, value in named.items():
        found |= entries(name, value, wanted)
    return found


def broken_calls(old, new):
    """The ways in which a call that suited the arguments `old` could fail with `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("var"):
            if kind not in [other for _, other, _ in new]:
                yield f"no longer takes *{name}"
        elif name not in now:
            yield f"lost the argument {name}"
        elif now[name][1] not in (kind, "positional_or_keyword"):
            yield f"takes {name} in another way"
        elif kind != "keyword_only" and now[name][0] != place:
            yield f"moved the argument {name}"
        elif default is not None and now[name][2] != default:
            yield f"changed the default of {name}"
    for name, kind, default in new:
        if default is None and not kind.startswith("var") and name not in [a[0] for a in old]:
            yield f"needs the new argument {name}"


def breaks(old, new):
    """The ways in which the entry `new` could fail a program written for `old`."""
    if new is None:
        return ["is gone"]
    if new["is"] != old["is"]:
        return [f"was a {old['is']} and is a {new['is']}"]
    found = list(broken_calls(old["takes"], new["takes"])) if "takes" in old else []
    found += [f"is no longer a {base}" for base in old.get("bases", []) if base not in new["bases"]]
    if old["is"] == "option":
        found += ["takes another number of values"] * (old["values"] != new["values"])
        found += ["is now required"] * (new["required"] > old["required"])
        kept = not new["choices"] or (old["choices"] and {*old["choices"]} <= {*new["choices"]})
        found += ["lost a choice"] * (not kept)
    return found


def freeze(release):
    """The entries that a release's manual describes, less those that a class merely inherits."""
    pages = [release / "README.md", *(release / "docs").glob("*.md")]
    words = set(re.findall(r"[`.](\w+)", "\n".join(page.read_text() for page in pages)))
    found = describe(words.__contains__)
    for name, entry in found.items():
        owner, _, member = name.rpartition(".")
        bases = found.get(owner, {}).get("bases", [])
        inherited = [found.get(f"{p}.{base}.{member}") for p in PACKAGES for base in bases]
        if entry not in inherited and not INTERNAL.match(name):
            print(json.dumps([name, entry]))


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
