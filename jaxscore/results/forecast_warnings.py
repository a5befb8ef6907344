"""What a user must be told of a forecast's summary. Arrays are by series, step and variable."""

from collections.abc import Callable

import numpy as np

from jaxscore.forecasting.sampled import RUNAWAY, SWAYED, UNDEFINED, VALUE

PLAUSIBLE = 10  # times the largest observation

STEADIER = (
    "Use the median or the quantiles, a shorter horizon, or a steadier model: for a rate, "
    "scaling='inverse' with link='identity'; for a scale, a bounded score such as StudentT's."
)
NO_LAW = (
    "a parameter left its domain, as a rate with link='identity' can unless 0 <= kappa <= phi. "
    "Hold such coefficients with fixed=, or keep the parameter's own link."
)


def _opening(name: str, where: np.ndarray, panel: bool) -> str:
    series = f" of {where.any((1, 2)).sum()} series" * panel
    return f"From step {np.argmax(where.any((0, 2))) + 1}, the {name.replace('_', ' ')}{series}"


def doubts(
    name: str,
    summary: np.ndarray,
    lost: Callable[[], np.ndarray],
    largest: np.ndarray | float,
    panel: bool,
    uncertain: bool,
) -> str:
    """Each reason not to trust a summary, or nothing.

    Args:
        lost: Gives the shares of paths that ran away and that had no law, on a last axis.
        largest: The largest observation, where a summary far above it is implausible.
        uncertain: Whether the parameters are drawn too.
    """
    values, said = summary[..., VALUE], []
    beyond, undefined = ~(abs(values) < RUNAWAY), summary[..., UNDEFINED]
    overflowed, runaways = abs(values) == RUNAWAY, np.zeros(())
    if beyond.any():
        runaways, lawless = np.moveaxis(lost(), -1, 0)
        undefined = np.where(beyond, lawless, undefined)
        overflowed |= beyond & (runaways > 0)
    absent = beyond & ~overflowed & (undefined < 1)
    # Later steps are no sounder for a sample that happens to miss the paths that matter.
    swayed = np.logical_or.accumulate((summary[..., SWAYED] > 0) & ~beyond, 1)
    implausible = (values > PLAUSIBLE * largest) & ~beyond & ~swayed
    if swayed.any():
        said.append(
            f"{_opening(name, swayed, panel)} is unreliable: a few extreme paths decide it, so it "
            "changes with the seed and may not exist. More paths help only if mc_error then falls."
        )
    if implausible.any():
        said.append(
            f"{_opening(name, implausible, panel)} is over {PLAUSIBLE} times the largest "
            "observation. Unless such growth is meant, it is unreliable: the recursion is unstable."
        )
    if overflowed.any():
        said.append(
            f"{_opening(name, overflowed, panel)} is too large to compute: up to "
            f"{runaways.max():.2%} of the paths overflowed, so the recursion is explosive at these "
            f"parameters. Such a path counts as {RUNAWAY:g}, with its sign."
        )
    said += [STEADIER] * bool(said)
    if absent.any():
        said.append(
            f"{_opening(name, absent, panel)} does not exist: the tails are too heavy, as a t has "
            "no mean for df <= 1 and no variance for df <= 2. The quantiles do exist."
        )
    if undefined.any():
        said.append(
            f"{_opening(name, undefined > 0, panel)} leaves out up to {undefined.max():.2%} of the "
            f"paths, on which {NO_LAW}"
        )
    if said and uncertain:
        said.append("With parameter uncertainty, one such draw of the parameters is enough.")
    return " ".join(said)


def of_paths(paths: np.ndarray) -> str:
    """What stands in `paths` for those that could not be computed, or nothing."""
    said = []
    if not paths.size or -RUNAWAY < paths.min() <= paths.max() < RUNAWAY:
        return ""
    if share := np.mean(abs(paths) >= RUNAWAY):
        said.append(
            f"{share:.2%} of the paths' values overflowed, and stand at {RUNAWAY:g} with their "
            "sign. Take quantiles or shares of them, not averages."
        )
    if share := np.mean(np.isnan(paths)):
        said.append(f"{share:.2%} of the paths' values are NaN, since {NO_LAW}")
    return " ".join(said)


def of_level(what: str, level: float, tail: str) -> str:
    """The doubt about a risk measure whose tail is most of the law, or nothing."""
    if level <= 0.5:
        return ""
    other = "upper" if tail == "lower" else "lower"
    return (
        f"The level of {what} is the probability of the tail, so {level:g} takes the {tail} "
        f"{100 * level:g}% of outcomes. For a confidence of {100 * level:g}%, use "
        f"{what}({1 - level:g}, tail={tail!r}); for the other end, tail={other!r}."
    )
