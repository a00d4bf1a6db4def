from kalmanac_app.controls import Menu, MultiChoice, Slider
from kalmanac_app.pages.calibrate.choices import CalibrateChoices
from kalmanac_app.state import State
from kalmanac_app.widgets.sidebar import Sidebar

NAME = '"><b onclick=x>'
CONTROLS = [
    Slider(key="error_scale", label="", help="", values=[1, 2, 4]),
    Menu(key="x", label=NAME, help=NAME, options={None: "", NAME: NAME}),
    MultiChoice(key="use", label="", help="", options={"a": "a", NAME: NAME}),
]


def test_a_slider_makes_room_for_a_value_between_its_steps():
    sidebar = Sidebar(CONTROLS, state := State(CalibrateChoices(error_scale=3)))
    assert 'max="3" value="2" aria-valuetext="3"' in sidebar.markup()
    sidebar.moved("error_scale", 3)
    assert state.value.error_scale == 4


def test_moves_set_their_key_and_stale_ones_nothing():
    sidebar = Sidebar(CONTROLS, state := State(CalibrateChoices()))
    for key, step in (("x", 1), ("use", 0), ("sites", 2), ("error_scale", 9)):
        sidebar.moved(key, step)
    assert state.value == CalibrateChoices(x=NAME, use=(NAME,))
    assert "<b onclick" not in sidebar.markup()
