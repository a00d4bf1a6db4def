"""A whole study in one file: a zip of its settings and of copies of its data files."""

import io
import json
import re
import tempfile
import weakref
import zipfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

from kalmanac.formats.atomic_write import write_files
from kalmanac.formats.file_groups import file_group
from kalmanac.formats.source import Source
from kalmanac.loading.build_study import build_study
from kalmanac.loading.now_refused import NowRefused
from kalmanac.loading.untrusted import confined
from kalmanac.messages import KalmanacError, require_known_format
from kalmanac.study.data import Study
from kalmanac.study.settings import StudyFile

FORMAT, SUFFIX = 1, ".kalmanac"
_MANIFEST = "kalmanac.json"


def saved_bytes(study: Study) -> bytes:
    """Return the content of the zip file that `save_study` writes.

    A model function or command is left out, so that opening a saved study never runs any code.
    """
    spec, content = study.spec, io.BytesIO()
    if not spec.files():
        raise KalmanacError(
            "A study made from arrays has no files to save. Write its result instead."
        )
    if spec.model and spec.model.simulator is None:
        spec = spec.model_copy(update={"model": None})
    stored = {}
    with zipfile.ZipFile(
        content, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        for index, name in enumerate(spec.files()):
            own, files = file_group(study.folder, name)
            stored[name] = f"{index}/{own}"
            for copy, path in files.items():
                archive.write(path, f"{index}/{copy}")
        # Settings are written in full, so that a later change of default cannot change the answer.
        keys = spec.with_files(stored) | spec.model_dump(
            mode="json", include={"calibration", "design"}
        )
        archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, "study": keys}, indent=1))
    return content.getvalue()


def save_study(study: Study, path: str | Path) -> None:
    """Save a study as one file, which `load_study` opens to the same numbers.

    The file is a zip of the study's settings and copies of its data files, so those files must
    still exist. A `function` or `command` in [model] is not saved, so that opening a saved study
    never runs any code.

    Args:
        study: A study that was loaded from files.
        path: The file to write, usually ending in ".kalmanac". An existing file is replaced.

    Raises:
        KalmanacError: If the study was made from arrays, or if `path` cannot be written or is one
            of the study's input files.
    """
    write_files({Path(path): saved_bytes(study)}, study.input_files())


def open_saved(source: Source) -> Study:
    """Load a saved study, as untrusted input, by unpacking it into a temporary folder."""
    unpacked = tempfile.TemporaryDirectory(prefix="kalmanac-", ignore_cleanup_errors=True)
    try:
        with source.archive() as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            require_known_format(manifest["format"], FORMAT, source.name)
            spec = StudyFile.parse(manifest["study"], source.name)
            # Members' names are made relative as they are extracted, and links are not followed.
            archive.extractall(unpacked.name)
        study = _built_whole(confined(spec, Path(unpacked.name)), Path(unpacked.name))
    except KalmanacError:
        unpacked.cleanup()
        raise
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError, OSError, EOFError, RuntimeError):
        unpacked.cleanup()
        raise source.error("this is no saved study, or it is damaged. Save it again.") from None
    # The unpacked files are kept while the study is in use, so that it can be saved again.
    weakref.finalize(holder := _Holder(), unpacked.cleanup)
    return replace(study, warnings=_with_own_names(study), _unpacked=holder)


def _with_own_names(study: Study) -> tuple[str, ...]:
    """The warnings, without the numbered folders that keep the files of a saved study apart."""
    own = {name: name.partition("/")[2] or name for name in study.spec.files()}
    counts, warnings = Counter(own.values()), study.warnings
    for name in (name for name in own if counts[own[name]] == 1):
        whole = re.compile(rf"(?<![\w/])(?={re.escape(name)})\d+/")
        warnings = tuple(whole.sub("", one) for one in warnings)
    return warnings


class _Holder:
    """Something to which a weak reference can be made."""


def _built_whole(spec: StudyFile, folder: Path) -> Study:
    """Build a saved study, turning refusals that are newer than it may be into warnings."""
    try:
        return build_study(spec, folder)
    except NowRefused as refusal:
        if (mended := refusal.mend(spec)).model_dump(exclude_unset=True) == spec.model_dump(
            exclude_unset=True
        ):
            raise
        study = _built_whole(mended, folder)
        return replace(study, warnings=tuple(dict.fromkeys((refusal.warning, *study.warnings))))
