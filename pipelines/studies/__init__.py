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
    """Run one paper's case study, and write its report.

    The run is recorded in MLflow under the site's name, or else under `studies`.

    Parameters
    ----------
    name
        The name of the study, such as "hybrid-storage".
    out
        The folder for `summary.json` and `report.html`.
    site
        The site whose measurements are used, in a study that takes any. The default is the
        generated home.
    components
        A TOML file with component values in place of the study's own.
    start, end
        The period, without its end. A date, or a time with no offset, is on the site's clock.

    Returns
    -------
    dict
        The metrics of each case.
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
