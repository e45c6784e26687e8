"""The report on a site's measurements: its faults, and pictures in which they show."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from wattahead.features.clock import HOUR, MINUTE, hour_of_day, wall_clock
from wattahead.features.daylight import sun_times
from wattahead.pipelines.config.schema import Site
from wattahead.pipelines.faults.finding import Finding
from wattahead.pipelines.reports import kit
from wattahead.pipelines.reports.names import TARGETS

_READING = {
    "pv": "Production should lie between sunrise and sunset, with equal margins.",
    "load": "Habits should keep their hour when the clocks change.",
    "wind": "",
}
_MOST_DAYS = 1100


def verdict(found: Sequence[Finding]) -> str:
    serious = sum(fault.serious for fault in found)
    lesser = len(found) - serious
    warnings = f"{lesser} warning{'s' * (lesser != 1)}"
    if serious:
        faults = f"{serious} serious fault{'s' * (serious != 1)}"
        return f"{faults}{f' and {warnings}' * bool(lesser)}: training will refuse this data."
    return f"No serious fault, and {warnings}." if lesser else "No fault was found."


def finding_lines(found: Sequence[Finding]) -> list[str]:
    return [f"{'Serious' if f.serious else 'Warning'} ({f.kind}): {f.message}" for f in found]


def write_check_report(
    path: Path, site: Site, data: pd.DataFrame, found: Sequence[Finding]
) -> None:
    powers = {target: data[f"{target}_kw"] for target in site.targets}
    first, last = wall_clock(data.index[[0, -1]], site.timezone)
    sections = [kit.Section("Energy by day", "", [_energy(site, powers), _overview(site, powers)])]
    for target, power in powers.items():
        text = f"Each column is a day on the site's clock, and grey is blank. {_READING[target]}"
        sections.append(kit.Section(TARGETS[target], text, [_carpet(site, target, power)]))
    if notes := data.attrs.get("notes"):
        sections.append(kit.Section("How the files were read", "", [_reading(notes)]))
    kit.write_report(
        path,
        f"The measurements of {site.name}",
        f"{first:%Y-%m-%d} to {last:%Y-%m-%d}, in steps of {site.step / MINUTE:g} min",
        verdict(found),
        sections,
        finding_lines(found),
        "bad" if any(fault.serious for fault in found) else "doubtful" if found else "good",
    )


def _overview(site: Site, powers: dict[str, pd.Series]) -> kit.Table:
    metrics = {
        TARGETS[target]: {
            "days": power.count() * site.step_hours / 24,
            "blank": power.isna().mean(),
            "least": power.min(),
            "most": power.max(),
            "daily": power.mean() * 24,
        }
        for target, power in powers.items()
    }
    columns = {
        "days": ("Days measured", ",.0f"),
        "blank": ("Blank", ".1%"),
        "least": ("Lowest (kW)", ",.2f"),
        "most": ("Highest (kW)", ",.2f"),
        "daily": ("Energy a day (kWh)", ",.1f"),
    }
    return kit.metrics_table("Series", metrics, columns)


def _reading(notes: str) -> kit.Table:
    parts = [note.partition(": ") for note in notes.splitlines()]
    rows = [[Path(files).name[-40:], how] if how else ["", files] for files, _, how in parts]
    return kit.Table(["File", "How it was read"], rows)


def _energy(site: Site, powers: dict[str, pd.Series]) -> go.Figure:
    figure = go.Figure()
    for target, power in powers.items():
        days = power.groupby(wall_clock(power.index, site.timezone).normalize())
        # A day that is mostly blank has no reliable mean.
        energy = (days.mean() * 24).where(days.count() * site.step_hours > 20)
        figure.add_scatter(
            x=energy.index,
            y=energy.round(2),
            name=TARGETS[target],
            line={"color": kit.TARGET_COLOURS[target], "width": 1.5},
        )
    return kit.styled(figure, 260).update_yaxes(title="kWh a day", rangemode="tozero")


def _carpet(site: Site, target: str, power: pd.Series) -> go.Figure:
    """Power by day and time of day, for the last three years."""
    power = power.tail(round(_MOST_DAYS * 24 / site.step_hours))
    cell_h = max(site.step_hours, 0.25)
    dates = wall_clock(power.index, site.timezone).normalize()
    hours = (hour_of_day(power.index, site.timezone) // cell_h + 0.5) * cell_h
    cells = power.groupby([hours, dates]).mean().unstack()
    low, top = power.quantile([0.005, 0.995])
    figure = go.Figure(
        go.Heatmap(
            x=cells.columns,
            y=cells.index,
            z=cells.to_numpy("float32"),
            zmin=min(low, 0),
            zmax=max(top, 0),
            # The scale is steep near zero, so that dawn and dusk can be seen.
            colorscale=[(0, "white"), (0.02, "#d5e8f5"), (0.5, kit.COLOURS[0]), (1, kit.INK)],
            colorbar={"title": "kW", "thickness": 12},
            hovertemplate="%{x|%Y-%m-%d}, %{y:.2f} h: %{z:.3g} kW<extra></extra>",
        )
    )
    if target == "pv":
        noons = (cells.columns + 12 * HOUR).tz_localize(site.timezone).tz_convert("UTC")
        for name, times in sun_times(noons, site.latitude, site.longitude).items():
            figure.add_scatter(
                x=cells.columns,
                y=hour_of_day(pd.DatetimeIndex(times), site.timezone),
                name="Sunrise and sunset",
                showlegend=name == "sunrise",
                mode="lines",
                line={"color": kit.COLOURS[4], "width": 1.5},
                hoverinfo="skip",
            )
    figure = kit.styled(figure).update_layout(plot_bgcolor=kit.PALE, hovermode="closest")
    figure.update_xaxes(showgrid=False)
    return figure.update_yaxes(title="Hour", range=[0, 24], dtick=6, showgrid=False, zeroline=False)
