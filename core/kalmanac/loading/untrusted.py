"""Checking that an untrusted study runs no code and reads nothing outside its own folder."""

from pathlib import Path, PureWindowsPath

from kalmanac.messages import KalmanacError
from kalmanac.study.settings import StudyFile


def confined(spec: StudyFile, folder: Path) -> StudyFile:
    """Return `spec` unchanged, after checking that it is safe to load from `folder`.

    Raises:
        KalmanacError: If it names a function or command, or a path that is absolute or contains
            "..", or if a NetCDF file in the folder refers to other files.
    """
    if spec.model and spec.model.simulator is None:
        raise KalmanacError(
            "An uploaded or saved study may not run a function or command. Remove [model], or open "
            'the study file with "kalmanac serve STUDY".'
        )
    for name in spec.files():
        # Windows path rules catch more cases, as they recognise both slashes and drive letters.
        path = PureWindowsPath(name)
        if path.anchor or ".." in path.parts:
            raise KalmanacError(
                f"{name}: an uploaded study can only use the files that came with it. Give the "
                "bare name."
            )
    for file in folder.rglob("*"):
        if file.is_file():
            require_self_contained(file)
    return spec


def require_self_contained(path: Path) -> None:
    """Raise `KalmanacError` if an HDF5 file refers to data in other files.

    NetCDF-4 files are HDF5, in which a variable can expose the content of any other file.
    """
    import h5py

    def points_outside(name: str, link: object) -> bool | None:
        if isinstance(link, h5py.ExternalLink):
            return True
        item = file[name] if isinstance(link, h5py.HardLink) else None
        return (
            True if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual) else None
        )

    if not h5py.is_hdf5(path):
        return
    try:
        with h5py.File(path, "r") as file:
            is_outside = file.visititems_links(points_outside)
    except (OSError, KeyError, RuntimeError):
        raise KalmanacError(
            f"{path.name}: this NetCDF file is damaged or cut short. Write or copy it again."
        ) from None
    if is_outside:
        raise KalmanacError(
            f"{path.name}: it refers to data in other files. Save it as one whole file."
        )
