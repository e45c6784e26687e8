from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from statsmodels.tsa.arima.model import ARIMA

from wattahead.errors import StoreError
from wattahead.features.windows import Context, Timeline
from wattahead.models import splits
from wattahead.models.estimators.arima import continue_arma
from wattahead.models.estimators.base import Settings
from wattahead.models.estimators.catalogue import FORECASTERS, forecaster_class
from wattahead.models.estimators.ensemble import blend_weights
from wattahead.models.estimators.training import masked_mse, train_network
from wattahead.models.fitting import fit_candidates
from wattahead.models.metrics import Assessment, rmse
from wattahead.models.router import ModelRouter
from wattahead.models.storage import load_model, save_model


def fit(name, target, power, **settings):
    names = ["ridge", "trees", name] if name == "ensemble" else [name]
    settings = Settings(**{"max_epochs": 3} | settings)
    return fit_candidates(target, power, None, [(n, settings) for n in names])[-1].model


def forecast(model, power, origin):
    return ModelRouter(model, power, pd.DatetimeIndex([origin])).forecast(origin)


@pytest.mark.parametrize("name", FORECASTERS)
def test_a_stored_model_forecasts_the_same_possible_pv_over_48_hours(name, series, tmp_path):
    target, power = series("pv", horizon_hours=48)
    power.iloc[200:230] = power.iloc[-5:] = np.nan
    model = fit(name, target, power)
    save_model(model, tmp_path)
    table = forecast(load_model(tmp_path), power, power.index[-1])
    pd.testing.assert_frame_equal(table, forecast(model, power, power.index[-1]))
    values = table[["mean", "q05", "q50", "q95"]]
    assert values.shape == (48, 4)
    assert ((values >= 0) & (values <= 5)).all(axis=None)
    assert (values[table["time"].dt.hour.isin([21, 22, 23, 0, 1, 2])] == 0).all(axis=None)
    assert (values["q05"] <= values["q50"]).all() and (values["q50"] <= values["q95"]).all()
    assert values["mean"].max() > 0.3


@pytest.mark.parametrize("name", FORECASTERS)
@pytest.mark.parametrize("kind", ["pv", "load"])
def test_no_forecaster_sees_the_future_even_across_a_clock_change(name, kind, series):
    target, power = series(kind, horizon_hours=48)
    model = fit(name, target, power[:"2024-03-20"], max_epochs=1)
    for origin in pd.to_datetime(["2024-03-30T11:00Z", "2024-03-31T09:00Z"]):
        changed = power.where(power.index < origin, 4.0)
        pd.testing.assert_frame_equal(
            forecast(model, changed, origin), forecast(model, power, origin)
        )


def test_a_step_is_unseen_until_its_coarse_row_has_ended(series):
    target, power = series("load", step_minutes=15, days=8)
    known_at = pd.Series(power.index.floor("h") + pd.Timedelta("1h"), power.index)
    origin = pd.to_datetime(["2024-03-08T10:30Z"])
    past = Timeline(target, power, origin, Context(known_at)).view(origin).past(4)
    assert np.isnan(past.measured_kw[0]).tolist() == [False, False, True, True]


def test_yesterday_follows_the_clock_for_load(series):
    target, power = series("load")
    origin = pd.to_datetime(["2024-03-31T06:00Z"])
    view = Timeline(target, power, origin).view(origin)
    found = forecaster_class("yesterday")().predict(view)
    assert found[0, 0] == pytest.approx(power["2024-03-30T07:00Z"])


@pytest.mark.parametrize("name", ["ridge", "arima", "ann", "lstm", "trees", "ensemble"])
def test_learned_models_beat_the_profile_on_the_next_step(name, series):
    target, power = series("load", days=90)
    learned, profile = (fit(n, target, power, max_epochs=25) for n in (name, "profile"))
    assert learned.bounds.mae_by_lead_kw[0] < 0.9 * profile.bounds.mae_by_lead_kw[0]


@pytest.mark.parametrize("growth", [1, 2, 0.6])
def test_the_band_covers_nine_in_ten_later_values_as_errors_change(series, growth):
    target, power = series("load", days=300)
    model = fit("profile", target, power[: 150 * 24])
    power[150 * 24 :] *= growth
    origins = power.index[180 * 24 :]
    running = ModelRouter(model, power, origins)
    view, mean = running.timeline.view(origins), running.mean_kw(origins)
    quantiles = running.quantiles_kw(origins, mean)
    assessed = Assessment(
        "", origins, 1, running.timeline.actual(view), mean, quantiles, view.active
    )
    assert 0.86 < assessed.metrics()["coverage"] < 0.94
    np.testing.assert_allclose(forecast(model, power, origins[99])["q95"], quantiles[2, 99])


def test_the_blend_leans_to_the_better_member_and_drops_the_worst():
    errors = np.random.default_rng(0).normal(size=(4, 50_000)) * [[1], [1], [2], [9]]
    weights = blend_weights(dict(zip("abcd", errors, strict=True)))
    assert weights == pytest.approx({"a": 7 / 18, "b": 7 / 18, "c": 4 / 18}, abs=0.01)


def test_scores_match_a_worked_example_and_skip_blanks():
    actual, mean = np.array([[1.0, 3.0], [2.0, np.nan]]), np.full((2, 2), 2.5)
    band = np.stack([mean - 1, mean, mean + 1])
    assessed = Assessment("", None, 0.5, actual, mean, band, np.ones((2, 2), bool))
    assert assessed.metrics()["window_error_kwh"] == 0.5
    assert assessed.metrics()["window_error_pct"] == 25
    assert assessed.metrics()["coverage"] == pytest.approx(2 / 3)
    assert rmse(actual - mean) == pytest.approx(np.sqrt(2.75 / 3))


def test_periods_are_in_order_and_do_not_see_into_each_other(series):
    target, power = series("load")
    periods = splits.split(power, target)
    assert periods.train[-1] < periods.validation[0]
    assert periods.validation[-1] < periods.calibration[0]
    last = splits.examples(Timeline(target, power, power.index), periods.train, periods.train[-1])
    assert np.isnan(last.actual_kw[-1]).tolist() == [False] + [True] * 23


@pytest.mark.parametrize("name", ["ann", "lstm"])
def test_a_seed_repeats(name, series):
    target, power = series("load", days=14)
    first, again, other = (
        fit(name, target, power, seed=seed, dropout=0.2, weight_decay=0.1).bounds.mae_by_lead_kw
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_training_stops_after_its_patience_and_keeps_the_best_weights():
    torch.manual_seed(0)
    network, inputs = torch.nn.Linear(1, 1), torch.ones(8, 1)
    held = (inputs, -9 * inputs)
    losses = train_network(network, (inputs, 9 * inputs), held, Settings(patience=3))
    assert len(losses["validation_loss"]) == 4
    assert masked_mse(network.cpu()(inputs), held[1]).item() == min(losses["validation_loss"])


def test_the_arma_filter_agrees_with_statsmodels():
    past = np.random.default_rng(0).normal(size=200)
    expected = ARIMA(past, order=(2, 0, 1), trend="n").filter([0.5, 0.2, 0.3, 1.0]).forecast(6)
    found = continue_arma(past[None], np.array([0.5, 0.2]), np.array([0.3]), 6)
    np.testing.assert_allclose(found[0], expected, atol=1e-6)


def test_the_lag_window_follows_the_autocorrelation(series):
    target, power = series("load", days=90)
    assert target.fitted(power).lag_days == 3
    assert target.fitted(power + (power.index.day_of_week >= 5)).lag_days == 7


def test_a_damaged_or_newer_model_is_refused(series, tmp_path):
    save_model(fit("profile", *series("load")), tmp_path)
    (tmp_path / "bounds.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(StoreError, match="damaged"):
        load_model(tmp_path)
    (tmp_path / "model.json").write_text('{"format": 99}')
    with pytest.raises(StoreError, match="Upgrade"):
        load_model(tmp_path)


def test_a_format_1_model_forecasts_as_it_did_when_it_was_stored():
    folder = Path(__file__).parent / "format-1"
    power = pd.read_csv(folder / "generated-history.csv", index_col=0, parse_dates=True)["pv_kw"]
    then = pd.read_csv(folder / "forecast.csv", parse_dates=["time"])
    now = forecast(load_model(folder), power, then["time"][0])
    np.testing.assert_allclose(now.iloc[:, 1:], then.iloc[:, 1:], atol=1e-4)
