"""Running a page's work without a browser."""

from kalmanac.arrays import ignore_progress
from kalmanac_app.controls import Menu, MultiChoice, Slider
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.state import settings_of


def frame_of(page, settled=False, **changes):
    """The page's quick or settled frame for these choices, with every drawing checked."""
    choices = page.state.default.changed(**changes)
    answers = page.solve(settings_of(page.settings_type, choices), ignore_progress)
    page.answer = answer = list(answers)[-1] if settled else next(answers)
    *_, frame = page.draw(answer.result, choices, ignore_progress)
    assert frame.headline
    for content in frame.cards.values():
        if isinstance(content.body, Drawing):
            check_drawing(content.body)
        else:
            assert ">nan" not in content.body
    return frame


def check_drawing(drawing):
    for ruler in (drawing.x, drawing.y):
        assert float("-inf") < ruler.limits[0] < ruler.limits[1] < float("inf")
        assert ruler.label or ruler.ticks
    assert any(not layer.is_empty for layer in drawing.layers)
    assert len({layer.key for layer in drawing.layers}) == len(drawing.layers)


def extremes(page):
    """Both ends of each slider, each entry of each menu, and each preset."""
    for control in page.controls():
        yield from control.presets.values()
        if isinstance(control, Slider) and control.values:
            yield from ({control.key: control.values[end]} for end in (0, -1))
        elif isinstance(control, Menu):
            yield from ({control.key: option} for option in control.options)
        elif isinstance(control, MultiChoice):
            yield from ({control.key: [option]} for option in list(control.options)[:3])
