"""One visitor's app: the header, the choice of study and page, and the page that is open."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import panel as pn
from tornado.ioloop import IOLoop

from kalmanac.calibration.next_plan import PLAN_DEPENDS_ON
from kalmanac.loading.archive import SUFFIX, saved_bytes
from kalmanac.study.data import Study
from kalmanac.study.html_text import html, joined
from kalmanac.study.settings import DesignSettings
from kalmanac_app import links
from kalmanac_app.pages.calibrate.page import CalibratePage
from kalmanac_app.pages.data.page import DataPage
from kalmanac_app.pages.exports import Download
from kalmanac_app.pages.learn.frames import EXAMPLE
from kalmanac_app.pages.learn.page import LearnPage
from kalmanac_app.pages.page import Page
from kalmanac_app.pages.plan.page import PlanPage
from kalmanac_app.text import action_button
from kalmanac_app.uploads import Uploads, main_file
from kalmanac_app.widgets.chart import Appearance
from kalmanac_app.widgets.screen import Screen
from kalmanac_app.widgets.sidebar import select
from kalmanac_app.workspace import OWN_STUDY, WITHOUT_STUDY, Workspace

_PAGES = {
    "learn": "Learn",
    "calibrate": "Calibrate",
    "plan": "Plan measurements",
    "data": "Your data",
}
# Calibrate measures at the planned sites, and a plan builds on the calibration. So the links of
# each page carry the other's settings too, as in "plan.sites=3".
_OTHER_PAGE = {"calibrate": "plan", "plan": "calibrate"}
_NO_MAP = "Planning needs an output on a map, and the study that was chosen has none."
_FIRST_ANSWER_SECONDS = 0.3
_PRESENTATION_ZOOM = 1.25
_HALF_MOON = html(
    '<svg viewBox="0 0 20 20" aria-hidden="true"><circle cx="10" cy="10" r="7"/>'
    '<path d="M10 3a7 7 0 0 1 0 14z" fill="currentColor"/></svg>'
)


class App:
    _page: Page[Any, Any]
    _page_name: str

    def __init__(self, study: Study | None, loop: IOLoop) -> None:
        self.screen = screen = Screen(loop, self._heard)
        self._work, self._uploads = Workspace(study), Uploads()
        self._dropped: Path | None = None
        self._close_page: Callable[[], None] = lambda: None
        query = dict(parse_qsl(urlsplit(screen.session.address).query))
        self._theme = query["theme"] if query.get("theme") in ("light", "dark") else ""
        self._presenting = query.get("present") == "true"
        self._follow_link(query)
        screen.session.run_until(lambda: self._page.is_drawn, _FIRST_ANSWER_SECONDS)
        screen.open()
        pn.state.on_session_destroyed(lambda _: self._end())

    @property
    def look(self) -> Appearance:
        zoom = _PRESENTATION_ZOOM if self._presenting else 1.0
        return Appearance(self._theme == "dark", zoom)

    def act(self, action: str) -> None:
        """A button or key of the header's, or a link within the app such as "?page=plan"."""
        if action == "reset":
            self._page.state.reset()
        elif action == "theme":
            self._theme = "light" if self.look.dark else "dark"
            self._look_changed()
        elif action in ("present", "leave"):
            self._presenting = action == "present" and not self._presenting
            self._look_changed()
        elif action == "forget":
            self._show_files(None)
        elif action == "plan" and not self._work.study.maps:
            self._work.name = EXAMPLE
            self._go("plan", notices=[f"{_NO_MAP} This is the ice sheet example."])
        elif action in _PAGES:
            self._go(action)
        elif action.startswith("?"):
            self._follow_link(dict(parse_qsl(action[1:])))

    def downloads(self) -> list[Download]:
        if self._page_name in WITHOUT_STUDY:
            return []
        make, group = partial(saved_bytes, self._work.as_set()), "The study, with these settings"
        return [Download("Save as one file", f"study{SUFFIX}", make, group)]

    def _heard(self, message: dict[str, Any]) -> None:
        if "upload" in message:
            self._page.attempt(partial(self._receive, message))
        elif message.get("key") == "study":
            self._work.name = list(self._work.titles())[message["step"]]
            self._go(self._page_name)
        else:
            self._page.attempt(partial(self._page.on_message, message))

    def _receive(self, message: dict[str, Any]) -> None:
        """A step in the upload of data, a stage's outputs, a filled-in field sheet or a layer."""
        if message["upload"] != "end":
            self._uploads.on_message(message)
        elif message["key"] in ("data", "folder"):
            self._show_files(self._uploads.keep(beside=self._dropped)[0])
        elif message["key"] == "outputs":
            if isinstance(self._page, CalibratePage):
                self._page.bring_outputs(*self._uploads.keep())
        elif message["key"] == "sheet":
            path = main_file(self._uploads.keep()[1])
            self._work.add_field_sheet(path)
            self._go("calibrate", notices=[f"{path.name} is loaded. The next plan builds on it."])
        else:
            path = main_file(self._uploads.keep()[1])
            self._work.add_layer(path)
            self._go("plan", notices=[f"{path.name} is loaded. Say what it is for under Advanced."])

    def _show_files(self, folder: Path | None) -> None:
        self._close_page()
        self._dropped = folder
        self._work.state("data").reset()
        self._go("data")

    def _adopt(self, study: Study, page: str) -> None:
        self._work.adopt(study)
        self._go(page)

    def _follow_link(self, link: Mapping[str, str]) -> None:
        query = {key: text for key, text in link.items() if key not in ("theme", "present")}
        work, notices = self._work, []

        def chosen(key: str, known: Mapping[str, str], default: str) -> str:
            if (name := query.pop(key, default)) not in known:
                notices.append(links.ignored(key, name))
            return name if name in known else default

        if query.get("study") == OWN_STUDY and OWN_STUDY not in work.titles():
            query = {"page": "data"}
            notices.append(
                "This link is to uploaded files, which last for one visit. Send them, or the study "
                "that you saved, again."
            )
        self._close_page()
        work.name, first = chosen("study", work.titles(), work.name), "learn"
        if work.name == OWN_STUDY:
            first = "calibrate" if work.study.observations else "plan"
        page = chosen("page", _PAGES, first)
        for other in _OTHER_PAGE:
            prefixed = [key for key in query if key.startswith(f"{other}.")]
            settings = {key.partition(".")[2]: query.pop(key) for key in prefixed}
            if settings and work.study.maps:
                notices += links.apply(
                    work.state(other), settings, self._make_page(other).controls()
                )
        if query == links.encode(work.state(page)):
            query = {}
        else:
            work.state(page).reset()
        self._go(page, query, notices)

    def _make_page(self, name: str) -> Page[Any, Any]:
        work, state = self._work, self._work.state(name)
        if name == "data":
            return DataPage(self, state, self._dropped, self._adopt)
        if name == "learn":
            return LearnPage(self, state)
        if name == "plan":
            return PlanPage(self, state, work.study, work.calibration)
        return CalibratePage(self, state, work.study, work.design, work.by_hand)

    def _go(
        self, name: str, query: Mapping[str, str] | None = None, notices: list[str] | None = None
    ) -> None:
        self._close_page()
        notices = notices or []
        if name == "plan" and not self._work.study.maps:
            name = "calibrate"
            notices.append(_NO_MAP)
        self._page_name = name
        self._page = page = self._make_page(name)
        page.open(notices + links.apply(page.state, query or {}, page.controls()))
        unwatch = page.state.watch(self._write_address)

        def close() -> None:
            self._close_page = lambda: None
            unwatch()
            page.close()

        self._close_page = close
        self._show_about()
        self._look_changed()

    def _show_about(self) -> None:
        titles, attributes = self._work.titles(), html('data-key="study" aria-label="Study"')
        picker = html(
            '<div class="control"><span class="name">Study</span>{}</div>',
            select(titles, self._work.name, attributes),
        )
        about = html('<div class="about">{}</div>', self._page.about)
        self.screen.fill("about", about if self._page_name in WITHOUT_STUDY else picker + about)

    def _look_changed(self) -> None:
        buttons = [
            *(
                action_button(title, name, chosen=name == self._page_name)
                for name, title in _PAGES.items()
            ),
            html('<span class="gap"></span>'),
            action_button("Present", "present", chosen=self._presenting),
            action_button("Export", "export"),
            action_button("Copy link", "copy"),
            action_button("Reset", "reset"),
            html(
                '<button data-action="theme" aria-label="{0}" title="{0}">{1}</button>',
                "Light theme" if self.look.dark else "Dark theme",
                _HALF_MOON,
            ),
        ]
        self.screen.fill("nav", joined(buttons))
        self.screen.set(page=self._page_name, theme=self._theme, presenting=self._presenting)
        self._write_address()
        self._page.show_cards()

    def _write_address(self) -> None:
        self.screen.set(query=self._query)

    def _query(self) -> str:
        query = {"page": self._page_name}
        query |= {} if self._page_name in WITHOUT_STUDY else {"study": self._work.name}
        query |= links.encode(self._page.state)
        if other := _OTHER_PAGE.get(self._page_name):
            in_plan = PLAN_DEPENDS_ON if self._work.study.observations else {"ignore_bounds"}
            wanted = DesignSettings.model_fields if other == "plan" else in_plan
            settings = links.encode(self._work.state(other)).items()
            query |= {f"{other}.{key}": text for key, text in settings if key in wanted}
        query |= {"theme": self._theme} if self._theme else {}
        query |= {"present": "true"} if self._presenting else {}
        return urlencode(query, safe="[],")

    def _end(self) -> None:
        self.screen.session.end()
        self._uploads.discard()
        self._close_page()
