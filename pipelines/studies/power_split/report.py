"""The report of the study `power-split`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from wattahead.mpc.converters.bus import STEP_S
from wattahead.pipelines.reports import kit
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared.plots import Line, lines

_COLUMNS = {
    "filter_s": ("Filter (s)", "g"),
    "handover_effect_pct": ("Largest change over the hand-over (%)", ".2f"),
}


def write_power_split_report(
    path: Path,
    source: str,
    *,
    metrics: Metrics,
    stores: Mapping[str, np.ndarray],
    bus_v: np.ndarray,
    filters: Mapping[str, Metrics],
    gains_db: Mapping[str, Mapping[str, Line]],
    warnings: Sequence[str],
) -> None:
    """`stores` has arrays by step and store, and `gains_db` the inner loop's gains by filter."""
    time_s = STEP_S * np.arange(1, len(bus_v) + 1)

    def section(title: str, unit: str, kinds: dict[str, np.ndarray]) -> kit.Section:
        named = {
            f"{kind} {number}" if values.shape[1] > 1 else kind: (time_s, column)
            for kind, values in kinds.items()
            for number, column in enumerate(values.T, 1)
        }
        # The margin keeps the first transient off the axis.
        plot = lines("Time (s)", unit, named).update_xaxes(range=[-time_s[-1] / 100, time_s[-1]])
        return kit.Section(title, parts=[plot])

    kinds = ("battery", "fuel cell", "supercapacitor")
    currents = {kind: stores[f"{kind.replace(' ', '_')}_a"] for kind in kinds}
    plots = [
        lines(
            "Frequency (rad/s)", f"Gain at {filters[case]['filter_s']:g} s (dB)", named, "x"
        ).update_yaxes(range=[-2.2, 1.2])
        for case, named in gains_db.items()
    ]
    sections = [
        section("Currents", "Current (A)", currents),
        section("Batteries", "State of charge", {"battery": stores["soc"]}),
        section("Bus", "Voltage (V)", {"bus": bus_v[:, None]}),
        section("Supercapacitors", "Voltage (V)", {"supercapacitor": stores["supercapacitor_v"]}),
        kit.Section(
            "Does the inner loop depend on the hand-over?",
            "The response from demand to the stores' total current, as the batteries' share falls.",
            [kit.metrics_table("Case", filters, _COLUMNS), *plots],
        ),
    ]
    answer = (
        f"The bus strays by at most {metrics['excursion_v']:.1f} V and ends at "
        f"{metrics['bus_v']:.1f} V. The supercapacitors end at {metrics['supercapacitor_v']:.1f} V "
        f"and the batteries within {100 * metrics['soc_gap']:.1f} points of each other."
    )
    kit.write_report(path, "Power splitting", source, answer, sections, warnings)
