"""A computation delay of one step, which the controller makes up for by predicting the state."""

from dataclasses import replace

import numpy as np

from wattahead.mpc.controllers.base import self_consumption
from wattahead.mpc.controllers.safeguards import safeguarded
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.simulator import Instruct, Simulator
from wattahead.mpc.state import State
from wattahead.mpc.system import System
from wattahead.pipelines.backtesting.forecasts import Forecasts


def issued_a_step_earlier(forecasts: Forecasts, horizon_steps: int) -> Forecasts:
    """For each step, what was forecast from the step before. A lead that it lacks repeats."""

    def shifted(kw: np.ndarray) -> np.ndarray:
        origins = np.maximum(np.arange(kw.shape[-2]) - 1, 0)
        leads = np.minimum(np.arange(1, horizon_steps + 1), kw.shape[-1] - 1)
        return kw[..., origins[:, None], leads]

    return replace(
        forecasts,
        means_kw={target: shifted(kw) for target, kw in forecasts.means_kw.items()},
        bounds_kw={target: shifted(kw) for target, kw in forecasts.bounds_kw.items()},
    )


class Delay:
    """Holds each instruction back for a step. The first step runs on self-consumption."""

    def __init__(self, system: System, actual: Outlook, forecasts: Forecasts) -> None:
        self._system, self._actual, self._forecasts = system, actual, forecasts
        self._columns = {target: f"{target}_kw" for target in system.targets}
        blank = {column: np.zeros(len(actual)) for column in self._columns.values()}
        self.known = replace(actual, **blank)  # type: ignore[arg-type]
        """The powers as measured before the present step, and as expected in it."""
        rule = self_consumption(system, actual)
        self._pending = safeguarded(system, rule, system.initial_state, self.known)

    def around(self, instruct: Instruct) -> Instruct:
        """Ask `instruct` for each step a step early, with the state that is expected by then."""

        def delayed(step: int, state: State) -> Instruction:
            due, model = self._pending, Simulator(self._system, state)
            self._observe(step)
            model.run(self.known[step : step + 1], lambda *_: due)
            self._pending = instruct(min(step + 1, len(self._actual) - 1), model.state)
            return due

        return delayed

    def _observe(self, step: int) -> None:
        means = self._forecasts.at(step)
        for target, column in self._columns.items():
            known_kw = getattr(self.known, column)
            if step:
                known_kw[step - 1] = getattr(self._actual, column)[step - 1]
            # Without a forecast, the last measurement is expected to hold.
            known_kw[step] = means[target][0] if target in means else known_kw[max(step - 1, 0)]
