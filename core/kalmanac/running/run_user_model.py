"""Running a user's model, a function or a command, on local processes or a Dask cluster."""

import csv
import hashlib
import json
import os
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from kalmanac.arrays import Progress
from kalmanac.messages import KalmanacError
from kalmanac.running.run_cache import Run, mark_finished, run_folders

FUNCTION_OUTPUT = "output.npz"


@dataclass(frozen=True)
class Recipe:
    """How to run a user's model, which is either a Python function or a command.

    Attributes:
        folder: The working directory in which the model runs.
        function: The function, as "file.py:name" or "module:name"; or None for a command.
        command: The command's arguments, with placeholders such as "{output}"; or None.
        outputs: The names of the files that a command must write in its run's folder.
        timeout: The seconds allowed for one run, or None for no limit.
    """

    folder: Path
    function: str | None
    command: tuple[str, ...] | None
    outputs: tuple[str, ...]
    timeout: float | None

    def fingerprint(self) -> str:
        """Return a hash of the model and any script it names, so that stale runs are not reused."""
        digest = hashlib.sha256(repr((self.function, self.command, self.outputs)).encode())
        module = (self.function or "").rpartition(":")[0]
        for name in self.command or (module, f"{module.replace('.', '/')}.py"):
            with suppress(OSError, ValueError):
                digest.update((self.folder / name).read_bytes())
        return digest.hexdigest()


def run_all(
    recipe: Recipe,
    runs: Sequence[Run],
    label: str,
    *,
    cache: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> list[tuple[Path, str]]:
    """Run the model in parallel at each set of parameters, reusing runs that finished earlier.

    Args:
        recipe: How to run the model.
        runs: The parameter values of each run.
        label: Text that identifies the seed and stage. Only runs with the same label are reused.
        cache: The folder in which each run gets a folder of its own.
        workers: How many local runs go at once, or None for one per processor.
        scheduler: The address of a Dask scheduler, or None to run locally.
        progress: Called repeatedly with the fraction of runs done. It may raise to cancel.

    Returns:
        For each run, its folder and the reason that it failed, which is "" if it succeeded.
    """
    folders = run_folders(cache, f"{recipe.fingerprint()} {label}", runs)
    waiting = {
        folder: run for (folder, is_done), run in zip(folders, runs, strict=True) if not is_done
    }
    futures: dict[Path, Future[str]] = {}
    if waiting:
        with _executor(workers, scheduler) as (executor, processes):
            futures = {
                folder: executor.submit(run_one, recipe, run, folder, processes)
                for folder, run in waiting.items()
            }
            try:
                while unfinished := wait(futures.values(), timeout=0.015).not_done:
                    progress(1 - len(unfinished) / len(runs))
            finally:
                for future in futures.values():
                    future.cancel()
    return [
        (folder, _problem(futures[folder]) if folder in futures else "") for folder, _ in folders
    ]


class Processes:
    """The child processes started for a batch of runs, tracked so that all can be stopped.

    Attributes:
        idle: Workers that have loaded the model function and are free for another run.
    """

    def __init__(self) -> None:
        self._lock, self._is_closed = threading.Lock(), False
        self._started: list[subprocess.Popen[str]] = []
        self.idle: list[subprocess.Popen[str]] = []

    def start(
        self, arguments: Sequence[str], folder: Path, **streams: object
    ) -> "subprocess.Popen[str]":
        """Start a process, or raise `OSError` if `close` has been called.

        Args:
            arguments: The program and its arguments.
            folder: The working directory.
            **streams: The `stdin`, `stdout` and `stderr` arguments of `subprocess.Popen`.
        """
        with self._lock:
            if self._is_closed:
                raise OSError("the runs were stopped")
            # It gets its own process group, so that stopping it also stops its children.
            process = subprocess.Popen(
                arguments, cwd=folder, text=True, start_new_session=True, **streams
            )  # type: ignore[call-overload]
            self._started.append(process)
        return process

    def close(self) -> None:
        """Stop every process that is still running, and refuse to start any more."""
        with self._lock:
            self._is_closed = True
        for process in self._started:
            _stop(process)
            process.wait()
            for stream in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    stream.close()


def run_one(recipe: Recipe, parameters: Run, folder: Path, processes: Processes | None) -> str:
    """Run the model once, and mark the run as finished if it succeeds.

    Args:
        recipe: How to run the model.
        parameters: The run's parameter values.
        folder: The folder for the run's outputs, which is created if necessary.
        processes: The batch's processes. With None, as on a Dask worker, the run starts and stops a
            process of its own.

    Returns:
        The reason that the run failed, or "" if it succeeded.
    """
    own = processes or Processes()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        problem = (_call if recipe.function else _execute)(recipe, parameters, folder, own)
        if not problem:
            mark_finished(folder, parameters)
    except OSError as error:
        problem = f"it could not be started ({error})"
    finally:
        if processes is None:
            own.close()
    return problem


def _call(recipe: Recipe, parameters: Run, folder: Path, processes: Processes) -> str:
    try:
        worker = processes.idle.pop()
    except IndexError:
        arguments = [
            sys.executable,
            str(Path(__file__).with_name("function_worker.py")),
            str(recipe.function),
        ]
        worker = processes.start(
            arguments, recipe.folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert worker.stdout
        worker.stdout.readline()
    assert worker.stdin and worker.stdout
    with _time_limit(worker, recipe.timeout) as is_late:
        print(
            json.dumps({"parameters": parameters, "file": str(folder / FUNCTION_OUTPUT)}),
            file=worker.stdin,
            flush=True,
        )
        reply = worker.stdout.readline()
    if is_late.is_set() or not reply:
        return f"it took over {recipe.timeout:g} s" if is_late.is_set() else "its process crashed"
    processes.idle.append(worker)
    return str(json.loads(reply))


def _execute(recipe: Recipe, parameters: Run, folder: Path, processes: Processes) -> str:
    with (folder / "parameters.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([parameters, parameters.values()])
    files = {f"output{number}": folder / name for number, name in enumerate(recipe.outputs, 1)}
    fills = (
        parameters
        | files
        | {
            "output": files["output1"],
            "parameters": folder / "parameters.csv",
            "folder": folder,
            "python": sys.executable,
        }
    )
    arguments = [
        re.sub(r"\{([^{}]+)\}", lambda found: str(fills.get(found[1], found[0])), argument)
        for argument in recipe.command or ()
    ]
    for old in files.values():
        old.unlink(missing_ok=True)
    with (folder / "log.txt").open("w") as log:
        process = processes.start(
            arguments, recipe.folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
        with _time_limit(process, recipe.timeout) as is_late:
            code = process.wait()
    if is_late.is_set():
        return f"it took over {recipe.timeout:g} s"
    if code:
        return f"it exited with code {code}; see {folder / 'log.txt'}"
    return "" if all(file.exists() for file in files.values()) else "it wrote no {output} file"


@contextmanager
def _time_limit(
    process: "subprocess.Popen[str]", seconds: float | None
) -> Iterator[threading.Event]:
    is_late = threading.Event()

    def give_up() -> None:
        is_late.set()
        _stop(process)

    timer = threading.Timer(seconds or threading.TIMEOUT_MAX, give_up)
    timer.daemon = True
    timer.start()
    try:
        yield is_late
    finally:
        timer.cancel()


def _stop(process: "subprocess.Popen[str]") -> None:
    if process.poll() is None:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()


def _problem(future: Future[str]) -> str:
    return f"its worker failed ({error!r})" if (error := future.exception()) else future.result()


@contextmanager
def _executor(
    workers: int | None, scheduler: str | None
) -> Iterator[tuple[Executor, Processes | None]]:
    if scheduler is None:
        processes = Processes()
        with ThreadPoolExecutor(workers or os.cpu_count()) as threads:
            try:
                yield threads, processes
            finally:
                processes.close()
        return
    try:
        from distributed import Client

        client = Client(scheduler, timeout=15, set_as_default=False)
    except ImportError:
        raise KalmanacError(
            'A "scheduler" needs Dask. Install it with "pip install distributed".'
        ) from None
    except (OSError, ValueError) as error:
        raise KalmanacError(
            f'Cannot reach the Dask scheduler at {scheduler} ({error}). Check "scheduler" in '
            "[model]."
        ) from None
    with client:
        yield client.get_executor(pure=False), None
