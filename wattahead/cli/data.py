"""Commands that set a site up."""

from pathlib import Path
from typing import Annotated

import typer

from wattahead.cli.common import app


@app.command()
def init(
    out: Annotated[Path, typer.Option(help="The file or folder to write.")] = Path("site.toml"),
) -> None:
    """Write a commented site file to fill in."""
    from wattahead.pipelines.site.starter import write_starter

    file = write_starter(out)
    print(f"Wrote {file}. Fill it in, put your measurements.csv beside it, and run:")
    print(f"  wattahead train {file}")
