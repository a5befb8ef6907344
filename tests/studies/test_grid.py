"""Grids of studies, their files, and the papers' tables in small."""

import io
import tomllib

import pandas as pd
import pytest

import jaxscore as js
from experiments.papers import monte_carlo_tables as tables
from experiments.papers._claims import Claims
from jaxscore.studies import config, grid
from tests.studies.examples import NORMAL, STANDARD, assert_same, normal

pytestmark = pytest.mark.optimised

FILE = """
format = 1
n = [24, 20]
replications = 40
seed = 2
model = { type = "ScoreDriven", distribution = "Normal" }
params = { loc = 1.0, scale = 2.0 }
designs = [{ name = "wide" }, { name = "narrow", params = { scale = 0.5 } }]
"""


def test_a_file_gives_one_table_whose_cells_are_single_studies(tmp_path):
    found = config.run_study(tomllib.loads(FILE), directory=tmp_path)
    single = normal(40, params=STANDARD | {"scale": 0.5}, seed=2)
    assert_same(found["narrow", 20], single)
    assert_same(js.Study.load(tmp_path / "design2-n20"), single)
    table = found.table("mse")
    assert list(table.index) == [("wide", 24), ("wide", 20), ("narrow", 24), ("narrow", 20)]
    assert table.loc["narrow", 20].to_dict() == single.summary()["mse"].to_dict() | {"failed": 0}
    read = pd.read_csv(io.StringIO(found.to_csv()), index_col=[0, 1, 2])
    pd.testing.assert_frame_equal(read, found.summary(), rtol=1e-12, atol=0)
    assert found.to_latex(table=table).count(r"\\") == 5
    assert found.to_markdown(tmp_path / "table.md") == (tmp_path / "table.md").read_text()
    assert "narrow" in found.report()


def test_designs_may_be_a_table_and_one_warning_covers_the_grid():
    designs = pd.DataFrame([STANDARD, STANDARD], ["a", "b"])
    with pytest.warns(js.ConvergenceWarning, match="2 of 2 studies") as caught:
        found = js.monte_carlo_grid(NORMAL, designs, 20, 30, start="truth", max_steps=2)
    assert len(caught) == 1
    assert found.table()["failed"].sum() == found.failures > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicatons": 3}, "Did you mean 'replications'"),
        ({"format": 2, "later": 1}, "format 2"),
        ({"designs": [{}, {"param": {}}]}, "Did you mean 'params'"),
        ({"designs": [{}, {"params": {"scale": 0}}]}, "In design 2: scale"),
        ({"designs": [{"name": "a"}, {"name": "a"}]}, "name of its own"),
        ({"designs": []}, "designs must be"),
        ({"params": 3}, "params must be a table"),
        ({"model": {"type": "Dynamics"}}, "not a model"),
        ({"fit_model": "Normal"}, "fit_model must be a table"),
        ({"n": []}, "n is empty"),
        ({"n": [20, "30"]}, "n must be a whole number"),
        ({"seed": {"a": 1}}, "seed must be"),
    ],
)
def test_a_bad_file_is_refused_before_any_study_runs(changes, message, tmp_path):
    with pytest.raises(js.SpecificationError, match=message):
        config.run_study(tomllib.loads(FILE) | changes, directory=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", tables.TABLES)
def test_the_papers_files_describe_every_printed_row(name, monkeypatch):
    plans = []

    def stop(cells):
        raise StopIteration(cells)

    monkeypatch.setattr(grid, "carry_out", lambda plan, progress: plans.append(plan))
    monkeypatch.setattr(grid, "Grid", stop)
    with pytest.raises(StopIteration) as caught:
        config.run_study(tomllib.loads((tables.CONFIGS / f"{name}.toml").read_text()))
    printed = pd.read_csv(tables.PRINTED / f"{name}.csv", index_col=[0, 1])
    assert set(caught.value.value) == set(printed.index)
    assert {plan.replications for plan in plans} == {10_000 if "harvey" in name else 1000}


@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("harvey-hurn-thiele-table1", {"name": "0.7, 0.5, 2", "params": {"loc.phi": 0.7}}),
        ("ogata-shiohama-table1", {"name": "(1, -1)", "model": {"signs": [1, -1]}}),
    ],
)
def test_a_row_of_a_papers_table_is_reproduced(name, design):
    cells = tables.compare(name, n=[500], replications=500, designs=[design])
    assert len(cells) == 4
    assert not cells["differs"].any()
    assert not cells["failed"].any()
    assert (cells["error"] < 0.15 * cells["ours"]).all()
    assert tables.side_by_side(cells).shape == (1, 5)
    claims = Claims()
    tables.check(name, cells, claims)
    claims.settle()
    tables.check(name, cells.assign(gap=[0, 0, 0, 5]), claims)
    with pytest.raises(SystemExit, match="the gap in standard errors, 5"):
        claims.settle()


def test_rows_of_designs_with_one_label_are_refused():
    designs = pd.DataFrame([STANDARD, STANDARD | {"scale": 0.5}], [0, 0])
    with pytest.raises(js.SpecificationError, match="label 0"):
        js.monte_carlo_grid(NORMAL, designs, 20, 5)


def test_a_grid_lists_its_cells_and_a_study_is_not_a_sequence():
    found = js.monte_carlo_grid(NORMAL, {"only": STANDARD}, 20, 5)
    assert list(found) == [("only", 20)]
    assert ("only", 30) not in found
    with pytest.raises(KeyError, match=r"grid\[design, n\].*'only', 20"):
        found["only"]
    with pytest.raises(TypeError, match="not iterable"):
        list(found["only", 20])
