"""The light install, in a fresh environment: `make test-light` makes it and sets LIGHT_PYTHON."""

import io
import os
import re
import subprocess
import tomllib
from pathlib import Path

import httpx
import pandas as pd
import pytest

from tests.promises import stored
from tests.service.rig import eventually

ROOT = Path(__file__).parents[2]
PYTHON = os.environ["LIGHT_PYTHON"]


def command(*words):
    # With -I, nothing of the checkout or of the tests' own environment can be imported.
    return [PYTHON, "-I", "-m", "wattahead", *words]


def run(*words, status=0):
    done = subprocess.run(command(*words), capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture(scope="module")
def released(tmp_path_factory, private_store):
    """The answers of a release whose store has networks, in the folder of that store."""
    folder = tmp_path_factory.mktemp("released")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", stored.tracking_uri(folder))
        patch.chdir(folder)
        yield stored.unpack(ROOT / "tests/promises/0.2.0", folder)


def test_its_list_follows_the_projects():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = set((ROOT / "deploy/light.txt").read_text().splitlines())
    others = {re.match(r"[\w-]+", each)[0] for each in needed} - listed
    assert others == {
        "control",
        "cvxpy",
        "distributed",
        "matplotlib",
        "mlflow",
        "pyscipopt",
        "torch",
    }


def test_it_forecasts_with_stored_networks(released):
    at = released["asked"]["at"]
    run("promote", "home.toml", "load", released["asked"]["kinds"]["lstm"])
    run("promote", "home.toml", "pv", released["asked"]["kinds"]["lstm"])
    for site, answer in (("garage.toml", "garage"), ("home.toml", "lstm")):
        found = pd.read_csv(io.StringIO(run("forecast", site, "--at", at).stdout))
        expected = list(released["answers"][answer]["mean"].values())
        assert found["mean"].tolist() == pytest.approx(expected, abs=1e-3)


def test_it_serves_a_plan_with_a_car_through_cvxpy(released):
    with Path("log").open("w") as log:
        service = subprocess.Popen(command("serve", "garage.toml", "--port", "0"), stderr=log)
    try:
        url = eventually(lambda: re.search(r"http://[\d.:]+\d", Path("log").read_text()))[0]
        asked = {"soc": 0.4, "at": released["asked"]["at"]}
        plan = httpx.post(f"{url}/v1/sites/garage/plan", json=asked, timeout=120).json()
    finally:
        service.terminate()
        service.wait()
    assert plan["model_versions"] == {"load": "1"} and len(plan["assets"]["car_kw"]) == 24


def test_it_trains_the_other_forecasters_and_says_what_to_install(released):
    assert "pip install torch" in run("train", "garage.toml", status=2).stderr
    site = Path("home.toml")
    site.write_text(
        re.sub("training.forecasters.*", 'control.controller = "mpc"', site.read_text())
    )
    trained = run("train", site)
    assert "trees" in trained.stdout and "lstm" not in trained.stdout
    assert "pip install torch" in trained.stderr
    assert "pip install control" in run("study", "bus-voltage", "--out", "out", status=2).stderr
    assert "pip install mlflow" in run("ui", status=2).stderr


def test_it_takes_under_a_gigabyte_after_this_use():
    kibibytes = subprocess.check_output(["du", "-sk", Path(PYTHON).parents[1]]).split()[0]
    print(f"The light install takes {int(kibibytes) * 1024 / 1e6:.0f} MB.")
    assert int(kibibytes) * 1024 < 1e9
