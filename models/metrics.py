"""Measures of forecast error. A step with no measurement counts in none of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

LEVELS = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
"""The quantiles that the commands and the service give, by column name."""


def quantile_name(level: float) -> str:
    """The column of a quantile: `q05` for 0.05, and `q97.5` for 0.975."""
    return f"q{round(100 * level, 6):02g}"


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
    measured = np.sum(~np.isnan(power_kw), axis=1)
    if measured.max() == 0:
        return np.nan
    return float(
        np.abs(np.nansum(power_kw[measured >= 0.9 * measured.max()], axis=1)).mean() * step_hours
    )


@dataclass(frozen=True)
class Assessment:
    """Forecasts beside what happened, by origin and lead."""

    forecaster: str
    origins: pd.DatetimeIndex
    step_hours: float
    actual_kw: np.ndarray
    mean_kw: np.ndarray
    quantiles_kw: np.ndarray
    """By level, origin and lead."""
    active: np.ndarray
    """The steps that count towards coverage: for PV, daylight."""
    levels: tuple[float, ...] = tuple(LEVELS.values())

    def table(self) -> pd.DataFrame:
        """A row for each origin and lead, with `origin`, `time`, `mean` and the quantiles."""
        origin = self.origins.repeat(self.mean_kw.shape[1])
        lead = np.tile(np.arange(self.mean_kw.shape[1]), len(self.origins))
        time = origin + lead * np.timedelta64(round(3600 * self.step_hours), "s")
        names = ("mean", *map(quantile_name, self.levels))
        values = zip(names, (self.mean_kw, *self.quantiles_kw), strict=True)
        return pd.DataFrame({"origin": origin, "time": time} | {n: v.ravel() for n, v in values})

    def rmse_by_lead(self) -> np.ndarray:
        return np.sqrt(masked_mean((self.actual_kw - self.mean_kw) ** 2, axis=0))

    def coverage_by_lead(self) -> np.ndarray:
        return masked_mean(self._covered(), axis=0)

    def metrics(self) -> dict[str, float]:
        errors = self.actual_kw - self.mean_kw
        error_kwh, total_kwh = (
            window_energy_kwh(kw, self.step_hours) for kw in (errors, self.actual_kw)
        )
        pinball, constant = map(self._pinball, (self.quantiles_kw, self._constant_band()))
        return {
            "rmse_kw": rmse(errors),
            "mae_kw": float(masked_mean(np.abs(errors))),
            "coverage": float(masked_mean(self._covered())),
            "pinball_kw": pinball,
            "pinball_ratio": pinball / constant if constant else np.nan,
            "window_error_kwh": error_kwh,
            "window_error_pct": 100 * error_kwh / total_kwh if total_kwh else np.nan,
        }

    def _constant_band(self) -> np.ndarray:
        """The best band of constant width, fitted to these very errors."""
        errors = (self.actual_kw - self.mean_kw)[self.active & ~np.isnan(self.actual_kw)]
        offsets = np.quantile(errors if len(errors) else [0], self.levels)
        return np.maximum(self.mean_kw + offsets[:, None, None], 0)

    def _pinball(self, quantiles_kw: np.ndarray) -> float:
        errors = (self.actual_kw[self.active] - each[self.active] for each in quantiles_kw)
        pairs = zip(self.levels, errors, strict=True)
        return float(np.mean([masked_mean(np.maximum(q * e, (q - 1) * e)) for q, e in pairs]))

    def _covered(self) -> np.ndarray:
        inside = (self.actual_kw >= self.quantiles_kw[0]) & (
            self.actual_kw <= self.quantiles_kw[-1]
        )
        return np.where(self.active & ~np.isnan(self.actual_kw), inside, np.nan)
