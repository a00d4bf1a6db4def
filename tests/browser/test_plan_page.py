import csv
import json
import re
import shutil
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from kalmanac import calibrate, load_study, plan_sites
from kalmanac.examples.catalogue import load_example
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from kalmanac_app.reports.plan import plan_report
from studies import study_on_earth, write_map_study

ICE = load_example("ice-sheet")
GREENLAND = load_example("greenland")
PLAN = "?page=plan"


def test_design_size_taper_and_error_each_give_the_librarys_plan(visit):
    user = visit(PLAN)
    user.waits_for(".sites", plan_sites(ICE, validation=False).sites)

    user.slide("Design size", "ArrowRight", 2)
    seven = plan_sites(ICE, validation=False, sites=7)
    user.waits_for(".sites", seven.sites)
    user.waits_for("ellipses.posterior", seven.posterior.ellipse())
    assert "These 7 sites" in user.headline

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


def test_cards_are_hidden_until_there_is_an_answer_to_show(visit):
    user = visit(PLAN)
    user.page.goto(f"{user.server.address}{PLAN}&base_camp=abc")
    user.sees("There is nothing to show yet")
    cards = user.page.locator(".card")
    expect(cards).to_have_count(3)
    expect(cards.filter(visible=True)).to_have_count(0)
    user.press("Reset")
    user.settle()
    expect(cards.filter(visible=True)).to_have_count(3)


def test_every_view_draws_and_the_published_taper_explains_itself(visit):
    user = visit(PLAN)
    for tab, sign in [
        ("Spread", "How much the runs disagree"),
        ("One more site", "What one more site would add"),
        ("The runs", "A run's parameters"),
        ("Stability", "resamples of the runs"),
        ("Try it", "land in the validated region"),
        ("Compare", "5% to 95%"),
        ("Taper", "Higdon et al.'s likelihood"),
        ("Growth", "One run after 1,000 years"),
        ("Play", re.compile(r"One run after \d{1,3} years")),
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


@pytest.mark.installed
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
    with user.page.expect_download() as report:
        user.press("Report")
        user.sees("Making the file…")
    assert "data:image/svg+xml" in report.value.path().read_text(encoding="utf-8")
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
    user.sees("builds on it. The plan's pins are freed. Left out 1 site with no value: site 1.")
    user.sees("4 observations put")
    expected = calibrate(with_observations(ICE, locate(tmp_path, "season.csv")))
    user.waits_for("ellipses.members", expected.members)
    assert expected.holds(ICE.held_out.parameters[5])
    user.press("Plan measurements")
    user.sees("Measured already")


def test_an_uploaded_layer_keeps_sites_in_and_a_bad_one_changes_nothing(visit, tmp_path):
    user = visit(PLAN + "&sites=2&validation=false")
    user.press("Advanced")
    (tmp_path / "huts.csv").write_text("x,y\n3.5,4.5\n900,900\n")
    user.upload(tmp_path / "huts.csv", to="Add a layer")
    user.sees("this point is off the model's map")
    (tmp_path / "huts.csv").write_text("x,y\n3.5,4.5\n30.5,9.5\n")
    user.upload(tmp_path / "huts.csv", to="Add a layer")
    user.sees("huts.csv is loaded")
    user.press("Keep sites in")
    user.sees("Ruled out")
    assert sorted(user.settle().plotted(".sites").tolist()) == [[3.5, 4.5], [30.5, 9.5]]
    user.press("Remove huts.csv")
    user.sees("huts.csv is no longer part of the study")
    user.waits_for(".sites", plan_sites(ICE, sites=2, validation=False).sites)


def test_model_error_moves_the_sites_and_has_a_curve_and_a_map(visit):
    user = visit(PLAN)
    user.press("If not?")
    user.sees("would halve a perfect model's gain")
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
    user.sees("a trip of")
    user.slide("Route length", "ArrowLeft")
    user.press("Over the ground")
    user.page.wait_for_url("**travel=ground*")
    (length,) = parse_qs(urlsplit(user.page.url).query)["route_length"]
    keys = {"base_camp": "80.5 S 179 E", "route_length": float(length), "travel": "ground"}
    plan = plan_sites(study, validation=False, **keys)
    user.waits_for(".sites", plan.sites)
    user.sees(plan.route.in_words())
    user.sees_slider_at("Route length", f"{float(length):g} km")
    user.press("Export")
    assert "KAL01" in user.download("KML").read_text()


def test_a_map_on_earth_follows_the_zoom_and_tells_where_the_pointer_is(visit):
    plan = plan_sites(GREENLAND, restarts=0, validation=False, route_length=None, min_spacing=0)
    user = visit(
        f"{PLAN}&study=greenland&restarts=0&validation=false&route_length=null&min_spacing=0"
    )
    user.waits_for(".sites", plan.sites)
    user.page.mouse.move(*user.pixel("map", 0, -2.3e6))
    user.sees("69.00° N 45.00° W")

    def scale_bar():
        return np.ptp(user.plotted(".scale bar")[:, 0])

    user.until(lambda: scale_bar() == pytest.approx(500e3, rel=0.03))
    user.page.mouse.wheel(0, -400)
    user.until(lambda: scale_bar() < 300e3)


def test_a_number_that_has_moved_aside_still_stands_for_its_site(visit):
    user = visit(f"{PLAN}&pinned=[[9.5,9.5],[10.5,9.5]]&sites=3&validation=false")
    user.page.wait_for_timeout(500)
    sites, discs = user.plotted(".sites"), user.plotted(".discs")
    moved = np.flatnonzero((sites == [9.5, 9.5]).all(axis=1))[0]
    assert np.linalg.norm(discs[moved] - sites[moved]) > 1
    user.tap("map", *discs[moved])
    user.page.wait_for_url(re.compile(r"pinned=(%5B|\[){2}10.5(,|%2C)9.5(%5D|\]){2}"))


def test_the_report_takes_its_title_from_the_page_and_prints_on_both_papers(visit, tmp_path):
    user = visit(f"{PLAN}&sites=3")
    user.press("Export")
    user.page.get_by_role("textbox", name="Title").fill("Season 2027")
    shutil.copy(user.download("Report"), tmp_path / "report.html")
    user.page.goto((tmp_path / "report.html").as_uri())
    assert user.page.title() == "Season 2027"
    user.page.emulate_media(media="print")
    # The column and the page's height within the margins, in pixels: A4's width, Letter's height
    user.page.set_viewport_size({"width": 642, "height": 920})
    assert user.page.evaluate("document.documentElement.scrollWidth") <= 642
    assert all(one.bounding_box()["height"] < 920 for one in user.page.locator("figure").all())
    for paper in ("A4", "Letter"):
        assert 2 <= user.page.pdf(format=paper).count(b"/Type /Page\n") <= 4


def test_the_readout_gives_a_cells_place_and_is_silent_over_masked_cells(visit):
    user = visit(PLAN + "&study=greenland&restarts=0&validation=false")
    points = GREENLAND.maps[0].geometry.points
    tip = user.page.locator(".bk-tooltip-content:visible")
    user.page.mouse.move(*user.pixel("map", *points.mean(axis=0)), steps=3)
    expect(tip.filter(has_text="° N")).to_have_count(1)
    user.page.mouse.move(*user.pixel("map", points[:, 0].max(), points[:, 1].min()), steps=3)
    expect(tip).to_have_count(0)


def test_tabs_still_switch_and_the_pin_shows_while_the_settings_are_refused(visit):
    user = visit(PLAN + "&sites=1")
    first, second = ICE.maps[0].geometry.points[[100, 400]]
    user.tap("map", *first)
    user.waits_for(".pins", [first])
    user.settle().tap("map", *second)
    user.sees("last settings that worked")
    user.waits_for(".refused", [second])
    user.press("Sites")
    user.sees("Lost without")


def test_if_not_brings_each_quantitys_model_error_into_sight(visit):
    user = visit(PLAN + "&study=greenland&restarts=0&validation=false")
    user.press("If not?")
    label = "Model error in invented ice thickness"
    expect(user.page.get_by_role("slider", name=label)).to_be_in_viewport()
    expect(user.page.get_by_role("slider", name="Route length")).to_be_in_viewport()
    user.slide(label, "End")
    user.sees(
        "a model error of 5,000 m in invented ice thickness, but for none in invented surface"
    )


def test_opening_advanced_shows_its_controls_and_a_refused_area_is_drawn(visit):
    user = visit(PLAN + "&study=greenland&restarts=0&validation=false&tool=exclude&travel=ground")
    user.press("Advanced")
    expect(user.page.get_by_role("slider", name="Budget")).to_be_in_viewport()
    user.drag("map", (-1e5, -21e5), (5e5, -21e5), (5e5, -16e5), (-1e5, -16e5))
    user.sees("press Undo")
    user.until(lambda: len(user.plotted(".refused areas")) > 3)


def test_a_tall_map_shrinks_to_stay_on_the_reports_first_page(visit, tmp_path):
    plan = plan_sites(GREENLAND, restarts=0, validation=False, sites=2)
    (tmp_path / "report.html").write_text(plan_report(plan, "A long title " * 12), encoding="utf-8")
    page = visit("").page
    page.goto((tmp_path / "report.html").as_uri())
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 642, "height": 920})
    caption, image = (page.locator(name).first.bounding_box() for name in ("figcaption", "img"))
    assert 850 < caption["y"] + caption["height"] <= 920 and 345 < image["height"] < 530
