"""Whether a study's table of parameters seems to belong to other runs than its maps."""

from collections.abc import Sequence

from kalmanac.arrays import Indices, evenly_spaced
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.relatedness import seem_unrelated
from kalmanac.planning.inputs import PlanInputs
from kalmanac.study.cache import per_study
from kalmanac.study.data import Output, Study

WRONG_PAIRING = (
    "The parameters explain no more of what is to be measured than chance would. Their table may "
    "not belong to these runs, or its ids may not match theirs."
)
_MOST_CELLS = 1000


def seems_wrongly_paired(study: Study, campaign: PlanInputs, cells: Sequence[int]) -> bool:
    """Whether the maps that are to be measured ignore the parameters, even at the `cells`."""
    if not all(_ignores_parameters(study, output) for output in campaign.outputs):
        return False
    # A sample of a large map can miss the one patch that responds, which the search would find.
    columns = campaign.columns.reshape(len(campaign.outputs), -1)[:, cells].ravel()
    return seem_unrelated(_runs_at(study, columns), picked_from=len(campaign.columns))


@per_study(4)
def _ignores_parameters(study: Study, output: Output) -> bool:
    columns = output.columns.start + evenly_spaced(output.size, _MOST_CELLS)
    return seem_unrelated(_runs_at(study, columns))


def _runs_at(study: Study, columns: Indices) -> Ensemble:
    runs = study.ensemble
    return Ensemble(study.space().scaled(runs.parameters), runs.outputs_at(columns))
