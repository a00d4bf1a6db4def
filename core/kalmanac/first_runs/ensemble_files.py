"""Writing first runs into the files that the study names, beside any runs that those hold."""

import csv
import io
import re
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from kalmanac.first_runs.run_files import CannotFile, RunFile
from kalmanac.formats.file_per_run import is_pattern
from kalmanac.formats.netcdf.stored import LIBRARY_LOCK
from kalmanac.formats.source import NETCDF_SUFFIXES, Source, locate
from kalmanac.formats.table import folded, run_id
from kalmanac.loading.made_files import default_folder
from kalmanac.messages import KalmanacError, listing
from kalmanac.running.run_cache import Run
from kalmanac.study.settings import StudyFile

if TYPE_CHECKING:
    import xarray as xr

_MADE_BY = "Kalmanac"
_FILE_FOR_EACH = 'Name a file for each run, as in "runs/{id}.nc" or "runs/{id}.csv".'


@dataclass(frozen=True)
class EnsembleFiles:
    """The files of the runs `ids`, as the keys `spec` of the study file `source` name them."""

    source: Source
    spec: StudyFile
    ids: Sequence[str]

    def require_room(self, drawn: Mapping[str, Run]) -> None:
        """Refuse, before any time is spent, a study that could not take the runs or use them."""
        spec, parameters = self.spec, self.spec.parameters
        for number, entry in enumerate(spec.observations, 1):
            locate(self._folder, entry.file, f"[[observations]] number {number}")
        if parameters.columns is None and any(one.file == parameters.file for one in spec.outputs):
            raise self.source.error(
                f'{parameters.file} is to hold outputs too, so give "columns" in [parameters].'
            )
        self.with_runs(drawn, {})
        for name in (one.file for one in spec.outputs if not is_pattern(one.file)):
            if (file := self._file(name)).path.exists() and file.is_netcdf:
                with LIBRARY_LOCK:
                    _own_netcdf(file)
            elif file.path.exists():
                _table_with(file, self.ids, parameters.id, {})

    def with_runs(
        self, drawn: Mapping[str, Run], made: Mapping[str, Sequence[RunFile]]
    ) -> dict[Path, bytes]:
        """The content of each file that changes.

        Args:
            drawn: The parameters of the runs that the parameter file lacks.
            made: The file for each [[outputs]] entry of each run that has succeeded.
        """
        id_name, content = self.spec.parameters.id, dict[Path, bytes]()
        tables: dict[str, dict[str, dict[str, float]]] = {}
        fields: dict[str, dict[str, list[Path]]] = {}
        if drawn:
            tables[self.spec.parameters.file] = {run: dict(one) for run, one in drawn.items()}
        for run, files in made.items():
            for name, file in zip((one.file for one in self.spec.outputs), files, strict=True):
                is_netcdf = Source(file.path, name).is_netcdf
                if is_pattern(name):
                    content[self._run_file(name, run, is_netcdf)] = file.path.read_bytes()
                elif is_netcdf and name.endswith(NETCDF_SUFFIXES):
                    fields.setdefault(name, {}).setdefault(run, []).append(file.path)
                elif file.cells and not name.endswith(NETCDF_SUFFIXES):
                    tables.setdefault(name, {}).setdefault(run, {}).update(file.cells)
                else:
                    kind = "NetCDF" if is_netcdf else "a table" + " of many rows" * (not file.cells)
                    raise CannotFile(
                        f"{name} cannot hold runs that each give {kind}. {_FILE_FOR_EACH}"
                    )
        for name, rows in tables.items():
            if is_pattern(name) or not name.lower().endswith((".csv", ".txt")):
                raise _cannot_add(self._file(name))
            content[self._folder / name] = _table_with(self._file(name), self.ids, id_name, rows)
        for name, runs in fields.items():
            content[self._folder / name] = _netcdf_with(self._file(name), self.ids, id_name, runs)
        return content

    @property
    def _folder(self) -> Path:
        return self.source.path.absolute().parent

    def _file(self, name: str) -> Source:
        return Source(self._folder / name, name)

    def _run_file(self, pattern: str, run: str, is_netcdf: bool) -> Path:
        path = self._folder / re.sub(r"\{id\}|\*+", lambda _: run, pattern)
        if is_netcdf and pattern.startswith(f"{default_folder(self.source)}/"):
            path = path.with_suffix(".nc")
        if path.exists():
            raise CannotFile(f"{path} exists already, and is not overwritten. Move it away.")
        return path


def _table_with(
    old: Source, ids: Sequence[str], id_name: str | None, rows: Mapping[str, Mapping[str, object]]
) -> bytes:
    """A CSV table with cells added for some runs. Every other cell keeps its text.

    Args:
        old: The table's file, which need not exist yet.
        ids: Every run, in order.
        id_name: The column of ids. Without one, each run needs a line, even if that is blank.
        rows: The new cells by run and column.
    """
    new_columns = [*dict.fromkeys(name for cells in rows.values() for name in cells)]
    header, lines = [id_name or "id"], list[list[str]]()
    if old.path.exists():
        header, *lines = filter(None, csv.reader(io.StringIO(_text_of(old))))
    is_plain = all(len(line) == len(header) for line in lines) and len(lines) <= len(ids)
    place = {folded(name): index for index, name in enumerate(header)}
    if not is_plain or (id_name and folded(id_name) not in place) or re.search(r"[;\t]", header[0]):
        raise _cannot_add(old)
    by_run = dict(zip(ids, lines, strict=False))
    if id_name:
        by_run = {run_id(line[place[folded(id_name)]].strip()): line for line in lines}
        if len(by_run) != len(lines):
            raise _cannot_add(old)
    extra = [name for name in new_columns if folded(name) not in place]
    if lines and extra and extra == new_columns and not rows.keys() & by_run.keys():
        raise old.error(f"it has none of the model's columns {listing(extra)}. Make them agree.")
    place |= {folded(name): len(header) + index for index, name in enumerate(extra)}
    header += extra
    for run in (run for run in ids if run in rows or not id_name):
        line = by_run.setdefault(run, [])
        line += [""] * (len(header) - len(line))
        if (numbered := place.get(folded(id_name or "id"))) is not None:
            line[numbered] = line[numbered] or run
        for name, value in rows.get(run, {}).items():
            line[place[folded(name)]] = str(value)
    text = io.StringIO()
    csv.writer(text).writerows(
        [header, *(line + [""] * (len(header) - len(line)) for line in by_run.values())]
    )
    return text.getvalue().encode()


def _text_of(source: Source) -> str:
    with suppress(UnicodeDecodeError):
        if (text := source.read().decode("utf-8-sig")).strip() and not text.lstrip().startswith(
            "#"
        ):
            return text
    raise _cannot_add(source)


def _cannot_add(source: Source) -> KalmanacError:
    return source.error(
        "runs can be added only to a plain CSV table, to files for each run, or to a NetCDF file "
        "that Kalmanac made. Convert it, or add the runs yourself."
    )


def _netcdf_with(
    old: Source, ids: Sequence[str], id_name: str | None, runs: Mapping[str, Sequence[Path]]
) -> bytes:
    """One NetCDF file of any runs in `old`, and of those whose one-run files are in `runs`."""
    import xarray as xr

    dimension, parts = id_name or "run", dict[str, "xr.Dataset"]()
    with LIBRARY_LOCK, tempfile.TemporaryDirectory() as scratch:
        if old.path.exists():
            whole = _own_netcdf(old)
            parts = {
                str(run): whole.sel({dimension: run}, drop=True) for run in whole[dimension].values
            }
        for run, files in runs.items():
            parts[run] = xr.merge(
                map(_load, files), compat="override", join="exact", combine_attrs="override"
            )
        order = [run for run in ids if run in parts]
        first = parts[order[0]]
        # A projection or the bounds of an axis belong to the grid, and not to a run.
        of_grid = {
            one.attrs.get(key)
            for one in first.variables.values()
            for key in ("grid_mapping", "bounds")
        }
        try:
            whole = xr.concat(
                [parts[run] for run in order],
                dimension,
                data_vars=[str(name) for name in first.data_vars if name not in of_grid],
                coords="minimal",
                compat="override",
                join="exact",
                combine_attrs="override",
            ).assign_coords({dimension: order})
        except ValueError:
            raise CannotFile(
                f"{old.name} cannot hold runs that differ in their coordinates. {_FILE_FOR_EACH}"
            ) from None
        whole = whole if id_name else whole.reindex({dimension: list(ids)})
        # One run's packing need not suit the others' values.
        whole.assign_attrs(source=_MADE_BY).drop_encoding().to_netcdf(
            path := Path(scratch, "runs.nc")
        )
        return path.read_bytes()


def _own_netcdf(source: Source) -> "xr.Dataset":
    """A file that Kalmanac made. Another's might not survive being written again."""
    if (whole := _load(source.path)).attrs.get("source") != _MADE_BY:
        raise _cannot_add(source)
    return whole


def _load(path: Path) -> "xr.Dataset":
    import xarray as xr

    return xr.load_dataset(path, decode_times=False, decode_timedelta=False)
