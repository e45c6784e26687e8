"""Weather models of PV that need no history: physics, and someone else's forecast."""

from abc import abstractmethod

import numpy as np
import pvlib
from scipy.special import ndtri

from wattahead.features.conditions import Conditions
from wattahead.features.covariates import DARK, WINDOW_HOURS, hourly_window, interpolated
from wattahead.features.sun import PLANES
from wattahead.features.weather import GHI, OWN_FORECAST
from wattahead.models.weather.base import KNOTS, QuantileModel


class _PointForecast(QuantileModel):
    """A forecast of the mean, with guessed quantiles that are widest under broken cloud."""

    daily_error = 0.25

    @abstractmethod
    def _mean_kw(self, conditions: Conditions, steps: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Power at each step, from the variable's `index`: its ratio to the clear sky."""

    def knots_kw(
        self, conditions: Conditions, steps: np.ndarray, known_s: np.ndarray
    ) -> np.ndarray:
        window = hourly_window(conditions, self.variables[0], steps, known_s, solar=True)
        index = np.maximum(interpolated(conditions, steps, window)[:, WINDOW_HOURS], 0)
        mean_kw, reference_kw = (
            self._mean_kw(conditions, steps, index),
            conditions.reference_kw(steps),
        )
        share = np.clip(mean_kw / reference_kw, 0, 1)
        # At most 40% of the mean, so that no quantile is cut off at zero, which would move it.
        deviation_kw = np.minimum((0.1 + 0.5 * share * (1 - share)) * reference_kw, 0.4 * mean_kw)
        return mean_kw[:, None] + deviation_kw[:, None] * ndtri(KNOTS)


class PhysicalModel(_PointForecast):
    """Erbs's model splits the global radiation, which pvlib then projects onto the array."""

    variables = (GHI,)

    def _mean_kw(self, conditions: Conditions, steps: np.ndarray, index: np.ndarray) -> np.ndarray:
        sun = conditions.sun
        ghi = index * (sun.planes_kw_m2[steps, 0] + DARK)
        zenith, azimuth = 90 - sun.elevation_deg[steps], sun.azimuth_deg[steps]
        parts = pvlib.irradiance.erbs(ghi, zenith, conditions.seconds[steps] / 86400 % 365.25 + 1)
        power_kw = np.zeros(len(steps))
        for plane, size_kw in zip(PLANES, conditions.target.plant_kw, strict=True):
            if size_kw:
                light = pvlib.irradiance.get_total_irradiance(
                    *plane, zenith, azimuth, parts["dni"], ghi, parts["dhi"]
                )
                power_kw += size_kw * light["poa_global"] / 1000
        # At a low sun, a small error of the radiation would become a large one of the beam.
        return np.minimum(power_kw, 1.1 * conditions.reference_kw(steps))


class OwnForecast(_PointForecast):
    """The owner's own PV forecast, such as Solcast's, taken as it is."""

    variables = (OWN_FORECAST,)

    def _mean_kw(self, conditions: Conditions, steps: np.ndarray, index: np.ndarray) -> np.ndarray:
        return index * (conditions.clear_sky_kw[steps] / (conditions.target.rating_kw or 1) + DARK)
