"""What a PEST case says of its parameters and observations."""

import re
from pathlib import Path, PureWindowsPath

from kalmanac.formats.source import Source, locate
from kalmanac.formats.table_parsing import Records, read_cells

ENSEMBLE_FILE = re.compile(
    r"(?P<case>.+)\.(?P<iteration>\d+)\.(?P<kind>par|obs)\.csv", re.IGNORECASE
)
"""The name that PESTPP-IES gives one iteration's parameters or outputs."""
_COLUMNS = {
    "parameter": ["parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd"],
    "observation": ["obsnme", "obsval", "weight", "obgnme"],
}


def control_records(source: Source, section: str) -> Records:
    """The header and rows of a control file's "parameter" or "observation" data."""
    columns, current, records = _COLUMNS[section], "", Records()
    for number, line in enumerate(source.text().splitlines(), 1):
        cells = line.partition("#")[0].split()
        if line.startswith("*"):
            current = " ".join(line[1:].lower().split())
        elif cells and current == f"{section} data external":
            name = PureWindowsPath(cells[0]).name
            return read_cells(locate(source.path.parent, name, f"{source.name}, line {number}"))
        # Tied parameters have a second, shorter line.
        elif current == f"{section} data" and len(cells) >= len(columns) and cells[0][:2] != "++":
            records.append((number, cells[: len(columns)]))
    if not records:
        raise source.error(f'it has no "* {section} data". Give the control file of a PEST case.')
    return [(0, columns), *records]


def parameter_data_beside(path: Path) -> Path | None:
    """The file beside a PESTPP-IES ensemble that describes its parameters, if there is one."""
    if not (found := ENSEMBLE_FILE.fullmatch(path.name)):
        return None
    endings = (".par_data.csv", "_par_data.csv", ".pst")
    beside = (path.with_name(found["case"] + ending) for ending in endings)
    return next((other for other in beside if other.is_file()), None)
