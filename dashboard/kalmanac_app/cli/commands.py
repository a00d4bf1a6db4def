"""The `kalmanac` command.

The library is imported inside the commands, so that --help is instant and Ctrl-C is quiet
from the start.
"""

import atexit
import gc
import io
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from kalmanac.calibration.calibrate import Calibration
    from kalmanac.planning.plan import Plan
    from kalmanac.study.data import Study

Result = TypeVar("Result", "Calibration", "Plan")

BAD_INPUT, INTERRUPTED = 2, 130
# Below this many observations the matrices are too small for BLAS threads to pay their way.
_THREADS_PAY_FROM = 2_000

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's TOML file.")]
TaperFlag = Annotated[
    str | None,
    typer.Option(metavar="auto|none|RANGE", help="The taper's range, in the grid's units."),
]
SeedFlag = Annotated[int | None, typer.Option(metavar="N", help="The seed of every random draw.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object, not tables.")]
StagesFlag = Annotated[
    str | None,
    typer.Option(metavar="N|auto", help="Updates in all, with the model run again between them."),
]
RunsFlag = Annotated[
    int | None,
    typer.Option(metavar="N", min=2, max=1_000_000, help="Make first runs until there are N."),
]
OutFlag = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Also write the result into this folder.")
]
TitleFlag = Annotated[
    str, typer.Option(metavar="TEXT", help="The title of the report and other files of --out.")
]

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


def main(arguments: Sequence[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not cost the user the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        # Python would otherwise search the libraries' many objects for garbage as it exits.
        atexit.register(gc.freeze)
    app(arguments, prog_name="kalmanac")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"kalmanac {version('kalmanac')}")
        raise typer.Exit


@app.callback(invoke_without_command=True)
def kalmanac(
    context: typer.Context,
    show_version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrate a computer model from an ensemble of its runs, and see where to measure next.

    With no command, open the dashboard and its examples. A flag overrides its key in the
    study file.
    """
    if context.invoked_subcommand is None:
        serve()


@app.command()
def serve(
    path: Annotated[
        Path | None, typer.Argument(metavar="[STUDY]", help="A study's TOML file to open.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="The port to listen on.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Open no browser.")] = False,
    host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Let other machines in, under this name or address of this one."
        ),
    ] = None,
) -> None:
    """Open the dashboard, on a study or on the examples."""
    study = None
    if path is not None:
        with _reporting(path):
            study = _load(path)
    with _reporting(None):
        from kalmanac_app.server import serve

        serve(study, port=port, open_browser=not no_browser, hosts=host or [])


@app.command()
def entry_file() -> None:
    """Print the path of the file with which `panel serve` runs the dashboard."""
    print(Path(__file__).parents[1] / "dashboard.py")


@app.command()
def calibrate(
    path: StudyPath,
    stages: StagesFlag = None,
    runs: RunsFlag = None,
    taper: TaperFlag = None,
    compare: Annotated[
        str | None,
        typer.Option(
            metavar="METHOD", help="Also estimate by emulator, bootstrap, wishart or lasso."
        ),
    ] = None,
    seed: SeedFlag = None,
    as_json: JsonFlag = False,
    out: OutFlag = None,
    title: TitleFlag = "",
) -> None:
    """Estimate the parameters from the observations, after making any first runs that are due."""
    with _reporting(path):
        from threadpoolctl import threadpool_limits

        from kalmanac import calibrate
        from kalmanac.study.settings import CalibrationSettings
        from kalmanac_app.cli import terminal

        keys = _given(stages=_stages(stages), compare=compare, taper=_taper(taper), seed=seed)
        # A misspelt flag must not come to light only after the model has run.
        CalibrationSettings.parse(keys)
        study = _completed(path, runs, seed)
        threads = 1 if len(study.observations or ()) < _THREADS_PAY_FROM else None
        with threadpool_limits(threads, "blas"), terminal.progress_bar("Running") as progress:
            result = calibrate(study, progress=progress, **keys)
        _deliver(result, terminal.show_calibration, as_json, out, title)


@app.command()
def design(
    path: StudyPath,
    sites: Annotated[
        int | None, typer.Option(metavar="N", help="How many sites; by default, the study's key.")
    ] = None,
    taper: TaperFlag = None,
    seed: SeedFlag = None,
    as_json: JsonFlag = False,
    out: OutFlag = None,
    title: TitleFlag = "",
) -> None:
    """Choose the measurement sites, and any route, that would best serve the study's goal."""
    with _reporting(path):
        from threadpoolctl import threadpool_limits

        from kalmanac import plan_sites
        from kalmanac_app.cli import terminal

        keys = _given(sites=sites, taper=_taper(taper), seed=seed)
        study = _load(path)
        # The search is thousands of small products, and threads only slow those down.
        with threadpool_limits(1, "blas"):
            with terminal.progress_bar("Searching") as progress:
                plan = plan_sites(study, progress=progress, **keys)
            _deliver(plan, terminal.show_plan, as_json, out, title)


@app.command()
def init(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILES...", help="Data files, or folders of them.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = Path(
        "study.toml"
    ),
    corrected: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="FILE:KEY=VALUE",
            help="Correct a file's role, variable, time_step, label, units, transform, scale, "
            "crs, header or sd.",
        ),
    ] = None,
) -> None:
    """Write a commented study file, guessed from the data files."""
    with _reporting(None):
        from kalmanac import KalmanacError
        from kalmanac.loading.guess.corrections import Corrections, Guess
        from kalmanac.loading.guess.guess_study import guess_study, relative_names
        from kalmanac.loading.guess.study_text import study_text
        from kalmanac_app.cli import terminal

        folder, guess = _new(out).absolute().parent, Guess()
        names = relative_names(files, folder)
        corrections = Corrections.from_flags(corrected or [], names)
        try:
            with terminal.progress_bar("Reading"):
                study = guess_study(folder, names, corrections, guess).study(folder)
        except KalmanacError as error:
            for reason in guess.reasons:
                terminal.tell(f"Guessed: {reason}")
            _write(out, study_text(guess.keys, guess.reasons, str(error)))
            raise KalmanacError(f"{error} This is marked as an open question in {out}.") from None
        terminal.show_study(study, guess.reasons)
        _write(out, study_text(guess.keys, guess.reasons))


@app.command()
def check(path: StudyPath) -> None:
    """Print what is understood of a study's files, and what is left out."""
    with _reporting(path):
        from kalmanac_app.cli import terminal

        terminal.show_study(_load(path), [])


@app.command()
def sample(
    path: StudyPath,
    runs: Annotated[
        int, typer.Option(metavar="N", min=2, max=1_000_000, help="How many runs.")
    ] = 100,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of the design.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, the study's parameter file.")
    ] = None,
) -> None:
    """Write a first Latin hypercube of parameters from the study's bounds."""
    with _reporting(path):
        from kalmanac.first_runs.first_sample import first_sample

        expected, table = first_sample(path, runs, seed)
        _write(_new(out or expected), table)


@app.command()
def run(path: StudyPath, runs: RunsFlag = None, seed: SeedFlag = None) -> None:
    """Draw and make the first runs with the study's model, or make more of them."""
    with _reporting(path):
        from kalmanac_app.cli import terminal

        terminal.show_study(_completed(path, runs, seed), [])


@app.command()
def cache(
    path: StudyPath,
    clear: Annotated[bool, typer.Option("--clear", help="Remove the runs.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show the runs of the study's model that are kept for use again, or clear them."""
    with _reporting(path):
        from kalmanac.formats.csv_and_json import json_text
        from kalmanac.running.run_cache import Contents, cache_of
        from kalmanac_app.cli import terminal

        contents = Contents.of(cache_of(path))
        if clear:
            contents.clear()
        if as_json:
            sys.stdout.write(json_text(contents.to_dict() | {"cleared": clear}))
        else:
            terminal.show_cache(contents, clear)


@app.command()
def stage(
    path: StudyPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder that keeps the stages.")],
    outputs: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="Some or all of the last stage's outputs; once per [[outputs]]."
        ),
    ] = None,
    stages: StagesFlag = None,
    replace: Annotated[
        int | None,
        typer.Option(metavar="STAGE", min=2, help="The outputs replace those of this stage."),
    ] = None,
    go_on: Annotated[
        bool, typer.Option("--go-on", help="Do without the runs that are still due.")
    ] = False,
    seed: SeedFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Hand out the next stage's parameters to run anywhere, or take its outputs back."""
    with _reporting(path):
        from kalmanac.manual_runs.stages import NextStage, next_stage
        from kalmanac_app.cli import terminal

        study, keys = _load(path), _given(stages=_stages(stages), seed=seed)
        with terminal.progress_bar("Updating"):
            step = next_stage(study, out, outputs or (), replaces=replace, goes_on=go_on, **keys)
        if isinstance(step, NextStage):
            terminal.show_next_stage(step, as_json)
        else:
            _deliver(step, terminal.show_calibration, as_json, out)


@app.command()
def save(
    path: StudyPath,
    out: Annotated[Path, typer.Argument(metavar="FILE", help="Such as study.kalmanac.")],
) -> None:
    """Pack a study's data, settings and seed into one file, which every command opens."""
    with _reporting(path):
        from kalmanac.loading.archive import saved_bytes
        from kalmanac_app.cli.terminal import progress_bar

        target, study = _new(out), _load(path)
        with progress_bar("Packing"):
            content = saved_bytes(study)
        _write(target, content)


def _load(path: Path) -> "Study":
    from kalmanac import load_study
    from kalmanac_app.cli.terminal import progress_bar

    with progress_bar("Reading"):
        return load_study(path)


def _completed(path: Path, runs: int | None, seed: int | None) -> "Study":
    from kalmanac.first_runs.run_ensemble import completed_study
    from kalmanac_app.cli.terminal import progress_bar, tell

    with progress_bar("First runs") as progress:
        return completed_study(path, runs, seed, None, progress, tell)


def _new(path: Path) -> Path:
    from kalmanac import KalmanacError

    if path.exists():
        raise KalmanacError(
            f"{path} exists already, and is not overwritten. Remove it, or name another file."
        )
    return path


def _write(path: Path, content: str | bytes) -> None:
    from kalmanac.formats.atomic_write import write_files
    from kalmanac_app.cli.terminal import tell

    write_files({path: content})
    tell(f"Wrote {path}")


@contextmanager
def _reporting(path: Path | None) -> Iterator[None]:
    """Bad input and Ctrl-C end the command without a traceback."""
    try:
        from kalmanac.messages import KalmanacError, within_memory

        try:
            with within_memory("This"):
                yield
        except KalmanacError as error:
            from kalmanac_app.cli.terminal import tell

            named = path is None or f"{path.name}:" in str(error) or str(path) in str(error)
            tell(f"Error: {error}" if named else f"Error: {path}: {error}")
            raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None


def _deliver(
    result: Result,
    show: Callable[[Result], None],
    as_json: bool,
    out: Path | None,
    title: str = "",
) -> None:
    from kalmanac.export.results import why_files_are_missing, write_result
    from kalmanac.formats.csv_and_json import json_text
    from kalmanac_app.cli.terminal import tell

    # Files first: if they cannot be written, a script must not read a result and carry on.
    written = [] if out is None else write_result(result, out, _titled_files(result, title))
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if as_json:
        sys.stdout.write(json_text(result.to_dict()))
    else:
        show(result)
    for file in written:
        tell(f"Wrote {file}")
    for reason in why_files_are_missing(result) if written else ():
        tell(f"Note: {reason}")
    for remark in _about_labels(result) if written else ():
        tell(f"Note: {remark}")
    if title and not written:
        tell("Warning: --title has no effect, as only --out writes a report.")


def _about_labels(result: "Calibration | Plan") -> list[str]:
    from kalmanac_app.pages.exports import about_long_labels

    return [remark.words for remark in about_long_labels(result.study.maps)]


def _titled_files(result: "Calibration | Plan", title: str) -> dict[str, str]:
    from kalmanac.export.gis import gis_files
    from kalmanac.planning.plan import Plan
    from kalmanac_app.cli.terminal import progress_bar
    from kalmanac_app.reports.calibration import calibration_report
    from kalmanac_app.reports.field_card import field_card
    from kalmanac_app.reports.plan import plan_report

    with progress_bar("Writing the report"):
        if not isinstance(result, Plan):
            return {"report.html": calibration_report(result, title)}
        return {
            "report.html": plan_report(result, title),
            "field_card.html": field_card(result, title),
            **gis_files(result, title),
        }


def _given(**flags: Any) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if value is not None}


def _stages(flag: str | None) -> str | int | None:
    return int(flag) if flag and flag.strip().lstrip("+-").isdecimal() else flag


def _taper(flag: str | None) -> str | float | None:
    """A number where the flag is one. The study's own check words the error for the rest."""
    try:
        return float(flag) if flag and math.isfinite(float(flag)) else flag
    except ValueError:
        return flag
