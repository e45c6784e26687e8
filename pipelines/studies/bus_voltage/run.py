"""Run the cases of the study `bus-voltage`."""

from wattahead.mpc.converters.observer import peak_gain, settled_step, weighted_error
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.bus_voltage.report import write_bus_voltage_report
from wattahead.pipelines.studies.shared.dc_bus import Components
from wattahead.pipelines.studies.shared.inputs import StudyInputs

READS = ("components",)


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    parts = inputs.read(Components)
    bus = parts.bus
    with inputs.naming_table("bus"):
        observers = {"observer": bus.observer_gains} if bus.observer_gains else {}
        observers["designed"] = parts.designed_gains()
        loops = {"dual-loop": parts.responses(None)}
        loops |= {case: parts.responses(gains) for case, gains in observers.items()}
    cases = {
        case: {
            "settling_s": settled_step(rejection)[2],
            "peak_gain": peak_gain(rejection),
            "noise_gain": peak_gain(noise),
        }
        for case, (rejection, noise) in loops.items()
    }
    errors = {
        case: weighted_error(gains, bus.observer_bandwidth_rad_s, bus.capacitance_f)
        for case, gains in observers.items()
    }
    for case, error in errors.items():
        cases[case]["error_bound"] = peak_gain(error)
    warnings = [
        f"The design has a higher {name} than {case}. Raise observer_bandwidth_rad_s."
        for case, metrics in cases.items()
        for name in ("settling_s", "peak_gain")
        if metrics[name] < cases["designed"][name]
    ]
    warnings += parts.default_warnings("bus", "current_loop")
    write_bus_voltage_report(
        inputs.folder / "report.html",
        inputs.source,
        bus=bus,
        cases=cases,
        loops=loops,
        errors=errors,
        designed_gains=observers["designed"],
        warnings=warnings,
    )
    return cases
