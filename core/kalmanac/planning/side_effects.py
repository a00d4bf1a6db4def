"""Parameters that a plan's own sites narrow, though its validation says that they do not.

A validation chooses the sites again for the goal. Other sites may serve that as well, and yet say
nothing of a parameter outside it.
"""

from weakref import WeakKeyDictionary

from kalmanac.design.validation import validate
from kalmanac.messages import in_words
from kalmanac.planning.narrowing import HARDLY, goal_parameters, widths_left
from kalmanac.planning.plan import Plan
from kalmanac.study.number_text import percent

_CLEARLY = 0.85
_FOUND: WeakKeyDictionary[Plan, dict[int, float]] = WeakKeyDictionary()


def side_effects(plan: Plan) -> dict[int, float]:
    """By its index, the share of each such parameter's interval that these very sites leave."""
    if plan not in _FOUND:
        _FOUND[plan] = _side_effects(plan)
    return _FOUND[plan]


def about_side_effects(plan: Plan) -> str:
    """Sentences on any that there are."""
    found = [
        f"{plan.study.parameters[index].label} by about {percent(1 - left)}"
        for index, left in side_effects(plan).items()
    ]
    return (
        f"This very plan may also narrow {in_words(found, most=4)}. The validation misses that, as "
        "it chooses sites afresh for the goal alone."
    ) * bool(found)


def _side_effects(plan: Plan) -> dict[int, float]:
    if not (plan.free.validated_after and plan.search.wanted):
        return {}
    aimed_at = [] if plan.outlook else goal_parameters(plan)
    claimed, checked = plan.free.after.sd / plan.free.before.sd, widths_left(plan).round(2)
    suspects = [
        index
        for index in range(len(checked))
        if index not in aimed_at and checked[index] > HARDLY and claimed[index] < _CLEARLY
    ]
    if not suspects:
        return {}
    (as_they_are,) = validate(plan.campaign.problem, lambda fit, step: [plan.measured])
    left = widths_left(plan, as_they_are)
    return {index: float(left[index]) for index in suspects if left[index] < _CLEARLY}
