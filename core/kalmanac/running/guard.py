"""Stops a batch's processes once Kalmanac has finished with them, or has itself been killed.

It is run by its path in a session of its own, which a closed terminal does not reach, and imports
only the standard library.
"""

import os
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

MARK = "KALMANAC_RUN"
"""The environment variable by which a run's descendants are known, wherever they have moved."""


def kill_group(leader: int) -> None:
    """Kill a process that leads its own group, and the rest of that group."""
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)


def kill_marked(prefix: str) -> None:
    """Kill the processes whose `MARK` starts with `prefix`, where the system lists them.

    This finds those that have left their group, as the ranks that mpirun starts do.
    """
    wanted, killed = f"\0{MARK}={prefix}".encode(), set[Path]()
    # A process may start another while the list is being read.
    while found := {path for path in Path("/proc").glob("[0-9]*") if _has(path, wanted)} - killed:
        for path in found:
            with suppress(OSError):
                os.kill(int(path.name), signal.SIGKILL)
        killed |= found


def _has(process: Path, entry: bytes) -> bool:
    try:
        return entry in b"\0" + (process / "environ").read_bytes()
    except OSError:
        return False


def main(prefix: str, scratch: str = "") -> None:
    """Read "+pid" and "-pid" lines until "stop" or the end of input, and then clear up.

    Args:
        prefix: The start of the `MARK` of every process in the batch.
        scratch: A folder to remove, if Kalmanac dies before it can do so.
    """
    groups, is_orphaned = set[int](), True
    for line in sys.stdin:
        if line.strip() == "stop":
            is_orphaned = False
            break
        (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
    for leader in groups:
        kill_group(leader)
    kill_marked(prefix)
    if scratch and is_orphaned:
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
