"""Error bounds, measured on periods that the estimator was not fitted on."""

from dataclasses import dataclass, field

import numpy as np

from wattahead.features.clock import unix_seconds
from wattahead.features.predictors import (
    LOW_PREDICTOR,
    error_widths,
    follows_weather,
    quantile_predictors,
)
from wattahead.features.target import Target
from wattahead.features.windows import Examples, View
from wattahead.models.metrics import LEVELS, masked_mean, window_energy_kwh
from wattahead.models.uncertainty.quantiles import ErrorSample

_LEAD_EDGES_MINUTES = (1, 60, 180, 720, 1440)
_DAY_PARTS = 8
_MAX_ROWS, _ROUGH_ROWS = 30_000, 4000
# The prior of the quantile regression weighs as much as this many days of errors.
_PRIOR_DAYS = 1.0
_PRIOR_SHARE = 0.7


@dataclass(frozen=True)
class Bounds:
    """What is known of a model's errors.

    An error is actual minus forecast. A relative error is a share of `View.reference_kw`.
    """

    mae_by_lead_kw: np.ndarray
    window_error_kwh: np.ndarray
    """The mean absolute error of a whole horizon's energy."""
    relative_paths: np.ndarray
    """Whole horizons of relative error, by path and lead."""
    path_origins_s: np.ndarray
    """When each path began, in Unix time, so that PV and load paths can be paired."""
    quantile_weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The weights of the quantile regression, by level, for the first `quantile_predictors`."""
    relative_quantiles: np.ndarray = field(default_factory=lambda: np.empty(0))
    """A table by level, group of leads and part of the day, for a model that has no weights."""
    quantile_shape: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Where each percentile lies in the band, as `ErrorSample.shape` gives it."""
    path_widths: np.ndarray = field(default_factory=lambda: np.empty(0))
    """For a model that follows the weather, the `error_widths` under which each path arose."""

    def band_kw(self, view: View, mean_kw: np.ndarray) -> np.ndarray:
        """The 5%, 50% and 95% quantiles around `mean_kw`, by level, origin and lead."""
        if self.quantile_weights.size:
            predictors = quantile_predictors(view, mean_kw)[..., : len(self.quantile_weights)]
            relative = np.sort(predictors @ self.quantile_weights)
            relative = np.moveaxis(relative, -1, 0)
        else:
            minutes = np.arange(view.target.horizon_steps) * view.target.step_minutes
            lead = np.searchsorted(_LEAD_EDGES_MINUTES, minutes, side="right")
            relative = self.relative_quantiles[:, lead, (view.hour * _DAY_PARTS // 24).astype(int)]
        # The band widens by up to half as the newest measurement grows two days old.
        widening = np.minimum(view.stale_hours, 48) / 96
        return mean_kw + (relative + widening * (relative - relative[1])) * view.reference_kw


def calibrate(periods: list[tuple[Examples, np.ndarray]]) -> Bounds:
    """Measure bounds on held-out periods, each of which comes with its forecasts.

    Quantiles and error paths come from all periods, since they keep adapting later. The mean
    errors come from the last period alone, which no choice of model was made on.
    """
    hindcasts = [(each.view, mean_kw, each.actual_kw - mean_kw) for each, mean_kw in periods]
    relative = np.vstack([errors / view.reference_kw for view, _, errors in hindcasts])
    origins_s = np.concatenate([unix_seconds(each.origins) for each, _ in periods])
    measured_steps = np.sum(~np.isnan(relative), axis=1)
    complete, days = measured_steps >= 0.8 * measured_steps.max(), len(origins_s) / 24

    sample = ErrorSample.drawn(hindcasts, _MAX_ROWS)
    # With no errors to go by, as in a polar night, the band is most of the weather model's,
    # or of recent days' range.
    prior = np.zeros((sample.inputs.shape[1], len(LEVELS)))
    prior[LOW_PREDICTOR, 0] = prior[LOW_PREDICTOR + 2, 2] = _PRIOR_SHARE
    # The regression converges slowly, and a part of the errors takes it most of the way.
    rough = sample.thinned(_ROUGH_ROWS).regression(prior, _PRIOR_DAYS / days, rounds=30)
    weights = sample.regression(prior, _PRIOR_DAYS / days, rounds=12, start=rough)
    last_view, _, last_errors = hindcasts[-1]
    widths = np.empty(0)
    if follows_weather(last_view):
        widths = np.vstack([error_widths(view) for view, *_ in hindcasts])[complete]
    return Bounds(
        mae_by_lead_kw=masked_mean(np.abs(last_errors), axis=0),
        window_error_kwh=np.array(window_energy_kwh(last_errors, last_view.target.step_hours)),
        relative_paths=np.nan_to_num(relative[complete]).astype(np.float32),
        path_origins_s=origins_s[complete],
        # A few days of errors seldom include a bad one, so their band is widened.
        quantile_weights=weights + (weights - weights[:, 1:2]) * min(1, 2 / days),
        quantile_shape=sample.shape(weights),
        path_widths=widths.astype(np.float16),
    )


def default_bounds(target: Target) -> Bounds:
    """Wide bounds for a forecast whose errors have not been measured."""
    low, high = (-1.0, 1.0) if target.solar else (-1.0, 2.5)
    table = np.zeros((len(LEVELS), len(_LEAD_EDGES_MINUTES) + 1, _DAY_PARTS))
    table[0], table[-1] = low, high
    # Each path errs one way throughout, by up to half the band.
    shares = np.interp(np.linspace(-1, 1, 11), [-1, 0, 1], [low, 0, high]) / 2
    horizon_kwh = target.mean_kw * target.horizon_steps * target.step_hours
    return Bounds(
        mae_by_lead_kw=np.full(target.horizon_steps, np.nan),
        window_error_kwh=np.array(horizon_kwh / 2),
        relative_paths=np.repeat(shares[:, None], target.horizon_steps, 1).astype(np.float32),
        path_origins_s=np.zeros(len(shares), dtype=np.int64),
        relative_quantiles=table,
    )
