"""Choosing the parameters for the first runs of a study, and for more of them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.design.latin_hypercube import latin_hypercube
from kalmanac.formats.csv_and_json import csv_text
from kalmanac.formats.source import Source, locate
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.loading.load_study import read_keys
from kalmanac.loading.made_files import can_run, with_default_files
from kalmanac.messages import KalmanacError
from kalmanac.study.settings import ParametersSpec

DEFAULT_RUNS = 100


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
    keys = read_keys(source)
    keys = with_default_files(keys, source) if can_run(keys) else keys
    spec = ParametersSpec.parse(keys.get("parameters", {}), f"{source.name}, [parameters]")
    names, values = first_draws(source, spec, runs, seed)
    rows = ([run, *row] for run, row in enumerate(values.tolist(), 1))
    return path.parent / spec.file, csv_text([[spec.id or "id", *names], *rows])


def first_draws(
    source: Source, spec: ParametersSpec, runs: int, seed: int
) -> tuple[list[str], Floats]:
    """The names of the parameters of the study file `source`, and a Latin hypercube (runs, d)."""
    names = list(spec.columns or spec.bounds)
    is_log, ends = _ranges(source, spec, names)
    values = latin_hypercube(ends, runs, seed=seed)
    values[:, is_log] = np.exp(values[:, is_log])
    return names, values


def further_draws(
    source: Source, spec: ParametersSpec, names: Sequence[str], old: Floats, runs: int, seed: int
) -> Floats:
    """More runs (runs, d), in slices of each range that the `old` ones (m, d) leave empty."""
    (is_log, ends), slices = _ranges(source, spec, names), len(old) + runs
    old, draws = old.copy(), generator(seed, Stream.PRIOR, len(old))
    old[:, is_log] = np.log(np.maximum(old[:, is_log], np.finfo(float).tiny))
    taken = np.floor((old - ends[:, 0]) / np.ptp(ends, axis=1) * slices)
    chosen = [draws.permutation(np.setdiff1d(np.arange(slices), one))[:runs] for one in taken.T]
    values = ends[:, 0] + np.ptp(ends, axis=1) * (np.transpose(chosen) + 0.5) / slices
    values[:, is_log] = np.exp(values[:, is_log])
    return values


def _ranges(source: Source, spec: ParametersSpec, names: Sequence[str]) -> tuple[Mask, Floats]:
    """Which parameters are log-scaled, and the ends (d, 2) of their ranges on their own scales."""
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
    return is_log, ends
