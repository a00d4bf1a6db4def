"""Plan measurements: where to measure, and what it would be worth."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
import panel as pn
from markupsafe import Markup
from pydantic import Field

from kalmanac.arrays import Progress
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.study import planning
from kalmanac.study.model import Study
from kalmanac.study.planning import Plan, plan_sites
from kalmanac.study.spec import DesignSettings
from kalmanac.study.tapering import why_no_taper
from kalmanac_app.controls import Control, Menu, Slider, round_steps
from kalmanac_app.pages import shared
from kalmanac_app.pages.page import Answer, Frame, Host, Page
from kalmanac_app.plots import maps
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.plots.planning import expected_ellipses, gain_curve, taper_curves
from kalmanac_app.state import State
from kalmanac_app.text import html, joined, number, percent, short, table, with_units
from kalmanac_app.widgets.card import Content, Tabs, column, row

MOST_SITES = 30


class PlanChoices(DesignSettings):
    map: Literal["mean", "spread", "next", "runs", "growth"] = "mean"
    result: Literal["ellipses", "table"] = "ellipses"
    detail: Literal["gain", "taper", "sites", "notes"] = "gain"
    moment: Annotated[int, Field(ge=0)] | None = None
    x: str | None = None
    y: str | None = None


class PlanPage(Page[PlanChoices, Plan]):
    settings_type = DesignSettings

    def __init__(self, host: Host, state: State[PlanChoices], study: Study) -> None:
        super().__init__(host, state)
        self.about = study.spec.description
        self.study = study
        self._output = planning.planned_output(study, state.default)
        if history := self._output.history:
            self.actions["grow"] = lambda: self.play("moment", range(len(history.frames)), 0.2)

    def controls(self) -> list[Control]:
        study, output = self.study, self._output
        usual_sd = planning.measurement_sd(study, output, self.state.default)
        times = output.history.time if output.history else None
        return [
            Slider(
                key="sites",
                label="Design size",
                help="How many sites the team can visit.",
                values=range(1, min(max(MOST_SITES, self.state.default.sites), output.size) + 1),
                show=lambda count: f"{count} site" + "s" * (count > 1),
                presets={str(count): {"sites": count} for count in (3, 5, 10)},
            ),
            *shared.taper_controls(study, output),
            Slider(
                key="sd",
                label="Measurement error",
                help="One standard deviation of a single measurement.",
                values=round_steps(usual_sd / 100, usual_sd * 100),
                show=lambda sd: with_units(short(sd), output.working_units),
            ),
            Slider(
                key="moment",
                label="Time",
                help="Watch one run evolve into the field that is measured.",
                values=range(len(times.values) if times else 1),
                show=lambda i: with_units(short(times.values[i]), times.units) if times else "",
                actions={"Play or pause": "grow"},
                when=lambda choices: choices.map == "growth" and times is not None,
            ),
            Menu(
                key="output",
                label="Quantity measured",
                help="The map on which sites are chosen.",
                options={None: output.label}
                | {o.name: o.label for o in study.maps if o is not output},
                when=lambda _: len(study.maps) > 1,
            ),
            *shared.pair_controls(study),
            shared.seed_control("Where the search's random restarts begin."),
        ]

    def arrange(self) -> pn.viewable.Viewable:
        return row(self.card("map", 1.35), column(self.card("result"), self.card("detail")))

    def waiting_for(self, choices: PlanChoices) -> str:
        return "Choosing sites"

    def solve(self, settings: DesignSettings, progress: Progress) -> Iterator[Answer[Plan]]:
        def search(settings: DesignSettings, notices: list[str]) -> Iterator[Answer[Plan]]:
            keys = settings.model_dump()
            quick = plan_sites(self.study, progress=progress, **keys | {"restarts": 0})
            yield Answer(quick, notices, "Searching for better sites")
            yield Answer(plan_sites(self.study, progress=progress, **keys), notices)

        return shared.with_valid_taper(search, settings)

    def draw(self, plan: Plan, choices: PlanChoices, progress: Progress) -> Iterator[Frame]:
        ranking = shared.best_constrained(plan.prior, plan.posterior)
        pair = shared.chosen_pair(self.study, choices.x, choices.y, ranking)
        no_taper = why_no_taper(self.study, [plan.output])
        layers = {"mean": "Mean", "spread": "Spread", "next": "One more site"}
        layers |= {"runs": "The runs"} if len(ranking) > 1 else {}
        layers |= {"growth": "Growth"} if plan.output.history else {}
        details = {"gain": "Gain", "taper": "Taper range", "sites": "Sites"}
        details["notes"] = shared.notes_tab(plan.warnings)
        last_moment = len(plan.output.history.frames) - 1 if plan.output.history else 0
        moment = last_moment if choices.moment is None else min(choices.moment, last_moment)
        layer = choices.map if choices.map in layers else "mean"
        cards = {
            "map": Content(Tabs("map", layer, layers), _map(plan, layer, pair, moment)),
            "result": Content(
                Tabs("result", choices.result, {"ellipses": "Expected error", "table": "Table"}),
                expected_ellipses(plan, pair) if choices.result == "ellipses" else _errors(plan),
            ),
            "detail": Content(
                Tabs("detail", choices.detail, details), _detail(plan, choices.detail, no_taper)
            ),
        }
        yield Frame(
            _headline(plan, ranking),
            cards,
            shown={"taper": plan.taper_range or "none", "sd": plan.sd, "moment": moment},
            locked={"taper": no_taper} if no_taper else {},
        )


def _headline(plan: Plan, ranking: list[int]) -> Markup:
    count, shrink = len(plan.sites), 1 - plan.posterior.sd / plan.prior.sd
    effects = [
        html("{} by {}", plan.study.parameters[index].label, shared.bold(percent(shrink[index])))
        for index in ranking[:2]
    ]
    return html(
        "Measuring {} at {} should narrow {}: a gain of {}.",
        plan.output.label,
        shared.bold("this site" if count == 1 else f"these {count} sites"),
        joined(effects, " and "),
        shared.bold(f"{plan.information_gain:.2f} nats"),
    )


def _map(plan: Plan, layer: str, pair: tuple[int, int], moment: int) -> Drawing:
    ensemble, output = plan.study.ensemble, plan.output
    if layer == "runs":
        return maps.runs_as_maps(plan.study, output, pair)
    if layer == "growth":
        return maps.history_map(output, moment)
    if layer == "mean":
        values, caption = ensemble.output_mean[output.columns], f"Mean of {len(ensemble)} runs"
        bar = maps.colour_bar(output.axis_label, values, "level")
    elif layer == "spread":
        values = np.sqrt(ensemble.output_variance[output.columns])
        caption = "How much the runs disagree"
        bar = maps.colour_bar(f"sd of {output.axis_label}", values, "spread")
    else:
        values, caption = plan.gain_of_one_more(), "What one more site would add"
        bar = maps.colour_bar("further information gain (nats)", values, "gain")
    tips = [maps.place_name(plan.grid, site) for site in plan.sites]
    marks = maps.numbered_sites(plan.sites, "Best sites, most useful first", tips)
    return maps.field_map(plan.grid, values, bar, marks, caption)


def _errors(plan: Plan) -> Markup:
    rows = [
        (
            p.axis_label,
            f"± {number(HALF_WIDTH * before, 2)}",
            f"± {number(HALF_WIDTH * after, 2)}",
            percent(1 - after / before),
        )
        for p, before, after in zip(
            plan.study.parameters, plan.prior.sd, plan.posterior.sd, strict=True
        )
    ]
    return table(["Parameter", "Prior 90%", "Posterior 90%", "Narrower by"], rows)


def _detail(plan: Plan, detail: str, no_taper: str | None) -> Drawing | Markup:
    study, output, kernel = plan.study, plan.output, plan.settings.taper_kernel
    if detail == "gain":
        return gain_curve(plan, MOST_SITES)
    if detail == "notes":
        return shared.notes(plan.warnings)
    if detail == "sites":
        rows = [(i + 1, number(x, 6), number(y, 6)) for i, (x, y) in enumerate(plan.sites)]
        return table(["Site", plan.grid.x.label, plan.grid.y.label], rows)
    if no_taper:
        return shared.notes([no_taper])
    scores = planning.range_scores(study, output, plan.sd, kernel)
    published = planning.published_scores(study, output, kernel)
    return taper_curves(scores, published, plan.taper_range, plan.grid.distance_units)
