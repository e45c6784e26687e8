"""Train, retrain or backtest many sites, and put their results in one table."""

import logging
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from typing import Any

import pandas as pd

from wattahead.errors import InputError, WattaheadError
from wattahead.features.clock import DAY
from wattahead.pipelines import times
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.fleet.coordinator import Coordinator, SiteResult
from wattahead.pipelines.fleet.task import Operation
from wattahead.pipelines.fleet.workers import workers_at
from wattahead.pipelines.reports.fleet import METRICS, ranked, write_fleet_results
from wattahead.pipelines.storage.output import output_folder, results
from wattahead.pipelines.times import When
from wattahead.pipelines.tracking.connection import require_writable

log = logging.getLogger(__name__)

Folder = str | os.PathLike[str] | None
_RESUMES = "The same command goes on from here."
_USUAL_CONTROLLERS = ("auto", "self-consumption", "none")


def fleet_train(
    sites: Iterable[SiteLike],
    *,
    until: When | None = None,
    out: Folder = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Run `train` on many sites, on this machine's cores or on a Dask cluster.

    Parameters
    ----------
    sites
        The paths of site files or of their folders, or what `load_site` returned.
    until
        As for `train`.
    out
        A folder for the fleet's report. By default none is written.
    scheduler
        The address of a Dask scheduler. By default the work is done on this machine.
    workers
        The most sites that are worked on at once.

    Returns
    -------
    pandas.DataFrame
        A row for each site. Its `status` is "done", "skipped" if the same was done before, or
        "failed", with an `error`.
    """
    return _run(sites, Operation("train", {"until": until}), out, scheduler, workers)


def fleet_retrain(
    sites: Iterable[SiteLike],
    *,
    until: When | None = None,
    by: str = "error",
    out: Folder = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Run `retrain` on many sites, and flag those whose forecasts still drift.

    Parameters
    ----------
    sites, out, scheduler, workers
        As for `fleet_train`.
    until, by
        As for `retrain`.

    Returns
    -------
    pandas.DataFrame
        A row for each site, with a `status` as for `fleet_train`.
    """
    from wattahead.pipelines.retraining.challenge import by_bill

    by_bill(by)
    return _run(sites, Operation("retrain", {"until": until, "by": by}), out, scheduler, workers)


def fleet_backtest(
    sites: Iterable[SiteLike],
    start: When,
    end: When,
    *,
    controllers: Sequence[str] | None = None,
    out: Folder = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Run `backtest` on many sites, and flag those whose forecasts drift.

    Parameters
    ----------
    sites, out, scheduler, workers
        As for `fleet_train`.
    start, end, controllers
        As for `backtest`.

    Returns
    -------
    pandas.DataFrame
        A row for each site. Within each currency, sites are ranked by the savings of `auto`, or if
        that is not among `controllers`, of the first with a battery.
    """
    from wattahead.mpc.controllers.registry import AUTO
    from wattahead.pipelines.config.system import controller_of

    names = list(dict.fromkeys(controllers or _USUAL_CONTROLLERS))
    names.sort(key=lambda name: (name != AUTO, name == "none"))

    def check(site: Site) -> None:
        for name in names:
            if name != AUTO:
                controller_of(site, name)
        if times.instant(site, start) >= times.instant(site, end):
            raise InputError(f"The period from {start} to {end} is empty. End it after it starts.")

    operation = Operation(
        "backtest", {"start": start, "end": end, "controllers": names}, out is not None
    )
    return _run(sites, operation, out, scheduler, workers, check)


def _run(
    given: Iterable[SiteLike],
    operation: Operation,
    out: Folder,
    scheduler: str | None,
    count: int | None,
    check: Callable[[Site], None] = lambda site: None,
) -> pd.DataFrame:
    sites, rows = _open([given] if isinstance(given, str | os.PathLike | Site) else given)
    total = len(sites) + len(rows)
    if not total:
        raise InputError("No site is given. Name some site files, or their folders.")
    refusals = {site.name: text for site in sites if (text := _refusal(site, operation, check))}
    if len(refusals) == len(sites) and len(set(refusals.values())) == 1:
        # The same refusal at every site means that the arguments are wrong, so say it once.
        raise InputError(refusals[sites[0].name])
    refused = [SiteResult(s, "failed", refusals[s.name]) for s in sites if s.name in refusals]
    rows += [_row(result, operation) for result in refused]
    sites = [site for site in sites if site.name not in refusals]
    folder = None if out is None else output_folder(out)
    for number, row in enumerate(rows, 1):
        _log_progress(row, number, total)
    if sites:
        with workers_at(scheduler, count) as workers:
            require_writable()
            try:
                with closing(Coordinator(operation, folder, workers).run(sites)) as finished:
                    for result in finished:
                        rows.append(_row(result, operation))
                        _log_progress(rows[-1], len(rows), total)
            except WattaheadError as error:
                raise type(error)(f"{error} {_RESUMES}") from error
            except KeyboardInterrupt:
                log.warning("%d of %d sites have ended. %s", len(rows), total, _RESUMES)
                raise
    columns = ["site", "path", "status", "result", "currency", *METRICS[operation.command]]
    texts = ["drifting", "alerts", "cautions", "error"]
    blank = dict.fromkeys(["result", "currency", *texts], "")
    columns += [*texts, "work_s", "store_s"]
    table = ranked(pd.DataFrame([blank | row for row in rows], columns=columns))
    if folder:
        with results(folder) as stage:
            write_fleet_results(stage, operation.command, operation.arguments, table)
    return table


def _open(given: Iterable[SiteLike]) -> tuple[list[Site], list[dict[str, Any]]]:
    """The sites, without their data, and a row for each file that is not a site."""
    sites: dict[str, Site] = {}
    faulty = []
    for each in given:
        try:
            site = as_site(each)
        except WattaheadError as error:
            path = str(each)
            faulty.append({"site": path, "path": path, "status": "failed", "error": str(error)})
            continue
        # Some file systems take names that differ in case for the same folder.
        first = sites.setdefault(site.name.casefold(), site)
        if first != site and not _same_file(first, site):
            raise InputError(
                f"{first.path} and {site.path} are both named '{site.name}', and would share "
                "their models. Change `name` in one of them."
            )
    return list(sites.values()), faulty


def _same_file(one: Site, other: Site) -> bool:
    return one.model_dump() == other.model_dump() and one.path.resolve() == other.path.resolve()


def _refusal(site: Site, operation: Operation, check: Callable[[Site], None]) -> str:
    try:
        if operation.end is not None:
            times.instant(site, operation.end)
        check(site)
    except WattaheadError as error:
        return str(error)
    return ""


def _row(result: SiteResult, operation: Operation) -> dict[str, Any]:
    site, summary = result.site, result.summary
    alerts = list(summary.alerts)
    if summary.measured_until:
        last = pd.Timestamp(summary.measured_until)
        end = (
            pd.Timestamp.now("UTC") if operation.end is None else times.instant(site, operation.end)
        )
        if last <= end - DAY:
            alerts.append(f"The measurements end at {times.local(site, last)}. Check their export.")
    return summary.metrics | {
        "site": site.name,
        "path": str(site.path),
        "status": result.status,
        "result": summary.result,
        "currency": site.currency,
        "drifting": " ".join(summary.drifting),
        "alerts": " ".join(alerts),
        "cautions": " ".join(summary.warnings),
        "error": result.error,
        "work_s": result.work_s,
        "store_s": result.store_s,
    }


def _log_progress(row: dict[str, Any], number: int, total: int) -> None:
    if row["status"] == "failed":
        log.error("[%d/%d] %s failed: %s", number, total, row["site"], row["error"])
    else:
        outcome = "is done" if row["status"] == "done" else "was done before"
        log.info("[%d/%d] %s %s.", number, total, row["site"], outcome)
