import panel as pn
import pytest

from kalmanac_app.widgets.buttons import Linked


@pytest.mark.parametrize(
    ("kind", "value", "places"),
    [(pn.widgets.RadioButtonGroup, "c", (1, 2)), (pn.widgets.CheckButtonGroup, ["c"], ([1], [2]))],
)
def test_the_same_choice_stays_lit_when_an_option_comes_or_goes_before_it(kind, value, places):
    heard = []
    group = Linked(kind(), heard.append)
    model = group.widget.get_root()
    for options, place in zip((["a", "c"], ["a", "b", "c"]) * 2, places * 2, strict=True):
        group.show(options=options, value=value)
        assert (model.labels, model.active) == (options, place)
    assert heard == []
