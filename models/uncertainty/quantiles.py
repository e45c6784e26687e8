"""Quantile regression of forecast errors, and the quantiles at any level that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from wattahead.features.predictors import quantile_predictors
from wattahead.features.windows import View
from wattahead.models.metrics import LEVELS

PERCENTILES = np.arange(1, 100) / 100
_MIN_SHAPE_SAMPLES = 200

Hindcasts = Sequence[tuple[View, np.ndarray, np.ndarray]]
"""Views, each with its forecasts and their errors in kW, by origin and lead."""


@dataclass(frozen=True)
class ErrorSample:
    """Forecast errors as shares of `reference_kw`, each with its `quantile_predictors`."""

    inputs: np.ndarray
    errors: np.ndarray
    reference_kw: np.ndarray

    @classmethod
    def drawn(cls, hindcasts: Hindcasts, count: int) -> "ErrorSample":
        """Draw about `count` of the errors at random."""
        parts, rng = [], np.random.default_rng(0)
        share = count / max(sum(view.active.sum() for view, *_ in hindcasts), 1)
        for view, mean_kw, errors in hindcasts:
            # Short leads are drawn more often: few errors have one, and the band must hold there.
            chance = share * (1 + 8 / (1 + np.arange(errors.shape[1])))
            rows = view.active & ~np.isnan(errors) & (rng.random(errors.shape) < chance)
            reference_kw = view.reference_kw[rows]
            inputs = quantile_predictors(view, mean_kw)[rows]
            parts.append((inputs, errors[rows] / reference_kw, reference_kw))
        return cls(*(np.concatenate(each).astype(float) for each in zip(*parts, strict=True)))

    def thinned(self, count: int) -> "ErrorSample":
        """About `count` of the errors, evenly spread."""
        rows = slice(None, None, 1 + len(self.errors) // count)
        return ErrorSample(self.inputs[rows], self.errors[rows], self.reference_kw[rows])

    def regression(
        self, prior: np.ndarray, penalty: float, rounds: int, start: np.ndarray | None = None
    ) -> np.ndarray:
        """Fit weights by predictor and level, by reweighted least squares (Hunter and Lange, 2000).

        A ridge penalty pulls the weights towards `prior`, which no library's version offers.
        The search begins at `start`, or else at `prior`.
        """
        if not len(self.errors):
            return prior
        inputs = np.asfortranarray(self.inputs[:, : len(prior)])
        share, columns = self.reference_kw / self.reference_kw.sum(), []
        ridge = np.diag(np.r_[1e-9, np.full(inputs.shape[1] - 1, penalty)])
        floor = 1e-3 * np.abs(self.errors).mean() + 1e-9
        from_prior = self.errors - (inputs @ prior).T
        from_start = from_prior if start is None else self.errors - (inputs @ start).T
        for level, wanted, residuals in zip(LEVELS.values(), from_prior, from_start, strict=True):
            tilt = (2 * level - 1) * (share @ inputs)
            for _ in range(rounds):
                weighted = inputs.T * (share / np.maximum(np.abs(residuals), floor))
                weights = np.linalg.solve(weighted @ inputs + ridge, weighted @ wanted + tilt)
                residuals = wanted - inputs @ weights
            weights[0] += np.quantile(residuals, level, weights=share, method="inverted_cdf")
            columns.append(weights)
        return prior + np.stack(columns, axis=1)

    def shape(self, weights: np.ndarray) -> np.ndarray:
        """Where each percentile of the errors lies in the band that `weights` give.

        The 5%, 50% and 95% quantiles lie at -1, 0 and 1. Too few errors give an empty array.
        """
        if len(self.errors) < _MIN_SHAPE_SAMPLES:
            return np.empty(0)
        low, median, high = np.sort(self.inputs @ weights).T
        width = np.where(self.errors < median, median - low, high - median)
        places = (self.errors - median) / np.maximum(width, 1e-6)
        shape = np.quantile(places, PERCENTILES, weights=self.reference_kw, method="inverted_cdf")
        low, median, high = np.interp([*LEVELS.values()], PERCENTILES, shape)
        if min(median - low, high - median) < 1e-6:
            return np.empty(0)
        return (shape - median) / np.where(shape < median, median - low, high - median)


def at_levels(band: np.ndarray, shape: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Quantiles at any `levels`, from the 5%, 50% and 95% quantiles along the band's first axis.

    `shape` is from `ErrorSample.shape`. If it is empty, each side follows a normal distribution.
    """
    scores = ndtri(np.asarray(levels, float))
    places = scores / ndtri(LEVELS["q95"])
    if shape.size:
        known = ndtri(PERCENTILES)
        # Beyond the outermost percentiles, the tails go on as those of a normal distribution.
        places = np.interp(scores, known, shape) * np.maximum(np.abs(scores) / known[-1], 1)
    low, median, high = band
    return np.stack([median + x * (median - low if x < 0 else high - median) for x in places])
