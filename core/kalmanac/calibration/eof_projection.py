"""Replacing each group's observations by their weights on a few EOFs."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from kalmanac.arrays import Floats
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.eofs import leading_modes, pilot_modes
from kalmanac.inference.operators import Operator
from kalmanac.messages import counted
from kalmanac.study.cache import per_study
from kalmanac.study.data import Observations, Study

MOST_EOFS = 200


@dataclass(frozen=True)
class _Seen:
    """An operator as a cache key: equal when its entries are."""

    entries: tuple[bytes, ...]
    operator: Operator = field(compare=False)


def project(
    study: Study, ensemble: Ensemble, data: Observations, count: int, notes: list[str]
) -> Observations:
    """Replace each group of `data` by its weights on `count` EOFs (Higdon et al., section 2.3).

    The EOFs are those of the study's pilot runs if it has any, and otherwise those of `ensemble`. A
    group stays as it is if it already consists of weights or has at most `count` members. Anything
    that is lost on the way is added to `notes`.
    """
    names, group_of = data.group_index
    parts = []
    for index, name in enumerate(names):
        group = data.take(group_of == index)
        if len(group) > count and not study.outputs[group.output[0]].modes:
            group = _project_group(study, ensemble, group, count)
            if len(group) < count:
                notes.append(
                    f'The runs span only {counted(len(group), "EOF")} of "{name}", not {count}.'
                )
        parts.append(group)
    if sum(map(len, parts)) == len(data):
        return data
    if len(parts) > 1 and not data.error.is_diagonal:
        notes.append(
            "Each group is projected by itself, so errors shared between groups are ignored."
        )
    return Observations.combine(parts)


def _project_group(
    study: Study, ensemble: Ensemble, group: Observations, count: int
) -> Observations:
    matrix = group.operator.matrix
    seen = _Seen(
        tuple(a.tobytes() for a in (matrix.data, matrix.indices, matrix.indptr)), group.operator
    )
    modes, is_pilot = _modes(study, ensemble, seen)
    modes, name = modes[:count], group.groups[0]
    error = group.error.mixed(modes)
    return Observations(
        names=tuple(f"{name} EOF {number + 1}" for number in range(len(modes))),
        groups=(name,) * len(modes),
        values=modes @ group.values,
        # As in the paper, the world's own variability, 1 for each weight, counts as error.
        error=error.plus(np.ones(len(modes))) if is_pilot else error,
        operator=Operator(sparse.csr_array(modes) @ matrix),
        output=np.full(len(modes), group.output[0]),
        places=np.full((len(modes), 2), np.nan),
    )


@per_study(16)
def _modes(study: Study, ensemble: Ensemble, seen: _Seen) -> tuple[Floats, bool]:
    """The EOFs (k, n) of what an operator observes, and whether they come from pilot runs."""
    if study.pilot is not None:
        is_seen = np.zeros(study.pilot.shape[1], dtype=bool)
        is_seen[seen.operator.support] = True
        # Judged by output, not by cell: a pilot may well have calm cells, such as ice-free ones.
        parts = (study.pilot[:, o.columns][:, is_seen[o.columns]] for o in study.outputs)
        if all(np.ptp(part, axis=0).any() for part in parts if part.size):
            return pilot_modes(seen.operator(study.pilot), MOST_EOFS), True
    return leading_modes(seen.operator(ensemble.outputs), MOST_EOFS), False
