"""What the energy left in the stores at a horizon's end is worth.

It is what a stored kWh was worth at that time of day over the last two weeks, with hindsight.
Averaged over the days, that prices in the chance of a dull or a dear tomorrow.
"""

import numpy as np

from wattahead.mpc.outlook import Outlook
from wattahead.mpc.recent_days import RecentDays
from wattahead.mpc.retrospect import Retrospect
from wattahead.mpc.state import State
from wattahead.mpc.system import System


class TerminalValues:
    """The terminal values of each plan of a period. They are worked out anew for each day.

    They go on from `earlier` ones, which must have the same system, and days that start alike.
    """

    def __init__(
        self,
        days: RecentDays,
        system: System,
        horizon_steps: int,
        earlier: "TerminalValues | None" = None,
    ) -> None:
        self._days, self._system, self._horizon_steps = days, system, horizon_steps
        self._day: int = earlier._day if earlier else -1
        self._retrospect: Retrospect | None = earlier._retrospect if earlier else None

    def retrospect(self, step: int) -> Retrospect | None:
        """The days before that of `step`, or None if none of them was measured."""
        if (day := (self._days.first_step + step) // (24 * self._days.hour_steps)) != self._day:
            past = self._days.before(day)
            self._day, self._retrospect = day, Retrospect(self._system, past) if past else None
        return self._retrospect

    def of_battery(
        self, retrospect: Retrospect, step: int, outlook: Outlook, state: State
    ) -> np.ndarray:
        """The value by slice for the horizon from `step`."""
        end = self._days.first_step + step + self._horizon_steps
        hour = round(end % (24 * self._days.hour_steps) / self._days.hour_steps) % 24
        # Prices move from week to week, and the value of energy with them.
        price, past_price = outlook.import_price.sum() / len(outlook), retrospect.mean_import_price
        factor = min(max(price / past_price, 0.5), 2) if price > 0 and past_price > 0 else 1
        return retrospect.battery_values(state)[hour] * factor
