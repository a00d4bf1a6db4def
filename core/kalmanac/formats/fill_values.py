"""Fill values, such as −9999, that a file uses without declaring them."""

from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats, Mask

_USUAL = np.array(
    [-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768, -2e9]
    + [sign * size for size in (1e20, 1e30, 1e35, 1e36, 9.99e33, 9.96921e36) for sign in (1, -1)]
    + [-3.4028235e38, 3.4028235e38]
)


@dataclass(frozen=True)
class Fills:
    """What the study file says about a file's undeclared fill values.

    Attributes:
        missing: A value that means "missing".
        guess: Whether the usual fill values mean that too, where they stand apart from the data.
    """

    missing: float | None = None
    guess: bool = True

    def blank(self, values: Floats, packing: tuple[float, float] = (1, 0)) -> list[float]:
        """Replace fill values with NaN in place, and return those that were guessed.

        Args:
            values: The array to change, of any shape.
            packing: The scale and offset of packed data, which also changed any fill value.
        """
        if self.missing is not None:
            for missing in {self.missing, self.missing * packing[0] + packing[1]}:
                values[np.isclose(values, missing, rtol=1e-6, atol=0)] = np.nan
        found = suspects(values, packing) if self.guess and values.size > 1 else []
        for value in found:
            values[values == value] = np.nan
        return found


def suspects(values: Floats, packing: tuple[float, float] = (1, 0)) -> list[float]:
    """The usual fill values among `values` that seem to be meant as such.

    One counts only if it is the smallest or largest value, and either lies well apart from the
    rest or has the opposite sign to all of them.
    """
    found: list[float] = []
    usual = np.concatenate([_USUAL, _USUAL * packing[0] + packing[1]])
    for extreme in (np.fmin, np.fmax):
        end = float(extreme.reduce(values, axis=None))
        while (np.abs(end - usual) <= 1e-6 * np.abs(usual)).any() and end not in found:
            is_other = ~np.isin(values, [*found, end])
            low, high = (
                f.reduce(values, axis=None, where=is_other, initial=np.nan)
                for f in (np.fmin, np.fmax)
            )
            is_close = min(abs(end - low), abs(end - high)) < 0.25 * (high - low)
            if is_close and not end * low < 0 > end * high:
                break
            found.append(end)
            end = float(extreme(low, high))
    return found


def is_usual_fill(values: Floats) -> Mask:
    """Mark the values that models commonly write for "missing"."""
    marked = np.abs(values) > 998
    large = values[marked]
    marked[marked] = np.any([np.abs(large - fill) <= 1e-6 * abs(fill) for fill in _USUAL], axis=0)
    return marked


def guess_note(value: float, name: str) -> str:
    """The note that names a guessed fill value in the variables or columns `name`."""
    return (
        f"{value:g} in {name} is taken to mean that a value is missing. If it is a real value, "
        "set guess_missing = false."
    )
