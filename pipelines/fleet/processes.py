"""Work on each task in a process of its own, which is kept for the next one.

Training sets seeds and changes settings for its whole process, and can crash it, so it cannot share
one with a worker's other threads. Dask's workers are daemons, which `multiprocessing` refuses
children. A scheduler imports this module too, so it imports nothing heavy.
"""

import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from wattahead.errors import WattaheadError
from wattahead.pipelines.fleet import RELEASE

# Sites run in parallel, so each gets one core. joblib's setting keeps a backtest from forking.
_ONE_CORE = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LOKY_MAX_CPU_COUNT"), "1"
)
_ATTEMPTS = 2
_IDLE_S = 120
# A process that is stopped gets this long to give up its site's lease.
_GRACE_S = 5


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(8))
    if not size or len(message := pipe.read(size)) < size:
        raise EOFError
    return message


class _Child:
    def __init__(self) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="wattahead-"))
        paths = os.pathsep.join(str(Path(path).resolve()) for path in sys.path)
        with (self._folder / "log").open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self._folder,
                env=os.environ | _ONE_CORE | {"PYTHONPATH": paths, "TMPDIR": str(self._folder)},
            )

    def ask(self, task: bytes) -> bytes:
        assert self.process.stdin and self.process.stdout
        _send(self.process.stdin, task)
        return _receive(self.process.stdout)

    def end(self) -> str:
        """Kill the process, and return its signal or exit status in words."""
        self.process.kill()
        status, lines = self.process.wait(), []
        with suppress(OSError):
            lines = (self._folder / "log").read_text(errors="replace").splitlines()
        shutil.rmtree(self._folder, ignore_errors=True)
        return f"signal {-status}" if status < 0 else " ".join([f"status {status}:", *lines[-1:]])

    def close_pipes(self) -> None:
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()


class Pool:
    """Child processes, as many as there are threads that call `run` at once."""

    def __init__(self) -> None:
        self._idle: list[_Child] = []
        self._busy: set[_Child] = set()
        self._lock, self._closed = threading.Lock(), False

    def run(self, task: bytes) -> bytes:
        for _ in range(_ATTEMPTS):
            child = self._take()
            try:
                outcome = child.ask(task)
            except (EOFError, OSError):
                cause = self._drop(child)
            else:
                with self._lock:
                    self._busy.discard(child)
                    self._idle.append(child)
                return outcome
        raise WattaheadError(
            f"Its process ended on each of {_ATTEMPTS} attempts ({cause}). If memory ran out, "
            "use fewer workers or threads."
        )

    def _take(self) -> _Child:
        with self._lock:
            if self._closed:
                raise WattaheadError("The job was stopped.")
            while self._idle and self._idle[-1].process.poll() is not None:
                self._drop(self._idle.pop())
            child = self._idle.pop() if self._idle else _Child()
            self._busy.add(child)
            return child

    def _drop(self, child: _Child) -> str:
        self._busy.discard(child)
        cause = child.end()
        child.close_pipes()
        return cause

    def close(self) -> None:
        with self._lock:
            self._closed = True
            busy, deadline = list(self._busy), time.monotonic() + _GRACE_S
            for child in busy:
                child.process.terminate()
            for child in busy:
                with suppress(subprocess.TimeoutExpired):
                    child.process.wait(deadline - time.monotonic())
                child.end()
            while self._idle:
                self._drop(self._idle.pop())


_of_worker = Pool()


def run_on_worker(task: bytes, release: str) -> bytes:
    """The task that a Dask worker gets."""
    if release != RELEASE:
        raise WattaheadError(f"A worker has Wattahead {RELEASE}. Install {release} on all of them.")
    return _of_worker.run(task)


def _serve() -> None:
    """Answer tasks until the parent is gone or has no more."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Solvers print, and that must not get among the answers.
    answers, folder = os.fdopen(os.dup(1), "wb"), Path.cwd()
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def leave() -> None:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def listen() -> None:
        with suppress(EOFError), os.fdopen(os.dup(0), "rb") as pipe:
            while True:
                tasks.put(_receive(pipe))
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_S)
        leave()

    with suppress(queue.Empty, BrokenPipeError, KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        threading.Thread(target=listen, daemon=True).start()
        from wattahead.pipelines.fleet.work import work

        while True:
            _send(answers, work(tasks.get(timeout=_IDLE_S)))
    leave()


if __name__ == "__main__":
    _serve()
