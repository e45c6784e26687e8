"""The papers' case studies, by name."""

import logging
import os
from importlib import import_module
from pathlib import Path

from wattahead.errors import InputError, suggest
from wattahead.pipelines.output import Figures, output_folder, write_summary
from wattahead.pipelines.site import SiteLike, as_site
from wattahead.pipelines.studies.inputs import Inputs

log = logging.getLogger(__name__)

# Each study is the module of its name, imported late so that it pays for no other's libraries.
_NAMES = ("reset-control", "bus-voltage", "power-split")


def study(
    name: str,
    out: str | os.PathLike[str],
    *,
    site: SiteLike | None = None,
    components: str | os.PathLike[str] | None = None,
) -> dict[str, Figures]:
    """Run a study, write `summary.json` and `report.html` in `out`, and return its figures.

    The run is recorded in the model store, under the site's name or else under `studies`.
    """
    if name not in _NAMES:
        raise InputError(f"unknown study '{name}'. {suggest(name, _NAMES)}")
    place = None if site is None else as_site(site)
    inputs = Inputs(output_folder(out), Path(components) if components else None, place)
    if place:
        log.warning("%s reads no series, so the site only names the run. See --components.", name)
    cases: dict[str, Figures] = import_module(f"{__name__}.{name.replace('-', '_')}").run(inputs)
    write_summary(inputs.folder, cases)
    _record(name, inputs, cases)
    return cases


def _record(name: str, inputs: Inputs, cases: dict[str, Figures]) -> None:
    from wattahead.pipelines import registry

    metrics = {f"{case}.{key}": x for case, figures in cases.items() for key, x in figures.items()}
    files = [inputs.folder / "summary.json", *filter(None, [inputs.components])]
    experiment = inputs.site.name if inputs.site else "studies"
    params = {"study": name, "components": inputs.source}
    registry.log_run(experiment, f"study {name}", params, metrics, {}, files)
