"""How to run a user's model: what to start, which files to fill in, and which it writes."""

import hashlib
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from kalmanac.formats.source import locate
from kalmanac.messages import KalmanacError, listing
from kalmanac.study.settings import ModelSpec, StudyFile

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
# What looks meant for a placeholder, unlike a shell's ${HOME} or a JSON object
_NAMED = re.compile(r"(?<!\$)\{([A-Za-z_]\w*)(?::[^{}\s]*)?\}")


@dataclass(frozen=True)
class Recipe:
    """Everything that a run needs besides its parameters.

    Attributes:
        folder: The study's folder.
        spec: The [model] section.
        outputs: For each [[outputs]] entry, the name of its file in a run's cache folder.
        templates: The text of each input file, with its placeholders, by the file's name.
    """

    folder: Path
    spec: ModelSpec
    outputs: tuple[str, ...]
    templates: Mapping[str, str]

    @classmethod
    def of(cls, study: StudyFile, folder: Path) -> "Recipe":
        """The recipe for a study whose [model] is a function or a command."""
        spec, entries = study.model, study.outputs
        assert spec is not None
        if len(spec.outputs) not in (0, 1, len(entries)):
            raise KalmanacError(
                f'"outputs" in [model] names {len(spec.outputs)} files. Give one for each of the '
                f"{len(entries)} [[outputs]] entries, or one for all."
            )
        outputs = [
            f"output{n}{'.nc' if entry.variable or entry.file.endswith('.nc') else '.csv'}"
            for n, entry in enumerate(entries, 1)
        ]
        if written := spec.outputs * (len(entries) if len(spec.outputs) == 1 else 1):
            outputs = [f"output{written.index(name) + 1}{Path(name).suffix}" for name in written]
        templates = {
            name: locate(folder, template, f'"templates" in [model], for {name}')
            .read()
            .decode(errors="surrogateescape")
            for name, template in spec.templates.items()
        }
        return cls(folder.resolve(), spec, tuple(outputs), templates)

    @property
    def cache(self) -> Path:
        """The folder that keeps the runs."""
        return (self.folder / self.spec.cache).resolve()

    @property
    def written(self) -> dict[str, str]:
        """The name in the cache of each file that the model writes under a name of its own."""
        return dict(zip(self.spec.outputs, self.outputs, strict=False))

    @property
    def returns_values(self) -> bool:
        """Whether the outputs are what a function returns, and not files."""
        return self.spec.function is not None and not self.spec.outputs

    def sources(self) -> list[bytes]:
        """The content of the function's file, or of each file that the command names."""
        module, found = (self.spec.function or "").rpartition(":")[0], []
        for name in self.spec.command or (module, f"{module.replace('.', '/')}.py"):
            with suppress(OSError, ValueError):
                found.append((self.folder / name).read_bytes())
        return found

    def fingerprint(self) -> str:
        """Return a hash of the model and any script it names, so that stale runs are not reused."""
        function, command = self.spec.function, self.spec.command
        digest = hashlib.sha256(repr((function, command, self.outputs)).encode())
        for source in self.sources():
            digest.update(source)
        if self.templates or self.spec.outputs:
            digest.update(repr((self.templates, self.spec.outputs)).encode())
        return digest.hexdigest()

    def doubts(self, varying: Collection[str], constants: Collection[str]) -> list[str]:
        """Warnings of placeholders that name nothing, and of parameters that reach no run."""
        numbered = (f"output{n}" for n in range(1, len(self.outputs) + 1))
        known = {*varying, *constants, *numbered, "output", "parameters", "folder", "python"}
        notes = [
            f"{self.spec.templates[name]}: these name no parameter, and are left as they are: "
            f"{listing([f'{{{word}}}' for word in unknown])}."
            for name, text in self.templates.items()
            if (unknown := sorted({*_NAMED.findall(text)} - known))
        ]
        text = "\n".join([*(self.spec.command or ()), *self.templates.values()])
        used = {part for one in _PLACEHOLDER.findall(text) for part in (one, one.split(":")[0])}
        unused = [name for name in varying if name not in used]
        if self.spec.command and unused and used.isdisjoint({"parameters", "folder"}):
            notes.append(
                f"The model is not given {listing(unused)}. Put {{{unused[0]}}} in its command or "
                "in a template."
            )
        return notes


def filled(text: str, values: Mapping[str, object]) -> str:
    """The text with each "{name}" or "{name:format}" replaced. Other braces stay.

    >>> filled("&p a = {a}, b = {b:.1e} / {c}", {"a": 0.5, "b": 1200.0})
    '&p a = 0.5, b = 1.2e+03 / {c}'
    """

    def value_of(found: re.Match[str]) -> str:
        name, _, form = found[1].rpartition(":")
        if found[1] in values or name not in values:
            return str(values.get(found[1], found[0]))
        try:
            return format(values[name], form)
        except (ValueError, TypeError):
            raise KalmanacError(
                f"{found[0]} in [model] has no format that suits {values[name]}. Write one such "
                f"as {{{name}:.6e}}."
            ) from None

    return _PLACEHOLDER.sub(value_of, text)
