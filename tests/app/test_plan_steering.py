"""Undo, and what the Plan page does about settings that no design meets."""

from unittest.mock import patch

import pytest
import xarray as xr

from kalmanac import load_study
from kalmanac.examples.catalogue import load_example
from kalmanac_app import PlanExplorer
from kalmanac_app.reports.plan import plan_report
from kalmanac_app.widgets.inputs import SliderInput
from pages import frame_of, layer_of, unsolved, words
from studies import write_map_study


@pytest.fixture
def page(tmp_path):
    page = PlanExplorer(load_study(write_map_study(tmp_path)), restarts=0)
    page.add_viewer(lambda: None)
    return page


def tap(page, x, y):
    page.act(lambda: page.frame.cards["map"].gestures.tap(x, y))


def test_undo_leaves_a_slider_that_was_moved_after_the_steering(page):
    page.set(base_camp=[20, 10], route_length=150)
    tap(page, 30, 20)
    assert page.choices.pinned
    page.set(route_length=200)
    page.act("undo")
    assert (page.choices.pinned, page.choices.route_length) == ((), 200)


def test_undoing_the_first_camp_takes_back_the_route_that_it_brought(page):
    page.set(tool="base")
    tap(page, 20, 10)
    assert page.choices.route_length
    page.act("undo")
    assert (page.choices.base_camp, page.choices.route_length) == (None, None)


def test_a_refused_pin_is_drawn_and_can_be_undone_and_tabs_still_switch(page):
    page.set(sites=1, pinned=[[30, 20]])
    tap(page, 10, 10)
    assert page.error and not page.settled
    refused = layer_of(page.frame.cards["map"].body, "refused").data
    assert (*refused["x"], *refused["y"]) == page.choices.pinned[1]
    page.act({"detail": "sites"})
    assert page.error and page.frame.cards["detail"].heading.chosen == "sites"
    page.act("undo")
    assert page.settled and not page.error
    assert "refused" not in [layer.key for layer in page.frame.cards["map"].body.layers]


def test_the_lasso_is_ready_before_the_next_plan_is(page):
    with patch.object(page, "_request"):
        page.tool = "exclude"
    assert page.frame.cards["map"].gestures.tool == "lasso"


def test_only_a_study_with_a_speed_has_a_limit_on_it_and_the_report_states_it(blank_figures):
    def sliders(page):
        return [one for one in page.controls() if one.key == "exclude_above"]

    assert not sliders(unsolved(PlanExplorer, load_example("ice-sheet")))
    page = unsolved(PlanExplorer, load_example("greenland"), restarts=0, validation=False)
    (slider,) = sliders(page)
    steps = {slider.show(one): one for one in slider.values}
    assert steps["no limit"] == page.choices.exclude_above
    page.exclude_above = (("invented_speed", 40.0),)
    names = SliderInput(page, slider)._slider.widget.names
    assert "30 m/yr, 40 m/yr, 50 m/yr" in ", ".join(names) and names[-1] == "no limit"
    frame = frame_of(page, exclude_above=steps["30 m/yr"])
    assert not layer_of(frame.cards["map"].body, "shading").is_empty
    said = "the invented surface speed is above 30 m/yr in over 5% of the runs"
    assert said in words(plan_report(page.answer.result))


@pytest.mark.parametrize("key", ["model_error", "taper"])
def test_a_slider_that_is_moved_before_the_first_answer_loses_no_move(key):
    page = unsolved(PlanExplorer, load_example("ice-sheet"))
    control = next(one for one in page.controls() if one.key == key)
    slider = SliderInput(page, control)
    widget = slider.show(control)[0]
    start = widget.value
    with patch.object(PlanExplorer, "_request"):
        widget.value = start + 1
        assert slider.show(control)[0] is widget and "…" not in widget.names
        assert widget.names[widget.value - widget.start] == control.show(control.values[0])
        # This one left the browser before the new steps came.
        widget.value = start + 2
    assert getattr(page, key) == control.values[1]


def test_a_button_removes_a_doubtful_site_even_if_it_is_pinned(tmp_path):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    maps["h"] = maps.h.where((maps.x < 20) | ((maps.x == 40) & (maps.y == 20)))
    maps.to_netcdf(tmp_path / "maps.nc")
    page = PlanExplorer(
        load_study(path), pinned=[[0, 0], [40, 20]], validation=False, detail="notes"
    )
    frame = frame_of(page)
    assert "ruled-out cells enclose site" in frame.headline
    (button,) = frame.cards["detail"].tools
    page.act(button.action)
    assert [40, 20] not in page.result.sites.tolist() and [*map(list, page.pinned)] == [[0, 0]]
    frame = frame_of(page)
    assert "enclose" not in frame.headline and not frame.cards["detail"].tools


def test_the_first_answer_says_that_its_sites_may_move(tmp_path):
    page = unsolved(PlanExplorer, load_study(write_map_study(tmp_path)))
    assert "a draft; sites may move" in frame_of(page).headline
    assert "draft" not in frame_of(page, True).headline


def test_one_press_also_removes_the_doubtful_cell_that_would_come_next(tmp_path):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    maps["h"] = maps.h.where((maps.x < 20) | ((maps.x == 40) & maps.y.isin([10, 30])))
    maps.to_netcdf(tmp_path / "maps.nc")
    page = PlanExplorer(
        load_study(path), sites=1, pinned=[[40, 10]], validation=False, detail="notes"
    )
    page.act(frame_of(page).cards["detail"].tools[0].action)
    assert [*map(list, page.banned)] == [[40, 10], [40, 30]]
