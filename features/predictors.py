"""The baseline that estimators correct, and their inputs for each step of a horizon."""

import numpy as np

from wattahead.features.fixed_weather import fixed_weather_columns
from wattahead.features.performance import FAST_DAYS, SLOW_DAYS, level, performance_ratio
from wattahead.features.windows import Past, View

_RECENT_HOURS = (0, 1, 4, 24, 72)
_FADE_HOURS = (0.5, 3.0, 24.0)
LOW_PREDICTOR = 2
"""The position among `quantile_predictors` of a low quantile. Its median and high one follow."""


def follows_weather(view: View) -> bool:
    """Whether the baseline is the weather model. Load follows habit more than weather."""
    return view.timeline.weather_model is not None and view.target.name != "load"


def baseline_kw(view: View) -> np.ndarray:
    """The forecast that the learned estimators correct: the weather model, or else the profile."""
    if "baseline" not in view.cache:
        view.cache["baseline"] = (
            weather_band_kw(view)[0]
            if follows_weather(view)
            else _smooth_kw(view, view.profile_kw())
        )
    return view.cache["baseline"]


def departure_kw(view: View, past: Past) -> np.ndarray:
    """How far each past step lay above the baseline. NaN where that is not known."""
    if follows_weather(view):
        return past.measured_kw - view.timeline.weather_kw[past.steps] * _level(view)
    return past.measured_kw - past.profile_kw


def weather_band_kw(view: View) -> np.ndarray:
    """The weather model's mean and quantiles at the plant's level. The profile fills its gaps."""
    if "weather band" not in view.cache:
        band_kw = view.weather_band_kw * _level(view)
        if not view.has_weather.all():
            usual_kw = [view.profile_kw(), *(view.profile_quantiles()[:3] * view.reference_kw)]
            band_kw = np.where(view.has_weather, band_kw, usual_kw)
        view.cache["weather band"] = band_kw
    return view.cache["weather band"]


def weather_anomaly_kw(view: View) -> np.ndarray:
    """How far the weather puts each lead above the same time of day in the last four weeks."""
    timeline, at = view.timeline, view.latest
    if "usual weather" not in timeline.cache:
        timeline.cache["usual weather"] = timeline.daily_mean(timeline.weather_kw)
    return np.nan_to_num(view.weather_band_kw[0] - timeline.cache["usual weather"][at])


def step_predictors(view: View) -> np.ndarray:
    """An array of origins by leads by predictors, each in kW over the target's scale."""
    if "predictors" not in view.cache:
        columns = _weather_columns(view) if follows_weather(view) else _profile_columns(view)
        columns += _departure_columns(view)
        if view.target.inputs_version == 1:
            columns += [view.reference_kw * each for each in fixed_weather_columns(view)]
        elif view.target.weather and not follows_weather(view):
            columns += [weather_anomaly_kw(view), weather_band_kw(view)[0] - baseline_kw(view)]
        stacked = np.stack(columns, axis=-1, dtype=np.float32)
        view.cache["predictors"] = stacked / np.float32(view.target.scale_kw)
    return view.cache["predictors"]


def quantile_predictors(view: View, mean_kw: np.ndarray) -> np.ndarray:
    """The predictors of a forecast's error, by origin and lead, as shares of `reference_kw`.

    Most say where the forecast lies among the weather model's quantiles, and among recent days'
    values at this time of day. At short leads, one says how much the last hours fluctuated.
    """
    target, mean = view.target, (mean_kw / view.reference_kw).astype(np.float32)
    if "range" not in view.cache:
        by_weather = weather_band_kw(view)[1:] / view.reference_kw if follows_weather(view) else []
        view.cache["range"] = np.array([*by_weather, *map(view.smoothed, view.profile_quantiles())])
        past = view.past(3 * target.day_steps // 24 + 1)
        changes = np.abs(np.diff(past.filled_kw / past.reference_kw, axis=1))
        view.cache["fluctuation"] = changes.mean(axis=1, keepdims=True)
    lasting = [np.ones_like(mean), mean, *(view.cache["range"] - mean)]
    fluctuation = view.cache["fluctuation"]
    hours = np.arange(target.horizon_steps) * target.step_hours + view.stale_hours
    fades = [np.exp(-hours / fade, dtype=np.float32) for fade in _FADE_HOURS[:2]]
    fading = [fade * column for fade in fades for column in (*lasting[:5], fluctuation)]
    return np.stack(lasting + fading, axis=-1, dtype=np.float32)


def error_widths(view: View) -> np.ndarray:
    """The width of the weather model's band over `reference_kw`, by origin and lead.

    A floor keeps an error that was made under a narrow band from growing huge under a wide one.
    """
    _, low_kw, _, high_kw = weather_band_kw(view)
    return ((high_kw - low_kw) / view.reference_kw + 0.1).astype(np.float32)


def _level(view: View) -> np.ndarray | float:
    """The factor on the weather model. Wind errs too much from day to day to measure one."""
    if view.target.name == "wind" or view.target.signed:
        return 1.0
    return level(view.timeline)[view.known - 1]


def _smooth_kw(view: View, power_kw: np.ndarray) -> np.ndarray:
    return view.smoothed(power_kw / view.reference_kw) * view.reference_kw


def _profile_columns(view: View) -> list[np.ndarray]:
    """Other profiles against the baseline, and the calendar."""
    base, reference = baseline_kw(view), view.reference_kw
    others = (
        view.mean_of_days(1),
        view.mean_of_days(7),
        view.day_type_profile_kw(),
        view.last_week(),
    )
    columns = [_smooth_kw(view, other) - base for other in others]
    angle = view.hour * np.float32(np.pi / 12)
    height = np.sin(np.radians(view.elevation_deg))
    columns += [base, reference, view.profile_kw() - base]
    return columns + [reference * x for x in (np.sin(angle), np.cos(angle), view.day_off, height)]


def _weather_columns(view: View) -> list[np.ndarray]:
    """The weather model at other levels, and its recent errors at each time of day, as from shade.

    The calendar is left out: the weather model has it, and what is left of it is one season's.
    """
    timeline, base = view.timeline, baseline_kw(view)
    mean_kw = np.where(view.has_weather, view.weather_band_kw[0], base)
    ratios = (performance_ratio(timeline, days)[view.known - 1] for days in (FAST_DAYS, SLOW_DAYS))
    columns = [mean_kw * ratio - base for ratio in ratios]
    if "residual profile" not in timeline.cache:
        residual_kw = timeline.input_kw - timeline.weather_kw * level(timeline)
        timeline.cache["residual profile"] = timeline.daily_mean(residual_kw, 14)
    residual_kw = np.nan_to_num(timeline.cache["residual profile"][view.latest])
    return [*columns, _smooth_kw(view, residual_kw)]


def _departure_columns(view: View) -> list[np.ndarray]:
    """The departures from the baseline over the last hours and days, each fading at three rates."""
    target, columns = view.target, []
    past = view.past(max(_RECENT_HOURS) * 60 // target.step_minutes)
    departures_kw = np.nan_to_num(departure_kw(view, past))
    lead_hours = np.arange(target.horizon_steps, dtype=np.float32) * target.step_minutes / 60
    for hours in _RECENT_HOURS:
        steps = max(1, hours * 60 // target.step_minutes)
        share = departures_kw[:, -steps:].sum(1) / past.reference_kw[:, -steps:].sum(1)
        start_kw = view.reference_kw * share[:, None]
        columns += [start_kw * np.exp(-lead_hours / fade) for fade in _FADE_HOURS]
    return columns
