"""Progress on standard error, which leaves standard output to results."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import track

Item = TypeVar("Item")

_WORTH_A_LINE_S = 5


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield `items` under a progress bar. A log file gets one line, if the work took long."""
    console, began = Console(stderr=True), time.monotonic()
    if console.is_terminal or console.is_jupyter:
        yield from track(items, escape(label), total=total, console=console)
        return
    yield from items
    if (seconds := time.monotonic() - began) >= _WORTH_A_LINE_S:
        print(f"{label}: {seconds:.0f} s", file=sys.stderr)
