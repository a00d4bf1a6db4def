"""Opening a study file or a saved study."""

import tomllib
from pathlib import Path
from typing import Any

from kalmanac.formats.source import Source, locate
from kalmanac.loading.archive import open_saved
from kalmanac.loading.build_study import build_study
from kalmanac.loading.untrusted import confined
from kalmanac.messages import require_known_format
from kalmanac.study.data import Study
from kalmanac.study.settings import FORMAT, StudyFile


def load_study(path: str | Path, *, trusted: bool = True) -> Study:
    """The study in a TOML file, or a saved one. Bad input raises `KalmanacError`.

    A study that is not `trusted` may neither name a model to run nor read outside its folder.
    """
    source = locate(Path(), str(path))
    if source.read(4) == b"PK\x03\x04":
        return open_saved(source)
    spec, folder = StudyFile.parse(read_keys(source), source.name), source.path.absolute().parent
    return build_study(spec if trusted else confined(spec, folder), folder)


def read_keys(source: Source) -> dict[str, Any]:
    text = source.text().replace("\r\n", "\n").replace("\r", "\n")
    try:
        keys = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "In a path, write / for \\." if "\\" in text else "Correct it."
        raise source.error(f"this is not a valid TOML study file: {error}. {hint}") from None
    require_known_format(keys.get("format", FORMAT), FORMAT, source.name)
    return keys
