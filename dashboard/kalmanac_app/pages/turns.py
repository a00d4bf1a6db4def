"""How jobs share the processor, so that one visitor's long job stalls no one."""

import threading
import time

from kalmanac.arrays import Progress

# A first answer has priority for this much of its own processor time.
_URGENT_SECONDS = 0.3
# A job that has not reported for this long may be reading a file, and nobody waits for it.
_SILENT_SECONDS = 0.25
_TURN_SECONDS = 0.02
_QUIET_SECONDS, _LONGEST_WAIT_SECONDS = 0.06, 1.5
_FIRST_REPORT_SECONDS, _REPORT_SECONDS = 0.8, 0.3
_PAINT_SECONDS = 0.15


class Cancelled(Exception):
    pass


class _Traffic:
    """Python runs one thread at a time, so slow jobs take turns, between others' first answers."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        # When each job that has priority, or the turn, last reported
        self.urgent: dict[object, float] = {}
        self.turn: dict[object, float] = {}
        self.last_urgent = 0.0

    def must_wait(self, gives_way: bool) -> bool:
        now = time.monotonic()
        ahead = [*self.turn.values(), *(self.urgent.values() if gives_way else ())]
        # A first answer still has to be sent once it has been worked out.
        is_sending = gives_way and now - self.last_urgent < _QUIET_SECONDS
        return is_sending or any(now - reported < _SILENT_SECONDS for reported in ahead)


_traffic = _Traffic()


class Job:
    def __init__(self, is_urgent: bool) -> None:
        self.cancelled = threading.Event()
        self._started = self._reported = time.monotonic()
        self._is_urgent, self._just_answered = is_urgent, False

    def begin(self, report: Progress) -> None:
        self._report = report
        self.checkpoint(0)

    def answered(self) -> None:
        self.end()
        self._is_urgent, self._just_answered = False, True

    def end(self) -> None:
        with _traffic.changed:
            if _traffic.urgent.pop(self, None):
                _traffic.last_urgent = time.monotonic()
            if _traffic.turn.pop(self, None):
                _traffic.changed.notify()

    def checkpoint(self, fraction: float) -> None:
        if self._just_answered:
            # Let the answer be painted, and a drag move on, before improving on it.
            self._just_answered = False
            self.cancelled.wait(_PAINT_SECONDS)
        self._stop_if_cancelled()
        now = time.monotonic()
        if self._is_urgent and time.thread_time() < _URGENT_SECONDS:
            with _traffic.changed:
                _traffic.urgent[self] = now
            return
        if now - self._started > _FIRST_REPORT_SECONDS and now - self._reported > _REPORT_SECONDS:
            self._reported = now
            self._report(fraction)
        if now - _traffic.turn.get(self, 0) > _TURN_SECONDS:
            self._wait_for_turn()

    def _wait_for_turn(self) -> None:
        self.end()
        time.sleep(0.0005)
        patience = time.monotonic() + _LONGEST_WAIT_SECONDS
        with _traffic.changed:
            while _traffic.must_wait(gives_way=time.monotonic() < patience):
                _traffic.changed.wait(0.02)
                self._stop_if_cancelled()
            _traffic.turn[self] = time.monotonic()

    def _stop_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled
