"""Controls and wording that the pages about a study have in common."""

from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeVar

from kalmanac.inference.taper import IndefiniteTaperError
from kalmanac.inference.taper_range import candidate_ranges
from kalmanac.loading.load_study import load_study
from kalmanac.study.cache import per_study
from kalmanac.study.data import Output, Study
from kalmanac.study.settings import TaperSettings, setting
from kalmanac.study.unit_text import distance_name
from kalmanac_app.pages.controls import Control, Menu, Slider, Upload

Settings = TypeVar("Settings", bound=TaperSettings)
Solved = TypeVar("Solved")


def as_study(study: Study | str | PathLike[str]) -> Study:
    return study if isinstance(study, Study) else load_study(Path(study))


def with_valid_taper(
    solve: Callable[[Settings, list[str]], Iterator[Solved]], settings: Settings
) -> Iterator[Solved]:
    """Where the published taper gives no covariance, say why and show the valid form."""
    try:
        yield from solve(settings, [])
    except IndefiniteTaperError as error:
        valid = settings.changed(taper_form="residual")
        yield from solve(valid, [f"{error} That form is shown here."])


def taper_slider(ranges: Sequence[float], units: str) -> Slider:
    return Slider(
        "taper",
        "Taper range",
        help="Far-off correlation may be chance. A taper damps it, to 37% at its range.",
        values=[*ranges, "none"],
        show=lambda value: value if isinstance(value, str) else distance_name(value, units),
        advanced=not ranges,
        presets={"Estimate": {"taper": "auto"}, "None": {"taper": "none"}},
    )


def taper_controls(study: Study, output: Output | None) -> list[Control]:
    geometry = output.geometry if output else None
    return [
        taper_slider(_taper_ranges(study, output), geometry.distance_units)
        if output and geometry
        else taper_slider([], ""),
        Menu(
            "taper_form",
            "Taper form",
            help="The paper's form tapers the signal too, and can give negative variances.",
            options={"residual": "Residual (always valid)", "published": "As published"},
            advanced=True,
            when=lambda _: geometry is not None,
        ),
        Menu(
            "taper_kernel",
            "Taper shape",
            help="Both fall to 1/e at the range. Gaspari–Cohn then reaches zero.",
            options={"exponential": "Exponential", "gaspari-cohn": "Gaspari–Cohn"},
            advanced=True,
            when=lambda _: geometry is not None,
        ),
    ]


def update_controls() -> list[Control]:
    return [
        Menu(
            "update",
            "Ensemble update",
            help="The square root is not random, and has exactly the Gaussian moments.",
            options={"perturbed": "Perturbed observations", "square-root": "Square root"},
            advanced=True,
        ),
        Menu(
            "split",
            "Split between stages",
            help="Geometric doubles the share at each stage, so the first steps are small.",
            options={"even": "Even", "geometric": "Geometric"},
            advanced=True,
        ),
    ]


REPORT_TITLE = setting("", "The title of the report; by default, one made from the study's.")
FIELD_SHEET = Upload(
    "sheet", "Load a filled-in field sheet", help="Export a plan to get the sheet to take along."
)
SEED = Slider("seed", "Seed", values=range(100), show=str, advanced=True)


def pair_controls(study: Study) -> list[Control]:
    names = {None: "Best constrained"} | {p.name: p.label for p in study.parameters}
    return [
        Menu(
            key,
            f"Parameter {direction}",
            help=f"The ellipses' {axis} axis.",
            options=names,
            advanced=True,
            when=lambda _: len(study.parameters) > 2,
        )
        for key, direction, axis in (("x", "across", "horizontal"), ("y", "up", "vertical"))
    ]


@per_study(4)
def _taper_ranges(study: Study, output: Output) -> list[float]:
    assert output.geometry is not None
    positions = output.geometry.positions
    return candidate_ranges(positions).tolist() if len(positions) > 1 else []
