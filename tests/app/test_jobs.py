import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from kalmanac import KalmanacError
from kalmanac_app.pages import jobs


def in_background(scenario):
    """Runs `scenario(worker, landed)` as a widget's callback would, with a queue of what lands."""

    async def run():
        jobs.is_callback.set(True)
        landed = asyncio.Queue()
        worker = jobs.Worker(landed.put_nowait, landed.put_nowait)
        try:
            await asyncio.wait_for(scenario(worker, landed), 30)
        finally:
            worker.cancel()

    # On a thread of its own, as the browser tests leave a loop running on this one
    with ThreadPoolExecutor(1) as pool:
        pool.submit(asyncio.run, run()).result()


def test_a_result_already_on_its_way_does_not_land_after_a_newer_request():
    started, may_answer, has_answered = (threading.Event() for _ in range(3))

    def old(progress):
        started.set()
        may_answer.wait(10)
        yield "old"
        has_answered.set()

    async def scenario(worker, landed):
        worker.submit(old)
        await asyncio.to_thread(started.wait)
        may_answer.set()
        # This holds the loop, so the old answer is queued and not yet delivered.
        assert has_answered.wait(10)
        worker.submit(lambda progress: iter(["new"]))
        assert await landed.get() == "new"

    in_background(scenario)


def test_cancelling_stops_the_work_at_its_next_report():
    started, stopped = threading.Event(), threading.Event()

    def endless(progress):
        try:
            started.set()
            while True:
                progress(0.5)
            yield
        finally:
            stopped.set()

    async def scenario(worker, landed):
        worker.submit(endless)
        await asyncio.to_thread(started.wait)
        worker.cancel()
        assert await asyncio.to_thread(stopped.wait, 10)
        assert landed.empty()

    in_background(scenario)


def failing(progress):
    raise KalmanacError("The sd is zero.")


def test_bad_input_lands_as_its_message():
    async def scenario(worker, landed):
        worker.submit(failing)
        assert await landed.get() == "The sd is zero."

    in_background(scenario)


def test_a_script_waits_for_every_answer_and_is_given_the_error():
    landed = []
    worker = jobs.Worker(landed.append, landed.append)
    worker.submit(lambda progress: iter(["quick", "settled"]))
    assert landed == ["quick", "settled"]
    with pytest.raises(KalmanacError, match="sd is zero"):
        worker.submit(failing)


@pytest.mark.parametrize("is_urgent", [True, False])
def test_nobody_waits_for_a_job_that_is_stuck_reading_a_file(is_urgent, monkeypatch):
    # So that waiting for it could only end with the reading
    monkeypatch.setattr("kalmanac_app.pages.turns._LONGEST_WAIT_SECONDS", 1e9)
    is_reading, is_read = threading.Event(), threading.Event()

    def reading(progress):
        is_reading.set()
        is_read.wait(60)
        yield "read"

    def long(progress):
        for step in range(20):
            threading.Event().wait(0.025)
            progress(step / 20)
        yield "done"

    async def scenario(worker, landed):
        jobs.Worker(landed.put_nowait, landed.put_nowait).submit(reading, is_urgent=is_urgent)
        await asyncio.to_thread(is_reading.wait)
        worker.submit(long, is_urgent=False)
        assert await landed.get() == "done"
        is_read.set()
        assert await landed.get() == "read"

    in_background(scenario)
