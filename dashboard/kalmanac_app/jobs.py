"""Work off the event loop: the newest request wins, and a stale result never lands."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Generic, TypeVar

from kalmanac.arrays import Progress
from kalmanac.messages import KalmanacError, within_memory

Result = TypeVar("Result")
Work = Callable[[Progress], Iterator[Result]]
"""Yields a quick answer and then any better ones, and reports progress in between."""

# A first answer has priority for this much of its own processor time.
_URGENT_SECONDS = 0.3
_TURN_SECONDS = 0.02
_QUIET_SECONDS, _LONGEST_WAIT_SECONDS = 0.06, 1.5
_FIRST_REPORT_SECONDS, _REPORT_SECONDS = 0.6, 0.3
_PAINT_SECONDS = 0.15


class _Traffic:
    """Python runs one thread at a time. So that one visitor's long job stalls no one, slow jobs
    take turns with each other, and only in the lulls between first answers."""

    def __init__(self) -> None:
        self.slow_turn = threading.Lock()
        self.urgent: set[object] = set()
        self.last_urgent = 0.0

    @property
    def is_busy(self) -> bool:
        # A first answer still has to be sent once it has been worked out.
        return bool(self.urgent) or time.monotonic() - self.last_urgent < _QUIET_SECONDS


_traffic = _Traffic()


class _Cancelled(Exception):
    pass


class Worker(Generic[Result]):
    """Runs one page's requests. `schedule` puts a call on the page's event loop."""

    def __init__(
        self,
        schedule: Callable[[Callable[[], None]], object],
        *,
        on_result: Callable[[Result], None],
        on_progress: Callable[[float], None],
        on_error: Callable[[str], None],
    ) -> None:
        self._schedule = schedule
        self._on_result, self._on_progress = on_result, on_progress
        self._on_error = on_error
        self._newest: _Job | None = None
        self._one_at_a_time = threading.Lock()

    def submit(self, work: Work[Result], *, is_urgent: bool = True) -> None:
        self.cancel()
        job = self._newest = _Job(
            lambda fraction: self._deliver(job, partial(self._on_progress, fraction))
        )
        threading.Thread(target=self._run, args=(job, work, is_urgent), daemon=True).start()

    def cancel(self) -> None:
        if self._newest:
            self._newest.cancelled.set()
        self._newest = None

    def _run(self, job: "_Job", work: Work[Result], is_urgent: bool) -> None:
        with self._one_at_a_time:
            try:
                job.begin(is_urgent)
                with within_memory("This"):
                    for result in work(job.checkpoint):
                        self._deliver(job, partial(self._on_result, result))
                        job.answered()
            except _Cancelled:
                pass
            except KalmanacError as error:
                self._deliver(job, partial(self._on_error, str(error)))
            except Exception as error:
                logging.getLogger("kalmanac").exception("A page failed to update")
                message = f"Kalmanac itself failed here ({type(error).__name__}). Try Reset."
                self._deliver(job, partial(self._on_error, message))
            finally:
                job.end()

    def _deliver(self, job: "_Job", call: Callable[[], None]) -> None:
        def land() -> None:
            if not job.cancelled.is_set():
                call()

        if not job.cancelled.is_set():
            self._schedule(land)


class _Job:
    def __init__(self, report: Progress) -> None:
        self.cancelled = threading.Event()
        self._report = report
        self._started = self._reported = self._turn_began = time.monotonic()
        self._has_turn = self._just_answered = False

    def begin(self, is_urgent: bool) -> None:
        self._stop_if_cancelled()
        if is_urgent:
            _traffic.urgent.add(self)
        else:
            self._wait_for_turn()

    def answered(self) -> None:
        self.end()
        self._just_answered = True

    def end(self) -> None:
        if self in _traffic.urgent:
            _traffic.urgent.discard(self)
            _traffic.last_urgent = time.monotonic()
        if self._has_turn:
            self._has_turn = False
            _traffic.slow_turn.release()

    def checkpoint(self, fraction: float) -> None:
        if self._just_answered:
            # Let the answer be painted, and a drag move on, before improving on it.
            self._just_answered = False
            self.cancelled.wait(_PAINT_SECONDS)
        self._stop_if_cancelled()
        if self in _traffic.urgent and time.thread_time() < _URGENT_SECONDS:
            return
        now = time.monotonic()
        if now - self._started > _FIRST_REPORT_SECONDS and now - self._reported > _REPORT_SECONDS:
            self._reported = now
            self._report(fraction)
        if not self._has_turn or now - self._turn_began > _TURN_SECONDS:
            self._wait_for_turn()

    def _wait_for_turn(self) -> None:
        self.end()
        time.sleep(0.0005)
        while not _traffic.slow_turn.acquire(timeout=0.05):
            self._stop_if_cancelled()
        self._has_turn, patience = True, time.monotonic() + _LONGEST_WAIT_SECONDS
        while _traffic.is_busy and time.monotonic() < patience:
            self.cancelled.wait(0.01)
            self._stop_if_cancelled()
        self._turn_began = time.monotonic()

    def _stop_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise _Cancelled
