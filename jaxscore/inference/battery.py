"""Every specification test that suits a model, on one series."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from jaxscore.inference import kalliovirta, margins, residuals, sensitivity, serial
from jaxscore.inference.kalliovirta import Sample
from jaxscore.inference.predictions import Predictions
from jaxscore.inference.serial import ChiSquared

_MOST_SKEWNESS = 0.5  # beyond it, a test at 5% rejects about 10% of true nulls or more
_SKEWED = "skewed score: rejects too often"

Row = tuple[str, str, ChiSquared]
"""The test, what it is on, and its result."""


class Battery:
    """The tests of one series. `seed` randomises the residuals of counts."""

    def __init__(self, predictions: Predictions, seed: int) -> None:
        self.predictions, self.seed = predictions, seed
        terms = predictions.terms
        self.link_scores: dict[str, np.ndarray] = predictions.at(terms, residuals.link_scores)
        self._density_slopes = predictions.at(terms, residuals.density_slopes)[:, None]

    def _in_parameters(self, slopes: np.ndarray) -> np.ndarray:
        return sensitivity.parameter_slopes(self.predictions, len(self.link_scores), slopes)

    @cached_property
    def scores(self) -> np.ndarray:
        """The gradient of each row's conditional log density in the free parameters."""
        return self._in_parameters(self._density_slopes)[:, 0]

    @cached_property
    def samples(self) -> list[Sample]:
        """The quantile residuals of each column, with what their tests need."""
        found = residuals.QuantileResiduals(self.predictions, self.seed)
        # An angle's residual jumps from one tail to the other where the cut passes over it.
        smooth = [not domain.circular for domain in self.predictions.model.support.columns]
        slopes = self._in_parameters(found.slopes()) if any(smooth) else np.empty(0)
        return [
            Sample(found.values[:, i], self.scores, slopes[:, i] if is_smooth else None)
            for i, is_smooth in enumerate(smooth)
        ]

    def omitted_scores(self, name: str, lags: int) -> np.ndarray:
        """The scores of coefficients on lags 1, 2, ... of a parameter's own score.

        If the parameter is part of a recursion, they enter it and so have lasting effects. There
        are then more than `lags`, since the model may have the first of them already.
        """
        u, predictions = np.nan_to_num(self.link_scores[name]), self.predictions

        def past(count: int) -> np.ndarray:
            return np.stack([serial.lagged(u, lag, 0) for lag in range(1, count + 1)])

        def through_filter(count: int) -> np.ndarray:
            pushes = past(count)[..., None] * [other == name for other in self.link_scores]
            changes = np.zeros((count, len(predictions.params)))
            return sensitivity.responses(predictions, changes, pushes, self._density_slopes)[:, 0]

        count = lags + len(predictions.free)
        if not predictions.model.lags and np.nan_to_num(through_filter(1)).any():
            return through_filter(count)
        return (u * past(count)).T

    def score_tests(self, lags: Sequence[int]) -> Iterator[Row]:
        """Four tests for dynamics that are left in the score of each parameter of the law."""
        terms = self.predictions.terms
        for name, u in self.link_scores.items():
            if np.isnan(u).all():
                continue
            omitted = self.omitted_scores(name, max(lags))[terms]
            # These three take their variance from the very products that they add up.
            studentised = [
                *(("Q*", serial.portmanteau(u, count, robust=True)) for count in lags),
                ("automatic Q*", serial.automatic_portmanteau(u)),
                *(("LM", serial.lagrange_multiplier(self.scores[terms], omitted, n)) for n in lags),
            ]
            note = _SKEWED if serial.product_skewness(u) > _MOST_SKEWNESS else ""
            yield from (("Q", name, serial.portmanteau(u, count)) for count in lags)
            yield from ((test, name, result._replace(note=note)) for test, result in studentised)

    def residual_tests(
        self, names: Sequence[str], lags: Sequence[int], reference: "Battery"
    ) -> Iterator[Row]:
        """The tests on each column's quantile residuals, with covariances from `reference`."""
        if not margins.has_margins(self.predictions.laws):
            return
        for name, own, sample in zip(names, self.samples, reference.samples, strict=True):
            r = own.residuals
            yield "Bowman-Shenton", name, serial.bowman_shenton(r)
            yield "normality", name, kalliovirta.moment_test(kalliovirta.normality, r, sample)
            for kind in (kalliovirta.autocorrelation, kalliovirta.heteroskedasticity):
                for count in lags:
                    yield kind.__name__, name, kalliovirta.moment_test(kind, r, sample, count)
