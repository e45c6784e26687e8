"""The papers' case studies, by name."""

import os
from importlib import import_module
from pathlib import Path

from wattahead.errors import InputError, suggest
from wattahead.pipelines.output import Figures, output_folder, write_summary

# Modules are named, not imported, so that one study does not pay for another's libraries.
_MODULES = {
    "reset-control": "reset_control",
    "bus-voltage": "bus_voltage",
    "power-split": "power_split",
}


def study(
    name: str, out: str | os.PathLike[str], *, components: str | os.PathLike[str] | None = None
) -> dict[str, Figures]:
    """Run a study, write `summary.json` and `report.html` in `out`, and return its figures."""
    if name not in _MODULES:
        raise InputError(f"unknown study '{name}'. {suggest(name, list(_MODULES))}")
    folder = output_folder(out)
    module = import_module(f"{__name__}.{_MODULES[name]}")
    cases: dict[str, Figures] = module.run(folder, Path(components) if components else None)
    write_summary(folder, cases)
    return cases
