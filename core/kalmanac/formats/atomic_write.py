"""Writing files whole or not at all, and never over an input."""

import os
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from kalmanac.messages import KalmanacError


def write_files(files: Mapping[Path, str | bytes], inputs: Iterable[Path] = ()) -> list[Path]:
    """Write several files, each of them whole or not at all.

    Every file is written under a temporary name before any is renamed into place, so a full disk
    cannot leave a mixture of old and new results. Missing folders are created.

    Args:
        files: The content for each path. Text is written as UTF-8.
        inputs: Files that must not be overwritten.

    Returns:
        The paths that were written.

    Raises:
        KalmanacError: If a path is a folder or one of `inputs`, or cannot be written.
    """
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
