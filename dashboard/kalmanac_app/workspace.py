"""One visitor's studies, and what they have chosen on each page."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from kalmanac.calibration.next_plan import PLAN_DEPENDS_ON
from kalmanac.examples.catalogue import EXAMPLES, load_example
from kalmanac.formats.source import Source, locate
from kalmanac.loading.build_study import with_layer, with_observations
from kalmanac.loading.untrusted import require_self_contained
from kalmanac.planning.places import map_of, planned_output
from kalmanac.study.data import Study
from kalmanac.study.settings import CalibrationSettings, DesignSettings, Section
from kalmanac_app.pages.calibrate.by_hand import HandStages
from kalmanac_app.pages.calibrate.choices import CalibrateChoices
from kalmanac_app.pages.data.choices import DataChoices
from kalmanac_app.pages.learn.lesson import LearnChoices
from kalmanac_app.pages.plan.choices import PlanChoices
from kalmanac_app.state import State, settings_of

OWN_STUDY = "yours"
WITHOUT_STUDY = ("learn", "data")


class Workspace:
    """`name` is the study in use. A bad file leaves every study as it was."""

    def __init__(self, own: Study | None) -> None:
        # The visitor's own study, and any example to which they have added files
        self._studies = {OWN_STUDY: own} if own else {}
        self._states: dict[tuple[str, str], State[Any]] = {}
        self._by_hand: WeakKeyDictionary[Study, dict[str, HandStages]] = WeakKeyDictionary()
        self.name = next(iter(self.titles()))

    def titles(self) -> dict[str, str]:
        own = {OWN_STUDY: self._studies[OWN_STUDY].title} if OWN_STUDY in self._studies else {}
        return own | {name: title for name, (title, _) in EXAMPLES.items()}

    @property
    def study(self) -> Study:
        return self._studies.get(self.name) or load_example(self.name)

    @property
    def design(self) -> DesignSettings:
        return settings_of(DesignSettings, self.state("plan").value)

    @property
    def calibration(self) -> CalibrationSettings:
        return settings_of(CalibrationSettings, self.state("calibrate").value)

    @property
    def by_hand(self) -> dict[str, HandStages]:
        """The stages that the visitor runs for this study, by their settings."""
        return self._by_hand.setdefault(self.study, {})

    def state(self, page: str) -> State[Any]:
        key = ("" if page in WITHOUT_STUDY else self.name, page)
        if key not in self._states:
            self._states[key] = State(self._default_choices(page))
        return self._states[key]

    def as_set(self) -> Study:
        """The study, with the settings that are chosen on its pages."""
        settings = {"calibration": self.calibration, "design": self.design}
        return replace(self.study, spec=self.study.spec.model_copy(update=settings))

    def adopt(self, study: Study) -> None:
        self._studies[OWN_STUDY], self.name = study, OWN_STUDY
        self._states = {key: state for key, state in self._states.items() if key[0] != OWN_STUDY}

    def add_field_sheet(self, path: Path) -> None:
        self._studies[self.name] = with_observations(self.study, _uploaded(path))
        # These sites are measured now, so next season's plan is free of their pins.
        self.state("plan").set(pinned=())
        # The plan took the earlier observations as they were set, so the calibration must too.
        calibrate, kept = self.state("calibrate"), PLAN_DEPENDS_ON - {"use"}
        calibrate.restore(
            calibrate.default.changed(**calibrate.value.model_dump(include=set(kept)))
        )

    def add_layer(self, path: Path) -> None:
        study = with_layer(self.study, _uploaded(path))
        # Tried on the map now, so that a layer that misses it is never kept
        study.layers[path.name](map_of(planned_output(study, self.design)))
        self._studies[self.name] = study

    def _default_choices(self, page: str) -> Section:
        if page in WITHOUT_STUDY:
            return LearnChoices() if page == "learn" else DataChoices()
        if page == "plan":
            return PlanChoices.parse(self.study.spec.design.model_dump())
        return CalibrateChoices.parse(self.study.spec.calibration.model_dump())


def _uploaded(path: Path) -> Source:
    source = locate(path.parent, path.name)
    require_self_contained(path)
    return source
