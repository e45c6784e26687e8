"""All that a controller works in over a period, apart from the forecasts, as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.errors import naming
from wattahead.features.clock import DAY, HOUR
from wattahead.features.resample import KNOWN_AT
from wattahead.mpc import terminal_value
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.system import System
from wattahead.mpc.terminal_value import RecentDays
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.prices import Calendar, PriceBook, filled, given_prices
from wattahead.pipelines.series import sound_data


@dataclass(frozen=True)
class ControlEnvironment:
    system: System
    horizon_steps: int
    steps: pd.DatetimeIndex
    known_ahead: Outlook
    """The calendar and the named series, from the first step to the last horizon's end."""
    prices: PriceBook
    recent_days: RecentDays

    @classmethod
    def build(
        cls,
        system: System,
        calendar: Calendar,
        data: pd.DataFrame,
        steps: pd.DatetimeIndex,
        horizon_steps: int,
    ) -> "ControlEnvironment":
        """`data` has the system's columns and `known_at`, with no impossible measurement."""
        ahead = pd.date_range(steps[0], periods=len(steps) + horizon_steps - 1, freq=calendar.step)
        known = calendar.outlook(ahead)
        series = {name: filled(data[name], ahead, calendar) for name in system.columns}
        return cls(
            system,
            horizon_steps,
            steps,
            replace(known, series={**known.series, **series}),
            PriceBook.of(system.tariff, calendar, data, ahead, horizon_steps),
            _recent_days(system, calendar, data, steps),
        )

    @classmethod
    def of(cls, site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex) -> "ControlEnvironment":
        system, data = system_of(site), sound_data(site, data)
        with naming(site.path):
            return cls.build(system, Calendar.of(site), data, steps, site.horizon_steps)


def measured_outlook(
    system: System, calendar: Calendar, data: pd.DataFrame, times: pd.DatetimeIndex
) -> Outlook:
    """What the data says of `times`, with NaN wherever it is blank."""
    rows, known = data.reindex(times), calendar.outlook(times)
    import_price, export_price = given_prices(system.tariff, calendar, rows, times)
    return replace(
        known,
        **{f"{target}_kw": rows[f"{target}_kw"].to_numpy(float) for target in system.targets},
        import_price=import_price,
        export_price=export_price,
        series={**known.series, **{name: rows[name].to_numpy(float) for name in system.columns}},
    )


def _recent_days(
    system: System, calendar: Calendar, data: pd.DataFrame, steps: pd.DatetimeIndex
) -> RecentDays:
    first, step, hour_steps = steps[0], calendar.step, HOUR // calendar.step
    first_step = (first - first.floor("D")) // step
    days = terminal_value.DAYS + (first_step + len(steps) - 1) // (24 * hour_steps)
    start = first - first_step * step - terminal_value.DAYS * DAY
    times = pd.date_range(start, periods=days * 24 * hour_steps, freq=step)
    fine = measured_outlook(system, calendar, data, times)

    def hourly(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, hour_steps).mean(axis=1)

    names = [*(f"{target}_kw" for target in system.targets), "import_price", "export_price"]
    coarse = fine[::hour_steps]
    coarse = replace(
        coarse,
        **{name: hourly(getattr(fine, name)) for name in names},
        series={**coarse.series, **{name: hourly(fine.series[name]) for name in system.columns}},
    )
    last = data[KNOWN_AT].reindex(times[24 * hour_steps - 1 :: 24 * hour_steps])
    return RecentDays(coarse, ~(last > last.index + step).to_numpy(), first_step, hour_steps)
