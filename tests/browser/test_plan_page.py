import re

import numpy as np

from kalmanac import load_study, plan_sites
from kalmanac.study.examples import load_example

ICE = load_example("ice-sheet")
PLAN = "?page=plan"


def test_design_size_taper_and_error_each_give_the_librarys_plan(visit):
    user = visit(PLAN)
    user.waits_for(".sites", plan_sites(ICE).sites)

    user.slide("Design size", "ArrowRight", 2)
    seven = plan_sites(ICE, sites=7)
    user.waits_for(".sites", seven.sites)
    user.waits_for("ellipses.posterior", seven.posterior.ellipse())
    assert f"{seven.information_gain:.2f} nats" in user.headline

    user.slide("Taper range", "End")
    untapered = plan_sites(ICE, sites=7, taper="none")
    assert not np.array_equal(untapered.sites, seven.sites)
    user.waits_for(".sites", untapered.sites)

    user.press("3")
    user.slide("Measurement error", "ArrowRight")
    wider = plan_sites(ICE, sites=3, taper="none", sd=1.5)
    user.waits_for("ellipses.posterior", wider.posterior.ellipse())

    user.press("Reset")
    user.waits_for(".sites", plan_sites(ICE).sites)


def test_every_view_draws_and_the_published_taper_explains_itself(visit):
    user = visit(PLAN)
    for tab, sign in [
        ("Spread", "How much the runs disagree"),
        ("One more site", "What one more site would add"),
        ("The runs", "A run's parameters"),
        ("Taper range", "The paper's likelihood"),
        ("Growth", "One run after 1,000 years"),
        ("Play or pause", re.compile(r"One run after \d{1,3} years")),
    ]:
        user.press(tab)
        user.sees(sign)
    user.press("▸ Advanced")
    user.choose("Taper form", "As published")
    user.sees("would give negative variances")


def test_the_slider_moves_greenlands_sites(visit, reference_data):
    path = reference_data / "pism-greenland" / "design.toml"
    study, user = load_study(path), visit(study=path)
    user.waits_for(".sites", plan_sites(study).sites)
    user.slide("Design size", "ArrowLeft", 3)
    user.waits_for(".sites", plan_sites(study, sites=2).sites)
