"""A seasonal energy-balance model with moisture, clouds and weather: a stand-in, not CAM."""

from kalmanac.simulators.climate.example import STRUCTURAL_ERROR, true_parameters
from kalmanac.simulators.climate.model import FIELDS, PARAMETER_RANGES, SEASONS, simulate

__all__ = [
    "FIELDS",
    "PARAMETER_RANGES",
    "SEASONS",
    "STRUCTURAL_ERROR",
    "simulate",
    "true_parameters",
]
