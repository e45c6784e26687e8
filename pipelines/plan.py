"""Plan a site's battery from one state of charge."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import hour_of_day
from wattahead.mpc.assets import Plant
from wattahead.mpc.controllers import SelfConsumption
from wattahead.mpc.flexible.requests import Requested
from wattahead.mpc.orders import flattened
from wattahead.mpc.outlook import NO_FEED_IN, Brief, FeedIn, Instruction
from wattahead.mpc.simulator import ORDERS, Simulator
from wattahead.pipelines import times
from wattahead.pipelines.backtesting.operation import (
    AUTO,
    BY_PERIOD,
    LIMITER,
    Operation,
    Policy,
    Setting,
    scenario_cautions,
)
from wattahead.pipelines.backtesting.plants import (
    assumed_state,
    check_requests,
    check_state,
    plant_of,
)
from wattahead.pipelines.backtesting.prices import billing_months
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.forecast import SiteForecaster, forecaster_for
from wattahead.pipelines.selection.deployment import load_deployment
from wattahead.pipelines.series import known_by, sound_power

log = logging.getLogger(__name__)

_SMALL_KW = 1e-3


@dataclass(frozen=True)
class Plan:
    table: pd.DataFrame
    """The flows to expect over one horizon, and its prices."""
    instruction: Instruction
    reason: str
    fallback: str
    assumed: str
    """A warning about the parts of the state that were not given, if any."""
    missing_kwh: dict[str, float]
    """By flexible load or appliance, what it will not have by its deadlines."""

    @property
    def warnings(self) -> list[str]:
        return [*filter(None, [self.fallback])] + [
            f"{name} will lack {kwh:.2f} kWh at its deadline. Allow more time, or ask for less."
            for name, kwh in self.missing_kwh.items()
        ]


def plan(
    site: SiteLike,
    soc: float,
    *,
    at: times.When | None = None,
    controller: str = AUTO,
    peak_kw: float | None = None,
    state: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """The expected flows over one horizon. The first row also holds the inverter instruction.

    `peak_kw` is the month's highest import so far. By default it is the measured `grid_kw`'s.
    `state` is that of the further assets, such as `{"hydrogen_soc": 0.4, "diesel_on": 1}`.
    """
    site = as_site(site)
    if not 0 <= soc <= 1:
        raise InputError(
            f"A state of charge of {soc} is not possible. Give a fraction from 0 to 1."
        )
    if not 0 <= (peak_kw or 0) < float("inf"):
        raise InputError(f"An import peak of {peak_kw} kW is not possible. Give 0 or more.")
    policy, plant, data = Policy.named(site, controller), plant_of(site), site.measurements()
    check_state(plant, state or {})
    origin, deployed = times.origin(site, data, at), load_deployment(site)
    check_requests(plant, state or {}, origin.timestamp())
    models = deployed.champions
    if controller == AUTO:
        policy, models = deployed.policy, deployed.planning
    if peak_kw is None and plant.charges.peak_per_kw and "grid_kw" not in data:
        log.warning("No grid_kw is measured, so this month's peak counts as 0. Give --peak-kw.")
    forecaster = forecaster_for(site, data, pd.DatetimeIndex([origin]), models)
    scenario_cautions(site, [policy])
    found = plan_at(site, data, forecaster, policy, origin, soc, peak_kw, state)
    if found.assumed:
        log.warning("%s Give each as --state KEY=VALUE.", found.assumed)
    for warning in found.warnings:
        log.warning(warning)
    if (short_kwh := found.table["unserved_kw"].sum() * site.step_hours) > 1e-3:
        sources = "The site's assets" if plant.assets else "The grid and the battery"
        log.warning("%s fall %.2f kWh short of the forecast load.", sources, short_kwh)
    return found.table.join(pd.DataFrame([flattened(found.instruction)]))


def plan_at(
    site: Site,
    data: pd.DataFrame,
    forecaster: SiteForecaster,
    policy: Policy,
    origin: pd.Timestamp,
    soc: float,
    peak_kw: float | None = None,
    state: Mapping[str, float] | None = None,
) -> Plan:
    """One plan from `origin`."""
    return Planning(site, data, forecaster, policy, origin).plan(soc, peak_kw, state)


class Planning:
    """What a backtest would decide at `origin`. Making one costs more than many plans from it."""

    def __init__(
        self,
        site: Site,
        data: pd.DataFrame,
        forecaster: SiteForecaster,
        policy: Policy,
        origin: pd.Timestamp,
    ) -> None:
        self._site, self._peak_kw = site, _peak_kw(site, data, origin)
        self._policy = policy
        self._feed_in = _feed_in(site, data, origin) if policy.controller == LIMITER else NO_FEED_IN
        self._steps = steps = pd.date_range(origin, periods=site.horizon_steps, freq=site.step)
        forecasts = forecaster.for_control(steps[:1], policy.reads_scenarios)
        self._operation = Operation(Setting.of(site, data, steps[:1]), policy, forecasts)

    def plan(
        self, soc: float, peak_kw: float | None = None, state: Mapping[str, float] | None = None
    ) -> Plan:
        operation = self._operation
        peak_kw = self._peak_kw if peak_kw is None else peak_kw
        outlook, brief = operation.told(0, peak_kw, state, self._feed_in)
        decision = operation.controller.decide(outlook, soc, brief)
        caps = operation.plant.grid.export_cap_kw(outlook.export_price).tolist()
        planned = None if decision.battery_kw is None else decision.battery_kw.tolist()
        simulator, rule = Simulator(operation.plant, soc, state), operation.controller
        if decision.fallback:
            rule = SelfConsumption(operation.plant)

        def instruct(step: int, soc: float, _: float) -> Instruction:
            if decision.later or (planned is None and not step):
                return decision.at(step)
            if planned is None:
                ahead = Brief(state=simulator.state)
                if self._policy.is_plugin and brief.errors_kw is not None:
                    ahead = replace(ahead, errors_kw=brief.errors_kw[:, step:], peak_kw=peak_kw)
                return rule.decide(outlook[step:], soc, ahead).instruction
            return Instruction(0.0, planned[step], planned[step], caps[step])

        # Arrays, since each operation on a table takes about as long as the whole decision.
        before = dict(simulator.state)
        run = simulator.run(outlook, instruct)
        columns = {k: v for k, v in zip(run, run.to_numpy().T, strict=True) if k not in ORDERS}
        columns |= {"import_price": outlook.import_price, "export_price": outlook.export_price}
        now = {name: float(values[0]) for name, values in columns.items()}
        told = decision.instruction
        reason = (
            decision.fallback
            or _rule_reason(self._policy, told)
            or _reason(self._site, operation.plant, told, now)
        )
        end_s, hours = (self._steps[-1] + self._site.step).timestamp(), self._site.step_hours
        missing = {
            asset.name: round(kwh, 6)
            for asset in operation.plant.assets
            if isinstance(asset, Requested)
            and (kwh := asset.missing_kwh(before, simulator.state, end_s, hours)) > _SMALL_KW
        }
        table = pd.DataFrame({"time": self._steps, **columns}, copy=False)
        assumed = assumed_state(operation.plant, state or {})
        return Plan(table, told, reason, decision.fallback, assumed, missing)


def _peak_kw(site: Site, data: pd.DataFrame, origin: pd.Timestamp) -> float:
    if "grid_kw" not in data or not plant_of(site).charges.peak_per_kw:
        return 0.0
    past = known_by(data[origin - pd.Timedelta(days=32) : origin], origin)["grid_kw"].dropna()
    months = billing_months(site, past.index.append(pd.DatetimeIndex([origin])))
    return float(past[months[:-1] == months[-1]].to_numpy().max(initial=0))


def _feed_in(site: Site, data: pd.DataFrame, origin: pd.Timestamp) -> FeedIn:
    midnight = origin - pd.Timedelta(
        hours=hour_of_day(pd.DatetimeIndex([origin]), site.timezone)[0]
    )
    today = known_by(data[midnight:origin], origin)
    power = sound_power(site, today)
    net_kw = power.pop("load") - power.sum(axis=1)
    return FeedIn.of(today.reindex(columns=["grid_kw"])["grid_kw"].to_numpy(), net_kw.to_numpy())


def _rule_reason(policy: Policy, order: Instruction) -> str:
    controller = policy.controller
    if policy.is_plugin:
        return f"As the controller '{controller}' decided."
    if controller == LIMITER and order.grid_setpoint_kw < 0:
        return f"Feeding in {-order.grid_setpoint_kw:.1f} kW, to keep room for the day's surplus."
    if controller in BY_PERIOD and order.battery_min_kw == order.battery_max_kw:
        return f"Charging at {abs(order.battery_max_kw):.1f} kW ahead of the tariff's peak."
    return ""


def _reason(site: Site, plant: Plant, order: Instruction, now: dict[str, float]) -> str:
    battery_kw, grid_kw = now["battery_kw"], now["grid_kw"]
    working = [
        f"{name} {'gives' if kw > 0 else 'takes'} {abs(kw):.1f} kW"
        for name in (asset.name for asset in plant.assets)
        if abs(kw := now[f"{name}_kw"]) > _SMALL_KW
    ]
    if working:
        return f"The battery balances the site while {', and '.join(working)}."
    if not now.get("grid_connected", 1):
        return "With no grid, the battery balances the site."
    if site.control.objective != "bill":
        return f"Holding the grid near {order.grid_setpoint_kw:.1f} kW, to keep its peaks low."
    if order.grid_setpoint_kw > 0:
        return f"Keeping import under {order.grid_setpoint_kw:.1f} kW, to spare the peak charge."
    if grid_kw > _SMALL_KW and battery_kw < -_SMALL_KW:
        return f"Charging from the grid at {now['import_price']:.3g}, since it is needed later."
    if grid_kw < -_SMALL_KW and battery_kw > _SMALL_KW:
        return f"Selling stored energy at {now['export_price']:.3g}, more than it is worth later."
    if grid_kw > _SMALL_KW and order.battery_max_kw <= battery_kw + _SMALL_KW:
        return f"Importing at {now['import_price']:.3g}, since stored energy is worth more later."
    if grid_kw < -_SMALL_KW and order.battery_min_kw >= battery_kw - _SMALL_KW:
        return f"Exporting at {now['export_price']:.3g}, since storing more now would pay less."
    return "Storing any surplus and covering any deficit, as far as the battery can."
