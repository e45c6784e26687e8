"""Set the last days' forecasts against what was then measured."""

import pandas as pd

from wattahead.features.clock import from_wall_clock, wall_clock
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.schemas import Band, Review, ReviewedBand


def review(live: LiveSite, days: int) -> Review:
    """Each day is forecast from its midnight, with only what was known by then."""
    site, end = live.site, live.step_of(live.now())
    today = wall_clock(pd.DatetimeIndex([end]), site.timezone)[0].normalize()
    midnights = from_wall_clock(pd.date_range(end=today, periods=days + 1), site.timezone)
    starts = [live.step_of(midnight) for midnight in midnights]
    columns: dict[tuple[str, str], list[float]] = {}
    for origin, day_end in zip(starts, [*starts[1:], end], strict=True):
        while origin < day_end:
            steps, forecast = (
                min(site.horizon, day_end - origin) // site.step,
                live.forecast(origin),
            )
            for target in site.targets:
                for name, values in getattr(forecast, target):
                    columns.setdefault((target, name), []).extend(values[:steps])
            origin += steps * site.step
    measured = live.measurements(starts[0], end - site.step)
    bands = {
        target: ReviewedBand(
            **{name: columns[target, name] for name in Band.model_fields},
            measured=[None if pd.isna(kw) else round(kw, 6) for kw in measured[f"{target}_kw"]],
        )
        for target in site.targets
    }
    return Review(time=list(measured.index), **bands)
