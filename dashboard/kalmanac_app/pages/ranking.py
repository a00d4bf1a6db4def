"""Which parameters and which output are shown when the visitor has not said."""

import numpy as np

from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.fit_checks import large_discrepancies
from kalmanac.calibration.inputs import observed_outputs
from kalmanac.calibration.quoted import Quoted
from kalmanac.study.data import Output, Study
from kalmanac.study.stations import by_station
from kalmanac_app.plots.curves import traces


def best_constrained(result: Calibration) -> list[int]:
    """In the order of the figures that are quoted, with any that are hardly narrowed last."""
    quoted = Quoted(result)
    return np.lexsort((quoted.sd_left, quoted.is_loose)).tolist()


def chosen_pair(study: Study, x: str | None, y: str | None, ranking: list[int]) -> tuple[int, int]:
    """The parameters on the two axes: those asked for, else the best constrained."""
    names = [parameter.name for parameter in study.parameters]
    asked = [names.index(name) if name in names else None for name in (x, y)]
    if asked[0] == asked[1]:
        asked[1] = None
    spare = sorted([index for index in ranking if index not in asked][: asked.count(None)])
    across, up = (index if index is not None else spare.pop(0) if spare else 0 for index in asked)
    return across, up


def output_on_show(result: Calibration, name: str | None = None) -> Output:
    """The output or trace of this `name`, or one that the model misses, or an observed one.

    One that can be drawn comes first.
    """
    observed = observed_outputs(result.study, result.setup.measured)
    drawn = [
        output
        for output in result.study.outputs
        if output.geometry or by_station(output) or (output.modes and output in observed)
    ]
    name = name or next(iter(large_discrepancies(result.setup)), None)
    asked = [
        output for output in drawn if name in (output.name, *(one.name for one in traces(output)))
    ]
    return (asked or [output for output in observed if output in drawn] or observed)[0]
