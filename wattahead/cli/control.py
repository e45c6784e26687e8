"""Commands that run the battery."""

from pathlib import Path
from typing import Annotated

import typer

from wattahead.cli.common import At, From, Out, RetrainEvery, SiteFile, To, app, print_table
from wattahead.cli.exits import print_whole
from wattahead.errors import InputError

_NAMES = (
    "none, self-consumption, mpc, tightened-mpc, stochastic-mpc, auto, feed-in-limit, "
    "peak-shifting or charge-search; with no grid, also cycle-charging, fuzzy, minimax or "
    "constant-setpoints."
)
_REQUEST = "car,soc=0.3,target_soc=0.8,deadline=07:00"


@app.command()
def demo(out: Out = Path("out/demo")) -> None:
    """Train, backtest and report on a generated home."""
    from wattahead.pipelines.demo import demo as run
    from wattahead.pipelines.reports.backtest import bills_table

    site, result = run(out)
    print_table(bills_table(site, result.cases))
    print(f"Report on the generated home: {out / 'report.html'}")


@app.command()
def backtest(
    site: SiteFile,
    start: From,
    end: To,
    out: Out,
    controller: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"A controller to bill. Repeatable: {_NAMES}"),
    ] = None,
    forecaster: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Also plan with this forecaster. Repeatable."),
    ] = None,
    retrain_every: RetrainEvery = None,
) -> None:
    """Bill each controller over a past period."""
    import wattahead
    from wattahead.pipelines.reports.backtest import bills_table

    loaded = wattahead.load_site(site)
    result = wattahead.backtest(
        loaded,
        start,
        end,
        controllers=controller,
        forecasters=forecaster or (),
        retrain_every=retrain_every,
        out=out,
    )
    print_table(bills_table(loaded, result.cases))
    print(f"Report: {out / 'report.html'}")


@app.command()
def plan(
    site: SiteFile,
    soc: Annotated[
        float | None, typer.Option(help="The battery's state of charge, from 0 to 1.")
    ] = None,
    at: At = None,
    controller: Annotated[str, typer.Option(metavar="NAME", help=_NAMES)] = "auto",
    peak_kw: Annotated[
        float | None, typer.Option(help="The month's import peak. Default: from grid_kw.")
    ] = None,
    state: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="A part of the state, like hydrogen_soc=0.4 or max_import_kw=4.2. Repeatable.",
        ),
    ] = None,
    request: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,KEY=VALUE...", help=f"A request for energy, like {_REQUEST}. Repeatable."
        ),
    ] = None,
) -> None:
    """Print the battery's plan as CSV."""
    import wattahead
    from wattahead.pipelines.storage.output import csv_text

    try:
        given = {key: float(value) for key, _, value in (x.partition("=") for x in state or ())}
    except ValueError:
        raise InputError("--state takes KEY=NUMBER, like --state hydrogen_soc=0.4.") from None
    requests = {}
    for name, *pairs in (map(str.strip, each.split(",")) for each in request or ()):
        if "=" in name or not all("=" in pair for pair in pairs):
            raise InputError(f"--request takes a name and its keys, like {_REQUEST}.")
        requests[name] = dict(pair.split("=", 1) for pair in pairs)
    table = wattahead.plan(
        site, soc, at=at, controller=controller, peak_kw=peak_kw, state=given, requests=requests
    )
    print_whole([csv_text(table)])
