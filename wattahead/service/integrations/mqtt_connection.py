"""The thread that keeps one MQTT client connected.

Paho's own loop waits with select(), which fails once a process has 1,024 files open.
"""

import selectors
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from paho.mqtt import client as paho

_LONGEST_PAUSE_S = 30


class Connection(threading.Thread):
    """It calls `failed` when it cannot connect, and otherwise `tick` at least each second."""

    def __init__(
        self, client: paho.Client, failed: Callable[[Exception], None], tick: Callable[[], None]
    ) -> None:
        super().__init__(name="mqtt", daemon=True)
        self._client, self._failed, self._tick = client, failed, tick
        self._ending = threading.Event()
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        # With this set, other threads only queue their messages, and this one writes them.
        client.on_socket_register_write = lambda *_: self._wake()

    def end(self) -> None:
        """Send what is queued, and disconnect. It does not wait; `join` does."""
        self._ending.set()
        self._client.disconnect()

    def run(self) -> None:
        pause_s = 1
        with self._woken, self._waker:
            while not self._ending.is_set():
                try:
                    self._client.reconnect()
                    pause_s = 1 if self._exchange() else pause_s
                except (OSError, ValueError) as error:
                    self._failed(error)
                self._ending.wait(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _exchange(self) -> bool:
        """Send and receive until the connection ends. Returns whether the broker accepted it."""
        client, accepted = self._client, False
        with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
            selector.register(self._woken, selectors.EVENT_READ)
            while link := client.socket():
                writing = selectors.EVENT_WRITE if client.want_write() else 0
                # TLS may hold bytes that it has already taken off the socket.
                pending = getattr(link, "pending", int)()
                key = selector.register(link, selectors.EVENT_READ | writing)
                ready = {each.fileobj: event for each, event in selector.select(int(not pending))}
                selector.unregister(key.fd)
                if self._woken in ready:
                    self._woken.recv(4096)
                if pending or ready.get(link, 0) & selectors.EVENT_READ:
                    client.loop_read()
                self._tick()
                client.loop_write()
                client.loop_misc()
                accepted |= client.is_connected()
        return accepted

    def _wake(self) -> None:
        with suppress(OSError):
            self._waker.send(b".")
