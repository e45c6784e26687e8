"""Let a caller follow a training as it happens, for a progress bar or for live loss curves."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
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


class Spans:
    """The observer's spans of the estimators' fittings, of which several can be open at once."""

    def __init__(self, observer: Observer, cleanup: ExitStack) -> None:
        self._observer, self._cleanup = observer, cleanup
        self._open: dict[str, tuple[ExitStack, LossReporter | None]] = {}

    def reporter(self, name: str) -> LossReporter | None:
        """What takes an estimator's losses. The first call opens its span."""
        if name not in self._open:
            span = self._cleanup.enter_context(ExitStack())
            self._open[name] = span, span.enter_context(self._observer.fitting(name))
        return self._open[name][1]

    def end(self, name: str, scores: dict[str, float]) -> None:
        span, reporter = self._open.pop(name)
        with span:
            if reporter:
                for key, value in scores.items():
                    reporter(key, value)


@contextmanager
def reporting_to(reporter: LossReporter | None) -> Iterator[None]:
    """Send the losses of what is fitted meanwhile to `reporter`."""
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)


def report_loss(curve: str, loss: float) -> None:
    if reporter := _reporter.get():
        reporter(curve, loss)
