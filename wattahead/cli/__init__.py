"""The command line. Commands import their pipeline late, so that `--help` is quick."""

import atexit
import gc
import io
import logging
import os
import sys
from importlib import import_module
from pkgutil import iter_modules

from wattahead.cli.common import app
from wattahead.cli.exits import run

_OBJECTS_BETWEEN_COLLECTIONS = 50_000

# Each module of this package adds its commands to `app`.
for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")


def main() -> None:
    """Run a command."""
    # Thread pools make these small models crawl on a busy machine.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Importing makes many objects and no garbage, so the usual collections only cost time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Nor need a process that ends look for garbage.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A currency sign that the terminal lacks is no reason to lose a result.
        sys.stdout.reconfigure(errors="replace")
    notes = logging.getLogger("wattahead")
    notes.handlers = [logging.StreamHandler(sys.stderr)]
    notes.setLevel(logging.INFO)
    notes.propagate = False
    run(lambda: app(prog_name="wattahead"))
