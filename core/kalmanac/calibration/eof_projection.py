"""Replacing each group's observations by their weights on a few EOFs."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from kalmanac.arrays import Floats, Indices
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

    @classmethod
    def of(cls, operator: Operator) -> "_Seen":
        matrix = operator.matrix
        return cls(
            tuple(a.tobytes() for a in (matrix.data, matrix.indices, matrix.indptr)), operator
        )


def project(
    study: Study,
    ensemble: Ensemble,
    data: Observations,
    count: int,
    notes: list[str],
    kept: Indices | None = None,
) -> tuple[Observations, Floats]:
    """Replace each group of `data` by its weights on `count` EOFs (Higdon et al., section 2.3).

    The EOFs are those of the study's pilot runs if it has any, and otherwise those of `ensemble`,
    or of its `kept` runs. A group stays as it is if it already consists of weights, has at most
    `count` members, or is a field sheet, whose plan counted on every site. Anything that is lost on
    the way is added to `notes`.

    Returns:
        The projected observations, which are `data` itself if no group is projected. Also the
        variance (n,) of the model's own variability in each, which is 1 for a pilot run's EOF and
        otherwise 0. The paper counts that as error.
    """
    names, group_of = data.group_index
    parts, variability = [], []
    for index, name in enumerate(names):
        group, is_pilot = data.take(group_of == index), False
        is_weights = study.outputs[group.output[0]].modes is not None
        if len(group) > count and not (is_weights or group.is_planned.any()):
            modes, is_pilot = _modes(study, ensemble, _Seen.of(group.operator))
            if not is_pilot and kept is not None:
                modes = leading_modes(group.operator(ensemble.outputs)[kept], count)
            group = _on_modes(group, modes[:count])
            if len(group) < count:
                notes.append(
                    f'The runs span only {counted(len(group), "EOF")} of "{name}", not {count}.'
                )
        parts.append(group)
        variability.append(np.full(len(group), float(is_pilot)))
    if sum(map(len, parts)) == len(data):
        return data, np.zeros(len(data))
    if len(parts) > 1 and not data.error.is_diagonal:
        notes.append(
            "Each group is projected by itself, so errors shared between groups are ignored."
        )
    return Observations.combine(parts), np.concatenate(variability)


def _on_modes(group: Observations, modes: Floats) -> Observations:
    name = group.groups[0]
    return Observations(
        names=tuple(f"{name} EOF {number + 1}" for number in range(len(modes))),
        groups=(name,) * len(modes),
        values=modes @ group.values,
        error=group.error.mixed(modes),
        operator=Operator(sparse.csr_array(modes) @ group.operator.matrix),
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
