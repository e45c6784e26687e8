"""Leases, in the same SQL registry that an MLflow server uses. The tests move the clock."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import mlflow
import pytest

from wattahead.errors import StoreError
from wattahead.pipelines import tracking
from wattahead.pipelines.tracking import lease, locking
from wattahead.pipelines.tracking.lease import TERM_S, Lease


@pytest.fixture
def clock(monkeypatch):
    """The clock of those who watch a lease."""
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(lease, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    return clock


def test_one_of_many_takes_a_lease_and_leaves_nothing_behind():
    rivals, start = [Lease("raced") for _ in range(6)], threading.Barrier(6)
    assert rivals[0].is_free()

    def race(rival):
        start.wait()
        return rival.try_acquire()

    with ThreadPoolExecutor(len(rivals)) as pool:
        won = list(pool.map(race, rivals))
    assert sum(won) == 1 and tracking.versions().empty
    loser = rivals[won.index(False)]
    loser.release()
    assert not loser.is_free() and "process" in loser.holder
    rivals[won.index(True)].release()
    assert not mlflow.MlflowClient().search_registered_models("name LIKE 'raced%'")


def test_a_lease_expires_a_term_after_its_last_renewal(clock):
    holder, rival = Lease("slow"), Lease("slow")
    assert holder.try_acquire() and not rival.is_free()
    clock.now_s += TERM_S
    holder.confirm()
    assert not rival.is_free()
    clock.now_s += TERM_S - 1
    assert not rival.is_free()
    clock.now_s += 1
    assert rival.is_free() and rival.try_acquire()
    with pytest.raises(StoreError, match="another machine may have"), locking.guarding(holder):
        tracking.set_tag("slow-load", "note", "too late")
    assert tracking.tags("slow-load") == {}
    holder.release()
    rival.confirm()
    rival.release()


def test_a_late_rival_leaves_the_next_holders_lease_alone(clock, monkeypatch):
    crashed, quick, late = (Lease("crashed") for _ in range(3))
    assert crashed.try_acquire() and not quick.is_free() and not late.is_free()
    clock.now_s += TERM_S
    rename = mlflow.MlflowClient.rename_registered_model

    def overtaken(*arguments):
        monkeypatch.setattr(mlflow.MlflowClient, "rename_registered_model", rename)
        assert quick.is_free() and quick.try_acquire()
        return rename(*arguments)

    monkeypatch.setattr(mlflow.MlflowClient, "rename_registered_model", overtaken)
    assert not late.is_free() and not late.try_acquire()
    quick.confirm()
    crashed.release()
    quick.release()


def test_a_holder_goes_on_renewing_after_a_failed_renewal(monkeypatch):
    update, answers = mlflow.MlflowClient.update_registered_model, []
    renewed = threading.Event()

    def flaky(*arguments):
        if not answers:
            answers.append(None)
            raise OSError("The network is down.")
        answers.append(update(*arguments))
        renewed.set()
        return answers[-1]

    monkeypatch.setattr(lease, "TERM_S", 0.1)
    monkeypatch.setattr(mlflow.MlflowClient, "update_registered_model", flaky)
    holder = Lease("kept")
    assert holder.try_acquire() and renewed.wait(60)
    holder.release()
    assert answers[1].last_updated_timestamp > answers[1].creation_timestamp


def test_a_training_waits_for_the_holder(monkeypatch, caplog):
    holder = Lease("wanted")
    assert holder.try_acquire()
    monkeypatch.setattr(locking, "training_lock", Lease)
    monkeypatch.setattr(locking, "time", SimpleNamespace(sleep=lambda _: holder.release()))
    with caplog.at_level("INFO", "wattahead"), tracking.sole_trainer("wanted"):
        assert "to end its training of wanted" in caplog.text and not holder.try_acquire()
    assert holder.is_free()


@pytest.mark.parametrize(
    ("site", "tags", "remedy"),
    [("mine", {}, "Rename the model"), ("next", {"lease": json.dumps({"format": 2})}, "Upgrade")],
)
def test_a_model_that_is_no_lease_of_ours_stays(site, tags, remedy):
    mlflow.MlflowClient().create_registered_model(f"{site}-lease", tags)
    with pytest.raises(StoreError, match=remedy):
        (refused := Lease(site)).try_acquire()
    refused.release()
    assert mlflow.MlflowClient().get_registered_model(f"{site}-lease").tags == tags
