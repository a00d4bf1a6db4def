"""Write the ice-sheet example's data files."""

from pathlib import Path

import numpy as np
import xarray as xr

from kalmanac.design.latin_hypercube import latin_hypercube
from kalmanac.examples.ice_sheet import model
from kalmanac.examples.ice_sheet.domain import X_KM, Y_KM
from kalmanac.examples.ice_sheet.numerics import Array
from kalmanac.examples.ice_sheet.weather import WEATHER
from kalmanac.examples.parameter_csv import write_parameters

DESIGN_IDS = range(20)
HELD_OUT_IDS = range(100, 300)
PILOT_IDS = range(300, 360)
SEEDS = {"parameters": 0, "held_out": 1, "noisy": 2, "held_out_noisy": 3, "pilot": 4}
SNAPSHOT_YEARS = 50
RESOLUTION = 2.0**-7  # m; a power of two zeroes the low bits, which then compress away
SOURCE = "A stand-in made by Kalmanac's own shallow-ice simulator; not CISM output."


def write(folder: Path) -> None:
    """Run every ensemble of the example and write it into `folder`."""
    ranges = model.PARAMETER_RANGES
    design = latin_hypercube(ranges, len(DESIGN_IDS), seed=SEEDS["parameters"])
    rng = np.random.default_rng(SEEDS["held_out"])
    held_out = rng.uniform(ranges[:, 0], ranges[:, 1], (len(HELD_OUT_IDS), 2))
    # Rounded before running, so that the tables hold exactly what was simulated.
    design, held_out = design.round(5), held_out.round(5)
    centre = ranges.mean(axis=1)[None]

    write_parameters(folder / "parameters.csv", DESIGN_IDS, design, model.PARAMETER_NAMES)
    write_parameters(folder / "held_out.csv", HELD_OUT_IDS, held_out, model.PARAMETER_NAMES)
    for name, ids, parameters, weather in (
        ("smooth", DESIGN_IDS, design, 0.0),
        ("noisy", DESIGN_IDS, design, WEATHER),
        ("held_out_smooth", HELD_OUT_IDS, held_out, 0.0),
        ("held_out_noisy", HELD_OUT_IDS, held_out, WEATHER),
        ("pilot", PILOT_IDS, centre.repeat(len(PILOT_IDS), axis=0), WEATHER),
    ):
        thickness, volume = model.run(parameters, weather=weather, seed=SEEDS.get(name, 0))
        runs = xr.Variable("run", np.array(ids, dtype=np.int32))
        _write_maps(folder / f"{name}.nc", runs, thickness, weather)
        if name != "pilot":
            write_parameters(
                folder / f"{name}_volume.csv", ids, volume.round(3)[:, None], ["future_volume"]
            )

    history = np.stack([state.thickness[..., 0] for state in model.grow(centre)])
    years = np.arange(0, model.YEARS + 1, SNAPSHOT_YEARS, dtype=np.int32)
    time = xr.Variable("time", years, {"units": "years", "long_name": "time since bare ground"})
    _write_maps(folder / "growth.nc", time, history[years // model.STEP_YEARS], 0.0)


def _write_maps(path: Path, leading: xr.Variable, thickness: Array, weather: float) -> None:
    (dimension,) = leading.dims
    rounded = (np.round(thickness / RESOLUTION) * RESOLUTION).astype(np.float32)
    maps = xr.Dataset(
        {
            "thickness": (
                (dimension, "y", "x"),
                rounded,
                {"units": "m", "long_name": "ice thickness"},
            )
        },
        coords={
            dimension: leading,
            "y": ("y", Y_KM, {"units": "km", "long_name": "distance from the coast"}),
            "x": ("x", X_KM, {"units": "km", "long_name": "distance along the coast"}),
        },
        attrs={"source": SOURCE, "weather": weather},
    )
    compression = {"zlib": True, "complevel": 9, "shuffle": True}
    maps.to_netcdf(path, engine="netcdf4", encoding={"thickness": compression})
