"""How good a set of forecasts was. Blank measurements count for nothing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

LEVELS = {"q05": 0.05, "q50": 0.5, "q95": 0.95}


def masked_mean(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The mean of what is not NaN; NaN, without a warning, where there is nothing."""
    count = np.sum(~np.isnan(values), axis)
    return np.nansum(values, axis, dtype=float) / np.where(count > 0, count, np.nan)


def rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(masked_mean(errors**2)))


def window_energy_kwh(power_kw: np.ndarray, step_hours: float) -> float:
    """The mean absolute energy of a whole horizon (Nair's thesis, 5.4.5).

    Only the most complete windows count, since blanks would shrink a window's total.
    """
    seen = np.sum(~np.isnan(power_kw), axis=1)
    if seen.max() == 0:
        return np.nan
    return float(np.abs(np.nansum(power_kw[seen >= 0.9 * seen.max()], axis=1)).mean() * step_hours)


@dataclass(frozen=True)
class Assessment:
    """Forecasts beside what happened, by origin and lead."""

    forecaster: str
    origins: pd.DatetimeIndex
    step_hours: float
    actual_kw: np.ndarray
    mean_kw: np.ndarray
    quantiles_kw: np.ndarray
    active: np.ndarray
    """The steps that count towards coverage: for PV, daylight."""

    def rmse_by_lead(self) -> np.ndarray:
        return np.sqrt(masked_mean((self.actual_kw - self.mean_kw) ** 2, axis=0))

    def coverage_by_lead(self) -> np.ndarray:
        return masked_mean(self._covered(), axis=0)

    def metrics(self) -> dict[str, float]:
        errors = self.actual_kw - self.mean_kw
        missed, total = (window_energy_kwh(kw, self.step_hours) for kw in (errors, self.actual_kw))
        pinball, constant = map(self._pinball, (self.quantiles_kw, self._constant_band()))
        return {
            "rmse_kw": rmse(errors),
            "mae_kw": float(masked_mean(np.abs(errors))),
            "coverage": float(masked_mean(self._covered())),
            "pinball_kw": pinball,
            "pinball_ratio": pinball / constant if constant else np.nan,
            "window_error_kwh": missed,
            "window_error_pct": 100 * missed / total if total else np.nan,
        }

    def _constant_band(self) -> np.ndarray:
        """The best band of constant width, fitted to these very errors."""
        errors = (self.actual_kw - self.mean_kw)[self.active & ~np.isnan(self.actual_kw)]
        offsets = np.quantile(errors if len(errors) else [0], [*LEVELS.values()])
        return np.maximum(self.mean_kw + offsets[:, None, None], 0)

    def _pinball(self, quantiles_kw: np.ndarray) -> float:
        misses = (self.actual_kw[self.active] - each[self.active] for each in quantiles_kw)
        pairs = zip(LEVELS.values(), misses, strict=True)
        return float(np.mean([masked_mean(np.maximum(q * m, (q - 1) * m)) for q, m in pairs]))

    def _covered(self) -> np.ndarray:
        inside = (self.actual_kw >= self.quantiles_kw[0]) & (
            self.actual_kw <= self.quantiles_kw[-1]
        )
        return np.where(self.active & ~np.isnan(self.actual_kw), inside, np.nan)
