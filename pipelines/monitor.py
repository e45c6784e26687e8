"""Say whether a site's champions and sensors are still sound."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wattahead.features.clock import DAY
from wattahead.models.metrics import masked_mean
from wattahead.pipelines import times
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.forecast import forecaster_for

REMEDY = " Run `wattahead retrain`."
_DAYS = 7
_MAX_ERROR_RATIO = 1.75
_MAX_BIAS_RATIO = 0.75
_MIN_COVERAGE = 0.75


@dataclass(frozen=True)
class Health:
    figures: dict[str, dict[str, float]]
    alerts: list[str]
    drifting: list[str] = field(default_factory=list)
    """The targets whose alerts are about their forecasts, and not only their sensors."""


def monitor(site: SiteLike, *, until: times.When | None = None) -> Health:
    """Compare a week's forecast errors with those of the calibration period.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    until
        The end of the week, as a date or a time. The default is now.

    Returns
    -------
    Health
        Its `figures` has each target's errors and coverage, and its `alerts` says what needs a
        person.
    """
    site = as_site(site)
    now = pd.Timestamp.now("UTC") if until is None else times.instant(site, until)
    return health(site, site.measurements(), now)


def health(site: Site, data: pd.DataFrame, now: pd.Timestamp) -> Health:
    end = now - (now - times.measured(site, data)[0]) % site.step
    week = pd.date_range(end - _DAYS * DAY, end, freq=site.step, inclusive="left")
    data = data[data.index < end]
    forecaster = forecaster_for(site, data, week)
    figures, alerts, drifting = {}, [], []
    for target, assessed in forecaster.assess(week).items():
        power = data[f"{target}_kw"].reindex(week)
        last_day = power[week >= end - DAY].dropna()
        if last_day.empty:
            alerts.append(
                f"{target}_kw has no value in the last day. Check the meter and its export."
            )
        # A dark day can be all zeros; a whole week of them is worth a look.
        elif last_day.nunique() == 1 and (last_day.iloc[0] != 0 or power.max() == 0):
            alerts.append(f"{target}_kw is stuck at {last_day.iloc[0]:g}. Check the sensor.")
        trained_mae_kw = max(
            float(masked_mean(forecaster.models[target].bounds.mae_by_lead_kw)), 1e-9
        )
        scores = assessed.metrics()
        bias = float(masked_mean(assessed.mean_kw - assessed.actual_kw))
        ratio, coverage = scores["mae_kw"] / trained_mae_kw, scores["coverage"]
        figures[target] = {"error_ratio": ratio, "bias_kw": bias, "coverage": coverage}
        drifts = {
            f"errors are {ratio:.1f} times those at training": ratio > _MAX_ERROR_RATIO,
            f"forecasts are off by {bias:+.2f} kW on average": np.abs(bias)
            > _MAX_BIAS_RATIO * trained_mae_kw,
            f"the band covers only {coverage:.0%}": coverage < _MIN_COVERAGE,
        }
        alerts += [f"{target}: {text}.{REMEDY}" for text, on in drifts.items() if on]
        if any(drifts.values()):
            drifting.append(target)
    return Health(figures, alerts, drifting)
