"""The ice sheet's domain: its grid, bed and mean climate.

Maps have the shape (y, x, 1), so that they broadcast over runs. Runs go on the last axis because
that keeps them contiguous in the row-by-row tridiagonal solves.
"""

import numpy as np

from kalmanac.examples.ice_sheet.numerics import Array

NX, NY = 36, 30
CELL_KM = 1.0
X_KM: Array = (np.arange(NX, dtype=np.float64) + 0.5) * CELL_KM
Y_KM: Array = (np.arange(NY, dtype=np.float64) + 0.5) * CELL_KM

# Position as a share of the domain; the ocean lies south of _north = 0.
_east: Array = X_KM[None, :, None] / (NX * CELL_KM)
_north: Array = Y_KM[:, None, None] / (NY * CELL_KM)


def _bump(east: float | Array, north: float | Array, width: float, length: float) -> Array:
    return np.exp(-(((_east - east) / width) ** 2) - ((_north - north) / length) ** 2)


# Bed height in metres. A ridge separates two valleys, so each responds mostly to its own heat.
BED = (
    150.0
    + 60.0 * _north
    + 130.0 * _bump(0.52 + 0.07 * np.sin(6.0 * _north), 0.5, 0.11, 0.6)
    - 100.0 * _bump(0.22 + 0.06 * np.sin(7.0 * _north), 0.3, 0.12, 0.5)
    - 90.0 * _bump(0.84 - 0.15 * _north, 0.2, 0.10, 0.45)
    + 130.0 * _bump(0.92, 0.78, 0.12, 0.14)
)

# Metres of ice a year, heaviest in the north-west.
PRECIPITATION = 0.65 + 0.25 * _bump(0.25, 0.7, 0.35, 0.4) + 0.15 * _bump(0.8, 0.3, 0.2, 0.3)

# W/m². Conductivity matters where there is heat to conduct and the flow law matters everywhere:
# the volcanic western valley is what lets thickness tell the two apart.
GEOTHERMAL_FLUX = 0.04 + 0.22 * _bump(0.15, 0.45, 0.22, 0.35)

# Kelvin, colder inland.
SURFACE_TEMPERATURE: Array = 273.15 - 24.0 - 4.0 * _north + np.zeros_like(_east)
