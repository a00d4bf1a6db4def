"""A figure that could mislead is queried where it is shown, and one that cannot is left alone."""

import io
import re
from contextlib import redirect_stdout
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kalmanac import KalmanacError, calibrate, load_study, plan_sites, study_from_arrays
from kalmanac.calibration.quoted import Quoted
from kalmanac.examples.catalogue import load_example
from kalmanac.export.gis import gis_files
from kalmanac.formats.source import locate
from kalmanac.inference.ensemble import Ensemble
from kalmanac.loading.build_study import with_observations
from kalmanac.planning.alternatives import fallback_gaps, site_worth
from kalmanac.planning.outlook import forecasts
from kalmanac.planning.rivals import luck
from kalmanac.planning.yardstick import Yardstick
from kalmanac_app import PlanExplorer
from kalmanac_app.cli.terminal import show_plan
from kalmanac_app.pages.calibrate import wording
from kalmanac_app.pages.calibrate.sheets import sheet_of
from kalmanac_app.pages.plan.wording import assumption, errors_table, finding, why_so_little
from kalmanac_app.pages.plan.wording import headline as plan_headline
from kalmanac_app.pages.ranking import best_constrained
from kalmanac_app.plots.first_look import first_look
from kalmanac_app.plots.outlook import calibrated_forecast
from kalmanac_app.plots.plan_captions import luck_of_the_check
from kalmanac_app.plots.planning import mean_map, with_fallbacks
from kalmanac_app.reports.calibration import calibration_report
from kalmanac_app.reports.field_card import field_card
from kalmanac_app.reports.plan import plan_report
from pages import frame_of, layer_of, unsolved, words
from studies import with_keys, write_map_study, write_table_study

ICE, GREENLAND = load_example("ice-sheet"), load_example("greenland")
QUICK = {"restarts": 0, "sites": 2, "validation": False}


def test_a_forecast_whose_interval_leaves_the_runs_is_queried():
    rng = np.random.default_rng(0)
    theta = rng.standard_normal((80, 2))
    for forecast, is_said in (
        (np.exp(1.5 * theta[:, 1]), True),
        (theta[:, 1], False),
        (np.full(80, 0.1), False),
    ):
        outputs = np.c_[theta[:, 0] + 0.1 * rng.standard_normal(80), forecast]
        study = study_from_arrays(theta, outputs, observed=[0.3, np.nan], sd=0.1)
        result = calibrate(study)
        ((low, _),) = (one.interval for one in Quoted(result).forecasts.values())
        assert (low < forecast.min() - 1e-9) == is_said
        for text in (sheet_of(result, "summary", None), calibration_report(result)):
            assert ("reaches beyond all the runs" in text) == is_said
        planned = calibrate(
            with_keys(study, design={"goal": "forecast", "forecast": [*Quoted(result).forecasts]})
        )
        assert ("reaches beyond all the runs" in wording.headline(planned)) == is_said


@pytest.mark.parametrize(("observed", "is_said"), [(-0.5, True), (1.5, True), (1.0, False)])
def test_an_estimate_far_outside_the_runs_is_an_alarm_in_the_headline(observed, is_said):
    theta = np.random.default_rng(0).uniform(size=(40, 2))
    result = calibrate(study_from_arrays(theta, theta, observed=[observed, 0.5], sd=0.02))
    alarm = f"The estimate of {result.study.parameters[0].label} lies well beyond all the runs."
    assert (alarm in wording.headline(result)) == is_said
    if is_said:
        assert "Check the observations' values" in sheet_of(result, "trust", None).unescape()


def test_the_data_get_no_credit_for_a_constant_and_no_forecast_is_given_twice():
    rng = np.random.default_rng(0)
    theta, other = rng.standard_normal((2, 80, 1))
    outputs = np.c_[other, np.ones(80), other + rng.standard_normal((80, 3))]
    study = study_from_arrays(theta, outputs, observed=[0.3, *[np.nan] * 4], sd=0.1)
    result = calibrate(study)
    labels = [one.quantity.label for one in Quoted(result).forecasts.values()]
    said = wording.headline(result) + wording.forecasts_in_words(result)
    assert [said.count(f"{label} ") for label in labels] == [0, 1, 1, 1]


def test_a_bounded_parameter_is_narrowed_by_as_much_as_the_sds_beside_it_show():
    result = calibrate(load_example("cosmology"))
    falls, report = 1 - result.validated.sd / result.prior.sd, words(calibration_report(result))
    assert (falls > 0.1).any() and (falls < 0.1).any()
    for one, fall in zip(Quoted(result).parameters, falls, strict=True):
        assert f"{one.span}{f'{fall:.0%}' if fall > 0.1 else 'hardly'}" in report


def test_an_interval_that_still_spans_its_bounds_is_no_finding():
    rng = np.random.default_rng(0)
    theta = np.c_[rng.integers(0, 2, 128), rng.uniform(0, 1, 128)]
    outputs = theta + [0.9, 0.05] * rng.standard_normal((128, 2))
    keys = {"observed": [0.7, 0.5], "sd": 0.02, "names": "ab"}
    quoted = Quoted(calibrate(study_from_arrays(theta, outputs, bounds={"a": (0, 1)}, **keys)))
    assert np.ptp(quoted.parameters[0].interval) > 0.9 > quoted.sd_left[0]
    assert quoted.is_loose.tolist() == [True, False]


def test_a_factor_on_the_models_values_is_in_the_notes_and_the_report(reference_data):
    result = calibrate(load_study(reference_data / "al5083" / "study.toml"))
    for text in (sheet_of(result, "notes", None), calibration_report(result)):
        assert "are multiplied by 10,000." in text


@pytest.mark.parametrize("alike", [1, 5])
def test_the_stated_luck_of_a_check_allows_for_neighbouring_runs_that_are_alike(alike):
    rng, widths, stated = np.random.default_rng(0), [], []
    for _ in range(200):
        errors = rng.standard_normal((500 // alike, 8)).repeat(alike, axis=0)
        checked = SimpleNamespace(errors=errors, distinct=None)
        widths.append(np.sqrt(np.mean(errors**2, axis=0)))
        stated.append(
            luck(SimpleNamespace(free=SimpleNamespace(validated_after=checked), outlook=None))
        )
    assert np.mean(stated) == pytest.approx(np.std(widths), rel=0.1)


def test_the_stated_luck_of_a_check_is_that_of_a_percentile_of_so_many_errors():
    plan = plan_sites(GREENLAND, restarts=0, route_length=None, sites=1, sd=1, also_measure=[])
    widths = np.quantile(np.abs(np.random.default_rng(0).standard_normal((4000, 100))), 0.9, axis=1)
    report = words(plan_report(plan))
    assert (
        f"A validated width is itself uncertain by about {widths.std() / widths.mean():.0%}"
        in report
    )
    assert "This site adds little." in report and "% as much" not in report


def test_copies_of_a_run_do_not_make_a_check_less_a_matter_of_luck():
    rng = np.random.default_rng(0)
    theta = rng.standard_normal((20, 1)).repeat(5, axis=0)
    outputs = theta * np.arange(1, 10) + rng.standard_normal((100, 9))
    study = study_from_arrays(theta, outputs.reshape(100, 3, 3))
    widths = np.sqrt((rng.standard_normal((4000, 20)) ** 2).mean(axis=1))
    said = luck_of_the_check(plan_sites(study, sites=1, sd=1))
    assert f"itself uncertain by about {widths.std() / widths.mean():.0%}" in said


def test_a_plan_says_why_it_ignores_where_unfitting_observations_point(tmp_path):
    study = load_study(write_map_study(tmp_path, observed=np.array([[10, 10], [20, 20]])))
    plan = plan_sites(study, **QUICK)
    unfit = replace(plan.campaign, knowledge=replace(plan.campaign.knowledge, is_credible=False))
    assert "centred on the prior" not in plan_report(plan)
    assert "centred on the prior" in plan_report(replace(plan, campaign=unfit))


@pytest.mark.parametrize("seed", range(5))
def test_distant_bounds_do_not_make_a_narrowed_parameter_loose(seed):
    theta = np.random.default_rng(seed).normal(size=(20, 1))
    keys = {"observed": [theta.mean()], "sd": theta.std(ddof=1), "names": "a"}
    quoted = Quoted(calibrate(study_from_arrays(theta, theta, bounds={"a": (-1e3, 1e3)}, **keys)))
    assert quoted.sd_left[0] < 0.9 and not quoted.is_loose[0]


def three_parameter_plan(runs, **keys):
    """The map follows the logarithm of `a` closely, `b` less so, and `c` hardly at all."""
    rng = np.random.default_rng(0)
    free = rng.standard_normal((runs, 3))
    maps = free * [3, 2, keys.pop("c")] @ rng.standard_normal((3, 400))
    maps += rng.standard_normal(maps.shape)
    theta = np.c_[10 ** free[:, 0], free[:, 1:]]
    study = study_from_arrays(theta, maps.reshape(runs, 20, 20), names="abc")
    first = replace(study.parameters[0], log=True)
    study = replace(study, parameters=(first, *study.parameters[1:]))
    return plan_sites(study, restarts=0, taper="none", **keys)


def test_a_plans_table_gives_a_log_scaled_parameter_as_a_factor_and_its_headline_all_three():
    plan = three_parameter_plan(200, c=1, sd=3, sites=3)
    low, high = plan.intervals["Validated"][0]
    assert f"a factor of {(high / low) ** 0.5:.3g}" in errors_table(plan)
    assert finding(plan).count(" by ") == 3


def test_how_far_errors_exceed_those_claimed_is_said_of_the_chosen_parameters():
    plan = three_parameter_plan(
        20, c=0.1, sd=0.1, sites=8, goal="parameters", goal_parameters=["a"]
    )
    times = np.sqrt(plan.free.validated_after.covariance[0, 0]) / plan.free.after.sd[0]
    assert f"really {times:.1f} times" in plan.too_few_runs


def test_a_forecast_with_an_estimator_of_its_own_names_it():
    rng = np.random.default_rng(0)
    theta, noise = rng.standard_normal((40, 1)), rng.standard_normal((40, 31))
    observed = np.c_[theta + 1e-3 * noise[:, :1], noise[:, 1:30]]
    sd = [1e-3, *[0.01] * 29, 1]
    for forecast, is_said in ((noise[:, 30], True), (theta[:, 0], False)):
        study = study_from_arrays(
            theta, np.c_[observed, forecast], observed=[*[0.1] * 30, np.nan], sd=sd
        )
        result = calibrate(study)
        (mean,) = (one.mean for one in Quoted(result).forecasts.values())
        assert result.validated.method == "the plain filter"
        assert (mean != pytest.approx(result.output_moments[0][-1])) == is_said
        for text in (sheet_of(result, "summary", None), calibration_report(result)):
            assert ("For output 31, the filter with" in text) == is_said


def test_a_report_accounts_for_every_parameter():
    theta = np.random.default_rng(0).standard_normal((200, 7))
    sd = [0.1, 0.2, 0.3, 0.4, 0.5, 1.2]
    study = study_from_arrays(theta, theta[:, :6], names=[*"abcdefg"], observed=[0] * 6, sd=sd)
    text = words(calibration_report(calibrate(study)))
    assert "and also narrow e and f, but hardly narrow g." in text
    study = study_from_arrays(
        theta, theta[:, :6], names=[*"abcdefg"], observed=[0] * 6, sd=sd[::-1]
    )
    assert "and also narrow d, c and 2 others" in wording.headline(calibrate(study))


def test_a_tables_label_heads_each_of_its_columns(tmp_path):
    path = write_table_study(tmp_path)
    path.write_text(path.read_text() + 'label = "sea level"\n')
    assert "The forecast of sea level [v] is" in wording.forecasts_in_words(
        calibrate(load_study(path))
    )


@pytest.mark.parametrize("observed", [0.1, 4])
def test_a_parameter_whose_interval_leaves_the_runs_is_queried(observed):
    theta = np.random.default_rng(0).lognormal(0, 1, (80, 1))
    result = calibrate(study_from_arrays(theta, theta, names=["k"], observed=[observed], sd=0.5))
    assert (result.validated.intervals[0, 0] < 0) == (observed < 1)
    page, report = sheet_of(result, "summary", None), calibration_report(result)
    for text in (page, report):
        assert ("The runs tried k from " in text) == (observed < 1)
    assert ("give bounds" in page) == (observed < 1) and "give bounds" not in report


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_plan_queries_a_table_of_parameters_that_is_not_the_runs(is_shuffled):
    study = load_example("greenland")
    order = np.random.default_rng(0).permutation(100) if is_shuffled else np.arange(100)
    study = replace(
        study, ensemble=Ensemble(study.ensemble.parameters[order], study.ensemble.outputs)
    )
    page = unsolved(PlanExplorer, study, route_length=None, goal="all", sites=2)
    frame = frame_of(page, detail="sites")
    assert ("may not belong to these runs" in frame.headline) == is_shuffled
    assert any("than chance would" in note for note in page.answer.result.notes) == is_shuffled


@pytest.mark.parametrize("is_shut", [True, False])
def test_a_camp_that_is_cut_off_is_in_the_headline_and_the_report(is_shut, blank_figures):
    x, y = GREENLAND.maps[0].geometry.points.mean(axis=0)
    centre = GREENLAND.maps[0].geometry.points[
        GREENLAND.maps[0].geometry.nearest(np.c_[x, y])[0][0]
    ]
    corners = centre + 2e4 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    walls = [[a, b, centre + 1.3 * (b - centre)] for a, b in pairwise(corners)][: 3 + is_shut]
    keys = {"base_camp": centre.tolist(), "exclude": np.array(walls).tolist(), "travel": "ground"}
    plan = plan_sites(GREENLAND, sites=2, restarts=0, validation=False, **keys)
    report = words(plan_report(plan))
    assert ("the camp is cut off" in plan_headline(plan, False)) == is_shut
    assert ("leads to only 1 of the" in report) == ("Few cells can be" in report) == is_shut
    assert ("nearby, as few cells can be reached" in report) == is_shut
    assert ("The camp leaves hardly any other choice" in report) == is_shut
    assert ("ALT0" in report) == ("with the fallbacks" in report or not is_shut) == (not is_shut)


@pytest.mark.parametrize(("length", "is_held_back"), [(6, True), (400, False)])
def test_a_longer_route_is_advised_only_if_the_limit_binds(length, is_held_back):
    keys = {"base_camp": [15, 15], "route_length": length, "sd": 1e3, "restarts": 0}
    advice = why_so_little(plan_sites(load_example("ice-sheet"), sites=3, **keys))
    assert "add little" in advice and ("A longer route" in advice) == is_held_back


def test_a_report_on_one_site_and_one_trip_speaks_of_no_others(blank_figures):
    keys = {"base_camp": [15, 15], "route_length": 40, "trips": 2, "min_spacing": 3, "sd": 1e3}
    report = words(plan_report(plan_sites(load_example("ice-sheet"), sites=1, restarts=0, **keys)))
    assert "The site can be visited in one trip of" in report and "This site adds little" in report
    assert not any(one in report for one in ("he sites", "hese sites", "apart", "the fallbacks."))


@pytest.mark.parametrize(
    ("camp", "travel", "is_said"),
    [
        ("51.15 N 1.25 E", "ground", True),
        ("51.15 N 1.25 E", "air", False),
        ("46.2 N 3 E", "ground", False),
    ],
)
def test_a_traverse_from_dover_to_a_map_of_france_is_told_of_the_strait(
    tmp_path, blank_figures, camp, travel, is_said
):
    rng = np.random.default_rng(0)
    np.savetxt(
        tmp_path / "runs.csv", rng.normal(size=(20, 2)), delimiter=",", header="a,b", comments=""
    )
    axes = {"lat": np.linspace(46.9, 50.9, 9), "lon": np.linspace(1.65, 5.65, 9)}
    xr.Dataset({"h": (("run", *axes), rng.normal(size=(20, 9, 9)))}, axes).to_netcdf(
        tmp_path / "h.nc"
    )
    (path := tmp_path / "study.toml").write_text(
        'format = 1\n[parameters]\nfile = "runs.csv"\n[[outputs]]\nfile = "h.nc"\nvariable = "h"\n'
    )
    keys = {"base_camp": camp, "route_length": 600, "travel": travel, "validation": False}
    plan = plan_sites(load_study(path), sites=2, restarts=0, **keys)
    assert ("crosses water" in plan_headline(plan, False)) == is_said
    # The strait is 33 km wide at its narrowest. The map's nearest cell is just offshore.
    for text in (plan_report(plan), field_card(plan)):
        assert ("crosses about 30 km of water" in words(text)) == is_said
    for text in gis_files(plan).values():
        assert ("The straight way to the map crosses water" in text) == is_said


@pytest.mark.parametrize(("travel", "at"), [("air", 14.5), ("ground", 14.5), ("ground", 28.5)])
def test_cells_that_a_traverse_may_cross_are_not_shown_as_ruled_out(travel, at, blank_figures):
    keys = {"base_camp": [15, 15], "route_length": 20, "travel": travel, "banned": [[at, at]]}
    plan = plan_sites(
        ICE, exclude=[[(0.1, 0.1), (1.9, 0.1), (1.9, 1.9), (0.1, 1.9)]], **keys, **QUICK
    )
    report, labels = words(plan_report(plan)), [one.style.label for one in mean_map(plan).layers]
    is_traverse = travel == "ground"
    assert f"rules out {4 if is_traverse else 5} of" in report and "Ruled out" in labels
    assert ("out of 1 cell that the route may cross, as a site" in report) == is_traverse
    assert ("No site; legs may cross" in labels) == (is_traverse and at < 20)


@pytest.mark.parametrize("slope", [0.01, 1])
def test_a_fallback_that_is_worth_next_to_nothing_is_said_to_be(slope, blank_figures):
    rng = np.random.default_rng(0)
    theta, slopes = rng.standard_normal((60, 1)), np.full((4, 5), float(slope))
    slopes[2, 2] = 1.1
    maps = theta[:, :, None] * slopes + 0.3 * rng.standard_normal((60, 4, 5))
    study = study_from_arrays(theta, maps, x=np.arange(5.0), y=np.arange(4.0))
    plan = plan_sites(study, sites=1, sd=0.3, taper="none", validation=False)
    for text in (plan_report(plan), field_card(plan)):
        assert ("win back under a quarter" in words(text)) == (slope < 1)


def test_the_sites_tab_draws_each_fallback():
    page = unsolved(PlanExplorer, load_example("ice-sheet"))
    layers = {
        one.key: one.data
        for one in frame_of(page, detail="sites").cards["map"].body.on_paper(900, 900)
    }
    assert layers["names"]["text"] == [f"alt {site}" for site in range(1, 6)]
    marks = layers["fallbacks"]
    plan = page.answer.result
    cells = [worth.fallback for worth in site_worth(plan)]
    np.testing.assert_allclose(np.c_[marks["x"], marks["y"]], plan.grid.points[cells])


def test_the_way_to_a_fallback_is_drawn_as_a_traverse_would_take_it():
    wall = [[[7.6, 0], [8.4, 0], [8.4, 20], [7.6, 20]]]
    plan = plan_sites(
        ICE, base_camp=[15, 15], travel="ground", exclude=wall, **QUICK | {"sites": 5}
    )
    way = layer_of(with_fallbacks(mean_map(plan), plan), "to fallbacks").data
    drawn = np.nansum(np.hypot(np.diff(way["x"]), np.diff(way["y"])))
    assert drawn == pytest.approx(sum(fallback_gaps(plan)[0].values()), rel=0.03)
    assert not ((abs(way["x"] - 8) < 0.4) & (way["y"] < 20)).any()


def test_the_table_of_errors_gives_the_change_between_its_own_columns():
    plan = plan_sites(GREENLAND, restarts=0, sites=2)
    rows = re.findall(
        r"±\s(\S+) ±\s\S+ ±\s(\S+) ([−+]?\d+)%", re.sub("(<.*?>)+", " ", errors_table(plan))
    )
    assert len(rows) == 1 + len(GREENLAND.parameters)
    for prior, validated, change in rows:
        expected = 100 * (float(validated) / float(prior) - 1)
        assert int(change.replace("−", "-")) == pytest.approx(expected, abs=4)


@pytest.mark.parametrize("after_observations", [False, True])
def test_a_model_error_is_said_to_spare_earlier_observations(tmp_path, after_observations):
    study = load_study(write_map_study(tmp_path))
    (tmp_path / "seen.csv").write_text("x,y,value,sd\n10,10,0,1000\n")
    study = with_observations(study, locate(tmp_path, "seen.csv"))
    plan = plan_sites(study, model_error=1, after_observations=after_observations, **QUICK)
    assert assumption(plan).startswith("For the new sites") == after_observations


@pytest.mark.parametrize("ignore_bounds", [False, True])
def test_a_plan_after_observations_says_what_bounds_cost(tmp_path, ignore_bounds, blank_figures):
    path = write_map_study(tmp_path, observed=np.array([[10.0, 10.0]]))
    text = path.read_text().replace("[design]", "bounds = {a = [1, 2], b = [1, 2]}\n[design]")
    path.write_text(f"{text}[calibration]\nignore_bounds = {str(ignore_bounds).lower()}\n")
    plan = plan_sites(load_study(path), sd=0.05, taper="none", restarts=0)
    assert plan.builds_on_data
    report = words(plan_report(plan))
    assert report.count("bounds costs precision") == (not ignore_bounds)
    assert ("move an estimate away from its bound" in report) == (not ignore_bounds)
    assert ("see Notes" in plan_headline(plan, False)) == (not ignore_bounds)
    assert ("precision." in plan_headline(plan, False, has_tabs=False)) == (not ignore_bounds)


@pytest.mark.parametrize("is_built_on", [True, False])
def test_a_plan_says_everywhere_that_it_sets_observations_aside(
    tmp_path, is_built_on, blank_figures
):
    study = load_study(write_map_study(tmp_path, observed=np.array([[10.0, 10], [40, 0]])))
    plan = plan_sites(study, after_observations=is_built_on, **QUICK)
    said = "sets aside the study's observations"
    assert (
        " ".join(plan.notes).count(said)
        == words(plan_report(plan)).count(said)
        == (not is_built_on)
    )
    assert ("set aside" in plan_headline(plan, False)) != is_built_on


def test_the_close_up_holds_the_route_and_its_fallbacks_and_less_of_the_map():
    page = unsolved(PlanExplorer, GREENLAND, restarts=0, route_length=600)
    whole, close = (frame_of(page, map=one).cards["map"].body for one in ("mean", "route"))
    assert np.ptp(close.y.limits) < 0.5 * np.ptp(whole.y.limits)
    degrees = next(one for one in close.on_paper(600, 600) if one.key == "degrees").data["text"]
    assert all(sum(name.endswith(side) for name in degrees) >= 2 for side in "NW")
    for key in ("sites", "fallbacks"):
        heights = layer_of(close, key).data["y"]
        assert close.y.limits[0] < min(heights) <= max(heights) < close.y.limits[1]


@pytest.mark.parametrize("slip", [0, 3])
def test_the_summary_does_not_say_to_quote_what_is_not_credible(slip):
    theta = np.random.default_rng(0).standard_normal((30, 1))
    result = calibrate(
        study_from_arrays(theta, theta * [1, 1, 1, 1], observed=[0, 0, 0, slip], sd=0.1)
    )
    summary = sheet_of(result, "summary", None)
    assert ("Quote nothing" in summary) == bool(slip) != ("Quote the validated" in summary)


def test_a_first_look_does_not_name_a_tables_values_after_its_file(tmp_path):
    assert first_look(load_study(write_table_study(tmp_path))).y.label == "value"


@pytest.mark.parametrize(
    ("observed", "part"), [(0.99, "over a tenth"), (1.02, "most"), (1.5, "all")]
)
def test_the_summary_says_how_much_of_an_interval_is_beyond_the_runs(observed, part):
    theta = np.linspace(0, 1, 40)[:, None]
    result = calibrate(study_from_arrays(theta, theta, observed=[observed], sd=0.02))
    assert f"and {part} of that" in wording.parameters_beyond_the_runs(result)
    (check,) = (one for one in result.checks if one.key == "range")
    assert check.finding.startswith("Nearly all") == (part == "all")


def test_a_synthetic_calibration_marks_the_true_forecast():
    result = calibrate(GREENLAND)
    (name,) = Quoted(result).planned_for
    truth = result.setup.truth.outputs[forecasts(GREENLAND)[name]]
    assert layer_of(calibrated_forecast(result, name), "truth").data["x"] == pytest.approx([truth])


@pytest.mark.parametrize(
    ("bounds", "cure"), [({}, "give bounds or a log scale"), ({"a": (-1, 2)}, "narrower bounds")]
)
def test_bounds_are_not_asked_for_where_they_are_given(bounds, cure):
    theta = np.random.default_rng(0).uniform(size=(60, 1))
    study = study_from_arrays(theta, theta, observed=[1.0], sd=0.1, names="a", bounds=bounds)
    assert cure in wording.parameters_beyond_the_runs(calibrate(study))


def test_a_counted_interval_is_set_beside_a_counted_prior(tmp_path, blank_figures):
    """A forecast with two clusters has a Gaussian prior that is far too wide."""
    rng = np.random.default_rng(0)
    theta, x = rng.standard_normal((200, 1)), np.arange(4.0)
    forecast = np.tile([-1, 1], 100) + 0.01 * rng.standard_normal(200)
    maps = theta[:, :, None] * (1 + x) + 0.1 * rng.standard_normal((200, 3, 4))
    xr.Dataset({"h": (("run", "y", "x"), maps)}, {"x": x, "y": x[:3]}).to_netcdf(tmp_path / "h.nc")
    pd.DataFrame({"a": theta[:, 0], "f": forecast}).to_csv(tmp_path / "runs.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'format = 1\n[parameters]\nfile = "runs.csv"\ncolumns = ["a"]\n[[outputs]]\nfile = "h.nc"\n'
        'variable = "h"\n[[outputs]]\nfile = "runs.csv"\ncolumns = ["f"]\nlabel = "the flood"\n'
    )
    plan = plan_sites(load_study(tmp_path / "study.toml"), goal="forecast", sites=1, sd=0.1)
    assert plan.outlook.half_widths["Prior"] == pytest.approx([1.02], abs=0.01)
    assert plan.forecast[1] == pytest.approx(1.645 * forecast.std(ddof=1), rel=1e-3)
    assert "should narrow" not in finding(plan)
    assert Yardstick(plan).own_claimed == pytest.approx(plan.forecast[2])
    assert (
        words(plan_report(plan)).count(
            "from ± 1.6, the width of a Gaussian prior, and validated ones from ± 1.0"
        )
        == 3
    )
    with redirect_stdout(io.StringIO()) as shown:
        show_plan(plan)
    assert "In sentences, f is the flood." in shown.getvalue()


@pytest.mark.parametrize("next_step", ["", "Searching for better sites"])
def test_a_draft_that_a_refusal_leaves_on_show_is_called_one(next_step):
    class Interrupted(PlanExplorer):
        def solve(self, settings, progress):
            yield replace(next(super().solve(settings, progress)), next_step=next_step)

    page = Interrupted(ICE, **QUICK)
    page.add_viewer(lambda: None)
    with pytest.raises(KalmanacError) as refusal:
        page.set(pinned=[[1e6, 1e6]])
    # In a served page, the worker thread does this.
    page._failed(str(refusal.value))
    assert "The plots still show" in page.error
    assert ("an unfinished answer" in page.error) == bool(next_step)


@pytest.mark.parametrize("is_told", [True, False])
def test_a_forecast_that_the_data_hardly_narrow_is_not_passed_off_as_a_finding(is_told):
    theta, seen, other = np.random.default_rng(0).standard_normal((3, 200, 1))
    outputs = np.c_[seen, 0.1 * other + seen if is_told else other]
    said = wording.headline(
        calibrate(study_from_arrays(theta, outputs, observed=[0, np.nan], sd=0.1))
    )
    assert (", but hardly narrows" in said) == is_told
    assert ("hardly narrower than before" in said) != is_told


@pytest.mark.parametrize("seed", range(4))
def test_the_best_constrained_are_those_that_the_table_says(seed):
    theta = np.random.default_rng(seed).standard_normal((30, 6))
    outputs = theta + 0.6 * theta[:, ::-1] ** 2
    result = calibrate(study_from_arrays(theta, outputs, observed=[0] * 6, sd=1))
    shares = result.validated.sd / result.prior.sd
    assert best_constrained(result) == np.argsort(shares).tolist()
