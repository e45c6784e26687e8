"""Compile the solvers on a second core, while the first training after installing is fitting."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import joblib

from wattahead.features.clock import DAY
from wattahead.mpc.compiling import is_cache_empty
from wattahead.mpc.controllers.registry import PLANNERS
from wattahead.pipelines import times
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site, load_site
from wattahead.pipelines.config.system import controller_of, is_controllable
from wattahead.pipelines.forecast import SiteForecaster, baseline_models
from wattahead.pipelines.tracking import snapshot

_LONGEST_S = 300


@contextmanager
def compiling_meanwhile(site: Site) -> Iterator[None]:
    """The block ends once they are compiled. If that fails, they compile when first needed."""
    # A fleet keeps every core busy by itself.
    has_spare_core = joblib.cpu_count() > 1 and not snapshot.in_use.get()
    if not (has_spare_core and is_controllable(site) and is_cache_empty()):
        yield
        return
    code = f"import sys; from {__name__} import plan_a_day; plan_a_day(sys.argv[1])"
    command = [sys.executable, "-P", "-c", code, str(site.path)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
            with suppress(subprocess.TimeoutExpired):
                process.wait(_LONGEST_S)
        finally:
            process.kill()


def plan_a_day(site_file: str) -> None:
    """Replay the last measured day with untrained forecasts, which fills the solvers' cache."""
    site = load_site(site_file)
    data = site.measurements()
    last = times.measured(site, data)[-1]
    steps = data[last - DAY : last].index
    forecasts = SiteForecaster(site, data, steps, baseline_models(site, data)).for_control(steps)
    for kind in PLANNERS:
        Replay.of(site, data, steps).run(Case(controller_of(site, kind.name), forecasts))
