import mlflow
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import wattahead
from wattahead import InputError, LoadForecaster, PVForecaster
from wattahead.extend import Settings
from wattahead.models.uncertainty.scenarios import ErrorPaths
from wattahead.pipelines.control_forecasts import control_forecasts


def noisy_load(days, draw=lambda rng, count: rng.normal(0, 0.2, count)):
    times = pd.date_range("2024-01-01", periods=days * 24, freq="h", tz="UTC", name="time")
    return pd.Series(2 + np.sin(times.hour * np.pi / 12), times) + draw(
        np.random.default_rng(0), len(times)
    )


@pytest.fixture(scope="module")
def load_kw():
    return noisy_load(40)


@pytest.fixture(scope="module")
def fitted(load_kw):
    model = LoadForecaster(timezone="UTC", model=["profile", "ridge"], settings=Settings(seed=3))
    return model.fit(load_kw[: 30 * 24])


def test_the_library_and_the_commands_give_the_same_forecast(fitted, load_kw, tmp_path):
    load_kw.rename("load_kw").to_csv(tmp_path / "load.csv")
    (site := tmp_path / "site.toml").write_text(
        'name = "same"\ntimezone = "UTC"\nlatitude = 0\nlongitude = 0\nstep = "1h"\n'
        'data.files = ["load.csv"]\ntraining.forecasters = ["profile", "ridge"]\n'
    )
    wattahead.train(site, until="2024-01-31")
    wanted = fitted.predict(load_kw, at="2024-02-05")
    found = wattahead.forecast(site, at="2024-02-05")
    np.testing.assert_allclose(found[wanted.columns], wanted, atol=1e-6)

    uri = wattahead.log_to_mlflow(fitted, "same", champion=True)
    assert uri == "models:/same-load/3"
    history = pd.read_csv(tmp_path / "load.csv").iloc[: 35 * 24]
    np.testing.assert_allclose(mlflow.pyfunc.load_model(uri).predict(history)["q95"], wanted["q95"])


def test_a_clone_is_unfitted_and_a_saved_model_comes_back_whole(fitted, tmp_path):
    assert clone(fitted).get_params() == fitted.get_params()
    with pytest.raises(NotFittedError, match="Call its `fit`"):
        clone(fitted).predict()
    fitted.save(tmp_path)
    fitted.save(tmp_path)
    assert {file.suffix for file in tmp_path.iterdir()} == {".json", ".npz"}
    loaded = LoadForecaster.load(tmp_path)
    assert loaded.get_params() == fitted.get_params() | {"quantiles": [0.05, 0.5, 0.95]}
    pd.testing.assert_frame_equal(loaded.predict(), fitted.predict(), check_index_type=False)
    with pytest.raises(InputError, match="holds a forecaster of load"):
        PVForecaster.load(tmp_path)
    with pytest.raises(InputError, match="holds other files"):
        fitted.save(tmp_path.parent)


def test_any_quantiles_follow_skewed_errors():
    levels = [0.01, 0.25, 0.75, 0.975]
    load_kw = noisy_load(150, lambda rng, count: rng.exponential(1, count))
    model = LoadForecaster(timezone="UTC", model="profile", quantiles=levels)
    table = model.cross_validate(load_kw, folds=1, test_days=30).forecasts.dropna()
    below = table[["q01", "q25", "q75", "q97.5"]].ge(table["actual"], axis=0).mean()
    np.testing.assert_allclose(below, levels, atol=0.035)


def test_cross_validation_fits_only_on_what_precedes_each_fold(fitted, load_kw):
    result = fitted.cross_validate(load_kw, folds=2, test_days=5)
    assert result.metrics["start"].tolist() == [load_kw.index[30 * 24], load_kw.index[35 * 24]]
    first = result.forecasts.head(24)
    np.testing.assert_allclose(first["mean"], fitted.predict()["mean"], atol=1e-5)
    assert result.metrics["rmse_kw"].between(0.17, 0.24).all()
    with pytest.raises(InputError, match="need 49 days"):
        fitted.cross_validate(load_kw)


def test_data_is_brought_to_the_given_step_in_any_zone_and_order(fitted, load_kw):
    quarters = load_kw.resample("15min").ffill()[: 30 * 96].tz_convert("Asia/Tokyo")[::-1]
    other = clone(fitted).set_params(step="1h").fit(quarters)
    np.testing.assert_allclose(other.predict(quarters), fitted.predict(), atol=1e-5)


def test_loss_curves_are_by_estimator(load_kw):
    model = LoadForecaster(timezone="UTC", model="ann", settings=Settings(max_epochs=3))
    curves = model.fit(load_kw).loss_curves_["ann"]
    assert curves.index.tolist() == [1, 2, 3] and curves["train_loss"].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("parameters", "change", "message"),
    [
        ({}, lambda kw: kw.tz_localize(None), "no time zone"),
        ({}, lambda kw: kw.to_frame(), "pick one column"),
        ({}, lambda kw: kw.reset_index(drop=True), "must hold times"),
        ({}, lambda kw: pd.concat([kw, kw.tail(1)]), "repeated"),
        ({}, lambda kw: kw.astype(object).mask(kw > 3, "n/a"), "'n/a' at 2024"),
        ({}, lambda kw: kw.resample("D").mean(), "divide an hour"),
        ({"model": "ridg"}, None, "Did you mean 'ridge'"),
        ({"quantiles": [5, 95]}, None, "between 0 and 1"),
        ({"timezone": "Berlin"}, None, "IANA"),
        ({"latitude": 149, "longitude": -36}, None, "-90 to 90"),
        ({"horizon": 24}, None, "whole minutes"),
    ],
)
def test_bad_input_is_named(parameters, change, message, load_kw):
    with pytest.raises(InputError, match=message):
        LoadForecaster(**{"timezone": "UTC"} | parameters).fit(load_kw.pipe(change or pd.Series))


def test_controllers_get_the_forecasts_and_error_paths_of_the_library(fitted, load_kw):
    data = load_kw[30 * 24 :].to_frame("load_kw")
    forecasts, at = control_forecasts({"load": fitted}, data, data.index), data.index[50]
    means_kw = {"load": forecasts.means_kw["load"][50]}
    np.testing.assert_allclose(means_kw["load"], fitted.predict(load_kw, at=at)["mean"], atol=1e-5)
    paths_kw = fitted.error_paths(load_kw, at=at).T
    np.testing.assert_allclose(forecasts.scenarios.errors_kw(50, means_kw), paths_kw, atol=1e-5)
    with pytest.raises(InputError, match="Give a PVForecaster as 'pv'"):
        control_forecasts({"pv": fitted}, data, data.index)
    with pytest.raises(InputError, match="Fit it at the data's step"):
        control_forecasts({"load": fitted}, data, data.index[::2])


def test_no_error_path_overlaps_the_horizon_that_is_planned():
    """A path starts at each hour of six days, and those within 90 minutes of noon are alike."""
    seconds, ones = 3600 * np.arange(8 * 24), np.ones(8 * 24)
    paths = ErrorPaths(np.zeros((144, 24)), seconds[:144], seconds[144], seconds, ones, 0, ones)
    hours = paths.similar_to(seconds[60])[1] // 3600
    assert hours.tolist() == [11, 12, 13, 35, 36, 84, 85, 107, 108, 109, 131, 132, 133]
    assert len(paths.similar_to(seconds[156])[1]) == 18
