"""Surface and air temperature and water vapour, stepped through the seasons."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.examples.climate import planet

PARAMETER_RANGES = {
    "heat_mixing": (0.32, 0.48),
    "vapour_mix": (0.012, 0.032),
    "ocean_depth": (20.0, 40.0),
    "exchange": (6.0, 10.0),
    "olr_slope": (2.1, 2.5),
    "vapour_trap": (3.0, 7.0),
    "cloud_trap": (40.0, 50.0),
    "cloud_albedo": (0.27, 0.33),
    "cloud_onset": (0.5, 0.6),
    "ice_albedo": (0.42, 0.58),
    "land_albedo": (0.15, 0.25),
    "evaporation": (0.62, 0.92),
    "soil_wetness": (0.25, 0.45),
    "rain_days": (3.2, 4.8),
    "air_absorbs": (0.17, 0.27),
}
FIELDS = {
    "surface": ("Surface temperature", "°C"),
    "air": ("Air temperature", "°C"),
    "rain": ("Precipitation", "mm/day"),
    "humidity": ("Relative humidity", "%"),
    "cloud_forcing": ("Cloud forcing", "W/m²"),
    "latent": ("Latent heat flux", "W/m²"),
    "longwave": ("Outgoing longwave", "W/m²"),
}
SEASONS = ("DJF", "MAM", "JJA", "SON")

STEP_DAYS, SPIN_UP_YEARS, AVERAGED_YEARS = 10, 4, 2
_STEPS_PER_YEAR, _SECONDS = 360 // STEP_DAYS, 86400.0 * STEP_DAYS
# Heat capacities in J/(m² K), and the heat of evaporating 1 mm a day in W/m²
AIR_CAPACITY, _LAND_CAPACITY, _WATER_CAPACITY, LATENT = 2.2e7, 1.8e7, 4.1e6, 28.9
_WEATHER_MODES = 150


@dataclass(frozen=True)
class State:
    """The state of a batch of runs. Each array is (m, cells).

    Attributes:
        surface: The surface temperature in °C.
        air: The air temperature in °C.
        vapour: The column of water vapour in mm.
    """

    surface: Floats
    air: Floats
    vapour: Floats


def surface_capacity(ocean_depth: Floats) -> Floats:
    """Return the surface heat capacity (m, cells) in J/(m² K), for depths (m, 1) in metres."""
    return np.where(planet.land(), _LAND_CAPACITY, _WATER_CAPACITY * ocean_depth).astype(
        ocean_depth.dtype
    )


def advance(
    state: State, parameters: Floats, step: int, weather: np.ndarray
) -> tuple[State, dict[str, Floats]]:
    """Advance a batch of runs by one step of `STEP_DAYS`.

    Args:
        state: The state at the start of the step.
        parameters: The values (m, d), in the order of `PARAMETER_RANGES`.
        step: The number of steps since 1 December, which sets the season.
        weather: Standard normal draws (3, m, modes) that perturb heating, cloud and rain.

    Returns:
        The next state, and maps (m, cells) for this step by name: each of `FIELDS`, and the
        "absorbed" sunlight.
    """
    p = dict(zip(PARAMETER_RANGES, parameters.T[:, :, None], strict=True))
    precision, land = parameters.dtype, planet.land()
    rates, to_modes, from_modes, eddies = _spectral(precision.name)
    heating, cloud_noise, rain_noise = weather @ eddies
    sun = planet.sunshine((step + 0.5) * STEP_DAYS - 30).astype(precision)

    humidity = state.vapour / _saturation(state.air + 8)
    cloud = 0.5 + 0.4 * np.tanh(2.5 * (humidity - p["cloud_onset"]) + 0.3 * cloud_noise)
    ice = 0.5 - 0.5 * np.tanh((state.surface + 6) / 8)
    bare = np.where(land, p["land_albedo"], 0.08)
    clear_sky = sun * (0.94 * (1 - bare - ice * (p["ice_albedo"] - bare)))
    absorbed = clear_sky * (1 - p["cloud_albedo"] * cloud)
    longwave = (
        243
        + p["olr_slope"] * state.air
        - p["cloud_trap"] * cloud
        - p["vapour_trap"] * np.log(state.vapour / 20)
    )
    upward = p["exchange"] * (state.surface - state.air)
    wetness = np.where(land, p["soil_wetness"], 1) * (1 - 0.8 * ice)
    evaporation = (
        p["evaporation"] * wetness * np.maximum(_saturation(state.surface) - state.vapour, 0) / 7
    )
    # Rain is taken from the new column, so that it can never take more than there is.
    rain_rate = humidity * np.exp(0.2 * rain_noise) / p["rain_days"]
    vapour = (state.vapour + STEP_DAYS * evaporation) / (1 + STEP_DAYS * rain_rate)
    rain = rain_rate * vapour

    def mixed(field: Floats, strength: Floats) -> Floats:
        return (field @ to_modes / (1 + strength * rates)) @ from_modes

    into_surface = (1 - p["air_absorbs"]) * absorbed - upward - LATENT * evaporation
    into_air = p["air_absorbs"] * absorbed + upward + LATENT * rain - longwave + 25 * heating
    after = State(
        state.surface + into_surface * (_SECONDS / surface_capacity(p["ocean_depth"])),
        mixed(
            state.air + into_air * (_SECONDS / AIR_CAPACITY),
            p["heat_mixing"] * (_SECONDS / AIR_CAPACITY),
        ),
        mixed(vapour, p["vapour_mix"]),
    )
    shown = (
        state.surface,
        state.air,
        rain,
        100 * humidity,
        absorbed - clear_sky,
        LATENT * evaporation,
        longwave,
    )
    return after, dict(zip(FIELDS, shown, strict=True)) | {"absorbed": absorbed}


def simulate(parameters: Floats, seeds: Sequence[int]) -> Floats:
    """Spin up each run, and then average its fields by season.

    Args:
        parameters: The values (m, d), in the order of `PARAMETER_RANGES`.
        seeds: A seed for each run. A run's weather depends on its seed alone.

    Returns:
        The seasonal means (m, fields, seasons, cells), in the order of `FIELDS` and `SEASONS`.
    """
    parameters = parameters.astype(np.float32)
    streams = [np.random.default_rng(seed) for seed in seeds]
    state = State(*(np.tile(field, (len(parameters), 1)) for field in vars(settled()).values()))
    means = np.zeros((len(FIELDS), len(SEASONS), *state.air.shape))
    for year in range(SPIN_UP_YEARS + AVERAGED_YEARS):
        weather = np.stack(
            [s.standard_normal((_STEPS_PER_YEAR, 3, _WEATHER_MODES), np.float32) for s in streams],
            axis=2,
        )
        for step in range(_STEPS_PER_YEAR):
            state, fields = advance(state, parameters, step, weather[step])
            if year >= SPIN_UP_YEARS:
                means[:, step * len(SEASONS) // _STEPS_PER_YEAR] += [
                    fields[name] for name in FIELDS
                ]
    return means.transpose(2, 0, 1, 3) * (len(SEASONS) / _STEPS_PER_YEAR / AVERAGED_YEARS)


def centre() -> Floats:
    """Return the midpoint (d,) of the parameters' ranges."""
    return np.mean(list(PARAMETER_RANGES.values()), axis=1)


@cache
def settled() -> State:
    """Return every run's initial state: 1 December at the central parameters, without weather."""
    warm = (40 * np.cos(planet.LATITUDE) - 18)[None].astype(np.float32)
    state, calm = (
        State(warm, warm - 8, _saturation(warm) / 2),
        np.zeros((3, 1, _WEATHER_MODES), np.float32),
    )
    for step in range(25 * _STEPS_PER_YEAR):
        state = advance(state, centre()[None].astype(np.float32), step, calm)[0]
    return state


def _saturation(temperature: Floats) -> Floats:
    return 12 * np.exp(0.06 * temperature)


@cache
def _spectral(precision: str) -> list[Floats]:
    """Return the results of `planet.harmonics` and the weather's patterns, in this precision.

    The patterns are the smoothest modes apart from the global mean, scaled so that the weather has
    an area-averaged variance of 1.
    """
    rates, to_modes, from_modes = planet.harmonics()
    eddies = planet.eddies(from_modes[1 : _WEATHER_MODES + 1])
    eddies = eddies / np.sqrt((eddies**2).sum(axis=0) @ planet.AREA)
    return [array.astype(precision) for array in (rates, to_modes, from_modes, eddies)]
