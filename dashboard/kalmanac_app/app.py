"""One visitor's dashboard: the header, the page that is open, and the address that shows it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import jinja2
import panel as pn

from kalmanac.examples.catalogue import TEMPLATE
from kalmanac.loading.archive import SUFFIX, saved_bytes
from kalmanac.messages import KalmanacError
from kalmanac.study.data import Study
from kalmanac.study.html_text import html
from kalmanac_app.files import asset_text
from kalmanac_app.pages import jobs
from kalmanac_app.pages.calibrate.page import CalibrationExplorer
from kalmanac_app.pages.controls import Button, Download, Upload
from kalmanac_app.pages.data.page import DataPage
from kalmanac_app.pages.learn.lesson import EXAMPLE
from kalmanac_app.pages.learn.page import Lesson
from kalmanac_app.pages.page import Page
from kalmanac_app.pages.plan.page import PlanExplorer
from kalmanac_app.pages.wording import with_labels
from kalmanac_app.visits import address, store
from kalmanac_app.visits.address_bar import AddressBar
from kalmanac_app.visits.sheets import filed
from kalmanac_app.visits.uploads import Arrival, join_earlier, main_file
from kalmanac_app.visits.workspace import OWN_STUDY, WITHOUT_STUDY, Workspace
from kalmanac_app.widgets.buttons import ButtonRow, by_name
from kalmanac_app.widgets.dropzone import Dropzone, dropzone
from kalmanac_app.widgets.header import Header
from kalmanac_app.widgets.inputs import menu
from kalmanac_app.widgets.page_view import PageView
from kalmanac_app.widgets.panel_workarounds import send_together, serve_own_style_sheets
from kalmanac_app.widgets.scripts import BrowserTab
from kalmanac_app.widgets.styles import text

_FRAME = jinja2.Template(asset_text("app.html"))
_FRAME.globals.update(
    logo=asset_text("logo.svg"), early_changes=asset_text("scripts/early_changes.js")
)
_ARE_YOU_SURE = "This removes all your files and settings, in every tab. Press again to do so."
_LOADED = {
    "sheet": ("calibrate", "The next plan builds on it."),
    "layer": ("plan", "Choose what it is for, at the top of the controls."),
}


class App:
    """`served` is a study to offer ahead of the examples."""

    def __init__(self, served: Study | None) -> None:
        self._served, self._document = served, pn.state.curdoc
        serve_own_style_sheets(self._document)
        self._store = store.Store(pn.state.cookies.get(store.COOKIE), pn.state.user)
        self._work = Workspace(self._store, served)
        self._page: Page[Any, Any] | None = None
        self._view: PageView | None = None
        self._picked, self._zoom = "", 1.0
        self._arrivals: list[Arrival] = []
        self._reader: jobs.Worker[Callable[[], None]] = jobs.Worker(self._try, self._show_error)
        self._header, self._tab = (
            Header(address.PAGES, self._pressed),
            BrowserTab(cookie=self._store.cookie),
        )
        self._tab.on_msg(lambda event: self._pressed(event.data))
        self._slot = pn.Column(text("loading", html("Loading…")), sizing_mode="stretch_both")
        self._address = AddressBar(partial(self._try, self._save), self._follow)
        # The bare address opens where the visitor left off.
        link = dict(self._address.link or self._work.get("address", {}))
        self._theme = theme if (theme := link.pop("theme", "")) in ("light", "dark") else ""
        # Only a theme that was chosen goes into the address, so the system's is kept apart.
        self._system_theme = "light"
        self._is_presenting = link.pop("present", "") == "true"
        self._follow(link)
        pn.state.on_session_destroyed(lambda _: self._end())
        parts = {"header": self._header.layout, "page": self._slot, "tab": self._tab}
        self.template = pn.Template(_FRAME, items=parts, location=True)
        self.template.add_variable("theme", self._theme)

    def act(self, action: str) -> None:
        """A button or key of the dashboard's own, or a link within it such as "?page=plan"."""
        page, view = self._page, self._view
        if action.startswith("?"):
            self._follow(dict(parse_qsl(action[1:])))
        elif action in address.PAGES:
            if isinstance(page, DataPage) and action not in WITHOUT_STUDY:
                self._adopt_new_files(page)
            self._open(action, self._work.name)
        elif action == "theme":
            self._theme = "light" if self._theme_on_show == "dark" else "dark"
            self._show_look()
        elif action in ("prefers light", "prefers dark"):
            self._system_theme = action.removeprefix("prefers ")
            self._show_look()
        elif action.startswith("study ") and page:
            self._pick(page.kind, action.removeprefix("study "))
        elif page is None or view is None:
            return
        elif action.startswith("open ") and isinstance(page, DataPage):
            self._open_files(page, action.removeprefix("open "))
        elif action.startswith("remove "):
            self._remove(action.removeprefix("remove "), page.kind)
        elif action == "forget":
            self._forget(page)
        elif action == "copy":
            self._copy_link(page)
        elif action == "export" or (action == "escape" and view.is_exporting):
            view.toggle_exports()
        elif action == "escape" and view.enlarged:
            view.enlarged.toggle_size()
        elif action == "fold":
            view.is_toggled = not view.is_toggled
            view.refresh()
        elif action == "present" or (action == "escape" and self._is_presenting):
            self._is_presenting, view.is_toggled = not self._is_presenting, False
            self._show_look()
        elif action.startswith("presenter ") and self._is_presenting:
            if view.enlarged:
                view.enlarged.toggle_size()
            page.act(action.removeprefix("presenter "))

    def downloads(self) -> list[Download]:
        if self._page is None or self._page.kind in WITHOUT_STUDY:
            return []
        make, group = partial(saved_bytes, self._work.as_set()), "The study, with these settings"
        return [Download("Save as one file", f"study{SUFFIX}", make, group)]

    def dropzone(self, control: Upload) -> Dropzone:
        self._arrivals.append(arrival := Arrival(self._store))
        return dropzone(control, arrival, partial(self._receive, control.key), self._show_error)

    def _pressed(self, action: str) -> None:
        if self._page:
            self._page.act(action)
        else:
            self._try(partial(self.act, action))

    def _open_files(self, page: DataPage, kind: str) -> None:
        """While files are read again, the buttons on show are of the reading before, and wait."""
        if page is not self._page:
            return
        if page.answer and (study := page.answer.result.study):
            self._work.adopt(study, page.folder)
            self._show(kind)
        elif page.answer is None and page.progress:
            jobs.after(0.1, lambda: page.act(partial(self._open_files, page, kind)))

    def _adopt_new_files(self, page: DataPage) -> None:
        """Whoever leaves their files by the header expects to see those, and not an example."""
        study = page.answer.result.study if page.answer else None
        if study and page.folder != TEMPLATE and not self._work.has_adopted(page.folder):
            self._work.adopt(study, page.folder)

    def _receive(self, kind: str, folder: Path, paths: list[Path]) -> None:
        """Uploaded data, a stage's outputs, a filled-in field sheet or a layer."""
        work = self._work
        if kind == "data":
            if earlier := work.get("folder"):
                join_earlier(folder, Path(earlier))
            work.put("folder", str(folder))
            # The other choices are among what the earlier files held.
            typed = work.choices("data").model_dump(include={"labels", "bounds"})
            work.choose("data", work.default("data").changed(**typed))
            self._show("data")
        elif kind in _LOADED:
            self._reader.submit(lambda _: iter([self._with_file(kind, main_file(paths))]))
        elif isinstance(self._page, CalibrationExplorer):
            self._page.bring_outputs(folder, paths)

    def _with_file(self, kind: str, path: Path) -> Callable[[], None]:
        """Reads a sheet or a layer, and gives what is then left to do on the event loop."""
        work, (page, advice) = self._work, _LOADED[kind]
        path, fate = filed(work.study, path) if kind == "sheet" else (path, "")
        study = work.with_file(kind, path)
        advice += " The plan's pins are freed." * bool(kind == "sheet" and work.design.pinned)
        own = (with_labels(one, study) for one in study.warnings if one.startswith(path.name))
        said = [one.removeprefix(f"{path.name}: ") for one in own]
        said = [one if one.startswith(path.name) else one[0].upper() + one[1:] for one in said]

        def add() -> None:
            work.add(kind, path, study)
            self._show(
                page, [" ".join(filter(None, [f"{path.name} is loaded.", fate, advice, *said]))]
            )

        return add

    def _remove(self, name: str, page: str) -> None:
        """A field sheet or a layer that was added to the study."""

        def remove(study: Study) -> None:
            self._work.remove(name, study)
            self._show(page, [f"{name} is no longer part of the study."])

        self._read(partial(self._work.without_file, name), remove)

    def _forget(self, page: Page[Any, Any]) -> None:
        if page.error != _ARE_YOU_SURE:
            raise KalmanacError(_ARE_YOU_SURE)
        self._store.remove()
        self._work = Workspace(self._store, self._served)
        self._show("data", ["Your files and settings have been removed."])

    def _read(self, read: Callable[[], Study], then: Callable[[Study], None]) -> None:
        """Files are read off the event loop, which every visitor shares."""
        self._reader.submit(lambda _: iter([partial(then, read())]))

    def _try(self, change: Callable[[], None]) -> None:
        try:
            change()
        except KalmanacError as error:
            self._show_error(str(error))

    def _show_error(self, problem: str) -> None:
        if self._page:
            self._page.show_error(problem)
        else:
            self._show("data", [problem])

    def _follow(self, link: Mapping[str, str]) -> None:
        link = {key: text for key, text in link.items() if key not in ("theme", "present")}
        load = partial(self._work.load, address.study_in(self._work, link))
        self._read(load, lambda _: self._show(*address.follow(self._work, link)))

    def _open(self, page: str, name: str, notices: Sequence[str] = ()) -> None:
        def show(study: Study) -> None:
            if page == "plan" and not study.maps:
                self._open(page, EXAMPLE, [f"{address.NO_MAP} This is the ice sheet example."])
            else:
                self._try(self._save)
                self._work.name = name
                self._show(page, notices)

        if self._work.has(name):
            self._read(partial(self._work.load, name), show)
        else:
            self._open(page, self._work.first_name, ["That study's files have been removed."])

    def _make_page(self, kind: str) -> Page[Any, Any]:
        work = self._work
        settings = dict(work.choices(kind))
        if kind == "data":
            return DataPage(
                Path(folder) if (folder := work.get("folder")) else None, self, **settings
            )
        if kind == "learn":
            return Lesson(_host=self, **settings)
        if kind == "plan":
            return PlanExplorer(work.study, _host=self, _calibration=work.calibration, **settings)
        return CalibrationExplorer(
            work.study, _host=self, _design=work.design, _by_hand=work.hand_stages, **settings
        )

    def _show(self, kind: str, notices: Sequence[str] = ()) -> None:
        page = self._make_page(kind)
        if self._page:
            self._page.close()
        self._zoom = self._view.fit.zoom if self._view else self._zoom
        self._page, self._view, page.link_notices = page, None, notices

        def chosen(*events: Any) -> None:
            self._work.choose(kind, page.choices)
            self._address.changed(may_go_on=all(event.name != "step" for event in events))

        def build() -> None:
            if self._page is page and self._view is None:
                top: list[Any] = [] if kind in WITHOUT_STUDY else [self._picker(kind)]
                if top and (added := self._work.added):
                    buttons = [Button(f"Remove {name}", f"remove {name}") for name in added]
                    top.append(ButtonRow(page, "small list").show(buttons))
                self._view = PageView(page, top, self._zoom)
                self._view.document = self._document
                self._slot.objects = [self._view.layout]

        page.param.watch(chosen, list(page.choices_type.model_fields), precedence=1)
        self._show_look()
        # The widgets are built once, with the first answer unless that is slow.
        page.add_viewer(lambda: None if self._view else send_together(self._document, build))

    def _picker(self, kind: str) -> pn.widgets.Select:
        """The tab reports its choices, as the menu's own page may be gone by then."""
        picker = menu("Study", [])
        picker.css_classes = ["field", "study"]
        # The page is built anew for each study, and the keyboard must be able to go on to the next.
        if self._picked == self._work.name:
            picker.css_classes, self._picked = [*picker.css_classes, "takes-focus"], ""
        picker.param.update(options=self._studies_by_title(kind), value=self._work.name)
        return picker

    def _studies_by_title(self, kind: str) -> dict[str, str]:
        return by_name(self._work.titles(with_maps=kind == "plan").items())

    def _pick(self, kind: str, title: str) -> None:
        if name := self._studies_by_title(kind).get(title):
            self._picked = name
            if self._view:
                self._view.dim()
            self._open(kind, name)

    @property
    def _theme_on_show(self) -> str:
        return self._theme or self._system_theme

    def _show_look(self) -> None:
        self._tab.theme = self._theme
        if self._page:
            self._page.param.update(theme=self._theme_on_show, present=self._is_presenting)
            self._header.show(self._page.kind, self._theme_on_show == "dark", self._is_presenting)
            self._address.changed()

    def _save(self) -> None:
        if self._page is None:
            return
        link = address.query_of(self._work, self._page.kind)
        link |= {"theme": self._theme} if self._theme else {}
        link |= {"present": "true"} if self._is_presenting else {}
        self._address.write(link)
        self._work.save(self._page.kind)
        if link != self._work.get("address", {"page": "learn"}):
            self._work.put("address", link)

    def _copy_link(self, page: Page[Any, Any]) -> None:
        self._save()
        self._tab.tell({"copy": self._address.search})
        label = partial(setattr, self._header.buttons["copy"], "label")
        label("Copied")
        jobs.after(1.5, partial(label, "Copy link"))
        if self._address.link.get("study", "").startswith(f"{OWN_STUDY}-"):
            page.link_notices = [
                "This link gives nobody else access to your files. To share the study, use "
                "“Save as one file” under Export."
            ]
            page.announce()
        elif self._address.is_local and (page.kind == "learn" or self._is_presenting):
            page.link_notices = [
                "This link opens only on this computer. For a class, run “kalmanac serve --host "
                "NAME”, where NAME is the computer's name on the network."
                + " The link opens in Present." * self._is_presenting
                + " It shows the answer." * ("reveal" in self._address.link)
            ]
            page.announce()

    def _end(self) -> None:
        self._reader.cancel()
        if self._page:
            self._page.close()
        self._page = None
        for arrival in self._arrivals:
            arrival.discard()
