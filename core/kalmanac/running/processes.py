"""The processes of a batch of runs, none of which may outlive it."""

import os
import signal
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

from kalmanac.running import guard

Process: TypeAlias = "subprocess.Popen[str]"


class Processes:
    """Starts processes, and tells a guard of each, which stops them if this process is killed.

    Args:
        scratch: A folder for the guard to remove in that case.

    Attributes:
        is_closed: Whether everything has been stopped.
    """

    def __init__(self, scratch: Path | None = None) -> None:
        self._idle: list[Process] = []
        self.is_closed = False
        self._lock, self._numbers = threading.RLock(), count()
        self._batch = uuid.uuid4().hex
        self._marks: dict[Process, str] = {}
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", guard.__file__, self._batch, str(scratch or "")],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,
        )

    def start(self, arguments: Sequence[str], folder: Path, **streams: Any) -> Process:
        """Start a process, or raise `OSError` if `close` has been called.

        Args:
            arguments: The program and its arguments.
            folder: The working directory.
            **streams: The `stdin`, `stdout` and `stderr` arguments of `subprocess.Popen`.
        """
        with self._lock:
            if self.is_closed:
                raise OSError("the runs were stopped")
            mark = f"{self._batch}-{next(self._numbers)}."
            # It gets its own process group, so that stopping it also stops its children.
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env=os.environ | {guard.MARK: mark, "PWD": str(folder)},
                text=True,
                start_new_session=True,
                **streams,
            )
            self._marks[process] = mark
            self._tell_guard(f"+{process.pid}")
        return process

    def stop(self, process: Process) -> None:
        """Stop a process if it is running, and whatever it has started in any case."""
        with self._lock:
            if (mark := self._marks.pop(process, None)) is None:
                return
            is_running = process.poll() is None
            guard.kill_group(process.pid)
            self._tell_guard(f"-{process.pid}")
        if is_running:
            guard.kill_marked(mark)
        process.wait()

    def idle_worker(self) -> "Process | None":
        """Take a worker that has loaded the model function and is free for another run."""
        with self._lock:
            return self._idle.pop() if self._idle and not self.is_closed else None

    def release(self, worker: Process, is_sound: bool) -> None:
        """Give back a worker, which is stopped unless it is fit for another run."""
        with self._lock:
            if is_sound and not self.is_closed:
                self._idle.append(worker)
                return
        self.stop(worker)
        _close_pipes(worker)

    @contextmanager
    def time_limit(self, process: Process, seconds: float | None) -> Iterator[threading.Event]:
        """Stop the process if the block outlasts any `seconds`, and then set the event."""
        is_late = threading.Event()

        def give_up() -> None:
            is_late.set()
            self.stop(process)

        timer = threading.Timer(seconds or threading.TIMEOUT_MAX, give_up)
        timer.daemon = True
        timer.start()
        try:
            yield is_late
        finally:
            timer.cancel()

    def close(self) -> None:
        """Stop every process, and refuse to start any more."""
        with self._lock:
            if self.is_closed:
                return
            self.is_closed = True
            for process in list(self._marks):
                self.stop(process)
            for worker in self._idle:
                _close_pipes(worker)
            self._tell_guard("stop")
            _close_pipes(self._guard)
            self._guard.wait()

    def _tell_guard(self, line: str) -> None:
        with suppress(OSError):
            print(line, file=self._guard.stdin, flush=True)


class _Ended(BaseException):
    """A signal that would have ended this process at once."""


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Let the block clear up before SIGTERM or a closed terminal ends this process.

    The guard could only kill the runs. Where nothing collects orphans, as in many containers, they
    would then stay listed. A signal that the program handles or ignores is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    taken = [one for one in known if is_main and signal.getsignal(one) == signal.SIG_DFL]
    heard: list[int] = []

    def unwind(number: int, frame: object) -> None:
        heard.append(number)
        if len(heard) == 1:
            raise _Ended

    try:
        for one in taken:
            signal.signal(one, unwind)
        yield
    finally:
        for one in taken:
            signal.signal(one, signal.SIG_DFL)
        if heard:
            signal.raise_signal(heard[0])


def _close_pipes(process: Process) -> None:
    for stream in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            stream.close()
