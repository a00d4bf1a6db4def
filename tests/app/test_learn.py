import numpy as np
import pytest

from kalmanac.examples.one_parameter import MODELS
from kalmanac_app import Lesson
from kalmanac_app.pages.controls import Slider
from kalmanac_app.pages.learn.lesson import STEPS
from kalmanac_app.plots.learn import DENSITY_STYLES
from pages import extremes, frame_of

PAGE = Lesson()
EVERYTHING = list(DENSITY_STYLES)


def assert_all_methods_are_drawn(**changes):
    picture = frame_of(PAGE, **changes | {"methods": EVERYTHING}).cards["picture"].body
    for name in EVERYTHING:
        assert np.isfinite(picture.layer(f"{name} density").data["y"]).all(), changes
    assert np.ptp(picture.layer("exact density").data["y"]) > 0, changes
    assert np.isfinite(picture.layer("model").data["y"]).any(), changes


@pytest.mark.parametrize("model", MODELS)
def test_no_extreme_of_a_control_breaks_the_picture(model):
    for changes in extremes(PAGE):
        assert_all_methods_are_drawn(**changes | {"model": model})


def test_nor_do_several_extremes_at_once():
    rng, sliders = np.random.default_rng(0), [c for c in PAGE.controls() if isinstance(c, Slider)]
    for _ in range(60):
        changes = {slider.key: slider.values[-rng.integers(2)] for slider in sliders}
        assert_all_methods_are_drawn(**changes, model=str(rng.choice(list(MODELS))))


def test_the_picture_stands_with_no_method_chosen():
    assert frame_of(PAGE, methods=[]).cards["picture"].body.layer("prior density")


def test_each_steps_equation_carries_the_live_numbers():
    for number, step in enumerate(STEPS, 1):
        change = {"taper": 3} if step.on_the_ice_sheet else {"sd": 0.3}
        before, after = (
            frame_of(PAGE, step=number, **step.sets, **extra) for extra in ({}, change)
        )
        assert before.cards["lesson"].body != after.cards["lesson"].body


def test_members_leave_the_curve_in_an_update_and_return_when_run_again():
    def off_the_curve(layer, phase):
        picture = frame_of(PAGE, methods=["stages"], phase=phase).cards["picture"].body
        data = picture.layer(layer).data
        return np.abs(MODELS["saturating"].curve(data["x"]) - data["y"]).max()

    assert off_the_curve("members", phase=1) > 0.01
    assert off_the_curve("runs", phase=2) < 1e-6
