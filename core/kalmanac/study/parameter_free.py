"""Studies whose runs differ by more than a few parameters: by bed, by weather or by model."""

from dataclasses import replace

from kalmanac.inference.ensemble import Ensemble
from kalmanac.messages import counted
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study
from kalmanac.study.settings import DesignSettings


def has_too_many_parameters(study: Study) -> bool:
    """Whether the runs are too few to regress the outputs on the parameters and check the fit."""
    return bool(study.parameters) and len(study.ensemble) <= len(study.parameters) + 2


def is_parameter_free(study: Study) -> bool:
    """Whether the study has no parameters, or too many to carry its forecasts and maps."""
    return not study.parameters or has_too_many_parameters(study)


@per_study(1)
def without_parameters(study: Study) -> Study:
    """The same runs, taken to differ for no stated reason. A taper is then plain localisation."""
    runs, others = study.ensemble, study.held_out
    note = (
        f"{len(runs)} runs cannot show the effects of {counted(len(study.parameters), 'parameter')}"
        ", so forecasts and maps are estimated directly from the measurements."
    )
    return replace(
        study,
        parameters=(),
        ensemble=Ensemble(runs.parameters[:, :0], runs.outputs),
        held_out=others and replace(others, parameters=others.parameters[:, :0]),
        warnings=(*study.warnings, note),
    )


def as_planned(study: Study, design: DesignSettings) -> Study:
    """The study, less any parameters that are too many and that the plan's goal does not need."""
    is_in_the_way = design.goal in ("forecast", "map") and has_too_many_parameters(study)
    return without_parameters(study) if is_in_the_way else study


def with_suitable_defaults(study: Study) -> Study:
    """Default to a taper if `is_parameter_free`, and without parameters to a goal of outputs."""
    spec, changes = study.spec, dict[str, object]()
    is_free = is_parameter_free(study)
    data = study.observations
    is_on_maps = data is None or all(study.outputs[at] in study.maps for at in {*data.output})
    if is_free and study.maps and is_on_maps and "taper" not in spec.calibration.model_fields_set:
        changes["calibration"] = spec.calibration.model_copy(update={"taper": "auto"})
    if not study.parameters and "goal" not in spec.design.model_fields_set:
        has_forecast = spec.design.goal_map is None and any(one.names for one in study.outputs)
        changes["design"] = spec.design.model_copy(
            update={"goal": "forecast" if has_forecast else "map"}
        )
    return replace(study, spec=spec.model_copy(update=changes)) if changes else study
