"""Figures that check a fit: its residuals, and its likelihood."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxscore.errors import DataError, probability, whole_number
from jaxscore.inference.serial import autocorrelations
from jaxscore.plots import style
from jaxscore.plots.style import BLUE, GREY, RED, Table


def _quantile_panel(axes: Axes, residuals: np.ndarray) -> None:
    from scipy.special import betaincinv, ndtri

    ordered = np.sort(residuals[~np.isnan(residuals)])
    n, rank = len(ordered), np.arange(1, len(ordered) + 1)
    normal = ndtri((rank - 0.5) / n)
    # Each order statistic of uniforms has a beta law.
    band = (ndtri(betaincinv(rank, n + 1 - rank, p)) for p in (0.025, 0.975))
    axes.fill_between(normal, *band, color=BLUE, alpha=0.2, linewidth=0, label=style.NULL_BAND)
    axes.plot(normal, normal, color=RED, label="Standard normal")
    axes.plot(normal, ordered, ".", color=GREY, markersize=3)
    axes.set(xlabel="Normal quantile", ylabel="Residual quantile")


def _residual_panels(axes: Sequence[Axes], column: pd.Series, lags: int, prefix: str) -> None:
    r = column.to_numpy()
    axes[0].plot(style.times(column.index), r, color=GREY, linewidth=0.5)
    axes[0].set_ylabel("Quantile residual")
    style.time_axis(axes[0], column.index, most=6)
    _quantile_panel(axes[1], r)
    for panel, values in ((axes[2], r), (axes[3], r**2)):
        correlations = pd.Series(autocorrelations(values, lags), range(1, lags + 1))
        style.stems(panel, correlations, 1.96 / np.sqrt(column.count()))
        panel.set_ylabel("Autocorrelation")
    titles = ("residuals", "normal QQ plot", "ACF of residuals", "ACF of squared residuals")
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(prefix + title if prefix else title[0].upper() + title[1:])


@style.styled
def residual_panel(residuals: Table, *, lags: int | None = None) -> Figure:
    """For each column of quantile residuals: its path, a QQ plot, its ACF and that of squares."""
    table = style.as_table(residuals, "")
    if (seen := int(table.count().min())) < 4:
        raise DataError(f"There are {seen} residuals, and the panel needs at least 4.")
    lags = min(20, seen // 2) if lags is None else whole_number("lags", lags, 1, seen - 1)
    count = table.shape[1]
    size = (style.WIDTH, 0.5 + 4.3 * count)
    figure, axes = pyplot.subplots(2 * count, 2, figsize=size, dpi=130, layout="constrained")
    for panels, (name, column) in zip(axes.reshape(count, 4), table.items(), strict=True):
        _residual_panels(panels, column, lags, f"{name}: " * (count > 1))
    return style.legend(figure)


@style.styled
def lag_panels(table: pd.DataFrame, *, label: str = "Autocorrelation") -> Figure:
    """A panel for each series in the table from `fit.correlogram`, within 1.96 standard errors."""
    if not {"on", "lag", "value", "std_error"} <= set(getattr(table, "columns", ())) or table.empty:
        raise DataError("Pass a table from fit.correlogram(): on, lag, value and std_error.")
    groups = list(table.groupby("on", sort=False))
    figure, axes = style.tiled(len(groups), 2, 1.8)
    for panel, (name, part) in zip(axes, groups, strict=True):
        style.stems(panel, part.set_index("lag")["value"], None)
        edges = (part["lag"].to_numpy()[:, None] + [-0.5, 0.5]).ravel()
        bound = 1.96 * part["std_error"].to_numpy().repeat(2)
        panel.fill_between(edges, -bound, bound, color=BLUE, alpha=0.2, lw=0, label=style.NULL_BAND)
        panel.set_title(str(name))
    figure.supylabel(label, fontsize="medium")
    return style.legend(figure)


@style.styled
def likelihood_profiles(
    table: pd.DataFrame,
    estimates: Mapping[str, float] | pd.Series,
    loglik: float,
    *,
    level: float | None = 0.95,
    label: str = "Profile",
) -> Figure:
    """A panel for each parameter in the table from `fit.profile`, relative to `loglik`.

    A true profile is above the dashed line within its confidence interval of that `level`.
    """
    groups = list(table.groupby("parameter", sort=False))
    drop = None if level is None else NormalDist().inv_cdf((1 + probability("level", level)) / 2)
    figure, axes = style.tiled(len(groups), 3, 1.7)
    for panel, (name, part) in zip(axes, groups, strict=True):
        part = part.sort_values("value")
        values, heights = part["value"].to_numpy(), part["loglik"].to_numpy() - loglik
        panel.plot(values, heights, color=BLUE, label=label)
        panel.plot(estimates[str(name)], 0, "o", color=RED, markersize=4, label="Estimate")
        unsure = part["status"].isin(["max_steps", "failed"]).to_numpy() & np.isfinite(heights)
        if unsure.any():
            panel.plot(values[unsure], heights[unsure], "x", color=GREY, label="Not converged")
        if level and drop:
            limit = f"{100 * level:g}% confidence limit"
            panel.axhline(-(drop**2) / 2, color=GREY, linestyle="--", linewidth=0.8, label=limit)
        panel.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
        panel.set_xlabel(str(name))
    figure.supylabel("Relative log-likelihood", fontsize="medium")
    return style.legend(figure)
