"""Long tables, which hold several series one below the other, to a column for each."""

from itertools import combinations

import pandas as pd

from jaxscore.data.reading.request import Request, find_name, folded, listed

_MOST_LABELS, _MOST_TRIED = 3, 8


def _telling_apart(labels: pd.DataFrame, times: pd.Index) -> list[str]:
    """The fewest columns that, with the time, identify each row and keep their values over time."""
    levels = labels.dropna(axis=1).nunique()
    # A table that lacks most pairs of a time and a label is a list of events.
    levels = levels[(levels > 1) & (levels <= min(len(times) / 2, 4 * times.value_counts().max()))]
    tried = levels.sort_values(kind="stable").index[:_MOST_TRIED]
    for count in range(1, _MOST_LABELS + 1):
        for names in combinations(tried, count):
            if pd.MultiIndex.from_arrays([times, *(labels[name] for name in names)]).is_unique:
                return [name for name in labels if name in names]
    return []


def id_columns(frame: pd.DataFrame, times: pd.Index, request: Request) -> list[str]:
    """The columns that say which series a row belongs to, if the table is a long one."""
    if request.id is not None:
        return [find_name(name, list(frame), "column", request.path) for name in request.id]
    if request.repeated or times.is_unique or times.duplicated(keep=False).mean() <= 0.5:
        return []
    worded = [n for n in frame if pd.to_numeric(frame[n].head(100), errors="coerce").isna().all()]
    worded = [name for name in worded if frame[name].astype(str).str.contains(r"[^\W\d]").all()]
    if names := _telling_apart(frame[worded], times):
        return names
    if names := _telling_apart(frame[[*worded, *frame.select_dtypes("integer")]], times):
        raise request.refuse(
            f"most times are repeated, and {listed(names)} tells their rows apart. If it names "
            f"several series, pass id={names[0] if len(names) == 1 else names!r} to give each its "
            "own columns. If it is a part of the time, call it hour or minute. To keep the rows "
            "as they are, pass repeated='keep'."
        )
    return []


def _spelled_alike(labels: pd.Series, times: pd.Index, request: Request) -> pd.Series:
    """The labels, with one spelling for those such as EUR and eur that never share a time."""
    usual: dict[str, str] = {}
    spelling = {
        label: usual.setdefault(folded(label).rstrip("."), label)
        for label in labels.value_counts().index
    }
    slips = [label for label in spelling if spelling[label] != label]
    if not slips or not pd.MultiIndex.from_arrays([times, labels.map(spelling)]).is_unique:
        return labels
    request.notes.append(f"{listed(slips)} was read as {listed([spelling[s] for s in slips])}.")
    return labels.map(spelling)


def widened(table: pd.DataFrame, ids: pd.DataFrame, request: Request) -> pd.DataFrame:
    """A column for each series and each column of numbers. `ids` is indexed by line."""
    if (absent := ids.isna().any(axis=1)).any():
        raise request.refuse(f"this row has no {listed(list(ids))}. Fill it in.", absent.idxmax())
    first, *more = (ids[name].astype(str).str.strip().str.normalize("NFC") for name in ids)
    labels = _spelled_alike(first.str.cat(more, sep=" ") if more else first, table.index, request)
    numbers = table.select_dtypes(float).dropna(axis=1, how="all")
    if numbers.empty:
        raise request.refuse("it has no numbers besides the time.")
    numbers = numbers.set_axis(pd.MultiIndex.from_arrays([table.index, labels.to_numpy()]))
    if request.repeated in ("first", "last"):
        numbers = numbers[~numbers.index.duplicated(request.repeated)]
    elif (again := numbers.index.duplicated()).any():
        raise request.refuse(
            f"{labels[again].iloc[0]!r} has this time twice. Name more columns with id=, or "
            "choose with repeated='first' or repeated='last'.",
            ids.index[again][0],
        )
    series = labels.unique().tolist()
    request.check_size(table.index.nunique(), len(series) * numbers.shape[1])
    wide = numbers.unstack().reindex(columns=pd.MultiIndex.from_product([numbers.columns, series]))
    if request.id is None:
        request.notes.append(
            f"The rows hold {len(series):,} series, by {listed(list(ids))}: {listed(series, 8)}. "
            "Each was given its own columns. To keep the rows as they are, pass repeated='keep'."
        )
    names = [" ".join(pair[numbers.shape[1] == 1 :]) for pair in wide.columns]
    return wide.set_axis(names, axis=1)
