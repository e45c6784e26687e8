"""The public forecasters, in the style of scikit-learn. They write no file unless told to."""

from collections.abc import Mapping, Sequence

from wattahead.features.frames import Duration, When
from wattahead.models import parameters
from wattahead.models.estimators.base import Settings
from wattahead.models.forecaster_base import PowerForecaster


class PVForecaster(PowerForecaster):
    """Forecasts a PV array's power, with calibrated quantiles.

    The array's orientation is learned from its data. With less than a week of data, the forecast
    comes from the weather's `ghi_w_m2` by physics, or is its `pv_forecast_kw`.

    Parameters
    ----------
    latitude, longitude : float
        The place in degrees, north and east positive.
    peak_kw : float
        The array's rating in kW, which no forecast exceeds.
    timezone : str
        The site's IANA time zone, such as "Europe/Berlin".
    arrays : sequence of (float, float, float), optional
        Each array's rating in kW, its tilt in degrees, and its azimuth in degrees clockwise from
        north. They matter most while there is little data. The default faces the equator.
    holidays : str, optional
        Whose public holidays apply, such as "DE-BB" or "none". The default is the zone's country.
    step : str or timedelta, optional
        The forecast's step, which must divide an hour. The default is the step of the data.
    horizon : str or timedelta
        The length of a forecast, up to 7 days.
    quantiles : sequence of float
        The levels to forecast, between 0 and 1. They can be changed after `fit`.
    model : str or sequence of str, optional
        The estimator, such as "lstm", or several, of which the most accurate is kept. The default
        blends "profile", "ridge", "arima" and "trees"; "ensemble" adds the slower networks.
    settings : wattahead.extend.Settings or mapping, optional
        The seed and the training settings, for all estimators or by name.

    Attributes
    ----------
    scores_ : DataFrame
        Each estimator's RMSE in kW on the held-out days.
    loss_curves_ : DataFrame
        The losses by epoch or boosting round.

    Examples
    --------
    >>> import wattahead
    >>> pv_kw = wattahead.sample_data()["pv_kw"]["2023-06-01":"2023-06-20"]
    >>> model = wattahead.PVForecaster(
    ...     latitude=36.1, longitude=-79.95, peak_kw=6.0, quantiles=[0.1, 0.9], model="ridge"
    ... )
    >>> model.fit(pv_kw).predict().loc["2023-06-21 17:00"].round().to_dict()
    {'mean': 3.0, 'q10': 2.0, 'q90': 4.0}
    """

    target_name = "pv"

    def __init__(
        self,
        *,
        latitude: float,
        longitude: float,
        peak_kw: float,
        timezone: str = "UTC",
        arrays: Sequence[Sequence[float]] | None = None,
        holidays: str | None = None,
        step: Duration | None = None,
        horizon: Duration = "24h",
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        model: str | Sequence[str] | None = None,
        settings: Settings | Mapping[str, Settings] | None = None,
    ) -> None:
        self.timezone, self.latitude, self.longitude = timezone, latitude, longitude
        self.peak_kw, self.holidays, self.step, self.horizon = peak_kw, holidays, step, horizon
        self.quantiles, self.model, self.settings = quantiles, model, settings
        self.arrays = arrays

    def _site(self) -> parameters.Site:
        peak_kw = parameters.positive_kw("peak_kw", self.peak_kw)
        site = parameters.site(self.timezone, self.latitude, self.longitude, self.holidays, peak_kw)
        return parameters.with_arrays(site, self.arrays)


class LoadForecaster(PowerForecaster):
    """Forecasts a site's consumption, with calibrated quantiles.

    A series that is often negative is taken for a net load behind PV, and keeps its sign.

    Parameters
    ----------
    timezone : str
        The site's IANA time zone, such as "Europe/Berlin". Habits follow its clock.
    latitude, longitude : float, optional
        The place in degrees, for the hours of daylight. The default is the zone's main city.
    typical_kw : float
        The load in kW to forecast while nothing has been measured.
    away : sequence of (start, end), optional
        Periods in which the site is unoccupied, past or future, such as
        [("2024-08-01", "2024-08-15")]. The end is excluded. They can be changed after `fit`.
    holidays : str, optional
        Whose public holidays apply, such as "DE-BB" or "none". The default is the zone's country.
    step : str or timedelta, optional
        The forecast's step, which must divide an hour. The default is the step of the data.
    horizon : str or timedelta
        The length of a forecast, up to 7 days.
    quantiles : sequence of float
        The levels to forecast, between 0 and 1. They can be changed after `fit`.
    model : str or sequence of str, optional
        The estimator, such as "lstm", or several, of which the most accurate is kept. The default
        blends "profile", "ridge", "arima" and "trees"; "ensemble" adds the slower networks.
    settings : wattahead.extend.Settings or mapping, optional
        The seed and the training settings, for all estimators or by name.

    Attributes
    ----------
    scores_ : DataFrame
        Each estimator's RMSE in kW on the held-out days.
    loss_curves_ : DataFrame
        The losses by epoch or boosting round.

    Examples
    --------
    >>> import wattahead
    >>> load_kw = wattahead.sample_data()["load_kw"]["2023-06-01":"2023-06-20"]
    >>> model = wattahead.LoadForecaster(timezone="America/New_York", step="1h", model="profile")
    >>> round(model.fit(load_kw).predict()["mean"].sum())  # kWh in the next 24 hours
    13
    """

    target_name = "load"

    def __init__(
        self,
        *,
        timezone: str,
        latitude: float | None = None,
        longitude: float | None = None,
        typical_kw: float = 0.5,
        away: Sequence[tuple[When, When]] | None = None,
        holidays: str | None = None,
        step: Duration | None = None,
        horizon: Duration = "24h",
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        model: str | Sequence[str] | None = None,
        settings: Settings | Mapping[str, Settings] | None = None,
    ) -> None:
        self.timezone, self.latitude, self.longitude = timezone, latitude, longitude
        self.typical_kw, self.holidays, self.step, self.horizon = (
            typical_kw,
            holidays,
            step,
            horizon,
        )
        self.quantiles, self.model, self.settings = quantiles, model, settings
        self.away = away

    def _site(self) -> parameters.Site:
        return parameters.site(self.timezone, self.latitude, self.longitude, self.holidays, None)

    def _guess_kw(self) -> float:
        return parameters.positive_kw("typical_kw", self.typical_kw)


class WindForecaster(PowerForecaster):
    """Forecasts a wind turbine's power, with calibrated quantiles.

    Beyond a few hours it needs a forecast of the wind to do better than the usual profile.

    Parameters
    ----------
    timezone : str
        The site's IANA time zone, such as "Europe/Oslo".
    latitude, longitude : float, optional
        The place in degrees, for the hours of daylight. The default is the zone's main city.
    peak_kw : float, optional
        The turbine's rating in kW, which no forecast exceeds.
    holidays : str, optional
        Whose public holidays apply, such as "DE-BB" or "none". The default is the zone's country.
    step : str or timedelta, optional
        The forecast's step, which must divide an hour. The default is the step of the data.
    horizon : str or timedelta
        The length of a forecast, up to 7 days.
    quantiles : sequence of float
        The levels to forecast, between 0 and 1. They can be changed after `fit`.
    model : str or sequence of str, optional
        The estimator, such as "lstm", or several, of which the most accurate is kept. The default
        blends "profile", "ridge", "arima" and "trees"; "ensemble" adds the slower networks.
    settings : wattahead.extend.Settings or mapping, optional
        The seed and the training settings, for all estimators or by name.

    Attributes
    ----------
    scores_ : DataFrame
        Each estimator's RMSE in kW on the held-out days.
    loss_curves_ : DataFrame
        The losses by epoch or boosting round.

    Examples
    --------
    >>> import numpy as np, pandas as pd, wattahead
    >>> times = pd.date_range("2024-03-01", periods=20 * 24, freq="h", tz="UTC")
    >>> wind_kw = pd.Series(50 + 50 * np.sin(np.arange(len(times)) / 9), times)
    >>> model = wattahead.WindForecaster(peak_kw=100, horizon="6h", model="ridge")
    >>> model.fit(wind_kw).predict().shape
    (6, 4)
    """

    target_name = "wind"

    def __init__(
        self,
        *,
        timezone: str = "UTC",
        latitude: float | None = None,
        longitude: float | None = None,
        peak_kw: float | None = None,
        holidays: str | None = None,
        step: Duration | None = None,
        horizon: Duration = "24h",
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        model: str | Sequence[str] | None = None,
        settings: Settings | Mapping[str, Settings] | None = None,
    ) -> None:
        self.timezone, self.latitude, self.longitude = timezone, latitude, longitude
        self.peak_kw, self.holidays, self.step, self.horizon = peak_kw, holidays, step, horizon
        self.quantiles, self.model, self.settings = quantiles, model, settings

    def _site(self) -> parameters.Site:
        place = (self.timezone, self.latitude, self.longitude)
        return parameters.site(*place, self.holidays, self.peak_kw)
