"""The explorers in a plain script, with no server and no browser."""

import numpy as np
import panel as pn
import param
import pytest
from bokeh.document import Document
from bokeh.models import ColumnDataSource

from kalmanac import KalmanacError, calibrate, load_study, plan_sites
from kalmanac.examples.catalogue import load_example
from kalmanac.study.settings import CalibrationSettings, DesignSettings
from kalmanac_app import CalibrationExplorer, Lesson, PlanExplorer
from kalmanac_app.pages.learn.lesson import STEPS
from studies import write_map_study, write_table_study


@pytest.fixture
def study(tmp_path):
    return load_study(write_map_study(tmp_path))


def widget(view, label):
    widgets = view.select(pn.widgets.Widget)
    return next(one for one in widgets if label in (one.label, *one.tags[:1]))


def plotted_sites(view):
    (source,) = [
        source
        for pane in view.select(pn.pane.Bokeh)
        for source in pane.object.select({"type": ColumnDataSource})
        if source.name.endswith(".sites")
    ]
    return np.c_[source.data["x"], source.data["y"]]


@pytest.mark.parametrize(
    ("explorer", "section"),
    [(PlanExplorer, DesignSettings), (CalibrationExplorer, CalibrationSettings)],
)
def test_every_key_is_a_typed_and_documented_parameter(explorer, section):
    assert issubclass(explorer, pn.viewable.Viewer)
    for key, field in section.model_fields.items():
        parameter = explorer.param[key]
        assert parameter.doc and parameter.default == field.default
        assert isinstance(
            parameter,
            param.Boolean | param.Number | param.String | param.Selector | param.ClassSelector,
        )


def test_limits_and_choices_are_the_study_files():
    assert isinstance(PlanExplorer.param.sites, param.Integer)
    assert PlanExplorer.param.sites.bounds == (1, None)
    assert PlanExplorer.param.sd.inclusive_bounds[0] is False
    assert CalibrationExplorer.param.eofs.bounds == (0, 200)
    assert CalibrationExplorer.param.sampling.objects[:3] == [None, "all", "planned"]


def test_a_parameter_moves_the_result_and_every_views_widgets_and_plots(study):
    explorer, seen = PlanExplorer(study, sites=2), []
    views = [pn.panel(explorer), pn.Column("Mine", explorer)]
    views[1].get_root(Document())
    explorer.param.watch(lambda event: seen.append(len(event.new.sites)), "result")
    explorer.sites = 4
    expected = plan_sites(study, sites=4)
    assert explorer.settled and {*seen} == {4}
    assert explorer.result.to_dict() == expected.to_dict()
    for view in views:
        assert widget(view, "Design size").value == 4
        np.testing.assert_array_equal(plotted_sites(view), expected.sites)

    widget(views[0], "Design size").value = 6
    assert (
        explorer.sites == len(explorer.result.sites) == widget(views[1], "Design size").value == 6
    )
    widget(views[1], "Goal").value = "Their average (A-optimal)"
    assert explorer.result.settings.goal == "trace"


def test_a_parameter_can_follow_a_widget_of_the_users_own(study):
    slider = pn.widgets.IntSlider(start=1, end=9, value=2)
    explorer = PlanExplorer(study, sites=slider)
    slider.value = 5
    assert len(explorer.result.sites) == 5


def test_settings_start_from_the_study_files_and_give_the_librarys_posterior(tmp_path):
    assert PlanExplorer(write_map_study(tmp_path)).sites == 3
    study, keys = load_example("ice-sheet"), {"sampling": "transect", "rerun": "emulator"}
    explorer = CalibrationExplorer(study, **keys)
    explorer.param.update(stages=2, taper=8)
    assert explorer.result.to_dict() == calibrate(study, stages=2, taper=8, **keys).to_dict()


def test_a_change_of_view_alone_solves_nothing(study):
    explorer = PlanExplorer(study)
    plan, explorer.map = explorer.result, "spread"
    assert explorer.result is plan and explorer.settled


@pytest.mark.parametrize(
    "bad",
    [
        {"sites": 0},
        {"sites": 2.5},
        {"taper": "wide"},
        {"sd": np.nan},
        {"goal": "x"},
        {"pinned": [1]},
    ],
)
def test_a_bad_value_is_refused_by_name_and_changes_nothing(study, bad):
    ((key, value),) = bad.items()
    with pytest.raises(KalmanacError, match=key):
        PlanExplorer(study, **bad)
    explorer = PlanExplorer(study)
    before = getattr(explorer, key)
    with pytest.raises(KalmanacError, match=key):
        setattr(explorer, key, value)
    assert getattr(explorer, key) == before and explorer.settled


def test_a_misspelt_key_and_settings_with_no_answer_are_errors(study):
    with pytest.raises(KalmanacError, match=r'unknown key "site".*sites'):
        PlanExplorer(study, site=3)
    with pytest.raises(KalmanacError, match="map"):
        PlanExplorer(load_example("cosmology"))
    explorer = PlanExplorer(study)
    with pytest.raises(KalmanacError, match="budget"):
        explorer.budget = 1
    assert not explorer.settled
    explorer.budget = None
    assert explorer.settled


@pytest.mark.parametrize("explorer", [PlanExplorer, CalibrationExplorer])
def test_advanced_controls_are_built_when_asked_for_and_have_their_help(study, explorer):
    view = pn.panel(explorer(study))
    assert "Seed" not in [one.label for one in view.select(pn.widgets.Widget)]
    widget(view, "Advanced").value = True
    assert widget(view, "Seed").tags == ["Seed", explorer.param.seed.doc]
    assert all(one.tags[1] for one in view.select(pn.widgets.IntSlider))


def test_a_slider_makes_room_for_a_value_between_its_steps(tmp_path):
    explorer = CalibrationExplorer(write_table_study(tmp_path), error_scale=2.5)
    slider = widget(pn.panel(explorer), "Error size")
    assert slider.names[slider.value - 1 : slider.value + 2] == ["× 2", "× 2.5", "× 3"]
    slider.value += 1
    assert explorer.error_scale == 3


def test_a_step_of_the_lesson_brings_its_own_example():
    lesson = Lesson(step=2, sd=0.3)
    assert (lesson.methods, lesson.sd) == (STEPS[1].sets["methods"], 0.3)
    lesson.step = 6
    assert lesson.members == lesson.result.members == 5000
