"""An idealised thermomechanical ice sheet, walled on three sides and open to the ocean at y = 0.

It stands in for the CISM runs of Higdon et al., which are not available. Its parameters are
`flow`, the log10 of a factor on the flow law's softness, and `conductivity`, in W/(m K).
"""

from kalmanac.examples.ice_sheet.domain import X_KM, Y_KM
from kalmanac.examples.ice_sheet.model import (
    PARAMETER_NAMES,
    PARAMETER_RANGES,
    YEARS,
    run,
    simulate,
)
from kalmanac.examples.ice_sheet.weather import WEATHER

__all__ = [
    "PARAMETER_NAMES",
    "PARAMETER_RANGES",
    "WEATHER",
    "X_KM",
    "YEARS",
    "Y_KM",
    "run",
    "simulate",
]
