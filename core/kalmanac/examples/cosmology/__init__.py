"""The matter power spectrum from CAMB, standing in for the paper's N-body runs."""

from kalmanac.examples.cosmology.model import PARAMETER_RANGES, WAVENUMBERS, simulate

__all__ = ["PARAMETER_RANGES", "WAVENUMBERS", "simulate"]
