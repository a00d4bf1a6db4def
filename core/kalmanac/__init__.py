"""Calibrate a computer model from an ensemble of its runs, and see where to measure next.

The names here are the public interface. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kalmanac.design.exchange import best_sites
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.inference.stages import run_stages
from kalmanac.inference.taper import Taper
from kalmanac.inference.update import Update
from kalmanac.problems import KalmanacError

if TYPE_CHECKING:
    from kalmanac.study.calibration import calibrate
    from kalmanac.study.in_memory import study_from_arrays
    from kalmanac.study.load import load_study
    from kalmanac.study.planning import plan_sites
    from kalmanac.study.saved import save_study
    from kalmanac.study.writers import write_result

# Imported when first used, so that the mathematics needs only NumPy and SciPy.
_STUDY_MODULES = {
    "calibrate": "calibration",
    "load_study": "load",
    "plan_sites": "planning",
    "save_study": "saved",
    "study_from_arrays": "in_memory",
    "write_result": "writers",
}

__all__ = [
    "Ensemble",
    "ErrorCovariance",
    "KalmanacError",
    "Operator",
    "SiteProblem",
    "Taper",
    "Update",
    "best_sites",
    "calibrate",
    "load_study",
    "plan_sites",
    "run_stages",
    "save_study",
    "study_from_arrays",
    "write_result",
]


def __getattr__(name: str) -> Any:
    if name not in _STUDY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"kalmanac.study.{_STUDY_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
