"""The tutorials run in their order from an empty folder, and what they say will happen does."""

from contextlib import ExitStack
from pathlib import Path

from tests.manual_reader import Reader

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"


def test_the_three_jobs(tmp_path, monkeypatch, capfd):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    monkeypatch.chdir(tmp_path)
    said = {}
    with ExitStack() as cleanup:
        for name in ("retrain", "worth", "serve"):
            Reader(cleanup).read(TUTORIALS / f"{name}.md")
            said[name] = capfd.readouterr().out
    assert "load: The challenger" in said["retrain"]
    assert "+yours" in said["worth"]
    assert '"degraded":true' in said["serve"]
    assert "False []" in said["serve"]
