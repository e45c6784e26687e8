"""Commands that set a site up."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from wattahead.cli.common import SiteFile, app
from wattahead.errors import InputError


@app.command()
def init(
    out: Annotated[Path, typer.Option(help="The file or folder to write.")] = Path("site.toml"),
) -> None:
    """Write a commented site file to fill in."""
    from wattahead.pipelines.site.starter import write_starter

    file = write_starter(out)
    print(f"Wrote {file}. Fill it in, put your measurements.csv beside it, and run:")
    print(f"  wattahead train {file}")


@app.command()
def check(site: SiteFile) -> None:
    """Look for faults in a site's data. Exits with 2 if one would ruin results."""
    from wattahead.pipelines.check import require_sound
    from wattahead.pipelines.site.loading import load_site

    loaded = load_site(site)
    measurements = loaded.measurements()
    require_sound(loaded, measurements)
    print(f"Checked {len(measurements)} steps and found no serious fault.")


@app.command("import")
def import_files(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV, xlsx or Parquet.")],
    timezone: Annotated[str | None, typer.Option(help="The zone of times with no offset.")] = None,
    step: Annotated[str | None, typer.Option(help="Like 15min. Default: the files' own.")] = None,
    unit: Annotated[str | None, typer.Option(help="For columns that name none, like Wh.")] = None,
    column: Annotated[list[str] | None, typer.Option(help="NAME=HEADER, like pv_kw=Roof.")] = None,
    stamps: Annotated[str | None, typer.Option(help="start or end of the interval.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark.")] = None,
) -> None:
    """Print meter, inverter, price or weather exports as one measurements.csv."""
    from wattahead.pipelines.importing import import_csv

    if any("=" not in pair for pair in column or []):
        raise InputError("--column takes NAME=HEADER, like --column pv_kw=Roof.")
    stated = {"timezone": timezone, "unit": unit, "stamps": stamps, "date_order": date_order}
    columns = dict(pair.split("=", 1) for pair in column or [])
    text, notes = import_csv(files, step, {**stated, "decimal": decimal, "columns": columns})
    print(*notes, sep="\n", file=sys.stderr)
    print(text, end="")
