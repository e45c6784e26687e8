"""Retrain a site on its schedule, in a process of its own, so that no request waits for it."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress

import pandas as pd

from wattahead import credentials
from wattahead.features.clock import DAY
from wattahead.pipelines import times
from wattahead.service.runtime.live_site import LiveSite

_MARK = "training"
_LONGEST_S = 6 * 3600


def may_be_due(live: LiveSite) -> bool:
    """Whether a training could be due, judged without loading the site's models."""
    every = live.site.service.retrain_every
    return every is not None and _since_last(live) >= min(every, DAY)


def _since_last(live: LiveSite) -> pd.Timedelta:
    """The time since the last training, or since this was first asked if there was none."""
    now = int(live.now().timestamp())
    if (last := live.store.mark(_MARK)) is None:
        live.store.set_mark(_MARK, last := now)
    return pd.Timedelta(seconds=now - last)


def train_if_due(live: LiveSite, stop: threading.Event) -> None:
    """Retrain on schedule. A site without a good model is trained daily until it has one."""
    site, now = live.site, live.now()
    if (every := site.service.retrain_every) is None:
        return
    if live.untrained or live.has_cold_start:
        every = min(every, DAY)
    if _since_last(live) < every:
        return
    command = "train" if live.untrained else "retrain"
    live.last_training = f"`wattahead {command}` has run since {times.local(site, now)}."
    status, said = _run([command, str(site.path.resolve())], stop)
    if stop.is_set():
        return
    # A failure is tried again within a day.
    early = every - min(every, DAY) if status else pd.Timedelta(0)
    live.store.set_mark(_MARK, int((now - early).timestamp()))
    outcome = f"failed: {said}" if status else f"ended. {said if command == 'retrain' else ''}"
    live.last_training = f"`wattahead {command}` of {times.local(site, now)} {outcome}".strip()
    live.report(_MARK, live.last_training if status else None)


def _run(arguments: list[str], stop: threading.Event) -> tuple[int, str]:
    """Run a command, and return its exit status with its output, or else its last error line."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        child = subprocess.Popen(
            [sys.executable, "-m", "wattahead", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            env=credentials.without_secrets(),
        )
        # Windows has no such call.
        with suppress(AttributeError, OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, 19)
        deadline = time.monotonic() + _LONGEST_S
        while child.poll() is None:
            if stop.wait(0.2) or time.monotonic() > deadline:
                child.kill()
                return child.wait(), f"It was stopped after {_LONGEST_S // 3600} hours."
        out.seek(0)
        err.seek(0)
        lines = err.read().splitlines()[-1:] if child.returncode else out.read().splitlines()
    return child.returncode, credentials.redact(" ".join(" ".join(lines).split()))
