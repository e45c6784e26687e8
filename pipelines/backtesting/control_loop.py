"""One controller at each step of a period. Backtests, plans and the service all decide here."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from wattahead.models.uncertainty.scenarios import Scenarios
from wattahead.mpc.controllers.base import Brief, Controller, Decision
from wattahead.mpc.controllers.followable import as_planned
from wattahead.mpc.controllers.safeguards import safeguarded
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.state import CONNECTED, SOC, State
from wattahead.mpc.terminal_value import TerminalValues
from wattahead.pipelines.backtesting.environment import ControlEnvironment
from wattahead.pipelines.backtesting.forecasts import Forecasts


class ControlLoop:
    """Works out what the controller needs at a step, and nothing that it may not know yet.

    An `earlier` loop with the same system and recent days lends its terminal values.
    """

    def __init__(
        self,
        environment: ControlEnvironment,
        controller: Controller,
        forecasts: Forecasts,
        earlier: "ControlLoop | None" = None,
    ) -> None:
        self.environment, self._forecasts = environment, forecasts
        self.controller = controller.bind(as_planned(environment.system))
        self.system, self._needs = self.controller.system, self.controller.needs
        costs_read_past = self._needs.forecasts and any(c.reads_past for c in self.system.costs)
        self.needs_past = self._needs.past or costs_read_past
        lent = earlier._terminal_values if earlier else None
        self._terminal_values: TerminalValues = TerminalValues(
            environment.recent_days, self.system, environment.horizon_steps, lent
        )

    def decide(self, step: int, state: State, past: Past | None = None) -> Decision:
        """The controller's decision, with every limit in its first instruction."""
        return self.decide_from(*self.inputs_at(step, state, past))

    def decide_from(self, outlook: Outlook, brief: Brief) -> Decision:
        found = self.controller.decide(outlook, brief.state[SOC], brief)
        instruction = safeguarded(self.system, found.instruction, brief.state, outlook)
        return Decision(instruction, found.battery_kw, found.fallback, found.later)

    def follow(self, decision: Decision, lead: int, step: int, state: State) -> Instruction:
        """An earlier decision's instruction for `step`, with the limits of the present state."""
        outlook = self._outlook_at(step, state, self._forecasts.at(step))
        return safeguarded(self.system, decision.at(lead), state, outlook)

    def inputs_at(self, step: int, state: State, past: Past | None = None) -> tuple[Outlook, Brief]:
        """What the controller may know at `step`, given the whole state."""
        forecasts, needs, values = self._forecasts, self._needs, self._terminal_values
        outlook = self._outlook_at(step, state, means := forecasts.at(step))
        errors_kw = bounds = terminal_value = cap_costs = recent_days = None
        store_values = {}
        if needs.bounds_coverage is not None:
            bounds = self._bounds(step, means, outlook, needs.bounds_coverage)
        elif needs.scenarios and forecasts.scenarios:
            errors_kw = forecasts.scenarios.errors_kw(step, means)
        # Past days say nothing of an outage.
        is_as_usual = state[CONNECTED] or (needs.store_values and not self.system.grid.connected)
        if needs.terminal_value and is_as_usual and (retrospect := values.retrospect(step)):
            terminal_value = values.of_battery(retrospect, step, outlook, state)
            cap_costs, recent_days = retrospect.cap_costs, retrospect.days
            if needs.store_values:
                store_values = retrospect.store_values_at(state)
        return outlook, Brief(
            errors_kw=errors_kw,
            window_error_kwh=forecasts.window_error_kwh,
            bounds=bounds,
            terminal_value=terminal_value,
            peak_kw=past.peak_kw(outlook.months[0]) if past else 0.0,
            past=past,
            state=dict(state),
            store_values=store_values,
            recent_days=recent_days,
            cap_costs=cap_costs,
        )

    def _outlook_at(self, step: int, state: State, means: dict[str, np.ndarray]) -> Outlook:
        environment, count = self.environment, self.environment.horizon_steps
        known, ahead = environment.known_ahead, slice(step, step + count)
        import_price, export_price = environment.prices.ahead(step, count)
        assert known.month is not None and known.seconds is not None and known.hour is not None
        return Outlook(
            means.get("pv", known.pv_kw[ahead]),
            means.get("load", known.load_kw[ahead]),
            import_price,
            export_price,
            wind_kw=means.get("wind"),
            month=known.month[ahead],
            seconds=known.seconds[ahead],
            # Nothing says when an outage will end, so a plan takes it to last.
            connected=None if state[CONNECTED] else np.zeros(count, bool),
            hour=known.hour[ahead],
            series=environment.series_ahead(step) | self.system.grid.limit_series(state, count),
        )

    def _bounds(
        self, step: int, means: dict[str, np.ndarray], outlook: Outlook, coverage: float
    ) -> tuple[Outlook, Outlook]:
        """The worst and the best case. Each target keeps `coverage` of its errors at each lead."""
        worst: dict[str, Any] = {}
        best: dict[str, Any] = {}
        for target, mean in means.items():
            low = high = mean
            if target in self._forecasts.bounds_kw:
                low, high = self._forecasts.bounds_kw[target][:, step]
            elif target in self._scenarios_by_target:
                sign = 1 if target == "load" else -1
                errors = sign * self._scenarios_by_target[target].errors_kw(step, means)
                levels = [(1 - coverage) / 2, (1 + coverage) / 2]
                low, high = mean + np.quantile(errors, levels, axis=0)
            column = f"{target}_kw"
            worst[column], best[column] = (high, low) if target == "load" else (low, high)
        return replace(outlook, **worst), replace(outlook, **best)

    @cached_property
    def _scenarios_by_target(self) -> dict[str, Scenarios]:
        if not (whole := self._forecasts.scenarios):
            return {}
        return {t: Scenarios(whole.origins_s, {t: paths}) for t, paths in whole.by_target.items()}
