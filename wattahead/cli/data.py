"""Commands that set a site up."""

from pathlib import Path
from typing import Annotated

import typer

from wattahead.cli.common import SiteFile, app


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
