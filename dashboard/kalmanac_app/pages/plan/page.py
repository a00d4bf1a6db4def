"""Plan measurements: where to measure, and what it would be worth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import param

from kalmanac.arrays import Floats, Progress
from kalmanac.calibration.next_plan import knowledge_for
from kalmanac.export import field_sheet, gis
from kalmanac.export.results import result_json, why_files_are_missing
from kalmanac.planning import alternatives, rivals
from kalmanac.planning.inputs import no_taper
from kalmanac.planning.make_plan import search_sites
from kalmanac.planning.places import cost_per_distance, planned_output
from kalmanac.planning.plan import Plan, doubts
from kalmanac.study.data import Study
from kalmanac.study.settings import CalibrationSettings, DesignSettings
from kalmanac_app.pages import jobs, shared
from kalmanac_app.pages.controls import Button, Control, Download, Remark
from kalmanac_app.pages.exports import about_long_labels, report_download
from kalmanac_app.pages.frame import Frame, Gestures
from kalmanac_app.pages.page import Answer, Host
from kalmanac_app.pages.parameters import with_parameters
from kalmanac_app.pages.plan import cards, steering, wording
from kalmanac_app.pages.plan.choices import PlanChoices, plan_controls
from kalmanac_app.pages.plan.layers import ask_about_a_layer
from kalmanac_app.pages.ranking import chosen_pair
from kalmanac_app.pages.viewer import PageViewer
from kalmanac_app.reports.field_card import field_card
from kalmanac_app.reports.plan import plan_report

# On a larger map, simpler designs take long enough to be left until Compare is opened.
_MOST_COMPARED_UNASKED = 50_000
_SEARCHING = "Searching for better sites"


@with_parameters(PlanChoices)
class PlanExplorer(PageViewer[PlanChoices, Plan]):
    """Where to measure, as a Panel component whose `result` is the latest `Plan`.

    Args:
        study: A study with an output on a map, or the path of its file.
        settings: Values for its parameters, which are named as the keys of [design].
    """

    study = param.ClassSelector(class_=Study, constant=True, doc="The study that is explored.")
    kind, settings_type = "plan", DesignSettings

    def __init__(
        self,
        study: Study | str | PathLike[str],
        *,
        _host: Host | None = None,
        _calibration: CalibrationSettings | None = None,
        **settings: Any,
    ) -> None:
        study = shared.as_study(study)
        super().__init__(PlanChoices.of(study), _host, study=study, **settings)
        self.about, self._calibration = (
            study.spec.description,
            _calibration or study.spec.calibration,
        )
        self._before: list[dict[str, Any]] = []
        self._ranking: list[int] = []
        self._stand_in: jobs.Worker[Frame] = jobs.Worker(self._stood_in, lambda _: None)
        self.actions |= {
            "undo": self._undo,
            "pin even": partial(self._steer_by, steering.even_pins),
            "drop doubtful": partial(self._steer_by, steering.without_doubtful_places),
        }
        self.param.watch(lambda _: self._change_tool(), "tool")
        if history := planned_output(study, self.default).history:
            self.actions["grow"] = lambda: self.play("moment", range(len(history.frames)), 0.2)
        self.solve_again()

    def controls(self) -> list[Control]:
        return plan_controls(self.study, self.default)

    def _controls_for(self, output: str | None) -> list[Control]:
        """Errors and distances are in the units of the map that is measured."""
        is_usual = output == self.default.output
        return self.fixed_controls if is_usual else plan_controls(self.study, self.default, output)

    def waiting_for(self, choices: PlanChoices) -> str:
        return "Choosing sites"

    def downloads(self, plan: Plan) -> list[Download | Remark]:
        title = self.choices.title
        on_earth = [
            Download("GeoJSON", "sites.geojson", partial(gis.geojson, plan, title)),
            Download("GPX", "sites.gpx", partial(gis.gpx, plan, title)),
            Download("KML", "sites.kml", partial(gis.kml, plan, title)),
        ]
        return [
            report_download(partial(plan_report, plan, title)),
            *about_long_labels(plan.campaign.outputs),
            Download("Field sheet (CSV)", "sites.csv", partial(field_sheet.field_sheet, plan)),
            Download("Field card to print", "field_card.html", partial(field_card, plan, title)),
            *(map(Remark, why_files_are_missing(plan)) if plan.grid.lon_lat is None else on_earth),
            Download("JSON", "result.json", partial(result_json, plan)),
        ]

    def solve(self, settings: DesignSettings, progress: Progress) -> Iterator[Answer[Plan]]:
        def search(settings: DesignSettings, notices: list[str]) -> Iterator[Answer[Plan]]:
            known = knowledge_for(self.study, settings, self._calibration, progress)
            quick = search_sites(
                self.study, settings.changed(restarts=0), known, progress, rough=True
            )
            yield Answer(quick, notices, _SEARCHING)
            plan = search_sites(self.study, settings, known, progress)
            if (plan.cells, plan.is_direct) != (quick.cells, quick.is_direct):
                yield Answer(plan, notices, "Validating")
            yield Answer(plan.validated(progress), notices)

        return shared.with_valid_taper(search, settings)

    def draw(self, plan: Plan, choices: PlanChoices, progress: Progress) -> Iterator[Frame]:
        is_settled = not (self.answer and self.answer.next_step)
        frame, limit = self._frame_of(plan, choices, is_settled), alternatives.limit_of(plan)
        is_checked = plan.validated_goal_gain() is not None
        lacks_rivals = not rivals.compared_so_far(plan) and (
            choices.detail == "compare"
            or (is_checked and plan.output.size <= _MOST_COMPARED_UNASKED)
        )
        slow = (
            choices.map == "stability"
            or choices.detail == "taper"
            or lacks_rivals
            or (choices.detail == "gain" and (limit or is_checked))
        )
        if not (slow and is_settled):
            yield frame
            return
        tries_limits = limit and choices.detail == "gain" and choices.map != "stability"
        yield replace(frame, next_step="Trying other " + ("limits" if tries_limits else "runs"))
        if lacks_rivals:
            rivals.alternative_designs(plan, progress)
            frame = self._frame_of(plan, choices, is_settled)
        yield replace(frame, cards=cards.finished(frame.cards, plan, choices, progress))

    def _frame_of(self, plan: Plan, choices: PlanChoices, is_settled: bool) -> Frame:
        # Validation can reorder the parameters, so quick answers keep the pair that is on show.
        if is_settled or not self._ranking:
            self._ranking = wording.most_narrowed(plan)
        pair = chosen_pair(self.study, choices.x, choices.y, self._ranking)
        gestures = Gestures(
            _dragging(choices), tap=partial(self._tapped, plan), outline=self._lassoed
        )
        shown = {
            "taper": plan.taper_range or "none",
            "sd": plan.campaign.sd,
            "model_error": "estimate"
            if plan.campaign.model_errors[0].source == "estimate"
            else 0.0,
            "moment": cards.moment_of(plan, choices),
            "forecast": plan.outlook and plan.outlook.names,
            "goal_map": plan.outlook and plan.outlook.names[0],
            "fallback_distance": alternatives.fallback_distances(plan)[1],
            "cost_per_distance": cost_per_distance(plan.grid, plan.settings),
        }
        is_draft = (
            not is_settled and self.answer is not None and self.answer.next_step == _SEARCHING
        )
        obstacle = no_taper(self.study, plan.campaign.outputs, plan.campaign.knowledge)
        return Frame(
            wording.headline(plan, not is_settled, is_draft=is_draft),
            cards.quick_cards(plan, choices, pair, gestures),
            shown,
            {"taper": obstacle} if obstacle else {},
            _follow_up(plan),
            asked=["route_length" if plan.route else "sites"],
            controls=ask_about_a_layer(self.study, choices) + self._controls_for(choices.output),
        )

    def _failed(self, problem: str) -> None:
        super()._failed(problem)
        # The last plan is drawn again, so that tabs still work and what was refused can be seen.
        if self.answer is None and self.frame is not None:
            self._stand_in.submit(partial(self.draw, self.result, self.choices))

    def _stood_in(self, frame: Frame) -> None:
        self.frame = frame
        self.announce()

    def _stop(self) -> None:
        self._stand_in.cancel()
        super()._stop()

    def _change_tool(self) -> None:
        """The map on show takes the new tool at once, as the next one may be long in coming."""
        if self.frame and (card := self.frame.cards["map"]).gestures.outline:
            card = replace(card, gestures=replace(card.gestures, tool=_dragging(self.choices)))
            self._stood_in(replace(self.frame, cards={**self.frame.cards, "map": card}))

    def _tapped(self, plan: Plan, x: float, y: float) -> None:
        self._steer(steering.after_tap(plan, self.choices, np.array([x, y])))

    def _lassoed(self, outline: Floats) -> None:
        self._steer(steering.after_lasso(self.choices, outline))

    def _steer_by(self, changes_to: Callable[[Plan], dict[str, Any]]) -> None:
        if self.answer:
            self._steer(changes_to(self.answer.result))

    def _steer(self, changes: dict[str, object]) -> None:
        if changes:
            # Undo takes back the steering alone, and not the tab that it brought forward.
            steered = {*changes} & {*DesignSettings.model_fields}
            self._before.append(self.choices.model_dump(include=steered))
            self.set(**changes)

    def _undo(self) -> None:
        if self._before:
            self.set(**self._before.pop())


def _dragging(choices: PlanChoices) -> str:
    return "lasso" if choices.tool in ("exclude", "include") else "pan"


def _follow_up(plan: Plan) -> Button | None:
    """Leads on from the headline's assumption."""
    if doubts(plan).notes or not plan.campaign.knowledge.is_credible:
        return Button("Why it matters", {"detail": "notes"})
    if wording.why_so_little(plan):
        return Button("Why so little?", {"errors": "table"})
    if rivals.is_beaten(plan):
        return Button("Which?", {"detail": "compare"})
    is_perfect = plan.campaign.assumes_a_perfect_model
    return Button("If not?", {"detail": "error"}) if is_perfect else None
