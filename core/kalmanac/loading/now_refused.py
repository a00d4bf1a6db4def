"""Input that the release let pass, and that a study saved by it must still open with."""

from kalmanac.messages import KalmanacError
from kalmanac.study.settings import ObservationsSpec, OutputSpec, StudyFile

Entry = OutputSpec | ObservationsSpec


class NowRefused(KalmanacError):
    """An error that `open_saved` turns into a warning, as nobody can edit a saved study.

    Attributes:
        entry: The entry of the study file that is at fault.
        keys: The keys that make it read as it used to, or None if it is to be left out.
    """

    def __init__(self, message: str, entry: Entry, keys: dict[str, object] | None) -> None:
        super().__init__(message)
        self.entry, self.keys = entry, keys

    def __reduce__(self) -> tuple[object, ...]:
        return KalmanacError, (str(self),)

    def mend(self, spec: StudyFile) -> StudyFile:
        """The study file with the entry changed or left out."""
        section = "outputs" if isinstance(self.entry, OutputSpec) else "observations"
        entries = [
            entry.model_copy(update=self.keys) if entry is self.entry else entry
            for entry in getattr(spec, section)
            if entry is not self.entry or self.keys is not None
        ]
        return spec.model_copy(update={section: tuple(entries)})

    @property
    def warning(self) -> str:
        """What the user of a saved study is told."""
        done = "the repeat is left out" if self.keys is None else "it is read as when it was saved"
        return f"{self} This is a saved study, so {done}."
