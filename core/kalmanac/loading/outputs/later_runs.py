"""Reading later runs of an output in just the way that the study's own were read."""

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
    """`like` is the study's block, without its values."""

    like: OutputMatrix
    parameters: ParameterTable

    @classmethod
    def after(cls, block: OutputMatrix, parameters: ParameterTable) -> "LaterRunsReader":
        return cls(replace(block, field=replace(block.field, values=np.empty(0))), parameters)

    def runs(self, folder: Path, name: str, ids: list[str], warnings: list[str]) -> Floats:
        """One row for each id, NaN where that run is missing."""
        table = replace(self.parameters, ids=tuple(ids))
        block = read_alike(source_of(folder, name), self.like, table, warnings)
        rows = rows_of(block, table, warnings)
        return np.where(rows[:, None] >= 0, block.take(rows), np.nan)

    def one_run(self, folder: Path, name: str) -> Floats:
        return read_single_alike(locate(folder, name), self.like)
