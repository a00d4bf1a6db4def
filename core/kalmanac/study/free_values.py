"""A study's runs on the scale on which the filter works."""

from kalmanac.inference.ensemble import Ensemble
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study


@per_study(4)
def free_runs(study: Study, runs: Ensemble, ignore_bounds: bool) -> Ensemble:
    """The same `runs` with their parameters as free values, which bounds do not limit."""
    space = study.space(ignore_bounds=ignore_bounds)
    return runs if space.is_identity else Ensemble(space.to_free(runs.parameters), runs.outputs)
