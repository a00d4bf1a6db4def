"""Reading later runs of an output in the same way as the study's own runs were read."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.formats.file_per_run import is_pattern, matching
from kalmanac.formats.source import Source, locate
from kalmanac.formats.table import RUN_NAMES
from kalmanac.loading.outputs.join_runs import rows_of
from kalmanac.loading.outputs.matrix import OutputMatrix, RawUnits
from kalmanac.loading.outputs.read import read_alike, read_single_alike, source_of
from kalmanac.loading.parameters import ParameterTable
from kalmanac.messages import KalmanacError, listing


@dataclass(frozen=True, eq=False)
class LaterRunsReader:
    """The `RunReader` of an output that was loaded from files.

    Attributes:
        like: The study's own matrix for this output, whose settings, units, coordinates and kept
            columns later runs must share. It has no values, to save memory, and no transform.
        parameters: The study's parameter table, which says whether runs are joined by id.
    """

    like: OutputMatrix
    parameters: ParameterTable

    @classmethod
    def after(cls, matrix: OutputMatrix, parameters: ParameterTable) -> "LaterRunsReader":
        """Make a reader for runs that are laid out like those in `matrix` and `parameters`."""
        like = replace(
            matrix,
            variable=replace(matrix.variable, values=np.empty(0)),
            spec=matrix.spec.model_copy(update={"transform": None, "floor": None}),
            raw=RawUnits(np.ones(1), np.zeros(1), matrix.raw.units),
        )
        return cls(like, parameters)

    @property
    def is_table(self) -> bool:
        """Whether the study's own runs came from tables."""
        return not self.like.is_netcdf

    def runs(
        self, folder: Path, name: str, ids: list[str], id_name: str, warnings: list[str]
    ) -> tuple[Floats, Mask]:
        """Read a row for each id, and say which are there. See `RunReader.runs`."""
        source = source_of(folder, name)
        is_by_file_name = is_pattern(name) and self.parameters.has_ids
        table = replace(
            self.parameters,
            source=Source(folder, "the stage's table"),
            id_name=self.parameters.id_name or (id_name if is_by_file_name else None),
            ids=tuple(ids),
            labels=dict.fromkeys((id_name, *sorted(RUN_NAMES)), ids),
        )
        try:
            return self._rows(source, table, warnings)
        except KalmanacError as error:
            if self.parameters.id_name is not None:
                raise
            # A study that joins its runs by order has no other way to name some of them.
            for name in (id_name, "id"):
                with suppress(KalmanacError):
                    return self._rows(source, replace(table, id_name=name), warnings)
            raise KalmanacError(
                f'{error} To bring only some runs, add a column "{id_name}".'
            ) from None

    def one_run(self, folder: Path, name: str, variable: str | None = None) -> Floats:
        """Read one run's values (output size,). See `RunReader.one_run`."""
        source, like = locate(folder, name), self.like
        try:
            return read_single_alike(source, like, variable)
        except KalmanacError:
            # What a function returns may have its time or level picked already.
            with suppress(KalmanacError):
                if variable and like.spec.select:
                    spec = like.spec.model_copy(update={"select": {}})
                    return read_single_alike(source, replace(like, spec=spec), variable)
            raise

    def _rows(
        self, source: Source, table: ParameterTable, warnings: list[str]
    ) -> tuple[Floats, Mask]:
        notes: list[str] = []
        matrix = read_alike(source, self.like, table, notes)
        rows = rows_of(matrix, table, notes)
        found = (
            matching(source.path, source.name) if is_pattern(source.name) else matrix.variable.ids
        )
        if table.has_ids and "0" in {*(found or ())} - {*self.parameters.ids} and rows[-1] < 0:
            raise source.error(
                f"its runs are numbered from 0, and those handed out are {listing(table.ids, 3)}. "
                "Use the same ids, or remove run 0 if it is no part of the ensemble."
            )
        warnings += notes
        return np.where(rows[:, None] >= 0, matrix.take(rows), np.nan), rows >= 0
