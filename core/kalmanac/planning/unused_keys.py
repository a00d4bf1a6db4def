"""Which keys of [design] change nothing in a plan."""

from kalmanac.planning.places import layers_in_use
from kalmanac.study.data import Output, Study
from kalmanac.study.settings import DesignSettings
from kalmanac.study.unused_keys import Unused, taper_rules, unused_warnings


def unused_design_keys(
    study: Study, settings: DesignSettings, output: Output, is_tapered: bool
) -> list[str]:
    """A warning for each key, and each layer, that does not steer a plan on the map `output`."""
    rules = [
        Unused(
            settings.goal != "parameters",
            ("goal_parameters",),
            'Set goal = "parameters" to make it count.',
        ),
        Unused(
            settings.goal == "parameters" and settings.goal_parameters is None,
            ("goal",),
            "All the parameters count alike. List the ones that matter in goal_parameters.",
        ),
        Unused(
            settings.goal != "forecast", ("forecast",), 'Set goal = "forecast" to make it count.'
        ),
        Unused(settings.goal != "map", ("goal_map",), 'Set goal = "map" to make it count.'),
        Unused(
            settings.base_camp is None,
            ("cost_per_distance",),
            "Set base_camp and budget to make travel count.",
        ),
        Unused(
            settings.route_length is None,
            ("trips", "travel"),
            "Set route_length to plan a trip from base_camp.",
        ),
        Unused(
            settings.route_length is None and settings.budget is None,
            ("base_camp",),
            "Set route_length to plan a trip from it, or a budget to make distant sites cost more.",
        ),
        Unused(
            settings.budget is None,
            ("cost_per_site", "cost_map", "cost_per_distance"),
            "Costs are added up, but they steer the sites only under a budget. Set budget.",
        ),
        Unused(
            study.observations is None,
            ("after_observations",),
            "It counts once the study has [[observations]].",
        ),
        Unused(
            True,
            ("own_sites",),
            "The plan is made without these sites. They are only set beside it, in its report and "
            "under Compare on the dashboard. List them in pinned to make them part of it.",
        ),
        *taper_rules(settings, is_tapered),
    ]
    warnings = unused_warnings(settings, "[design]", rules)
    measured = [output.name, *(name for name, _ in settings.also_measure)]
    warnings += [
        f'"also_measure" in [design] repeats "{name}", which is measured only once at each site. '
        "Name each output once, and give the planned output's error as sd."
        for name in dict.fromkeys(measured)
        if measured.count(name) > 1
    ]
    with_errors = [name for name, _ in settings.also_model_error]
    warnings += [
        f'"also_model_error" in [design] has no effect for an entry "{name}". Give one entry for '
        "each map that is measured as well as the planned one."
        for name in dict.fromkeys(with_errors)
        if name == output.name or name not in measured or with_errors.count(name) > 1
    ]
    used = layers_in_use(settings)
    return warnings + [
        f'The layer "{name}" has no effect. Name it in exclude_layers, include_layers, '
        "existing_layers, cost_map, sd_map or model_error under [design] to make it count."
        for name in study.layers
        if name not in used
    ]
