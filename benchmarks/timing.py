"""Timing two ways of doing a job side by side."""

import statistics
import time
import tracemalloc


def medians(*jobs, seconds=2.0, at_least=3):
    """Each job's median time. They take turns, so that a busy machine slows them alike."""
    times, stop = [[] for _ in jobs], time.perf_counter() + seconds
    while len(times[0]) < at_least or time.perf_counter() < stop:
        for job, own in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def report(work, figure, is_met):
    print(f"{'met ' if is_met else 'MISS'}  {work}: {figure}", flush=True)
