"""Studies that are stored, interrupted, damaged and resumed."""

import errno
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import jaxscore as js
from jaxscore.backend.kernels import precision
from jaxscore.estimation.runs import STATUS_NAMES
from jaxscore.studies import running
from jaxscore.studies.design import checked_design
from tests.studies.examples import NORMAL, STANDARD, assert_same, circular, in_process, normal

pytestmark = pytest.mark.optimised


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.fixture
def computed(monkeypatch):
    """The replications that are computed for keeping."""
    numbers, replicate = [], running.replicate

    def counting(design, guides, with_errors, span, *rest):
        numbers.extend(span if with_errors else ())
        return replicate(design, guides, with_errors, span, *rest)

    monkeypatch.setattr(running, "replicate", counting)
    return numbers


def test_more_replications_extend_a_study_and_fewer_read_it(tmp_path, computed):
    normal(50, directory=tmp_path, block_size=20)
    before = contents(tmp_path)
    assert_same(normal(120, directory=tmp_path), normal(120))
    assert_same(normal(30, directory=tmp_path), normal(30))
    assert sorted(computed) == list(range(120))
    assert contents(tmp_path).items() > before.items()
    assert js.Study.load(tmp_path).summary().equals(normal(120).summary())


@pytest.mark.parametrize("signal_", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.long
def test_a_killed_study_resumes_and_equals_an_unbroken_one(tmp_path, computed, signal_):
    unbroken = circular(1500)
    assert len(unbroken.std_errors) == 1500  # which leaves the other process nothing to compile
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"examples.circular(10**6, directory={str(tmp_path)!r}, block_size=50)"
    )
    with in_process(code, stderr=subprocess.DEVNULL) as process:
        while len(list(tmp_path.glob("block-*"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(signal_)
    assert process.returncode == -signal_
    kept = set(js.Study.load(tmp_path).estimates.index)
    assert_same(circular(1500, directory=tmp_path), unbroken)
    assert len(kept) >= 150
    assert sorted(computed) == sorted(set(range(1500)) - kept)


def test_a_full_disk_leaves_the_finished_blocks_usable(tmp_path, monkeypatch):
    def full_after_two_blocks(descriptor):
        if len(list(tmp_path.glob("block-*"))) >= 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setenv("JAXSCORE_THREADS", "1")
        patch.setattr(os, "fsync", full_after_two_blocks)
        with pytest.raises(OSError, match=r"No space.*resumes") as caught:
            normal(100, directory=tmp_path, block_size=20)
    assert caught.value.errno == errno.ENOSPC
    assert len(contents(tmp_path)) == 3
    assert_same(js.Study.load(tmp_path), normal(40))
    assert_same(normal(100, directory=tmp_path), normal(100))


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[:900],
        lambda b: b"",
        lambda b: b"text",
        lambda b: b[:1500] + bytes(200) + b[1700:],
    ],
    ids=["cut", "empty", "foreign", "overwritten"],
)
def test_a_damaged_block_is_computed_again_with_a_warning(tmp_path, computed, damage):
    whole = normal(60, directory=tmp_path, block_size=20)
    path = sorted(tmp_path.glob("block-*"))[1]
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(js.DataWarning, match="left out"):
        assert len(js.Study.load(tmp_path)) == 40
    with pytest.warns(js.DataWarning, match=path.name):
        assert_same(normal(60, directory=tmp_path), whole)
    assert computed[60:] == list(range(20, 40))


def above(level):
    return lambda params, y: params["loc"] > level


ABOVE = above(1.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "its seed is 0, not 1"),
        ({"n": 21}, "its n is 20, not 21"),
        ({"params": {"loc": 1.0, "scale": 2.5}}, "its params"),
        ({"fixed": {"scale": 2.0}}, "its fit_model"),
        ({"start": "truth"}, "its start"),
        ({"statistic": above(1.6)}, "its statistic"),
        ({"statistic": lambda params, y: params["loc"] <= 1.5}, "code .* has changed"),
    ],
)
def test_a_directory_that_holds_another_study_is_refused_untouched(tmp_path, changes, message):
    normal(20, directory=tmp_path, statistic=ABOVE)
    before = contents(tmp_path)
    with pytest.raises(js.SpecificationError, match=f"another study: .*{message}"):
        normal(40, directory=tmp_path, **{"statistic": ABOVE} | changes)
    assert contents(tmp_path) == before


def test_blocks_identify_their_study_without_its_header(tmp_path, computed):
    whole, header = normal(20, directory=tmp_path), tmp_path / "study.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"format": 2}))
    with pytest.raises(js.DataError, match="format 2"):
        normal(20, directory=tmp_path)
    header.write_text("{")
    with pytest.raises(js.DataError, match="damaged"):
        normal(20, directory=tmp_path)
    header.unlink()
    with pytest.raises(js.DataError, match="holds no study"):
        js.Study.load(tmp_path)
    with pytest.raises(js.SpecificationError, match="different design"):
        normal(20, directory=tmp_path, seed=1)
    assert_same(normal(20, directory=tmp_path), whole)
    assert len(computed) == 20


def test_a_directory_of_format_1_opens_and_extends(tmp_path, computed):
    """The folder was written by release 0.1.0. Never regenerate it."""
    folder = shutil.copytree(Path(__file__).parent / "format1", tmp_path / "study")
    ys = js.simulate(NORMAL, STANDARD, 20, paths=40)
    stored = js.Study.load(folder)
    np.testing.assert_allclose(stored.estimates["loc"], ys[:24].mean(1), atol=2e-4)
    assert stored.summary()["used"].tolist() == [24, 24]
    assert "Normal" in stored.report()
    extended = normal(40, directory=folder)
    np.testing.assert_allclose(extended.estimates["loc"], ys.mean(1), atol=2e-4)
    assert computed == list(range(24, 40))


def persistent(params, y):
    return {"persistent": params["loc.phi"] > 0.9}


def test_a_directory_of_format_1_with_dynamics_and_a_statistic_extends(tmp_path, computed):
    """The folder was written by release 0.1.0. Never regenerate it."""
    folder = shutil.copytree(Path(__file__).parent / "format1-dynamic", tmp_path / "study")
    stored = js.Study.load(folder)
    assert stored.statistics["persistent"].tolist() == (stored.estimates["loc.phi"] > 0.9).tolist()
    assert_same(circular(16, directory=folder, statistic=persistent), stored, rows=12)
    assert computed == list(range(12, 16))


def test_the_codes_in_a_block_keep_their_meaning():
    assert list(STATUS_NAMES[1:6]) == ["converged", "boundary", "max_steps", "failed", "bad_data"]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (lambda stored: {"format": 2}, "format 2.*Upgrade"),
        (lambda stored: stored | {"format": "one"}, "damaged"),
        (lambda stored: {key: stored[key] for key in stored if key != "truth"}, "damaged"),
    ],
    ids=["newer, with other keys", "no version", "incomplete"],
)
def test_a_header_that_cannot_be_used_is_refused_for_the_right_reason(tmp_path, header, message):
    path = shutil.copytree(Path(__file__).parent / "format1", tmp_path / "study") / "study.json"
    path.write_text(json.dumps(header(json.loads(path.read_text()))))
    with pytest.raises(js.DataError, match=message):
        js.Study.load(path.parent)


def test_a_block_of_a_newer_format_is_refused_and_not_cleared_away(tmp_path):
    np.savez(tmp_path / "block-0000000000-0000000019.npz", format=2, later=np.arange(20))
    before = contents(tmp_path)
    with pytest.raises(js.DataError, match=r"format 2.*Upgrade"):
        normal(20, directory=tmp_path)
    assert contents(tmp_path) == before


def described(source, **variables):
    """The description of a study whose statistic was typed in a notebook with these variables."""
    statistic = eval(source, variables)
    with precision():
        return checked_design(NORMAL, STANDARD, 20, statistic=statistic).description


def test_a_variable_that_the_statistic_does_not_use_leaves_the_study_the_same():
    source = "lambda params, y: y.std() > level"
    assert described(source, level=1.5, std=0.37) == described(source, level=1.5)
    assert described(source, level=1.6) != described(source, level=1.5)


@pytest.mark.parametrize(
    "source",
    [
        "lambda params, y: {name: params[name] > 1.96 for name in params}",
        "lambda params, y: sum(params[name] > level for name in params)",
        "lambda params, y, *, bound=1.96: params['loc'] > bound",
    ],
)
def test_a_critical_value_is_found_wherever_the_statistic_holds_it(source):
    assert described(source, level=1.96)["statistic"]["constants"] == ["1.96"]
