"""Follow a sudden change of level, such as a holiday or a dead string, within days.

The estimators lean on four weeks of history, and learn how fast to follow a change only from the
changes that their training held. So this rule is fixed and not learned.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from wattahead.features.performance import fading_sum
from wattahead.features.predictors import follows_weather
from wattahead.features.windows import PROFILE_DAYS, Timeline, View

# By the length of a run in days, how many standard deviations it must lie off the profile. PV needs
# more, since a spell of weather looks like a shift and does not last.
_THRESHOLDS = {"load": {2: 2.4, 3: 1.6, 4: 1.3, 6: 1.0, 9: 0.8}, "pv": {4: 2.8, 6: 1.8, 9: 1.4}}
# A shift counts as certain this many standard deviations beyond its threshold.
_RAMP = 1.5
# A load that has been high for only two days, as with guests or a machine, often stops again.
_SHORT_RISE_SHARE = 0.5
_MIN_NOISE = {"load": 0.04, "pv": 0.1}
_NOISE_DAYS = 10
_LATEST_HOURS = 8
# A shift is over when the latest hours show less than the first share of it, and holds in full when
# they show more than the second.
_HOLDING_SHARES = (0.3, 0.8)


def follow_level_shifts(view: View, mean_kw: np.ndarray) -> np.ndarray:
    """Blend `mean_kw` with the mean of the days since a shift, as far as the shift is certain."""
    if view.target.name not in _THRESHOLDS or view.target.signed or follows_weather(view):
        return mean_kw
    weight, days = _shift(view)
    rows = weight > 0
    if not rows.any():
        return mean_kw
    blended_kw = mean_kw.copy()
    recent_kw = _since_shift_kw(view.rows(rows), days[rows])
    blended_kw[rows] += weight[rows, None] * np.nan_to_num(recent_kw - mean_kw[rows])
    return blended_kw


def _shift(view: View) -> tuple[np.ndarray, np.ndarray]:
    """For each origin, how certain a shift is from 0 to 1, and for how many days it has held."""
    at = view.known - 1 - view.target.day_steps * np.arange(_NOISE_DAYS + 1)
    departures = _daily_departures(view.timeline, at)
    # The change from one day to the next measures the noise, and a shift adds only one large one.
    noise = np.fmax(
        _median(np.abs(np.diff(departures, axis=1))) / 0.95, _MIN_NOISE[view.target.name]
    )
    along = np.nan_to_num(departures * np.sign(departures[:, :1]))
    weight, days = np.zeros(len(view)), np.zeros(len(view), int)
    for length, threshold in _THRESHOLDS[view.target.name].items():
        run = along[:, :length]
        score = run.min(axis=1) / noise
        if view.target.solar:
            # Dull days differ from each other. The days after a fault are all low alike.
            score = (score > 0) * run.mean(axis=1) / np.maximum(noise, run.std(axis=1, ddof=1))
        certainty = np.clip((score - threshold) / _RAMP, 0, 1)
        if length == min(_THRESHOLDS["load"]):
            certainty = np.where(departures[:, 0] > 0, _SHORT_RISE_SHARE * certainty, certainty)
        days[certainty >= weight] = length
        weight = np.maximum(weight, certainty)
    if not weight.any():
        return weight, days
    in_run = np.arange(_NOISE_DAYS + 1) < days[:, None]
    shift = np.expm1(np.nansum(departures * in_run, axis=1) / days)
    return weight * _still_holding(view, shift), days


def _median(values: np.ndarray) -> np.ndarray:
    """The median of each row without its blanks. NumPy's warns of a row that is all blank."""
    counts = np.sum(~np.isnan(values), axis=1, keepdims=True)
    middle = np.hstack([(counts - 1) // 2, counts // 2])
    return np.take_along_axis(np.sort(values), middle, axis=1).mean(axis=1)


def _still_holding(view: View, shift: np.ndarray) -> np.ndarray:
    """From 0 to 1, how far the latest hours bear out each origin's relative `shift`.

    Daily energies go on showing a shift for a day after it has ended. Without this check, a load
    that runs for a day or two would be forecast for the day after it has stopped.
    """
    timeline = view.timeline
    if "latest departure" not in timeline.cache:
        measured, expected = (
            fading_sum(np.nan_to_num(kw), _LATEST_HOURS / 24, timeline)
            for kw in _measured_and_expected_kw(timeline)
        )
        timeline.cache["latest departure"] = (measured - expected) / (expected + 1e-9)
    latest = timeline.cache["latest departure"][view.known[:, 0] - 1]
    share = np.divide(latest, shift, out=np.zeros(len(view)), where=shift != 0)
    return np.interp(share, _HOLDING_SHARES, (0, 1))


def _measured_and_expected_kw(timeline: Timeline) -> np.ndarray:
    """Each step's power and the profile's value for it. Both are NaN where either is unknown."""
    if "measured and expected" not in timeline.cache:
        before = timeline.previous
        expected = timeline.profile(PROFILE_DAYS, None, True)[before]
        if not timeline.target.solar:
            off, on = (timeline.profile(PROFILE_DAYS, kind, True)[before] for kind in (True, False))
            alike = np.where(timeline.day_off, off, on)
            expected = np.where(np.isnan(alike), expected, alike)
        expected_kw = expected * timeline.reference_kw(np.arange(len(before)))
        pairs = np.array([timeline.input_kw, expected_kw])
        pairs[:, np.isnan(pairs).any(axis=0)] = np.nan
        timeline.cache["measured and expected"] = pairs
    return timeline.cache["measured and expected"]


def _daily_departures(timeline: Timeline, at: np.ndarray) -> np.ndarray:
    """At these steps, the logarithm of the last 24 hours' energy over what the profile expected."""
    target = timeline.target
    first = at.min(initial=len(timeline.times)) - target.day_steps
    pairs_kw = _measured_and_expected_kw(timeline)[:, first : at.max(initial=0) + 1]
    seen = ~np.isnan(pairs_kw[0])
    totals = np.cumsum([*np.where(seen, pairs_kw, 0), seen], axis=1, dtype=float)
    sums = totals[:, at - first] - totals[:, at - first - target.day_steps]
    counts = np.where(sums[2] >= 3 * target.day_steps // 4, sums[2], np.nan)
    measured, expected = np.log(np.maximum(sums[:2] / counts, 0) + 0.02 * target.scale_kw)
    return measured - expected


def _since_shift_kw(view: View, days: np.ndarray) -> np.ndarray:
    """The profile for each lead, scaled to the last `days` around that time of day."""
    timeline, at = view.timeline, view.latest
    every = view.profile_kw() / view.reference_kw
    off = on = every
    if not view.target.solar:
        by_type = (timeline.profile(PROFILE_DAYS, kind, True)[at] for kind in (True, False))
        off, on = (np.where(np.isnan(each), every, each) for each in by_type)
    measured_kw, expected_kw = np.zeros((2, *at.shape))
    for age in range(days.max()):
        counts = (age < days[:, None]) & ~np.isnan(timeline.input_kw[at])
        measured_kw += np.where(counts, timeline.input_kw[at], 0)
        expected_kw += counts * np.where(timeline.day_off[at], off, on) * timeline.reference_kw(at)
        at = timeline.previous[at]
    width = 2 * (90 // view.target.step_minutes) + 1
    measured_kw, expected_kw = uniform_filter1d([measured_kw, expected_kw], width, mode="nearest")
    ratio = measured_kw / np.where(expected_kw > 1e-3 * view.target.scale_kw, expected_kw, np.nan)
    return ratio * view.smoothed(np.where(view.day_off, off, on)) * view.reference_kw
