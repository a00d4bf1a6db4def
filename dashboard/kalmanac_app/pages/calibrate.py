"""Calibrate: what the observations say about the parameters."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import panel as pn
from markupsafe import Markup

from kalmanac.arrays import Floats, Progress
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.study import sampling
from kalmanac.study.calibration import Calibration, calibrate, observed_outputs
from kalmanac.study.model import Study
from kalmanac.study.planning import grid_of, planned_output
from kalmanac.study.spec import CalibrationSettings, DesignSettings
from kalmanac.study.tapering import why_no_taper
from kalmanac_app.controls import Control, Menu, Several, Slider, round_steps
from kalmanac_app.pages import shared
from kalmanac_app.pages.page import Answer, Frame, Host, Page
from kalmanac_app.plots import maps
from kalmanac_app.plots.drawing import Drawing, Style, boxes, line
from kalmanac_app.plots.fit import misfits
from kalmanac_app.plots.pairs import Cells, pair_plot
from kalmanac_app.plots.posterior import one_parameter, two_parameters
from kalmanac_app.state import State
from kalmanac_app.text import (
    beside,
    estimate,
    html,
    joined,
    short,
    table,
)
from kalmanac_app.widgets.card import Content, Tabs, column, row
from kalmanac_app.widgets.chart import Gestures

MOST_PAIRED = 15
_SAMPLINGS = {
    "planned": "The planned sites",
    "cells": "Cells I choose",
    "points": "Interpolated points",
    "transect": "A transect",
    "regions": "Region averages",
    "all": "Every cell",
}


class CalibrateChoices(CalibrationSettings):
    posterior: Literal["pairs", "one"] = "pairs"
    data: Literal["map", "fit"] = "map"
    report: Literal["summary", "outputs", "notes"] = "summary"
    zoom: bool = False
    x: str | None = None
    y: str | None = None


class CalibratePage(Page[CalibrateChoices, Calibration]):
    settings_type = CalibrationSettings

    def __init__(
        self, host: Host, state: State[CalibrateChoices], study: Study, design: DesignSettings
    ) -> None:
        super().__init__(host, state)
        self.about = study.spec.description
        self.study, self._design = study, design
        self._cells: Cells | None = None

    def controls(self) -> list[Control]:
        study, data = self.study, self.study.observations
        on_a_map = sampling.can_sample_map(study)
        outputs = observed_outputs(study, data) if data else study.maps
        names = dict.fromkeys((data.names if len(data) <= 300 else data.groups) if data else ())
        return [
            Menu(
                key="sampling",
                label="Observation operator",
                help="What is measured on the map.",
                options=_SAMPLINGS,
                when=lambda _: on_a_map,
            ),
            Control(
                key="points",
                label="Where",
                help="Click the map to add a point, or a point to remove it.",
                presets={"Start again": {"points": ()}},
                when=lambda choices: choices.sampling in ("cells", "points", "transect"),
            ),
            Control(
                key="regions",
                label="Where",
                help="Drag on the map to add a region; click one to remove it.",
                presets={"Start again": {"regions": ()}},
                when=lambda choices: choices.sampling == "regions",
            ),
            Several(
                key="use",
                label="Observation operator",
                help="Which of the observations the calibration sees.",
                options={name: name for name in names},
                when=lambda _: bool(names) and not on_a_map,
            ),
            Slider(
                key="stages",
                label="Stage count",
                help="Each stage takes a share of the data, and the model runs again in between.",
                values=range(1, 11),
                show=lambda value: (
                    str(value) if isinstance(value, int) else f"{len(value)}, as weighted"
                ),
            ),
            *shared.taper_controls(study, outputs[0] if outputs else None),
            Slider(
                key="error_scale",
                label="Error size",
                help="Multiplies every observation's standard deviation.",
                values=round_steps(0.01, 100),
                show=lambda factor: f"× {short(factor)}",
            ),
            Control(
                key="zoom",
                label="Axes",
                help="",
                presets={"Prior range": {"zoom": False}, "Posterior": {"zoom": True}},
            ),
            Slider(
                key="transect_points",
                label="Points on the transect",
                help="Evenly spaced along the line.",
                values=range(2, 51),
                advanced=True,
                when=lambda choices: choices.sampling == "transect",
            ),
            Slider(
                key="truth_run",
                label="True run",
                help="The run that stands in for the real world. The calibration does not see it.",
                values=sampling.truth_choices(study),
                show=str,
                advanced=True,
                when=lambda _: data is None,
            ),
            *shared.update_controls(),
            *shared.pair_controls(study),
            shared.seed_control("Redraws every random number."),
        ]

    def arrange(self) -> pn.viewable.Viewable:
        on_the_map = Gestures(tap=self._map_tapped, outline=self._region_drawn)
        return row(
            self.card("posterior", 1.3, Gestures(tap=self._cell_tapped)),
            column(self.card("data", 1.35, on_the_map), self.card("report")),
        )

    def waiting_for(self, choices: CalibrateChoices) -> str:
        return "Calibrating" if choices.stages == 1 else "Running the model again"

    def solve(
        self, settings: CalibrationSettings, progress: Progress
    ) -> Iterator[Answer[Calibration]]:
        def update(
            settings: CalibrationSettings, notices: list[str]
        ) -> Iterator[Answer[Calibration]]:
            keys = settings.model_dump()
            yield Answer(
                calibrate(self.study, design=self._design, progress=progress, **keys), notices
            )

        return shared.with_valid_taper(update, settings)

    def draw(
        self, result: Calibration, choices: CalibrateChoices, progress: Progress
    ) -> Iterator[Frame]:
        ranking = shared.best_constrained(result.prior, result.gaussian)
        no_taper = why_no_taper(self.study, observed_outputs(self.study, result.observations))
        locked = {"taper": no_taper} if no_taper else {}
        if self.study.spec.model is None:
            locked["stages"] = "Stages run the model again, and this study has no model to run."
        cards = {
            "posterior": self._posterior(result, choices, ranking),
            "data": self._data(result, choices),
            "report": _report(result, choices),
        }
        shown = {
            "taper": result.taper_range or "none",
            "sampling": sampling.default_sampling(self.study),
            "truth_run": result.truth.run_id if result.truth else None,
        }
        yield Frame(_headline(result, ranking), cards, shown, locked)

    def _posterior(
        self, result: Calibration, choices: CalibrateChoices, ranking: list[int]
    ) -> Content:
        pair = shared.chosen_pair(self.study, choices.x, choices.y, ranking)
        tabs = Tabs("posterior", choices.posterior, {"pairs": "All pairs", "one": "Enlarged"})
        self._cells = None
        if len(ranking) > 2 and choices.posterior == "pairs":
            self._cells = Cells.covering(result, sorted(ranking[:MOST_PAIRED]), choices.zoom)
            return Content(tabs, pair_plot(result, self._cells))
        is_single = len(ranking) == 1 or (choices.x is not None and choices.x == choices.y)
        drawing = (
            one_parameter(result, pair[0])
            if is_single
            else two_parameters(result, pair, choices.zoom)
        )
        return Content(
            tabs if len(ranking) > 2 else "Parameters, before and after the data", drawing
        )

    def _data(self, result: Calibration, choices: CalibrateChoices) -> Content:
        if observed_outputs(self.study, result.observations)[0] not in self.study.maps:
            return Content("Fit to the data", misfits(result))
        tabs = Tabs("data", choices.data, {"map": "Observations", "fit": "Fit to the data"})
        if choices.data == "fit":
            return Content(tabs, misfits(result))
        return Content(
            tabs, _observation_map(result), "box" if choices.sampling == "regions" else "pan"
        )

    def _cell_tapped(self, x: float, y: float) -> None:
        if self._cells and (pair := self._cells.at(x, y)):
            across, up = (self.study.parameters[index].name for index in pair)
            self.state.set(posterior="one", x=across, y=up)

    def _map_tapped(self, x: float, y: float) -> None:
        choices = self.state.value
        if choices.data != "map" or not sampling.can_sample_map(self.study):
            return
        grid = grid_of(planned_output(self.study, self._design))
        if choices.sampling == "regions":
            regions = choices.regions or sampling.default_regions(grid)
            self.state.set(
                regions=[b for b in regions if not (b[0] <= x <= b[2] and b[1] <= y <= b[3])]
            )
        elif choices.sampling in ("cells", "points", "transect"):
            old = np.array(choices.points or sampling.default_points(grid, choices.sampling))
            near = np.linalg.norm(old - [x, y], axis=1) < 0.03 * np.ptp(grid.points, axis=0).max()
            if near.any():
                self.state.set(points=old[~near].tolist())
            elif grid.nearest(np.array([[x, y]]))[1][0]:
                self.state.set(points=[*old.tolist(), _rounded([x, y])])

    def _region_drawn(self, corners: Floats) -> None:
        box = _rounded([*corners.min(axis=0), *corners.max(axis=0)])
        self.state.set(regions=[*self.state.value.regions, box])


def _rounded(values: list[float]) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def _headline(result: Calibration, ranking: list[int]) -> Markup:
    posterior, count = result.gaussian, len(result.observations)
    findings = []
    for index in sorted(ranking[:2]):
        parameter = result.study.parameters[index]
        value = estimate(posterior.mean[index], HALF_WIDTH * posterior.sd[index])
        findings.append(html("{} at {}", parameter.label, _bold_with_units(value, parameter.units)))
    verdict = ""
    if result.truth:
        where = "inside" if posterior.holds(result.truth.parameters) else "outside"
        verdict = f"; the true value is {where} the 90% region"
    return html(
        "{} {}observation{} {} (90% intervals){}.",
        f"{count:,}",
        "synthetic " if result.truth else "",
        " puts" if count == 1 else "s put",
        joined(findings, " and "),
        verdict,
    )


def _bold_with_units(value: str, units: str) -> Markup:
    return joined([shared.bold(value), units], " " if units else "")


def _observation_map(result: Calibration) -> Drawing:
    data, settings = result.observations, result.settings
    output = observed_outputs(result.study, data)[0]
    grid, here = grid_of(output), data.output == result.study.outputs.index(output)
    field = result.truth.outputs if result.truth else result.output_moments[0]
    values = field[output.columns]
    marks = []
    if settings.sampling == "regions":
        regions = np.array(settings.regions or sampling.default_regions(grid))
        marks.append(boxes("regions", Style("observation", hollow=True), *regions.T))
    if settings.sampling == "transect":
        corners = np.array(settings.points or sampling.default_points(grid, "transect"))
        marks.append(line("transect", Style("observation"), *corners.T))
    if here.sum() <= 400:
        tips = [
            f"{data.names[i]}: {estimate(data.values[i], data.error.sd[i])} {output.working_units}"
            for i in np.flatnonzero(here)
        ]
        marks += maps.numbered_sites(data.places[here], "Observed", tips)
    caption = f"True run {result.truth.run_id}" if result.truth else "Posterior mean"
    return maps.field_map(
        grid, values, maps.colour_bar(output.axis_label, values, "level"), marks, caption
    )


def _report(result: Calibration, choices: CalibrateChoices) -> Content:
    names = {"summary": "Summary"} | (
        {"outputs": "Outputs"} if any(o.names for o in result.study.outputs) else {}
    )
    names["notes"] = shared.notes_tab(result.warnings)
    tabs = Tabs("report", choices.report, names)
    if choices.report == "notes":
        return Content(tabs, shared.notes(result.warnings))
    if choices.report == "outputs":
        rows = [(name, estimate(*moments)) for name, moments in result.predictions.items()]
        return Content(tabs, table(["Output", "Posterior mean ± sd"], rows))
    moments = (result.prior, result.gaussian, result.ensemble)
    summary = [
        [p.label, *(estimate(g.mean[i], g.sd[i]) for g in moments)]
        + ([beside(result.truth.parameters[i], result.gaussian.sd[i])] if result.truth else [])
        for i, p in enumerate(result.study.parameters)
    ]
    header = ["Mean ± sd", "Prior", "Gaussian", "Ensemble"] + (["True"] if result.truth else [])
    return Content(tabs, table(header, summary))
