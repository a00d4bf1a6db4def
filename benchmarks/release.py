"""A copy of the release, commit 616f07d, to measure beside."""

import compileall
import io
import os
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
_SOURCES = ("core", "dashboard")


@contextmanager
def release():
    """The environment variables with which Python imports the release, not the checkout."""
    packed = subprocess.check_output(["git", "archive", "616f07d"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
        # An installed copy has its bytecode, as Panel does.
        for root in (folder, ROOT):
            for source in _SOURCES:
                compileall.compile_dir(Path(root, source), quiet=1)
        yield {"PYTHONPATH": os.pathsep.join(str(Path(folder, source)) for source in _SOURCES)}
