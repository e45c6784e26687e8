"""Small networks that are trained on the pinball loss to give power's quantiles from the weather.

Each member leaves some days out of its training. A past day is forecast by the member that left it
out, so the estimators that correct this model are fitted to errors as large as later ones will be.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from wattahead.features.conditions import Conditions
from wattahead.features.covariates import WINDOW_HOURS, Covariates
from wattahead.models.weather.base import KNOTS, QuantileModel

MEMBERS = 6
# The members fit their own days too well, so on new days their quantiles lie too close together.
_WIDENING = 1.12
_FOLD_DAYS = 2
_ROWS_AT_ONCE = 20_000
# Where the prior of a turbine may bend, in standard deviations of the wind.
_POWER_CURVE_KNEES = (-0.8, 0.0, 0.8, 1.4)

Layers = list[tuple[np.ndarray, np.ndarray]]
"""Each layer's weights and biases, by member."""


@dataclass(frozen=True)
class QuantileNetwork(QuantileModel):
    covariates: Covariates
    prior: np.ndarray
    """The weights of the linear model that the networks correct."""
    layers: Layers
    data_end_s: float
    daily_error: float = 0.0
    last_level: float = 1.0

    @property
    def variables(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.covariates.names.tolist())

    def knots_kw(
        self, conditions: Conditions, steps: np.ndarray, known_s: np.ndarray
    ) -> np.ndarray:
        parts = (
            slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(steps), _ROWS_AT_ONCE)
        )
        shares = np.vstack([self._shares(conditions, steps[rows], known_s[rows]) for rows in parts])
        median = shares[:, KNOTS == 0.5]
        return (median + _WIDENING * (shares - median)) * conditions.reference_kw(steps)[:, None]

    def _shares(self, conditions: Conditions, steps: np.ndarray, known_s: np.ndarray) -> np.ndarray:
        inputs, prior_inputs = network_inputs(self.covariates, conditions, steps, known_s)
        is_past, fold = conditions.seconds[steps] < self.data_end_s, folds(conditions, steps)
        total = np.zeros((len(steps), self.layers[-1][1].shape[-1]))
        for member in range(MEMBERS):
            rows = ~is_past | (fold == member)
            values = inputs[rows]
            for depth, (weights, biases) in enumerate(self.layers):
                values = np.maximum(values, 0) if depth else values
                values = values @ weights[member] + biases[member]
            total[rows] += np.sort(values)
        return total / np.where(is_past, 1, MEMBERS)[:, None] + (prior_inputs @ self.prior)[:, None]

    def to_arrays(self) -> dict[str, Any]:
        layers = {
            f"{kind}{depth}": array
            for depth, layer in enumerate(self.layers)
            for kind, array in zip(("weights", "biases"), layer, strict=True)
        }
        numbers = {
            name: getattr(self, name) for name in ("data_end_s", "daily_error", "last_level")
        }
        return vars(self.covariates) | layers | numbers | {"prior": self.prior}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "QuantileNetwork":
        depths = range(sum(key.startswith("weights") for key in arrays))
        return cls(
            covariates=Covariates(**{each.name: arrays[each.name] for each in fields(Covariates)}),
            prior=arrays["prior"],
            layers=[(arrays[f"weights{depth}"], arrays[f"biases{depth}"]) for depth in depths],
            data_end_s=float(arrays["data_end_s"]),
            daily_error=float(arrays["daily_error"]),
            last_level=float(arrays["last_level"]),
        )


def solar_days(conditions: Conditions, steps: np.ndarray) -> np.ndarray:
    """The day since 1970 of each step, by solar time."""
    return (conditions.seconds[steps] + round(240 * conditions.target.longitude)) // 86400


def folds(conditions: Conditions, steps: np.ndarray) -> np.ndarray:
    """The member that leaves each step out."""
    return solar_days(conditions, steps) // _FOLD_DAYS % MEMBERS


def network_inputs(
    covariates: Covariates, conditions: Conditions, steps: np.ndarray, known_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The inputs of the networks and those of the linear prior, each by step.

    Weight decay holds back small inputs most, so those that matter most are scaled up.
    """
    target, weather = conditions.target, covariates.standardised(conditions, steps, known_s)
    signs = np.sign(covariates.correlation[covariates.main.argmax(), covariates.main])
    main = np.mean(weather[:, covariates.main] * signs[:, None], axis=1)
    # Near copies of a variable, as from several weather models, share the weight of one.
    weather /= np.sqrt(np.sum(covariates.correlation**8, axis=1))[:, None]
    now, trend = weather[..., WINDOW_HOURS], np.diff(weather[..., WINDOW_HOURS - 1 :: 2][..., :2])
    elevation = np.radians(conditions.elevation_deg[steps])
    azimuth = np.radians(conditions.sun.azimuth_deg[steps])
    clear = conditions.clear_sky_kw[steps] / conditions.reference_kw(steps)
    if target.solar:
        sun = [6 * np.sin(elevation) - 3, 8 * clear - 6, 3 * np.exp(-8 * np.abs(elevation))]
        sun += [4 * np.cos(elevation) * wave(azimuth) for wave in (np.sin, np.cos)]
        others = [*sun, np.sin(2 * azimuth), np.cos(2 * azimuth)]
    else:
        angle = conditions.hour[steps] * np.pi / 12
        harmonics = (1, 2, 3) if target.name == "load" else (1,)
        others = [2 * wave(n * angle) for n in harmonics for wave in (np.sin, np.cos)]
        others += [3 * np.maximum(np.sin(elevation), 0)]
        others += [3.0 * conditions.day_off[steps]] if target.name == "load" else []
    others += [5 * main.std(axis=1), 5 * np.abs(np.diff(main, 2)).mean(axis=1)]
    inputs = np.column_stack([now, weather.mean(axis=2), trend[..., 0], 2 * main, *others])
    linear = [main[:, WINDOW_HOURS], main.mean(axis=1), np.ones(len(steps))]
    if target.name == "wind":
        linear += [np.maximum(main[:, WINDOW_HOURS] - knee, 0) for knee in _POWER_CURVE_KNEES]
    prior_inputs = np.column_stack(linear)
    return inputs.astype(np.float32), prior_inputs * clear[:, None]
