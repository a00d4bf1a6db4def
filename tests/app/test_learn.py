import re
from unittest.mock import patch

import numpy as np
import pytest
from scipy.stats import norm

from kalmanac import plan_sites
from kalmanac.examples.catalogue import load_example
from kalmanac.examples.one_parameter import MODELS, OneParameterProblem
from kalmanac_app import Lesson
from kalmanac_app.pages.controls import Slider
from kalmanac_app.pages.learn.lesson import STEPS, LearnChoices, own_example
from kalmanac_app.plots.learn import DENSITY_STYLES
from kalmanac_app.plots.palette import colour
from kalmanac_app.visits import links
from pages import extremes, frame_of, layer_of, unsolved

PAGE = Lesson()
EVERYTHING = list(DENSITY_STYLES)


def assert_all_methods_are_drawn(**changes):
    picture = frame_of(PAGE, **changes | {"methods": EVERYTHING}).cards["picture"].body
    for name in EVERYTHING:
        assert np.isfinite(layer_of(picture, f"{name} density").data["y"]).all(), changes
    assert np.ptp(layer_of(picture, "exact density").data["y"]) > 0, changes
    assert np.isfinite(layer_of(picture, "model").data["y"]).any(), changes


@pytest.mark.parametrize("model", MODELS)
def test_no_extreme_of_a_control_breaks_the_picture(model):
    for changes in extremes(PAGE):
        assert_all_methods_are_drawn(**changes | {"model": model})


def test_nor_do_several_extremes_at_once():
    rng, sliders = np.random.default_rng(0), [c for c in PAGE.controls() if isinstance(c, Slider)]
    for _ in range(60):
        changes = {slider.key: slider.values[-rng.integers(2)] for slider in sliders}
        assert_all_methods_are_drawn(**changes, model=str(rng.choice(list(MODELS))))


def test_mcmc_is_a_histogram_on_the_exact_densitys_scale():
    picture = frame_of(PAGE, methods=["exact", "mcmc"]).cards["picture"].body
    exact, bars = (layer_of(picture, f"{name} density").data for name in ("exact", "mcmc"))
    areas = [np.trapezoid(one["y"] - bars["y"][0], one["x"]) for one in (exact, bars)]
    assert areas[1] == pytest.approx(areas[0], rel=0.01) and (np.diff(bars["x"])[::2] == 0).all()


def test_the_picture_stands_with_no_method_chosen():
    assert layer_of(frame_of(PAGE, methods=[]).cards["picture"].body, "prior density")


def test_each_steps_equation_carries_the_live_numbers():
    for number, step in enumerate(STEPS, 1):
        change = {"taper": 3, "sd": 0.3, "cells": 5}
        before, after = (
            frame_of(PAGE, step=number, **step.sets, **extra) for extra in ({}, change)
        )
        assert before.cards["lesson"].body != after.cards["lesson"].body


def test_members_leave_the_curve_in_an_update_and_return_when_run_again():
    def off_the_curve(layer, phase):
        picture = frame_of(PAGE, methods=["stages"], phase=phase).cards["picture"].body
        data = layer_of(picture, layer).data
        return np.abs(MODELS["saturating"].curve(data["x"]) - data["y"]).max()

    assert off_the_curve("members", phase=1) > 0.01
    assert off_the_curve("runs", phase=2) < 1e-6


@pytest.mark.parametrize(
    ("idea", "step"),
    [
        ("Methods", 2),
        ("Runs", 2),
        ("Ensemble size", 3),
        ("Moved members", 4),
        ("Stage count", 5),
        ("Tails lost", 6),
    ],
)
def test_an_idea_first_appears_at_its_own_step(idea, step):
    def on_show(number):
        choices = own_example(number)
        frame = frame_of(PAGE, **dict(choices))
        legend = [layer.style.label for layer in frame.cards["picture"].body.layers]
        controls = [control.label for control in frame.controls if control.when(choices)]
        return " ".join([*legend, *controls, frame.cards["table"].body])

    assert [idea in on_show(number) for number in range(1, step + 1)] == [False] * (step - 1) + [
        True
    ]


def test_next_keeps_the_observation_and_a_steps_number_puts_it_back():
    lesson = Lesson(observed=0.4)
    lesson.act("next")
    assert (lesson.step, lesson.observed, lesson.methods) == (2, 0.4, STEPS[1].sets["methods"])
    lesson.act("step 2")
    assert lesson.observed == LearnChoices().observed


@pytest.mark.parametrize("step", range(1, len(STEPS) + 1))
def test_a_link_to_a_step_opens_its_picture_and_every_change_survives_a_link(step):
    default, own = LearnChoices(), own_example(step)
    assert links.decode({"step": str(step)}, default, []) == (own, [])
    assert links.encode(own, default).keys() <= {"step"}
    for changes in (
        {"methods": default.methods},
        {"members": default.members},
        {"phase": None},
        {"sd": 1},
    ):
        changed = own.changed(**changes)
        assert links.decode(links.encode(changed, default), default, [])[0] == changed


@pytest.mark.parametrize("dark", [False, True])
def test_every_method_has_a_colour_of_its_own(dark):
    colours = np.array(
        [[*bytes.fromhex(colour(s.role, dark)[1:])] for s in DENSITY_STYLES.values()]
    )
    assert np.linalg.norm(colours[:, None] - colours, axis=2)[np.triu_indices(6, 1)].min() > 70


def test_a_fifth_run_helps_most_where_the_lesson_says():
    def distance(fifth):
        problem = OneParameterProblem(emulator_runs=(*OneParameterProblem.emulator_runs, fifth))
        return problem.emulated.distance(problem.exact)

    assert "at about θ = 1.7" in STEPS[1].answer
    inside, below = np.linspace(1.4, 2, 7), np.linspace(-2, 1.2, 17)
    assert max(map(distance, inside)) < min(map(distance, below))


@pytest.mark.parametrize("phase", range(4))
def test_each_stage_shows_the_line_that_it_fits(phase):
    picture = frame_of(PAGE, **dict(own_example(5)) | {"phase": phase}).cards["picture"].body
    runs, drawn = (
        OneParameterProblem(members=own_example(5).members).stages(2)[phase // 2].update.prior,
        layer_of(picture, "stage line").data,
    )
    expected = runs.output_mean + (drawn["x"] - runs.parameter_mean) * runs.slopes[0]
    is_seen = np.isfinite(drawn["y"])
    assert is_seen.sum() > 50
    np.testing.assert_allclose(drawn["y"][is_seen], expected[is_seen], atol=1e-5)


def test_two_stages_beat_one_at_nearly_any_seed_with_that_steps_members():
    problems = [OneParameterProblem(members=own_example(5).members, seed=s) for s in range(40)]
    wins = [p.ensemble(2).distance(p.exact) < p.ensemble(1).distance(p.exact) for p in problems]
    assert np.mean(wins) >= 0.9


def test_the_taper_that_is_drawn_is_the_one_in_the_equation():
    picture = frame_of(PAGE, step=7, taper=10).cards["picture"].body
    sampled, taper, tapered, _ = layer_of(picture, "fields").data["image"]
    # The ice sheet's cells are 1 km wide.
    offsets = np.indices(taper.shape).T - np.argwhere(taper == taper.max())[0]
    np.testing.assert_allclose(taper, np.exp(-np.linalg.norm(offsets, axis=2).T / 10), rtol=1e-5)
    np.testing.assert_allclose(sampled * taper, tapered, rtol=1e-5)


def test_the_members_density_narrows_with_each_update():
    def peak(phase):
        picture = frame_of(PAGE, **dict(own_example(5)) | {"phase": phase}).cards["picture"].body
        return np.ptp(layer_of(picture, "stages density").data["y"])

    assert peak(0) < peak(1) == peak(2) < peak(3)


@pytest.mark.parametrize("model", MODELS)
def test_the_headline_names_two_solutions_only_where_there_are_two(model):
    choices = {"model": model, "observed": 0.8, "sd": 0.05}
    assert ("two separate peaks" in frame_of(PAGE, **choices).headline) == (
        model == "two-solutions"
    )
    assert not OneParameterProblem(model, observed=0.0, sd=0.3).exact.has_two_solutions


@pytest.mark.parametrize(("allows", "error"), [(True, "0.520"), (False, "0.141")])
def test_a_noisy_models_stage_error_is_the_one_that_is_drawn(allows, error):
    frame = frame_of(Lesson(step=5), model="noisy", allow_for_noise=allows)
    band = layer_of(frame.cards["picture"].body, "stage band")
    assert f"<b>{error}</b>" in frame.cards["lesson"].body[0]
    assert np.ptp(band.data["y"]) / 4 == pytest.approx(float(error), abs=1e-3)
    assert ("noise" in band.style.label) == allows


def test_reset_stays_on_the_step():
    lesson = Lesson(step=6, stages=8, observed=0.5)
    lesson.act("reset")
    assert lesson.choices == own_example(6)


def test_a_poor_cell_helps_by_the_weather_that_it_shares_with_other_sites():
    plan = plan_sites(load_example("ice-sheet"), sites=10, validation=False)
    problem, poorest = plan.problem, plan.gain_of_one_more(after=0)[plan.cells].argmin()
    others, cell = np.delete(plan.cells, poorest).tolist(), plan.cells[poorest]
    added = plan.information_gain - problem.information_gain(others)
    # What it would add if its noise were independent of the others'
    slopes = np.linalg.lstsq(
        plan.study.ensemble.parameters - plan.prior.mean,
        problem.ensemble.outputs[:, cell] - problem.ensemble.outputs[:, cell].mean(),
    )[0]
    variance = problem.residual.variance[cell] + problem.noise[cell]
    assert (
        added > 3 * np.log1p(slopes @ problem.posterior_covariance(others) @ slopes / variance) / 2
    )


def test_the_last_steps_ratio_is_that_of_the_ellipses_that_are_drawn():
    frame = frame_of(Lesson(step=9, cells=2), cells=2)
    outlines = (layer_of(frame.cards["picture"].body, key).data for key in ("validated", "claimed"))
    wide, narrow = (np.linalg.det(np.cov(one["x"][1:], one["y"][1:])) for one in outlines)
    assert f"<b>{(wide / narrow) ** 0.25:.1f}</b>" in frame.cards["lesson"].body[0]


@pytest.mark.parametrize("number", range(1, len(STEPS) + 1))
def test_a_step_says_when_its_text_is_for_other_values_and_restores_them(number):
    def card(**changes):
        return frame_of(PAGE, **dict(own_example(number)) | changes).cards["lesson"]

    assert "This text is for" not in card().body[0]
    others = {"model": "line", "observed": 0.5, "sd": 0.3, "prior_mean": 1, "prior_sd": 2}
    others |= {"members": 9, "stages": 3, "split": "geometric", "update": "square-root"}
    for key in STEPS[number - 1].assumes:
        changed = card(**{key: others[key]})
        assert "This text is for" in changed.body[0]
        assert changed.tools[-1].action == {key: getattr(own_example(number), key)}


def test_the_square_root_updates_equation_moves_the_members_as_the_picture_does():
    problem = OneParameterProblem(update="square-root", sd=0.3)
    gain, y, spread = map(float, re.findall(r"<b>(.*?)</b>", STEPS[3].equation(problem, 1)))
    theta, eta = problem.runs.parameters, problem.runs.outputs
    moved = theta + gain * (y - eta.mean()) - spread * (eta - eta.mean())
    # The equation's figures have three digits.
    np.testing.assert_allclose(problem.stages(1)[0].update.parameters, moved, atol=0.01)


def test_the_right_tail_of_the_straight_line_is_the_normal_distributions():
    drawing = frame_of(PAGE, step=6, model="line", table="tail").cards["table"].body
    tail = layer_of(drawing, "exact tail").data
    chance = norm.sf(tail["x"], 0.8 / 1.01, (0.01 / 1.01) ** 0.5)
    np.testing.assert_allclose(tail["y"], chance, rtol=0.01)


def test_step_six_is_right_about_luck():
    problems = [OneParameterProblem(members=5000, seed=seed) for seed in range(20)]
    two, eight = np.transpose([[p.ensemble(n).distance(p.exact) for n in (2, 8)] for p in problems])
    assert two.std() < 0.005 < eight.std() < 0.01 and (two < eight).mean() > 0.7


@pytest.mark.parametrize("observed", [0.8, 3])
def test_the_picture_holds_the_filters_interval_and_an_impossible_observation_is_called_so(
    observed,
):
    frame = frame_of(PAGE, **dict(own_example(4)) | {"observed": observed})
    low, high = OneParameterProblem(observed=observed).ensemble(1).between()
    left, right = frame.cards["picture"].body.x.limits
    assert left < low < high < right
    assert ("far from anything" in frame.headline) == (observed == 3)


def test_the_step_on_sites_draws_their_gain_by_design_size():
    frame = frame_of(PAGE, step=8, sites=4, by_size=True)
    curve = frame.cards["table"].body
    assert curve.x.label == "number of sites"
    assert frame_of(PAGE, step=8, sites=4, by_size=False).cards["table"].body.name != curve.name


def test_maps_side_by_side_stay_at_their_axes_in_a_frame_of_any_shape():
    maps = frame_of(PAGE, step=7).cards["picture"].body
    for size in ((900, 300), (300, 900)):
        np.testing.assert_allclose(
            maps.view(*size).corners[0], [maps.x.limits[0], maps.y.limits[0]]
        )


def test_a_clicker_goes_through_the_stages_before_it_reveals_and_back_again():
    page = unsolved(Lesson, step=4, reveal=True, model="line")

    def after(action):
        with patch.object(Lesson, "solve_again"):
            page.actions[action]()
        return page.step, page.phase, page.reveal

    stages = [(5, phase, False) for phase in range(4)]
    assert [after("reveal or next") for _ in range(6)] == [*stages, (5, 3, True), (6, None, False)]
    assert page.model == "saturating"
    assert [after("undo or back") for _ in range(6)] == [
        (5, 3, True),
        *stages[::-1],
        (4, None, True),
    ]
    assert page.model == "line"
    assert [after("undo or back") for _ in range(2)] == [(4, None, False), (3, None, False)]

    page = unsolved(Lesson, step=5)
    assert [after("reveal or next") for _ in range(2)] == stages[:2]
    back = [after("undo or back") for _ in range(3)]
    assert back == [stages[0], (5, None, False), (4, None, False)]


@pytest.mark.parametrize("has_gaussian", [True, False])
def test_the_step_on_members_shows_just_the_methods_that_are_switched_on(has_gaussian):
    assert "gaussian" in own_example(4).methods
    frame = frame_of(PAGE, step=4, methods=["exact", "ensemble", *["gaussian"] * has_gaussian])
    keys = [layer.key for layer in frame.cards["picture"].body.layers]
    assert ("gaussian density" in keys) == ("Gaussian" in frame.cards["table"].body) == has_gaussian
    assert "posterior ellipse" not in keys


@pytest.mark.parametrize(("phase", "is_told"), [(0, False), (2, False), (3, True), (None, True)])
def test_the_result_of_the_stages_is_told_only_with_the_last(phase, is_told):
    frame = frame_of(PAGE, **dict(own_example(5)) | {"phase": phase})
    problem = PAGE.answer.result
    distance = f"{problem.ensemble(2).distance(problem.exact):.3f}"
    assert (distance in frame.headline) == (distance in frame.cards["table"].body) == is_told


@pytest.mark.parametrize(("present", "phase"), [(True, 0), (False, None)])
def test_before_a_class_next_opens_the_stages_at_the_first(present, phase):
    page = unsolved(Lesson, step=4, present=present)
    with patch.object(Lesson, "solve_again"):
        page.actions["next"]()
    assert (page.step, page.phase) == (5, phase)


def test_the_lesson_calls_nothing_but_kalmans_a_gain():
    curve = frame_of(unsolved(Lesson, step=8), by_size=True).cards["table"].body
    assert curve.y.label == "information (nats)" and "gain" not in curve.caption


@pytest.mark.parametrize(("step", "is_shown"), [(2, True), (4, False)])
def test_the_emulators_runs_are_offered_only_beside_the_emulator(step, is_shown):
    page = unsolved(Lesson, step=step)
    (control,) = (one for one in frame_of(page).controls if one.key == "emulator_runs")
    assert control.when(page.choices) == is_shown
