"""Learn: the paper's one-parameter problem by every method, as a lesson."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial

import numpy as np

from kalmanac.arrays import Progress
from kalmanac.examples.catalogue import load_example
from kalmanac.examples.one_parameter import OneParameterProblem
from kalmanac.planning.knowledge import prior_knowledge
from kalmanac.planning.plan import Plan, search_sites
from kalmanac.study.html_text import html
from kalmanac_app.controls import Control, Menu, MultiChoice, Slider, round_steps
from kalmanac_app.pages import shared
from kalmanac_app.pages.learn.frames import (
    EXAMPLE,
    MODEL_NAMES,
    curve_frame,
    ice_sheet_frame,
    phase_of,
)
from kalmanac_app.pages.learn.lesson import (
    FEWEST_EMULATOR_RUNS,
    MOST_EMULATOR_RUNS,
    STEPS,
    LearnChoices,
    LearnSettings,
)
from kalmanac_app.pages.page import Answer, Frame, Host, Page
from kalmanac_app.plots import learn
from kalmanac_app.state import State
from kalmanac_app.text import action_button
from kalmanac_app.widgets.chart import Gestures

_DRAG_SECONDS = 0.03

_ABOUT = html(
    '<p class="pitch"><b>Fit a computer model to data, and see where to measure next.</b> Take the '
    'lesson, or go straight on:</p><div class="row">{}{}{}</div>',
    action_button("Calibrate an example", "calibrate"),
    action_button("Plan sites", "plan"),
    action_button("Use my own data", "data"),
)


class LearnPage(Page[LearnChoices, OneParameterProblem | Plan]):
    settings_type = LearnSettings
    about = _ABOUT

    def __init__(self, host: Host, state: State[LearnChoices]) -> None:
        super().__init__(host, state)
        self._held_run: int | None = None
        self._pointer: tuple[float, float] | None = None
        self.actions |= {f"step {n}": partial(self._go_to, n) for n in range(1, len(STEPS) + 1)}
        self.actions |= {
            "next": lambda: self._go_to(self.state.value.step + 1),
            "back": lambda: self._go_to(self.state.value.step - 1),
            "play": lambda: self.play("phase", range(2 * self.state.value.stages), 0.9),
            "advance": lambda: self.state.set(
                phase=(phase_of(self.state.value) + 1) % (2 * self.state.value.stages)
            ),
        }

    def controls(self) -> list[Control]:
        def curve(choices: LearnChoices) -> bool:
            return not STEPS[choices.step - 1].on_the_ice_sheet

        tenths = [round(step / 20, 2) for step in range(-60, 61)]
        return [
            MultiChoice(
                key="methods",
                label="Methods",
                help="Each is drawn against the exact posterior.",
                options={name: style.label for name, style in learn.DENSITY_STYLES.items()},
                when=curve,
            ),
            Menu(
                key="model",
                label="Forward model",
                help="How η depends on θ.",
                options=MODEL_NAMES,
                when=curve,
            ),
            Slider(
                key="observed",
                label="Observation",
                help="The measured value y. Or drag it on the plot.",
                values=tenths,
                when=curve,
            ),
            Slider(
                key="sd",
                label="Observation error",
                help="Its standard deviation σ.",
                values=round_steps(0.01, 2),
                when=curve,
            ),
            Slider(
                key="members",
                label="Ensemble size",
                help="Model runs per stage; up to 400 are drawn.",
                values=[int(size) for size in round_steps(3, 5000)],
                when=curve,
            ),
            Slider(
                key="stages",
                label="Stage count",
                help="Updates, with the model run again between.",
                implies=lambda choices: {
                    "methods": [*dict.fromkeys([*choices.methods, "stages"])],
                    "phase": None,
                },
                values=range(1, 11),
                when=curve,
            ),
            replace(shared.taper_slider(round_steps(1, 300), "km"), when=lambda c: not curve(c)),
            Slider(
                key="sites",
                label="Design size",
                help="How many sites the team can visit.",
                values=range(1, 16),
                when=lambda choices: choices.step == len(STEPS),
            ),
            Slider(
                key="prior_mean",
                label="Prior mean",
                help="The best guess of θ before the data.",
                values=tenths[20:101:2],
                advanced=True,
                when=curve,
            ),
            Slider(
                key="prior_sd",
                label="Prior sd",
                help="How unsure that guess is.",
                values=round_steps(0.1, 3),
                advanced=True,
                when=curve,
            ),
            *(replace(control, when=curve) for control in shared.update_controls()),
            Control(
                key="emulator_runs",
                label="Emulator's runs",
                help="Or drag them, and click the plot to add or remove one.",
                presets={
                    "Four": {"emulator_runs": LearnSettings().emulator_runs},
                    "Dense": {"emulator_runs": tuple(np.linspace(-3, 3, 21).round(2).tolist())},
                },
                advanced=True,
                when=curve,
            ),
            Control(
                key="allow_for_noise",
                label="Model noise between stages",
                help="Stages average a noisy model's noise away unless they allow for it.",
                presets={
                    "Allow for it": {"allow_for_noise": True},
                    "Ignore it": {"allow_for_noise": False},
                },
                when=lambda choices: curve(choices) and choices.model == "noisy",
            ),
            shared.seed_control("Redraws every random number."),
        ]

    def solve(
        self, settings: LearnSettings, progress: Progress
    ) -> Iterator[Answer[OneParameterProblem | Plan]]:
        if not STEPS[settings.step - 1].on_the_ice_sheet:
            yield Answer(_problem(settings))
            return
        study = load_example(EXAMPLE)
        design = study.spec.design.changed(taper=settings.taper, sites=settings.sites)
        known = prior_knowledge(study, False)
        quick = search_sites(study, design.changed(restarts=0), known)
        if settings.step < len(STEPS):
            yield Answer(quick)
            return
        yield Answer(quick, next_step="Searching for better sites")
        yield Answer(search_sites(study, design, known, progress))

    def draw(
        self, result: OneParameterProblem | Plan, choices: LearnChoices, progress: Progress
    ) -> Iterator[Frame]:
        yield (
            ice_sheet_frame(result, choices)
            if isinstance(result, Plan)
            else curve_frame(result, choices, Gestures("drag", self._tapped, self._dragged))
        )

    def _go_to(self, step: int) -> None:
        if 1 <= step <= len(STEPS):
            self.state.restore(self.state.default.changed(step=step, **STEPS[step - 1].sets))

    def _run_near(self, x: float, y: float) -> int | None:
        if "emulator" not in self.state.value.methods:
            return None
        problem = _problem(self.state.value)
        low, high = learn.output_limits(problem)
        across = (np.array(problem.emulator_runs) - x) / (6.4 * problem.prior_sd)
        gaps = np.hypot(across, (problem.emulator_outputs.clip(low, high) - y) / (high - low))
        return int(gaps.argmin()) if gaps.min() < 0.04 else None

    def _tapped(self, x: float, y: float) -> None:
        choices = self.state.value
        runs, near = list(choices.emulator_runs), self._run_near(x, y)
        if "emulator" not in choices.methods:
            self._observe(y)
        elif near is not None and len(runs) > FEWEST_EMULATOR_RUNS:
            self.state.set(emulator_runs=runs[:near] + runs[near + 1 :])
        elif near is None and len(runs) < MOST_EMULATOR_RUNS:
            self.state.set(emulator_runs=[*runs, _run_at(x)])
        else:
            self.show_error(
                f"The emulator takes {FEWEST_EMULATOR_RUNS} to {MOST_EMULATOR_RUNS} runs."
            )

    def _dragged(self, x: float, y: float, is_start: bool) -> None:
        if is_start:
            self._held_run = self._run_near(x, y)
        # A drag reports faster than a page can paint, so only its latest position is used.
        if self._pointer is None:
            self.host.screen.session.after(_DRAG_SECONDS, self._follow_pointer)
        self._pointer = (x, y)

    def _follow_pointer(self) -> None:
        assert self._pointer is not None
        (x, y), self._pointer = self._pointer, None
        runs = list(self.state.value.emulator_runs)
        if self._held_run is None or self._held_run >= len(runs):
            self._observe(y)
        else:
            runs[self._held_run] = _run_at(x)
            self.state.set(emulator_runs=runs)

    def _observe(self, y: float) -> None:
        low, high = learn.output_limits(_problem(self.state.value))
        self.state.set(observed=round(float(np.clip(y, low + 0.1, high - 0.1)), 2))


def _run_at(x: float) -> float:
    return round(float(np.clip(x, -20, 20)), 2)


def _problem(settings: LearnSettings) -> OneParameterProblem:
    return OneParameterProblem(
        **settings.model_dump(include={f.name for f in fields(OneParameterProblem)})
    )
