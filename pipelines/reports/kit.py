"""The parts that every report is made of. All text is escaped on its way into the page."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Literal

import jinja2
import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from wattahead.pipelines.storage.output import write_text

# Okabe and Ito's palette, which people with colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#7F7F7F")
INK, PALE = "#1f2933", "#9aa5b1"
TARGET_COLOURS = {"pv": COLOURS[1], "load": INK, "wind": COLOURS[5]}
Tone = Literal["good", "doubtful", "bad"]
_LONGEST_FIGURE = 32


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    best: int | None = None
    """The row to highlight."""

    @property
    def prose_columns(self) -> set[int]:
        """The later columns that hold sentences, which are set flush left."""
        cells = (each for row in self.rows for each in enumerate(row[1:], start=1))
        return {column for column, cell in cells if len(str(cell)) > _LONGEST_FIGURE}


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    parts: Sequence[Table | go.Figure] = ()


def number(value: float, spec: str = ",.2f") -> str:
    """Format a number for a table, with a dash where it is undefined."""
    return format(value, f"z{spec}") if math.isfinite(value) else "-"


def metrics_table(
    first: str,
    cases: Mapping[str, Mapping[str, float]],
    columns: Mapping[str, tuple[str, str]],
    best: str | None = None,
) -> Table:
    """A table with a row for each case. `columns` maps a metric to its heading and format."""
    rows = [
        [case, *(number(values.get(key, math.nan), spec) for key, (_, spec) in columns.items())]
        for case, values in cases.items()
    ]
    header = [first, *(heading for heading, _ in columns.values())]
    return Table(header, rows, list(cases).index(best) if best else None)


def label(text: str) -> str:
    """Users' text made safe for a plot, where Plotly would read tags."""
    return html.escape(text, quote=False)


def styled(figure: go.Figure, height: int = 340) -> go.Figure:
    """Give a figure the look that all reports share."""
    return figure.update_layout(
        template="plotly_white",
        colorway=COLOURS,
        height=height,
        margin={"l": 50, "r": 10, "t": 30, "b": 45},
        font={"family": "system-ui, sans-serif", "size": 13, "color": INK},
        legend={"orientation": "h", "y": 1.0, "yanchor": "bottom", "x": 0},
        hovermode="x unified",
    )


def bars(
    values: Mapping[str, float], axis_title: str, colours: Sequence[str], spec: str = ",.2f"
) -> go.Figure:
    """A horizontal bar for each value. Its name stands above it, where a phone has room."""
    places, lengths = list(range(len(values))), list(values.values())
    figure = go.Figure().add_bar(
        x=lengths, y=places, orientation="h", width=0.4, marker_color=colours, hoverinfo="skip"
    )
    for place, (name, value) in enumerate(values.items()):
        text = f"{label(name)}: <b>{number(value, spec)}</b>"
        at = {"xref": "paper", "x": 0, "xanchor": "left", "y": place - 0.2, "yanchor": "bottom"}
        figure.add_annotation(text=text, showarrow=False, **at)
    return styled(figure, 55 + 48 * len(values)).update_layout(
        margin={"l": 5, "t": 5},
        xaxis={"title": label(axis_title), "fixedrange": True, "zerolinecolor": PALE},
        yaxis={"visible": False, "fixedrange": True, "range": [len(values) - 0.6, -0.7]},
    )


def _picture_first(section: Section) -> Section:
    """Move a section's first figure before its tables."""
    first = next((part for part in section.parts if not isinstance(part, Table)), None)
    return replace(section, parts=sorted(section.parts, key=lambda part: part is not first))


def write_report(
    path: Path,
    title: str,
    subtitle: str,
    answer: str,
    sections: Sequence[Section],
    warnings: Sequence[str] = (),
    tone: Tone = "good",
) -> None:
    """Write one page that needs no network.

    It opens with `answer`, coloured by `tone`, and with the first section's picture.
    """

    def plot(figure: go.Figure) -> Markup:
        config = {"displayModeBar": False, "responsive": True}
        return Markup(figure.to_html(full_html=False, include_plotlyjs=False, config=config))

    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.tests["table"] = lambda part: isinstance(part, Table)
    page = environment.from_string(source).render(
        title=title,
        subtitle=subtitle,
        answer=answer,
        tone=tone,
        sections=[*map(_picture_first, sections[:1]), *sections[1:]],
        warnings=warnings,
        plot=plot,
        plotly=Markup(get_plotlyjs()),
    )
    write_text(path, page)
