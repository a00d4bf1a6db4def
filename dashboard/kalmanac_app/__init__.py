"""Kalmanac's front ends: the dashboard and its explorers, the command line, and notebook plots."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kalmanac_app.pages.calibrate.page import CalibrationExplorer
    from kalmanac_app.pages.learn.page import Lesson
    from kalmanac_app.pages.plan.page import PlanExplorer

# Imported when first used, so that the command line does not wait for Panel.
_PAGES = {"CalibrationExplorer": "calibrate", "Lesson": "learn", "PlanExplorer": "plan"}

__all__ = ["CalibrationExplorer", "Lesson", "PlanExplorer"]


def __getattr__(name: str) -> Any:
    if name not in _PAGES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.pages.{_PAGES[name]}.page"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
