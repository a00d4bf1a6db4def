"""What the plots of a result show, on a page, in a file and in a notebook."""

import io
import re
from dataclasses import replace

import holoviews as hv
import numpy as np
import pytest
from matplotlib.image import imread

from kalmanac import calibrate, load_study, plan_sites, study_from_arrays
from kalmanac.examples.catalogue import load_example
from kalmanac.planning.alternatives import trials
from kalmanac.study.quantity import Quantity
from kalmanac_app import CalibrationExplorer, Lesson, PlanExplorer
from kalmanac_app.notebook import plots
from kalmanac_app.pages import exports
from kalmanac_app.pages.plan.wording import most_narrowed
from kalmanac_app.plots import static
from kalmanac_app.plots.drawing import AxisSpec, Drawing, Style, line
from kalmanac_app.plots.few_runs import error_by_range
from kalmanac_app.plots.first_look import first_look
from kalmanac_app.plots.fit import misfits, projected
from kalmanac_app.plots.maps import field_map
from kalmanac_app.plots.model_error import model_error_curve
from kalmanac_app.plots.overlay import overlay
from kalmanac_app.plots.palette import colour
from kalmanac_app.plots.planning import expected_ellipses, mean_map
from kalmanac_app.plots.posterior import one_parameter, two_parameters
from kalmanac_app.plots.scales import plain_bar
from kalmanac_app.plots.static import render
from pages import frame_of, layer_of, unsolved
from studies import array_study, with_keys, write_map_study


@pytest.fixture(scope="module")
def cosmology():
    return calibrate(load_example("cosmology"), stages=1)


def test_the_priors_region_keeps_within_the_bounds(cosmology):
    nothing, bounds = np.zeros(len(cosmology.members), bool), cosmology.setup.space.bounds
    for index in range(1, len(bounds)):
        drawn = layer_of(two_parameters(cosmology, (0, index), False, nothing), "prior").data["y"]
        assert bounds[index, 0] <= drawn.min() < drawn.max() <= bounds[index, 1]


def test_the_fits_tips_give_values_and_not_logarithms(cosmology):
    data = cosmology.observations
    output = cosmology.study.outputs[data.output[0]]
    assert output.transform.log10
    tip = layer_of(misfits(cosmology), "fitted").data["tip"][0]
    assert f"observed {Quantity.of(output).value(data.values[0])}," in tip


def test_the_fit_numbers_planned_sites_and_calls_each_output_by_its_label():
    across = misfits(calibrate(with_keys(load_example("greenland"), design={"restarts": 0}))).x
    assert [name for _, name in across.ticks] == [*"1234512345"]
    assert across.label == "site, for invented surface speed and then invented ice thickness"


def test_the_fit_names_some_of_many_observations(tmp_path):
    outputs = np.random.default_rng(0).normal(size=(50, 30))
    result = calibrate(array_study(tmp_path, outputs[:, :2], outputs, 0, 1))
    names, across = result.observations.names, misfits(result).x
    assert len(across.ticks) == 10 and "with one in 3 named" in across.label
    assert [name for _, name in across.ticks] == [names[int(at) - 1] for at, _ in across.ticks]


def test_only_a_projected_group_counts_as_weights(cosmology):
    assert not projected(cosmology).any()
    result = calibrate(cosmology.study, stages=1, eofs=3)
    assert projected(result).tolist() == [True] * 3
    shown = layer_of(misfits(result), "fitted").data["tip"][0].split("observed ")[1].split(", f")[0]
    value = float(shown.replace("−", "-").replace(",", ""))
    assert value == pytest.approx(result.observations.values[0], rel=0.01)


@pytest.mark.parametrize("height", [2.3, 2.5, 2.7])
def test_a_printed_label_stays_on_the_page_when_the_layout_changes_the_ticks(height):
    names = ["Claimed", "With the errors now assumed", "Gain halved"]
    lines = [line(name, Style("ink", name), [0, 1], [0, 1]) for name in names]
    drawing = Drawing("gain", AxisSpec("error", (0, 1)), AxisSpec("gain (nats)", (0, 2.54)), lines)
    picture = imread(io.BytesIO(render(drawing, "png", (6, height))))
    assert (picture[:, :4, :3] == 1).all() and (picture[:, :20, :3] < 0.5).any()


def test_an_axis_without_ticks_has_none_in_a_file_or_a_notebook():
    x, y = AxisSpec("x", (0, 2), ticks=()), AxisSpec("y", (0, 1), ticks=((0.5, "half"),))
    drawing = Drawing("bare", x, y, [line("one", Style("ink"), [0, 2], [0, 1])])
    assert not re.search(rb'id="xtick', static.render(drawing, "svg"))
    hv.extension("bokeh", logo=False)
    assert (
        hv.render(overlay(drawing, "bokeh", (300, 300)), "bokeh").xaxis[0].ticker.desired_num_ticks
        == 0
    )


def test_a_sheet_that_the_study_lacks_gives_way_to_the_summary(tmp_path):
    study = load_study(write_map_study(tmp_path, observed=np.array([[10, 10]])))
    cards = frame_of(unsolved(CalibrationExplorer, study), report="outputs").cards
    assert cards["report"].heading.chosen == "summary"
    assert exports.figures(cards.values())


@pytest.mark.parametrize("explorer", [CalibrationExplorer, PlanExplorer])
def test_no_two_tabs_of_a_page_share_the_name_that_their_exports_go_by(explorer):
    cards = frame_of(unsolved(explorer, load_example("greenland"))).cards.values()
    names = [name for card in cards for name in card.heading.names.values()]
    assert len(names) == len(set(names)) > 10


def test_a_stage_count_past_the_sliders_end_is_marked():
    cards = frame_of(unsolved(Lesson, stages=12, table="stages")).cards
    drawing = next(c.body for c in cards.values() if getattr(c.body, "name", "") == "stage counts")
    assert layer_of(drawing, "chosen").data["x"] == 12 < drawing.x.limits[1]


def test_a_notebook_pairs_the_best_constrained_parameters(tmp_path, monkeypatch):
    theta = np.random.default_rng(0).standard_normal((60, 17))
    study = array_study(tmp_path, theta, theta[:, 15:], [0, 0], 0.1)
    seen = []
    monkeypatch.setattr("kalmanac_app.notebook.pair_plot", lambda result, *_: misfits(result))
    monkeypatch.setattr("kalmanac_app.notebook.PairGrid.covering", lambda *a: seen.extend(a[1]))
    assert len(plots(calibrate(study))) == 2
    assert len(seen) == 15 and {15, 16} <= {*seen}


def test_a_notebook_draws_an_output_that_was_observed(tmp_path, monkeypatch):
    study = load_study(write_map_study(tmp_path, observed=np.array([[10, 10]])))
    result, seen = calibrate(study), []
    observed, data = study.outputs[0], result.setup.measured
    data = replace(data, output=data.output + 1)
    study = replace(study, outputs=(replace(observed, name="unobserved"), observed))
    shifted = replace(result, study=study, setup=replace(result.setup, measured=data, data=data))
    monkeypatch.setattr(
        "kalmanac_app.notebook.fields.result_map",
        lambda _, output, *rest: seen.append(output.name) or misfits(result),
    )
    plots(shifted)
    assert seen == [observed.name]


def test_a_notebook_draws_the_pair_that_a_plan_serves_best():
    study = load_example("greenland")
    plan = plan_sites(study, goal="all", restarts=0, route_length=None, sites=2, validation=False)
    best = sorted(most_narrowed(plan)[:2])
    assert best != [0, 1]
    options = plots(plan).values()[1].opts.get(backend="bokeh").kwargs
    assert [options["xlabel"], options["ylabel"]] == [study.parameters[i].axis_label for i in best]


def test_each_trip_has_a_colour_of_its_own_and_passes_its_own_sites():
    plan = plan_sites(load_example("greenland"), trips=3, sites=9, restarts=0, validation=False)
    tracks = [layer_of(mean_map(plan), f"trip {number}") for number in (1, 2, 3)]
    assert len({colour(track.style.role, False) for track in tracks}) == 3
    for track, trip in zip(tracks, plan.route.trips, strict=True):
        gaps = np.hypot(
            *(track.data[xy] - at[:, None] for xy, at in zip("xy", plan.sites.T, strict=True))
        )
        assert set(np.flatnonzero(np.nanmin(gaps, axis=1) < 100)) == set(trip)


def test_a_first_look_shows_the_range_of_all_runs_and_unlike_columns_on_their_own_ranges():
    rng = np.random.default_rng(0)
    theta, outputs = rng.standard_normal((200, 2)), rng.standard_normal((200, 3))
    drawing = first_look(study_from_arrays(theta, outputs))
    assert layer_of(drawing, "range").data["y"].max() == pytest.approx(outputs.max())
    assert "60 of 200 runs" in drawing.caption
    outputs += [0, 1e4, 0]
    observed = [outputs[:, 0].max(), outputs[:, 1].min(), np.nan]
    drawing = first_look(study_from_arrays(theta, outputs, observed=observed, sd=1))
    assert layer_of(drawing, "data").data["y"] == pytest.approx([100, 0])


def test_no_outline_or_density_of_the_members_passes_a_bound():
    result = calibrate(load_example("cosmology"))
    (low, high), nothing = result.study.parameters[1].bounds, np.zeros(len(result.members), bool)
    for drawing, key in (
        (two_parameters(result, (1, 3), False, nothing), "ensemble"),
        (one_parameter(result, 1), "members"),
    ):
        x = layer_of(drawing, key).data["x"]
        assert low - 1e-6 <= np.nanmin(x) < np.nanmax(x) <= high + 1e-6


def test_a_bar_in_a_file_ends_where_its_interval_does():
    axis = AxisSpec("x", (0, 1))
    bar = Drawing("bar", axis, axis, [line("bar", Style("posterior", size=30), [0.2, 0.8], 0.5)])
    (style,) = re.findall(
        rf'style="[^"]*{colour("posterior", False)}[^"]*"', render(bar, "svg").decode()
    )
    assert "stroke-linecap" not in style


def test_each_quantitys_curve_of_model_error_is_the_interval_of_a_plan_that_assumes_it():
    study, keys = load_example("greenland"), {"restarts": 0, "validation": False}
    plan = plan_sites(study, also_model_error=[("invented_thickness", 30)], **keys)
    drawing, keys = model_error_curve(plan), keys | {"pinned": plan.sites.tolist()}
    speed, thickness = (
        np.median(study.ensemble.outputs[:, columns[plan.cells]].std(axis=0, ddof=1))
        for columns in plan.campaign.columns.reshape(2, -1)
    )
    share, name = drawing.x.ticks[2]
    depth = float(f"{share * thickness:.2g}")
    assert name == f"{10 ** (share * speed) - 1:.0%}\n{depth:g} m"
    for key, shares in (
        ("claimed", (1, 1)),
        ("members alone", (1, 0)),
        ("reference alone", (0, 1)),
    ):
        data = layer_of(drawing, key).data
        for at in (0, 40):
            first, second = float(data["x"][at]) * np.multiply(shares, [speed, thickness])
            errors = {"model_error": first, "also_model_error": [("invented_thickness", second)]}
            other = plan_sites(study, **keys, **errors)
            assert data["y"][at] == pytest.approx(other.forecast[2], rel=1e-4)


@pytest.mark.parametrize(("sampling", "is_said"), [("all", True), ("planned", False)])
def test_an_ellipse_too_small_to_see_is_pointed_out(sampling, is_said):
    result = calibrate(load_example("ice-sheet"), sampling=sampling, taper="none")
    drawing = two_parameters(result, (0, 1), False, np.zeros(len(result.members), bool))
    assert ("a speck" in drawing.caption) == is_said


@pytest.mark.parametrize(("used", "dots"), [(5, 1), (np.inf, 0)])
def test_no_taper_is_not_drawn_at_a_range(used, dots):
    drawing = error_by_range(np.array([1.0, 300]), np.array([0.4, 0.2]), 0.3, (used, 0.3))
    assert len(layer_of(drawing, "used").data["x"]) == dots
    assert ("in use" in layer_of(drawing, "untapered").style.label) == (not dots)


def test_constant_cells_inside_the_ice_are_not_drawn_as_land():
    study = load_example("greenland")
    grid, valid = study.maps[0].geometry, study.maps[0].geometry.valid.copy()
    valid[70, 40] = False
    holed = replace(grid, valid=valid, constant=~valid)
    drawing = field_map(holed, np.ones(valid.sum()), plain_bar("speed", (0, 2), "level"))
    keys = [layer.key for layer in drawing.layers]
    assert keys.index("land") < keys.index("holes") < keys.index("field")
    (cover,) = layer_of(drawing, "holes").data["image"]
    assert cover[70, 40] and not cover[0, 0] and not cover[60, 40]


def test_a_model_error_that_is_a_factor_is_also_given_as_the_axis_shows_it():
    keys = {"also_measure": [], "sd": 0.5, "restarts": 0, "validation": False}
    drawing = model_error_curve(plan_sites(load_example("greenland"), model_error=1, **keys))
    (drawn,) = layer_of(drawing, "halved").data["x"]
    assert (
        drawn > 100
        and f"{round(drawn, -1):.0f}% (a factor of {1 + drawn / 100:.2g})" in drawing.caption
    )


def test_every_trials_truth_is_in_view():
    plan = plan_sites(load_example("ice-sheet"), restarts=0)
    drawing = expected_ellipses(plan, (0, 1), trials(plan)[1])
    for ruler, side in ((drawing.x, "x"), (drawing.y, "y")):
        drawn = layer_of(drawing, "truths").data[side]
        assert ruler.limits[0] < drawn.min() and drawn.max() < ruler.limits[1]
