"""A guess at a study file, and the user's corrections to it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from kalmanac.loading.build_study import build_study
from kalmanac.study.data import Study
from kalmanac.study.settings import Section, StudyFile


class Picks(Section):
    """The corrections to a guess that a user picks from lists of options.

    A field left as None is guessed from the files.

    Attributes:
        parameters_file: The table that holds the parameters.
        id: The column that joins parameters to outputs, or "" to join the runs by their order.
        columns: The columns that are parameters.
        variable: The NetCDF variable to use as the output.
        time_step: The index of the time step to read.
        transform: The transform to apply to every output.
    """

    parameters_file: str | None = None
    id: str | None = None
    columns: tuple[str, ...] | None = None
    variable: str | None = None
    time_step: int | None = None
    transform: Literal["none", "log10"] | None = None


class Corrections(Picks):
    """All of a user's corrections to a guess: the `Picks`, with a scale and bounds.

    Attributes:
        scale: The factor by which every output is multiplied. It is guessed if left as None.
        bounds: "none" for no bounds, "runs" for the range of the runs, or the limits by name.
    """

    scale: float | None = None
    bounds: Literal["none", "runs"] | dict[str, tuple[float, float]] = "none"


@dataclass
class Guess:
    """A guessed study file, with the reasoning behind it.

    Attributes:
        keys: The study file's content, as it would be parsed from TOML.
        reasons: Sentences for the user that explain each guess.
        options: The values that the user could choose, by the name of the field in `Picks`.
        chosen: The value in use, by the name of the field in `Picks`.
    """

    keys: dict[str, Any]
    reasons: list[str] = field(default_factory=list)
    options: dict[str, list[Any]] = field(default_factory=dict)
    chosen: dict[str, Any] = field(default_factory=dict)

    def study(self, folder: Path) -> Study:
        """Load the study that `keys` describe, with file names relative to `folder`."""
        return build_study(StudyFile.parse(self.keys), folder)
