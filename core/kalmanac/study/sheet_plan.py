"""The settings of the plan behind a field sheet, as they are written in one of its cells."""

from dataclasses import dataclass
from urllib.parse import parse_qsl, urlencode

from kalmanac.study.settings import DesignSettings, setting_text, setting_value

PLAN_COLUMN = "plan_settings"
# A spreadsheet cuts off a longer cell.
_LONGEST_CELL = 32_767
# The sheet's lines state these, or they do not steer the sites.
_NOT_WRITTEN = {"also_measure", "also_model_error", "fallback_distance", "own_sites", "validation"}


@dataclass(frozen=True)
class SheetPlan:
    """The [design] `settings` under which the sites of the sheet `file` were chosen.

    `planned` has the site, the output's name, and the x and y of every line, measured or not.
    `remarks` has each site at which the team wrote something, and what that was.
    """

    file: str
    settings: DesignSettings
    planned: tuple[tuple[str, str, float, float], ...]
    remarks: tuple[tuple[str, str], ...] = ()


def plan_text(settings: DesignSettings) -> str:
    """The keys that are not at their defaults, or nothing if they would not fit in a cell.

    They are written as a URL's query, which has no comma or quote to trip a simple CSV reader.

    >>> plan_text(DesignSettings(goal="forecast", base_camp="72.58 N 38.46 W"))
    'sites=5&goal=forecast&base_camp=72.58+N+38.46+W'
    """
    keys = settings.model_dump(mode="json", exclude_defaults=True, exclude=_NOT_WRITTEN)
    written = {key: setting_text(one) for key, one in ({"sites": settings.sites} | keys).items()}
    return text if len(text := urlencode(written, safe="[]")) <= _LONGEST_CELL else ""


def settings_in(text: str) -> DesignSettings:
    """The settings that `plan_text` wrote, or a `KalmanacError` if the text has been spoilt."""
    pairs = parse_qsl(text, keep_blank_values=True)
    return DesignSettings.parse({key: setting_value(value) for key, value in pairs})
