"""From a workspace to the address that shows it, and back."""

from collections.abc import Mapping, Sequence

from kalmanac.calibration.next_plan import PLAN_DEPENDS_ON
from kalmanac.study.settings import DesignSettings
from kalmanac_app.pages.calibrate.choices import calibrate_controls
from kalmanac_app.pages.controls import Control
from kalmanac_app.pages.learn.choices import lesson_controls
from kalmanac_app.pages.plan.choices import plan_controls
from kalmanac_app.visits import links
from kalmanac_app.visits.workspace import OWN_STUDY, WITHOUT_STUDY, Workspace

PAGES = {
    "learn": "Learn",
    "calibrate": "Calibrate",
    "plan": "Plan measurements",
    "data": "Your data",
}
NO_MAP = (
    "Planning needs an output on a map, with each run's value in every cell. The study that was "
    "chosen has no map, or holds only the weights of its maps' main patterns (EOFs)."
)
_NOT_YOURS = (
    "This link is to uploaded files. They open only in the browser that sent them, and only while "
    "they are kept. Send them, or a saved study, again."
)
# Calibrate measures at the planned sites, and a plan builds on the calibration. So the links of
# each page carry the other's settings too, as in "plan.sites=3".
_OTHER_PAGE = {"calibrate": "plan", "plan": "calibrate"}


def query_of(work: Workspace, page: str) -> dict[str, str]:
    query = {"page": page} | ({} if page in WITHOUT_STUDY else {"study": work.name})
    other = {f"{_OTHER_PAGE[page]}.{key}": text for key, text in _carried(work, page).items()}
    return query | work.link(page) | other


def study_in(work: Workspace, link: Mapping[str, str]) -> str:
    """The name of the study that must be loaded before the link is followed."""
    return next(filter(work.has, (link.get("study", ""), work.name, work.first_name)))


def follow(work: Workspace, link: Mapping[str, str]) -> tuple[str, list[str]]:
    """Set the workspace as a link says. Give its page, and notices of what it could not set."""
    query, notices = dict(link), []
    work.name, name = study_in(work, link), query.pop("study", None)
    if name is not None and name != work.name:
        if name.partition("-")[0] == OWN_STUDY:
            return "data", [_NOT_YOURS]
        notices.append(links.ignored("study", name))
    first = "learn"
    if work.name.startswith(OWN_STUDY):
        first = "calibrate" if work.study.observations else "plan"
    if (page := query.pop("page", first)) not in PAGES:
        notices.append(links.ignored("page", page))
        page = first
    if page == "plan" and not work.study.maps:
        page, notices = "calibrate", [*notices, NO_MAP]
    for other in _OTHER_PAGE:
        prefixed = [key for key in query if key.startswith(f"{other}.")]
        given = {key.partition(".")[2]: query.pop(key) for key in prefixed}
        if work.study.maps and (given or other == _OTHER_PAGE.get(page)):
            # What such a link leaves out is at its default, whatever this visitor had before.
            carried = _carried(work, page) if other == _OTHER_PAGE.get(page) else {}
            rest = {key: text for key, text in work.link(other).items() if key not in carried}
            notices += _set(work, other, rest | given)
    return page, notices + _set(work, page, query)


def _carried(work: Workspace, page: str) -> dict[str, str]:
    if page not in _OTHER_PAGE:
        return {}
    in_plan = PLAN_DEPENDS_ON if work.study.observations else {"ignore_bounds"}
    wanted = in_plan if page == "plan" else DesignSettings.model_fields
    return {key: text for key, text in work.link(_OTHER_PAGE[page]).items() if key in wanted}


def _set(work: Workspace, page: str, query: Mapping[str, str]) -> list[str]:
    if query == work.link(page):
        return []
    choices, notices = links.decode(
        query, work.default(page), _controls(work, page) if query else []
    )
    work.choose(page, choices)
    return notices


def _controls(work: Workspace, page: str) -> Sequence[Control]:
    if page in WITHOUT_STUDY:
        return lesson_controls() if page == "learn" else []
    if page == "plan":
        return plan_controls(work.study, work.default(page))
    return calibrate_controls(work.study)
