"""Reading later runs of an output in the same way as the study's own runs were read."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.source import locate
from kalmanac.loading.outputs.join_runs import rows_of
from kalmanac.loading.outputs.matrix import OutputMatrix
from kalmanac.loading.outputs.read import read_alike, read_single_alike, source_of
from kalmanac.loading.parameters import ParameterTable


@dataclass(frozen=True, eq=False)
class LaterRunsReader:
    """The `RunReader` of an output that was loaded from files.

    Attributes:
        like: The study's own matrix for this output, whose settings, units, coordinates and kept
            columns later runs must share. Its values are dropped to save memory.
        parameters: The study's parameter table, which says whether runs are joined by id.
    """

    like: OutputMatrix
    parameters: ParameterTable

    @classmethod
    def after(cls, matrix: OutputMatrix, parameters: ParameterTable) -> "LaterRunsReader":
        """Make a reader for runs that are laid out like those in `matrix` and `parameters`."""
        return cls(
            replace(matrix, variable=replace(matrix.variable, values=np.empty(0))), parameters
        )

    def runs(self, folder: Path, name: str, ids: list[str], warnings: list[str]) -> Floats:
        """Read a row for each id, with NaN where the run is missing. See `RunReader.runs`."""
        table = replace(self.parameters, ids=tuple(ids))
        matrix = read_alike(source_of(folder, name), self.like, table, warnings)
        rows = rows_of(matrix, table, warnings)
        return np.where(rows[:, None] >= 0, matrix.take(rows), np.nan)

    def one_run(self, folder: Path, name: str) -> Floats:
        """Read the values (output size,), in working units, from the one-run file `name`."""
        return read_single_alike(locate(folder, name), self.like)
