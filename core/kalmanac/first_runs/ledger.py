"""What a cache remembers of the first runs that Kalmanac has made."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from kalmanac.formats.csv_and_json import json_text
from kalmanac.messages import require_known_format
from kalmanac.running.run_cache import FORMAT

_NAME = "first_runs.json"


@dataclass(frozen=True)
class Ledger:
    """The ids of any runs that failed and are `due` again, and the hash of the `model` that ran."""

    due: tuple[str, ...] = ()
    model: str | None = None

    @classmethod
    def read(cls, cache: Path, parameter_file: str) -> "Ledger | None":
        """The ledger of the ensemble with this parameter file, if Kalmanac made it."""
        entry = _entries(cache).get(parameter_file)
        return entry and cls(tuple(entry["due"]), entry["model"])

    def as_file(self, cache: Path, parameter_file: str) -> dict[Path, str]:
        """The file to write, which keeps the ledgers of other studies that share the cache."""
        entries = _entries(cache) | {parameter_file: asdict(self)}
        return {cache / _NAME: json_text({"format": FORMAT, "ensembles": entries})}


def _entries(cache: Path) -> dict[str, Any]:
    try:
        content = json.loads((cache / _NAME).read_text())
    except (OSError, ValueError):
        return {}
    require_known_format(content["format"], FORMAT, str(cache / _NAME))
    return dict(content["ensembles"])
