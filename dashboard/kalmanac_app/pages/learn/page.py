"""Learn: the paper's one-parameter problem by every method, as a lesson."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from kalmanac.arrays import Progress
from kalmanac.examples import more_data
from kalmanac.examples.catalogue import load_example
from kalmanac.examples.one_parameter import OneParameterProblem
from kalmanac.planning.knowledge import prior_knowledge
from kalmanac.planning.make_plan import search_sites
from kalmanac.planning.plan import Plan
from kalmanac.study.html_text import html
from kalmanac_app.pages import jobs
from kalmanac_app.pages.controls import Button, Control
from kalmanac_app.pages.frame import Frame, Gestures
from kalmanac_app.pages.learn.choices import lesson_controls
from kalmanac_app.pages.learn.frames import curve_frame, phase_of
from kalmanac_app.pages.learn.ice_sheet_frames import overconfidence_frame, sites_frame, taper_frame
from kalmanac_app.pages.learn.lesson import (
    EXAMPLE,
    FEWEST_EMULATOR_RUNS,
    INTRODUCED_AT,
    MOST_EMULATOR_RUNS,
    STEPS,
    LearnChoices,
    LearnSettings,
    own_example,
)
from kalmanac_app.pages.page import Answer, Host
from kalmanac_app.pages.parameters import with_parameters
from kalmanac_app.pages.viewer import PageViewer
from kalmanac_app.plots import learn

Solved = OneParameterProblem | Plan | more_data.Trial
_DRAG_SECONDS = 0.03
_ABOUT = html(
    '<p class="pitch"><b>Fit a computer model to data, and see where to measure next.</b> Take the '
    "lesson, or go straight on:</p>"
)


@with_parameters(LearnChoices)
class Lesson(PageViewer[LearnChoices, Solved]):
    """The nine-step lesson, as a Panel component. `settings` are values for its parameters."""

    kind, settings_type = "learn", LearnSettings
    onward = (
        Button("Calibrate an example", f"?page=calibrate&study={EXAMPLE}"),
        Button("Plan a route", "?page=plan&study=greenland"),
        Button("Use my own data", "data"),
    )

    def __init__(self, *, _host: Host | None = None, **settings: Any) -> None:
        step = LearnChoices().changed(step=settings.get("step", 1)).step
        super().__init__(LearnChoices(), _host, **STEPS[step - 1].sets | settings)
        self.about = _ABOUT if _host else ""
        self._held_run: int | None = None
        # The pictures that a clicker has just gone on from, as they were left
        self._left: list[LearnChoices] = []
        self._pointer: tuple[float, float] | None = None
        self.actions |= {f"step {n}": partial(self._go_to, n) for n in range(1, len(STEPS) + 1)}
        self.actions |= {
            "next": lambda: self._go_on(hides_the_stages=self.present),
            "reveal or next": self._click_on,
            "undo or back": self._click_back,
            "back": lambda: self._walk(-1),
            "play": lambda: self.play("phase", range(2 * self.choices.stages), 0.9),
            "advance": self._advance,
        }
        self.solve_again()

    def controls(self) -> list[Control]:
        return lesson_controls()

    def reset(self) -> None:
        self._go_to(self.choices.step)

    def solve(self, settings: LearnSettings, progress: Progress) -> Iterator[Answer[Solved]]:
        if (subject := STEPS[settings.step - 1].subject) == "curve":
            yield Answer(_problem(settings))
            return
        if subject == "more data":
            count = min(more_data.COUNTS, key=lambda count: abs(count - settings.cells))
            notices = [f"The nearest count that was tried is {count}."] * (count != settings.cells)
            yield Answer(more_data.trials(settings.seed)[count], notices)
            return
        study = load_example(EXAMPLE)
        design = study.spec.design.changed(taper=settings.taper, sites=settings.sites)
        known = prior_knowledge(study, False)
        quick = search_sites(study, design.changed(restarts=0), known)
        if subject == "taper":
            yield Answer(quick)
            return
        yield Answer(quick, next_step="Searching for better sites")
        yield Answer(search_sites(study, design, known, progress))

    def draw(self, result: Solved, choices: LearnChoices, progress: Progress) -> Iterator[Frame]:
        step, has_other_pages = STEPS[choices.step - 1], self.host is not None
        if isinstance(result, OneParameterProblem):
            frame = curve_frame(result, choices, Gestures("drag", self._tapped, self._dragged))
        elif isinstance(result, Plan):
            frame = (taper_frame if step.subject == "taper" else sites_frame)(
                result, choices, has_other_pages
            )
        else:
            frame = overconfidence_frame(result, choices, has_other_pages)
        yield replace(frame, controls=lesson_controls(choices), asked=step.asks_for)

    def _advance(self) -> None:
        self.set(phase=(phase_of(self.choices) + 1) % (2 * self.choices.stages))

    def _go_on(self, hides_the_stages: bool) -> None:
        """A class is to see the first stage before the result of the last."""
        are_new = self.choices.step + 1 == INTRODUCED_AT["stages"]
        self._walk(1, **({"phase": 0} if hides_the_stages and are_new else {}))

    def _click_on(self) -> None:
        """A clicker goes through the stages where they are new, then reveals, and then goes on."""
        now = self.choices
        if now.reveal:
            left = self._left
            self._go_on(hides_the_stages=True)
            self._left = [*left, now] if now.step < len(STEPS) else left
        elif _is_about_stages(now) and (now.phase is None or now.phase < 2 * now.stages - 1):
            # A link opens on the finished picture, from which the first press starts again.
            self._left += [now] * (now.phase is None)
            self._advance()
        else:
            self.set(reveal=True)

    def _click_back(self) -> None:
        """It undoes what `_click_on` does."""
        now = self.choices
        if now.reveal:
            self.set(reveal=False)
        elif _is_about_stages(now) and now.phase:
            self.set(phase=phase_of(now) - 1)
        elif self._left and self._left[-1].step in (now.step - 1, now.step):
            self.set(**dict(self._left.pop()))
        else:
            self._walk(-1)

    def _go_to(self, step: int, **kept: Any) -> None:
        if 1 <= step <= len(STEPS):
            self._left = []
            self.set(**dict(own_example(step)) | kept)

    def _walk(self, steps: int, **changes: Any) -> None:
        """The observation goes along, unless it is far from the curve that the steps are about."""
        now, (low, high) = self.choices, learn.output_limits(OneParameterProblem())
        kept = {"observed": now.observed, "sd": now.sd} if low < now.observed < high else {}
        self._go_to(now.step + steps, **kept | changes)

    def _changed(self, *events: Any) -> None:
        if [event.name for event in events] == ["step"] and not jobs.is_callback.get():
            self._go_to(self.step)
        super()._changed(*events)

    def _run_near(self, x: float, y: float) -> int | None:
        if "emulator" not in self.choices.methods:
            return None
        problem = _problem(self.choices)
        low, high = learn.output_limits(problem)
        across = (np.array(problem.emulator_runs) - x) / (6.4 * problem.prior_sd)
        gaps = np.hypot(across, (problem.emulator_outputs.clip(low, high) - y) / (high - low))
        return int(gaps.argmin()) if gaps.min() < 0.04 else None

    def _tapped(self, x: float, y: float) -> None:
        choices = self.choices
        runs, near = list(choices.emulator_runs), self._run_near(x, y)
        if "emulator" not in choices.methods:
            self._observe(y)
        elif near is not None and len(runs) > FEWEST_EMULATOR_RUNS:
            self.set(emulator_runs=runs[:near] + runs[near + 1 :])
        elif near is None and _run_at(x) in runs:
            self.show_error("The emulator has a run at that θ already. Click the run to remove it.")
        elif near is None and len(runs) < MOST_EMULATOR_RUNS:
            self.set(emulator_runs=[*runs, _run_at(x)])
        else:
            self.show_error(
                f"The emulator takes {FEWEST_EMULATOR_RUNS} to {MOST_EMULATOR_RUNS} runs."
            )

    def _dragged(self, x: float, y: float, is_start: bool) -> None:
        if is_start:
            self._held_run = self._run_near(x, y)
        # A drag reports faster than a page can paint, so only its latest position is used.
        is_first, self._pointer = self._pointer is None, (x, y)
        if is_first:
            jobs.after(_DRAG_SECONDS, self._follow_pointer)

    def _follow_pointer(self) -> None:
        assert self._pointer is not None
        (x, y), self._pointer = self._pointer, None
        runs = list(self.choices.emulator_runs)
        if self._held_run is None or self._held_run >= len(runs):
            self._observe(y)
        else:
            runs[self._held_run] = _run_at(x)
            self.set(emulator_runs=runs)

    def _observe(self, y: float) -> None:
        low, high = learn.output_limits(_problem(self.choices))
        self.set(observed=round(float(np.clip(y, low + 0.1, high - 0.1)), 2))


def _is_about_stages(now: LearnChoices) -> bool:
    return now.step == INTRODUCED_AT["stages"] and "stages" in now.methods


def _run_at(x: float) -> float:
    return round(float(np.clip(x, -20, 20)), 2)


def _problem(settings: LearnSettings) -> OneParameterProblem:
    return OneParameterProblem(
        **settings.model_dump(include={f.name for f in fields(OneParameterProblem)})
    )
