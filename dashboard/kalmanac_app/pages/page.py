"""What every page does: keep its settings as parameters, solve for them, and draw the answer."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import panel as pn
import param

from kalmanac.arrays import Progress
from kalmanac.messages import KalmanacError
from kalmanac.study.settings import Section
from kalmanac_app.pages import exports, jobs
from kalmanac_app.pages.controls import Button, Control, Download, Remark
from kalmanac_app.pages.frame import Frame
from kalmanac_app.pages.parameters import settings_of

Choices = TypeVar("Choices", bound=Section)
Result = TypeVar("Result")

# A change is shown along with its answer, so that the browser paints once, unless that is slow.
_SHOW_ANYWAY_SECONDS, _SHOW_PROGRESS_SECONDS = 0.25, 0.8
STOPPED = "Stopped early, so the answer is not settled or validated."


@dataclass(frozen=True)
class Answer(Generic[Result]):
    """A result for some settings. `next_step` names what is still being worked out, if anything."""

    result: Result
    notices: Sequence[str] = ()
    next_step: str = ""


class Host(Protocol):
    """The dashboard around a page. An explorer in a notebook or a user's layout has none."""

    def act(self, action: str) -> None:
        """Run an action that is not the page's own, such as "plan" or "?page=plan&sites=3"."""

    def downloads(self) -> list[Download]: ...

    def dropzone(self, control: Any) -> Any:
        """The widget for an `Upload`, whose files the dashboard keeps."""


class Page(param.Parameterized, Generic[Choices, Result]):
    """Parameters among `settings_type`'s keys need solving again; the rest only change the view.

    `solve` and `draw` run in worker threads. Each yields a quick version and then any better.
    """

    result = param.Parameter(constant=True, doc="The latest answer: a quick one, then the settled.")
    settled = param.Boolean(constant=True, doc="Whether `result` is final for these parameters.")
    theme = param.Selector(default="light", objects=["light", "dark"], doc="The colours.")
    present = param.Boolean(doc="Whether type and lines are large, for a projector.")

    choices_type: type[Choices]
    settings_type: type[Section]
    # The page's name in links and style sheets
    kind: str
    about = ""
    # Buttons under `about` that lead to the dashboard's other pages
    onward: Sequence[Button] = ()

    def __init__(self, default: Choices, host: Host | None, **settings: Any) -> None:
        keys = list(self.choices_type.model_fields)
        default.changed(**{key: value for key, value in settings.items() if key not in self.param})
        theme = "dark" if pn.config.theme == "dark" else "light"
        super().__init__(**{**dict(default), "theme": theme, **settings})
        self.default, self.host = default, host
        # Frozen, so that a worker thread can hold it safely
        self.choices = self.choices_type.parse({key: getattr(self, key) for key in keys})
        self.actions: dict[str, Callable[[], None]] = {
            "cancel": self._cancel,
            "reset": self.reset,
            "resume": self.solve_again,
        }
        self.answer: Answer[Result] | None = None
        self.frame: Frame | None = None
        self.link_notices: Sequence[str] = ()
        self.error, self.progress, self.fraction = "", "", -1.0
        self._viewers: list[Callable[[], None]] = []
        self._settings: Section | None = None
        self._drawn: Choices | None = None
        self._asked, self._is_draft = 0.0, False
        self._playing: object | None = None
        self._solver = jobs.Worker(self._solved, self._failed, self._advanced)
        self._painter = jobs.Worker(self._painted, self._failed, self._advanced)
        self.param.watch(self._changed, keys)
        self.param.watch(lambda *_: self.announce(), ["theme", "present"])
        if host is None and jobs.is_served():
            pn.state.on_session_destroyed(lambda _: self.close())

    def controls(self) -> list[Control]:
        raise NotImplementedError

    def solve(self, settings: Any, progress: Progress) -> Iterator[Answer[Result]]:
        raise NotImplementedError

    def draw(self, result: Result, choices: Choices, progress: Progress) -> Iterator[Frame]:
        raise NotImplementedError

    def downloads(self, result: Result) -> list[Download | Remark]:
        return []

    def waiting_for(self, choices: Choices) -> str:
        """What to say while the first answer is slow to come."""
        return "Working"

    @cached_property
    def fixed_controls(self) -> list[Control]:
        return self.controls()

    @property
    def is_drawn(self) -> bool:
        return self._drawn == self.choices

    @property
    def is_about_to_draw(self) -> bool:
        is_recent = time.monotonic() - self._asked < _SHOW_ANYWAY_SECONDS
        return is_recent and not (self.is_drawn or self.error)

    @property
    def is_playing(self) -> bool:
        return self._playing is not None

    @property
    def is_slow(self) -> bool:
        return bool(self.progress) and time.monotonic() - self._asked >= _SHOW_PROGRESS_SECONDS

    def set(self, /, **changes: Any) -> None:
        """Change several parameters at once, or none if one is refused."""
        choices = self.choices.changed(**changes)
        self.param.update({k: v for k, v in choices if v != getattr(self.choices, k)})

    def reset(self) -> None:
        self.set(**dict(self.default))

    def act(self, action: str | Mapping[str, Any] | Callable[[], None]) -> None:
        """Do what a widget asks: a named action, changes or a call. A refusal is shown."""
        token = jobs.is_callback.set(True)
        try:
            if callable(action):
                action()
            elif not isinstance(action, str):
                self.set(**action)
            elif action in self.actions:
                self.actions[action]()
            elif self.host:
                self.host.act(action)
        except KalmanacError as error:
            self.show_error(str(error))
        finally:
            jobs.is_callback.reset(token)

    def show_error(self, problem: str) -> None:
        self.error = problem
        self.announce()

    def add_viewer(self, refresh: Callable[[], None]) -> Callable[[], None]:
        """Call `refresh` whenever there is news to show, until what this returns is called."""
        self._viewers.append(refresh)
        if self.answer and len(self._viewers) == 1:
            self._paint(self.answer)
        return lambda: self._viewers.remove(refresh) if refresh in self._viewers else None

    def close(self) -> None:
        self._playing, self._viewers = None, []
        self._stop()

    def solve_again(self) -> None:
        """Solve for the first time, or because something other than the settings has changed."""
        self._settings = None
        self._request()

    def play(self, key: str, values: Sequence[Any], seconds: float) -> None:
        """Step a key through `values`, until the visitor changes anything or asks again."""
        self._playing = token = None if self._playing else object()

        async def run() -> None:
            for value in values:
                self.set(**{key: value})
                expected = self.choices
                await asyncio.sleep(seconds)
                while self._playing is token and self.choices is expected and not self.is_drawn:
                    await asyncio.sleep(seconds)
                if self._playing is not token or self.choices is not expected:
                    break
            self._playing = None if self._playing is token else self._playing
            self.announce()

        if token:
            jobs.start(run)
        self.announce()

    def exports(self) -> list[Download | Remark]:
        why = "These settings give no answer" if self.error else "The answer is on its way"
        own = (
            self.downloads(self.answer.result)
            if self.answer
            else [Remark(f"{why}, so there are no files yet.")]
        )
        figures = exports.figures(self.frame.cards.values() if self.frame else ())
        return [*own, *figures, *(self.host.downloads() if self.host else [])]

    async def export(self, file_name: str) -> bytes:
        """A file's content, once the answer has settled."""
        while self.progress:
            await asyncio.sleep(0.05)
        for download in self.exports() if self.settled else ():
            if isinstance(download, Download) and download.file_name == file_name:
                try:
                    content = await asyncio.to_thread(download.make)
                except FileNotFoundError:
                    raise KalmanacError("The study's files have been moved or removed.") from None
                return content.encode() if isinstance(content, str) else content
        raise KalmanacError(f"There is no settled answer from which to make {file_name}.")

    def _changed(self, *events: param.parameterized.Event) -> None:
        old, self.choices = self.choices, self.choices.changed(**{e.name: e.new for e in events})
        if self.choices != old:
            self.link_notices = self.link_notices if self._drawn is None else ()
            self._request()

    def _request(self) -> None:
        self._asked, self.error = time.monotonic(), ""
        settings = settings_of(self.settings_type, self.choices)
        if settings != self._settings:
            self._stop()
            self._settings, self.answer = settings, None
            self.progress = self.waiting_for(self.choices)
            self._publish(settled=False)
            self._solver.submit(lambda progress: self.solve(settings, progress))
        elif self.answer:
            self._paint(self.answer)
        else:
            self.announce()
        if jobs.can_work_in_background():
            jobs.start(self._announce_if_slow)

    async def _announce_if_slow(self) -> None:
        asked = self._asked
        await asyncio.sleep(_SHOW_ANYWAY_SECONDS)
        if asked == self._asked and not self.is_drawn:
            self.announce()
        await asyncio.sleep(_SHOW_PROGRESS_SECONDS - _SHOW_ANYWAY_SECONDS + 0.01)
        if asked == self._asked and self.progress:
            self.announce()

    def announce(self) -> None:
        for refresh in list(self._viewers):
            refresh()

    def _publish(self, **values: Any) -> None:
        with param.parameterized.edit_constant(self):
            self.param.update(values)

    def _stop(self) -> None:
        self._solver.cancel()
        self._painter.cancel()
        self.progress, self.fraction = "", -1.0

    def _solved(self, answer: Answer[Result]) -> None:
        self.answer, self.progress, self.fraction = answer, answer.next_step, -1.0
        self._is_draft = bool(answer.next_step)
        self._paint(answer)
        self._publish(result=answer.result, settled=not answer.next_step)

    def _paint(self, answer: Answer[Result]) -> None:
        if self._viewers:
            choices, self.progress = self.choices, answer.next_step or "Drawing"
            self._painter.submit(
                lambda progress: self.draw(answer.result, choices, progress),
                is_urgent=not self.is_drawn,
            )

    def _painted(self, frame: Frame) -> None:
        assert self.answer is not None
        self._drawn, self.frame = self.choices, frame
        self.progress = self.answer.next_step or frame.next_step
        self.announce()

    def _advanced(self, fraction: float) -> None:
        self.fraction = fraction
        self.announce()

    def _failed(self, problem: str) -> None:
        self._stop()
        self._settings = None if self.answer is None else self._settings
        is_stale = self._drawn is not None and not self.is_drawn
        draft = "an unfinished answer for " * self._is_draft
        stale = f" The plots still show {draft}the last settings that worked." * is_stale
        self.show_error(problem + stale)

    def _cancel(self) -> None:
        self._stop()
        self._settings = None
        if self._drawn is not None and not self.is_drawn:
            self.set(**dict(self._drawn))
        else:
            self.show_error(STOPPED)
