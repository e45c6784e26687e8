"""What the scheduler asks of a link between a site and another system."""

from wattahead.service.schemas import Forecast, Plan


class Integration:
    """A subclass overrides the hooks that it needs; the others do nothing."""

    name: str
    """All sites' integrations of one name are polled by one thread, in turn."""
    subscribes = False
    """Whether `publish` must be called at every step, even if nobody else asks for a plan."""
    session = 0
    """Raising this count has the current answers published again."""

    def start(self) -> None:
        """Begin any work of its own, without waiting for the other system."""

    def poll(self) -> None:
        """Fetch whatever is due. This is called about once a second."""

    def publish(self, forecast: Forecast, plan: Plan | None) -> None:
        """Take the current answers, without waiting for the other system."""

    def stop(self) -> None:
        """Begin to shut down, without waiting. `start` may never have been called."""

    def join(self, timeout_s: float) -> None:
        """Wait until the shutdown has ended."""
