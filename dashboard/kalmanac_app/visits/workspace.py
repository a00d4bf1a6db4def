"""One visitor's studies, and what they have chosen on each page, as kept in their `Store`."""

import secrets
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kalmanac.calibration.next_plan import PLAN_DEPENDS_ON
from kalmanac.examples.catalogue import EXAMPLES, WITH_MAPS, load_example
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_layer, with_observations
from kalmanac.loading.untrusted import require_self_contained
from kalmanac.messages import KalmanacError
from kalmanac.planning.places import map_of, planned_output
from kalmanac.study.data import Study
from kalmanac.study.settings import CalibrationSettings, DesignSettings
from kalmanac_app.pages.calibrate.by_hand import HandStages
from kalmanac_app.pages.calibrate.choices import CalibrateChoices
from kalmanac_app.pages.data.choices import DataChoices
from kalmanac_app.pages.data.page import read_folder
from kalmanac_app.pages.learn.lesson import LearnChoices
from kalmanac_app.pages.parameters import settings_of
from kalmanac_app.pages.plan.choices import PlanChoices
from kalmanac_app.pages.plan.layers import without_layer
from kalmanac_app.visits import links
from kalmanac_app.visits.store import Store, digest

# The study that the server was given. Those that rest on uploads are "yours-" and a random tag.
OWN_STUDY = "yours"
WITHOUT_STUDY = ("learn", "data")
_UPLOADED = "uploaded"


class Workspace:
    """`name` is the study in use. A bad file leaves every study as it was.

    A study that rests on uploads is kept as a recipe: its `base`, which is another study's name or
    a `folder` with its `choices`, and the files that were `added` to it.
    """

    def __init__(self, store: Store, served: Study | None) -> None:
        self._store, self._served = store, served
        # What was chosen for one study file must not be taken for another's.
        self._scope = digest(f"{served.folder} {served.spec.model_dump_json()}") if served else ""
        self._studies = {OWN_STUDY: served} if served else {}
        self._choices: dict[str, Any] = {}
        self._by_hand: dict[str, HandStages] = {}
        self.name = self.first_name = OWN_STUDY if served else next(iter(EXAMPLES))

    def get(self, key: str, default: Any = None) -> Any:
        return self._store.get(f"{self._scope} {key}", default)

    def put(self, key: str, value: Any) -> None:
        self._store.put(f"{self._scope} {key}", value)

    def has(self, name: str) -> bool:
        is_served = name == OWN_STUDY and self._served is not None
        return is_served or name in EXAMPLES or bool(self.get(f"recipe {name}"))

    def titles(self, with_maps: bool = False) -> dict[str, str]:
        """The studies to choose from. One that was built on is offered only as it is now."""
        names = [*self.get("latest", {}).values(), self.name]
        recipes = {name: recipe for name in names if (recipe := self.get(f"recipe {name}"))}
        offered = [(name, one["title"], one["has_map"]) for name, one in recipes.items()]
        if self._served:
            offered.append((OWN_STUDY, self._served.title, bool(self._served.maps)))
        offered += [(name, title, name in WITH_MAPS) for name, (title, _) in EXAMPLES.items()]
        return {name: title for name, title, has_map in offered if has_map or not with_maps}

    def load(self, name: str) -> Study:
        """It may have to read the study's files again, so call it off the event loop."""
        if name in EXAMPLES:
            return load_example(name)
        if name not in self._studies:
            if not (recipe := self.get(f"recipe {name}")):
                raise KalmanacError("That study's files have been removed. Send them again.")
            self._studies[name] = self._made(recipe)
        return self._studies[name]

    @property
    def study(self) -> Study:
        return self.load(self.name)

    @property
    def design(self) -> DesignSettings:
        return settings_of(DesignSettings, self.choices("plan"))

    @property
    def calibration(self) -> CalibrationSettings:
        return settings_of(CalibrationSettings, self.choices("calibrate"))

    def as_set(self) -> Study:
        """The study, with the settings that are chosen on its pages."""
        settings = {"calibration": self.calibration, "design": self.design}
        return replace(self.study, spec=self.study.spec.model_copy(update=settings))

    def default(self, page: str) -> Any:
        if page in WITHOUT_STUDY:
            return LearnChoices() if page == "learn" else DataChoices()
        return (PlanChoices if page == "plan" else CalibrateChoices).of(self.study)

    def choices(self, page: str) -> Any:
        if (key := self._key(page)) not in self._choices:
            self._choices[key] = links.decode(self.get(key, {}), self.default(page), [])[0]
        return self._choices[key]

    def choose(self, page: str, choices: Any) -> None:
        """They are in force at once, and on disk after `save`."""
        self._choices[self._key(page)] = choices

    def link(self, page: str) -> dict[str, str]:
        return links.encode(self.choices(page), self.default(page))

    def save(self, page: str) -> None:
        if (link := self.link(page)) != self.get(self._key(page), {}):
            self.put(self._key(page), link)

    def hand_stages(self, settings: str) -> HandStages:
        """The stages that the visitor runs for this study with these settings."""
        if (key := f"stages {self.name} {settings}") not in self._by_hand:
            self._by_hand[key] = HandStages(self.get(key, []), partial(self.put, key))
        return self._by_hand[key]

    def adopt(self, study: Study, folder: Path) -> None:
        """Use the study that the files in `folder` make, as corrected on Your data."""
        choices = self.choices("data").model_dump(mode="json")
        recipe = {"base": _UPLOADED, "folder": str(folder), "choices": choices, "added": []}
        self._use(study, recipe | {"title": study.title})

    def has_adopted(self, folder: Path) -> bool:
        """Whether these files, as they are now corrected, have been made a study."""
        recipe = self.get(f"recipe {self.get('latest', {}).get(_UPLOADED)}", {})
        now = str(folder), self.choices("data").model_dump(mode="json")
        return (recipe.get("folder"), recipe.get("choices")) == now

    def with_file(self, kind: str, path: Path) -> Study:
        """The study with a "layer" or a field "sheet". Call it off the event loop, then `add`."""
        require_self_contained(path)
        study = _with_file(self.study, kind, path)
        if kind == "layer":
            # Tried on the map now, so that a layer that misses it is never kept
            study.layers[path.name](map_of(planned_output(study, self.design)))
        return study

    def add(self, kind: str, path: Path, study: Study) -> None:
        plan, calibrate = self.choices("plan"), self.choices("calibrate")
        recipe = self._recipe_without(path.name, kind)
        added: Sequence[Any] = [*recipe["added"], (kind, str(path))]
        self._set_aside(recipe["base"])
        self._use(study, recipe | {"added": added, "title": f"{recipe['title']} + {path.name}"})
        if kind == "sheet":
            # These sites are measured now, so next season's plan builds on them, free of pins.
            plan = plan.changed(pinned=(), after_observations=True)
            # The plan took the earlier observations as they were set, so the calibration must too.
            kept = calibrate.model_dump(include=set(PLAN_DEPENDS_ON - {"use"}))
            if any(one.goal == "forecast" for one in _plans_behind(study, path.name)):
                kept["posterior"] = "forecast"
            calibrate = self.default("calibrate").changed(**kept, report="field")
        self._carry_over(plan, calibrate)

    @property
    def added(self) -> list[str]:
        """The names of the sheets and layers that were added to the study in use."""
        recipe = self.get(f"recipe {self.name}", {})
        return [*dict.fromkeys(Path(path).name for _, path in recipe.get("added", ()))]

    def without_file(self, name: str) -> Study:
        """The study without one that was `added`. Call it off the event loop, then `remove`."""
        return self._made(self._recipe_without(name))

    def remove(self, name: str, study: Study) -> None:
        plan, calibrate = self.choices("plan"), self.choices("calibrate")
        if behind := _plans_behind(self.study, name):
            plan = plan.changed(pinned=plan.pinned or behind[0].pinned)
            has_no_sheet = study.observations and not study.observations.is_planned.any()
            if has_no_sheet and not behind[0].after_observations:
                plan = plan.changed(after_observations=False)
        recipe = self._recipe_without(name)
        self._set_aside(recipe["base"])
        if recipe["added"] or recipe["base"] == _UPLOADED:
            self._use(study, recipe)
        else:
            self.name = recipe["base"]
        if isinstance(calibrate.use, tuple):
            calibrate = calibrate.changed(use=self.default("calibrate").use)
        self._carry_over(without_layer(plan, name), calibrate)

    def _recipe_without(self, name: str, kind: str | None = None) -> dict[str, Any]:
        own: dict[str, Any] = {"base": self.name, "added": [], "title": self.titles()[self.name]}
        recipe = self.get(f"recipe {self.name}") or own
        added = [
            (its, path)
            for its, path in recipe["added"]
            if (Path(path).name, kind or its) != (name, its)
        ]
        return recipe | {"added": added, "title": recipe["title"].replace(f" + {name}", "")}

    def _made(self, recipe: dict[str, Any]) -> Study:
        if recipe["base"] != _UPLOADED:
            study = self.load(recipe["base"])
        else:
            intake = read_folder(Path(recipe["folder"]), DataChoices.parse(recipe["choices"]))
            if intake.study is None:
                raise KalmanacError(f"Your files cannot be read again. {intake.problem}")
            study = intake.study
        for kind, path in recipe["added"]:
            study = _with_file(study, kind, Path(path))
        return study

    def _carry_over(self, plan: PlanChoices, calibrate: CalibrateChoices) -> None:
        for page, choices in (("plan", plan), ("calibrate", calibrate)):
            self.choose(page, choices)
            self.save(page)

    def _set_aside(self, base: str) -> None:
        """The study in use makes way for its successor. Another from its `base` stays on offer."""
        latest = {key: name for key, name in self.get("latest", {}).items() if name != self.name}
        if other := latest.pop(base, None):
            latest[other] = other
        self.put("latest", latest)

    def _use(self, study: Study, recipe: dict[str, Any]) -> None:
        name = f"{OWN_STUDY}-{secrets.token_hex(4)}"
        self.put(f"recipe {name}", recipe | {"has_map": bool(study.maps)})
        self.put("latest", self.get("latest", {}) | {recipe["base"]: name})
        # Earlier uploads can be read again, and need not stay in memory.
        self._studies = {key: one for key, one in self._studies.items() if key == OWN_STUDY}
        self._studies[name], self.name = study, name

    def _key(self, page: str) -> str:
        return f"choices {page} {'' if page in WITHOUT_STUDY else self.name}"


def _with_file(study: Study, kind: str, path: Path) -> Study:
    add = with_observations if kind == "sheet" else with_layer
    return add(study, locate(path.parent, path.name))


def _plans_behind(study: Study, sheet: str) -> list[DesignSettings]:
    plans = filter(None, study.observations.sheet_plans if study.observations else ())
    return [one.settings for one in plans if one.file == sheet]
