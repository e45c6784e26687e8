"""Does a forecast of tomorrow's prices lower the bill, against repeating the last published day?

Usage: python benchmarks/unpublished_prices.py SITE FROM TO

The site is replayed at hourly steps under `mpc`, with prices that come out at 13:00. Power is
forecast as the mean of the last 14 days. Prices are forecast by `ridge`, fitted before FROM.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import wattahead
from wattahead import Mpc
from wattahead.features.clock import DAY, HOUR
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site
from wattahead.pipelines.times import period


def usual_power(site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex) -> Forecasts:
    means_kw = {}
    for target in site.targets:
        days = pd.concat([data[f"{target}_kw"].shift(24 * age) for age in range(2, 16)], axis=1)
        usual_kw = days.mean(axis=1).fillna(0)[steps[0] :].to_numpy()
        means_kw[target] = np.lib.stride_tricks.sliding_window_view(usual_kw, site.horizon_steps)
    return Forecasts(means_kw)


def forecast_days(site: Site, prices: pd.Series, times: pd.DatetimeIndex) -> np.ndarray:
    """For each of `times`, its forecast from the last local midnight, and from the one before."""
    # A load is never negative, so the prices are lifted above zero and lowered again.
    lift = 0.2 * prices[: times[0]].abs().max()
    forecaster = wattahead.LoadForecaster(timezone=site.timezone, horizon="49h", model="ridge")
    forecaster.fit(prices[: times[0] - DAY] + lift)
    found = pd.DataFrame(np.nan, times, [1, 2])
    for midnight in times[times.tz_convert(site.timezone).hour == 0]:
        mean = forecaster.predict(history=prices + lift, at=midnight)["mean"] - lift
        found.update(pd.DataFrame({1: mean[:25], 2: mean[24:]}))
    return found.to_numpy().T


if __name__ == "__main__":
    path, start, end = sys.argv[1:]
    site = wattahead.load_site(path)
    assert site.tariff
    tariff = site.tariff.model_copy(update={"published_at": "13:00"})
    site = site.model_copy(update={"step": HOUR, "tariff": tariff})
    data = site.measurements()
    steps = period(site, data, start, end)
    times = pd.date_range(steps[0], periods=len(steps) + 47, freq=HOUR)
    forecast = np.stack([forecast_days(site, data[name], times) for name in site.price_columns], 1)
    for hours in (24, 48):
        site = site.model_copy(update={"horizon": hours * HOUR})
        replay, case = Replay.of(site, data, steps), Case(Mpc(), usual_power(site, data, steps))
        book = replay.environment.prices
        true, repeated = book.by_age[0], book.by_age[1:3]
        guesses = {
            "repeated": repeated,
            "forecast": forecast[..., : true.shape[-1]],
            "known": true,
            # A guess that is worse on purpose shows how much a bill moves by chance.
            "repeated and 10% too high": 1.1 * repeated,
        }
        for name, days in guesses.items():
            by_age = book.by_age.copy()
            by_age[1:3] = np.where(np.isnan(days), repeated, days)
            environment = replace(replay.environment, prices=replace(book, by_age=by_age))
            found = replay.scored(replace(replay, environment=environment).run(case))
            errors = by_age[1, 0] - true[0]
            print(
                f"{hours} h, {name}: mean absolute error {np.abs(errors).mean():.4f}, "
                f"bias {errors.mean():.4f}, bill {found['bill']:.2f}"
            )
