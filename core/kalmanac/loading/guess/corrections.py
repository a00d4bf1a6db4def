"""A guess at a study file, and the user's corrections to it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from kalmanac.loading.build_study import build_study
from kalmanac.study.data import Study
from kalmanac.study.settings import Section, StudyFile


class Picks(Section):
    """None leaves a matter to the guess. An `id` of "" joins the runs by their order."""

    parameters_file: str | None = None
    id: str | None = None
    columns: tuple[str, ...] | None = None
    variable: str | None = None
    time_step: int | None = None
    transform: Literal["none", "log10"] | None = None


class Corrections(Picks):
    scale: float | None = None
    bounds: Literal["none", "runs"] | dict[str, tuple[float, float]] = "none"


@dataclass
class Guess:
    """`keys` for a study file, the `reasons` behind them, and the `options` for each correction."""

    keys: dict[str, Any]
    reasons: list[str] = field(default_factory=list)
    options: dict[str, list[Any]] = field(default_factory=dict)
    chosen: dict[str, Any] = field(default_factory=dict)

    def study(self, folder: Path) -> Study:
        return build_study(StudyFile.parse(self.keys), folder)
