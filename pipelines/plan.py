"""Plan a site from one state."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY
from wattahead.mpc.assets.requests import DeadlineLoad
from wattahead.mpc.controllers.base import Brief, Controller, Decision, self_consumption
from wattahead.mpc.controllers.registry import AUTO
from wattahead.mpc.controllers.safeguards import safeguarded
from wattahead.mpc.instruction import LIMITS, NUMBERS, Instruction
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.simulator import Simulator
from wattahead.mpc.state import CONNECTED, SOC, State
from wattahead.mpc.system import System
from wattahead.pipelines import times
from wattahead.pipelines.backtesting.control_loop import ControlLoop
from wattahead.pipelines.backtesting.environment import ControlEnvironment, measured_outlook
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.config.system import controller_of, system_of
from wattahead.pipelines.forecast import SiteForecaster, forecaster_for
from wattahead.pipelines.prices import Calendar
from wattahead.pipelines.requests import requested_state
from wattahead.pipelines.selection.deployment import as_tuned, load_deployment
from wattahead.pipelines.series import known_by, sound_data

log = logging.getLogger(__name__)

_SMALL_KW, _SMALL_SOC = 1e-3, 1e-6
# In degree-hours. Less is a thermometer's noise at the edge of the band.
_FELT = 1.0


@dataclass(frozen=True)
class ExpectedPlan:
    """A decision, and what would follow from it if the forecast came true."""

    steps: pd.DatetimeIndex
    columns: dict[str, np.ndarray]
    """The flows to expect over one horizon, and its prices."""
    instruction: Instruction
    reason: str
    fallback: str
    assumed: str
    """A warning about the parts of the state that were not given, if any."""
    missing_kwh: dict[str, float]
    """By flexible load or appliance, what it will not have by its deadlines."""
    notes: tuple[str, ...] = ()
    """Warnings about its inputs, and about comfort bands that it cannot keep."""

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"time": self.steps, **self.columns})

    @property
    def warnings(self) -> list[str]:
        return [*filter(None, [self.fallback]), *self.notes] + [
            f"{name} will lack {kwh:.2f} kWh at its deadline. Allow more time, or ask for less."
            for name, kwh in self.missing_kwh.items()
        ]


def plan(
    site: SiteLike,
    soc: float | None = None,
    *,
    at: times.When | None = None,
    controller: str = AUTO,
    peak_kw: float | None = None,
    state: Mapping[str, float] | None = None,
    requests: Mapping[str, Mapping[str, Any]] | None = None,
) -> pd.DataFrame:
    """Plan one horizon from the present state of the site.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    soc
        The battery's state of charge, from 0 to 1. A site without a battery needs none.
    at
        The start of the first step. By default it is the step after the last measurement.
    controller
        The name of the controller.
    peak_kw
        The month's highest import so far, in kW. By default it is that of the measured `grid_kw`.
    state
        The state of the other assets, such as `{"hydrogen_soc": 0.4, "diesel_on": 1}`.
    requests
        Requests for energy by name, such as `{"car": {"soc": 0.3, "target_soc": 0.8, "deadline":
        "07:00"}}`. They may have `energy_kwh` in place of the states of charge, and an `earliest`
        time.

    Returns
    -------
    pandas.DataFrame
        The expected powers in kW, with a row for each step. The first row also holds the inverter's
        instruction.
    """
    site = as_site(site)
    if soc is None and site.battery:
        raise InputError("The plan needs the battery's state of charge. Give --soc, from 0 to 1.")
    if not 0 <= (soc := soc or 0.0) <= 1:
        raise InputError(
            f"A state of charge of {soc} is not possible. Give a fraction from 0 to 1."
        )
    if not 0 <= (peak_kw or 0) < float("inf"):
        raise InputError(f"An import peak of {peak_kw} kW is not possible. Give 0 or more.")
    system, state = system_of(site), state or {}
    named = None if controller == AUTO else as_tuned(site, controller_of(site, controller))
    system.check_state(state)
    data = site.measurements()
    origin, deployed = times.origin(site, data, at), load_deployment(site)
    state = {**state, **requested_state(site, system, requests or {}, origin)}
    _check_requests(system, state, origin.timestamp())
    if peak_kw is None and any(cost.reads_past for cost in system.costs) and "grid_kw" not in data:
        log.warning(
            "No grid_kw is measured, so this month's peak counts as 0, and its energy as the net "
            "load's. Add grid_kw to the data, or give --peak-kw."
        )
    models = deployed.champions if named else deployed.planning
    forecaster = forecaster_for(site, data, pd.DatetimeIndex([origin]), models)
    planning = Planning(site, data, forecaster, named or deployed.controller, origin)
    found = planning.plan(soc, peak_kw, state)
    if found.assumed:
        log.warning("%s Give each as --state KEY=VALUE.", found.assumed)
    for warning in (*planning.controller.warnings, *found.warnings):
        log.warning(warning)
    if (short_kwh := found.columns["unserved_kw"].sum() * site.step_hours) > 1e-3:
        sources = "The site's assets" if system.dispatchables else "The grid and the battery"
        log.warning("%s fall %.2f kWh short of the forecast load.", sources, short_kwh)
    return found.table.join(pd.DataFrame([found.instruction.columns()]))


class Planning:
    """What a backtest would decide at `origin`. Making one costs more than many plans from it.

    An `earlier` one of the same day in UTC lends what it has worked out from the days before. Their
    measurements and prices must not have changed since.
    """

    def __init__(
        self,
        site: Site,
        data: pd.DataFrame,
        forecaster: SiteForecaster,
        controller: Controller,
        origin: pd.Timestamp,
        earlier: "Planning | None" = None,
    ) -> None:
        self._steps = steps = pd.date_range(origin, periods=site.horizon_steps, freq=site.step)
        first, weather = steps[:1], forecaster.weather
        forecasts = forecaster.for_control(first, controller.needs.scenarios)
        loop, lent = (earlier._loop, earlier._loop.environment) if earlier else (None, None)
        environment = ControlEnvironment.of(site, data, first, weather, lent)
        self._loop: ControlLoop = ControlLoop(environment, controller, forecasts, loop)
        self._warnings = environment.warnings
        self.controller, self._system = self._loop.controller, self._loop.system
        self._past = _past(site, self._system, data, origin) if self._loop.needs_past else None

    def plan(
        self, soc: float, peak_kw: float | None = None, state: State | None = None
    ) -> ExpectedPlan:
        system, given = self._system, state or {}
        start = {**system.initial_state, **given, SOC: soc}
        past = self._past and replace(self._past, stated_peak_kw=peak_kw)
        outlook, brief = self._loop.inputs_at(0, start, past)
        decision = self._loop.decide_from(outlook, brief)
        simulator = Simulator(system, start)

        def instruct(lead: int, state: State) -> Instruction:
            if not lead:
                return decision.instruction
            if decision.has_plan:
                return safeguarded(system, decision.at(lead), state, outlook, lead)
            rest = outlook[lead:]
            if decision.fallback:
                return safeguarded(system, self_consumption(system, rest), state, rest)
            return self._loop.decide_from(
                rest, _brief_at(lead, brief, outlook, simulator)
            ).instruction

        run = simulator.columns(outlook, instruct)
        columns = {name: values for name, values in run.items() if name not in (*NUMBERS, *LIMITS)}
        columns |= {"import_price": outlook.import_price, "export_price": outlook.export_price}
        now = {name: float(values[0]) for name, values in columns.items()}
        end_s = self._steps[-1].timestamp() + 3600 * system.step_hours
        missing_kwh = {
            load.name: round(kwh, 6)
            for load in system.dispatchables
            if isinstance(load, DeadlineLoad)
            and (kwh := load.missing_kwh(start, simulator.state, end_s, system.step_hours))
            > _SMALL_KW
        }
        return ExpectedPlan(
            steps=self._steps,
            columns=columns,
            instruction=decision.instruction,
            reason=self._reason(decision, now),
            fallback=decision.fallback,
            assumed=_assumed_state(system, given),
            missing_kwh=missing_kwh,
            notes=(*self._warnings, *_discomfort(system, start, simulator.state)),
        )

    def _reason(self, decision: Decision, now: dict[str, float]) -> str:
        own = decision.fallback or self.controller.reason(decision.instruction)
        return own or _reason_from_flows(self._system, decision.instruction, now)


def _brief_at(lead: int, brief: Brief, outlook: Outlook, simulator: Simulator) -> Brief:
    """What a controller would know `lead` steps on, if the forecast came true and stayed."""
    past = brief.past and brief.past.followed_by(outlook[:lead], simulator.grid_kw[:lead])
    errors_kw = None if brief.errors_kw is None else brief.errors_kw[:, lead:]
    return replace(brief, errors_kw=errors_kw, past=past, state=dict(simulator.state))


def _past(site: Site, system: System, data: pd.DataFrame, origin: pd.Timestamp) -> Past:
    steps = pd.date_range(origin - system.past_days * DAY, origin, freq=site.step, inclusive="left")
    rows = sound_data(site, known_by(data[steps[0] : origin], origin))
    grid_kw = rows.reindex(steps, columns=["grid_kw"])["grid_kw"].to_numpy(float)
    return Past(measured_outlook(system, Calendar.of(site), rows, steps), grid_kw)


def _check_requests(system: System, state: State, now_s: float) -> None:
    for load in system.dispatchables:
        if isinstance(load, DeadlineLoad):
            _, deadline, needed = load.request_keys
            if state.get(needed) and state.get(deadline, 0) <= now_s:
                raise InputError(
                    f"{needed} has no deadline ahead. Give {deadline} too, in seconds since 1970; "
                    f"the plan starts at {now_s:.0f}."
                )


def _discomfort(system: System, first: State, last: State) -> list[str]:
    return [
        f"{each.name} will be outside its band for {degree_hours:.1f} degree-hours."
        for each in system.thermal_stores
        if (degree_hours := last[each.discomfort_key] - first[each.discomfort_key]) > _FELT
    ]


def _assumed_state(system: System, given: State) -> str:
    """A warning that names the assets' states that were not given, or nothing."""
    keys = [key for asset in system.dispatchables for key in asset.measured_states()]
    taken = ", ".join(f"{key} = {system.initial_state[key]:g}" for key in keys if key not in given)
    return taken and f"Part of the state is not given, so the plan assumes {taken}."


def _reason_from_flows(system: System, instruction: Instruction, now: dict[str, float]) -> str:
    battery_kw, grid_kw, setpoint_kw = (
        now["battery_kw"],
        now["grid_kw"],
        instruction.grid_setpoint_kw,
    )
    working = [
        f"{name} {'gives' if kw > 0 else 'takes'} {abs(kw):.1f} kW"
        for name in (asset.name for asset in system.dispatchables)
        if abs(kw := now[f"{name}_kw"]) > _SMALL_KW
    ]
    if working:
        return f"The battery balances the site while {', and '.join(working)}."
    if not now.get(CONNECTED, 1):
        return "With no grid, the battery balances the site."
    if instruction.max_pv_kw < now["pv_kw"]:
        return f"Holding PV back, since importing earns {-now['import_price']:.3g}."
    if 0 < setpoint_kw < system.grid.max_import_kw and grid_kw >= setpoint_kw - _SMALL_KW:
        return f"Keeping import under {setpoint_kw:.1f} kW, above which it costs more."
    is_held_back = setpoint_kw > 0 or instruction.battery_max_kw <= battery_kw + _SMALL_KW
    is_held_back &= now[SOC] > system.battery.lowest_soc + _SMALL_SOC
    if grid_kw > _SMALL_KW and battery_kw < -_SMALL_KW:
        return f"Charging from the grid at {now['import_price']:.3g}, since it is needed later."
    if grid_kw < -_SMALL_KW and battery_kw > _SMALL_KW:
        return f"Selling stored energy at {now['export_price']:.3g}, more than it is worth later."
    if grid_kw > _SMALL_KW and is_held_back:
        return f"Importing at {now['import_price']:.3g}, since stored energy is worth more later."
    has_room = now[SOC] < system.battery.max_soc - _SMALL_SOC
    if grid_kw < -_SMALL_KW and has_room and instruction.battery_min_kw >= battery_kw - _SMALL_KW:
        return f"Exporting at {now['export_price']:.3g}, since storing more now would pay less."
    return "Storing any surplus and covering any deficit, as far as the battery can."
