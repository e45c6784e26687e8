"""The command that runs a paper's case study."""

from pathlib import Path
from typing import Annotated

import typer

from wattahead.cli.common import Out, app
from wattahead.pipelines import studies


@app.command()
def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"{', '.join(studies.NAMES)}.")],
    out: Out,
    site: Annotated[
        Path | None,
        typer.Option("--site", metavar="SITE", help="Its series. Default: a generated home's."),
    ] = None,
    components: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Component values. Default: the study's.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day, or a time.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The day after the last, or a time.")
    ] = None,
) -> None:
    """Run one paper's case study."""
    cases = studies.study(name, out, site=site, components=components, start=start, end=end)
    for case, metrics in cases.items():
        print(f"{case}: " + ", ".join(f"{key} {value:.4g}" for key, value in metrics.items()))
    print(f"Report: {out / 'report.html'}")
