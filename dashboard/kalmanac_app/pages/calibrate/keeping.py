"""An answer that is kept for comparison, and how its settings differ from the present one's."""

from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.map_operators import default_sampling
from kalmanac.calibration.quoted import Quoted
from kalmanac.messages import counted, in_words
from kalmanac.study.number_text import short
from kalmanac_app.pages.calibrate import wording
from kalmanac_app.pages.calibrate.choices import SAMPLINGS
from kalmanac_app.plots.posterior import Kept

_OPERATOR = {
    "points",
    "regions",
    "transect_points",
    "use",
    "axis_min",
    "axis_max",
}


def ghost(old: Calibration, new: Calibration) -> Kept:
    before, now = (
        dict(one.settings) | {"sampling": one.settings.sampling or default_sampling(one.study)}
        for one in (old, new)
    )
    changed = [key for key in before if before[key] != now[key] and key != "compare"]
    if "sampling" in changed:
        # The old operator's name says all, and its points are not further observations.
        changed = [key for key in changed if key not in ("points", "regions", "transect_points")]
    words = dict.fromkeys(_as_it_was(old, key) for key in changed)
    return Kept(Quoted(old), in_words([*words], most=3) or "now change a setting")


def _as_it_was(old: Calibration, key: str) -> str:
    value = getattr(old.settings, key)
    if key == "sampling":
        return SAMPLINGS[value or default_sampling(old.study)].lower()
    if key == "seasons":
        return ", ".join(value or ["all seasons"])
    if key in _OPERATOR:
        return Quoted(old).data_in_words
    if key == "stages":
        return counted(len(old.stage_runs), "stage")
    if key == "taper":
        return wording.taper(old).name
    if key == "error_scale":
        return f"errors × {short(value)}"
    return f"{key.replace('_', ' ')} {'as at first' if value is None else value}"
