"""A first look at each of a user's files, to tell what it could be used for."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from kalmanac.formats.file_per_run import matching
from kalmanac.formats.geotiff import band_names
from kalmanac.formats.kinds import SHAPEFILE_PARTS, Kind, kind_of
from kalmanac.formats.long_table import is_long
from kalmanac.formats.netcdf.contents import Contents, read_contents
from kalmanac.formats.one_run_table import read_run_table
from kalmanac.formats.pest import ENSEMBLE_FILE
from kalmanac.formats.source import Source, locate
from kalmanac.formats.table import RUN_NAMES, Table, as_number, folded
from kalmanac.formats.table_reading import heads_a_curve, read_places_table, read_table
from kalmanac.loading.guess.corrections import Corrections, FilePicks, Guess, Offer, Role
from kalmanac.loading.guess.families import families, in_short
from kalmanac.messages import KalmanacError, listing
from kalmanac.study.settings import Header

_NOT_DATA = re.compile(
    r"^(licen[sc]e|readme|makefile|std(out|err)|slurm|\.)"
    r"|\.(md|pdf|png|jpg|svg|py|pyc|r|m|jl|f90|sh|log|err|toml|html|exe|tpl|ins|rec|rei|rmr|qmd)$",
    re.IGNORECASE,
)
_PEST_REPORT = re.compile(r"(.+)\.(phi\.\w+|obs\+noise|\d+\.(pdc|pcs|base\..+)|.*rejected.*)\.csv")


@dataclass(eq=False)
class Item:
    """One file, or one set of files that hold a run each.

    Attributes:
        name: The file's name, or the set's pattern.
        sources: The file, or the set's files.
        kind: What kind of file it is.
        picks: The user's corrections for it.
        ids: The runs' ids, if the files' names or a NetCDF coordinate give them.
        table: Its table, or that of its first run. GIS points make one too.
        header: What its table starts with, if the study file must say.
        contents: Its variables or bands.
    """

    name: str
    sources: list[Source]
    kind: Kind
    picks: FilePicks = field(default_factory=FilePicks)
    ids: tuple[str, ...] | None = None
    table: Table | None = None
    header: Header | None = None
    contents: Contents | None = None

    @property
    def is_set(self) -> bool:
        """Whether this is a set of files that hold one run each."""
        return "{id}" in self.name

    @property
    def runs(self) -> int:
        """How many runs it would hold, were it of parameters or outputs."""
        if self.is_set or self.contents:
            return len(self.ids or ()) or (self.contents.run_count if self.contents else 0)
        return len(self.table or ())

    @cached_property
    def is_long(self) -> bool:
        """Whether it is one table that gives each run several rows."""
        if self.table is None or self.is_set:
            return False
        header = self.table.header
        ids = [name for name in header if folded(name) in RUN_NAMES] or header[:1]
        return len({*header}) == len(header) and is_long(self.table, ids[0])

    def entry(self, guess: Guess, role: Role) -> dict[str, Any]:
        """Begin its entry in the study file, and record that it is used as `role`."""
        guess.files[self.name].chosen["role"] = role
        header = self.header if role in ("parameters", "outputs") else None
        crs = self.picks.crs if role != "parameters" else None
        return {"file": self.name} | {k: v for k, v in (("header", header), ("crs", crs)) if v}


def survey(
    folder: Path, names: Sequence[str], corrections: Corrections, guess: Guess
) -> list[Item]:
    """Look into every file. Those that cannot be used are left out, and `guess` is told why."""
    usable = _without_chaff(sorted(names), corrections, guess)
    sets = families([name for name in usable if not ENSEMBLE_FILE.fullmatch(name)])
    in_sets = {name for group in sets.values() for name in group}
    items, unread = [], list[KalmanacError]()

    def add(name: str, members: list[str]) -> None:
        try:
            items.append(_looked_into(folder, name, members, _picks(corrections, name, members)))
        except KalmanacError as error:
            unread.append(error)
            guess.reasons.append(f"{name} is left out: {str(error).removeprefix(f'{name}: ')}")

    for name in (name for name in usable if name not in in_sets):
        add(name, [name])
    rows = [len(item.table) for item in items if item.table]
    for pattern, members in sets.items():
        for name, its in (
            [(pattern, members)]
            if _is_per_run(folder, members, rows, sets)
            else ((m, [m]) for m in members)
        ):
            add(name, its)
    if unread and not any(item.table for item in items):
        raise unread[0]
    guess.files |= {item.name: Offer(chosen={"role": "unused"}) for item in items}
    return sorted(_with_headers(items), key=lambda item: item.name)


def _without_chaff(names: list[str], corrections: Corrections, guess: Guess) -> list[str]:
    """Leave out what is plainly not data, and all but the prior of a PEST++ case's ensembles."""
    ensembles = {name: found for name in names if (found := ENSEMBLE_FILE.fullmatch(name))}
    cases = {found["case"] for found in ensembles.values()}
    first = min((int(found["iteration"]) for found in ensembles.values()), default=0)
    reasons: dict[str, list[str]] = {}
    for name in names:
        report, why = _PEST_REPORT.fullmatch(name), ""
        if _NOT_DATA.search(Path(name).name):
            why = "not data"
        elif report and report[1] in cases:
            why = "PEST++'s reports"
        elif name in ensembles and int(ensembles[name]["iteration"]) != first:
            why = "PEST++'s later iterations, which have seen the observations already"
        elif Path(name).suffix.lower() in SHAPEFILE_PARTS and f"{name[:-4]}.shp" in names:
            why = "parts"
        if why and _picks(corrections, name, [name]).role in (None, "unused"):
            reasons.setdefault(why, []).append(name)
    guess.reasons += [
        f"Left out as {why}: {listing(in_short(left))}."
        for why, left in reasons.items()
        if why != "parts"
    ]
    chaff = {name for left in reasons.values() for name in left}
    return [name for name in names if name not in chaff]


def _picks(corrections: Corrections, name: str, members: list[str]) -> FilePicks:
    """The corrections for a file, or for a set under its pattern or the name of any member."""
    keys: dict[str, object] = {}
    for one in (one for one in (name, *members) if one in corrections.files):
        for key, value in corrections.files[one].model_dump(exclude_none=True).items():
            if keys.setdefault(key, value) != value:
                raise KalmanacError(
                    f'{name}: its files are read alike, but are given two values of "{key}". '
                    "Keep one."
                )
    return FilePicks.parse(keys)


def _is_per_run(
    folder: Path, members: list[str], rows: list[int], sets: dict[str, list[str]]
) -> bool:
    """Whether files with like names hold one run each, and not all the runs of several outputs."""
    for name in members[:3]:
        with suppress(KalmanacError):
            source = locate(folder, name)
            if (kind := kind_of(source)) != "table":
                return kind == "geotiff" or (
                    kind == "netcdf" and not read_contents(source).run_count
                )
            table = read_run_table(source, None)
            counts = [*rows, *(len(other) for other in sets.values() if other is not members)]
            is_as_many = any(count / 2 < len(members) <= count for count in counts)
            is_observed = {"value", "sd"} <= {*table.lower_cased().header}
            return len(members) > 2 and not is_observed and (len(table) == 1 or is_as_many)
    return True


def _looked_into(folder: Path, name: str, members: list[str], picks: FilePicks) -> Item:
    """Look into a file, or into the first of a set that can be read."""
    ids = None
    if "{id}" in name:
        paths = {folder / member for member in members}
        ids = tuple(run for run, path in matching(folder, name).items() if path in paths)
    for member in members:
        try:
            source = locate(folder, member)
            sources = [Source(folder / one, one) for one in members[members.index(member) :]]
            item = Item(name, sources, kind_of(source), picks, ids, header=picks.header)
            if item.kind == "netcdf":
                contents = read_contents(source)
                return replace(item, contents=contents, ids=ids or contents.run_ids)
            if item.kind == "geotiff":
                bands = band_names(source)
                return replace(
                    item, contents=Contents({b: {} for b in bands}, f"bands {listing(bands)}")
                )
            return replace(item, table=_table(item))
        except KalmanacError:
            if member == members[min(len(members), 5) - 1]:
                raise
    raise AssertionError(name)


def _table(item: Item) -> Table | None:
    source = item.sources[0]
    if item.is_set:
        return read_run_table(source, item.header)
    if item.kind == "table" and source.path.suffix.lower() != ".pst":
        return read_table(source, header=item.header, takes_units=True)
    try:
        return read_places_table(source, None, item.picks.crs, [])
    except KalmanacError:
        # Shapes that are not all points make no table, but they still make a layer.
        if item.kind == "table":
            raise
        return None


def _has_units_row(item: Item) -> bool:
    try:
        read_table(item.sources[0])
    except KalmanacError:
        return True
    return False


def _with_headers(items: list[Item]) -> list[Item]:
    """Settle which tables have a row of units, and which start with a run in place of names."""
    tables = {
        item: item.table for item in items if item.table and not item.is_set and not item.header
    }
    bare = {
        item
        for item, table in tables.items()
        if all(as_number(name) is not None for name in table.header)
    }
    counts = {item.runs for item in items if item not in bare}
    for item, table in tables.items():
        is_axis = heads_a_curve(list(table.header), table.rows[0]) if item in bare else True
        if not is_axis and (len(table) + 1 in counts or len(table) not in counts):
            item.header, item.table = "none", read_table(item.sources[0], header="none")
        elif table.stated_units and item.kind == "table" and _has_units_row(item):
            item.header = "units"
    return items
