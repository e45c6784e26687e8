"""Commands that work on many sites at once."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wattahead.cli.common import By, From, Out, To, Until, app, print_table
from wattahead.errors import WattaheadError

if TYPE_CHECKING:
    import pandas as pd

fleet = typer.Typer(
    help="Train, retrain or backtest many sites. Run again, a command skips what is done.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.add_typer(fleet, name="fleet")

Sites = Annotated[
    list[Path], typer.Argument(metavar="SITE...", help="Site files, or their folders.")
]
Report = Annotated[Path | None, typer.Option(metavar="DIR", help="Also write a report here.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler. Default: this machine's cores."),
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="The most sites at once. Default: one for each core."),
]
_MOST_NAMED = 5


def _show(command: str, table: "pd.DataFrame", out: Path | None) -> None:
    from wattahead.pipelines.reports.fleet import answer, sites_table

    print_table(sites_table(command, table))
    print(answer(command, table))
    if out:
        print(f"Report: {out / 'report.html'}")
    if failed := table["site"][table["status"] == "failed"].tolist():
        names = ", ".join(failed[:_MOST_NAMED] + ["..."] * (len(failed) > _MOST_NAMED))
        raise WattaheadError(
            f"{len(failed)} of {len(table)} sites failed, as told above: {names}. Put that right "
            "and run the same command, which skips what is done."
        )


@fleet.command()
def train(
    sites: Sites,
    until: Until = None,
    out: Report = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Train, calibrate and register each site's forecasters."""
    import wattahead

    table = wattahead.fleet_train(sites, until=until, out=out, scheduler=scheduler, workers=workers)
    _show("train", table, out)


@fleet.command()
def retrain(
    sites: Sites,
    until: Until = None,
    by: By = "error",
    out: Report = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Challenge each site's champions, and flag those that drift."""
    import wattahead

    table = wattahead.fleet_retrain(
        sites, until=until, by=by, out=out, scheduler=scheduler, workers=workers
    )
    _show("retrain", table, out)


@fleet.command()
def backtest(
    sites: Sites,
    start: From,
    end: To,
    out: Out,
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A controller to bill. Repeatable. Default: auto, self-consumption and none.",
        ),
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Rank sites by their savings over a past period, and flag those that drift."""
    import wattahead

    table = wattahead.fleet_backtest(
        sites, start, end, controllers=controller, out=out, scheduler=scheduler, workers=workers
    )
    _show("backtest", table, out)
