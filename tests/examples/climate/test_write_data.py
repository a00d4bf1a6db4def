import numpy as np
import pytest
import xarray as xr

from kalmanac.examples.climate import model, write_data
from kalmanac.examples.climate.model import FIELDS, simulate
from kalmanac.examples.climate.write_data import STRUCTURAL_ERROR, true_parameters


@pytest.fixture(scope="module")
def folder(pytestconfig):
    return pytestconfig.rootpath / "demo_data" / "climate"


def weights_of(maps, folder):
    """Maps (runs, fields, seasons, cells) on the shipped EOFs that the study uses."""
    runs = xr.load_dataset(folder / "runs.nc").stack(cell=("lat", "lon"))
    eofs = np.array([runs[f"{field}_eofs"][:, : write_data.USED_EOFS] for field in FIELDS])
    mean = np.array([runs[f"{field}_mean"] for field in FIELDS])
    return np.einsum("fskc,rfsc->rfsk", eofs, maps - mean)


def test_pilot_runs_have_weights_of_unit_variance(folder):
    ids = write_data.PILOT_IDS[:24]
    weights = weights_of(simulate(np.tile(model.centre(), (len(ids), 1)), ids), folder)
    # A run's weights are correlated, so the Monte Carlo error comes from whole runs.
    squares = (weights**2).mean(axis=(1, 2, 3))
    assert abs(squares.mean() - 1) < 4 * squares.std(ddof=1) / np.sqrt(len(ids))


def test_the_observations_carry_the_stated_structural_error(folder):
    observed = xr.load_dataset(folder / "observed.nc").stack(cell=("lat", "lon"))
    (true_run,) = simulate(true_parameters()[None], [write_data.TRUE_ID])
    seen, true = weights_of(np.array([[observed[field] for field in FIELDS], true_run]), folder)
    for field, error in zip(FIELDS, seen - true, strict=True):
        # With unit observing error on top, the mean square is a non-central chi-square.
        planted = STRUCTURAL_ERROR.get(field, 0) ** 2
        sd = np.sqrt((2 + 4 * planted) / error.size)
        assert abs((error**2).mean() - 1 - planted) < 4 * sd, field
