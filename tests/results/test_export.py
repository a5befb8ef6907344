import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxscore.results import export


def named(name):
    return pd.DataFrame(
        {name: [-1.23456, np.nan], "count": [3, 40000]}, pd.Index([name, "b"], name="row")
    )


def test_numbers_keep_their_digits_and_counts_stay_whole():
    assert export.to_csv(named("a")) == "row,a,count\na,-1.23456,3\nb,,40000\n"
    assert export.to_markdown(named("a_b"), digits=3).splitlines() == [
        "| row | a_b | count |",
        "| --- | ---: | ---: |",
        "| a_b | -1.23 | 3 |",
        "| b |  | 40000 |",
    ]


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@SUM(A1)", "\t=a", " =a"])
def test_a_name_is_never_a_formula_in_csv(name):
    header, row, _ = csv.reader(io.StringIO(export.to_csv(named(name))))
    assert header[1] == row[0] == "'" + name


def test_names_are_escaped_in_latex_and_markdown():
    assert r"{[}5\%{]} \$x\_1\$ \& \textbackslash{}y\{\} & -1.235" in export.to_latex(
        named(r"[5%] $x_1$ & \y{}")
    )
    assert r"| \_a\_ \| \<b\> | -1.235" in export.to_markdown(named("_a_ |\n<b>"))


@given(st.text('a&|\\\n,"$%{ ', min_size=1))
def test_no_name_changes_the_shape_of_a_table(name):
    assert [len(row) for row in csv.reader(io.StringIO(export.to_csv(named(name))))] == [3] * 3
    rows = export.to_markdown(named(name)).replace("\\\\", "").replace(r"\|", "").splitlines()
    assert [row.count("|") for row in rows] == [4] * 4
    rows = export.to_latex(named(name)).replace(r"\&", "").splitlines()
    assert [row.count("&") for row in rows if row.endswith(r"\\")] == [2] * 3
