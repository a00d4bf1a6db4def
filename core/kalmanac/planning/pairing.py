"""Whether a study's table of parameters seems to belong to other runs than its maps."""

from kalmanac.arrays import evenly_spaced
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


def seems_wrongly_paired(study: Study, campaign: PlanInputs) -> bool:
    """Whether none of the maps that are to be measured follows the parameters."""
    return all(_ignores_parameters(study, output) for output in campaign.outputs)


@per_study(4)
def _ignores_parameters(study: Study, output: Output) -> bool:
    runs, columns = study.ensemble, output.columns.start + evenly_spaced(output.size, _MOST_CELLS)
    return seem_unrelated(Ensemble(study.space().scaled(runs.parameters), runs.outputs_at(columns)))
