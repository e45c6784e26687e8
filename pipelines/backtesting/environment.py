"""All that a controller works in over a period, apart from the forecasts, as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.errors import naming
from wattahead.features.clock import DAY, HOUR
from wattahead.features.resample import KNOWN_AT
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.recent_days import DAYS, RecentDays
from wattahead.mpc.system import System
from wattahead.pipelines.backtesting.car_inputs import CarInput
from wattahead.pipelines.backtesting.weather_inputs import WeatherInput
from wattahead.pipelines.config import Site
from wattahead.pipelines.drivers.catalogue import driven_system_of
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
    weather: tuple[WeatherInput, ...] = ()
    cars: tuple[CarInput, ...] = ()

    @classmethod
    def build(
        cls,
        system: System,
        calendar: Calendar,
        data: pd.DataFrame,
        steps: pd.DatetimeIndex,
        horizon_steps: int,
        weather: pd.DataFrame | None = None,
        recent_days: RecentDays | None = None,
    ) -> "ControlEnvironment":
        """`data` has the system's columns and `known_at`, with no impossible measurement.

        `recent_days` may be those of another period within the same day in UTC.
        """
        if recent_days is None:
            recent_days = _recent_days(system, calendar, data, steps)
        ahead = pd.date_range(steps[0], periods=len(steps) + horizon_steps - 1, freq=calendar.step)
        known = calendar.outlook(ahead)
        limits = system.grid.columns
        series = {n: filled(data[n], ahead, calendar) for n in system.columns if n not in limits}
        series |= {
            name: data[name].reindex(ahead).fillna(np.inf).to_numpy(float) for name in limits
        }
        return cls(
            system,
            horizon_steps,
            steps,
            replace(known, series={**known.series, **series}),
            PriceBook.of(system.tariff, calendar, data, ahead, horizon_steps),
            replace(recent_days, first_step=_step_of_day(steps[0], calendar)),
            tuple(WeatherInput.of(name, calendar, data, weather, ahead) for name in system.weather),
            CarInput.all_of(system, calendar),
        )

    @classmethod
    def of(
        cls,
        site: Site,
        data: pd.DataFrame,
        steps: pd.DatetimeIndex,
        weather: pd.DataFrame | None,
        earlier: "ControlEnvironment | None" = None,
    ) -> "ControlEnvironment":
        """A site's. An `earlier` one of the same day in UTC lends its system and recent days."""
        if earlier:
            system, days = earlier.system, earlier.recent_days
        else:
            # Only the recent days read the measured power.
            system, days, data = driven_system_of(site), None, sound_data(site, data)
        with naming(site.path):
            return cls.build(
                system, Calendar.of(site), data, steps, site.horizon_steps, weather, days
            )

    def series_ahead(self, step: int) -> dict[str, np.ndarray]:
        """The named series over the horizon from `step`, as they are known or expected then."""
        count, known = self.horizon_steps, self.known_ahead.series
        series = {name: values[step : step + count] for name, values in known.items()}
        for car in self.cars:
            series |= car.ahead(self.known_ahead[step : step + count])
        return series | {each.name: each.ahead(step, count) for each in self.weather}

    @property
    def warnings(self) -> list[str]:
        """What a user should know about the first plan's inputs."""
        return [
            f"No forecast of {each.name} covers the horizon, so the heating is planned on the "
            "last day's measurements. Add weather forecasts."
            for each in self.weather
            if not each.is_forecast(0, self.horizon_steps)
        ]


def measured_outlook(
    system: System, calendar: Calendar, data: pd.DataFrame, times: pd.DatetimeIndex
) -> Outlook:
    """What the data says of `times`, with NaN wherever it is blank."""
    rows, known = data.reindex(times), calendar.outlook(times)
    named = rows.reindex(columns=[*system.columns, *system.weather])
    named = named.fillna(dict.fromkeys(system.grid.columns, np.inf))
    import_price, export_price = given_prices(system.tariff, calendar, rows, times)
    return replace(
        known,
        **{f"{target}_kw": rows[f"{target}_kw"].to_numpy(float) for target in system.targets},
        import_price=import_price,
        export_price=export_price,
        series={**known.series, **{name: named[name].to_numpy(float) for name in named}},
    )


def _step_of_day(time: pd.Timestamp, calendar: Calendar) -> int:
    """The number of whole steps since midnight in UTC."""
    return int(time.timestamp() % DAY.total_seconds() // calendar.step.total_seconds())


def _recent_days(
    system: System, calendar: Calendar, data: pd.DataFrame, steps: pd.DatetimeIndex
) -> RecentDays:
    first, step, hour_steps = steps[0], calendar.step, HOUR // calendar.step
    first_step = _step_of_day(first, calendar)
    days = DAYS + (first_step + len(steps) - 1) // (24 * hour_steps)
    start = first - first_step * step - DAYS * DAY
    times = pd.date_range(start, periods=days * 24 * hour_steps, freq=step)
    fine = measured_outlook(system, calendar, data, times)

    def hourly(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, hour_steps).mean(axis=1)

    names = [*(f"{target}_kw" for target in system.targets), "import_price", "export_price"]
    coarse, measured = fine[::hour_steps], (*system.columns, *system.weather)
    coarse = replace(
        coarse,
        **{name: hourly(getattr(fine, name)) for name in names},
        series={**coarse.series, **{name: hourly(fine.series[name]) for name in measured}},
    )
    last = data[KNOWN_AT].reindex(times[24 * hour_steps - 1 :: 24 * hour_steps])
    return RecentDays(coarse, ~(last > last.index + step).to_numpy(), first_step, hour_steps)
