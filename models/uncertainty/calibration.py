"""Error bounds, from periods that the forecaster was not fitted on."""

from dataclasses import dataclass, field

import numpy as np

from wattahead.features.predictors import LOW_PREDICTOR, spread_predictors
from wattahead.features.target import Target
from wattahead.features.windows import Examples, View
from wattahead.models.metrics import LEVELS, masked_mean, window_energy_kwh

_LEAD_EDGES_MINUTES = (1, 60, 180, 720, 1440)
_DAY_PARTS = 8
_MOST_ROWS = 30_000
# The pull of the weights towards their prior, as a number of days of errors.
_PRIOR_DAYS = 1.0
_PRIOR_SHARE = 0.7


@dataclass(frozen=True)
class Bounds:
    """Errors are actual minus forecast. Relative ones are in units of `View.unit_kw`."""

    mae_by_lead_kw: np.ndarray
    window_error_kwh: np.ndarray
    relative_paths: np.ndarray
    path_origins_s: np.ndarray
    """When each path began, in Unix time, so that PV and load paths can be paired."""
    quantile_weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    """By `spread_predictors` and level."""
    relative_quantiles: np.ndarray = field(default_factory=lambda: np.empty(0))
    """By level, group of leads, and part of the day. They apply where there are no weights."""

    def quantiles_kw(self, view: View, mean_kw: np.ndarray) -> np.ndarray:
        if self.quantile_weights.size:
            relative = np.sort(spread_predictors(view, mean_kw) @ self.quantile_weights)
            relative = np.moveaxis(relative, -1, 0)
        else:
            minutes = np.arange(view.target.horizon_steps) * view.target.step_minutes
            lead = np.searchsorted(_LEAD_EDGES_MINUTES, minutes, side="right")
            relative = self.relative_quantiles[:, lead, (view.hour * _DAY_PARTS // 24).astype(int)]
        # Up to half as wide again, as the newest measurement grows two days old.
        stale = np.minimum(view.stale_hours, 48) / 96
        return mean_kw + (relative + stale * (relative - relative[1])) * view.unit_kw


def calibrate(periods: list[tuple[Examples, np.ndarray]]) -> Bounds:
    """Bounds from held-out periods, each with its forecasts. The last was not chosen on, either.

    Quantiles and paths come from all of them, since they adapt later. The rest is the last's.
    """
    parts = [(each.view, mean_kw, each.actual_kw - mean_kw) for each, mean_kw in periods]
    relative = np.vstack([errors / view.unit_kw for view, _, errors in parts])
    origins_s = np.concatenate([each.origins.as_unit("s").asi8 for each, _ in periods])
    seen, (view, _, errors) = np.sum(~np.isnan(relative), axis=1), parts[-1]
    whole, days = seen >= 0.8 * seen.max(), len(origins_s) / 24

    rows = ErrorRows.sampled(parts, _MOST_ROWS)
    # With no errors to go by, as in a polar night, the band is most of recent days' range.
    prior = np.zeros((rows.inputs.shape[1], len(LEVELS)))
    prior[LOW_PREDICTOR, 0] = prior[LOW_PREDICTOR + 2, 2] = _PRIOR_SHARE
    weights = rows.fitted(prior, _PRIOR_DAYS / days, rounds=40)
    # A few days of errors seldom include a bad one.
    weights = weights + (weights - weights[:, 1:2]) * min(1, 2 / days)
    return Bounds(
        mae_by_lead_kw=masked_mean(np.abs(errors), axis=0),
        window_error_kwh=np.array(window_energy_kwh(errors, view.target.step_hours)),
        relative_paths=np.nan_to_num(relative[whole]).astype(np.float32),
        path_origins_s=origins_s[whole],
        quantile_weights=weights,
    )


@dataclass(frozen=True)
class ErrorRows:
    """Relative errors with their `spread_predictors`, and the size in kW that each stands for."""

    inputs: np.ndarray
    errors: np.ndarray
    unit_kw: np.ndarray

    @classmethod
    def sampled(cls, parts: list[tuple[View, np.ndarray, np.ndarray]], count: int) -> "ErrorRows":
        """About `count` rows from views with their forecasts and errors."""
        found, rng = [], np.random.default_rng(0)
        share = count / max(sum(view.active.sum() for view, *_ in parts), 1)
        for view, mean_kw, errors in parts:
            # Few rows have a short lead, and the band must hold there too.
            chance = share * (1 + 8 / (1 + np.arange(errors.shape[1])))
            rows = view.active & ~np.isnan(errors) & (rng.random(errors.shape) < chance)
            unit = view.unit_kw[rows]
            found.append((spread_predictors(view, mean_kw)[rows], errors[rows] / unit, unit))
        return cls(*(np.concatenate(each).astype(float) for each in zip(*found, strict=True)))

    def fitted(self, prior: np.ndarray, penalty: float, rounds: int) -> np.ndarray:
        """Quantile regression by reweighted least squares (Hunter and Lange, 2000).

        A ridge pulls the weights towards `prior`, which no library's version offers.
        """
        if not len(self.errors):
            return prior
        inputs, share, found = self.inputs, self.unit_kw / self.unit_kw.sum(), []
        ridge = np.diag(np.r_[1e-9, np.full(inputs.shape[1] - 1, penalty)])
        least = 1e-3 * np.abs(self.errors).mean() + 1e-9
        for level, wanted in zip(LEVELS.values(), self.errors - (inputs @ prior).T, strict=True):
            miss, pull = wanted, (2 * level - 1) * (share @ inputs)
            for _ in range(rounds):
                weighted = inputs.T * (share / np.maximum(np.abs(miss), least))
                weights = np.linalg.solve(weighted @ inputs + ridge, weighted @ wanted + pull)
                miss = wanted - inputs @ weights
            weights[0] += np.quantile(miss, level, weights=share, method="inverted_cdf")
            found.append(weights)
        return prior + np.stack(found, axis=1)


def guessed(target: Target) -> Bounds:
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
