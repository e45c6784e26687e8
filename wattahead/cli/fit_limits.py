"""The command that fits a battery's power limits."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from wattahead.cli.common import app
from wattahead.cli.exits import print_whole


@app.command("fit-limits")
def fit_limits(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Columns soc and power_kw; discharge is positive."),
    ],
    lines: Annotated[int, typer.Option(help="The most lines for each direction.")] = 2,
    inside: Annotated[bool, typer.Option("--inside", help="Exceed no measured point.")] = False,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "out/limits.html"
    ),
    decimal: Annotated[str | None, typer.Option(help="The decimal mark.")] = None,
) -> None:
    """Fit power limits that depend on charge, and print them for the site file."""
    from wattahead.pipelines.fit_limits import fit_limits as fit

    print_whole([fit(file, lines=lines, inside=inside, plot=plot, decimal=decimal).toml])
    print(f"Plot: {plot}", file=sys.stderr)
