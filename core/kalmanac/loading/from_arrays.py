"""Making a study directly from arrays, for notebooks and scripts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import finite, is_constant
from kalmanac.formats.source import Source
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.loading.parameters import ParameterTable, describe
from kalmanac.messages import KalmanacError, counted
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.geometry import Axis, Curve, Grid
from kalmanac.study.settings import FORMAT, StudyFile


def study_from_arrays(
    parameters: ArrayLike,
    outputs: ArrayLike,
    *,
    observed: ArrayLike | None = None,
    sd: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
) -> Study:
    """Make a study from arrays in memory, without a study file.

    The study has one output, called "output". Map cells that are the same in every run are left out
    with a warning, along with any observations of them.

    Args:
        parameters: The parameter values (m, d) of the m runs, or (m,) for a single parameter.
        outputs: The runs' outputs (m, p), or their maps (m, ny, nx). All must be finite.
        observed: The measurements, in the shape of one run's outputs, with NaN where nothing was
            measured. Leave it as None if there are no observations yet.
        sd: The standard deviation of the measurement errors, as one number or in the shape of
            `observed`. It is required with `observed`. The errors are taken to be independent.
        names: The names of the d parameters. By default they are θ1, θ2 and so on.
        bounds: The lower and upper limits of any bounded parameters, by name.
        x: Ascending coordinates. With outputs (m, p), giving x (p,) makes them a curve. With maps,
            x (nx,) holds the cell centres, which are 0, 1, 2 and so on by default.
        y: The ascending cell centres (ny,) of maps, with the same default as `x`.

    Returns:
        The study. It has no data files, so `save_study` cannot save it.

    Raises:
        KalmanacError: If the shapes disagree, a value is not valid, or a run is outside `bounds`.

    >>> study = study_from_arrays([1, 2, 3], [[2, 0], [4, 1], [6, 3]], observed=[5, np.nan], sd=1)
    >>> len(study.observations)
    1
    """
    shape = np.shape(outputs)
    runs = Ensemble(
        parameters, np.reshape(np.asarray(outputs), (shape[0], -1)) if len(shape) == 3 else outputs
    )
    (m, d), p, warnings = runs.parameters.shape, runs.outputs.shape[1], []
    labels = tuple(names or (f"θ{number + 1}" for number in range(d)))
    if len(set(labels)) != d:
        raise KalmanacError(f"Give {d} different names, one for each parameter.")
    geometry: Grid | Curve | None = (
        None if x is None or len(shape) == 3 else Curve(_axis("x", x, p))
    )
    kept = np.ones(p, dtype=bool)
    if len(shape) == 3:
        kept = ~is_constant(runs.outputs)
        geometry = Grid(_axis("x", x, shape[2]), _axis("y", y, shape[1]), kept.reshape(shape[1:]))
        runs = Ensemble(runs.parameters, runs.outputs[:, kept]) if not kept.all() else runs
        warnings += [f"Left out {counted(int((~kept).sum()), 'constant cell')}."] * (not kept.all())
    size = int(kept.sum())
    columns = (
        () if isinstance(geometry, Grid) else tuple(f"output {number + 1}" for number in range(p))
    )
    output = Output("output", "output", "", slice(0, size), geometry, columns)
    keys = {
        "format": FORMAT,
        "parameters": {"file": "", "bounds": bounds or {}},
        "outputs": [{"file": ""}],
    }
    spec, ids = StudyFile.parse(keys), tuple(str(run + 1) for run in range(m))
    table = ParameterTable(Source(Path(), "parameters"), labels, runs.parameters, ids, None)
    data = None if observed is None else _observations(output, kept, observed, sd)
    return Study(
        spec,
        Path(),
        describe(spec.parameters, table, labels),
        (output,),
        runs,
        ids,
        data,
        warnings=tuple(warnings),
    )


def _axis(name: str, values: ArrayLike | None, size: int) -> Axis:
    axis = np.arange(float(size)) if values is None else finite(values, name)
    if axis.shape != (size,) or (np.diff(axis) <= 0).any():
        raise KalmanacError(f"{name} must be {size} ascending numbers.")
    return Axis(name, axis)


def _observations(
    output: Output, kept: np.ndarray, observed: ArrayLike, sd: ArrayLike | None
) -> Observations:
    values = np.asarray(observed, dtype=float).ravel()
    if sd is None or len(values) != len(kept) or np.size(sd) not in (1, len(kept)):
        raise KalmanacError(
            f"Give {len(kept)} observed values, NaN where there is none, and one sd or as many."
        )
    rows = np.flatnonzero(~np.isnan(values[kept]))
    places = np.full((output.size, 2), np.nan)
    if output.geometry is not None:
        places[:, : output.geometry.positions.shape[1]] = output.geometry.positions
    return Observations(
        names=tuple(output.names[row] if output.names else f"cell {row + 1}" for row in rows),
        groups=(output.name,) * len(rows),
        values=values[kept][rows],
        error=ErrorCovariance.from_sd(np.broadcast_to(np.ravel(sd), len(kept))[kept][rows]),
        operator=Operator.select(rows, output.size),
        output=np.zeros(len(rows), dtype=np.intp),
        places=places[rows],
    )
