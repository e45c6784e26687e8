"""The command that prices forecasts."""

from pathlib import Path
from typing import Annotated

import typer

from wattahead.cli.common import Out, SiteFile, app, print_table

Names = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A forecaster to compare. Repeatable. Default: all."),
]


@app.command()
def impact(
    site: SiteFile,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="DATE", help="The first day. Default: where training ended."
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option(
            "--to",
            metavar="DATE",
            help="The day after the last. Default: 90 days on, or 7 where plans are slow.",
        ),
    ] = None,
    out: Out = Path("out/impact"),
    forecaster: Names = None,
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A controller to compare. Repeatable. Default: the MPCs."
        ),
    ] = None,
    forecasts: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own forecasts: origin,time,target,mean."),
    ] = None,
    battery_kwh: Annotated[
        list[float] | None,
        typer.Option(
            metavar="KWH", help="Another size of battery. Repeatable. Default: half and double."
        ),
    ] = None,
) -> None:
    """Show what each forecast is worth in money."""
    import wattahead
    from wattahead.pipelines.reports.impact import losses_table, pairs_table

    loaded = wattahead.load_site(site)
    result = wattahead.impact(
        loaded,
        start,
        end,
        forecasters=forecaster,
        controllers=controller,
        forecasts=forecasts,
        battery_kwh=battery_kwh,
        out=out,
    )
    print_table(pairs_table(loaded, result.cases))
    print()
    print_table(losses_table(loaded, result.losses))
    print(f"Report: {out / 'report.html'}")
