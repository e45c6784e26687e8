"""Commands that train, list and use forecasters."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wattahead.cli.common import At, From, Out, SiteFile, To, Until, app

if TYPE_CHECKING:
    import pandas as pd


def _show(table: "pd.DataFrame") -> None:
    if "champion" in table:
        table = table.assign(champion=table["champion"].map({True: "yes", False: ""}))
    print(table.to_string(index=False, float_format="{:.4f}".format, na_rep="-"))


@app.command()
def train(site: SiteFile, until: Until = None) -> None:
    """Train, calibrate and register a site's forecasters."""
    import wattahead

    _show(wattahead.train(site, until=until))


@app.command()
def forecast(site: SiteFile, at: At = None) -> None:
    """Print one horizon of forecasts and bounds as CSV."""
    import wattahead
    from wattahead.pipelines.output import csv_text

    print(csv_text(wattahead.forecast(site, at=at)), end="")


@app.command()
def evaluate(site: SiteFile, start: From, end: To, out: Out) -> None:
    """Measure the champions' errors over a past period."""
    import pandas as pd

    import wattahead

    scores = wattahead.evaluate(site, start, end, out=out).scores
    _show(pd.DataFrame(scores).T.reset_index(names="target"))
    print(f"Report: {out / 'report.html'}")


@app.command()
def models(
    site: Annotated[Path | None, typer.Argument(metavar="[SITE]", help="Only this site.")] = None,
) -> None:
    """List the registered model versions."""
    from wattahead.pipelines import registry
    from wattahead.pipelines.site import load_site

    one = load_site(site) if site else None
    table = registry.versions([f"{one.name}-{target}" for target in one.targets] if one else None)
    if table.empty:
        print("No models are registered yet. Run `wattahead train SITE`.")
    else:
        _show(table)


@app.command()
def ui(port: Annotated[int, typer.Option(min=1, max=65535)] = 5000) -> None:
    """Open MLflow's page of runs and models."""
    from wattahead.pipelines import registry

    raise typer.Exit(registry.open_ui(port))
