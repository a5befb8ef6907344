"""`js.fit`, `js.fit_many` and `js.evaluate`."""

import contextlib
import functools
import warnings
from typing import Any

import numpy as np

from jaxscore.data.panels import split_panel, split_regressors
from jaxscore.data.series import Observed, Observer, check_estimable, warn_if_out_of_order
from jaxscore.errors import DataError, SpecificationError
from jaxscore.estimation.climbs import Status
from jaxscore.estimation.engine import FULL_WIDTH
from jaxscore.estimation.optima import Optima
from jaxscore.estimation.panel import Panel, by_capacity
from jaxscore.estimation.search import Options, search
from jaxscore.models.base import Model
from jaxscore.models.checks import check_model, checked_values
from jaxscore.numerics.cluster import check_client, on_cluster, slot_count
from jaxscore.numerics.kernels import precision
from jaxscore.results.fit import Fit
from jaxscore.results.fits import Fits
from jaxscore.results.notes import panel_warning
from jaxscore.results.progress import progress_bar

_CALLER = 3  # the frame that a warning blames: past this call and its precision scope
_TASK_CELLS = 2**20  # the observations that one task of a cluster carries


def checked_options(model: Model, fixed: Any = None, start: Any = None, **others: Any) -> Options:
    """The options of a search, once they and the model are known to be valid."""
    check_model(model)
    fixed = checked_values(model, fixed, "fixed")
    if len(fixed) == len(model.parameters) and not model.choices:
        raise SpecificationError("Every parameter is fixed, so use js.evaluate instead of a fit.")
    start = {n: v for n, v in checked_values(model, start, "start").items() if n not in fixed}
    return Options(fixed, start, **others)


@precision()
def fit(
    model: Model,
    y: Any,
    *,
    x: Any = None,
    fixed: Any = None,
    start: Any = None,
    starts: int | None = None,
    seed: int = 0,
    angles: str | None = None,
    max_steps: int | None = None,
    progress: bool | None = None,
    optimizer: Any = None,
) -> Fit:
    """Fits a model to one series by maximum likelihood.

    Args:
        y: A list, an array or a pandas Series, in time order. NaN is a missing observation.
        x: The regressors that the model names: a DataFrame, or an array in the model's order.
        fixed: Parameters to hold at given values.
        start: Values, for some or all parameters, from which the first climb starts.
        starts: How many climbs to make. By default the model decides.
        seed: Seeds the choice of starting points.
        angles: "degrees" or "radians". By default the range of the data decides.
        max_steps: The evaluations of the likelihood that one climb may spend.
        progress: Whether to show a progress bar. By default, on a terminal if the work is long.
        optimizer: An optax optimiser, in place of the built-in quasi-Newton method.
    """
    options = checked_options(
        model, fixed, start, starts=starts, seed=seed, max_steps=max_steps, optimizer=optimizer
    )
    data = Observer(model, angles)(y, x)
    warn_if_out_of_order(data.labels, _CALLER)
    return Fit.search(model, data, options, progress).warned(_CALLER)


@precision()
def evaluate(model: Model, params: Any, y: Any, *, x: Any = None, angles: str | None = None) -> Fit:
    """A `Fit` at the given parameters, with no search. Its status is "evaluated"."""
    check_model(model)
    values = checked_values(model, params, "params", whole=True)
    data = Observer(model, angles)(y, x)
    warn_if_out_of_order(data.labels, _CALLER)
    return Fit.at(model, data, values)


@precision()
def fit_many(
    model: Model,
    ys: Any,
    *,
    x: Any = None,
    fixed: Any = None,
    start: Any = None,
    starts: int | None = None,
    seed: int = 0,
    angles: str | None = None,
    max_steps: int | None = None,
    progress: bool | None = None,
    optimizer: Any = None,
    client: Any = None,
) -> Fits:
    """Fits a model to each of many series, with the result that `js.fit` gives for it alone.

    `ys` is a DataFrame's columns, an array's rows, or a list or dict of series of any lengths.
    `x` is one table for all series, or a dict or list with one for each. The other arguments are
    those of `js.fit`. A series that cannot be fitted gets the status "bad_data", and one warning
    covers all that went wrong. With a `dask.distributed.Client` as `client`, its workers do the
    searching.
    """
    check_client(client)
    options = checked_options(
        model, fixed, start, starts=starts, seed=seed, max_steps=max_steps, optimizer=optimizer
    )
    observe = Observer(model, angles)
    names, series, labels = split_panel(model, ys)
    warn_if_out_of_order(labels, _CALLER)
    data: list[Observed | DataError] = []
    for name, y, own in zip(names, series, split_regressors(model, x, names), strict=True):
        try:
            data.append(observe(y, own, name, labels))
        except DataError as error:
            data.append(error.with_traceback(None))
    with progress_bar(progress, "series" if client else "climbs") as report:
        optima = _search_all(model, data, options, report, client)
    fits = Fits(model, names, data, optima, options)
    if warning := panel_warning(fits):
        warnings.warn(warning, stacklevel=_CALLER)
    return fits


def _search_all(
    model: Model,
    data: list[Observed | DataError],
    options: Options,
    report: Any,
    client: Any = None,
) -> Optima:
    """The optima of every series. Each of `data` becomes a private copy, or why it is unfit."""
    usable = {i: one for i, one in enumerate(data) if isinstance(one, Observed)}
    found, free = [], len(model.parameters) - len(options.fixed)
    for numbers, panel in by_capacity(model, {i: one.rows for i, one in usable.items()}):
        fittable = np.ones(len(panel), bool)
        for row, i in enumerate(numbers.tolist()):
            try:
                check_estimable(model, usable[i], panel.nobs[row], free)
                data[i] = usable[i].with_rows(panel.unpadded(row))
            except DataError as error:
                data[i], fittable[row] = error.with_traceback(None), False
        if fittable.any():
            good = np.s_[:] if fittable.all() else np.flatnonzero(fittable)
            searching = functools.partial(_search_on, client) if client else search
            optima = searching(model, panel.part(good), options, report)
            found.append(optima.renumbered(numbers[good]))
    bad = np.array([i for i, one in enumerate(data) if isinstance(one, DataError)], int)
    nothing = np.full((len(bad), 1 + len(model.parameters) + len(model.choices)), np.nan)
    return Optima.join([*found, Optima.at(bad, nothing[:, 1:], nothing[:, 0], Status.BAD_DATA)])


def _search_on(client: Any, model: Model, panel: Panel, options: Options, report: Any) -> Optima:
    """`search`, with the panel shared out among a cluster's workers."""
    tasks = max(slot_count(client), len(panel) * panel.capacity // _TASK_CELLS)
    shares = np.array_split(np.arange(len(panel)), max(min(tasks, len(panel) // FULL_WIDTH), 1))
    parts, found = [panel.part(np.s_[rows[0] : rows[-1] + 1]) for rows in shares], []
    report(len(panel), 0)
    work = functools.partial(search, model, options=options)
    with contextlib.closing(on_cluster(client, work, parts)) as finished:
        for position, optima in finished:
            found.append(optima.renumbered(shares[position]))
            report(0, len(shares[position]))
    return Optima.join(found)
