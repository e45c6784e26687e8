"""The registry reads the same without MLflow as through it."""

import subprocess
import sys

import mlflow
import pytest

import wattahead
from wattahead.pipelines import tracking
from wattahead.pipelines.tracking import connection, local, reading

FOLDER = "model/data/wattahead"


def assert_agrees(reader, site):
    name = f"{site}-load"
    with connection.store() as client:
        own = reading._Client(client)
        client.delete_model_version(name, "1")
        model, expected = reader.registered_model(name), own.registered_model(name)
        assert model == expected and str(model.aliases["champion"]) in ("2", "3")
        version = reader.model_version(name, "2")
        assert version == own.model_version(name, "2") and "forecaster" in version.tags
        files = reader.run_files(version.run_id, FOLDER)
        assert files == own.run_files(version.run_id, FOLDER) and "model.json" in files
    assert reader.registered_model("other-load") is None
    assert reader.model_version(name, "1") is reader.model_version(name, "9") is None


@pytest.fixture
def site(hourly_site, hourly_rows):
    lines = 'training.forecasters = ["yesterday", "trees", "lstm"]\ntraining.max_epochs = 1'
    battery = "battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }"
    file = hourly_site(hourly_rows(20), lines, battery, "tariff.import_price = 0.3")
    return wattahead.load_site(file)


def test_a_sqlite_store_is_read_and_planned_from_without_the_slow_imports(site):
    wattahead.train(site)
    for target, version in (("pv", "3"), ("load", "2")):
        wattahead.promote(site, target, version)
    script = (
        "import sys, wattahead, wattahead.service.api.routes;"
        "wattahead.forecast(sys.argv[1]); wattahead.plan(sys.argv[1], 0.5); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, site.path], text=True).split()
    slow = {"torch", "cvxpy", "mlflow", "sqlalchemy", "sklearn", "lightgbm", "scipy.stats"}
    assert not slow & set(loaded)
    assert_agrees(reading._Database(local.database(tracking.tracking_uri())), site.name)
    # An alias that someone moves in MLflow counts at once.
    mlflow.MlflowClient().set_registered_model_alias(f"{site.name}-pv", "champion", "1")
    assert tracking.champion_version(f"{site.name}-pv") == "1"
