"""The inputs for each step of a horizon, shared by the ridge model and the LSTM."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from wattahead.features.windows import View

_RECENT_HOURS = (0, 1, 4, 24, 72)
_FADE_HOURS = (0.5, 3.0, 24.0)


def smooth(values: np.ndarray, view: View) -> np.ndarray:
    """Average over about an hour of leads: single spikes seldom come back at the same minute."""
    width = 2 * (30 // view.target.step_minutes) + 1
    return uniform_filter1d(values, width, axis=1, mode="nearest") if width > 3 else values


def baseline_kw(view: View) -> np.ndarray:
    """The forecast that the learned models correct."""
    return smooth(view.usual() / view.unit_kw, view) * view.unit_kw


def step_predictors(view: View) -> np.ndarray:
    """An array of origins by leads by predictors, each in kW over the target's scale."""
    target, unit = view.target, view.unit_kw
    base = baseline_kw(view)
    others = [view.mean_of_days(1), view.mean_of_days(7), view.same_kind(), view.last_week()]
    columns = [(smooth(other / unit, view) * unit - base) for other in others]
    angle = view.hour * np.float32(np.pi / 12)
    height = np.sin(np.radians(view.elevation_deg))
    columns += [base, unit, view.usual() - base]
    columns += [unit * value for value in (np.sin(angle), np.cos(angle), view.day_off, height)]

    past = view.past(max(_RECENT_HOURS) * 60 // target.step_minutes)
    surprise = past.filled_kw - past.usual_kw
    lead_hours = np.arange(target.horizon_steps, dtype=np.float32) * target.step_minutes / 60
    for hours in _RECENT_HOURS:
        steps = max(1, hours * 60 // target.step_minutes)
        share = surprise[:, -steps:].sum(1) / past.unit_kw[:, -steps:].sum(1)
        columns += [unit * share[:, None] * np.exp(-lead_hours / fade) for fade in _FADE_HOURS]
    return np.stack(columns, axis=-1, dtype=np.float32) / np.float32(target.scale_kw)
