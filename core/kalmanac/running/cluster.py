"""Sending runs to a Dask cluster."""

import logging
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from types import TracebackType

from kalmanac.messages import KalmanacError
from kalmanac.running.one_run import Batch, Outcome, run_one
from kalmanac.running.processes import Processes
from kalmanac.running.run_cache import Run

_SECONDS_BETWEEN_LOOKS = 0.25


class Cluster:
    """A connection to the scheduler at `address`, which may lack workers for `patience` seconds."""

    def __init__(self, address: str, patience: float) -> None:
        try:
            from distributed import Client

            self._client = Client(address, timeout=15, set_as_default=False)
        except ImportError:
            raise KalmanacError(
                'A "scheduler" needs Dask. Install it with "pip install distributed".'
            ) from None
        except (OSError, ValueError) as error:
            raise KalmanacError(
                f'Cannot reach the Dask scheduler at {address} ({error}). Check "scheduler" in '
                "[model]."
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._address, self._patience = address, patience
        self._looked = 0.0
        self._empty_since: float | None = None

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._client.close()

    def submit(self, batch: Batch, parameters: Run, folder: Path) -> Future[Outcome]:
        """Queue one run."""
        future: Future[Outcome] = self._executor.submit(_run_on_worker, batch, parameters, folder)
        return future

    def require_workers(self) -> None:
        """Warn as soon as the cluster has no workers, and give up once that has lasted too long."""
        if (now := time.monotonic()) < self._looked + _SECONDS_BETWEEN_LOOKS:
            return
        self._looked, cluster = now, f"The Dask cluster at {self._address}"
        try:
            has_workers = bool(self._client.nthreads())
        except (OSError, AttributeError):
            raise KalmanacError(f"{cluster} has gone. The finished runs are kept.") from None
        if has_workers:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = now
            logging.getLogger("kalmanac").warning(
                "%s has no workers. Waiting up to %g s for one.", cluster, self._patience
            )
        elif now > self._empty_since + self._patience:
            raise KalmanacError(
                f"{cluster} has had no workers for {self._patience:g} s. Start some, or raise "
                '"wait_for_workers" in [model] if they are queued. The finished runs are kept.'
            )


def _run_on_worker(batch: Batch, parameters: Run, folder: Path) -> Outcome:
    """Make a run, and stop it if nobody waits for it any more, which Dask leaves to the task."""
    from distributed import get_worker

    worker, processes, has_ended = get_worker(), Processes(), threading.Event()
    key = worker.get_current_task()

    def watch() -> None:
        while not has_ended.wait(_SECONDS_BETWEEN_LOOKS):
            if (task := worker.state.tasks.get(key)) is None or task.state == "cancelled":
                processes.close()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return run_one(batch, parameters, folder, processes)
    finally:
        has_ended.set()
        processes.close()
