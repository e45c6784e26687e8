"""Record a release: its interface, and a small store that it makes from generated data.

At each release, run `python -m tests.promises.record VERSION` and commit the new folder. The tests
beside this file hold all later code to every such folder, so never change an old one. A release
that stores nothing in a new way needs only its `interface.txt`.
"""

import getpass
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

import wattahead
from tests.promises import interface, stored
from wattahead.client import Client
from wattahead.features import sample
from wattahead.models.estimators.catalogue import FORECASTERS
from wattahead.pipelines import tracking
from wattahead.pipelines.selection.deployment import deploy

DAY = pd.Timedelta(days=1)
PLACE = f"""\
# A generated home.
format = 1
timezone = "{sample.TIMEZONE}"
latitude = {sample.LATITUDE}
longitude = {sample.LONGITUDE}
step = "1h"
battery = {{ capacity_kwh = 10.0, max_charge_kw = 5.0, max_discharge_kw = 5.0 }}
service.retrain_every = "never"
data.files = ["measurements.csv"]
training.max_epochs = 3
"""
HOME = f"""{PLACE}name = "home"
weather.files = ["weather.csv"]
pv.peak_kw = {sample.PEAK_KW}
tariff = {{ currency = "USD", import_price = "import_price", export_price = 0.04 }}
training.forecasters = {[name for name in FORECASTERS if name != "ann"]}
"""
# Each ANN takes half a megabyte, so it goes to the site that has one target.
GARAGE = f"""{PLACE}name = "garage"
tariff.import_price = 0.3
training.forecasters = ["ann"]
flexible_load = [{{ name = "car", max_kw = 4.0 }}]
"""


def generated(now: pd.Timestamp) -> pd.DataFrame:
    """The sample, moved by whole years to the 56 days before `now` and the two after."""
    year = sample.generated_home().set_index("time").resample("1h").mean()
    times = pd.date_range(now - 56 * DAY, now + 2 * DAY, freq="h", name="time")
    rows = year.iloc[(times - year.index[0]) // pd.Timedelta("1h") % len(year)].set_axis(times)
    price = np.where((times.hour >= 4) & (times.hour < 10), 0.1, 0.3) + times.hour / 1000
    return rows.assign(import_price=price, ghi_w_m2=150 * rows["pv_kw"].clip(lower=0)).round(3)


def fill(folder: Path, now: pd.Timestamp) -> dict:
    """Tune, train, promote and serve as a user would. The last days reach only the service."""
    rows, site = generated(now), folder / "home.toml"
    measured, weather = rows[["pv_kw", "load_kw"]], rows[["ghi_w_m2"]]
    site.write_text(HOME)
    (folder / "garage.toml").write_text(GARAGE)
    rows.drop(columns="ghi_w_m2")[: now - 3 * DAY].to_csv(folder / "measurements.csv")
    weather.assign(issued_at=weather.index - 2 * DAY)[:now].to_csv(folder / "weather.csv")
    wattahead.tune(site, until=now - 14 * DAY, minutes=0.001)
    trained = wattahead.train(site, until=now - 14 * DAY)
    wattahead.train(folder / "garage.toml")
    # Training stores a choice for `auto` only where it clearly beats the default.
    champions = dict(trained.loc[trained["champion"], ["target", "version"]].to_numpy())
    deploy(wattahead.load_site(site), champions, champions, wattahead.TightenedMpc(coverage=0.8))
    versions = tracking.versions(["home-load"])
    kinds = dict(zip(versions["forecaster"], versions["version"], strict=True))
    for kind in ("profile", "ridge"):
        wattahead.promote(site, "load", kinds[kind])
    assert tracking.tags("home-load")["auto"]

    def sent(table: pd.DataFrame) -> list[dict]:
        return table.reset_index().to_dict("records")

    command = [sys.executable, "-m", "wattahead", "serve", site, "garage.toml", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as service:
        try:
            url = next(
                found[0]
                for line in service.stderr
                if (found := re.search(r"http://[\d.:]+\d", line))
            )
            with Client("home", url) as home, Client("garage", url) as garage:
                home.send_measurements(sent(measured[now - 3 * DAY : now][:-1]))
                home.send_prices(sent(rows[["import_price"]][now - 3 * DAY :]))
                home.send_weather(sent(weather[now:]), now - DAY / 24)
                away = {"start": f"{now + 3 * DAY:%F}", "end": f"{now + 5 * DAY:%F}"}
                httpx.post(f"{url}/v1/sites/home/away", json=away).raise_for_status()
                plan = home.plan(0.4)
                garage.request("car", now + DAY, energy_kwh=12)
        finally:
            service.terminate()
    assert plan.origin == now, "The hour has turned. Run this again."
    asked = {"at": now.isoformat(), "day_before": (now - DAY).isoformat(), "kinds": kinds}
    return {"asked": asked, "train": list(trained), "served": plan.model_dump(mode="json")}


def relocate(folder: Path) -> None:
    """MLflow keeps the absolute path of each run's files. These become another's."""
    columns = {
        "experiments": ["artifact_location"],
        "runs": ["artifact_uri"],
        "model_versions": ["source", "storage_location"],
        "datasets": ["dataset_source"],
    }
    with closing(sqlite3.connect(folder / "mlruns/mlflow.db", isolation_level=None)) as db:
        for table, names in columns.items():
            for name in names:
                query = f"UPDATE {table} SET {name} = replace({name}, ?, '/srv/wattahead')"
                db.execute(query, [str(folder)])
        # MLflow's own first experiment names the working folder.
        query = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = 0"
        db.execute(query, ["/srv/wattahead/mlruns/0"])
        db.execute("VACUUM")


def pack(folder: Path, file: Path) -> None:
    """Without the training plots, which nothing reads, and without a trace of this machine."""

    def nameless(entry: tarfile.TarInfo) -> tarfile.TarInfo:
        return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    relocate(folder)
    kept = [p for p in folder.rglob("*") if p.is_file() and p.suffix not in (".png", ".lock")]
    traces = (
        tempfile.gettempdir(),
        str(Path.cwd()),
        sys.prefix,
        f"{Path.home()}/",
        f'"{getpass.getuser()}"',
    )
    with tarfile.open(file, "w:xz", preset=9) as archive:
        for path in sorted(kept, key=lambda path: (path.name, path)):
            assert not any(trace.encode() in path.read_bytes() for trace in traces), path
            archive.add(path, path.relative_to(folder), filter=nameless)


if __name__ == "__main__":
    release = Path(__file__).parent / sys.argv[1]
    release.mkdir()
    (release / "interface.txt").write_text("\n".join(sorted(interface.lines())) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        made, asked = Path(scratch, "made"), Path(scratch, "asked")
        made.mkdir()
        os.environ["MLFLOW_TRACKING_URI"] = stored.tracking_uri(made)
        found = fill(made, pd.Timestamp.now("UTC").floor("h"))
        # Asking changes a store, so a copy is asked.
        os.environ["MLFLOW_TRACKING_URI"] = stored.tracking_uri(shutil.copytree(made, asked))
        found["answers"] = stored.answers(asked / "home.toml", **found["asked"])
        (made / "answers.json").write_text(json.dumps(found))
        pack(made, release / "store.tar.xz")
