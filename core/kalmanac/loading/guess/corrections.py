"""A guess at a study file, and the user's corrections to it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from kalmanac.loading.build_study import build_study
from kalmanac.loading.guess.families import families
from kalmanac.messages import KalmanacError, suggest
from kalmanac.study.data import Study
from kalmanac.study.settings import Bound, Header, Name, Section, StudyFile

Role = Literal["parameters", "outputs", "observations", "bounds", "layer", "unused"]


class FilePicks(Section):
    """The corrections for one file, or for one set of files that hold a run each.

    A field left as None is guessed.

    Attributes:
        role: What the file is used for.
        variable: The NetCDF variable or GeoTIFF band to read.
        time_step: The index of the time step to read.
        transform: The transform of an output.
        label: What an output is called in plots and reports.
        units: An output's units, to which any that its file states are converted.
        scale: The factor by which an output is multiplied.
        crs: The coordinate system.
        header: What a table starts with.
        sd: The error of observations that state none.
    """

    role: Role | None = None
    variable: str | None = None
    time_step: int | None = None
    transform: Literal["none", "log10"] | None = None
    label: Name | None = None
    units: Name | None = None
    scale: float | None = None
    crs: Name | None = None
    header: Header | None = None
    sd: float | None = None


class Corrections(Section):
    """All of a user's corrections to a guess. A field left as None is guessed from the files.

    Attributes:
        parameters_file: The table that holds the parameters.
        id: The column that joins parameters to outputs, or "" to join the runs by their order.
        columns: The columns that are parameters.
        forecasts: Its other columns that are outputs, where other files hold outputs too.
        bounds: "none" for no bounds but a table's, "runs" for the range of the runs, or the limits
            by name.
        log: The parameters that are calibrated on a logarithmic scale.
        labels: What parameters are called in plots and reports, by their names.
        outputs: The corrections for every output that `files` does not correct.
        files: The corrections for single files, by their names or patterns.
    """

    parameters_file: str | None = None
    id: str | None = None
    columns: tuple[str, ...] | None = None
    forecasts: tuple[str, ...] = ()
    bounds: Literal["none", "runs"] | dict[str, tuple[Bound, Bound]] = "none"
    log: tuple[str, ...] | None = None
    labels: dict[str, str] = Field(default_factory=dict)
    outputs: FilePicks = FilePicks()
    files: dict[str, FilePicks] = Field(default_factory=dict)

    @classmethod
    def from_flags(cls, flags: Sequence[str], names: Sequence[str]) -> "Corrections":
        """Read flags such as "runs.nc:variable=thk", each for one of the files `names`."""
        files: dict[str, dict[str, str]] = {}
        known = [*names, *families(names)]
        for flag in flags:
            if not (found := re.fullmatch(r"(.+?):(\w+)=(.*)", flag)):
                raise KalmanacError(f'--set "{flag}" must be written as runs.nc:variable=thk.')
            name = Path(found[1]).as_posix()
            fits = [one for one in known if one == name or one.endswith(f"/{name}")]
            if not fits:
                raise KalmanacError(
                    f'--set names "{name}", which is none of the files. {suggest(name, known)}'
                )
            files.setdefault(name if name in fits else fits[0], {})[found[2]] = found[3]
        return cls(
            files={name: FilePicks.parse(keys, f"--set {name}") for name, keys in files.items()}
        )


@dataclass
class Offer:
    """The values that a user could choose for some corrections, and those in use, by field name."""

    options: dict[str, list[Any]] = field(default_factory=dict)
    chosen: dict[str, Any] = field(default_factory=dict)


@dataclass
class Guess(Offer):
    """A guessed study file, with the reasoning behind it. As an `Offer`, it is of `Corrections`.

    Attributes:
        keys: The study file's content, as it would be parsed from TOML.
        reasons: Sentences for the user that explain each guess.
        files: The offer of `FilePicks` for each file or pattern.
    """

    keys: dict[str, Any] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    files: dict[str, Offer] = field(default_factory=dict)

    @property
    def main_outputs(self) -> list[dict[str, Any]]:
        """The entries that corrections to every output are for: all but the chosen forecasts'."""
        return self.keys["outputs"][: -1 if self.chosen.get("forecasts") else None]

    def study(self, folder: Path) -> Study:
        """Load the study that `keys` describe, with file names relative to `folder`."""
        return build_study(StudyFile.parse(self.keys), folder)
