"""A router that is updated with a newer series forecasts exactly as a new one does."""

import numpy as np
import pandas as pd
import pytest

from wattahead import LoadForecaster, PVForecaster
from wattahead.features.frames import weather_table
from wattahead.features.windows import Context
from wattahead.models.adaptive import AdaptiveForecaster
from wattahead.models.router import ModelRouter

HOUR = pd.Timedelta("1h")


def answers(router, origin):
    origins = pd.DatetimeIndex([origin])
    paths, _ = router.error_paths(origins).at(0).similar_to(int(origin.timestamp()))
    return {**router.columns_kw(origin), "paths": paths}


@pytest.mark.parametrize("target", ["pv", "load"])
def test_new_and_corrected_measurements(target, hourly_rows, monkeypatch):
    rows = hourly_rows(30)
    power_kw, weather, day = rows[f"{target}_kw"].copy(), rows[["ghi_w_m2"]], rows.index[-72:-48]
    names = ["ridge", "arima", "ensemble"]
    forecaster = LoadForecaster(timezone="UTC", model=names)
    if target == "pv":
        forecaster = PVForecaster(latitude=50, longitude=0, timezone="UTC", peak_kw=5, model=names)
    model = forecaster.fit(power_kw[: 20 * 24], weather).model_
    context, adapted = Context(weather=weather_table(weather)), []
    adapt = AdaptiveForecaster._adapt
    monkeypatch.setattr(
        AdaptiveForecaster, "_adapt", lambda *given: adapted.append(1) or adapt(*given)
    )
    router = ModelRouter(model, power_kw[: day[8]], day, context)
    answers(router, day[9])
    # Hours arrive, one is corrected, one is withdrawn, and then one of yesterday is corrected.
    changes = [
        (day[9], 1.0),
        (day[10], 2.0),
        (day[9], 0.5),
        (day[7], np.nan),
        (day[12] - 24 * HOUR, 0.1),
    ]
    for number, (time, kw) in enumerate(changes):
        power_kw[time], origin = kw, day[10 + number]
        known_kw = power_kw[: origin - HOUR]
        adapted.clear()
        router = router.updated(known_kw, context)
        found = answers(router, origin)
        assert bool(adapted) == (time < day[0])
        np.testing.assert_equal(found, answers(ModelRouter(model, known_kw, day, context), origin))
