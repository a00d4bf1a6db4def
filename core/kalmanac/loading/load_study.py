"""Opening a study file or a saved study."""

import tomllib
from pathlib import Path
from typing import Any

from kalmanac.formats.source import Source, locate
from kalmanac.loading.archive import open_saved
from kalmanac.loading.build_study import build_study
from kalmanac.loading.made_files import can_run, default_folder, has_no_outputs, with_default_files
from kalmanac.loading.untrusted import confined
from kalmanac.messages import require_known_format
from kalmanac.study.data import Study
from kalmanac.study.settings import FORMAT, StudyFile


def load_study(path: str | Path, *, trusted: bool = True) -> Study:
    """Load a study from a TOML study file, or from a file written by `save_study`.

    The parameters, outputs and observations are read and checked. Runs, cells and observations that
    cannot be used are left out, and reported in the study's `warnings`.

    Args:
        path: The study file or saved study. Paths in a study file are relative to its folder.
        trusted: Pass False for a study file from someone else. It may then neither name a function
            or command to run, nor read files outside its folder. A saved study is always treated as
            untrusted.

    Returns:
        The study, ready for calibration or planning.

    Raises:
        KalmanacError: If a file is missing or not valid. The message says where the problem is and
            how to correct it.
    """
    source = locate(Path(), str(path))
    if is_saved(source):
        return open_saved(source)
    keys, folder = read_keys(source), source.path.absolute().parent
    has_defaults = can_run(keys) or (folder / default_folder(source)).is_dir()
    spec = StudyFile.parse(with_default_files(keys, source) if has_defaults else keys, source.name)
    spec = spec if trusted else confined(spec, folder)
    if can_run(keys) and has_no_outputs(spec, folder):
        raise source.error(
            f"it has no runs yet, as there are no outputs in {spec.outputs[0].file}. Correct that "
            'name, or make the runs with "kalmanac run" or kalmanac.run_ensemble.'
        )
    return build_study(spec, folder)


def is_saved(source: Source) -> bool:
    """Whether a file is a saved study, which is a zip, and not a study file."""
    return source.read(4) == b"PK\x03\x04"


def read_keys(source: Source) -> dict[str, Any]:
    """Parse a study file's TOML into a dict, checking only that its format version is known."""
    text = source.text().replace("\r\n", "\n").replace("\r", "\n")
    try:
        keys = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "In a path, write / for \\." if "\\" in text else "Correct it."
        raise source.error(f"this is not a valid TOML study file: {error}. {hint}") from None
    require_known_format(keys.get("format", FORMAT), FORMAT, source.name)
    return keys
