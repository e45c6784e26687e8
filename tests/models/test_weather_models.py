"""Forecasts from the weather, through the public forecasters."""

import sys

import numpy as np
import pandas as pd
import pvlib
import pytest
import torch

from wattahead import InputError, PVForecaster
from wattahead.extend import Settings
from wattahead.features.frames import weather_table
from wattahead.features.sun import nominal_plant, sunlight
from wattahead.features.windows import Context, Timeline
from wattahead.models.metrics import rmse
from wattahead.models.router import ModelRouter
from wattahead.models.weather import training

PLACE = {"latitude": 50, "longitude": 0, "peak_kw": 5}
HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")
TIMES = pd.date_range("2024-04-01", periods=100 * 24, freq="h", tz="UTC", name="time")
AT = TIMES[90 * 24]
SUN = sunlight(TIMES, HOUR, 50, 0).planes_kw_m2
CLEAR_KW = pd.Series(SUN @ nominal_plant(5, 50), TIMES)
COVER = np.random.default_rng(2).choice([0, 0.25, 0.5, 0.75, 1], 100).repeat(24)


def sky(ahead=COVER):
    """Weather under names that Wattahead does not know, with one column that says nothing."""
    cover = np.where(TIMES < AT, COVER, ahead)
    noise = np.random.default_rng(1).normal(size=len(TIMES))
    return pd.DataFrame({"sunshine": SUN[:, 0] * (1 - 0.8 * cover), "pollen": noise}, TIMES)


@pytest.fixture(scope="module")
def plant():
    """Power that is certain under a clear or an overcast sky, and uncertain between them."""
    spread = 0.01 + 0.8 * COVER * (1 - COVER)
    errors = spread * np.random.default_rng(0).uniform(-1.7, 1.7, len(TIMES))
    return CLEAR_KW * (1 - 0.8 * COVER + errors), sky()


@pytest.fixture(scope="module")
def fitted(plant):
    power_kw, weather = plant
    quantiles = np.arange(1, 20) / 20
    model = PVForecaster(**PLACE, model=["arima", "thesis-arima"], quantiles=quantiles)
    return model.fit(power_kw[: AT - HOUR], weather)


def test_any_covariate_is_read_unless_the_thesiss_form_is_asked_for(fitted):
    errors_kw = fitted.scores_["calibration_rmse_kw"]
    assert errors_kw["arima"] < 0.75 * errors_kw["thesis-arima"]
    assert [each.model.target.weather for each in fitted.candidates_] == [
        ("sunshine", "pollen"),
        (),
    ]


def test_the_band_and_the_error_paths_are_wide_under_broken_cloud_alone(fitted):
    midday, widths_kw, spreads_kw = slice(AT + 9 * HOUR, AT + 14 * HOUR), [], []
    for cover in (0.0, 0.5):
        found = fitted.predict(weather=sky(cover))
        quantiles = found.drop(columns="mean")
        assert (np.diff(quantiles) >= 0).all()
        np.testing.assert_allclose(found["mean"], quantiles.mean(axis=1), atol=0.2)
        widths_kw.append((found["q95"] - found["q05"])[midday].mean())
        spreads_kw.append(fitted.error_paths(weather=sky(cover))[midday].std(axis=1).mean())
    # Nine tenths of a uniform error of 0.21 times 1.7 either way.
    assert widths_kw[1] == pytest.approx(0.9 * 2 * 0.357 * CLEAR_KW[midday].mean(), rel=0.25)
    assert widths_kw[0] < 0.5 * widths_kw[1] and spreads_kw[0] < 0.6 * spreads_kw[1]


def test_weather_serves_the_leads_that_have_it(fitted):
    weather, noon = sky(1.0), AT + 12 * HOUR
    whole, cut, none = (
        fitted.predict(weather=each)["mean"] for each in (weather, weather[:noon], None)
    )
    np.testing.assert_allclose(cut[:noon], whole[:noon], atol=0.15)
    np.testing.assert_allclose(cut[noon + HOUR :], none[noon + HOUR :])
    assert whole[noon] < 0.5 * none[noon]


def test_no_later_measurement_or_issue_reaches_a_forecast(fitted, plant):
    power_kw, weather = plant
    issues = pd.concat(
        [
            sky(0.5).assign(issued_at=TIMES.floor("D") - DAY),
            weather.assign(issued_at=TIMES.floor("D") + 6 * HOUR),
        ]
    )
    origins = AT + 2 * DAY + pd.to_timedelta([3, 8, 13, 37], "h")
    router = ModelRouter(fitted.model_, power_kw, origins, Context(weather=weather_table(issues)))
    for origin, mean_kw in zip(origins, router.mean_kw(origins), strict=True):
        alone = fitted.predict(power_kw[: origin - HOUR], issues[issues["issued_at"] <= origin])
        np.testing.assert_allclose(alone["mean"], mean_kw, atol=1e-4)


def test_any_span_is_forecast_from_weather_alone(fitted, plant):
    power_kw, weather = plant
    found = fitted.predict(at=AT, until=AT + 9 * DAY, weather=weather)
    actual_kw, day = power_kw[found.index], CLEAR_KW[found.index] > 0.5
    assert found.index.equals(TIMES[90 * 24 : 99 * 24])
    expected_kw = (CLEAR_KW * (1 - 0.8 * COVER))[found.index]
    assert rmse((found["mean"] - expected_kw).to_numpy()) < 0.15
    assert 0.8 < actual_kw.between(found["q05"], found["q95"])[day].mean() < 0.99
    with pytest.raises(InputError, match="first at 2024-07-10"):
        fitted.predict(at=AT, until=AT + 12 * DAY, weather=weather)
    with pytest.raises(InputError, match="needs `weather`"):
        fitted.predict(at=AT, until=AT + DAY)


def test_stored_networks_forecast_the_same_without_torch(plant, tmp_path, monkeypatch):
    power_kw, weather = plant
    model = PVForecaster(**PLACE, model=["ann", "lstm"], settings=Settings(max_epochs=2))
    model.fit(power_kw[AT - 20 * DAY : AT - HOUR], weather).save(tmp_path)
    for candidate in model.candidates_:
        trained, origins = candidate.model.fallback or candidate.model, pd.DatetimeIndex([AT])
        view, network = (
            Timeline(trained.target, power_kw, origins).view(origins),
            trained.forecaster,
        )
        inputs = [np.ascontiguousarray(each, np.float32) for each in network.inputs(view)]
        module = network.build(*network.params["sizes"], dropout=0.0)
        module.load_state_dict({key: torch.tensor(each) for key, each in network.arrays.items()})
        by_torch = module(*map(torch.from_numpy, inputs)).detach().numpy()
        np.testing.assert_allclose(network.output(inputs), by_torch, atol=1e-5)
    expected = model.predict(weather=weather)
    monkeypatch.setitem(sys.modules, "torch", None)
    pd.testing.assert_frame_equal(PVForecaster.load(tmp_path).predict(weather=weather), expected)


@pytest.mark.parametrize("azimuth", [90, 180, 250])
def test_with_no_history_pv_follows_from_the_radiation_and_the_roof(azimuth):
    times = TIMES[90 * 24 : 91 * 24]
    middles = times + HOUR / 2
    sun = pvlib.solarposition.get_solarposition(middles, 50, 0)
    ghi = 900 * SUN[90 * 24 : 91 * 24, 0]
    parts = pvlib.irradiance.erbs(ghi, sun["zenith"], middles)
    light = pvlib.irradiance.get_total_irradiance(
        30, azimuth, sun["zenith"], sun["azimuth"], parts["dni"], ghi, parts["dhi"]
    )
    model = PVForecaster(**PLACE, step="1h", arrays=[(5, 30, azimuth)]).fit(CLEAR_KW[:0])
    found = model.predict(weather=pd.DataFrame({"ghi_w_m2": ghi}, times), at=AT)
    np.testing.assert_allclose(found["mean"], 0.84 * 5 * light["poa_global"] / 1000, atol=0.2)


def test_an_own_forecast_that_training_never_saw_takes_over(fitted):
    own = sky(0.0).assign(pv_forecast_kw=CLEAR_KW[AT:] / 10)
    found = fitted.predict(weather=own)["mean"]
    np.testing.assert_allclose(found, own["pv_forecast_kw"][found.index], atol=0.03)


@pytest.mark.parametrize("arrays", [[(5, 30)], [(5, 120, 180)], [(5, 30, -90)], (5, 30, 180)])
def test_impossible_arrays_are_refused(arrays):
    with pytest.raises(InputError, match="180 for south"):
        PVForecaster(**PLACE, arrays=arrays).fit(CLEAR_KW)


def test_the_gradient_of_the_pinball_loss_matches_a_finite_difference():
    rng, sizes = np.random.default_rng(0), [3, 4, 4, len(training.KNOTS)]
    values, direction, gradient = rng.normal(size=(3, training._parameter_count(sizes)))
    rows = (training.MEMBERS, 5)
    batch = rng.normal(size=(*rows, 3)), rng.normal(size=rows), rng.random(rows)

    def loss(step):
        layers = (training._layers_in(v, sizes) for v in (values + step * direction, gradient))
        return training._backpropagate(*layers, *batch)

    assert (loss(1e-7) - loss(0)) / 1e-7 == pytest.approx(gradient @ direction, rel=1e-4)
