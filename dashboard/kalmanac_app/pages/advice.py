"""The library's advice names a study file's keys. On a page, it names the controls instead."""

import re

from kalmanac.study.unit_text import distance_name
from kalmanac_app.plots.posterior import COMPARISONS

# Each is replaced in turn, so a phrase comes before any shorter one within it.
PHRASES = {
    "Set the keys under [calibration] to take them otherwise, or after_observations = false": (
        "Calibrate sets how they are taken. Choose “Set them aside”, under Advanced,"
    ),
    'use "log" under [parameters]': "use “On a log scale”",
    "stages = 2": "a stage count of 2",
    'compare = "emulator"': f"comparing with “{COMPARISONS['emulator']}”",
    'compare = "lasso"': f"“Compare with” to “{COMPARISONS['lasso']}”",
    "eofs = 20": "“EOFs” to 20",
    'discrepancy = "estimate"': "“Model discrepancy”, under Advanced, to “Estimate”",
    "ignore_bounds = false": "“Parameter bounds”, under Advanced, to “Respect”",
    "ignore_bounds = true": "“Parameter bounds”, under Advanced, to “Ignore”",
    'transform = "log10"': 'transform = "log10" in the study file',
    " under [calibration].": " on the Calibrate page.",
    'Choose at least one under "use".': "Choose at least one.",
    "Set sd under [design].": "Set “Measurement error” to your own.",
    "Set model_error under [design]": "Set “Model error”",
    'model_error = "estimate" needs': "An estimate of the model error needs",
    "Set exclude_above": "Set “Highest speed”",
    "Set min_spacing": "Set “Minimum spacing”",
    "Set also_model_error under [design]": "Set its “Model error”",
    'Move it, or set travel = "air"': "Move it, press Undo, or choose “By air”",
    "A route_length of": "A route length of",
    "a route_length of": "a route length of",
    '"base_camp" is not': "The base camp is not",
    '"route_length" needs a camp to start from. Set base_camp.': (
        "A route needs a camp to start from. Place one with “Base camp”."
    ),
    "Set route_length to plan a trip from base_camp.": "It counts once there is a route.",
    "Set route_length to plan": "Set “Route length” to plan",
    "Set base_camp and budget": "Place a camp and set a budget",
    "Set budget.": "Set “Budget”.",
    "List the ones that matter in goal_parameters.": "Choose the ones that matter.",
    'Set goal = "parameters"': "Set “Goal” to “Chosen parameters”",
    'Set goal = "forecast" to': "Set “Goal” to “A forecast” to",
    'Set goal = "map"': "Set “Goal” to “A whole map”",
    'Set sampling = "points", "cells" or "transect"': "Observe points, cells or a transect",
    'Set sampling = "regions"': "Observe regions",
    'Set sampling = "transect"': "Observe a transect",
    "Name it in exclude_layers, include_layers, existing_layers, cost_map, sd_map or model_error "
    "under [design]": "Give it a use, under Advanced,",
}
_UNUSED = re.compile(r'^"(\w+)" in \[(?:design|calibration)\] has no effect')
_SPACING = re.compile(r"(?<=spacing” over )([\d,.]+) (.+?)(?= to keep)")
_REFUSED = re.compile(r'^"([a-z]+(?:_[a-z]+)+)"(?= cannot be)')


def by_controls(words: str) -> str:
    for phrase, control in PHRASES.items():
        words = words.replace(phrase, control)
    words = _SPACING.sub(lambda at: distance_name(float(at[1].replace(",", "")), at[2]), words)
    words = _REFUSED.sub(lambda key: f"“{key[1].replace('_', ' ').capitalize()}”", words)
    return _UNUSED.sub(lambda key: f"The setting “{key[1].replace('_', ' ')}” has no effect", words)
