"""What a study and a grid of studies print and export alike."""

import abc
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxscore.results import export
from jaxscore.results.export import Target
from jaxscore.results.summary import Summary, number

_STARTS = {
    "pilot": "Fits start from the data, never from the truth.",
    "data": "Each fit starts from its own data.",
    "truth": "Fits start at the true parameters, which flatters an estimator with several maxima.",
    "given": "Fits start at the values given.",
}
_BRACKETS = "Brackets hold Monte Carlo standard errors."


class Tabulated(abc.ABC):
    """Writes `summary()`, or any table made from it. Each method also returns the text."""

    _design: Mapping[str, Any]
    _several: bool

    @abc.abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @abc.abstractmethod
    def statistic_summary(self) -> pd.DataFrame: ...

    @abc.abstractmethod
    def selection(self) -> pd.DataFrame: ...

    @abc.abstractmethod
    def _trouble(self) -> str:
        """What went wrong, or ""."""

    def _report(self, title: str, facts: Mapping[str, str], notes: list[str]) -> Summary:
        summary = self.summary()
        tables = [summary.filter(regex="^(truth|bias|rmse|coverage|failed)")]
        tables += [self.selection()] if self._several else []
        tables += [self.statistic_summary()] if self._design["statistic"] else []
        notes = [self._trouble(), _BRACKETS, _STARTS[self._design["start"]], *notes]
        if "no_interval" in summary and summary["no_interval"].any():
            notes.append("Coverage leaves out fits with no standard error: see summary().")
        if self._design.get("sample") == "own":
            notes.append("Each model is fitted to its own sample, so criteria sum different terms.")
        notes += ["The fits ran in float32."] * (self._design["dtype"] == "float32")
        return Summary.of(title, facts, [_as_text(t) for t in tables], [n for n in notes if n])

    def _chosen(self, table: pd.DataFrame | None) -> pd.DataFrame:
        return self.summary() if table is None else table

    def to_csv(self, path: Target = None, *, table: pd.DataFrame | None = None) -> str:
        """The summary, or `table`, as CSV with every digit."""
        return export.to_csv(self._chosen(table), path)

    def to_markdown(
        self, path: Target = None, *, table: pd.DataFrame | None = None, digits: int = 4
    ) -> str:
        """The summary, or `table`, as Markdown."""
        return export.to_markdown(self._chosen(table), path, digits)

    def to_latex(
        self, path: Target = None, *, table: pd.DataFrame | None = None, digits: int = 4
    ) -> str:
        """The summary, or `table`, as a LaTeX `tabular`."""
        return export.to_latex(self._chosen(table), path, digits)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers to four figures, each followed by its standard error if the table has one."""
    text = table.apply(lambda c: c.map(lambda v: number(v, 4)) if c.dtype.kind == "f" else c)
    for name in [name for name in table if f"{name}_se" in table]:
        text[name] += table[f"{name}_se"].map(lambda error: f" ({number(error, 2)})")
        del text[f"{name}_se"]
    return text
