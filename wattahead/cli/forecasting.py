"""Commands that train, list and use forecasters."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wattahead.cli.common import At, By, From, Out, RetrainEvery, SiteFile, To, Until, app
from wattahead.cli.exits import print_whole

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
    from wattahead.pipelines.storage.output import csv_text

    print_whole([csv_text(wattahead.forecast(site, at=at))])


@app.command()
def evaluate(
    site: SiteFile, start: From, end: To, out: Out, retrain_every: RetrainEvery = None
) -> None:
    """Measure the champions' errors over a past period."""
    import pandas as pd

    import wattahead

    scores = wattahead.evaluate(site, start, end, retrain_every=retrain_every, out=out).scores
    _show(pd.DataFrame(scores).T.reset_index(names="target"))
    print(f"Report: {out / 'report.html'}")


@app.command()
def models(
    site: Annotated[Path | None, typer.Argument(metavar="[SITE]", help="Only this site.")] = None,
) -> None:
    """List the registered model versions."""
    from wattahead.pipelines import tracking
    from wattahead.pipelines.config import load_site

    one = load_site(site) if site else None
    table = tracking.versions([one.model_name(target) for target in one.targets] if one else None)
    if table.empty:
        print("No models are registered yet. Run `wattahead train SITE`.")
    else:
        _show(table)


@app.command()
def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 5000,
) -> None:
    """Open MLflow's page of runs and models."""
    from wattahead.pipelines import tracking

    raise typer.Exit(tracking.open_ui(port))


Target = Annotated[str, typer.Argument(metavar="TARGET", help="pv, load or wind.")]


@app.command()
def retrain(site: SiteFile, until: Until = None, by: By = "error") -> None:
    """Train challengers on new data, and promote those that win."""
    import wattahead

    for row in wattahead.retrain(site, until=until, by=by).itertuples():
        print(f"{row.target}: {row.reason} The champion is version {row.version}.")


@app.command()
def tune(
    site: SiteFile,
    until: Until = None,
    minutes: Annotated[float, typer.Option(help="The time budget.")] = 10,
    by: By = "error",
) -> None:
    """Search the settings that train uses."""
    import wattahead

    _show(wattahead.tune(site, until=until, minutes=minutes, by=by))


@app.command()
def promote(
    site: SiteFile,
    target: Target,
    version: Annotated[int, typer.Argument(help="Its number, as `wattahead models` lists it.")],
) -> None:
    """Make a version the champion."""
    import wattahead

    wattahead.promote(site, target, version)
    print(f"{target}: the champion is version {version}.")


@app.command()
def rollback(site: SiteFile, target: Target) -> None:
    """Go back to the champion before this one."""
    import wattahead

    print(f"{target}: the champion is version {wattahead.rollback(site, target)}.")


@app.command()
def monitor(site: SiteFile, until: Until = None) -> None:
    """Check the last week for drift and bad sensors. Exits with 1 on an alert."""
    import pandas as pd

    import wattahead

    health = wattahead.monitor(site, until=until)
    _show(pd.DataFrame(health.figures).T.reset_index(names="target"))
    print("\n".join(health.alerts) or "No alerts.")
    raise typer.Exit(1 if health.alerts else 0)
