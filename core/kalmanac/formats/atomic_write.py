"""Writing files whole or not at all, and never over an input."""

import os
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from kalmanac.messages import KalmanacError


def write_files(files: Mapping[Path, str | bytes], inputs: Iterable[Path] = ()) -> list[Path]:
    """All drafts are written before any is renamed, so a full disk cannot mix two results."""
    protected = [file for file in inputs if file.exists()]
    drafts = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex}") for path in files}
    try:
        for path in files:
            _require_replaceable(path, protected)
        with ExitStack() as cleanup:
            for path, content in files.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                cleanup.callback(drafts[path].unlink, missing_ok=True)
                with drafts[path].open("xb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())
            for path, draft in drafts.items():
                draft.replace(path)
    except OSError as error:
        raise KalmanacError(
            f"Cannot write into {path.parent}: {error.strerror or error}. Choose another folder."
        ) from None
    return list(files)


def _require_replaceable(path: Path, inputs: list[Path]) -> None:
    if path.is_dir():
        raise KalmanacError(f"{path} is a folder. Move it, or write the results elsewhere.")
    if path.exists() and any(map(path.samefile, inputs)):
        raise KalmanacError(
            f"{path} is one of the study's input files, so it is not overwritten. Choose another "
            "folder."
        )
