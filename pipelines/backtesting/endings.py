"""What the energy left at a horizon's end is worth.

It is what a stored kWh was worth at that time of day over the last two weeks, with hindsight.
Averaged over the days, that prices in the chance of a dull or a dear tomorrow.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.features.clock import DAY, HOUR
from wattahead.features.resample import KNOWN_AT
from wattahead.mpc.assets import Plant
from wattahead.mpc.chain.stage import records
from wattahead.mpc.chain.stochastic import past_worth
from wattahead.mpc.objectives import costs_of
from wattahead.mpc.outlook import Brief, Outlook
from wattahead.pipelines.backtesting.prices import given_prices
from wattahead.pipelines.config import Site
from wattahead.pipelines.series import sound_power

_DAYS = 14


@dataclass(frozen=True)
class History:
    """The days before each step of a period."""

    hourly: np.ndarray
    """By day, hour, and supply, net load, import price or export price; NaN if not measured."""
    known_in_time: np.ndarray
    """By day, whether its last hour was known when it ended."""
    first_step: int
    """The number of steps from the start of the period's first day to the period."""
    hour_steps: int

    @classmethod
    def of(cls, site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex) -> "History":
        first, hour_steps = steps[0], HOUR // site.step
        first_step = (first - first.floor("D")) // site.step
        days = _DAYS + (first_step + len(steps) - 1) // (24 * hour_steps)
        start = first - first_step * site.step - _DAYS * DAY
        times = pd.date_range(start, periods=days * 24 * hour_steps, freq=site.step)
        rows = data.reindex(times)
        power = sound_power(site, rows)
        supply = power.drop(columns="load").to_numpy().sum(axis=1)
        columns = [supply, power["load"].to_numpy() - supply, *given_prices(site, rows, times)]
        hourly = np.stack(columns, axis=-1).reshape(days, 24, hour_steps, -1).mean(axis=2)
        last = rows[KNOWN_AT].iloc[24 * hour_steps - 1 :: 24 * hour_steps]
        return cls(hourly, ~(last > last.index + site.step).to_numpy(), first_step, hour_steps)


class Endings:
    def __init__(self, history: History, plant: Plant, horizon_steps: int) -> None:
        self._history, self._horizon_steps = history, horizon_steps
        self._plant = replace(plant, step_hours=1.0)
        self._day = -1
        self._worth: tuple[np.ndarray, np.ndarray] | None = None

    def at(self, step: int, ahead: Outlook) -> np.ndarray | None:
        """The worth by slice for the horizon from `step`; None without a measured day."""
        hour_steps = self._history.hour_steps
        day, since = divmod(self._history.first_step + step, 24 * hour_steps)
        if day != self._day:
            self._day, self._worth = day, self._of_day(day)
        if self._worth is None:
            return None
        hour = round((since + self._horizon_steps) / hour_steps) % 24
        worth, level = self._worth
        now = ahead.import_price.mean()
        # Prices move from week to week, and the worth of energy with them.
        return worth[hour] * (min(max(now / level, 0.5), 2) if now > 0 and level > 0 else 1)

    def _of_day(self, day: int) -> tuple[np.ndarray, np.ndarray] | None:
        days = self._history.hourly[day : day + _DAYS].copy()
        if not self._history.known_in_time[day + _DAYS - 1]:
            days[-1] = np.nan
        days = days[np.isnan(days).any(axis=2).sum(axis=1) <= 4]
        if not len(days):
            return None
        supply, net, buy, sell = pd.DataFrame(days.reshape(-1, 4)).ffill().bfill().to_numpy().T
        past, plant = Outlook(supply, net + supply, buy, sell), self._plant
        costs = costs_of(plant, past, None)
        # A blackout that hindsight could have averted counts, but as one dear hour among many.
        costs = replace(costs, shed=costs.overstep * 2)
        worth = past_worth(*records(plant, past, plant.battery.min_soc, Brief(), costs))
        by_hour = worth.reshape(len(days), 24, -1).mean(axis=0)
        return -np.sort(-by_hour, axis=1), buy.mean()
