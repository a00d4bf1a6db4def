"""Converting observed values and their errors to the units that an output is calibrated in."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.study.data import Output
from kalmanac.study.units import conversion


def in_working_units(
    output: Output, raw: Floats, sd: Floats, units: tuple[str, str], where: str, warnings: list[str]
) -> tuple[Floats, Floats]:
    """Return values and variances in working units. The caller must check that they are finite.

    Args:
        output: The output that is observed.
        raw: The values.
        sd: Their errors, in the same units.
        units: The units that they are in, and the output's raw units. Either may be blank.
        where: The observations' file.
        warnings: Is told if stated units cannot be checked.
    """
    if units[0] and not units[1]:
        warnings.append(
            f'{where}: "{output.name}" states no units, so it is taken to be in "{units[0]}" too.'
        )
    factor, offset = conversion(*units, where)
    raw, sd = raw * factor + offset, sd * factor
    with np.errstate(all="ignore"):
        return output.transform.forward(raw), output.transform.forward_sd(raw, sd) ** 2
