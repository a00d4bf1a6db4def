"""The climate model's grid, continents, sunshine and diffusion."""

from functools import cache

import numpy as np
import shapely

from kalmanac.arrays import Floats, Mask

STEP = 7.5
LATITUDES, LONGITUDES = np.arange(-90 + STEP / 2, 90, STEP), np.arange(-180 + STEP / 2, 180, STEP)
SHAPE = (len(LATITUDES), len(LONGITUDES))
LATITUDE = np.radians(LATITUDES).repeat(len(LONGITUDES))
AREA = np.cos(LATITUDE) / np.cos(LATITUDE).sum()

# Coarse outlines, as longitude and latitude in turn
_COASTS = {
    "North America": (
        "-166 68 -140 70 -96 72 -82 68 -94 60 -80 52 -77 62 -56 52 -76 37 -81 27 -97 28 -92 18 "
        "-78 8 -104 19 -124 40 -126 50 -142 60 -164 58"
    ),
    "Greenland": "-70 78 -30 84 -18 76 -24 69 -44 60 -56 70",
    "South America": "-78 9 -60 10 -35 -6 -41 -22 -58 -38 -68 -55 -76 -50 -70 -19 -81 -5",
    "Africa": "-17 15 -9 33 10 37 32 31 43 12 51 11 39 -6 40 -16 27 -35 18 -34 9 3 -9 4",
    "Eurasia": (
        "-9 37 -9 44 8 54 5 62 24 71 60 69 100 78 140 73 180 69 180 63 160 58 140 56 135 43 120 "
        "39 122 28 108 20 108 10 100 8 92 22 78 7 69 24 57 25 56 18 44 12 35 31 36 37 20 40 6 43"
    ),
    "Indonesia": "96 4 118 6 150 -6 146 -10 106 -8",
    "Australia": "114 -22 131 -11 143 -12 153 -27 148 -39 132 -32 115 -35",
    "Antarctica": (
        "-180 -90 -180 -78 -130 -74 -76 -72 -60 -64 -50 -78 -10 -71 60 -66 140 -66 170 -72 180 "
        "-78 180 -90"
    ),
}
# The phase in degrees along the parallels of each of the weather's modes
_EDDY_PHASES = (
    "180 0 270 180 90 0 180 90 180 270 0 0 270 180 270 0 90 180 90 180 0 270 270 0 0 270 180 90 "
    "180 0 90 270 0 270 0 180 89 179 0 270 180 90 90 0 90 180 270 0 0 270 0 180 270 180 90 269 "
    "179 270 180 119 209 272 2 0 0 270 270 180 180 90 180 270 356 266 90 180 270 0 90 180 0 270 "
    "180 270 0 201 111 270 0 180 270 270 0 270 180 270 0 180 90 0 180 90 270 180 349 79 180 90 0 "
    "90 270 180 180 270 90 0 180 90 0 270 180 180 90 180 270 149 239 180 90 0 270 180 90 90 180 0 "
    "270 270 0 180 270 0 90 180 0 270 0 90 1 271 "
)


@cache
def land() -> Mask:
    """Mark the cells (ny · nx,) that are at least two fifths land."""
    offsets = STEP * (np.arange(4) - 1.5) / 4
    x, y = np.meshgrid(
        (LONGITUDES[:, None] + offsets).ravel(), (LATITUDES[:, None] + offsets).ravel()
    )
    points = np.c_[x.ravel(), y.ravel()]
    outlines = (np.array(coast.split(), dtype=float).reshape(-1, 2) for coast in _COASTS.values())
    covered = np.any(
        [shapely.contains_xy(shapely.Polygon(outline), *(points + 1e-9).T) for outline in outlines],
        axis=0,
    )
    return covered.reshape(SHAPE[0], 4, SHAPE[1], 4).mean(axis=(1, 3)).ravel() >= 0.4


def sunshine(day: float) -> Floats:
    """Return the daily mean insolation (cells,) in W/m², `day` days into a 360-day year."""
    declination = -np.radians(23.44) * np.cos(2 * np.pi * (day + 10) / 360)
    sunset = np.arccos((-np.tan(LATITUDE) * np.tan(declination)).clip(-1, 1))
    up = sunset * np.sin(LATITUDE) * np.sin(declination)
    return 1361 / np.pi * (up + np.cos(LATITUDE) * np.cos(declination) * np.sin(sunset))


@cache
def harmonics() -> tuple[Floats, Floats, Floats]:
    """Diagonalise the diffusion operator −∇² on the unit sphere.

    Returns:
        The eigenvalues (modes,), smoothest mode first; the matrix (cells, modes) that takes a map
        to its modes' amplitudes; and the inverse matrix (modes, cells).
    """
    cell, width = np.arange(len(AREA)).reshape(SHAPE), np.cos(LATITUDE)
    faces = np.cos(np.radians(LATITUDES[1:] - STEP / 2)).repeat(SHAPE[1])
    flux = np.zeros((len(AREA), len(AREA)))
    flux[cell.ravel(), np.roll(cell, 1, axis=1).ravel()] = 1 / width
    flux[cell[1:].ravel(), cell[:-1].ravel()] = faces
    flux += flux.T
    laplacian = (np.diag(flux.sum(axis=1)) - flux) / np.radians(STEP) ** 2
    root = np.sqrt(width)
    rates, modes = np.linalg.eigh(laplacian / root / root[:, None])
    return rates.clip(0), root[:, None] * modes, modes.T / root


def eddies(modes: Floats) -> Floats:
    """Turn the 150 smoothest `modes` (150, cells), the global mean apart, to their fixed phases.

    A mode's sign, and the phase of a wave that runs round the planet, are left to the eigensolver,
    and differ between processors. A seed must give the same weather on all of them.
    """
    waves = np.fft.rfft(modes.reshape(-1, *SHAPE))
    southern = waves[:, : SHAPE[0] // 2].reshape(len(modes), -1)
    found = np.angle(southern[np.arange(len(modes)), np.abs(southern).argmax(axis=1)])
    turns = np.exp(1j * (np.radians(np.array(_EDDY_PHASES.split(), dtype=float)) - found))
    return np.fft.irfft(waves * turns[:, None, None]).reshape(modes.shape)
