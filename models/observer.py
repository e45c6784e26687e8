"""Let a caller follow a training as it happens, for a progress bar or for live loss curves."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
LossReporter = Callable[[str, float], None]
"""Takes a curve's name and its next value."""

_reporter: ContextVar[LossReporter | None] = ContextVar("reporter", default=None)


class Observer:
    """It does nothing. A subclass overrides what it wants to follow."""

    def progress(self, estimators: list[Item]) -> Iterable[Item]:
        """Wrap the list of estimators that are about to be fitted."""
        return estimators

    @contextmanager
    def fitting(self, name: str) -> Iterator[LossReporter | None]:
        """Span the fitting of one estimator, and yield what takes its losses."""
        yield None


@contextmanager
def reporting_to(reporter: LossReporter | None, suffix: str = "") -> Iterator[None]:
    """Send the losses of what is fitted meanwhile to `reporter`, with `suffix` on their names."""
    token = _reporter.set(reporter and (lambda curve, loss: reporter(curve + suffix, loss)))
    try:
        yield
    finally:
        _reporter.reset(token)


def report_loss(curve: str, loss: float) -> None:
    if reporter := _reporter.get():
        reporter(curve, loss)
