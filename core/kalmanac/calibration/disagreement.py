"""Whether the filter's own estimate and the validated one, which stand side by side, differ."""

import numpy as np

from kalmanac.calibration.diagnostics import is_plain_filter_honest
from kalmanac.calibration.validated import Validated
from kalmanac.inference.gaussian import Gaussian
from kalmanac.messages import in_words
from kalmanac.study.data import Study


def disagreement(study: Study, own: Gaussian, checked: Validated, is_compared: bool) -> list[str]:
    """A note, if any, given the filter's `own` posterior in free values.

    Where the filter is not honest, a failed check has already said not to trust its estimate.
    """
    apart = np.flatnonzero(abs(own.mean - checked.free.mean) > checked.free.sd)
    labels = [study.parameters[index].label for index in apart]
    return [
        f"For {in_words(labels, most=4)}, the filter's own (Gaussian) estimate is more than one sd "
        "from the validated one. Only the validated estimate is checked on runs left out, so it is "
        "the one to rely on."
        + ' For a third opinion, try compare = "emulator".'
        * (not is_compared)
    ] * bool(labels and is_plain_filter_honest(checked.coverage))
