"""Do one site's work from its parcel, with the same functions as for a site alone."""

import logging
import os
import pickle
import sys
import tempfile
import time
import traceback
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path

import pandas as pd

import wattahead
from wattahead.errors import WattaheadError
from wattahead.pipelines import times, tracking
from wattahead.pipelines.config import Site
from wattahead.pipelines.fleet.task import Facts, Order, Outcome, Parcel
from wattahead.pipelines.monitor import REMEDY, health
from wattahead.pipelines.reports.fleet import share_script
from wattahead.pipelines.storage.folders import read_files
from wattahead.pipelines.tracking import transfer

_FIGURES = ("bill", "savings", "score")


def work(message: bytes) -> bytes:
    """It sets the process's environment and logger, so it needs the process to itself."""
    parcel: Parcel = pickle.loads(message)
    began, heard = time.perf_counter(), BufferingHandler(sys.maxsize)
    logger = logging.getLogger("wattahead")
    logger.handlers, logger.propagate = [heard], False
    logger.setLevel(logging.INFO)
    originals: dict[str, str] = {}
    try:
        with tempfile.TemporaryDirectory() as scratch, transfer.using(parcel.excerpt):
            # No store is opened. This keeps the worker's own state folder out of reach.
            os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{scratch}/unused.db"
            site, originals = parcel.inputs.unpack(Path(scratch))
            out = Path(scratch, "out")
            facts = _COMMANDS[parcel.order.command](site, parcel.order, out)
            outcome = Outcome("", facts, parcel.excerpt.changes, read_files(out))
    except WattaheadError as error:
        outcome = Outcome(str(error))
    except OSError as error:
        outcome = Outcome(f"The worker's temporary folder failed: {error}. Check its space.")
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        outcome = Outcome(f"Unexpected {error!r} in {place.filename}, line {place.lineno}.")

    def as_on_client(text: str) -> str:
        for copy, original in originals.items():
            text = text.replace(copy, original)
        return text

    notes = list(dict.fromkeys((r.levelno, as_on_client(r.getMessage())) for r in heard.buffer))
    cautions = [text for level, text in notes if level >= logging.WARNING]
    return pickle.dumps(
        replace(
            outcome,
            error=as_on_client(outcome.error),
            facts=replace(outcome.facts, cautions=cautions),
            notes=notes,
            seconds=time.perf_counter() - began,
        )
    )


def _train(site: Site, order: Order, out: Path) -> Facts:
    table = wattahead.train(site, **order.arguments)
    champions = list(table[table["champion"]].itertuples())
    return Facts(
        ", ".join(f"{row.target}: {row.forecaster}" for row in champions),
        {f"{row.target}_rmse_kw": float(row.validation_rmse_kw) for row in champions},
    )


def _retrain(site: Site, order: Order, out: Path) -> Facts:
    rows = list(wattahead.retrain(site, **order.arguments).itertuples())
    for row in rows:
        logging.getLogger(__name__).info("%s: %s", row.target, row.reason)
    result = ", ".join(f"{row.target}: {'promoted' if row.promoted else 'kept'}" for row in rows)
    promotions = float(sum(row.promoted for row in rows))
    return _with_health(site, order, Facts(result, {"promotions": promotions}))


def _backtest(site: Site, order: Order, out: Path) -> Facts:
    found = wattahead.backtest(site, **order.arguments, out=out if order.with_files else None)
    if order.with_files:
        share_script(out / "report.html")
    ranked = order.arguments["controllers"][0]
    figures = {name: float(found.cases[ranked][name]) for name in _FIGURES}
    figures["days"] = len(found.trajectories[ranked]) * site.step_hours / 24
    return _with_health(site, order, Facts(ranked, figures))


def _with_health(site: Site, order: Order, facts: Facts) -> Facts:
    """Judge the last measured week, so that the answer depends on the data and not on the day."""
    data = site.measurements()
    try:
        end = times.measured(site, data)[-1] + site.step
    except WattaheadError:
        return replace(facts, alerts=["Nothing was measured. Check the meter and its export."])
    facts = replace(facts, measured_until=end.isoformat())
    if not all(tracking.champion_version(site.model_name(target)) for target in site.targets):
        return facts
    limit: pd.Timestamp = end if order.end is None else times.instant(site, order.end)
    # The forecaster's cautions were said above, or are about this check's own week.
    logging.disable(logging.WARNING)
    try:
        found = health(site, data, min(end, limit))
    except WattaheadError as error:
        return replace(facts, alerts=[f"Drift could not be judged. {error}"])
    finally:
        logging.disable(logging.NOTSET)
    alerts = [alert.removesuffix(REMEDY) for alert in found.alerts]
    return replace(facts, drifting=found.drifting, alerts=alerts)


_COMMANDS = {"train": _train, "retrain": _retrain, "backtest": _backtest}
