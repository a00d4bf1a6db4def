from dataclasses import replace

import numpy as np
import pytest

from bed_trials import beds, write_bed_study
from kalmanac import KalmanacError, load_study, study_from_arrays
from kalmanac.examples.catalogue import EXAMPLES, load_example
from kalmanac.study.quantity import Quantity
from kalmanac_app import CalibrationExplorer, PlanExplorer
from kalmanac_app.notebook import plots
from kalmanac_app.pages.controls import Download
from kalmanac_app.pages.data.choices import DataChoices, data_controls, offer_for
from kalmanac_app.pages.data.page import read_folder
from kalmanac_app.plots import static
from pages import extremes, frame_of, layer_of, unsolved
from studies import write_map_study, write_table_study

CALIBRATE_VIEWS = [
    {"posterior": "one", "data": "fit", "report": "outputs", "zoom": True},
    {"data": "prior", "report": "trust", "focus": "data"},
    {"data": "posterior", "report": "notes"},
    {"data": "misfit", "posterior": "intervals"},
    {"data": "error", "posterior": "all"},
]


def calibrate_page(study):
    design = study.spec.design.changed(restarts=0, route_length=None)
    return unsolved(CalibrationExplorer, study, _design=design, rerun="emulator")


@pytest.mark.parametrize("name", EXAMPLES)
def test_no_extreme_of_a_control_breaks_the_calibrate_page(name):
    page = calibrate_page(load_example(name))

    for changes in [*CALIBRATE_VIEWS, *extremes(page)]:
        if not {"x", "y", "paired", "rerun"} & changes.keys():
            frame_of(page, **changes)


def test_every_view_draws_for_one_parameter(tmp_path):
    page = calibrate_page(load_study(write_table_study(tmp_path)))
    for view in CALIBRATE_VIEWS:
        frame_of(page, **view)


def test_every_view_draws_for_an_observed_field(reference_data):
    page = calibrate_page(load_study(reference_data / "pism-greenland" / "calibrate.toml"))
    for view in CALIBRATE_VIEWS:
        frame_of(page, **view)


def test_a_brush_marks_the_members_inside_it():
    page = calibrate_page(load_example("cosmology"))
    drawing = (
        frame_of(page, posterior="one", x="n", y="h", brush={"h": [0.7, 0.9]}).cards["large"].body
    )
    members, brushed = (layer_of(drawing, key).data["y"] for key in ("members", "brushed"))
    np.testing.assert_array_equal(brushed, members[(members >= 0.7) & (members <= 0.9)])
    assert 0 < len(brushed) < len(members)


PLAN_VIEWS = [
    {"map": "error", "detail": "error", "errors": "table", "existing": [[9, 9]]},
    {"map": "spread", "errors": "table", "detail": "compare", "own_sites": [[3, 4]]},
    {"map": "next", "errors": "try", "detail": "sites", "goal": "forecast"},
    {"map": "stability", "errors": "try", "trial": 3, "detail": "taper"},
    {"map": "runs", "detail": "notes", "base_camp": [0, 0], "budget": 20},
    {"map": "growth", "pinned": [[3, 4]], "existing": [[9, 9]], "banned": [[20, 20]]},
]


def test_every_view_and_extreme_of_the_plan_page_draws():
    study = load_example("ice-sheet")
    page = unsolved(PlanExplorer, study, sd=1, restarts=2)

    for view in PLAN_VIEWS:
        frame_of(page, settled=True, **view)
    for changes in extremes(page):
        if changes.get("budget") == 1:
            with pytest.raises(KalmanacError, match="budget"):
                frame_of(page, **changes)
        elif changes.get("route_length") == 1:
            with pytest.raises(KalmanacError, match="reaches no allowed site"):
                frame_of(page, base_camp=[3, 4], **changes)
        elif {"route_length", "trips", "travel"} & changes.keys():
            frame_of(page, **{"base_camp": [3, 4], "route_length": 50} | changes)
        else:
            frame_of(page, **changes)


@pytest.mark.parametrize("has_forecast", [True, False])
def test_both_pages_draw_a_study_without_parameters(tmp_path, has_forecast):
    runs, seen = beds(12, 0), np.arange(0, 900, 97)
    study = (
        write_bed_study(tmp_path, runs, observed=(seen, beds(1, 1)[0, seen], 0.2))
        if has_forecast
        else study_from_arrays(None, runs.reshape(12, 30, 30))
    )
    plan = unsolved(PlanExplorer, study, restarts=0, sites=2)
    for page, views in ((calibrate_page(study), CALIBRATE_VIEWS), (plan, PLAN_VIEWS)):
        for view in views:
            if has_forecast or view.get("goal") != "forecast":
                frame_of(page, settled=True, **view)
        for changes in extremes(page):
            if not {"budget", "min_spacing", "route_length", "trips", "travel"} & changes.keys():
                frame_of(page, **changes)
        assert all(
            one.make() for one in page.downloads(page.answer.result) if isinstance(one, Download)
        )
        assert len(plots(page.answer.result))


@pytest.mark.parametrize(("kind", "mark"), [("svg", b"<svg"), ("png", b"PNG"), ("pdf", b"%PDF")])
def test_plots_are_saved_without_a_browser(kind, mark):
    frame = frame_of(calibrate_page(load_example("cosmology" if kind == "svg" else "climate")))
    for card in ("large", "small"):
        assert mark in static.render(frame.cards[card].body, kind)[:400]


@pytest.mark.parametrize("write", [write_map_study, write_table_study])
def test_a_studys_presets_are_offered_as_buttons(tmp_path, write):
    path = write(tmp_path)
    path.write_text(path.read_text() + "[presets]\nCautious = { error_scale = 3 }\n")
    offered = [control.presets for control in calibrate_page(load_study(path)).controls()]
    assert {"Cautious": {"error_scale": 3}} in offered


def test_the_headline_quotes_the_validated_posterior_once_it_lands():
    study, keys = load_example("ice-sheet"), {"sampling": "all", "taper": "none", "report": "trust"}
    page = calibrate_page(study)
    quick, settled = (frame_of(page, is_settled, **keys) for is_settled in (False, True))
    assert (
        "still being checked…" in quick.headline
        and layer_of(quick.cards["large"].body, "validated").is_empty
    )
    validated = page.answer.result.validated
    assert "{:.3f} to {:.3f}".format(*validated.intervals[0]) in settled.headline
    assert not layer_of(settled.cards["large"].body, "validated").is_empty
    plain, ours = (
        layer_of(settled.cards["small"].body, f"{key} level").data["y"]
        for key in ("posterior", "validated")
    )
    assert plain < 10 and 80 < ours < 100

    drawn = (
        frame_of(page, True, **keys | {"report": "summary", "data": "error"}).cards["small"].body
    )
    sd = page.answer.result.validated.output("thickness")[1]
    np.testing.assert_allclose(layer_of(drawn, "field").data["image"][0].ravel(), sd, rtol=1e-6)


def test_a_large_discrepancy_is_in_the_headline():
    assert (
        "The model misses the patterns of Rain by"
        in frame_of(calibrate_page(load_example("climate"))).headline
    )


def test_a_plans_headline_credits_the_new_sites_alone_and_names_its_assumption():
    study = load_example("ice-sheet")
    page = unsolved(PlanExplorer, study, sd=1, restarts=2)
    assert "assumes a perfect model" in frame_of(page).headline
    headline = frame_of(page, True, existing=[[9, 9], [20, 2]], model_error=3).headline
    plan = page.answer.result
    narrowed = 1 - plan.half_widths["Validated"][0] / plan.half_widths["Before"][0]
    assert (
        f"flow law by <b>{narrowed:.0%}</b>" in headline and "beyond what is measured" in headline
    )
    assert "model error of 3 m" in headline and "nats" not in headline


def test_headlines_name_what_is_not_narrowed_and_count_what_the_user_gave(tmp_path):
    rng = np.random.default_rng(0)
    theta = rng.standard_normal((200, 3))
    maps = np.einsum("rd,dyx->ryx", theta[:, :2], rng.standard_normal((2, 7, 8)))
    maps += 0.1 * rng.standard_normal(maps.shape)
    study = study_from_arrays(theta, maps, names=["a", "b", "idle"], observed=maps[0], sd=0.5)
    plan = unsolved(PlanExplorer, study, sd=0.5, restarts=0, after_observations=False)
    assert "They hardly narrow idle." in frame_of(plan, True).headline
    frame = frame_of(calibrate_page(study), True, eofs=4)
    assert frame.headline.startswith("56 observations put a at")
    assert "but hardly narrow idle." in frame.headline
    assert "56 observations are compared with the runs as 4 numbers" in frame.cards["report"].body


def test_a_log_output_is_shown_by_its_long_name_and_in_raw_units(reference_data):
    page = unsolved(PlanExplorer, load_study(reference_data / "pism-greenland" / "design.toml"))
    bar = frame_of(page, model_error=0.1).cards["map"].body.colour_bar
    assert bar.label == "magnitude of horizontal velocity of ice at ice surface (m/yr)"
    assert [name for _, name in bar.ticks] == ["10", "100", "≥1,000"]
    shown = {one.key: one.show for one in page.controls() if hasattr(one, "show")}
    assert shown["sd"](0.02) == "about 5%" and shown["cost_per_distance"](2e-6) == "0.002 per km"


def test_a_plans_headline_says_when_the_observations_that_it_builds_on_do_not_fit(tmp_path):
    path = write_map_study(tmp_path, observed=np.array([[5.0, 5], [35, 25]]))
    (tmp_path / "field.csv").write_text("x,y,value,sd\n5,5,900,1\n35,25,-900,1\n")
    study = load_study(path)
    for keys, is_flagged in (({}, True), ({"discrepancy": "estimate"}, False)):
        page = unsolved(
            PlanExplorer, study, _calibration=study.spec.calibration.changed(**keys), sd=1
        )
        assert ("does not fit" in frame_of(page).headline) == is_flagged


def test_measuring_another_quantity_and_going_back_keeps_the_studys_errors():
    page = unsolved(PlanExplorer, load_example("greenland"))
    menu = next(control for control in page.controls() if control.key == "output")
    thickness = menu.implies(page.choices, "invented_thickness")
    assert (thickness["sd"], thickness["also_measure"]) == (20, (("invented_speed", 0.02),))
    assert (
        page.choices.changed(**thickness).changed(**menu.implies(page.choices, None))
        == page.default
    )


def test_each_quantity_keeps_its_model_error_when_the_two_trade_places():
    study = load_example("greenland")
    wrong = {"model_error": 0.1, "also_model_error": [("invented_thickness", 50)]}
    spec = study.spec.changed(design=study.spec.design.changed(**wrong))
    page = unsolved(PlanExplorer, replace(study, spec=spec))
    menu = next(control for control in page.controls() if control.key == "output")
    traded = menu.implies(page.choices, "invented_thickness")
    assert (traded["model_error"], traded["also_model_error"]) == (50, (("invented_speed", 0.1),))


def test_an_operator_that_is_drawn_on_the_map_brings_the_map_back():
    page = calibrate_page(load_example("ice-sheet"))
    menu = next(control for control in page.controls() if control.key == "sampling")
    checking = page.choices.changed(report="trust")
    assert menu.implies(checking, "transect") == {"report": "summary"}
    assert menu.implies(checking, "all") == {}


def test_a_transect_is_drawn_through_the_corners_that_were_chosen():
    corners = [[4.0, 5.0], [20.0, 12.0], [30.0, 25.0]]
    page = calibrate_page(load_example("ice-sheet"))
    drawing = frame_of(page, sampling="transect", points=corners).cards["small"].body
    for key in ("corners", "transect"):
        drawn = layer_of(drawing, key).data
        assert np.c_[np.ravel(drawn["x"]), np.ravel(drawn["y"])].tolist() == corners


def test_the_name_and_units_typed_for_an_output_reach_the_study(tmp_path):
    write_map_study(tmp_path).unlink()
    choices = DataChoices(label="depth", units="m")
    intake = read_folder(tmp_path, choices)
    assert Quantity.of(intake.study.outputs[0]).title == "depth (m)"
    controls = data_controls(intake.guess, offer_for(intake.guess, choices))
    assert all(one.when(choices) for one in controls if one.key in ("label", "units"))
