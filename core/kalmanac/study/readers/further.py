"""Reading later runs of an output in just the way that the study's own were read."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.study.readers.block import Block
from kalmanac.study.readers.files import Source
from kalmanac.study.readers.outputs import read_alike, read_single_alike, source_of
from kalmanac.study.readers.parameters import ParameterTable
from kalmanac.study.readers.runs import rows_of


@dataclass(frozen=True, eq=False)
class FurtherRuns:
    """`like` is the study's block, without its values."""

    like: Block
    parameters: ParameterTable

    @classmethod
    def after(cls, block: Block, parameters: ParameterTable) -> "FurtherRuns":
        return cls(replace(block, field=replace(block.field, values=np.empty(0))), parameters)

    def runs(self, folder: Path, name: str, ids: list[str], warnings: list[str]) -> Floats:
        """One row for each id, NaN where that run is missing."""
        table = replace(self.parameters, ids=tuple(ids))
        block = read_alike(source_of(folder, name), self.like, table, warnings)
        rows = rows_of(block, table, warnings)
        return np.where(rows[:, None] >= 0, block.take(rows), np.nan)

    def one_run(self, source: Source) -> Floats:
        return read_single_alike(source, self.like)
