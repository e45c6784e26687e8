"""The papers' case studies. Each folder of this package but `shared` is the study of its name.

A study's module `run` has the function `run(inputs)`, which writes `report.html` in `inputs.folder`
and returns the metrics by case. Its `READS` lists any of "components", "site" and "period".
Imports are late, so that `--help` can list the studies and none pays for another's libraries.
"""

import os
from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from wattahead.errors import InputError, suggest

if TYPE_CHECKING:
    from wattahead.pipelines.config import SiteLike
    from wattahead.pipelines.storage.output import Metrics
    from wattahead.pipelines.times import When

NAMES = [
    module.name.replace("_", "-") for module in iter_modules(__path__) if module.name != "shared"
]


def study(
    name: str,
    out: str | os.PathLike[str],
    *,
    site: "SiteLike | None" = None,
    components: str | os.PathLike[str] | None = None,
    start: "When | None" = None,
    end: "When | None" = None,
) -> "dict[str, Metrics]":
    """Run a study, write `summary.json` and `report.html` in `out`, and return its metrics.

    A study of measured series takes them from `site`, or else from the generated home, from
    `start` up to `end`. The run is recorded under the site's name, or else under `studies`.
    """
    if name not in NAMES:
        raise InputError(f"unknown study '{name}'. {suggest(name, NAMES)}")
    from wattahead.pipelines.storage.output import results, write_summary
    from wattahead.pipelines.studies.shared.inputs import checked_inputs

    module = import_module(f"{__name__}.{name.replace('-', '_')}.run")
    inputs = checked_inputs(name, module.READS, out, site, components, start, end)
    with results(inputs.out) as stage:
        cases: dict[str, Metrics] = module.run(replace(inputs, folder=stage))
        write_summary(stage, cases)
    inputs.record(name, cases)
    return cases
