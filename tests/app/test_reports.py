import re
from datetime import date
from importlib.metadata import version
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr
from pyproj import CRS

from kalmanac import calibrate, load_study, plan_sites, study_from_arrays
from kalmanac.calibration.quoted import Quoted
from kalmanac.examples.catalogue import load_example
from kalmanac.planning.doubtful_places import place_notes
from kalmanac_app import CalibrationExplorer
from kalmanac_app.cli import main
from kalmanac_app.cli.terminal import show_calibration
from kalmanac_app.pages.calibrate import wording
from kalmanac_app.pages.calibrate.keeping import ghost
from kalmanac_app.pages.calibrate.sheets import sheet_of
from kalmanac_app.pages.plan.site_wording import about_cells, crowded_fallbacks
from kalmanac_app.pages.wording import with_labels
from kalmanac_app.plots.fit import misfits
from kalmanac_app.plots.intervals import interval_plot
from kalmanac_app.plots.pairs import AT_BOTH_BOUNDS
from kalmanac_app.plots.planning import mean_map, with_fallbacks
from kalmanac_app.plots.static import printed_layers
from kalmanac_app.reports.calibration import calibration_report
from kalmanac_app.reports.document import (
    Document,
    _projection_in_words,
    about_crowding,
    left_out_in_turn,
    without_advice,
)
from kalmanac_app.reports.plan import plan_report
from pages import frame_of, layer_of, words
from studies import study_on_earth, write_map_study, write_table_study
from study_files import A


def test_a_routes_report_has_what_a_proposal_needs_and_nothing_of_the_study_file(tmp_path):
    corners = [[-1.7e5, -1.2e6], [-1e5, -1.2e6], [-123456.0, -1.1e6]]
    keys = {"base_camp": "80.5 S 179 E", "route_length": 500, "exclude": [corners], "sites": 3}
    plan = plan_sites(study_on_earth(tmp_path), **keys, restarts=2, cost_per_site=2)
    page = plan_report(plan, "<b>Season</b> 2027")
    text, today = words(page), date.today()

    assert "<h1>&lt;b&gt;Season&lt;/b&gt; 2027</h1>" in page and "Ross <&> shelf" in text
    assert f"{today.day} {today:%B %Y} · Kalmanac {version('kalmanac')}" in text
    assert "Antarctic Polar Stereographic" in text and "Higdon" in text and "Wessel" in text
    assert re.search(r"Evenly spread sites would give .* and random sites", text)
    assert re.search(r'class="caveat">[^\n]*The plan assumes a perfect model', page)
    assert page.count("<figure") == page.count("<figcaption") == 6
    assert page.count(">Latitude<") == 1
    rows = re.findall(r"<tr><td>(\d)</td><td>([\d.]+)° S", page)
    assert [int(site) - 1 for site, _ in rows] == plan.route.order
    legs = re.findall(r"<td>([\d.]+) km</td></tr>", page)
    assert sum(map(float, legs)) == pytest.approx(plan.route.length, abs=2)
    latitudes = plan.grid.lon_lat[plan.cells, 1][plan.route.order]
    np.testing.assert_allclose([-float(lat) for _, lat in rows], latitudes, atol=5e-4)
    assert re.search(r"Adding 200 km to the route would .*, and 200 km less would", text)
    assert "No measurement error is given" in text and "The plan rules out" in text
    assert not re.search(r"123456|\[design\]|Set |no effect|cost_per_site", text)


@pytest.mark.usefixtures("blank_figures")
def test_a_report_says_where_spacing_is_measured_and_counts_cells_without_their_file():
    text = words(
        plan_report(plan_sites(load_example("greenland"), sites=2, restarts=0, validation=False))
    )
    assert text.count("at least 200 km apart on the map") == 2 and "as true distances" in text
    assert (
        "Of the 10,981 cells of invented surface speed, 4,453 are used. That leaves out 6,528"
        in text
    )
    assert "runs.nc" not in text


@pytest.mark.usefixtures("blank_figures")
def test_a_forecasts_report_gives_it_before_and_after_with_its_unit():
    plan = plan_sites(load_example("ice-sheet"), goal="forecast", restarts=1, sites=3)
    prior, after = (plan.outlook.half_widths[key][0] for key in ("Prior", "Validated"))
    text = words(plan_report(plan))
    assert f"from ± {prior:#.2g} km³ to ± {after:#.2g} km³".replace(". ", " ") in text
    assert text.startswith("Measurement plan: Ice sheet with weather")


def test_notes_on_files_end_a_report_and_the_others_stand_among_its_assumptions():
    report = Document(load_example("ice-sheet"), "", "Plan", "")
    report.notes(["runs.csv: left out 1 run with no output: 7.", "It is 1.5: a guess."])
    before, after = words(report.finished("As usual.")).split("Appendix: how the data were read")
    assert "It is 1.5: a guess." in before.partition("Methods")[0]
    assert after.strip() == "The ensemble leaves out 1 run with no output (7)."


def test_a_study_that_is_still_called_my_study_is_named_after_what_is_measured(tmp_path):
    path = write_map_study(tmp_path)
    path.write_text('title = "My study"\n' + path.read_text())
    text = words(plan_report(plan_sites(load_study(path), validation=False)))
    assert text.startswith("Where to measure h") and "My study" not in text
    assert "were not checked on runs left out" in text and "To validate" not in text


def test_a_calibrations_report_quotes_the_validated_answer_and_every_check():
    result = calibrate(load_example("cosmology"))
    page = calibration_report(result)
    for low, high in result.validated.intervals[:4]:
        assert f"<td>{low:.2f} to {high:.2f}</td>" in page
    assert all(check.finding in words(page) for check in result.checks)
    assert "hardly narrow h or Ω baryons" in words(page)
    assert page.count("<figure") == page.count("<figcaption") > 4


def test_the_command_writes_a_titled_report_and_says_what_is_missing(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "calibrate",
                str(write_table_study(tmp_path)),
                "--out",
                str(tmp_path),
                "--title",
                "Cup",
            ]
        )
    text = words((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert text.startswith("Cup Table ·") and "not validated. With 3 distinct runs" in text
    assert "There are no validated files. With 3 distinct runs" in capsys.readouterr().err
    assert "Give at least" not in text


def test_advice_is_cut_from_a_note_and_its_facts_stay():
    note = (
        "Its sd is 0.3. Sets of 2.5 m are left out. Set model_error under [design] to change that."
    )
    assert without_advice(note) == "Its sd is 0.3. Sets of 2.5 m are left out."
    assert without_advice(kept := "It is in doubt. The value of A (n = 3) is odd.") == kept
    remarks = 'They wrote "Crevassed. Keep off" at site 1 and "Fog. Try later." at site 2.'
    assert without_advice(f'{remarks} Set "floor" to 1.') == remarks
    for note in place_notes({0: "site 4 of back.csv"}, [1]):
        assert without_advice(note) == note.partition(". ")[0] + "."


def test_findings_speak_of_labels_and_places_and_not_of_variables():
    study = load_example("greenland")
    grid, speed = study.outputs[0].geometry, study.outputs[0]
    lon, lat = grid.lon_lat[7]
    cell = "invented_speed[{:.7g}, {:.7g}]".format(*grid.points[7])
    assert with_labels(f"{cell}, {cell}", study).count(speed.label) == 1
    finding = f'"invented_speed", invented_speed EOF 3, {cell} and my_invented_speed[1, 2]'
    assert with_labels(finding, study) == (
        f'"{speed.label}", pattern 3 of {speed.label}, '
        f"{speed.label} ({lat:.3f}° N, {-lon:.3f}° W) and "
        "my_invented_speed[1, 2]"
    )
    # Advice about the study file must still name the variable.
    assert with_labels(finding, study, in_quotes=False).startswith(
        f'"invented_speed", pattern 3 of {speed.label}'
    )


def test_a_report_names_all_of_five_parameters_that_stay_unknown():
    draws = np.random.default_rng(0).standard_normal((200, 6))
    study = study_from_arrays(draws, draws[:, :1], names=[*"abcdef"], observed=[0.2], sd=0.1)
    assert "hardly narrows b, c, d, e or f." in words(calibration_report(calibrate(study)))


@pytest.mark.usefixtures("blank_figures")
def test_a_second_opinion_has_its_own_figures_and_stays_out_of_the_methods():
    result = calibrate(load_example("cosmology"), compare="wishart")
    before, _, methods = words(calibration_report(result)).rpartition("Methods")
    moments = result.comparison.moments
    assert f"{moments.mean[2]:.2f} ± {moments.sd[2]:.2f}" in before.partition("second opinion")[2]
    runs, drawn = result.runs.parameters, layer_of(interval_plot(result), "comparison").data["x"]
    ends = runs.min(axis=0) + drawn.reshape(5, 3).T[:2] / 100 * np.ptp(runs, axis=0)
    np.testing.assert_allclose(ends, result.comparison.intervals.T, rtol=1e-5)
    assert AT_BOTH_BOUNDS in before and "The posterior here is the filter's" in before
    assert result.comparison.finding in before and result.comparison.finding not in methods


def test_patterns_that_are_not_in_use_are_no_forecasts():
    result = calibrate(load_example("climate"), discrepancy="none")
    assert not Quoted(result).forecasts and not wording.forecasts_in_words(result)
    assert with_labels("at rain.MAM.3.", result.study) == "at Rain in MAM, pattern 3."
    outputs = sheet_of(result, "outputs", None)
    assert (
        "Rain in DJF, pattern 5" in outputs
        and "forecast" not in outputs
        and "mm/day" not in outputs
    )


def test_a_series_is_forecast_at_its_last_time_even_without_dates(files):
    rows = [f"{10 + run},{t},{a * t}" for run, a in enumerate(A) for t in (1, 4, 24)]
    files.write("out.csv", "\n".join(["id,time (h),level (m)", *rows]))
    files.write("seen.csv", "time,value,sd\n1,2,1\n4,9,1\n")
    result = calibrate(files.load(observations=[{"file": "seen.csv"}]))
    assert wording.forecasts_in_words(result).startswith("The forecast of level at 24 h is")
    across = misfits(result).x
    assert across.label == "time (h)" and [name for _, name in across.ticks] == ["1", "4"]


def test_a_projection_without_a_name_is_given_by_its_parameters():
    crs = CRS("+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +ellps=WGS84")
    assert _projection_in_words(crs) == (
        "Polar Stereographic (variant B), with latitude of standard parallel 70°, longitude of "
        "origin −45° and the WGS 84 ellipsoid"
    )


@pytest.mark.parametrize("gap", [1, 20])
def test_a_caption_explains_numbers_that_stand_aside(gap):
    pinned = [[5.5, 10.5], [5.5 + gap, 10.5]]
    plan = plan_sites(load_example("ice-sheet"), sites=2, pinned=pinned, validation=False)
    assert ("a line joins a white number" in plan_report(plan)) == (gap == 1)


@pytest.mark.parametrize(("gap", "is_said"), [(2, True), (20, False)])
def test_a_fallback_beside_another_site_is_pointed_out(gap, is_said):
    plan = plan_sites(
        load_example("ice-sheet"),
        sites=2,
        validation=False,
        pinned=[[5.5, 10.5], [5.5 + gap, 10.5]],
    )
    # Site 1's fallback is two cells towards site 2 and one up; site 2 has none.
    place = plan.sites[0] + 2 * np.sign(plan.sites[1] - plan.sites[0]) + [0, 1]
    cell = int(np.linalg.norm(plan.grid.points - place, axis=1).argmin())
    worths = [SimpleNamespace(fallback=cell), SimpleNamespace(fallback=None)]
    with patch("kalmanac.planning.alternatives.site_worth", return_value=worths):
        assert ("The fallback of site 1 is near site 2" in crowded_fallbacks(plan)) == is_said


@pytest.mark.parametrize(("cells", "is_said"), [(1, True), (3, False)])
def test_a_fallback_beside_its_own_site_is_pointed_out(cells, is_said):
    plan = plan_sites(load_example("ice-sheet"), sites=1, validation=False, pinned=[[5.5, 10.5]])
    assert crowded_fallbacks(plan) == ""
    worths = [SimpleNamespace(fallback=plan.cells[0] + cells)]
    with (
        patch("kalmanac.planning.alternatives.site_worth", return_value=worths),
        patch("kalmanac.planning.alternatives.fallback_distances", return_value=(2, 8)),
    ):
        assert ("Site 1 is near its own fallback" in crowded_fallbacks(plan)) == is_said


def test_fallbacks_that_are_close_together_are_named_at_once():
    pins = [[5.5, 5.5], [30.5, 5.5], [5.5, 25.5], [30.5, 25.5]]
    plan = plan_sites(load_example("ice-sheet"), sites=4, pinned=pins, validation=False)
    worths = [SimpleNamespace(fallback=cell) for cell in (522, 588, 523, 524)]
    with patch("kalmanac.planning.alternatives.site_worth", return_value=worths):
        assert crowded_fallbacks(plan).startswith(
            " The fallbacks of sites 1, 3 and 4 are close together. Bad"
        )
        assert crowded_fallbacks(plan, among=[1]) == ""


def test_one_fallback_amid_all_its_sites_is_told_of_in_two_sentences():
    pins = [[10.5, 9.5], [10.5, 11.5], [9.5, 10.5], [11.5, 10.5]]
    keys = {"pinned": pins, "validation": False, "fallback_distance": 8}
    plan = plan_sites(load_example("ice-sheet"), sites=4, **keys)
    worths = [SimpleNamespace(fallback=plan.grid.holding(np.array([[10.5, 10.5]]))[0])] * 4
    with patch("kalmanac.planning.alternatives.site_worth", return_value=worths):
        assert crowded_fallbacks(plan).startswith(
            " Sites 1, 2, 3 and 4 share a fallback. Sites 1, 2, 3 and 4 are near their own "
            "fallbacks. Bad"
        )


def test_a_shared_fallback_is_pointed_out():
    plan = plan_sites(load_example("ice-sheet"), sites=2, validation=False)
    worths = [SimpleNamespace(fallback=500)] * 2
    with patch("kalmanac.planning.alternatives.site_worth", return_value=worths):
        assert "Sites 1 and 2 share a fallback" in crowded_fallbacks(plan)
        drawing = with_fallbacks(mean_map(plan), plan)
    assert printed_layers(drawing, (6, 5))["names"].data["text"] == ["alt 1, 2"]
    assert "has room for its name" not in about_crowding(drawing, (6, 5))
    assert "Not every fallback has room for its name" in about_crowding(drawing, (1.9, 1.3))


@pytest.mark.parametrize(("runs", "how"), [(40, "one at a time,"), (41, "in 10 blocks,")])
def test_the_methods_say_how_runs_are_left_out(runs, how):
    assert f"left out {how}" in left_out_in_turn(np.arange(float(runs))[:, None])


@pytest.mark.parametrize(("words", "before", "after"), [(5, 2, 0), (130, 1, 1), (400, 1, 2)])
def test_caveats_that_would_push_the_map_off_the_first_page_follow_it(words, before, after):
    plan = plan_sites(load_example("ice-sheet"), sites=1, restarts=0, validation=False)
    report = Document(plan.study, "A title", "", "")
    report.section("Summary", "word " * 80)
    report.caveat("word " * words)
    report.caveat("word " * 70)
    with patch("kalmanac_app.plots.static.render", return_value=b""):
        report.figure(mean_map(plan), (6, 5), "")
    report.end_first_page("But beware.")
    first, rest = report.finished("").split("</section>")
    assert [one.count('class="caveat"') for one in (first, rest)] == [before, after]
    assert ("But beware. See the cautions" in first) == (after == 2)


def test_a_report_gives_both_sides_of_a_cell_that_is_far_from_square(tmp_path):
    path = write_map_study(tmp_path)
    assert about_cells(plan_sites(load_study(path), validation=False)).endswith(" 10 across.")
    maps = xr.load_dataset(tmp_path / "maps.nc").rename(x="lon", y="lat")
    maps.assign_coords(lon=maps.lon / 10, lat=58 + maps.lat / 10).to_netcdf(tmp_path / "maps.nc")
    plan = plan_sites(load_study(path), sites=1, pinned=[[2, 60]], validation=False)
    assert about_cells(plan).endswith("typically 56 km by 110 km.")
    maps.assign_coords(lon=maps.lon, lat=50 + maps.lat).to_netcdf(tmp_path / "maps.nc")
    plan = plan_sites(load_study(path), sites=1, pinned=[[50, 90]], validation=False)
    assert about_cells(plan).endswith("typically 49 km by 1,100 km.")


@pytest.mark.parametrize("keys", [{}, {"goal": "parameters", "goal_parameters": ["b"]}])
def test_the_summary_names_the_parameters_that_a_plan_aims_at(tmp_path, blank_figures, keys):
    plan = plan_sites(load_study(write_map_study(tmp_path)), validation=False, **keys)
    report = words(plan_report(plan))
    assert ("The aim is to narrow b." in report) == bool(keys)
    assert "The 90% regions of a and b, before" in report


@pytest.mark.parametrize(("first", "heading"), [(1, "Further cautions"), (600, "Cautions")])
def test_cautions_that_follow_the_map_say_whether_others_came_before(first, heading, blank_figures):
    plan = plan_sites(load_example("ice-sheet"), sites=1, validation=False)
    report = Document(plan.study, "", "Plan", "")
    report.section("Summary", "Short.")
    report.caveat("Care. " * first)
    report.caveat("More. " * 600)
    report.figure(mean_map(plan), (6, 5), "A map.")
    report.end_first_page()
    assert f"<h2>{heading}</h2>" in report.finished("")


@pytest.mark.parametrize(("title", "count"), [("Table", 1), ("The table again", 0), ("Cup", 1)])
def test_the_studys_title_is_said_once(tmp_path, blank_figures, title, count):
    report = calibration_report(calibrate(load_study(write_table_study(tmp_path))), title)
    assert words(report).partition("Summary")[0].count("Table") == count


def test_a_report_keeps_the_pages_caveats_on_few_runs_and_on_stages(blank_figures):
    assert "rough, as it is from these same 20 runs" in calibration_report(
        calibrate(load_example("ice-sheet"))
    )
    for stages in (1, 2):
        report = calibration_report(calibrate(load_example("cosmology"), stages=stages))
        assert ("which may be one update" in report) == (stages == 2)
        assert ("at the updated members, which made 128 more runs" in report) == (stages == 2)


def test_a_kept_answer_names_no_operator_that_is_only_the_default_by_name():
    study = load_example("ice-sheet")
    kept = ghost(calibrate(study), calibrate(study, sampling="planned", error_scale=2))
    assert kept.difference == "errors × 1"


def test_a_narrower_second_opinion_is_called_unchecked_wherever_it_is_given(blank_figures, capsys):
    page = CalibrationExplorer(load_example("cosmology"), compare="emulator")
    sheet = frame_of(page, settled=True).cards["report"].body
    show_calibration(result := page.answer.result)
    for text in (sheet, calibration_report(result), " ".join(capsys.readouterr().out.split())):
        assert "narrower than the validated ones, but they have not been checked" in text


def test_an_estimators_wider_errors_are_told_from_those_that_are_assumed(blank_figures):
    for name, is_widened in (("cosmology", True), ("greenland", False)):
        result = calibrate(load_example(name))
        assert ("only give the data less weight" in calibration_report(result)) == is_widened
