"""Work off the event loop: the newest request wins, and a stale result never lands."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, Generic, TypeVar

import panel as pn

from kalmanac.arrays import Progress, ignore_progress
from kalmanac.messages import KalmanacError, within_memory
from kalmanac_app.pages.turns import Cancelled, Job

Result = TypeVar("Result")
Work = Callable[[Progress], Iterator[Result]]
"""Yields a quick answer and then any better ones, and reports progress in between."""

is_callback = ContextVar("is_callback", default=False)
"""Whether a widget or a job asked for the present change, rather than a script or a cell."""


def is_served() -> bool:
    return bool(pn.state.curdoc and pn.state.curdoc.session_context)


def can_work_in_background() -> bool:
    """A server never waits for an answer, a script always does, and a notebook does in a cell."""
    with suppress(RuntimeError):
        return is_served() or (is_callback.get() and asyncio.get_running_loop().is_running())
    return False


def start(callback: Callable[[], Awaitable[None]]) -> None:
    """Run an async callback on the event loop, for the visitor who is being served now."""

    async def run() -> None:
        is_callback.set(True)
        await callback()

    pn.state.execute(run)


def after(seconds: float, call: Callable[[], None]) -> None:
    async def wait() -> None:
        await asyncio.sleep(seconds)
        call()

    if can_work_in_background():
        start(wait)
    else:
        call()


class Worker(Generic[Result]):
    """Runs one kind of request. If the caller is to wait, errors are also raised."""

    def __init__(
        self,
        on_result: Callable[[Result], None],
        on_error: Callable[[str], None],
        on_progress: Progress = ignore_progress,
    ) -> None:
        self._on_result, self._on_error, self._on_progress = on_result, on_error, on_progress
        self._newest: Job | None = None
        self._one_at_a_time = threading.Lock()

    def submit(self, work: Work[Result], *, is_urgent: bool = True) -> None:
        self.cancel()
        if can_work_in_background():
            self._newest = job = Job(is_urgent)
            start(partial(self._follow, job, work))
            return
        try:
            with within_memory("This"):
                for result in work(ignore_progress):
                    self._on_result(result)
        except (KalmanacError, KeyboardInterrupt) as error:
            self._on_error(str(error) or "Stopped early.")
            raise

    def cancel(self) -> None:
        if self._newest:
            self._newest.cancelled.set()
        self._newest = None

    async def _follow(self, job: Job, work: Work[Result]) -> None:
        loop, calls = asyncio.get_running_loop(), asyncio.Queue[Any]()

        def deliver(callback: Any, value: Any = None) -> None:
            # The loop is closed if the server has stopped.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(calls.put_nowait, callback and partial(callback, value))

        # A thread of its own, as a pool would be filled by a few visitors' long jobs
        threading.Thread(target=self._run, args=(job, work, deliver), daemon=True).start()
        while (call := await calls.get()) and not job.cancelled.is_set():
            call()

    def _run(self, job: Job, work: Work[Result], deliver: Callable[..., None]) -> None:
        with self._one_at_a_time:
            try:
                job.begin(partial(deliver, self._on_progress))
                with within_memory("This"):
                    for result in work(job.checkpoint):
                        deliver(self._on_result, result)
                        job.answered()
            except Cancelled:
                pass
            except Exception as error:
                deliver(self._on_error, explained(error))
            finally:
                job.end()
                deliver(None)


def explained(error: Exception) -> str:
    if isinstance(error, KalmanacError):
        return str(error)
    logging.getLogger("kalmanac").error("A page failed to update", exc_info=error)
    return f"Kalmanac itself failed here ({type(error).__name__}). Try Reset."
