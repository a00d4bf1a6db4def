"""Which keys of [calibration] change nothing in a calibration."""

from kalmanac.calibration.choose_observations import is_synthetic_map
from kalmanac.calibration.inputs import FilterInputs, observed_outputs
from kalmanac.study.data import Study
from kalmanac.study.geometry import Curve
from kalmanac.study.settings import CalibrationSettings
from kalmanac.study.unused_keys import Unused, taper_rules, unused_warnings


def unused_calibration_keys(
    study: Study, settings: CalibrationSettings, inputs: FilterInputs, runs_model: bool
) -> list[str]:
    """A warning for each key that is set but played no part in making `inputs` or the stages.

    `runs_model` says that any later stages have real runs, and not an emulator's.
    """
    outputs = observed_outputs(study, study.observations or inputs.measured)
    has_stored_eofs = any(output.modes for output in outputs)
    is_single = settings.stages == 1 or (
        isinstance(settings.stages, tuple) and not settings.stages[1:]
    )
    # The examples choose what would be run ahead of time, for the page's slider of stages.
    is_example = study.spec.model is not None and study.spec.model.simulator is not None
    rules = [
        Unused(
            settings.sampling not in ("cells", "points", "transect"),
            ("points",),
            'Set sampling = "points", "cells" or "transect" to make it count.',
        ),
        Unused(
            settings.sampling != "regions",
            ("regions",),
            'Set sampling = "regions" to make it count.',
        ),
        Unused(
            settings.sampling != "transect",
            ("transect_points",),
            'Set sampling = "transect" to make it count.',
        ),
        Unused(
            is_synthetic_map(study, settings),
            ("use", "seasons", "axis_min", "axis_max"),
            "It chooses among real [[observations]], and these are synthetic samples of a map. "
            "Choose their places with sampling.",
        ),
        Unused(
            not has_stored_eofs,
            ("seasons",),
            "It counts only for an observed output that is stored with eof_patterns.",
        ),
        Unused(
            not any(isinstance(output.geometry, Curve) for output in outputs),
            ("axis_min", "axis_max"),
            "It counts only for observations of a curve. Choose among these with use.",
        ),
        Unused(
            inputs.data is inputs.measured and not has_stored_eofs,
            ("eofs",),
            f"It counts only for a group of more than {settings.eofs} observations that is not "
            "a field sheet.",
        ),
        Unused(
            is_single or not isinstance(settings.stages, int),
            ("split",),
            "Set stages to a count of 2 or more to make it count.",
        ),
        Unused(settings.stages != "auto", ("max_stages",), 'Set stages = "auto" to make it count.'),
        Unused(
            is_single and not is_example, ("rerun",), "Set stages to 2 or more to make it count."
        ),
        Unused(
            is_single or not runs_model,
            ("min_runs",),
            "It counts only where the model is run again between stages.",
        ),
        Unused(
            not any(parameter.bounds for parameter in study.parameters),
            ("ignore_bounds",),
            "It counts once [parameters] has bounds.",
        ),
        *taper_rules(settings, bool(inputs.taper or inputs.localising)),
    ]
    return unused_warnings(settings, "[calibration]", rules)
