"""A replay in which each instruction acts a step after it was decided."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wattahead import Battery, Grid, System, Tariff
from wattahead.features.resample import KNOWN_AT
from wattahead.mpc.controllers.base import Controller
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.prices import Calendar


def test_a_delayed_controller_knows_only_what_was_known_a_step_before():
    step, times = pd.Timedelta("1h"), pd.date_range("2024-06-01", periods=4, freq="h", tz="UTC")
    data = pd.DataFrame({"load_kw": [1.0, 2.0, 1.0, 0.5], KNOWN_AT: times + step}, times)
    system = System([Battery(10, 5, 5, 1, 1, 0, 1), Grid()], [Tariff(0.3)])
    replay = replace(
        Replay.build(system, Calendar("UTC", None, step), data, times, 2), delayed=True
    )
    # The first decimal of a forecast is its origin, and the second its lead.
    forecasts = Forecasts({"load": np.arange(4)[:, None] / 10 + np.arange(3) / 100})
    told = []

    class Spy(Controller):
        def decide(self, outlook, soc, brief):
            told.append((soc, *outlook.load_kw, *brief.past.outlook.load_kw))
            return super().decide(outlook, soc, brief)

    result = replay.run(Case(Spy(), forecasts))
    assert result.trajectory["soc"].tolist() == pytest.approx([0.4, 0.2, 0.1, 0.05])
    assert told[0] == pytest.approx((0.5, 0.01, 0.02, 0.0))
    assert told[1] == pytest.approx((0.39, 0.11, 0.12, 1.0, 0.1))
