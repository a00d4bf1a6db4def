import pytest

from kalmanac_app.pages.calibrate.choices import CalibrateChoices
from kalmanac_app.pages.controls import Menu, Slider
from kalmanac_app.visits import links

CONTROLS = [
    Slider(key="stages", label="", help="", values=range(1, 11)),
    Menu(key="x", label="", help="", options={None: "", "1e3": "", "a": ""}),
]


def test_a_link_reproduces_every_choice_even_names_that_look_like_numbers():
    default = CalibrateChoices()
    sent = default.changed(
        truth_run="007", x="1e3", stages=3, taper=2.5, points=[[1, 2.5]], use=["a,b", "null"]
    )
    assert links.decode(links.encode(sent, default), default, CONTROLS) == (sent, [])


@pytest.mark.parametrize(
    "bad",
    [
        {"stages": "50"},
        {"stages": "-1"},
        {"seed": "NaN"},
        {"x": "b"},
        {"self": "1"},
        {"points": "[" * 5000},
    ],
)
def test_a_bad_value_falls_back_with_a_notice_and_the_rest_is_kept(bad):
    choices, (notice,) = links.decode(bad | {"taper": "4"}, CalibrateChoices(), CONTROLS)
    assert next(iter(bad)) in notice
    assert choices == CalibrateChoices(taper=4)
