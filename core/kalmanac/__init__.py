"""Calibrate a computer model from an ensemble of its runs, and see where to measure next.

The names here are the public interface. Everything in the submodules may change.
"""

from kalmanac.design.exchange import best_sites
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.inference.stages import run_stages
from kalmanac.inference.taper import Taper
from kalmanac.inference.update import Update
from kalmanac.problems import KalmanacError

__all__ = [
    "Ensemble",
    "ErrorCovariance",
    "KalmanacError",
    "Operator",
    "SiteProblem",
    "Taper",
    "Update",
    "best_sites",
    "run_stages",
]
