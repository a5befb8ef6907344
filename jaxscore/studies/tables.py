"""What a study and a grid of studies export alike."""

import pandas as pd

from jaxscore.results import export
from jaxscore.results.export import Target


class Exportable:
    """Writes `summary()`, or any table made from it. Each method also returns the text."""

    def summary(self) -> pd.DataFrame:
        raise NotImplementedError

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
