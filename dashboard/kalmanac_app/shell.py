"""One visitor's app: the header, the choice of study and page, and the page that is open."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import panel as pn
import panel_material_ui as pmui
from bokeh.themes import Theme

from kalmanac.study.campaign import map_of, planned_output
from kalmanac.study.confinement import require_self_contained
from kalmanac.study.examples import EXAMPLES, load_example
from kalmanac.study.load import with_layer, with_observations
from kalmanac.study.model import Study
from kalmanac.study.readers.files import locate
from kalmanac.study.saved import SUFFIX, saved_bytes
from kalmanac.study.spec import CalibrationSettings, DesignSettings, Section
from kalmanac_app import links
from kalmanac_app.files import ASSETS
from kalmanac_app.pages.calibrate.choices import CalibrateChoices
from kalmanac_app.pages.calibrate.page import CalibratePage
from kalmanac_app.pages.data import DataChoices, DataPage
from kalmanac_app.pages.exports import Download
from kalmanac_app.pages.learn.lesson import LearnChoices
from kalmanac_app.pages.learn.page import LearnPage
from kalmanac_app.pages.page import Page
from kalmanac_app.pages.plan.choices import PlanChoices
from kalmanac_app.pages.plan.page import PlanPage
from kalmanac_app.session import Session
from kalmanac_app.state import State, only
from kalmanac_app.text import action_button, html, joined, plain
from kalmanac_app.theme import PAGE_STYLE, SELF_STYLED, THEME
from kalmanac_app.uploads import Uploads
from kalmanac_app.widgets.address import Address
from kalmanac_app.widgets.chart import Look
from kalmanac_app.widgets.html import Html
from kalmanac_app.widgets.upload import Files

_PAGES = {
    "learn": "Learn",
    "calibrate": "Calibrate",
    "plan": "Plan measurements",
    "data": "Your data",
}
_WITHOUT_STUDY = ("learn", "data")
_OWN_STUDY = "yours"
# Calibrate measures at the planned sites, so its links carry the plan's settings too.
_PLAN_PREFIX = "plan."
_FIRST_ANSWER_SECONDS = 0.3
_PRESENTATION_ZOOM = 1.35


class QuietPage(pmui.Page):
    def __setattr__(self, name: str, value: Any) -> None:
        # The shell would follow Panel's one busy flag, so each visitor's move would redraw
        # everyone's page, and no page could be freed.
        if name != "busy":
            super().__setattr__(name, value)


class App:
    def __init__(self, study: Study | None) -> None:
        self._session = Session(lambda: self._address.nudge())
        # The visitor's own study, and any example to which they have added files
        self._studies = {_OWN_STUDY: study} if study else {}
        self._uploads = Uploads()
        self._dropped: Path | None = None
        self._states: dict[tuple[str, str], State[Any]] = {}
        self._page: Page[Any, Any] | None = None
        query = dict(parse_qsl(urlsplit(self._session.address).query))
        self._build_view(dark=query.pop("theme", "") == "dark")
        self._present(query.pop("present", "") == "true")
        self._follow_link(query)
        self._session.run_until(
            lambda: bool(self._page and self._page.is_drawn), _FIRST_ANSWER_SECONDS
        )
        pn.state.on_session_destroyed(lambda _: self._end())

    @property
    def look(self) -> Look:
        return Look(self.view.dark_theme, _PRESENTATION_ZOOM if self._address.presenting else 1.0)

    def schedule(self, call: Callable[[], None], delay: float = 0) -> None:
        self._session.schedule(call, delay)

    def act(self, action: str) -> None:
        """A button or key of the header's, or a link within the app such as "?page=plan"."""
        assert self._page is not None
        if action == "reset":
            self._page.state.reset()
        elif action in ("present", "leave"):
            self._present(action == "present" and not self._address.presenting)
            self._show_nav()
        elif action in ("next", "back", "export"):
            self._page.actions.get(action, lambda: None)()
        elif action == "forget":
            self._dropped = None
            self._state("data").reset()
            self._go("data", self._study_name)
        elif action in _PAGES:
            self._go(action, self._study_name)
        elif action.startswith("?"):
            self._follow_link(dict(parse_qsl(action[1:])))

    def receive(self, purpose: str, files: Files) -> None:
        """Data, a filled-in field sheet or a layer. A bad file leaves the open study as it was."""
        if purpose == "data":
            self._dropped = self._uploads.keep(files, beside=self._dropped)[0].parent
            self._state("data").reset()
            self._go("data", self._study_name)
            return
        (path,) = self._uploads.keep(files)
        require_self_contained(path)
        source, name, plan = locate(path.parent, path.name), self._study_name, self._state("plan")
        if purpose == "sheet":
            self._studies[name] = with_observations(self._study, source)
            # These sites are measured now, so next season's plan is free of their pins.
            plan.set(pinned=())
            self._states.pop((name, "calibrate"), None)
            self._go(
                "calibrate", name, notices=[f"{source.name} is loaded. The next plan builds on it."]
            )
        else:
            study = with_layer(self._study, source)
            study.layers[source.name](map_of(planned_output(study, plan.value)))
            self._studies[name] = study
            self._go(
                "plan",
                name,
                notices=[f"{source.name} is loaded. Say what it is for under Advanced."],
            )

    def hand_over(self, file_name: str, content: bytes) -> None:
        self._address.save(file_name, content)

    def downloads(self) -> list[Download]:
        if self._page_name in _WITHOUT_STUDY:
            return []
        settings = {
            "calibration": only(CalibrationSettings, self._state("calibrate").value),
            "design": only(DesignSettings, self._state("plan").value),
        }
        study = replace(self._study, spec=self._study.spec.model_copy(update=settings))
        return [
            Download(
                "Save as one file",
                f"study{SUFFIX}",
                partial(saved_bytes, study),
                "The study, with these settings",
            )
        ]

    def _adopt(self, study: Study, page: str) -> None:
        self._studies[_OWN_STUDY] = study
        self._states = {key: state for key, state in self._states.items() if key[0] != _OWN_STUDY}
        self._go(page, _OWN_STUDY)

    def _build_view(self, *, dark: bool) -> None:
        pn.state.curdoc.theme = Theme(json={"attrs": {part: {} for part in SELF_STYLED}})
        self._address = Address(self.act)
        self._nav = Html("nav", on_click=self._clicked)
        self._about = Html("about", on_click=self._clicked, margin=(6, 14, 2, 14))
        self._picker = pmui.Select(
            label="Study", size="small", margin=(14, 14, 0, 14), sizing_mode="stretch_width"
        )
        self._picker.param.watch(self._study_picked, "value")
        self._controls = pn.Column(margin=0, sizing_mode="stretch_width")
        padding = {"padding": "4px 6px 6px", "min-height": "0"}
        self._main = pn.Column(margin=0, sizing_mode="stretch_both", styles=padding)
        self.view = QuietPage(
            title="Kalmanac",
            logo=ASSETS / "logo.svg",
            favicon=ASSETS / "logo.svg",
            header=[self._nav, self._address],
            sidebar=[self._controls],
            main=[self._main],
            sidebar_width=272,
            sidebar_resizable=False,
            busy_indicator=None,
            dark_theme=dark,
            theme_config=THEME,
            sx=PAGE_STYLE,
            _custom_theme=SELF_STYLED,
        )
        self.view.param.watch(lambda _: self._look_changed(), "dark_theme")

    def _follow_link(self, query: dict[str, str]) -> None:
        notices = []

        def chosen(key: str, known: Mapping[str, str], default: str) -> str:
            if (name := query.pop(key, default)) not in known:
                notices.append(links.ignored(key, name))
            return name if name in known else default

        self._study_name = chosen("study", self._titles(), next(iter(self._titles())))
        own = self._studies.get(_OWN_STUDY)
        page = chosen(
            "page", _PAGES, "learn" if own is None else "calibrate" if own.observations else "plan"
        )
        plan = {
            k.removeprefix(_PLAN_PREFIX): query.pop(k)
            for k in [*query]
            if k.startswith(_PLAN_PREFIX)
        }
        if plan and self._study.maps:
            notices += links.apply(self._state("plan"), plan, self._make_page("plan").controls())
        self._go(page, self._study_name, query, notices)

    def _titles(self) -> dict[str, str]:
        own = {_OWN_STUDY: self._studies[_OWN_STUDY].title} if _OWN_STUDY in self._studies else {}
        return own | {name: title for name, (title, _) in EXAMPLES.items()}

    @property
    def _study(self) -> Study:
        return self._studies.get(self._study_name) or load_example(self._study_name)

    def _state(self, page: str) -> State[Any]:
        key = ("" if page in _WITHOUT_STUDY else self._study_name, page)
        if key not in self._states:
            self._states[key] = State(self._default_choices(page))
            self._states[key].watch(self._write_address)
        return self._states[key]

    def _default_choices(self, page: str) -> Section:
        if page == "learn":
            return LearnChoices()
        if page == "data":
            return DataChoices()
        if page == "plan":
            return PlanChoices.parse(self._study.spec.design.model_dump())
        return CalibrateChoices.parse(self._study.spec.calibration.model_dump())

    def _make_page(self, name: str) -> Page[Any, Any]:
        if name == "data":
            return DataPage(self, self._state(name), self._dropped, self._adopt)
        if name == "learn":
            return LearnPage(self, self._state(name))
        if name == "plan":
            return PlanPage(self, self._state(name), self._study)
        design = only(DesignSettings, self._state("plan").value)
        return CalibratePage(self, self._state(name), self._study, design)

    def _go(
        self,
        page_name: str,
        study_name: str,
        query: Mapping[str, str] | None = None,
        notices: list[str] | None = None,
    ) -> None:
        self._close()
        self._study_name, notices = study_name, notices or []
        if page_name == "plan" and not self._study.maps:
            page_name = "calibrate"
            notices.append("Planning needs an output on a map, and this study has none.")
        self._page_name = page_name
        self._page = page = self._make_page(page_name)
        page.open(notices + links.apply(page.state, query or {}, page.controls()))
        # A zero-width space keeps a visitor's title apart from an example with the same one.
        options = {plain(t) + "\u200b" * (n == _OWN_STUDY): n for n, t in self._titles().items()}
        with pn.io.hold():
            self._show_nav()
            self._picker.param.update(options=options, value=study_name)
            self._about.show(page.about)
            picker = [] if page_name in _WITHOUT_STUDY else [self._picker]
            self._controls.objects = [*picker, self._about, page.sidebar.view]
            self._main.objects = [page.view]
            self._write_address()

    def _show_nav(self) -> None:
        pages = [
            action_button(title, name, chosen=name == self._page_name)
            for name, title in _PAGES.items()
        ]
        present = action_button("Present", "present", chosen=self._address.presenting)
        tools = [
            present,
            action_button("Export", "export"),
            action_button("Copy link", "copy"),
            action_button("Reset", "reset"),
        ]
        self._nav.show(joined([*pages, html('<span class="gap"></span>'), *tools]))

    def _write_address(self) -> None:
        if self._page is None:
            return
        query = {"page": self._page_name}
        query |= {} if self._page_name in _WITHOUT_STUDY else {"study": self._study_name}
        query |= links.encode(self._page.state)
        if self._page_name == "calibrate":
            plan = links.encode(self._state("plan")).items()
            query |= {_PLAN_PREFIX + k: v for k, v in plan if k in DesignSettings.model_fields}
        query |= {"theme": "dark"} if self.view.dark_theme else {}
        query |= {"present": "true"} if self._address.presenting else {}
        self._address.query = urlencode(query, safe="[],")

    def _study_picked(self, event: Any) -> None:
        if event.new != self._study_name:
            self._go(self._page_name, event.new)

    def _clicked(self, message: dict[str, Any]) -> None:
        self.act(str(message.get("action")))

    def _present(self, presenting: bool) -> None:
        self._address.presenting = presenting
        self._main.styles = self._main.styles | {"--zoom": str(self.look.zoom)}
        if presenting or self._page:
            self.view.sidebar_open = not presenting
        self._look_changed()

    def _look_changed(self) -> None:
        self._write_address()
        if self._page:
            self._page.show_cards()

    def _close(self) -> None:
        if self._page:
            self._page.close()
        self._page = None

    def _end(self) -> None:
        self._session.end()
        self._uploads.discard()
        self._close()
