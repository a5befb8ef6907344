"""What was released stays: later code may add to it, but not remove or change it."""

import json
from pathlib import Path

import pytest

from tests.released import interface

RELEASES = sorted(Path(__file__).parent.glob("interface-*.jsonl"))


def test_every_released_name_and_signature_still_works():
    now = interface.describe()
    released = [json.loads(line) for file in RELEASES for line in file.read_text().splitlines()]
    broken = [f"{n} {how}" for n, entry in released for how in interface.breaks(entry, now.get(n))]
    assert released
    assert not broken, "\n".join(broken)


def entry(function):
    return dict(interface.entries("f", function, bool))["f"]


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, []),
        (lambda a, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["lost the argument c"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["moved the argument b"]),
        (lambda a, *, b=1, c=2: 0, ["takes b in another way"]),
        (lambda a, b=5, *, c=2: 0, ["changed the default of b"]),
        (lambda a, b=1, *, c=2, d: 0, ["needs the new argument d"]),
        (3, ["was a function and is a value"]),
    ],
)
def test_additions_pass_and_other_changes_do_not(later, expected):
    assert interface.breaks(entry(lambda a, b=1, *, c=2: 0), entry(later)) == expected
