"""Plan measurements: where to measure, and what it would be worth."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import param
from markupsafe import Markup

from kalmanac.arrays import Floats, Progress
from kalmanac.calibration.next_plan import knowledge_for
from kalmanac.design.alternatives import RESAMPLES
from kalmanac.export import field_sheet, gis
from kalmanac.export.results import result_json, why_files_are_missing
from kalmanac.planning import alternatives
from kalmanac.planning.inputs import no_taper
from kalmanac.planning.make_plan import search_sites
from kalmanac.planning.places import cost_per_distance, planned_output
from kalmanac.planning.plan import Plan, doubts
from kalmanac.study.data import Study
from kalmanac.study.number_text import percent
from kalmanac.study.settings import CalibrationSettings, DesignSettings
from kalmanac.study.taper_choice import published_scores, range_scores, why_no_taper
from kalmanac_app.pages import jobs, shared
from kalmanac_app.pages.controls import Absent, Button, Control, Download
from kalmanac_app.pages.exports import report_download
from kalmanac_app.pages.frame import Content, Frame, Gestures, Tabs
from kalmanac_app.pages.page import Answer, Host
from kalmanac_app.pages.parameters import with_parameters
from kalmanac_app.pages.plan import steering, wording
from kalmanac_app.pages.plan.choices import MOST_SITES, PlanChoices, plan_controls
from kalmanac_app.pages.plan.layers import ask_about_a_layer
from kalmanac_app.pages.ranking import chosen_pair
from kalmanac_app.pages.viewer import PageViewer
from kalmanac_app.pages.wording import notes, notes_tab
from kalmanac_app.plots import gains, maps, scales
from kalmanac_app.plots import planning as plots
from kalmanac_app.plots.drawing import Drawing, Style, line, points
from kalmanac_app.plots.model_error import about_model_error_curve, model_error_curve
from kalmanac_app.plots.outlook import tried_forecast
from kalmanac_app.plots.places import distance_name
from kalmanac_app.plots.plan_captions import BEATEN, against_others, as_caption
from kalmanac_app.reports.field_card import field_card
from kalmanac_app.reports.plan import plan_report

# On a larger map, simpler designs take long enough to be left until Compare is opened.
_MOST_COMPARED_UNASKED = 50_000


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
        self._compared: tuple[Plan | None, list[alternatives.AlternativeDesign]] = None, []
        self._stand_in: jobs.Worker[Frame] = jobs.Worker(self._stood_in, lambda _: None)
        self.actions |= {"undo": self._undo, "pin even": self._pin_the_even_sites}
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

    def downloads(self, plan: Plan) -> list[Download | Absent]:
        title = self.choices.title
        on_earth = [
            Download("GeoJSON", "sites.geojson", partial(gis.geojson, plan, title)),
            Download("GPX", "sites.gpx", partial(gis.gpx, plan, title)),
            Download("KML", "sites.kml", partial(gis.kml, plan, title)),
        ]
        return [
            report_download(partial(plan_report, plan, title)),
            Download("Field sheet (CSV)", "sites.csv", partial(field_sheet.field_sheet, plan)),
            Download("Field card to print", "field_card.html", partial(field_card, plan, title)),
            *(map(Absent, why_files_are_missing(plan)) if plan.grid.lon_lat is None else on_earth),
            Download("JSON", "result.json", partial(result_json, plan)),
        ]

    def solve(self, settings: DesignSettings, progress: Progress) -> Iterator[Answer[Plan]]:
        def search(settings: DesignSettings, notices: list[str]) -> Iterator[Answer[Plan]]:
            known = knowledge_for(self.study, settings, self._calibration, progress)
            quick = search_sites(
                self.study, settings.changed(restarts=0), known, progress, rough=True
            )
            yield Answer(quick, notices, "Searching for better sites")
            plan = search_sites(self.study, settings, known, progress)
            if (plan.cells, plan.is_direct) != (quick.cells, quick.is_direct):
                yield Answer(plan, notices, "Validating")
            yield Answer(plan.validated(progress), notices)

        return shared.with_valid_taper(search, settings)

    def draw(self, plan: Plan, choices: PlanChoices, progress: Progress) -> Iterator[Frame]:
        is_settled = not (self.answer and self.answer.next_step)
        frame, limit = self._frame_of(plan, choices, is_settled), alternatives.limit_of(plan)
        is_checked = plan.validated_goal_gain() is not None
        lacks_rivals = not self._rivals_of(plan) and (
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
        yield replace(frame, next_step="Trying other " + ("limits" if limit else "runs"))
        if lacks_rivals:
            self._compared = plan, alternatives.alternative_designs(plan, progress)
            frame = self._frame_of(plan, choices, is_settled)
        cards = dict(frame.cards)
        if choices.map == "stability":
            cards["map"] = replace(
                cards["map"],
                body=_stability_map(plan, alternatives.choice_frequency(plan, progress)),
            )
        cards["detail"] = replace(
            cards["detail"], body=_slow_detail(plan, choices, progress) or cards["detail"].body
        )
        yield replace(frame, cards=cards)

    def _rivals_of(self, plan: Plan) -> list[alternatives.AlternativeDesign]:
        """The plan and its simpler alternatives, once they have been worked out."""
        compared, rivals = self._compared
        return rivals if compared is plan else []

    def _frame_of(self, plan: Plan, choices: PlanChoices, is_settled: bool) -> Frame:
        # Validation can reorder the parameters, so quick answers keep the pair that is on show.
        if is_settled or not self._ranking:
            self._ranking = wording.most_narrowed(plan)
        ranking, history = self._ranking, plan.output.history
        pair = chosen_pair(self.study, choices.x, choices.y, ranking)
        layers = {
            "mean": "Mean",
            "spread": "Spread",
            "next": "One more site",
            "error": "Model error",
            "stability": "Stability",
        }
        layers |= ({"runs": "The runs"} if len(ranking) > 1 else {}) | (
            {"growth": "Growth"} if history else {}
        )
        layers |= {"goal": "Goal, enlarged"} if plan.outlook else {}
        details = {
            "gain": "Gain",
            "compare": "Compare",
            "sites": "Sites",
            **({"route": "Route"} if plan.route else {}),
            "error": "Imperfect model",
            "taper": "Taper",
            "notes": notes_tab(wording.page_notes(plan)),
        }
        last_moment = len(history.frames) - 1 if history else 0
        moment = last_moment if choices.moment is None else min(choices.moment, last_moment)
        layer = choices.map if choices.map in layers else "mean"
        detail = choices.detail if choices.detail in details else "sites"
        gestures = Gestures(
            _dragging(choices), tap=partial(self._tapped, plan), outline=self._lassoed
        )
        if layer == "goal":
            drawing = plots.expected_errors(plan, pair, choices.forecast_shown)
        else:
            drawing = _map(plan, layer, pair, moment)
        if layer not in ("goal", "runs"):
            drawing = plots.with_fallbacks(drawing, plan) if detail == "sites" else drawing
            drawing = _with_refused(drawing, plan, choices)
        rivals = self._rivals_of(plan)
        is_beaten = bool(rivals) and against_others(plan, rivals) == BEATEN
        adopt = [Button("Pin the evenly spread sites", "pin even")] * bool(
            detail == "compare" and steering.even_pins(plan, rivals)
        )
        cards = {
            "map": Content(
                Tabs("map", layer, layers),
                drawing,
                Gestures() if layer in ("runs", "goal") else gestures,
                [Button("Play or pause", "grow")] * (layer == "growth"),
            ),
            "result": _result(plan, choices, pair),
            "detail": Content(
                Tabs("detail", detail, details), _quick_detail(plan, detail, rivals), tools=adopt
            ),
        }
        shown = {
            "taper": plan.taper_range or "none",
            "sd": plan.campaign.sd,
            "model_error": "estimate"
            if plan.campaign.model_errors[0].source == "estimate"
            else 0.0,
            "moment": moment,
            "forecast": plan.outlook and plan.outlook.names,
            "goal_map": plan.outlook and plan.outlook.names[0],
            "cost_per_distance": cost_per_distance(plan.grid, plan.settings),
        }
        obstacle = no_taper(self.study, plan.campaign.outputs, plan.campaign.knowledge)
        return Frame(
            wording.headline(plan, not is_settled, is_beaten),
            cards,
            shown,
            {"taper": obstacle} if obstacle else {},
            _follow_up(plan, is_beaten),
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

    def _pin_the_even_sites(self) -> None:
        if self.answer:
            self._steer(steering.even_pins(self.answer.result, self._rivals_of(self.answer.result)))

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


def _follow_up(plan: Plan, is_beaten: bool) -> Button | None:
    """Leads on from the headline's assumption."""
    if doubts(plan).notes or not plan.campaign.knowledge.is_credible:
        return Button("Why it matters", {"detail": "notes"})
    if wording.why_so_little(plan):
        return Button("Why so little?", {"errors": "table"})
    if is_beaten:
        return Button("Which?", {"detail": "compare"})
    is_perfect = plan.campaign.assumes_a_perfect_model
    return Button("If not?", {"detail": "error"}) if is_perfect else None


def _map(plan: Plan, layer: str, pair: tuple[int, int], moment: int) -> Drawing:
    output = plan.output
    if layer == "runs":
        return maps.runs_as_maps(plan.study, output, pair)
    if layer == "growth":
        return maps.history_map(output, moment)
    if layer == "spread":
        return plots.spread_map(plan)
    if layer == "next":
        return plots.one_more_site_map(plan)
    if layer == "error":
        return plots.model_error_map(plan)
    if layer == "stability":
        return replace(_stability_map(plan, np.zeros(output.size)), caption="Resampling the runs…")
    return plots.mean_map(plan)


def _with_refused(drawing: Drawing, plan: Plan, choices: PlanChoices) -> Drawing:
    """Marks the pins, stations and areas that are asked for, if the plan is from before them."""
    refused = [
        place
        for key in ("pinned", "existing")
        for place in getattr(choices, key)
        if place not in getattr(plan.settings, key)
    ]
    areas = [
        corner
        for key in ("exclude", "include")
        for area in getattr(choices, key)
        if area not in getattr(plan.settings, key)
        for corner in (*area, area[0], (np.nan, np.nan))
    ]
    mark = Style("observation", "Not in this plan", 16, hollow=True, marker="diamond")
    outline = Style("observation", "Area not in this plan", 3, dashed=True)
    layers = [points("refused", mark, *np.transpose(refused))] if refused else []
    layers += [line("refused areas", outline, *np.transpose(areas))] if areas else []
    return replace(drawing, layers=[*drawing.layers, *layers])


def _stability_map(plan: Plan, shares: Floats) -> Drawing:
    reach = distance_name(alternatives.neighbourhood(plan), plan.grid.distance_units)
    bar = scales.plain_bar(f"plans with a site within {reach}", (0, 100), "gain", "%")
    return plots.plan_map(plan, 100 * shares, bar, f"From {RESAMPLES} resamples of the runs")


def _result(plan: Plan, choices: PlanChoices, pair: tuple[int, int]) -> Content:
    names = {
        "ellipses": "Expected error",
        "parameters": "Parameters",
        "table": "Table",
        "try": "Try it",
    }
    hidden = [] if plan.outlook else ["parameters"]
    hidden += [] if plan.study.parameters else ["parameters", "try"]
    names = {view: name for view, name in names.items() if view not in hidden}
    tabs = Tabs("errors", choices.errors if choices.errors in names else "ellipses", names)
    if tabs.chosen == "table":
        return Content(tabs, wording.errors_sheet(plan))
    forecasts = plan.outlook.names if plan.outlook and plan.outlook.areas is None else ()
    following = [Button("Next forecast", {"forecast_shown": choices.forecast_shown + 1})]
    following *= len(forecasts) > 1
    if tabs.chosen == "ellipses":
        return Content(
            tabs, plots.expected_errors(plan, pair, choices.forecast_shown), tools=following
        )
    if tabs.chosen == "try" and forecasts and plan.study.held_out:
        return Content(
            tabs, tried_forecast(plan, choices.forecast_shown % len(forecasts)), tools=following
        )
    ids, errors = alternatives.trials(plan) if choices.errors == "try" else ((), None)
    if errors is None or not len(ids):
        return Content(tabs, plots.expected_ellipses(plan, pair))
    chosen = None if choices.trial is None else choices.trial % len(ids)
    errors = errors if chosen is None else errors[chosen : chosen + 1]
    inside = alternatives.regions_holding(plan, errors)
    if chosen is None:
        runs = "held-out runs" if plan.study.held_out else "runs left out in turn"
        caption = f"Of {len(ids)} {runs}, " + " and ".join(
            f"{percent(round(hits.mean(), 2))} land in the {name} region"
            for name, hits in inside.items()
        )
    else:
        caption = f"Run {ids[chosen]} lands " + " and ".join(
            f"{'inside' if hits[0] else 'outside'} the {name} region"
            for name, hits in inside.items()
        )
    if (count := len(plan.study.parameters)) > 2:
        caption += f", counting all {count} parameters and not just these two"
    tools = [
        Button("One run", {"trial": 0})
        if chosen is None
        else Button("Next run", {"trial": chosen + 1}),
        Button("All", {"trial": None}, is_lit=chosen is None),
    ]
    return Content(
        tabs, replace(plots.expected_ellipses(plan, pair, errors), caption=caption), tools=tools
    )


def _quick_detail(
    plan: Plan, detail: str, rivals: list[alternatives.AlternativeDesign]
) -> Drawing | Markup:
    if detail == "route":
        return wording.route_table(plan)
    if detail == "gain" and alternatives.limit_of(plan):
        return gains.gain_by_limit(plan, None)
    if detail == "gain":
        return gains.gain_curve(plan, MOST_SITES, [])
    if detail == "sites":
        return wording.sites_sheet(plan)
    if detail == "notes":
        return notes(wording.page_notes(plan))
    if detail == "compare":
        return gains.alternatives_chart(plan, rivals or [alternatives.own_design(plan)])
    if detail == "error":
        curve = model_error_curve(plan)
        sentences = "As claimed, not validated", curve.caption, *about_model_error_curve(plan)
        return replace(curve, caption=as_caption(*sentences))
    if obstacle := why_no_taper(plan.study, [plan.output]):
        return notes([obstacle])
    return _taper_curves(plan, None)


def _slow_detail(plan: Plan, choices: PlanChoices, progress: Progress) -> Drawing | None:
    if choices.detail == "gain" and alternatives.limit_of(plan):
        return gains.gain_by_limit(plan, alternatives.other_limits(plan, progress))
    if choices.detail == "gain" and plan.validated_goal_gain() is not None:
        by_size = alternatives.validated_by_size(plan, MOST_SITES, progress)
        needed = wording.sites_needed(plan, by_size, choices.target)
        return gains.gain_curve(plan, MOST_SITES, by_size, needed)
    if choices.detail == "taper" and not why_no_taper(plan.study, [plan.output]):
        progress(0)
        return _taper_curves(
            plan, published_scores(plan.study, plan.output, plan.settings.taper_kernel)
        )
    return None


def _taper_curves(plan: Plan, published: Floats | None) -> Drawing:
    scores = range_scores(
        plan.study, {plan.output: plan.campaign.typical_variance}, plan.settings.taper_kernel
    )
    published = scores.ranges[:-1] * np.nan if published is None else published
    return gains.taper_curves(scores, published, plan.taper_range, plan.grid.distance_units)
