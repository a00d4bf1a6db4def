"""Write the cosmology example's data files."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from kalmanac.design.latin_hypercube import orthogonal_hypercube
from kalmanac.examples.cosmology.model import PARAMETER_RANGES, WAVENUMBERS, simulate
from kalmanac.examples.cosmology.sdss import BANDS
from kalmanac.examples.parameter_csv import write_parameters


def write(folder: Path) -> None:
    """Run CAMB over the design, and write the runs and the SDSS observations into `folder`."""
    design = orthogonal_hypercube(list(PARAMETER_RANGES.values()), copies=2).round(6)
    power = simulate(design).astype(np.float32)
    write_parameters(folder / "parameters.csv", range(len(design)), design, list(PARAMETER_RANGES))
    xr.Dataset(
        {"power": (("run", "k"), power, {"units": "(Mpc/h)³", "long_name": "power"})},
        {
            "run": np.arange(len(design), dtype=np.int32),
            "k": ("k", WAVENUMBERS, {"units": "h/Mpc"}),
        },
        {"source": "CAMB with Halofit at z = 0: a stand-in for the paper's N-body runs."},
    ).to_netcdf(folder / "power.nc")
    names = pd.Index([f"band {number + 1}" for number in range(len(BANDS))], name="name")
    pd.DataFrame(BANDS, names, ["k", "value", "sd"]).to_csv(
        folder / "sdss.csv", lineterminator="\n"
    )
