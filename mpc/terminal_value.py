"""What the energy left in the battery at a horizon's end is worth.

It is what a stored kWh was worth at that time of day over the last two weeks, with hindsight.
Averaged over the days, that prices in the chance of a dull or a dear tomorrow.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.mpc.objective import objective_of
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Problem
from wattahead.mpc.solvers.dynamic.records import records
from wattahead.mpc.solvers.dynamic.stochastic import hindsight_values
from wattahead.mpc.state import SOC
from wattahead.mpc.system import System

DAYS = 14
_MOST_BLANK_HOURS = 4


@dataclass(frozen=True)
class RecentDays:
    """Hourly means from `DAYS` before a period's first day in UTC, up to its last day."""

    hourly: Outlook
    """It is NaN where nothing was measured."""
    known_in_time: np.ndarray
    """By day, whether its last hour was known when it ended."""
    first_step: int
    """The number of steps from the start of the period's first day to the period."""
    hour_steps: int

    def before(self, day: int) -> Outlook | None:
        """The days before a day of the period that are measured well enough, with gaps filled."""
        hours = self.hourly[24 * day : 24 * (day + DAYS)]
        numbers = hours.net_kw + hours.import_price + hours.export_price
        usable = np.isnan(numbers).reshape(DAYS, 24).sum(axis=1) <= _MOST_BLANK_HOURS
        usable[-1] &= self.known_in_time[day + DAYS - 1]
        if not usable.any():
            return None
        kept = hours[usable.repeat(24)]
        columns = [kept.renewable_kw, kept.net_kw, kept.import_price, kept.export_price]
        filled = pd.DataFrame(np.transpose([*columns, *kept.series.values()])).ffill().bfill()
        renewable_kw, net_kw, import_price, export_price, *others = filled.fillna(0).to_numpy().T
        pairs = zip(kept.series.items(), others, strict=True)
        return replace(
            kept,
            pv_kw=renewable_kw,
            wind_kw=None,
            load_kw=net_kw + renewable_kw,
            import_price=import_price,
            export_price=export_price,
            series={name: values.astype(old.dtype) for (name, old), values in pairs},
        )


class TerminalValues:
    """The terminal value of each plan of a period. It is worked out anew for each day."""

    def __init__(self, days: RecentDays, system: System, horizon_steps: int) -> None:
        self._days, self._horizon_steps = days, horizon_steps
        self._system = replace(system, step_hours=1.0)
        self._day = -1
        self._values: tuple[np.ndarray, float] | None = None

    def at(self, step: int, outlook: Outlook) -> np.ndarray | None:
        """The value by slice for the horizon from `step`, or None without a measured day."""
        hour_steps = self._days.hour_steps
        day, steps_into_day = divmod(self._days.first_step + step, 24 * hour_steps)
        if day != self._day:
            self._day, self._values = day, self._of_day(day)
        if self._values is None:
            return None
        by_hour, past_price = self._values
        hour = round((steps_into_day + self._horizon_steps) / hour_steps) % 24
        # Prices move from week to week, and the value of energy with them.
        price = outlook.import_price.mean()
        factor = min(max(price / past_price, 0.5), 2) if price > 0 and past_price > 0 else 1
        return by_hour[hour] * factor

    def _of_day(self, day: int) -> tuple[np.ndarray, float] | None:
        """The values by hour and slice, and the mean import price of the days behind them."""
        if (past := self._days.before(day)) is None:
            return None
        system, battery = self._system, self._system.battery
        objective = objective_of(system, past)
        # A blackout that hindsight could have averted counts, but as one dear hour among many.
        objective = replace(objective, shedding_price=2 * objective.margin_price)
        steps, store = records(system, Problem(past, {SOC: battery.min_soc}, objective))
        store["stored_square"] = 0
        values = objective.top_price * hindsight_values(steps, store, battery.power_limits())
        by_hour = values.reshape(len(past) // 24, 24, -1).mean(axis=0)
        return -np.sort(-by_hour, axis=1), float(past.import_price.mean())
