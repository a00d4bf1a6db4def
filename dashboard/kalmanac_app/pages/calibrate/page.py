"""Calibrate: what the observations say about the parameters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import param

from kalmanac.arrays import Floats, Mask, Progress
from kalmanac.calibration import map_operators
from kalmanac.calibration.calibrate import Calibration, compute_posterior
from kalmanac.calibration.quoted import Quoted
from kalmanac.calibration.selection import chosen
from kalmanac.calibration.validated import Validated
from kalmanac.export.results import (
    has_maps_file,
    maps_csv,
    posterior_csv,
    posterior_netcdf,
    result_json,
    validated_csv,
    why_files_are_missing,
)
from kalmanac.manual_runs.replay import FREE_KEYS, Waiting
from kalmanac.messages import KalmanacError
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.settings import CalibrationSettings, DesignSettings
from kalmanac_app.pages import shared
from kalmanac_app.pages.calibrate import keeping, wording
from kalmanac_app.pages.calibrate.by_hand import HandStages
from kalmanac_app.pages.calibrate.choices import (
    FEW,
    MANY,
    MOST_PAIRED,
    CalibrateChoices,
    calibrate_controls,
    is_by_hand,
)
from kalmanac_app.pages.calibrate.field_gain import can_compare, field_gain, is_worked_out
from kalmanac_app.pages.calibrate.sheets import sheet_names, sheet_of
from kalmanac_app.pages.controls import Button, Control, Download, Remark
from kalmanac_app.pages.exports import REPORT, about_long_labels, report_download
from kalmanac_app.pages.frame import Content, Frame, Gestures, Tabs
from kalmanac_app.pages.page import Answer, Host
from kalmanac_app.pages.parameters import settings_of, with_parameters
from kalmanac_app.pages.ranking import best_constrained, chosen_pair, output_on_show
from kalmanac_app.pages.taps import is_tapped, rounded
from kalmanac_app.pages.viewer import PageViewer
from kalmanac_app.plots import fields
from kalmanac_app.plots.coverage import coverage_plot
from kalmanac_app.plots.curves import Trace, result_curve, trace_on_show
from kalmanac_app.plots.fit import misfits
from kalmanac_app.plots.intervals import interval_plot
from kalmanac_app.plots.outlook import calibrated_forecast
from kalmanac_app.plots.pairs import PairGrid, pair_plot
from kalmanac_app.plots.posterior import Kept, one_parameter, two_parameters
from kalmanac_app.reports.calibration import calibration_report

_ONE_STAGE = CalibrationSettings().model_dump(
    include={"stages", "max_stages", "split", "rerun", "min_runs"}
)


@with_parameters(CalibrateChoices)
class CalibrationExplorer(PageViewer[CalibrateChoices, Calibration]):
    """What the data say, as a Panel component whose `result` is the latest `Calibration`.

    Args:
        study: A study, or the path of its file.
        settings: Values for its parameters, which are named as the keys of [calibration].
    """

    study = param.ClassSelector(class_=Study, constant=True, doc="The study that is explored.")
    kind, settings_type = "calibrate", CalibrationSettings

    def __init__(
        self,
        study: Study | str | PathLike[str],
        *,
        _host: Host | None = None,
        _design: DesignSettings | None = None,
        _by_hand: Callable[[str], HandStages] | None = None,
        **settings: Any,
    ) -> None:
        study = shared.as_study(study)
        super().__init__(CalibrateChoices.of(study), _host, study=study, **settings)
        self.about, self._design = study.spec.description, _design or study.spec.design
        self._by_hand = _by_hand
        self.actions |= {
            "go on": partial(self.bring_outputs, None, ()),
            "start again": self._start_again,
            "keep": self._keep,
        }
        self._kept: Calibration | None = None
        self._ranking: list[int] = []
        self._maps: WeakKeyDictionary[Validated, dict[str, tuple[Floats, Floats]]] = (
            WeakKeyDictionary()
        )
        self.solve_again()

    def controls(self) -> list[Control]:
        return calibrate_controls(self.study, can_upload=self.host is not None)

    def downloads(self, result: Calibration) -> list[Download | Remark]:
        waiting, unfinished = self._hand_stages().waiting, ""
        if waiting:
            unfinished = (
                f"This is a provisional, one-stage answer: stage {waiting.number} still waits for "
                "its runs."
            )
            result = replace(result, notes=(*result.notes, unfinished))
        files = [
            *([_parameter_download(waiting)] if waiting else []),
            *[Download("Validated maps (CSV)", "maps.csv", partial(maps_csv, result))]
            * has_maps_file(result),
        ]
        if self.study.parameters:
            files += [
                *[
                    Download(
                        "Validated sample (CSV)", "validated.csv", partial(validated_csv, result)
                    )
                ]
                * bool(result.validated),
                Download("Posterior (CSV)", "posterior.csv", partial(posterior_csv, result)),
                Download("NetCDF for ArviZ", "posterior.nc", partial(posterior_netcdf, result)),
            ]
        return [
            report_download(partial(calibration_report, result, self.choices.title, unfinished)),
            *about_long_labels(self.study.maps),
            *[Remark("The report leaves out the answer that is kept.", REPORT)] * bool(self._kept),
            *files,
            Download("JSON", "result.json", partial(result_json, result)),
            *map(Remark, why_files_are_missing(result)),
        ]

    def waiting_for(self, choices: CalibrateChoices) -> str:
        if choices.stages == 1 or choices.rerun == "hand":
            return "Calibrating"
        return "Running the model again" if self._runs_the_model(choices) else "Fitting an emulator"

    def _runs_the_model(self, settings: CalibrationSettings) -> bool:
        return settings.stages != 1 and bool(self.study.spec.model) and settings.rerun == "model"

    def solve(
        self, settings: CalibrationSettings, progress: Progress
    ) -> Iterator[Answer[Calibration]]:
        def update(
            settings: CalibrationSettings, notices: list[str]
        ) -> Iterator[Answer[Calibration]]:
            result = None
            if is_by_hand(settings):
                result, told = hand.advance(self.study, settings, self._design, progress)
                notices = [*notices, *told]
                settings = settings.changed(**_ONE_STAGE)
            # A model that really runs must not run twice.
            rough = settings.discrepancy != "none" and not (
                result or self._runs_the_model(settings)
            )
            result = result or compute_posterior(
                self.study, settings, self._design, progress, rough=rough
            )
            yield Answer(result, notices, "Validating the answer")
            if rough and len(result.setup.discrepancy) > 1:
                progress(0)
                result = compute_posterior(self.study, settings, self._design, progress)
            if settings.compare != "none":
                result = result.with_validation(progress)
                yield Answer(result, notices, "Working out the comparison")
            yield Answer(result.checked(progress), notices)

        hand = self._hand_stages(settings)
        return shared.with_valid_taper(update, settings)

    def bring_outputs(self, folder: Path | None, paths: Sequence[Path]) -> None:
        """Take uploaded files as the last stage's outputs; or with none, go on without the rest."""
        self._hand_stages().bring(self.study, folder, paths)
        self.solve_again()

    def _hand_stages(self, settings: CalibrationSettings | None = None) -> HandStages:
        """Other settings have other stages, so that moving a slider and back loses nothing."""
        settings = settings or settings_of(CalibrationSettings, self.choices)
        if not is_by_hand(settings):
            return HandStages()
        if self._by_hand is None:
            raise KalmanacError(
                'Stages by hand need the dashboard or "kalmanac stage". Set rerun="emulator" here.'
            )
        return self._by_hand(settings.model_dump_json(exclude={*FREE_KEYS}))

    def _keep(self) -> None:
        """Keep the present answer for comparison, or let go of the one that is kept."""
        if self.answer:
            self._kept = None if self._kept else self.answer.result
            self._paint(self.answer)

    def _solved(self, answer: Answer[Calibration]) -> None:
        # A quick answer may have been kept before it was validated.
        kept = self._kept
        if kept and not kept.checks and kept.settings == answer.result.settings:
            self._kept = answer.result
        super()._solved(answer)

    def _start_again(self) -> None:
        self._hand_stages().start_again()
        self.solve_again()

    def draw(
        self, result: Calibration, choices: CalibrateChoices, progress: Progress
    ) -> Iterator[Frame]:
        output, validated = output_on_show(result, choices.field), result.validated
        is_wanted = output in self.study.maps and choices.data in fields.POSTERIOR_LAYERS
        if validated and is_wanted and output.name not in self._maps.setdefault(validated, {}):
            yield replace(self._frame_of(result, choices, output), next_step="Validating the map")
            self._maps[validated][output.name] = validated.output(output.name, progress)
        is_asked = choices.report == "field" and can_compare(result)
        if validated and is_asked and not is_worked_out(result):
            step = "Calibrating without the field work"
            yield replace(self._frame_of(result, choices, output), next_step=step)
            field_gain(result, progress)
        yield self._frame_of(result, choices, output)

    def _frame_of(self, result: Calibration, choices: CalibrateChoices, output: Output) -> Frame:
        study, data = self.study, result.setup.measured
        # Validation can reorder the parameters, so quick answers keep the order that is on show.
        if not (self._ranking and self.answer and self.answer.next_step):
            self._ranking = best_constrained(result)
        ranking = self._ranking
        paired = self._paired(ranking, choices)
        kept = keeping.ghost(old, result) if (old := self._kept) else None
        plots = [
            self._posterior(result, choices, ranking, paired, kept)
            if ranking
            else _forecast(result, kept),
            self._data(result, choices, output),
        ]
        large, small = plots if choices.focus == "parameters" else plots[::-1]
        other = "data" if choices.focus == "parameters" else "parameters"
        small = replace(small, tools=[*small.tools, Button("Swap", {"focus": other})])
        sheets = sheet_names(result)
        sheet = choices.report if choices.report in sheets else "summary"
        if sheet == "trust":
            small = Content("Do the intervals hold as often as they say?", coverage_plot(result))
        cards = {
            "large": large,
            "small": small,
            "report": Content(Tabs("report", sheet, sheets), sheet_of(result, sheet, kept)),
        }
        waiting = self._hand_stages().waiting
        shown = {
            "taper": result.taper_range or "none",
            "stages": waiting.number if waiting else len(result.stage_runs),
            "sampling": map_operators.default_sampling(study),
            "truth_run": result.setup.truth.run_id if result.setup.truth else None,
            "field": (trace_on_show(result, output, choices.field) or output).name,
            "paired": [study.parameters[index].name for index in paired],
            "axis_min": float(np.nanmin(data.places[:, 0], initial=np.inf)),
            "axis_max": float(np.nanmax(data.places[:, 0], initial=-np.inf)),
        }
        locked = {"taper": result.setup.no_taper} if result.setup.no_taper else {}
        why = Button("Why?", {"report": "trust"}) if wording.doubt(result) else None
        frame = Frame(wording.headline(result), cards, shown, locked, why, asked=["stages"])
        if waiting is None:
            return frame
        hand_out = [replace(_parameter_download(waiting), label="Download the parameters")]
        controls = [
            replace(control, buttons=hand_out, help="Run the model at each row.")
            if control.key == "hand_out"
            else control
            for control in self.fixed_controls
        ]
        return replace(frame, controls=controls)

    def _paired(self, ranking: list[int], choices: CalibrateChoices) -> list[int]:
        """The parameters of the pair plot: those asked for, or the best constrained."""
        asked = [i for i in ranking if self.study.parameters[i].name in (choices.paired or ())]
        if choices.posterior == "all":
            return sorted(ranking[:MOST_PAIRED])
        return sorted(asked[:MOST_PAIRED] or ranking[: FEW if len(ranking) > MANY else MANY])

    def _posterior(
        self,
        result: Calibration,
        choices: CalibrateChoices,
        ranking: list[int],
        paired: list[int],
        kept: Kept | None,
    ) -> Content:
        pair = chosen_pair(self.study, choices.x, choices.y, ranking)
        brushed, count = _brushed(result, choices), len(ranking)
        everything = "All pairs" if count <= MOST_PAIRED else f"Best {MOST_PAIRED}"
        names = (
            {"pairs": "Pairs", "one": "Enlarged"} if count > 2 else {"pairs": "Before and after"}
        )
        if count > MANY or (count > 2 and choices.paired):
            few = "Chosen" if choices.paired else f"Best {FEW}"
            names = {"pairs": few, "all": everything, "one": "Enlarged"}
        names["intervals"] = "Intervals"
        names |= {"forecast": "Forecast"} if (forecast := _first_forecast(result)) else {}
        tabs = Tabs(
            "posterior", choices.posterior if choices.posterior in names else "pairs", names
        )
        keep = _keep_button(kept)
        tools = [Button("Clear brush", {"brush": {}})] if choices.brush else []
        tools += [keep, Button("Zoom", {"zoom": not choices.zoom}, choices.zoom)]
        if tabs.chosen == "forecast":
            caption = "The second opinion is of the parameters alone, so see the other tabs"
            drawing = calibrated_forecast(result, forecast, kept)
            drawing = replace(drawing, caption=caption * bool(result.comparison))
            return Content(tabs, drawing, tools=[keep])
        if tabs.chosen == "intervals":
            return Content(tabs, interval_plot(result, kept), tools=[keep])
        if count > 2 and len(paired) > 1 and tabs.chosen != "one":
            cells = PairGrid.covering(result, paired, choices.zoom, kept)
            gestures = Gestures(tap=partial(self._enlarge, cells))
            if not (is_corner := choices.corner):
                gestures = replace(gestures, tool="box", outline=partial(self._brush, cells))
            is_small = choices.focus == "data"
            drawing = pair_plot(
                result, cells, brushed, kept, is_small=is_small, is_corner=is_corner
            )
            corner = Button("Corner", {"corner": not is_corner}, is_corner)
            return Content(tabs, drawing, gestures, [*tools, corner])
        if count == 1 or (choices.x is not None and choices.x == choices.y):
            return Content(tabs, one_parameter(result, pair[0], kept), tools=[keep])
        return Content(tabs, two_parameters(result, pair, choices.zoom, brushed, kept), tools=tools)

    def _data(self, result: Calibration, choices: CalibrateChoices, output: Output) -> Content:
        geometry, trace = output.geometry, trace_on_show(result, output, choices.field)
        if isinstance(geometry, Map):
            names = {
                "observed": "Data",
                "prior": "Prior",
                "posterior": "Posterior",
                "error": "Error",
                "misfit": "Misfit",
            }
        elif trace or output.modes:
            names = {"observed": "Data and posterior"}
        else:
            return Content("Fit to the data", misfits(result))
        layer = choices.data if choices.data in (*names, "fit") else "observed"
        tabs = Tabs("data", layer, names | {"fit": "Fit"})
        if layer == "fit":
            return Content(tabs, misfits(result))
        if isinstance(geometry, Map):
            tool = "box" if choices.sampling == "regions" else "pan"
            gestures = Gestures(
                tool, tap=partial(self._map_tapped, geometry), outline=self._region_drawn
            )
            known = self._maps.get(result.validated, {}) if result.validated else {}
            drawing = fields.result_map(result, output, layer, known.get(output.name))
            return Content(tabs, drawing, gestures)
        if trace:
            tap = partial(self._curve_tapped, trace)
            # Only a curve's observations have places by which a range could choose them.
            gestures = (
                Gestures("box", tap=tap, outline=self._range_drawn)
                if geometry
                else Gestures(tap=tap)
            )
            return Content(tabs, result_curve(result, trace), gestures)
        return Content(tabs, fields.eof_weights(result, output))

    def _enlarge(self, cells: PairGrid, x: float, y: float) -> None:
        if pair := cells.at(x, y):
            across, up = (self.study.parameters[index].name for index in pair)
            self.set(posterior="one", x=across, y=up)

    def _brush(self, cells: PairGrid, corners: Floats) -> None:
        ranges = cells.ranges(corners).items()
        self.set(brush={self.study.parameters[i].name: rounded(ends) for i, ends in ranges})

    def _map_tapped(self, grid: Map, x: float, y: float) -> None:
        choices = self.choices
        if choices.sampling == "regions":
            regions = choices.regions or map_operators.default_regions(grid)
            self.set(regions=[b for b in regions if not (b[0] <= x <= b[2] and b[1] <= y <= b[3])])
        elif choices.sampling in ("cells", "points", "transect"):
            old = np.array(choices.points or map_operators.default_points(grid, choices.sampling))
            near = is_tapped(grid, old, [x, y])
            if near.any():
                self.set(points=old[~near].tolist())
            elif grid.nearest(np.array([[x, y]]))[1][0]:
                self.set(points=[*old.tolist(), rounded([x, y])])

    def _region_drawn(self, corners: Floats) -> None:
        box = rounded([*corners.min(axis=0), *corners.max(axis=0)])
        self.set(regions=[*self.choices.regions, box])

    def _curve_tapped(self, trace: Trace, x: float, y: float) -> None:
        if (data := self.study.observations) is None:
            return
        is_own, places = trace.observed(self.study, data)
        gaps = np.where(is_own, np.abs(places - x), np.inf)
        used = chosen(self.study, data, self.choices)
        used[gaps.argmin()] ^= np.isfinite(gaps.min())
        names = None if used.all() else np.array(data.names)[used].tolist()
        self.set(use=names, axis_min=None, axis_max=None)

    def _range_drawn(self, corners: Floats) -> None:
        low, high = rounded(sorted(corners[:, 0]))
        self.set(use=None, axis_min=low, axis_max=high)


def _keep_button(kept: Kept | None) -> Button:
    return Button("Let go" if kept else "Keep for comparison", "keep", bool(kept))


def _forecast(result: Calibration, kept: Kept | None) -> Content:
    """Stands in for the parameters' plot in a study that has none."""
    if name := _first_forecast(result):
        drawing, tools = calibrated_forecast(result, name, kept), [_keep_button(kept)]
        return Content("The forecast, before and after the data", drawing, tools=tools)
    return Content("Fit to the data", misfits(result))


def _first_forecast(result: Calibration) -> str:
    """The name of the first that varies. Any that the study plans for are listed first."""
    return next(iter(Quoted(result).varying_forecasts), "")


def _parameter_download(waiting: Waiting) -> Download:
    name = f"stage{waiting.number}_parameters.csv"
    return Download(f"Parameters of stage {waiting.number} (CSV)", name, lambda: waiting.table)


def _brushed(result: Calibration, choices: CalibrateChoices) -> Mask:
    inside = np.full(len(result.members), bool(choices.brush))
    for parameter, values in zip(result.study.parameters, result.members.T, strict=True):
        low, high = choices.brush.get(parameter.name, (-np.inf, np.inf))
        inside &= (values >= low) & (values <= high)
    return inside
