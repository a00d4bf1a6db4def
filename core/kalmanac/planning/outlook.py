"""What a plan's sites would do for the forecasts, or the map, that are its goal."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.design.goals import Goal
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.messages import KalmanacError, in_words, listing, suggest
from kalmanac.planning.places import map_of, planned_output
from kalmanac.study.data import Output, Study
from kalmanac.study.quantity import Quantity
from kalmanac.study.settings import DesignSettings


@dataclass(frozen=True, eq=False)
class Outlook:
    """The errors of the goal's k values, in their outputs' units after any transform.

    Attributes:
        names: The forecasts' names, or the one name of a map whose k cells are the values.
        outputs: The output that each name belongs to.
        mean: The values' mean (k,) over the runs.
        estimate: Their best estimate (k,) so far.
        sds: Their sd (k,), under the keys of `Plan.intervals`.
        validated: Half the width (k,) of their 90% intervals, under the keys that are validated.
        areas: For a map, each cell's share (k,) of its area.
        is_direct: Whether they are estimated directly from the measurements, rather than through
            the parameters.
    """

    names: tuple[str, ...]
    outputs: tuple[Output, ...]
    mean: Floats
    estimate: Floats
    sds: dict[str, Floats]
    validated: dict[str, Floats]
    areas: Floats | None
    is_direct: bool

    @property
    def labels(self) -> list[str]:
        """The names as a reader should see them: an output's label, if it is all of that output."""
        return [quantity.label for quantity in quantities_of(self)]

    @property
    def half_widths(self) -> dict[str, Floats]:
        """Half the width of each name's 90% interval; for a map, its root mean square."""
        widths = {key: HALF_WIDTH * sd for key, sd in self.sds.items()} | self.validated
        if self.areas is None:
            return widths
        return {key: np.sqrt([self.areas @ width**2]) for key, width in widths.items()}

    @property
    def before_and_after(self) -> tuple[str, str]:
        """The keys to quote: without the new sites, and with them."""
        return (
            "Before" if "Before" in self.sds else "Prior",
            "Validated" if "Validated" in self.sds else "Claimed",
        )

    @property
    def way_in_words(self) -> str:
        """A sentence on how the values are estimated."""
        subject = "map" if self.areas is not None else "forecast"
        subject = "Each forecast" if self.names[1:] else f"The {subject}"
        if self.is_direct:
            return f"{subject} is estimated directly, from how it varies with the measured values."
        return f"{subject} is estimated through the parameters, which the measurements narrow."

    def to_dicts(self) -> list[dict[str, Any]]:
        """For each name, its `half_widths` as plain data."""
        widths, way = self.half_widths, "direct" if self.is_direct else "parameters"
        return [
            {"name": name, "units": output.working_units, "way": way}
            | {
                key.lower(): float(widths[key][index]) if key in widths else None
                for key in ("Prior", "Before", "Claimed", "Validated")
            }
            for index, (name, output) in enumerate(zip(self.names, self.outputs, strict=True))
        ]


def gaussian_prior(outlook: Outlook) -> Floats:
    """As the prior's `half_widths`, but always from the runs' sd, of which gains are shares."""
    return replace(outlook, validated={}).half_widths["Prior"]


def reaches_beyond(low: float, high: float, least: float, most: float) -> bool:
    """Whether over a tenth of an interval lies past either end of a range that is no point."""
    return bool(least < most and max(least - low, high - most) > 0.1 * (high - low))


def beyond_the_runs(study: Study, outlook: Outlook) -> list[str]:
    """A note on any forecasts whose present interval `reaches_beyond` all the runs."""
    if outlook.areas is not None or "Before" not in outlook.sds:
        return []
    runs = study.ensemble.outputs_at(np.array([forecasts(study)[name] for name in outlook.names]))
    half = outlook.half_widths["Before"]
    ends = outlook.estimate - half, outlook.estimate + half, runs.min(axis=0), runs.max(axis=0)
    found = [
        (label, "lower" if least - low > high - most else "upper")
        for label, low, high, least, most in zip(outlook.labels, *ends, strict=True)
        if reaches_beyond(low, high, least, most)
    ]
    sides = [*dict.fromkeys(side for _, side in found)]
    end = "the end that does so" if sides[1:] else f"its {''.join(sides)} end"
    return [
        f"The present interval of {in_words([label for label, _ in found], most=3)} reaches beyond "
        f"all the runs. The method knows nothing of a forecast's skew or limits, so {end} is in "
        "doubt."
    ] * bool(found)


def quantities_of(outlook: Outlook) -> list[Quantity]:
    """How each of the outlook's forecasts, or its map, is shown."""
    return list(map(Quantity.of, outlook.outputs, outlook.names))


def forecasts(study: Study) -> dict[str, int]:
    """The outputs that have names and so can be a goal, each with its column in the ensemble."""
    return {
        name: column
        for output in study.outputs
        for column, name in enumerate(output.names, output.columns.start)
    }


def forecast_names(study: Study, settings: DesignSettings) -> tuple[str, ...]:
    """The forecasts that the settings choose, by their present or former names."""
    known, asked = forecasts(study), settings.forecast
    renamed = {
        former: name
        for output in study.outputs
        for former, name in zip(output.origin.former_names, output.names, strict=False)
    }
    listed = [asked or next(iter(known), "")] if asked is None or isinstance(asked, str) else asked
    names = tuple(dict.fromkeys(renamed.get(name, name) for name in listed))
    if not names:
        raise KalmanacError(f'"forecast" must name at least one of {listing(list(known))}.')
    for name in names:
        if name not in known:
            # It may have been left out while reading.
            why = [note for note in study.warnings if re.search(rf"[:,] {re.escape(name)}\b", note)]
            hint = why[0] if name and why else suggest(name, known)
            raise KalmanacError(f'"forecast" must name a table output, not "{name}". {hint}')
    return names


def goal_map(study: Study, settings: DesignSettings) -> Output:
    """The map to narrow: the one named, or the first that is not measured, or else that one."""
    if settings.goal_map is not None:
        if (output := study.output(settings.goal_map)) not in study.maps:
            names = [one.name for one in study.maps]
            raise KalmanacError(
                f'"goal_map" must name a map, not "{output.name}". {suggest(output.name, names)}'
            )
        return output
    measured = planned_output(study, settings)
    return next((output for output in study.maps if output is not measured), measured)


def goal_of(study: Study, settings: DesignSettings) -> Goal:
    """What the settings' key `goal` asks the sites to tell about."""
    outputs = study.ensemble.outputs
    if len(outputs) < 3 and settings.goal in ("forecast", "map"):
        raise KalmanacError(f"A plan needs at least 3 runs, and there are {len(outputs)}.")
    if settings.goal == "map":
        output = goal_map(study, settings)
        areas = map_of(output).areas
        return Goal(forecast=outputs[:, output.columns], areas=areas / areas.sum())
    if settings.goal == "forecast":
        known = forecasts(study)
        columns = [known[name] for name in forecast_names(study, settings)]
        return Goal(forecast=outputs[:, columns if columns[1:] else columns[0]])
    if not study.parameters:
        raise KalmanacError(
            'This study has no parameters to narrow. Set goal = "forecast" or "map" under [design].'
        )
    if settings.goal != "parameters" or settings.goal_parameters is None:
        return Goal(by_trace=settings.goal == "trace")
    names = [parameter.name for parameter in study.parameters]
    for name in settings.goal_parameters or [""]:
        if name not in names:
            raise KalmanacError(
                f'"goal_parameters" must name at least one parameter. {suggest(name, names)}'
            )
    return Goal(parameters=sorted({names.index(name) for name in settings.goal_parameters}))
