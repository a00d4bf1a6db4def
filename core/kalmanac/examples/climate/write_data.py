"""Write the climate example's data files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kalmanac.arrays import Floats
from kalmanac.examples.climate import planet
from kalmanac.examples.climate.model import FIELDS, PARAMETER_RANGES, SEASONS, centre, simulate
from kalmanac.examples.parameter_csv import write_parameters
from kalmanac.inference.eofs import pilot_modes

RUN_IDS, HELD_OUT_IDS, PILOT_IDS, TRUE_ID = range(1400), range(2000, 2200), range(3000, 3300), 4000
STORED_EOFS, USED_EOFS = 8, 5
STRUCTURAL_ERROR = {"humidity": 1.0, "longwave": 2.0, "rain": 4.0}
"""The error planted in the observed fields, in climate sds per EOF weight."""
_BATCH = 50
_SOURCE = "A stand-in made by Kalmanac's own energy-balance model; not CAM output."


def true_parameters() -> Floats:
    """Return the parameters (d,) behind the observations, alternately 30% and 70% up each range."""
    low, high = np.transpose(list(PARAMETER_RANGES.values()))
    return (low + (high - low) * np.resize([0.3, 0.7], len(low))).round(6)


def write(folder: Path) -> None:
    """Run the model, and write its runs, EOFs and synthetic observations into `folder`."""
    rng = np.random.default_rng(0)
    pilot = np.concatenate(list(_batches(np.tile(centre(), (len(PILOT_IDS), 1)), PILOT_IDS)))
    mean, weight = pilot.mean(axis=0), np.sqrt(planet.AREA)
    eofs = weight * np.array(
        [
            [pilot_modes(runs * weight, STORED_EOFS) for runs in field]
            for field in pilot.transpose(1, 2, 0, 3)
        ]
    )
    low, high = np.transpose(list(PARAMETER_RANGES.values()))
    files: dict[str, dict[str, Any]] = {"runs": {}, "held_out": {}, "observed": {}}
    for table, name, ids in (
        ("parameters", "runs", RUN_IDS),
        ("held_out", "held_out", HELD_OUT_IDS),
    ):
        parameters = rng.uniform(low, high, (len(ids), len(low))).round(6)
        write_parameters(folder / f"{table}.csv", ids, parameters, list(PARAMETER_RANGES))
        weights = np.concatenate(
            [np.einsum("fskc,rfsc->rfsk", eofs, maps - mean) for maps in _batches(parameters, ids)]
        )
        files[name]["run"] = ("run", np.array(ids, dtype=np.int32))
        files[name] |= {
            field: (("run", "season", "eof"), weights[:, f]) for f, field in enumerate(FIELDS)
        }

    (observed,) = simulate(true_parameters()[None], [TRUE_ID])
    for f, (field, (label, units)) in enumerate(FIELDS.items()):
        flaw = rng.standard_normal((len(SEASONS), STORED_EOFS))
        flaw *= STRUCTURAL_ERROR.get(field, 0) / np.sqrt((flaw[:, :USED_EOFS] ** 2).mean())
        # The paper's error of one climate sd comes on top of the run's own weather.
        error = rng.standard_normal(flaw.shape)
        observed[f] += np.einsum("sk,skc->sc", flaw + error, _unit_maps(eofs[f]))
        named = {"long_name": label.lower(), "units": units}
        files["observed"][field] = _maps(observed[f], ("season",), named)
        files["runs"][f"{field}_mean"] = _maps(mean[f], ("season",), named)
        files["runs"][f"{field}_eofs"] = _maps(eofs[f], ("season", "eof"), {})
    files["runs"]["land"] = _maps(planet.land().astype(float), (), {})
    for name, variables in files.items():
        _write(folder / f"{name}.nc", variables)


def _batches(parameters: Floats, ids: range) -> Iterator[Floats]:
    for start in range(0, len(ids), _BATCH):
        yield simulate(parameters[start : start + _BATCH], ids[start : start + _BATCH])


def _unit_maps(eofs: Floats) -> Floats:
    """The maps whose weight is 1 on one EOF and 0 on the others."""
    maps = eofs / planet.AREA
    return maps / (maps * eofs).sum(axis=-1, keepdims=True)


def _maps(values: Floats, leading: tuple[str, ...], attributes: dict[str, str]) -> xr.Variable:
    return xr.Variable(
        (*leading, "lat", "lon"), values.reshape(*values.shape[:-1], *planet.SHAPE), attributes
    )


def _write(path: Path, variables: dict[str, Any]) -> None:
    coordinates = {
        "season": list(SEASONS),
        "eof": np.arange(1, STORED_EOFS + 1, dtype=np.int32),
        "lat": ("lat", planet.LATITUDES, {"units": "degrees_north"}),
        "lon": ("lon", planet.LONGITUDES, {"units": "degrees_east"}),
    }
    dataset = xr.Dataset(variables, coordinates, {"source": _SOURCE})
    dataset.to_netcdf(
        path, encoding={name: {"dtype": "float32", "zlib": True} for name in dataset.data_vars}
    )
