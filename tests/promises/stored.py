"""A release's store as an archive, and the answers that later releases must give from it."""

import json
import tarfile
from pathlib import Path

import wattahead


def tracking_uri(folder: Path) -> str:
    return f"sqlite:///{folder}/mlruns/mlflow.db"


def unpack(release: Path, folder: Path) -> dict:
    """Put the store in `folder`, and return what its release answered."""
    with tarfile.open(release / "store.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return json.loads((folder / "answers.json").read_text())


def columns(table) -> dict[str, list]:
    return json.loads(table.to_json(orient="columns", date_format="iso", date_unit="s"))


def answers(site: Path, at: str, day_before: str, kinds: dict[str, str]) -> dict:
    """`kinds` gives each forecaster's version. The champions end as the last of them."""
    found = {
        "measurements": columns(wattahead.load_site(site).measurements().tail(120).reset_index()),
        "forecast": columns(wattahead.forecast(site, at=at)),
        "garage": columns(wattahead.forecast(site.with_name("garage.toml"), at=at)),
        "plan": columns(wattahead.plan(site, 0.4, at=at)),
        "backtest": wattahead.backtest(site, day_before, at).cases,
        "evaluate": wattahead.evaluate(site, day_before, at).scores,
        "monitor": wattahead.monitor(site, until=at).figures,
        "rollback": wattahead.rollback(site, "load"),
    }
    for figures in found["backtest"].values():
        figures |= {key: figures[key] >= 0 for key in ("plan_ms", "plan_cpu_ms")}
    for kind, version in kinds.items():
        for target in ("pv", "load"):
            wattahead.promote(site, target, version)
        found[kind] = columns(wattahead.forecast(site, at=at))
    return found
