import numpy as np
import pytest
import shapely

from kalmanac import calibrate, study_from_arrays
from kalmanac.calibration.quoted import Quoted
from kalmanac.examples.catalogue import load_example
from kalmanac_app import CalibrationExplorer
from kalmanac_app.pages.calibrate.keeping import ghost
from kalmanac_app.plots.intervals import interval_plot
from kalmanac_app.plots.pairs import PairGrid, pair_plot
from pages import frame_of, layer_of, unsolved


@pytest.fixture(scope="module")
def result():
    return calibrate(load_example("cosmology"))


@pytest.fixture(scope="module")
def plot(result):
    cells = PairGrid.covering(result, [0, 2, 3], False)
    drawing = pair_plot(result, cells, np.zeros(128, bool))
    return cells, drawing, {layer.key: layer.data for layer in drawing.on_paper(480, 520)}


def test_each_tick_stands_at_its_value(plot):
    cells, _, layers = plot
    for side, axis, key in ((0, "x", "numbers across"), (1, "y", "numbers up")):
        places, found = layers[key][axis], {}
        for place, word in zip(places, layers[key]["text"], strict=True):
            # In a cell off the diagonal, as a density has no parameter up its side
            point = np.array([[0.5 + 2 * (place > 2), place] if side else [place, 0.5]] * 2)
            index = cells.at(*point[0])[side]
            found[index] = found.get(index, 0) + 1
            value = cells.ranges(point + [[0, 0], [1e-9, 1e-9]])[index][0]
            assert value == pytest.approx(float(word), abs=1e-5)
        assert len(found) == 3 and min(found.values()) >= 2


def test_the_diagonal_states_the_validated_answer_under_the_tables_labels(result, plot):
    _, drawing, layers = plot
    low, high = result.validated.intervals[2]
    assert layers["intervals"]["text"][1] == f"{low:.2f} to {high:.2f}"
    assert layers["estimates"]["text"][1] == f"{result.validated.mean[2]:.2f}"
    assert [name for _, name in drawing.x.ticks] == ["n", "σ₈", "Ω CDM"]


@pytest.mark.parametrize(("key", "share"), [("outer", 0.9), ("inner", 0.5)])
def test_the_filled_contours_hold_their_share_of_the_validated_sample(result, plot, key, share):
    cells, drawing, layers = plot
    outline = np.c_[layers[key]["x"], layers[key]["y"]].reshape(3, -1, 2)[2, :-1]
    sample = cells.scatter(result.validated.sample, np.array([[1, 2]]))
    assert layer_of(drawing, key).mark == "area"
    assert shapely.contains_xy(shapely.Polygon(outline), *sample).mean() == pytest.approx(
        share, abs=0.03
    )


def test_intervals_are_placed_within_the_range_of_the_runs(result):
    runs = result.runs.parameters
    drawn = layer_of(interval_plot(result), "posterior").data["x"].reshape(-1, 3)[:, :2]
    expected = (result.validated.intervals.T - runs.min(axis=0)) / np.ptp(runs, axis=0)
    np.testing.assert_allclose(drawn, 100 * expected.T, rtol=1e-5)


def test_many_parameters_open_on_the_best_few_with_all_one_click_away():
    page = unsolved(CalibrationExplorer, load_example("climate"))
    few, everything = (frame_of(page, posterior=view).cards["large"] for view in ("pairs", "all"))
    answer = page.answer.result
    best = np.argsort(answer.gaussian.sd / answer.prior.sd)[:5]
    labels = [answer.study.parameters[index].label for index in sorted(best)]
    assert all(
        name.replace("\n", " ").startswith(label)
        for (_, name), label in zip(few.body.x.ticks, labels, strict=True)
    )
    assert few.heading.names["all"] == "All pairs" and len(everything.body.x.ticks) == 15


@pytest.mark.parametrize("view", ["pairs", "one", "intervals"])
def test_a_kept_answer_stays_as_a_ghost_until_it_is_let_go(view):
    page = CalibrationExplorer(load_example("cosmology"), posterior=view)
    page.add_viewer(lambda: None)
    first = page.result
    page.act("keep")
    page.error_scale = 5.0
    ghost = layer_of(page.frame.cards["large"].body, "kept")
    assert ghost.style.label == "Kept: errors × 1" and page.result is not first
    if view == "one":
        expected = Quoted(first).regions(np.array([[2, 3]]))[0]
        np.testing.assert_allclose(np.c_[ghost.data["x"], ghost.data["y"]], expected, rtol=1e-6)
    assert "Kept" in page.frame.cards["report"].body
    page.act("keep")
    assert "kept" not in [layer.key for layer in page.frame.cards["large"].body.layers]


def test_names_collide_only_where_their_cells_are_narrower_than_they_are(plot):
    across = plot[1].x
    assert across.names_collide(15) and not across.names_collide(60)


def test_a_skewed_density_keeps_its_peak():
    rng = np.random.default_rng(0)
    theta = rng.uniform(0, 1, (300, 3))
    bounds = dict.fromkeys("abc", (0, 1))
    study = study_from_arrays(
        theta, theta, names=[*"abc"], bounds=bounds, observed=[0.8, 0.9, 0.95], sd=[0.15, 0.1, 0.05]
    )
    result = calibrate(study)
    drawing = pair_plot(result, PairGrid.covering(result, [0, 1, 2], False), np.zeros(300, bool))
    for heights in layer_of(drawing, "quoted density").data["y"].reshape(3, -1):
        assert (heights == np.nanmax(heights)).sum() == 1


def test_a_flat_prior_is_drawn_flat_and_within_its_bounds(result, plot):
    cells, _, layers = plot
    x, y = (layers["prior density"][side].reshape(3, -1)[0, :-1] for side in "xy")
    ends = cells.within(np.array(result.study.parameters[0].bounds), np.array(0))
    assert x[[0, -1]] == pytest.approx(ends, abs=1e-5)
    assert np.ptp(y) < 0.1 * (y.mean() - 2)


def test_corner_leaves_the_same_quoted_answer_and_nothing_above_the_diagonal():
    page = unsolved(CalibrationExplorer, load_example("cosmology"))
    full, corner = (frame_of(page, True, corner=one).cards["large"].body for one in (False, True))
    for key in ("outer", "inner"):
        np.testing.assert_array_equal(*(layer_of(one, key).data["x"] for one in (full, corner)))
    assert {one.style.label for one in corner.layers if not one.is_empty} == {
        "",
        "Prior",
        "Runs' range",
        "Validated 90% and 50%",
        "Validated",
    }
    for drawing, is_above in ((full, True), (corner, False)):
        marks = [one.data for one in drawing.layers if {"x", "y"} <= one.data.keys()]
        cells = np.concatenate([np.floor(one["x"]) + np.floor(one["y"]) for one in marks])
        assert (np.nanmax(cells) >= 5) == is_above


def test_the_forecast_tab_centres_on_the_validated_forecast():
    page = unsolved(CalibrationExplorer, load_example("ice-sheet"))
    curve = layer_of(
        frame_of(page, True, posterior="forecast").cards["large"].body, "Validated"
    ).data
    mean, _ = next(iter(page.answer.result.validated.predictions.values()))
    assert curve["x"][curve["y"].argmax()] == pytest.approx(mean)


@pytest.mark.parametrize("width", [150, 700])
def test_a_kept_interval_has_its_figures_where_there_is_room(width):
    study = load_example("ice-sheet")
    old, new = (calibrate(study, stages=1, error_scale=scale) for scale in (5, 1))
    drawing = interval_plot(new, ghost(old, new))
    (shown,) = (one.data["text"] for one in drawing.on_paper(width, 300) if one.key == "figures")
    assert (Quoted(old).parameters[0].span in shown[0]) == (width == 700)
    assert Quoted(new).parameters[0].span in shown[0]
