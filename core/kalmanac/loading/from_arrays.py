"""Making a study directly from arrays, for notebooks and scripts."""

from collections.abc import Mapping, Sequence
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats, Mask, finite, is_constant, unmasked
from kalmanac.formats.source import Source
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.loading.outputs.gaps import sound_maps
from kalmanac.loading.parameters import ParameterTable, describe
from kalmanac.messages import KalmanacError, counted, left_out
from kalmanac.study.axis import Axis
from kalmanac.study.data import Observations, Origin, Output, Study
from kalmanac.study.geometry import Curve, Grid
from kalmanac.study.parameter_free import with_suitable_defaults
from kalmanac.study.settings import FORMAT, StudyFile


def study_from_arrays(
    parameters: ArrayLike | None,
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
    with a warning, along with any observations of them. Values that NumPy masks are missing: as in
    a file, they cost their cell or output, or their run if it failed or they are observed.

    Args:
        parameters: The parameter values (m, d) of the m runs, or (m,) for a single parameter.
            None if the runs differ in ways that no few parameters describe.
        outputs: The runs' outputs (m, p), or their maps (m, ny, nx). All must be finite or masked.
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
    parameters = np.empty((*np.shape(outputs)[:1], 0)) if parameters is None else parameters
    theta, eta = (
        _with_gaps(parameters, "The parameters"),
        _with_gaps(_in_order_of(parameters, outputs), "The outputs"),
    )
    shape, warnings = eta.shape, list[str]()
    eta = eta.reshape(shape[0], -1) if len(shape) in (1, 3) else eta
    values = None if observed is None else _like_a_run(observed, outputs, shape[1:], "observed")
    used, kept = _complete(theta, eta, len(shape) == 3, values, warnings)
    runs = (
        Ensemble(theta, eta)
        if used.all() and kept.all()
        else Ensemble(theta[used], eta[np.ix_(used, kept)])
    )
    d, p = runs.parameters.shape[1], len(kept)
    labels = tuple(f"θ{number + 1}" for number in range(d))
    labels = labels if names is None or not len(names) else tuple(map(str, names))
    if len(set(labels)) != d or len(labels) != d:
        raise KalmanacError(f"Give {d} different names, one for each parameter.")
    geometry: Grid | Curve | None = None
    columns = tuple(f"output {number + 1}" for number in np.flatnonzero(kept))
    if len(shape) == 3:
        constant = kept.copy()
        constant[kept] = is_constant(runs.outputs)
        if constant.any():
            runs = Ensemble(runs.parameters, runs.outputs[:, ~constant[kept]])
            warnings.append(f"Left out {counted(int(constant.sum()), 'constant cell')}.")
        kept, columns = kept & ~constant, ()
        axes = _axis("x", x, shape[2]), _axis("y", y, shape[1])
        geometry = Grid(
            *axes,
            kept.reshape(shape[1:]),
            constant=constant.reshape(shape[1:]) if constant.any() else None,
        )
    elif x is not None:
        geometry = Curve(_axis("x", x, p).take(kept))
    if y is not None and len(shape) != 3:
        warnings.append("y is not used, as the outputs are not maps.")
    output = Output(
        "output",
        "output",
        "",
        slice(0, int(kept.sum())),
        geometry,
        columns,
        origin=Origin(kept=kept),
    )
    keys = {
        "format": FORMAT,
        "parameters": {"file": "", "bounds": bounds or {}},
        "outputs": [{"file": ""}],
    }
    spec, ids = StudyFile.parse(keys), tuple(str(run + 1) for run in np.flatnonzero(used))
    table = ParameterTable(Source(Path(), "parameters"), labels, runs.parameters, ids, None)
    data = None
    if values is not None:
        if sd is None:
            raise KalmanacError(f"Give one sd, or one for each of the {p} observed values.")
        errors = (
            unmasked(sd, "sd").ravel()
            if np.size(sd) == 1
            else _like_a_run(sd, outputs, shape[1:], "sd")
        )
        if lost := int(np.isfinite(values[~kept]).sum()):
            warnings.append(f"Left out {counted(lost, 'observation')} of masked or constant cells.")
        data = _observations(output, values[kept], np.broadcast_to(errors, p)[kept])
    study = Study(
        spec,
        Path(),
        describe(spec.parameters, table, labels),
        (output,),
        runs,
        ids,
        data,
        warnings=tuple(warnings),
    )
    return with_suitable_defaults(study)


def _axis(name: str, values: ArrayLike | None, size: int) -> Axis:
    axis = np.arange(float(size)) if values is None else finite(values, name)
    if axis.shape != (size,) or (np.diff(axis) <= 0).any():
        raise KalmanacError(f"{name} must be {size} ascending numbers.")
    return Axis(name, axis)


def _with_gaps(values: ArrayLike, what: str) -> Floats:
    """The values with NaN where they are masked. One that is not masked must be finite."""
    array = unmasked(values, what)
    if not np.isfinite(array).all():
        finite(np.ma.filled(np.ma.array(values, dtype=float), 0), what)
    return np.atleast_1d(array)


def _in_order_of(parameters: Any, outputs: Any) -> Any:
    """The outputs, with their rows in the parameters' order if pandas labels both alike."""
    mine, theirs = (one.index if hasattr(one, "iloc") else None for one in (parameters, outputs))
    are_alike = (
        mine is not None and theirs is not None and theirs.is_unique and {*mine} == {*theirs}
    )
    return outputs.loc[mine] if are_alike and len(parameters) == len(outputs) else outputs


def _like_a_run(values: Any, outputs: Any, shape: tuple[int, ...], name: str) -> Floats:
    """One run's worth of values (p,), in the outputs' order if pandas or xarray labels both."""
    columns, dims = getattr(outputs, "columns", None), getattr(outputs, "dims", ())[1:]
    if columns is not None and hasattr(values, "iloc") and {*values.index} == {*columns}:
        values = values.loc[columns]
    elif dims and {*getattr(values, "dims", ())} == {*dims}:
        values = values.transpose(*dims).reindex_like(outputs)
    array = unmasked(values, name)
    sizes = [[size for size in one if size != 1] for one in (array.shape, shape)]
    if sizes[0] not in (sizes[1], [prod(shape)]):
        raise KalmanacError(
            f"{name} has the shape {array.shape}, and one run's outputs have {shape}. Give "
            f"{prod(shape)} observed values in that shape, NaN where there is none, and "
            "one sd or as many."
        )
    return array.ravel()


def _complete(
    theta: Floats, eta: Floats, is_map: bool, observed: Floats | None, warnings: list[str]
) -> tuple[Mask, Mask]:
    """The runs (m,) and outputs (p,) to use, so that none of their values is masked."""
    present = np.isfinite(eta)
    if eta.ndim != 2 or len(theta) != len(eta) or (present.all() and np.isfinite(theta).all()):
        return np.ones(len(eta), dtype=bool), np.ones(eta.shape[-1], dtype=bool)
    needed = present.any(axis=0) & (observed is None or np.isfinite(observed))
    used = sound_maps(present) if is_map else present.any(axis=1) & present[:, needed].all(axis=1)
    used &= np.isfinite(theta).reshape(len(theta), -1).all(axis=1)
    kept = present[used].all(axis=0)
    for lost, noun in ((~used, "run"), (~kept, "cell" if is_map else "output")):
        if lost.any():
            why = "with masked values, counting from 1"
            warnings.append(left_out("The arrays", (np.flatnonzero(lost) + 1).tolist(), why, noun))
    return np.asarray(used), np.asarray(kept)


def _observations(output: Output, values: Floats, sd: Floats) -> Observations:
    rows = np.flatnonzero(~np.isnan(values))
    places = np.full((output.size, 2), np.nan)
    if output.geometry is not None:
        places[:, : output.geometry.positions.shape[1]] = output.geometry.positions
    return Observations(
        names=tuple(output.names[row] if output.names else f"cell {row + 1}" for row in rows),
        groups=(output.name,) * len(rows),
        values=values[rows],
        error=ErrorCovariance.from_sd(sd[rows]),
        operator=Operator.select(rows, output.size),
        output=np.zeros(len(rows), dtype=np.intp),
        places=places[rows],
    )
