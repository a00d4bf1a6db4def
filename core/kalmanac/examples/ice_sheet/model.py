"""Couple ice flow and heat, and run them for an ensemble."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.examples.ice_sheet import domain
from kalmanac.examples.ice_sheet.flow import step_flow
from kalmanac.examples.ice_sheet.heat import LAYERS, layer_softness, shear_heat, step_heat
from kalmanac.examples.ice_sheet.numerics import Array
from kalmanac.examples.ice_sheet.weather import precipitation_factor, weather_stream

PARAMETER_NAMES = ("flow", "conductivity")
PARAMETER_RANGES = np.array([[0.5, 0.7], [1.5, 3.5]])

YEARS = 1000
STEP_YEARS = 25  # temperature and weather are renewed this often
# The forecast: its length, and by its end the warming in kelvin and the share of snowfall lost
WARMING_YEARS, WARMING, SNOW_LOST = 300, 8.0, 0.5
FLOW_SUBSTEPS = 5
LARGEST_FLOW = 5.0  # no ice is 100,000 times softer than usual; the scheme is tested up to here
BATCH = 20  # runs advanced together: enough to hide NumPy's overhead, few enough for the cache


@dataclass(frozen=True)
class State:
    """The state of a batch of runs, from which they can be continued."""

    thickness: Array  # (y, x, run), m
    temperature: Array  # (layer, y, x, run), K
    discharge: Array  # (run,), m³ lost to the ocean so far

    @classmethod
    def ice_free(cls, runs: int) -> "State":
        """Return the state of this many runs on bare ground, at the surface temperature."""
        thickness = np.zeros((domain.NY, domain.NX, runs))
        temperature = np.tile(domain.SURFACE_TEMPERATURE, (LAYERS, 1, 1, runs))
        return cls(thickness, temperature, np.zeros(runs))


def advance(state: State, parameters: Array, snowfall: Array, surface_temperature: Array) -> State:
    """Return the state `STEP_YEARS` later, under the given climate.

    Args:
        state: The state of a batch of m runs.
        parameters: Their flow and conductivity (m, 2).
        snowfall: The accumulation in m/yr, as (y, x, 1) or (y, x, m).
        surface_temperature: The temperature (y, x, 1) of the ice surface in kelvin.
    """
    cell, years = 1000.0 * domain.CELL_KM, STEP_YEARS / FLOW_SUBSTEPS
    layers = layer_softness(state.temperature)
    column = layers.sum(axis=0)
    softness = 10.0 ** parameters[:, 0] * column

    thickness, discharge = state.thickness, state.discharge
    for _ in range(FLOW_SUBSTEPS):
        flow = step_flow(thickness, domain.BED, softness, snowfall, cell=cell, years=years)
        thickness = flow.thickness
        discharge = discharge - flow.flux_y[0].sum(axis=0) * cell * years

    heating = layers * (shear_heat(flow, domain.BED, cell) / column)
    heating[0] += domain.GEOTHERMAL_FLUX
    temperature = step_heat(
        state.temperature,
        flow,
        conductivity=parameters[:, 1],
        heating=heating,
        snowfall=snowfall,
        surface_temperature=surface_temperature,
        cell=cell,
        years=STEP_YEARS,
    )
    return State(thickness, temperature, discharge)


def grow(
    parameters: Array, weather: float = 0.0, streams: Sequence[np.random.Generator] = ()
) -> Iterator[State]:
    """Yield the state every `STEP_YEARS`, from bare ground at year 0 to year `YEARS`.

    Args:
        parameters: The flow and conductivity (m, 2) of each run.
        weather: The sd of log precipitation, or 0 for a steady climate.
        streams: A random generator for each run, needed only if there is weather.
    """
    state = State.ice_free(len(parameters))
    yield state
    for _ in range(YEARS // STEP_YEARS):
        snowfall = domain.PRECIPITATION
        if weather:
            snowfall = snowfall * precipitation_factor(weather, streams)
        state = advance(state, parameters, snowfall, domain.SURFACE_TEMPERATURE)
        yield state


def warmed_volume(state: State, parameters: Array) -> Array:
    """Forecast the ice volume (m,) in km³ after `WARMING_YEARS` of warming and declining snowfall.

    The runs continue from `state`, with `parameters` (m, 2) and no weather.
    """
    steps = WARMING_YEARS // STEP_YEARS
    for step in range(1, steps + 1):
        snowfall = domain.PRECIPITATION * (1 - SNOW_LOST * step / steps)
        state = advance(
            state, parameters, snowfall, domain.SURFACE_TEMPERATURE + WARMING * step / steps
        )
    # Contiguous per run, so that the sum does not depend on how many runs share the batch
    return (
        np.ascontiguousarray(state.thickness.reshape(-1, len(parameters)).T).sum(axis=1)
        * domain.CELL_KM**2
        / 1000
    )


def simulate(
    parameters: ArrayLike,
    *,
    weather: float = 0.0,
    seed: int | np.random.SeedSequence = 0,
    progress: Callable[[float], None] | None = None,
) -> Array:
    """Grow an ice sheet from bare ground for 1,000 years at each set of parameters.

    Args:
        parameters: The flow and conductivity (m, 2) of each run.
        weather: The sd of log precipitation, or 0 for a steady climate.
        seed: The random seed. A run's weather depends only on this and its row.
        progress: Called with the fraction done after every step. It may raise to cancel.

    Returns:
        The final thickness (m, ny, nx) in metres. A run is all NaN if a parameter is not finite, if
        conductivity is not positive, or if flow exceeds `LARGEST_FLOW`.

    >>> stiff, soft = simulate([[0.5, 2.1], [0.7, 2.1]])
    >>> stiff.shape, bool(stiff.mean() > soft.mean())
    ((30, 36), True)
    """
    return run(parameters, weather=weather, seed=seed, progress=progress, forecast=False)[0]


def run(
    parameters: ArrayLike,
    *,
    weather: float,
    seed: int | np.random.SeedSequence,
    progress: Callable[[float], None] | None = None,
    forecast: bool = True,
) -> tuple[Array, Array]:
    """Grow the ice sheets as `simulate` does, and also forecast their volume under warming.

    The arguments are those of `simulate`, with `forecast=False` to skip the forecast.

    Returns:
        The thickness (m, ny, nx) in metres, and each run's `warmed_volume` (m,) in km³. The volume
        is NaN if the run is not valid or the forecast was skipped.
    """
    theta = np.asarray(parameters, dtype=float)
    if theta.ndim != 2 or theta.shape[1] != 2:
        raise ValueError(f"parameters must have shape (runs, 2), not {theta.shape}")
    if not 0 <= weather < np.inf:
        raise ValueError(f"weather must be finite and not negative, not {weather}")
    report = progress or (lambda fraction: None)

    possible = np.isfinite(theta).all(axis=1) & (theta[:, 0] <= LARGEST_FLOW) & (theta[:, 1] > 0)
    rows = np.flatnonzero(possible)
    thickness = np.full((len(theta), domain.NY, domain.NX), np.nan)
    volume = np.full(len(theta), np.nan)
    for start in range(0, len(rows), BATCH):
        batch = rows[start : start + BATCH]
        streams = [weather_stream(seed, int(row)) for row in batch]
        for step, state in enumerate(grow(theta[batch], weather, streams)):
            thickness[batch] = np.moveaxis(state.thickness, -1, 0)
            report((start + len(batch) * step * STEP_YEARS / YEARS) / len(rows))
        if forecast:
            volume[batch] = warmed_volume(state, theta[batch])
    if not len(rows):
        report(1.0)
    return thickness, volume
