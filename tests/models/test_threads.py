import os
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

from wattahead import InputError, LoadForecaster, optional
from wattahead.extend import Settings
from wattahead.models.observer import report_loss
from wattahead.models.threads import Background

SCRIPT = """
import lightgbm, threadpoolctl, torch, wattahead
from wattahead.models.estimators import training

def pools():
    return [torch.get_num_threads(), *(e["num_threads"] for e in threadpoolctl.threadpool_info())]

def loss(*tensors, usual=training.masked_mse):
    assert set(pools()) == {1}, pools()
    return usual(*tensors)

torch.set_num_threads(3)
training.masked_mse, before = loss, pools()
load_kw = wattahead.sample_data()["load_kw"]["2023-06-01":"2023-06-10"]
settings = wattahead.extend.Settings(max_epochs=1)
wattahead.LoadForecaster(timezone="UTC", model=["lstm", "trees"], settings=settings).fit(load_kw)
assert pools() == before, (pools(), before)
"""


def test_a_fit_from_python_limits_the_thread_pools_and_puts_them_back():
    free = {key: value for key, value in os.environ.items() if key != "OMP_NUM_THREADS"}
    subprocess.run([sys.executable, "-c", f"import wattahead.extend{SCRIPT}"], env=free, check=True)


def test_a_network_comes_out_the_same_alone_and_beside_another(hourly_rows):
    load_kw, settings = hourly_rows(12)["load_kw"], Settings(max_epochs=3, dropout=0.2)
    alone, beside = (
        LoadForecaster(timezone="UTC", model=names, settings=settings).fit(load_kw).candidates_[-1]
        for names in (["lstm"], ["ann", "lstm"])
    )
    assert alone.curves == beside.curves
    np.testing.assert_equal(alone.model.forecaster.arrays, beside.model.forecaster.arrays)


def test_losses_arrive_on_the_callers_thread_and_closing_stops_the_work():
    seen, began = [], threading.Event()

    def endless():
        while True:
            began.set()
            report_loss("loss", 1.0)

    with closing(Background()) as background:
        work = background.start(
            lambda: report_loss("loss", 2.0),
            lambda *each: seen.append((*each, threading.get_ident())),
        )
        background.result(work)
        stopped = background.start(endless, None)
        began.wait()
    assert seen == [("loss", 2.0, threading.get_ident())] and stopped.exception()


def test_without_torch_the_other_estimators_train(hourly_rows, monkeypatch, caplog):
    monkeypatch.setattr(optional, "is_installed", lambda module: module != "torch")
    load_kw = hourly_rows(12)["load_kw"]
    fitted = LoadForecaster(timezone="UTC", model="ensemble").fit(load_kw)
    assert {"trees", "ensemble"} < {*fitted.scores_.index} and "lstm" not in fitted.scores_.index
    assert "pip install torch" in caplog.text
    with pytest.raises(InputError, match=r"Training 'lstm' needs torch.*pip install torch"):
        LoadForecaster(timezone="UTC", model="lstm").fit(load_kw)
