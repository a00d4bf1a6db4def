import queue
import threading

import pytest

from kalmanac import KalmanacError
from kalmanac_app.jobs import Worker


@pytest.fixture
def loop():
    """A worker, the calls it has scheduled, and what has landed."""
    calls, landed = queue.Queue(), []
    worker = Worker(
        calls.put, on_result=landed.append, on_progress=lambda _: None, on_error=landed.append
    )
    yield worker, calls, landed
    worker.cancel()


def test_a_result_already_on_its_way_does_not_land_after_a_newer_request(loop):
    worker, calls, landed = loop
    worker.submit(lambda progress: iter(["old"]))
    stale = calls.get(timeout=10)
    worker.submit(lambda progress: iter(["new"]))
    calls.get(timeout=10)()
    stale()
    assert landed == ["new"]


def test_cancelling_stops_the_work_at_its_next_report(loop):
    worker, _, landed = loop
    started, stopped = threading.Event(), threading.Event()

    def endless(progress):
        try:
            started.set()
            while True:
                progress(0.5)
            yield
        finally:
            stopped.set()

    worker.submit(endless)
    assert started.wait(10)
    worker.cancel()
    assert stopped.wait(10)
    assert landed == []


def test_bad_input_lands_as_its_message(loop):
    worker, calls, landed = loop

    def failing(progress):
        raise KalmanacError("The sd is zero.")

    worker.submit(failing)
    calls.get(timeout=10)()
    assert landed == ["The sd is zero."]
