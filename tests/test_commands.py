"""Runs every `jaxscore` command of the README, the docs and `make demo`, in order."""

import contextlib
import re
from pathlib import Path

import pytest

from tests.commands import ROOT, cluster, furnish, run

PAGES = [ROOT / "Makefile", ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_COMMAND = re.compile(r"^\s*(?:\$ )?(?:\S*/|\S*python3? -m )?jaxscore (.+)", re.M)


def commands(page):
    text = page.read_text().replace("\\\n", " ")
    blocks = re.findall(r"^```(\w*).*?\n(.*?)^```", text, re.S | re.M)
    shell = [code for language, code in blocks if language in ("", "sh", "bash", "console")]
    return _COMMAND.findall("\n".join(shell) if page.suffix else text)


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_commands_run(page, tmp_path, monkeypatch):
    furnish(tmp_path)
    monkeypatch.chdir(tmp_path)
    for line in commands(page):
        with contextlib.ExitStack() as stack:
            if "--scheduler" in line:
                address = stack.enter_context(cluster()).scheduler_address
                line = re.sub(r"--scheduler[ =]\S+", f"--scheduler {address}", line)
            status, out, err = run(line)
        assert status == 0, f"{line}\n{err}"
        written = re.findall(r"--(?:output|plot|table) (\S+)", line)
        assert out or written
        assert all(Path(name).stat().st_size for name in written)


def test_the_demo_draws_a_series_and_fits_a_panel():
    single, panel = commands(ROOT / "Makefile")
    assert "--plot output/" in single
    assert "--column" not in panel
