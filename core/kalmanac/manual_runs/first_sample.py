"""Choosing the parameters for the first runs of a study that has none yet."""

from pathlib import Path

import numpy as np

from kalmanac.design.latin_hypercube import latin_hypercube
from kalmanac.formats.csv_and_json import csv_text
from kalmanac.formats.source import locate
from kalmanac.loading.load_study import read_keys
from kalmanac.messages import KalmanacError
from kalmanac.study.settings import ParametersSpec


def first_sample(path: Path, runs: int, seed: int) -> tuple[Path, str]:
    """Draw a Latin hypercube within the bounds in a study file. Nothing is written.

    Args:
        path: The study file, which must give bounds for every parameter.
        runs: The number of runs.
        seed: The random seed.

    Returns:
        The path at which the study expects its parameter table, and that table as CSV text.
        Log-scaled parameters are spread evenly in their logarithm.
    """
    source = locate(Path(), str(path))
    spec = ParametersSpec.parse(
        read_keys(source).get("parameters", {}), f"{source.name}, [parameters]"
    )
    names = list(spec.columns or spec.bounds)
    if not names or not spec.bounds.keys() >= {*names, *spec.log}:
        raise source.error(
            "sampling needs bounds for every parameter. Add bounds = { a = [0, 1] } to "
            "[parameters]."
        )
    is_log, ends = np.isin(names, spec.log), np.array([spec.bounds[name] for name in names])
    is_open = np.isinf(ends).any(axis=1)
    if (bad := is_open | (ends[:, 0] >= ends[:, 1]) | (is_log & (ends[:, 0] <= 0))).any():
        raise KalmanacError(
            f'The bounds of "{names[bad.argmax()]}" must be a finite [lower, upper] to sample '
            "from, and above zero if it is log-scaled."
        )
    ends[is_log] = np.log(ends[is_log])
    values = latin_hypercube(ends, runs, seed=seed)
    values[:, is_log] = np.exp(values[:, is_log])
    rows = ([run, *row] for run, row in enumerate(values.tolist(), 1))
    return path.parent / spec.file, csv_text([[spec.id or "id", *names], *rows])
