"""The controls of the Learn page."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kalmanac.examples.more_data import COUNTS
from kalmanac_app.pages import shared
from kalmanac_app.pages.controls import Control, Menu, MultiChoice, Slider, round_steps
from kalmanac_app.pages.learn.frames import MODEL_NAMES
from kalmanac_app.pages.learn.lesson import MOST_SITES, STEPS, LearnChoices, LearnSettings, knows
from kalmanac_app.plots import learn


def lesson_controls(now: LearnChoices | None = None) -> list[Control]:
    """Given the choices `now`, it offers only the methods that the lesson has come to."""

    def curve(choices: LearnChoices) -> bool:
        return STEPS[choices.step - 1].subject == "curve"

    def about(*subjects: str) -> Callable[[LearnChoices], bool]:
        return lambda choices: STEPS[choices.step - 1].subject in subjects

    def after(*ideas: str) -> Callable[[LearnChoices], bool]:
        return lambda choices: curve(choices) and knows(choices, *ideas)

    has_runs = after("gaussian", "ensemble", "stages")

    tenths = [round(step / 20, 2) for step in range(-60, 61)]
    return [
        MultiChoice(
            "methods",
            "Methods",
            options={
                name: style.label
                for name, style in learn.DENSITY_STYLES.items()
                if now is None or knows(now, name)
            },
            when=after(*learn.DENSITY_STYLES.keys() - {"exact"}),
        ),
        Menu("model", "Forward model", options=MODEL_NAMES, when=curve),
        Slider(
            "observed",
            "Observation",
            help="The measured value y. Or drag it on the plot.",
            values=tenths,
            when=curve,
        ),
        Slider("sd", "Observation error", values=round_steps(0.01, 2), when=curve),
        Slider(
            "members",
            "Ensemble size",
            help="How many runs the filter has. Up to 400 are shown.",
            values=[int(size) for size in round_steps(3, 5000)],
            when=has_runs,
        ),
        Slider(
            "stages",
            "Stage count",
            implies=lambda choices, _: {
                "methods": [*dict.fromkeys([*choices.methods, "stages"])],
                "phase": None,
            },
            values=range(1, 11),
            when=after("stages"),
        ),
        replace(shared.taper_slider(round_steps(1, 300), "km"), when=about("taper", "sites")),
        Slider(
            "sites",
            "Design size",
            values=range(1, MOST_SITES + 1),
            when=about("sites"),
        ),
        Slider("cells", "Cells measured", values=COUNTS, when=about("more data")),
        Slider("prior_mean", "Prior mean", values=tenths[20:101:2], advanced=True, when=curve),
        Slider("prior_sd", "Prior sd", values=round_steps(0.1, 3), advanced=True, when=curve),
        *(
            replace(control, when=after("stages", *["ensemble"] * (control.key == "update")))
            for control in shared.update_controls()
        ),
        Control(
            "emulator_runs",
            "Emulator's runs",
            help="Or drag them, and click the plot to add or remove one.",
            presets={
                "Four": {"emulator_runs": LearnSettings().emulator_runs},
                "Dense": {"emulator_runs": tuple(np.linspace(-3, 3, 21).round(2).tolist())},
            },
            advanced=True,
            when=lambda choices: after("emulator")(choices) and "emulator" in choices.methods,
        ),
        Control(
            "allow_for_noise",
            "Model noise between stages",
            help="Stages average a noisy model's noise away unless they allow for it.",
            presets={
                "Allow for it": {"allow_for_noise": True},
                "Ignore it": {"allow_for_noise": False},
            },
            when=lambda choices: after("stages")(choices) and choices.model == "noisy",
        ),
        shared.SEED,
    ]
