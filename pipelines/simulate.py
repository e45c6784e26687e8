"""Simulate and bill a system from pandas objects, with no file and no model store."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features import clock, frames
from wattahead.features.resample import KNOWN_AT
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers import cycle_search
from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.controllers.cycle_charging import CycleCharging
from wattahead.mpc.controllers.registry import controller_named
from wattahead.mpc.result import Result
from wattahead.mpc.system import System
from wattahead.pipelines.backtesting.forecasts import Forecasts, newest_forecasts
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.prices import Calendar
from wattahead.pipelines.times import When

if TYPE_CHECKING:
    from wattahead.models.forecaster_base import PowerForecaster

log = logging.getLogger(__name__)


def simulate(
    system: System,
    controller: Controller | str,
    data: pd.DataFrame,
    *,
    forecasters: "Mapping[str, PowerForecaster] | None" = None,
    forecasts: pd.DataFrame | None = None,
    weather: pd.DataFrame | None = None,
    start: When | None = None,
    end: When | None = None,
    horizon: str | pd.Timedelta | None = None,
    timezone: str | None = None,
    holidays: str | None = None,
) -> Result:
    """Run a controller through measured data, planning anew at each step, and bill it.

    Parameters
    ----------
    system
        The assets and the cost terms.
    controller
        A controller such as `StochasticMpc()`, or its name.
    data
        Evenly spaced rows, indexed by their start with a time zone. It has `load_kw`, `pv_kw` and
        `wind_kw` as far as the system does, in kW, and any column that the tariff names. A heat
        pump reads the measured outdoor `temp_c`. Rows before `start` serve as history.
    forecasters
        Fitted forecasters by target, like `{"pv": pv, "load": load}`. They bring error paths.
    forecasts
        In place of `forecasters`: rows of `origin`, `time`, `target` and `mean` in kW, or one
        forecast for each time in the form of `data`. So `forecasts=data` is a perfect forecast.
    weather
        Weather forecasts indexed by time, for the forecasters and for planning heat (`temp_c`).
    start, end
        The period, without its end. By default it runs from the end of the forecasters' training
        data, or from the first row, to the last row.
    horizon
        How far each plan looks, like "24h". By default it is the forecasters', or 24 hours.
    timezone
        The IANA zone of the tariff's clock. By default it is the forecasters', or the index's.
    holidays
        The ISO 3166 region of the tariff's public holidays, or "none". By default it goes by the
        time zone.

    Returns
    -------
    Result
        The trajectory and the metrics. It prints a summary, and `plot()` draws it.

    Examples
    --------
    >>> import wattahead as wa
    >>> data = wa.sample_data().loc["2023-06-01":"2023-06-07"]
    >>> night = wa.Schedule(0.30, periods=[wa.Period("23:00-06:00", price=0.10)])
    >>> home = wa.System([wa.PV(6), wa.Battery(10, 5, 5), wa.Grid()], [wa.Tariff(night, 0.04)])
    >>> result = wa.simulate(home, wa.Mpc(), data, forecasts=data)
    >>> bool(result.metrics["score"] > 0.9)
    True
    """
    if isinstance(controller, str):
        controller = controller_named(controller)
    models = [each.model_ for each in (forecasters or {}).values() if hasattr(each, "model_")]
    timezone = timezone or next((model.target.timezone for model in models), None)
    columns = [f"{target}_kw" for target in system.targets]
    system, calendar, rows = _prepared(system, data, columns, timezone, holidays)
    for column in ("pv_kw", "wind_kw"):
        if column in data and column not in columns:
            log.warning("The system has no asset for %s, so that column is left out.", column)
    trained_until = max((model.data_end for model in models), default=rows.index[0])
    if start is None and trained_until <= rows.index[-1]:
        start = max(trained_until, rows.index[0])
    steps = _period(rows.index, calendar, start, end)
    expected = Forecasts()
    if controller.needs.forecasts:
        expected = _forecasts(
            system, controller, rows, steps, forecasters, forecasts, weather, horizon
        )
    horizon_steps = expected.means_kw["load"].shape[1] if expected.means_kw else 1
    replay = Replay.build(
        system, calendar, rows, steps, horizon_steps, frames.weather_table(weather)
    )
    warnings = replay.environment.warnings if controller.needs.forecasts else []
    for warning in (*warnings, *controller.bind(system).warnings):
        log.warning(warning)
    result = replay.run(Case(controller, expected))
    prices = {name: getattr(replay.actual, name) for name in ("import_price", "export_price")}
    return replace(
        result,
        trajectory=result.trajectory.assign(**prices).tz_convert(calendar.timezone),
        metrics=pd.Series(replay.scored(result), name=result.controller),
        costs=result.costs.tz_convert(calendar.timezone),
    )


def tune_cycle_charging(
    system: System, data: pd.DataFrame, *, risk: float = 1.0, timezone: str | None = None
) -> CycleCharging:
    """The cycle-charging rule whose thresholds are cheapest over periods like that of `data`.

    Parameters
    ----------
    system
        An island with a battery, and with a generator or another store.
    data, timezone
        As for `simulate`. Give a year if you have one, and judge the rule on later data.
    risk
        The greatest share of days on which load may go unserved.

    Examples
    --------
    >>> import wattahead as wa
    >>> diesel = wa.Generator("diesel", max_kw=4, min_kw=1, cost_per_kwh=0.3, cost_per_hour=1)
    >>> island = wa.System([wa.PV(6), wa.Battery(10, 5, 5), diesel], [wa.UnservedLoad(10)])
    >>> january, february = (wa.sample_data().loc[month] for month in ("2023-01", "2023-02"))
    >>> rules = wa.tune_cycle_charging(island, january), wa.SelfConsumption()
    >>> tuned, plain = (wa.simulate(island, rule, february).metrics["bill"] for rule in rules)
    >>> bool(tuned < plain)
    True
    """
    if not 0 <= risk <= 1:
        raise InputError(f"A risk of {risk} is not possible. Give a share of days, like 0.01.")
    powers = [f"{target}_kw" for target in getattr(system, "targets", ())]
    system, calendar, rows = _prepared(system, data, powers, timezone, None)
    actual = Replay.build(system, calendar, rows, rows.index, 1).actual
    return cycle_search.tuned(CycleCharging(), system, actual, risk)


def bill(
    system: System, flows: pd.DataFrame, *, timezone: str | None = None, holidays: str | None = None
) -> pd.Series:
    """What metered or simulated flows cost under a system's cost terms.

    Parameters
    ----------
    system
        Its cost terms are billed. It needs no assets.
    flows
        Evenly spaced rows, indexed by their start with a time zone. It has `grid_kw`, positive for
        import, and any column that the tariff names. `battery_kw` and `unserved_kw` are optional.
        A blank is no flow.
    timezone, holidays
        As for `simulate`.

    Returns
    -------
    pandas.Series
        Each line of the bill, such as `energy_cost` and `peak_cost`, and their sum as `bill`.

    Examples
    --------
    >>> import pandas as pd
    >>> import wattahead as wa
    >>> times = pd.date_range("2024-06-01", periods=3, freq="h", tz="Europe/Berlin")
    >>> flows = pd.DataFrame({"grid_kw": [2.0, 4.0, -1.0]}, times)
    >>> costs = [wa.Tariff(0.25, export_price=0.5), wa.DemandCharge(price_per_kw=3)]
    >>> wa.bill(wa.System([], costs), flows).to_dict()
    {'energy_cost': 1.0, 'peak_cost': 12.0, 'wear_cost': 0.0, 'bill': 13.0}
    """
    if isinstance(system, System):
        # A meter's flows are billed as they are, whatever the weather was.
        system = replace(
            system, assets=[each for each in system.assets if not each.weather], droop=None
        )
    system, calendar, rows = _prepared(system, flows, ["grid_kw"], timezone, holidays)
    powers = dict.fromkeys((f"{target}_kw" for target in system.targets), 0.0)
    actual = Replay.build(
        system, calendar, rows.assign(**powers | dict(rows)), rows.index, 1
    ).actual
    lines = itemised_bill(system, actual, rows).sum()
    return pd.concat([lines, pd.Series({"bill": lines.sum()})])


def _prepared(
    system: System,
    data: pd.DataFrame,
    powers: list[str],
    timezone: str | None,
    holidays: str | None,
) -> tuple[System, Calendar, pd.DataFrame]:
    """The system at the data's step, its calendar, and the data in UTC with a row for each step."""
    if not isinstance(system, System) or not isinstance(data, pd.DataFrame):
        raise InputError("Give a System first, and the data as a DataFrame.")
    times = frames.utc_times(data.index, "The data's index")
    if len(times) < 2 or not (times.is_unique and times.is_monotonic_increasing):
        raise InputError("The data needs two rows or more, in order and each with its own time.")
    for column in (*powers, *system.tariff.price_columns, *system.columns):
        if column not in data or not pd.api.types.is_numeric_dtype(data[column]):
            raise InputError(f"The data needs a column '{column}' of numbers. Add it.")
    step = frames.step_of(times)
    if clock.HOUR % step or ((times - times[0]) % step).any():
        raise InputError(
            "The data's rows must be evenly spaced, at a step that divides an hour. Resample it, "
            "as in data.resample('15min').mean()."
        )
    rows = data.set_axis(times).asfreq(step)
    timezone = timezone or str(data.index.tz)
    region = None if holidays == "none" else holidays or clock.country_of(timezone)
    try:
        calendar = Calendar(timezone, region, step)
        calendar.outlook(times[:1])
    except (KeyError, ValueError, NotImplementedError):
        raise InputError(
            f"The time zone '{timezone}' or the holidays of '{region}' are not known. Give an IANA "
            'zone like "Europe/Berlin", and an ISO 3166 code like "DE".'
        ) from None
    if KNOWN_AT not in rows:
        rows[KNOWN_AT] = rows.index + step
    return replace(system, step_hours=step / clock.HOUR), calendar, rows


def _period(
    times: pd.DatetimeIndex, calendar: Calendar, start: When | None, end: When | None
) -> pd.DatetimeIndex:
    def position(when: When) -> int:
        time = pd.Timestamp(when)
        return int(times.searchsorted(time if time.tz else time.tz_localize(calendar.timezone)))

    steps = times[
        None if start is None else position(start) : None if end is None else position(end)
    ]
    if steps.empty:
        raise InputError(
            f"The data has no row from {start} up to {end or 'its end'}. It runs from {times[0]} "
            f"to {times[-1]}."
        )
    return steps


def _forecasts(
    system: System,
    controller: Controller,
    rows: pd.DataFrame,
    steps: pd.DatetimeIndex,
    forecasters: "Mapping[str, PowerForecaster] | None",
    forecasts: pd.DataFrame | None,
    weather: pd.DataFrame | None,
    horizon: str | pd.Timedelta | None,
) -> Forecasts:
    step, targets = pd.Timedelta(rows.index.freq), system.targets
    count, rest = divmod(pd.Timedelta(horizon or clock.DAY), step)
    if rest or count < 2:
        raise InputError(f"A horizon of {horizon} is not possible. Give two or more whole steps.")
    if (forecasters is None) == (forecasts is None):
        raise InputError(f"{controller.name} needs either `forecasters` or `forecasts`. Give one.")
    if forecasts is not None:
        if controller.needs.scenarios:
            log.warning(
                "`forecasts` have no error paths, so %s takes them as certain.", controller.name
            )
        return Forecasts({t: _given_means(forecasts, t, steps, step, count) for t in targets})
    assert forecasters is not None
    if set(forecasters) != set(targets):
        raise InputError(f"The system needs a forecaster for each of {targets}, and for no other.")
    from wattahead.pipelines.control_forecasts import control_forecasts

    found = control_forecasts(forecasters, rows, steps, weather, controller.needs.scenarios)
    if horizon is None:
        return found
    if count > found.means_kw["load"].shape[1]:
        raise InputError(
            f"The forecasters do not look {horizon} ahead. Fit them with that horizon."
        )
    return replace(found, means_kw={t: kw[:, :count] for t, kw in found.means_kw.items()})


def _given_means(
    forecasts: pd.DataFrame, target: str, steps: pd.DatetimeIndex, step: pd.Timedelta, count: int
) -> np.ndarray:
    """A target's forecasts by step and lead. Those that stop short repeat the day before."""
    if f"{target}_kw" in forecasts:
        times = frames.utc_times(forecasts.index, "The forecasts' index")
        means = forecasts[f"{target}_kw"].to_numpy()
        rows = pd.DataFrame({"origin": steps[0], "time": times, "mean": means})
    elif {"origin", "time", "target", "mean"} <= set(table := forecasts.reset_index()):
        rows = table[table["target"] == target]
        rows = rows.assign(**{key: frames.utc_times(rows[key], key) for key in ("origin", "time")})
    else:
        raise InputError(
            f"The forecasts need a column '{target}_kw', or the columns origin, time, target and "
            "mean."
        )
    found = newest_forecasts(rows.dropna(subset="mean"), steps, step, count).astype(float)
    if (lacking := np.isnan(found[:, 0])).any():
        raise InputError(
            f"No {target} forecast covers {steps[lacking][0]}. Add one, or choose another period."
        )
    day = clock.DAY // step
    for row, lead in np.argwhere(np.isnan(found)):
        earlier = row + lead - day
        # The forecast for the same time a day earlier, or where there is none, for the lead before.
        same_time = found[min(earlier, row), max(earlier - row, 0)] if earlier >= 0 else np.nan
        found[row, lead] = found[row, lead - 1] if np.isnan(same_time) else same_time
    return found
