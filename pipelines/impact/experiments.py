"""Forecasts made better or worse on purpose, to see what that does to the bill."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.config import Site
from wattahead.pipelines.series import sound_power

_NOISE_HOURS = 3


def truth(
    site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex, dtype: type = float
) -> dict[str, np.ndarray]:
    """What happened, by target, step and lead; NaN where it was not measured."""
    ahead = pd.date_range(steps[0], steps[-1] + site.horizon, freq=site.step, inclusive="left")
    power = sound_power(site, data).reindex(ahead)
    # A slice leaves the windows as views, which over a long period saves most of the memory.
    unbroken = len(ahead) == len(steps) + site.horizon_steps - 1
    rows = slice(None) if unbroken else ahead.get_indexer(steps)
    return {
        target: sliding_window_view(power[target].to_numpy(dtype), site.horizon_steps)[rows]
        for target in site.targets
    }


def replaced(forecasts: Forecasts, means_kw: dict[str, np.ndarray]) -> Forecasts:
    """Other means in place of the forecasts, wherever they are not NaN."""
    old = forecasts.means_kw
    new = {target: np.where(np.isnan(kw), old[target], kw) for target, kw in means_kw.items()}
    return replace(forecasts, means_kw=old | new)


def perfect(forecasts: Forecasts, actual: dict[str, np.ndarray], known: Iterable[str]) -> Forecasts:
    """The `known` targets are foreseen exactly, and the controller is told so."""
    exact = {target: actual[target] for target in known}
    scenarios = forecasts.scenarios
    if scenarios:
        left = {target: each for target, each in scenarios.by_target.items() if target not in exact}
        scenarios = replace(scenarios, by_target=left) if left else None
    share = 1 - len(exact) / len(actual)
    return replace(
        replaced(forecasts, exact),
        scenarios=scenarios,
        window_error_kwh=share * forecasts.window_error_kwh,
    )


def measuring(forecasts: Forecasts, actual: Forecasts) -> Forecasts:
    """The present step is measured and not forecast, as papers commonly assume."""
    means = {target: kw.copy() for target, kw in forecasts.means_kw.items()}
    for target, kw in means.items():
        kw[:, 0] = actual.means_kw[target][:, 0]
    return replace(forecasts, means_kw=means)


def _times(forecasts: Forecasts) -> int:
    return sum(forecasts.means_kw["load"].shape)


def biased(forecasts: Forecasts, target: str, bias: float) -> Forecasts:
    return replace(forecasts, factors={target: np.full(_times(forecasts), 1 + bias)})


def noisy(forecasts: Forecasts, spread: float, step_hours: float) -> Forecasts:
    """Each target is off by a factor that has a mean of 1 and lasts some hours.

    The factor belongs to the time that is forecast, so re-planning does not average it away.
    """
    kept, factors = np.exp(-step_hours / _NOISE_HOURS), {}
    width = np.sqrt(np.log1p(spread**2))
    for seed, target in enumerate(forecasts.means_kw):
        draws = np.random.default_rng(seed).normal(size=_times(forecasts))
        drift = lfilter([np.sqrt(1 - kept**2)], [1, -kept], draws)
        factors[target] = np.exp(width * drift - width**2 / 2)
    return replace(forecasts, factors=factors)


def shortened(forecasts: Forecasts, steps: int) -> Forecasts:
    means = {target: kw[:, :steps] for target, kw in forecasts.means_kw.items()}
    return replace(forecasts, means_kw=means)
