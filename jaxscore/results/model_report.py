"""What `js.check` found."""

import html
import textwrap
from collections.abc import Mapping

import pandas as pd

from jaxscore.models.base import Model
from jaxscore.models.checking.density import Verdict

_STATUS = {True: "passed", False: "failed", None: "skipped"}
_WIDTH = 100


class ModelReport:
    """The checks of one model. Print it to read them."""

    def __init__(self, model: Model, verdicts: Mapping[str, Verdict]) -> None:
        self._title, self._verdicts = repr(model), dict(verdicts)

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return all(verdict.passed is not False for verdict in self._verdicts.values())

    @property
    def table(self) -> pd.DataFrame:
        """A row for each check: its `status` ("passed", "failed" or "skipped") and `detail`."""
        rows = [(_STATUS[passed], detail) for passed, detail in self._verdicts.values()]
        return pd.DataFrame(
            rows, pd.Index(list(self._verdicts), name="check"), ["status", "detail"]
        )

    def __bool__(self) -> bool:
        return self.ok

    def _heading(self) -> str:
        counts = self.table["status"].value_counts()
        tally = ", ".join(f"{counts[s]} {s}" for s in _STATUS.values() if s in counts)
        return f"Checks of {self._title}: {tally}"

    def __repr__(self) -> str:
        lines, width = [textwrap.fill(self._heading(), _WIDTH)], max(map(len, self._verdicts))
        for name, (passed, detail) in self._verdicts.items():
            start = f"{name:<{width}}  {_STATUS[passed]:<7}  "
            indent = " " * len(start)
            lines.append(
                start + textwrap.indent(textwrap.fill(detail, _WIDTH - len(start)), indent).lstrip()
            )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return f"<p>{html.escape(self._heading())}</p>{self.table.to_html()}"
