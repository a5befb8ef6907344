"""The manual and the docstrings: examples run, links and names exist, and nothing is left out."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest

from tests.released.interface import PACKAGES, is_ours

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for number, code in enumerate(examples(page), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)
    assert "js" in namespace


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+\.\w+|(?=#))(?:#([\w-]+))?\)", page.read_text())
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("prefix", PACKAGES)
def test_the_manual_has_every_public_name_and_no_other(prefix):
    manual, public = "\n".join(page.read_text() for page in PAGES), set(PACKAGES[prefix].__all__)
    assert set(re.findall(rf"\b{re.escape(prefix)}\.([A-Za-z]\w*)", manual)) - public == set()
    assert public - set(re.findall(r"[`.](\w+)", manual)) == set()


def lacks_docstring(base, name):
    """False for a plain attribute, such as `Model.parameters`, which its class describes."""
    member = vars(base)[name]
    takes_one = inspect.isroutine(member) or isinstance(member, property | cached_property)
    return takes_one and not getattr(base, name).__doc__


def undocumented_members(kind):
    """Public methods and properties with no docstring, of their own or from a base class."""
    bases = list(filter(is_ours, kind.__mro__))
    names = {name for base in bases for name in vars(base) if name[0] != "_"}
    return [n for n in sorted(names) if all(lacks_docstring(b, n) for b in bases if n in vars(b))]


@pytest.mark.parametrize("prefix", PACKAGES)
def test_every_public_name_has_a_docstring(prefix):
    named = {name: getattr(PACKAGES[prefix], name) for name in PACKAGES[prefix].__all__}
    returned = [
        inspect.signature(f).return_annotation for f in named.values() if inspect.isfunction(f)
    ]
    named |= {kind.__name__: kind for kind in filter(is_ours, returned)}
    missing = [name for name, value in named.items() if not value.__doc__]
    for kind in filter(is_ours, named.values()):
        missing += [f"{kind.__name__}.{name}" for name in undocumented_members(kind)]
    assert not missing, ", ".join(missing)
