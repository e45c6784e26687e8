"""The command that runs a paper's case study."""

from pathlib import Path
from typing import Annotated

import typer

from wattahead.cli.common import Out, app


@app.command()
def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The study, like reset-control.")],
    out: Out,
    site: Annotated[
        Path | None,
        typer.Option("--site", metavar="SITE", help="The site to record the run under."),
    ] = None,
    components: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Component values. Default: the paper's.")
    ] = None,
) -> None:
    """Run one paper's case study."""
    from wattahead.pipelines import studies

    for case, figures in studies.study(name, out, site=site, components=components).items():
        print(f"{case}: " + ", ".join(f"{key} {value:.4g}" for key, value in figures.items()))
    print(f"Report: {out / 'report.html'}")
