"""Train, retrain or backtest many sites at once.

The coordinator packs each site into a task, and a worker runs it. If the model store is a server
that the worker also uses, the worker registers the result. Otherwise it sends the result back, and
the coordinator registers it. Whoever registers holds the site's training lock from before the work
until after the write, so a task can safely be sent twice.
"""

from importlib.metadata import version

RELEASE = version("wattahead")
