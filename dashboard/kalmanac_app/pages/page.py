"""What every page does: solve for its settings and draw the answer, both off the event loop."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from markupsafe import Markup

from kalmanac.arrays import Progress, ignore_progress
from kalmanac.messages import KalmanacError
from kalmanac.study.html_text import html
from kalmanac.study.settings import Section
from kalmanac_app.controls import Control
from kalmanac_app.jobs import Worker
from kalmanac_app.pages import exports
from kalmanac_app.pages.exports import Download
from kalmanac_app.state import Choices, State, settings_of
from kalmanac_app.text import action_button, paragraphs
from kalmanac_app.widgets.card import Card, Content
from kalmanac_app.widgets.chart import Appearance
from kalmanac_app.widgets.screen import CARDS, Screen
from kalmanac_app.widgets.sidebar import Sidebar

Result = TypeVar("Result")


@dataclass(frozen=True)
class Answer(Generic[Result]):
    """A result for some settings. `next_step` names what is still being worked out, if anything."""

    result: Result
    notices: Sequence[str] = ()
    next_step: str = ""


@dataclass(frozen=True)
class Frame:
    """An answer as it is shown.

    The first of the three `cards` is the large one. `shown` gives what automatic settings came to,
    and `locked` why a control has no effect.
    """

    headline: Markup
    cards: dict[str, Content]
    shown: dict[str, Any] = field(default_factory=dict)
    locked: dict[str, str] = field(default_factory=dict)
    next_step: str = ""
    # Given only where the answer changes what can be chosen
    controls: list[Control] | None = None


class Host(Protocol):
    """What a page needs from the app around it."""

    screen: Screen

    @property
    def look(self) -> Appearance: ...

    def act(self, action: str) -> None: ...

    def downloads(self) -> list[Download]: ...


class Page(Generic[Choices, Result]):
    """Choices among `settings_type`'s keys need solving again; the rest only change the view.

    `solve` and `draw` run in worker threads. Each yields a quick version and then any better.
    """

    settings_type: type[Section]
    about: str

    def __init__(self, host: Host, state: State[Choices]) -> None:
        self.host, self.state = host, state
        self.answer: Answer[Result] | None = None
        self.actions: dict[str, Callable[[], None]] = {
            "cancel": self._cancel,
            "export": self._toggle_exports,
        }
        self._frame: Frame | None = None
        self._settings: Section | None = None
        self._drawn: Choices | None = None
        self._link_notices: Sequence[str] = ()
        self._is_exporting = False
        self._playing: object | None = None

    @property
    def is_drawn(self) -> bool:
        return self._drawn is not None

    def controls(self) -> list[Control]:
        raise NotImplementedError

    def solve(self, settings: Any, progress: Progress) -> Iterator[Answer[Result]]:
        raise NotImplementedError

    def draw(self, result: Result, choices: Choices, progress: Progress) -> Iterator[Frame]:
        raise NotImplementedError

    def downloads(self, result: Result) -> list[Download]:
        return []

    def waiting_for(self, choices: Choices) -> str:
        """What to say while the first answer is slow to come."""
        return "Working"

    def open(self, link_notices: Sequence[str] = ()) -> None:
        self._screen = screen = self.host.screen
        self._cards = [Card(screen, number) for number in range(CARDS)]
        self._sidebar = Sidebar(self.controls(), self.state)
        screen.fill("headline", html('<span class="muted">Loading…</span>'))
        screen.fill("notices", "")
        screen.fill("exports", "")
        self._show_controls()
        self._solver = self._worker(self._solved, self._solving)
        self._painter = self._worker(self._painted, self._painting)
        self._exporter = self._worker(lambda file: screen.send_download(*file), ignore_progress)
        self._unwatch = self.state.watch(self._changed)
        self._link_notices = link_notices
        self._request()

    def close(self) -> None:
        self._playing = None
        self._unwatch()
        self._stop()

    def on_message(self, message: dict[str, Any]) -> None:
        """A button, a control or the keyboard's crosshair was used."""
        action = str(message.get("action"))
        if "set" in message:
            self.state.set(**message["set"])
        elif "key" in message:
            self._sidebar.moved(message["key"], message.get("step", 0), message.get("text", ""))
            self._show_controls()
        elif "gesture" in message:
            self._cards[message["card"]].on_message(message["gesture"], message["at"])
        elif action.startswith("download "):
            self._download(action.removeprefix("download "))
        else:
            self.actions.get(action, lambda: self.host.act(action))()

    def solve_again(self) -> None:
        """Something other than the settings has changed the answer."""
        self._settings = None
        self._changed()

    def send(self, download: Download) -> None:
        self._exporter.submit(partial(_made, download))

    def attempt(self, change: Callable[[], None]) -> None:
        try:
            change()
        except KalmanacError as error:
            self.show_error(str(error))

    def show_error(self, problem: str) -> None:
        self._screen.is_waiting = False
        self._screen.fill("notices", html('<p class="error" role="alert">{}</p>', problem))

    def play(self, key: str, values: Sequence[Any], seconds: float) -> None:
        """Step a key through `values`, until the visitor changes anything or asks again."""
        if self._playing is not None:
            self._playing = None
            return
        self._playing = token = object()

        def step(index: int, expected: Choices) -> None:
            if self._playing is not token:
                return
            if index == len(values) or self.state.value != expected:
                self._playing = None
            elif self._drawn != expected:
                self._screen.session.after(seconds, lambda: step(index, expected))
            else:
                self.state.set(**{key: values[index]})
                now = self.state.value
                self._screen.session.after(seconds, lambda: step(index + 1, now))

        step(0, self.state.value)

    def show_cards(self) -> None:
        if self._frame:
            for card, content in zip(self._cards, self._frame.cards.values(), strict=True):
                card.show(content, self.host.look)

    def _show_controls(self) -> None:
        self._screen.fill("sidebar", self._sidebar.markup)

    def _offered(self) -> list[Download]:
        own = self.downloads(self.answer.result) if self.answer else []
        return (
            own
            + exports.figures(self._frame.cards.values() if self._frame else ())
            + self.host.downloads()
        )

    def _toggle_exports(self) -> None:
        self._is_exporting = not self._is_exporting
        self._show_exports()

    def _show_exports(self) -> None:
        self._screen.fill("exports", exports.menu(self._offered()) if self._is_exporting else "")

    def _download(self, file_name: str) -> None:
        if self.answer is None or self.answer.next_step:
            raise KalmanacError("There is no settled answer to export yet.")
        for download in self._offered():
            if download.file_name == file_name:
                self.send(download)

    def _worker(self, on_result: Callable[[Any], None], on_progress: Progress) -> Worker[Any]:
        return Worker(
            self._screen.session.schedule,
            on_result=on_result,
            on_progress=on_progress,
            on_error=self._failed,
        )

    def _changed(self) -> None:
        if self._drawn is not None:
            self._link_notices = ()
        self._screen.is_waiting = True
        self._request()
        self._show_controls()

    def _request(self) -> None:
        settings = settings_of(self.settings_type, self.state.value)
        if settings != self._settings:
            self._stop()
            self._settings, self.answer = settings, None
            self._show_progress(self.waiting_for(self.state.value))
            self._solver.submit(lambda progress: self.solve(settings, progress))
        elif self.answer:
            self._solved(self.answer)

    def _stop(self) -> None:
        self._solver.cancel()
        self._painter.cancel()
        self._screen.fill("status", "")

    def _solved(self, answer: Answer[Result]) -> None:
        self.answer, choices = answer, self.state.value
        is_awaited = self._drawn != choices
        self._painter.submit(
            lambda progress: self.draw(answer.result, choices, progress), is_urgent=is_awaited
        )

    def _painted(self, frame: Frame) -> None:
        assert self.answer is not None
        self._drawn, self._frame = self.state.value, frame
        is_settled = "false" if self.answer.next_step or frame.next_step else "true"
        self._screen.fill(
            "headline", html('<span data-settled="{}">{}</span>', is_settled, frame.headline)
        )
        self._screen.fill(
            "notices", paragraphs([*self._link_notices, *self.answer.notices], "notice")
        )
        self._show_progress(self.answer.next_step or frame.next_step)
        if frame.controls is not None:
            self._sidebar.controls = frame.controls
        self._sidebar.shown, self._sidebar.locked = frame.shown, frame.locked
        self._show_controls()
        self.show_cards()
        self._screen.set(drawn=self._screen.heard)
        self._screen.is_waiting = False
        self._show_exports()

    def _solving(self, fraction: float) -> None:
        step = self.answer.next_step if self.answer else self.waiting_for(self.state.value)
        self._show_progress(step, fraction)

    def _painting(self, fraction: float) -> None:
        if not (self.answer and self.answer.next_step):
            self._show_progress((self._frame and self._frame.next_step) or "Drawing", fraction)

    def _show_progress(self, step: str, fraction: float | None = None) -> None:
        """The style sheet holds this back for a moment, so that quick answers show none."""
        bar = html(
            '<div class="busy" id="{}">{}…<progress {}></progress>{}</div>',
            "improving" if self.answer else "waiting",
            step,
            "" if fraction is None else html('value="{:.2f}"', fraction),
            action_button("Cancel", "cancel"),
        )
        self._screen.fill("status", bar if step else "")

    def _failed(self, problem: str) -> None:
        self._screen.fill("status", "")
        if self._drawn is None and self.state.value != self.state.default:
            self._link_notices = [f"{problem} The default settings are shown instead."]
            self.state.reset()
        elif self._drawn is None:
            self._screen.fill("headline", "There is nothing to show yet.")
            self.show_error(problem)
        elif self._drawn == self.state.value:
            self.show_error(problem)
        else:
            self.show_error(f"{problem} The plots still show the last settings that worked.")

    def _cancel(self) -> None:
        self._stop()
        self._settings = None
        if self._drawn == self.state.value:
            self.show_error("Stopped early: this is the quick answer, not the settled one.")
        elif self._drawn is not None:
            self.state.restore(self._drawn)
        else:
            self.state.reset()


def _made(download: Download, progress: Progress) -> Iterator[tuple[str, bytes]]:
    content = download.make()
    yield download.file_name, content.encode() if isinstance(content, str) else content
