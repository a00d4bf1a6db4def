"""Fixtures shared by the whole suite."""

import gc
import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from study_files import Files


def pytest_collection_finish():
    """What is imported by now lasts the whole run, so the garbage collector need not search it."""
    gc.freeze()


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.fixture(scope="session")
def reference_data() -> Path:
    """The folder of real ensembles, which are other people's and so are not in the project."""
    folder = os.environ.get("KALMANAC_REFERENCE_DATA")
    if not folder:
        pytest.skip("KALMANAC_REFERENCE_DATA does not name a folder of real ensembles")
    if not Path(folder).is_dir():
        pytest.fail(f"KALMANAC_REFERENCE_DATA is {folder}, which is not a folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The test problems are small, and threads only slow them down."""
    with threadpool_limits(1):
        yield
