"""A converter's current step under PI and under PI+CI reset control."""

from pathlib import Path
from typing import Literal

import plotly.graph_objects as go

from wattahead.errors import InputError
from wattahead.mpc.layers.reset import CurrentLoop, reduced_plant
from wattahead.pipelines.output import Figures
from wattahead.pipelines.reports import kit
from wattahead.pipelines.site.section import Positive, Section
from wattahead.pipelines.site.toml_file import read_toml


class Converter(Section):
    l1_h: Positive
    l2_h: Positive
    c1_f: Positive
    r1_ohm: Positive
    r2_ohm: Positive
    kp: Positive
    ki: Positive


class Components(Section):
    format: Literal[1] = 1
    converter: Converter


THESIS = Converter(
    l1_h=140e-6, l2_h=434.3e-6, c1_f=2.2e-3, r1_ohm=0.01, r2_ohm=0.04, kp=0.03316, ki=19.39
)


def run(folder: Path, components: Path | None) -> dict[str, Figures]:
    parts = read_toml(components, Components).converter if components else THESIS
    plant = reduced_plant(**parts.model_dump(exclude={"kp", "ki"}))
    loop = CurrentLoop(*plant, parts.kp, parts.ki)
    try:
        ratio = loop.reset_ratio()
    except InputError as error:
        raise InputError(f"{components}: [converter]: {error}") from None
    plot = go.Figure(layout={"xaxis_title": "Time (ms)", "yaxis_title": "Current / step"})
    cases = {}
    for case, share in {"pi": 0.0, "pi-ci": ratio}.items():
        time_s, current = loop.step(share)
        plot.add_scatter(x=1e3 * time_s, y=current, name=case)
        cases[case] = {"overshoot_pct": 100 * max(float(current.max()) - 1, 0.0)}
    cases["pi-ci"]["reset_ratio"] = ratio
    columns = {"overshoot_pct": ("Overshoot (%)", ".1f"), "reset_ratio": ("Reset ratio", ".4f")}
    before, after = (figures["overshoot_pct"] for figures in cases.values())
    kit.write_report(
        folder / "report.html",
        "Converter reset control",
        components.name if components else "The converter of Nair's thesis",
        f"A reset ratio of {ratio:.4f} takes the overshoot from {before:.1f}% to {after:.1f}%.",
        [kit.Section("Step", parts=[kit.figures_table("Case", cases, columns), kit.styled(plot)])],
        ["The filter is taken to cancel the input resonance exactly, and the sensor has no noise."],
    )
    return cases
