"""Calibrate a computer model from an ensemble of its runs, and see where to measure next.

The names here are the public interface. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kalmanac.design.exchange import best_sites
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.inference.stages import run_stages
from kalmanac.inference.taper import Taper
from kalmanac.inference.update import Update
from kalmanac.messages import KalmanacError

if TYPE_CHECKING:
    from kalmanac.calibration.calibrate import calibrate
    from kalmanac.calibration.next_plan import plan_sites
    from kalmanac.export.results import write_result
    from kalmanac.first_runs.run_ensemble import run_ensemble
    from kalmanac.loading.archive import save_study
    from kalmanac.loading.from_arrays import study_from_arrays
    from kalmanac.loading.load_study import load_study

# Imported when first used, so that the mathematics needs only NumPy and SciPy.
_LAZY_MODULES = {
    "calibrate": "calibration.calibrate",
    "load_study": "loading.load_study",
    "plan_sites": "calibration.next_plan",
    "run_ensemble": "first_runs.run_ensemble",
    "save_study": "loading.archive",
    "study_from_arrays": "loading.from_arrays",
    "write_result": "export.results",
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
    "run_ensemble",
    "run_stages",
    "save_study",
    "study_from_arrays",
    "write_result",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"kalmanac.{_LAZY_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
