"""Commands that set a site up."""

import inspect
import math
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wattahead.cli.common import Out, SiteFile, app
from wattahead.cli.exits import print_whole
from wattahead.errors import InputError

if TYPE_CHECKING:
    from wattahead.pipelines.importing import Imported


def _flag(metavar: str, help: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **limits)


_READING = {
    "timezone": _flag("ZONE", "The zone of times with no offset."),
    "unit": _flag(
        "[NAME=]UNIT", "The unit of columns that name none, like Wh, or of one, like pv_kw=W."
    ),
    "column": _flag(
        "NAME=HEADER", "A quantity's header, like pv_kw=Roof or load_kw=House-Car. Repeatable."
    ),
    "where": _flag("HEADER=VALUE", "Repeatable: keep only such rows, like Type=Import."),
    "time_column": _flag("HEADER", "Repeatable: the columns that give each row's time."),
    "profile": _flag("FILE", "Repeatable: a vendor profile of your own."),
    "flip": _flag("NAME", "Repeatable: a quantity with the other sign."),
    "stamps": _flag("start|end", "The side of its interval that a time marks."),
    "date_order": _flag("dmy|mdy|ymd", "How dates like 01/02/2024 are read."),
    "decimal": _flag("MARK", "The decimal mark."),
    "energy": _flag("interval|counter", "What a column in Wh or kWh holds."),
    "rows": _flag("regular|on-change", "When rows are written."),
    "overlap": _flag("last|sum", "What to do with two values for one time."),
    "encoding": _flag("NAME", "Of text that is not Unicode, like cp1250."),
    "separator": _flag("MARK", "The mark between cells, or tab."),
    "sheet": _flag("NAME", "A workbook's sheet. Default: those with usable data."),
}
_REPEATABLE = ("unit", "column", "where", "time_column", "profile", "flip")


def _reads_exports(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the flags of `_READING` in place of the command's `**reading`."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    for name, flag in _READING.items():
        kind: Any = list[str] if name in _REPEATABLE else str
        command.__annotations__[name] = hint = Annotated[kind | None, flag]
        own.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
        )
    command.__dict__["__signature__"] = signature.replace(parameters=own)
    return command


@app.command()
@_reads_exports
def init(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="Exports to draft it from.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The file or folder to write.")] = Path("site.toml"),
    latitude: Annotated[float | None, _flag("DEGREES", "North.", min=-90, max=90)] = None,
    longitude: Annotated[float | None, _flag("DEGREES", "East.", min=-180, max=180)] = None,
    battery_kwh: Annotated[float | None, _flag("KWH", "The battery's capacity.", min=0.01)] = None,
    import_price: Annotated[float | None, _flag("PRICE", "Per kWh.")] = None,
    export_price: Annotated[float | None, _flag("PRICE", "Per kWh.")] = None,
    home_assistant: Annotated[
        str | None, _flag("URL", "Draft it from Home Assistant, with a token in the environment.")
    ] = None,
    token_env: Annotated[str, _flag("NAME", "That token's variable.")] = "WATTAHEAD_HA_TOKEN",
    **reading: Any,
) -> None:
    """Draft a site file from exports or Home Assistant; or else write an example to fill in."""
    from wattahead.pipelines.config import draft, load_site, starter

    facts = (latitude, longitude, battery_kwh, import_price, export_price)
    if home_assistant and (files or any(reading.values())):
        raise InputError("--home-assistant reads no files. Leave out the files and their flags.")
    if not (files or home_assistant):
        if any(value not in (None, []) for value in (*facts, *reading.values())):
            raise InputError("Only --out applies to the example. Name the exports to draft from.")
        file = starter.write_starter(out)
        print(f"Wrote {file}. Fill it in, put your measurements.csv beside it, and run:")
        print(f"  wattahead train {shlex.quote(file.as_posix())}")
        return
    if not all(math.isfinite(fact or 0) for fact in facts):
        raise InputError("The place, the capacity and the prices take plain numbers, like 0.3.")
    file = starter.new_site_file(out)
    if home_assistant:
        import pandas as pd

        from wattahead.pipelines.home_assistant.setup import write_site

        now = pd.Timestamp.now("UTC")
        table, notes = write_site(file, home_assistant, token_env, draft.Facts(*facts), now)
    else:
        found = _read(files or [], None, reading)
        table, notes = found.table, found.notes
        starter.write_site_file(
            file, draft.draft_text(file, found.data, table, draft.Facts(*facts))
        )
    text = file.read_text(encoding="utf-8")
    print(*notes, sep="\n", file=sys.stderr)
    print(f"Wrote {file}. The savings depend on these guesses, so correct them there:")
    print(*(f"  {line}" for line in text.splitlines() if f"# {draft.GUESS}" in line), sep="\n")
    period = draft.billing_period(table, load_site(file).timezone)
    if period is None:
        print(f"A savings report needs {draft.MIN_DAYS + 2} days of data, with prices.")
        return
    site, (start, end) = shlex.quote(file.as_posix()), period
    print(f"Then run:\n  wattahead train {site} --until {start}")
    print(f"  wattahead backtest {site} --from {start} --to {end} --out out/savings")


@app.command()
def check(site: SiteFile, out: Out = Path("out/check")) -> None:
    """List and plot the faults in a site's data. Exits with 2 if one would ruin results."""
    from wattahead.pipelines.check import check as run
    from wattahead.pipelines.reports.check import finding_lines, verdict

    found = run(site, out=out)
    print(*finding_lines(found), verdict(found), f"Report: {out / 'report.html'}", sep="\n")
    if serious := [fault for fault in found if fault.serious]:
        raise InputError(f"{site}: {serious[0].message}")


@app.command("import")
@_reads_exports
def import_files(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Exports, or archives.")],
    step: Annotated[
        str | None, typer.Option(help="The result's step, like 15min. Default: the files' own.")
    ] = None,
    **reading: Any,
) -> None:
    """Print meter, inverter, price or weather exports as one measurements.csv."""
    from wattahead.pipelines.importing import csv_pieces

    found = _read(files, step, reading)
    print(*found.notes, sep="\n", file=sys.stderr)
    print_whole(csv_pieces(found.table))


@app.command("fit-building")
@_reads_exports
def fit_building(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="With indoor_temp_c, temp_c and heat_pump_kw."),
    ],
    cop: Annotated[str | None, _flag("NUMBER", "For heating. By outdoor °C: -7=2.5,7=4.")] = None,
    cooling_cop: Annotated[str | None, _flag("NUMBER", "The same for cooling.")] = None,
    cooling_month: Annotated[
        list[int] | None, _flag("1-12", "A month in which a unit with both COPs cools. Repeatable.")
    ] = None,
    coverage: Annotated[float, _flag("SHARE", "Of the errors that the margin holds.")] = 0.9,
    plot: Annotated[Path, _flag("FILE", "The page to write.")] = Path("out/building.html"),
    **reading: Any,
) -> None:
    """Fit a building to its measured temperature, and print its table for the site file."""
    from wattahead.pipelines.fit_building import COLUMNS
    from wattahead.pipelines.fit_building import fit_building as fit
    from wattahead.pipelines.reports.building import write_building_report

    if plot.resolve() in map(Path.resolve, files):
        raise InputError(f"The plot would take the place of {plot}. Give --plot another file.")
    heating, cooling = _cop("--cop", cop), _cop("--cooling-cop", cooling_cop)
    if not (heating or cooling):
        raise InputError("Give the data sheet's --cop for heating, or --cooling-cop for cooling.")
    found, source = _read(files, None, reading, wanted=COLUMNS), ", ".join(map(str, files))
    print(*found.notes, sep="\n", file=sys.stderr)
    for name in COLUMNS[:3]:
        if name not in found.table:
            raise InputError(f"{source}: no column '{name}'. Name it with --column {name}=HEADER.")
    months = cooling_month or ()
    fitted = fit(
        found.table, cop=heating, cooling_cop=cooling, cooling_months=months, coverage=coverage
    )
    write_building_report(plot, source, fitted)
    print_whole([fitted.toml])
    print(f"Plot: {plot}", file=sys.stderr)


def _cop(flag: str, text: str | None) -> float | list[tuple[float, float]] | None:
    try:
        if text is None or "=" not in text:
            return None if text is None else float(text)
        points = (point.split("=") for point in text.split(","))
        return [(float(outdoor_c), float(value)) for outdoor_c, value in points]
    except ValueError:
        raise InputError(f"{flag} takes a number, or °C=COP points like -7=2.5,7=4.") from None


def _read(files: list[Path], step: str | None, flags: dict[str, Any], **more: Any) -> "Imported":
    """Read with the command's flags, which are the keys of `[data]`."""
    from wattahead.pipelines import importing

    pairs, units = flags["column"] or (), flags["unit"] or ()
    if any("=" not in pair or not pair.split("=", 1)[1].strip() for pair in pairs):
        raise InputError("--column takes NAME=HEADER, like --column pv_kw=Roof.")
    where: dict[str, list[str]] = {}
    for pair in flags["where"] or ():
        header, equals, value = pair.partition("=")
        if not (header and equals):
            raise InputError("--where takes HEADER=VALUE, like --where Type=Import.")
        where.setdefault(header, []).append(value)
    stated = {key: value for key, value in flags.items() if key not in _REPEATABLE}
    stated |= {
        "columns": dict(pair.split("=", 1) for pair in pairs),
        "units": dict(pair.split("=", 1) for pair in units if "=" in pair),
        "unit": next((unit for unit in reversed(units) if "=" not in unit), None),
        "flip": list(flags["flip"] or ()),
        "where": where,
        "time_columns": list(flags["time_column"] or ()),
        "profiles": list(flags["profile"] or ()),
    }
    return importing.import_files(files, step, stated, **more)
