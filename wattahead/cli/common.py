"""The application, and the arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from wattahead.pipelines.reports.kit import Table

app = typer.Typer(
    help="Turn a site's meter data into cheaper, safer battery operation. "
    "Start with: wattahead demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="A site.toml, or its folder.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
From = Annotated[str, typer.Option("--from", metavar="DATE", help="The first day, or a time.")]
To = Annotated[str, typer.Option("--to", metavar="DATE", help="The day after the last, or a time.")]
Until = Annotated[str | None, typer.Option(metavar="DATE", help="Use only data before this.")]
By = Annotated[str, typer.Option(metavar="MEASURE", help="Compare by error, or by bill.")]
RetrainEvery = Annotated[
    str | None, typer.Option(metavar="SPAN", help="Replay retraining at this interval, like 14d.")
]
At = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="The first step. Default: after the last measurement."),
]


def print_table(table: "Table") -> None:
    """Print aligned columns that are never cut short, whatever the terminal's width."""
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())
