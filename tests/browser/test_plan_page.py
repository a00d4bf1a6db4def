import csv
import json
import re

import numpy as np
import pytest

from kalmanac import calibrate, load_study, plan_sites
from kalmanac.examples.catalogue import load_example
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from studies import study_on_earth, write_map_study

ICE = load_example("ice-sheet")
PLAN = "?page=plan"


def test_design_size_taper_and_error_each_give_the_librarys_plan(visit):
    user = visit(PLAN)
    user.waits_for(".sites", plan_sites(ICE, validation=False).sites)

    user.slide("Design size", "ArrowRight", 2)
    seven = plan_sites(ICE, validation=False, sites=7)
    user.waits_for(".sites", seven.sites)
    user.waits_for("ellipses.posterior", seven.posterior.ellipse())
    assert f"{seven.information_gain:.2f} nats" in user.headline

    user.slide("Taper range", "End")
    untapered = plan_sites(ICE, validation=False, sites=7, taper="none")
    assert not np.array_equal(untapered.sites, seven.sites)
    user.waits_for(".sites", untapered.sites)

    user.press("3")
    user.slide("Measurement error", "ArrowRight")
    wider = plan_sites(ICE, validation=False, sites=3, taper="none", sd=1.5)
    user.waits_for("ellipses.posterior", wider.posterior.ellipse())

    user.press("Reset")
    user.waits_for(".sites", plan_sites(ICE, validation=False).sites)


def test_every_view_draws_and_the_published_taper_explains_itself(visit):
    user = visit(PLAN)
    for tab, sign in [
        ("Spread", "How much the runs disagree"),
        ("One more site", "What one more site would add"),
        ("The runs", "A run's parameters"),
        ("Taper", "The paper's likelihood"),
        ("Growth", "One run after 1,000 years"),
        ("Play or pause", re.compile(r"One run after \d{1,3} years")),
    ]:
        user.press(tab)
        user.sees(sign)
    user.press("Advanced")
    user.choose("Taper form", "As published")
    user.sees("would give negative variances")


def test_the_slider_moves_greenlands_sites(visit, reference_data):
    path = reference_data / "pism-greenland" / "design.toml"
    study, user = load_study(path), visit(study=path)
    user.waits_for(".sites", plan_sites(study, validation=False).sites)
    user.slide("Design size", "ArrowLeft", 3)
    user.waits_for(".sites", plan_sites(study, validation=False, sites=2).sites)


def test_from_lasso_to_export_to_filled_in_sheet_to_posterior(visit, tmp_path):
    user = visit(PLAN)
    assert (user.plotted(".sites")[:, 1] < 8).any()
    user.press("Rule out")
    user.page.wait_for_function(
        "[...Bokeh.documents[0].all_models].some((m) => m.active_drag?.type == 'LassoSelectTool')"
    )
    user.settle().drag("map", (-0.5, -0.5), (36.5, -0.5), (36.5, 8), (-0.5, 8))
    user.sees("Ruled out")
    user.press("Pin")
    user.sees("Click the map to pin")
    user.settle().tap("map", 30.5, 25.5)
    user.waits_for(".pins", [[30.5, 25.5]])
    user.settle().press("Export")
    sheet = list(csv.DictReader(user.download("Field sheet (CSV)").read_text().splitlines()))
    sites = np.array([[row["x"], row["y"]] for row in sheet], dtype=float)
    assert (sites[:, 1] > 8).all()
    assert [30.5, 25.5] in sites.tolist()
    assert "data:image/svg+xml" in user.download("Report").read_text(encoding="utf-8")
    assert json.loads(user.download("JSON").read_text())["validated"]["radius_squared"] > 4.6

    sheet[1]["y"] = sites[1, 1] = sites[1, 1] + 0.7
    thickness = ICE.maps[0].geometry.interpolate(sites)[0](ICE.held_out.outputs[5, :-1])
    for row, value in list(zip(sheet, thickness, strict=True))[1:]:
        row |= {"value": value, "sd": 1}
    with (tmp_path / "season.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, sheet[0])
        writer.writeheader()
        writer.writerows(sheet)
    user.upload(tmp_path / "season.csv")
    user.sees("4 observations put")
    expected = calibrate(with_observations(ICE, locate(tmp_path, "season.csv")))
    user.waits_for("ellipses.members", expected.members)
    assert expected.holds(ICE.held_out.parameters[5])
    user.press("Plan measurements")
    user.sees("Existing")


def test_an_uploaded_layer_keeps_sites_in_and_a_bad_one_changes_nothing(visit, tmp_path):
    user = visit(PLAN + "&sites=2&validation=false")
    user.press("Advanced")
    (tmp_path / "huts.csv").write_text("x,y\n3.5,4.5\n900,900\n")
    user.upload(tmp_path / "huts.csv", to="Add a layer")
    user.sees("this point is off the model's map")
    (tmp_path / "huts.csv").write_text("x,y\n3.5,4.5\n30.5,9.5\n")
    user.upload(tmp_path / "huts.csv", to="Add a layer")
    user.sees("huts.csv is loaded")
    user.press("Advanced")
    user.page.get_by_role("group", name="Keep sites in").get_by_role("button").click()
    user.sees("Ruled out")
    assert sorted(user.settle().plotted(".sites").tolist()) == [[3.5, 4.5], [30.5, 9.5]]


def test_model_error_moves_the_sites_and_has_a_curve_and_a_map(visit):
    user = visit(PLAN)
    user.press("If not?")
    user.sees("Half is lost at")
    user.slide("Model error", "End")
    user.waits_for(".sites", plan_sites(ICE, model_error=300, validation=False).sites)
    user.press("Model error")
    user.sees("The same everywhere")


def test_a_plan_builds_on_the_calibrate_pages_settings_and_its_link_keeps_them(visit, tmp_path):
    path = write_map_study(tmp_path, observed=np.array([[5.0, 5], [35, 25]]))
    user = visit("?page=calibrate&error_scale=5", study=path)
    user.press("Plan measurements")
    user.sees("beyond what is measured already")
    user.page.wait_for_url(re.compile(r"calibrate\.error_scale=5"))
    user.open("?" + user.page.url.partition("?")[2]).press("Export")
    shown = json.loads(user.download("JSON").read_text())["added_gain"]["claimed"]
    assert shown > plan_sites(load_study(path)).added_gain
    path.write_text(path.read_text() + "[calibration]\nerror_scale = 5\n")
    assert shown == pytest.approx(plan_sites(load_study(path)).added_gain)


def test_a_typed_camp_brings_a_route_that_follows_its_controls(visit, tmp_path):
    study = study_on_earth(tmp_path)
    user = visit(f"{PLAN}&validation=false", study=tmp_path / "study.toml")
    user.press("Base camp")
    user.page.get_by_role("textbox", name="Base camp").fill("80.5 S 179 E")
    user.page.keyboard.press("Enter")
    user.sees("a tour of")
    user.slide("Route length", "ArrowLeft")
    user.press("Over the ground")
    user.page.wait_for_url("**travel=ground*")
    length, units = user.position("Route length").split()
    keys = {"base_camp": "80.5 S 179 E", "route_length": float(length), "travel": "ground"}
    plan = plan_sites(study, validation=False, **keys)
    user.waits_for(".sites", plan.sites)
    user.sees(plan.route.in_words())
    assert units == "km"
    user.press("Export")
    assert "KAL01" in user.download("KML").read_text()
