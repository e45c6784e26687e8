"""The inputs for each step of a horizon, shared by the ridge model, the trees and the LSTM."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from wattahead.features.windows import PROFILE_DAYS, View

_RECENT_HOURS = (0, 1, 4, 24, 72)
_FADE_HOURS = (0.5, 3.0, 24.0)
LOW_PREDICTOR = 2
"""The position among `quantile_predictors` of recent days' low. Their median and high follow."""
_SIZE_AND_HINGES = {"temp_c": (10, (5, 15, 22)), "wind_speed_m_s": (5, (3, 5, 7, 10, 14))}


def smooth(values: np.ndarray, view: View) -> np.ndarray:
    """Average over about an hour of leads: single spikes seldom come back at the same minute."""
    width = 2 * (30 // view.target.step_minutes) + 1
    return uniform_filter1d(values, width, axis=1, mode="nearest") if width > 3 else values


def baseline_kw(view: View) -> np.ndarray:
    """The forecast that the learned models correct."""
    if "baseline" not in view.cache:
        view.cache["baseline"] = (
            smooth(view.profile_kw() / view.reference_kw, view) * view.reference_kw
        )
    return view.cache["baseline"]


def step_predictors(view: View) -> np.ndarray:
    """An array of origins by leads by predictors, each in kW over the target's scale."""
    if "predictors" not in view.cache:
        columns = _history_columns(view) + [view.reference_kw * c for c in _weather_columns(view)]
        stacked = np.stack(columns, axis=-1, dtype=np.float32)
        view.cache["predictors"] = stacked / np.float32(view.target.scale_kw)
    return view.cache["predictors"]


def _history_columns(view: View) -> list[np.ndarray]:
    target, reference = view.target, view.reference_kw
    base = baseline_kw(view)
    others = [
        view.mean_of_days(1),
        view.mean_of_days(7),
        view.day_type_profile_kw(),
        view.last_week(),
    ]
    columns = [(smooth(other / reference, view) * reference - base) for other in others]
    angle = view.hour * np.float32(np.pi / 12)
    height = np.sin(np.radians(view.elevation_deg))
    columns += [base, reference, view.profile_kw() - base]
    columns += [reference * value for value in (np.sin(angle), np.cos(angle), view.day_off, height)]

    past = view.past(max(_RECENT_HOURS) * 60 // target.step_minutes)
    departure = past.filled_kw - past.profile_kw
    lead_hours = np.arange(target.horizon_steps, dtype=np.float32) * target.step_minutes / 60
    for hours in _RECENT_HOURS:
        steps = max(1, hours * 60 // target.step_minutes)
        share = departure[:, -steps:].sum(1) / past.reference_kw[:, -steps:].sum(1)
        columns += [reference * share[:, None] * np.exp(-lead_hours / fade) for fade in _FADE_HOURS]
    return columns


def _weather_columns(view: View) -> list[np.ndarray]:
    """Weather inputs of order 1. Hinges let a linear model follow heating or a power curve."""
    columns = []
    three_hours = 2 * (90 // view.target.step_minutes) + 1
    for name, hourly in view.weather.items():
        if name == "ghi_w_m2":
            value = smooth(np.clip(hourly / (view.clear_ghi + 20), 0, 1.5), view)
            columns += [value**2, smooth(hourly, view) / 500]
        else:
            size, hinges = _SIZE_AND_HINGES[name]
            value = smooth(hourly, view) / size
            columns += [np.maximum(value - hinge / size, 0) for hinge in hinges]
            recent = (view.recent_weather(name, days) / size for days in (1, PROFILE_DAYS))
            columns += [np.nan_to_num(value - mean) for mean in recent]
        columns += [value, uniform_filter1d(value, three_hours, axis=1, mode="nearest")]
    return columns


def quantile_predictors(view: View, mean_kw: np.ndarray) -> np.ndarray:
    """The predictors of a forecast's error, by origin and lead, as shares of `reference_kw`.

    Most say where the forecast lies among recent days' values at this time of day, which follows
    the seasons by itself. At short leads, one says how much the last hours fluctuated.
    """
    target, level = view.target, (mean_kw / view.reference_kw).astype(np.float32)
    if "range" not in view.cache:
        view.cache["range"] = np.array([smooth(each, view) for each in view.profile_quantiles()])
        past = view.past(3 * target.day_steps // 24 + 1)
        changes = np.abs(np.diff(past.filled_kw / past.reference_kw, axis=1))
        view.cache["fluctuation"] = changes.mean(axis=1, keepdims=True)
    lasting = [np.ones_like(level), level, *(view.cache["range"] - level)]
    fluctuation = view.cache["fluctuation"]
    hours = np.arange(target.horizon_steps) * target.step_hours + view.stale_hours
    fades = [np.exp(-hours / fade, dtype=np.float32) for fade in _FADE_HOURS[:2]]
    fading = [fade * column for fade in fades for column in (*lasting[:5], fluctuation)]
    return np.stack(lasting + fading, axis=-1, dtype=np.float32)
