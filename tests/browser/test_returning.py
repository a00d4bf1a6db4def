"""A visitor's work outlives their connection, and is theirs alone."""

import re

import numpy as np
import pandas as pd
import pytest

from browsing import Server, Visitor, free_port
from kalmanac import calibrate
from model_studies import exact, run_by_hand, write_model_study
from studies import write_map_study


@pytest.mark.installed
def test_a_reload_in_mid_plan_keeps_the_files_areas_pins_and_budget(visit, tmp_path):
    write_map_study(tmp_path)
    user = visit("?page=data")
    user.upload(*tmp_path.iterdir())
    user.sees("Your files hold")
    user.page.locator(".go").get_by_text("Plan measurements").click()
    user.sees("These 3 sites")
    user.settle().tap("map", 30, 20)
    user.sees("Pinned")
    user.press("Rule out")
    user.page.get_by_role("application", name="Space sets a corner").wait_for(state="attached")
    user.settle().drag("map", (1, 1), (22, 1), (22, 18), (1, 18))
    user.sees("Ruled out")
    user.press("Advanced")
    user.slide("Budget", "ArrowLeft")
    user.sees("The cost is")
    (tmp_path / "huts.csv").write_text("x,y\n35,5\n")
    user.upload(tmp_path / "huts.csv", to="Add a layer")
    user.sees("huts.csv is loaded")
    user.settle().press("Advanced")
    user.page.get_by_role("group", name="Stations at").get_by_role("button").click()
    user.waits_for(".stations", [[35, 5]])
    user.page.wait_for_url("**existing_layers*")
    headline, sites = user.settle().headline, user.plotted(".sites")

    # A reload, and then a new tab at the bare address
    for address in (user.page.url, user.server.address):
        user.page.goto(address)
        assert user.settle().headline == headline
        user.sees("Ruled out")
        for layer, points in ((".sites", sites), (".pins", [[30, 20]]), (".stations", [[35, 5]])):
            np.testing.assert_array_equal(user.plotted(layer), points)

    user.page.wait_for_url("**study=yours-*")
    link, kept = user.page.url, [*user.server.visits.rglob("maps.nc")]
    user.press("Your data")
    user.sees("Your files hold")
    user.press("Remove my files")
    user.sees("Press again")
    assert all(path.exists() for path in kept)
    user.press("Remove my files")
    user.sees("have been removed")
    assert sum(not path.exists() for path in kept) == 1
    user.page.goto(link)
    user.sees("This link is to uploaded files")


@pytest.mark.installed
def test_a_reload_keeps_settings_that_have_no_answer_and_plots_make_room_for_the_error(visit):
    user = visit("?page=plan&validation=false&pinned=[[10.5,10.5]]")
    user.press("Advanced")
    user.slide("Budget", "Home")
    user.sees("The budget of 1 is too small")
    user.page.wait_for_function(
        """() => [...Bokeh.index.all_views()].filter((view) => view.frame).every((view) =>
            view.canvas_view.primary.el.getBoundingClientRect().bottom
                <= view.parent.el.getBoundingClientRect().bottom + 1)"""
    )
    user.page.wait_for_url("**budget=1*")
    user.page.reload()
    user.sees("The budget of 1 is too small")
    user.press("Advanced")
    user.slide("Budget", "End")
    user.waits_for(".pins", [[10.5, 10.5]])


@pytest.mark.installed
def test_a_lost_connection_mends_itself_with_the_stages_that_were_brought_back(browser, tmp_path):
    study = write_model_study(tmp_path)()
    same = {"port": free_port(), "KALMANAC_VISITS": str(tmp_path / "visits")}
    with Server.kalmanac(**same) as server:
        user = Visitor(browser, server).open("?page=data")
        user.upload(
            *(tmp_path / name for name in ("study.toml", "runs.csv", "out.csv", "seen.csv"))
        )
        user.sees("Your files hold 10 runs")
        user.page.locator(".go").get_by_text("Calibrate").click()
        user.slide("Stage count", "ArrowRight")
        user.press("The model, by hand")
        runs = pd.read_csv(
            run_by_hand(user.download("Download the parameters"), tmp_path / "a.csv")
        )
        runs[:6].to_csv(tmp_path / "some.csv", index=False)
        user.upload(tmp_path / "some.csv")
        user.sees("Stage 2 waits for 4 more runs")
        user.page.wait_for_url(re.compile("rerun=hand"))
    user.page.locator("#lost").wait_for()
    with Server.kalmanac(**same) as server:
        user.page.locator("#lost").wait_for(state="hidden")
        user.sees("Stage 2 waits for 4 more runs")
        runs[6:].to_csv(tmp_path / "rest.csv", index=False)
        user.upload(tmp_path / "rest.csv")
        user.waits_for("ellipses.members", calibrate(study, model=exact, stages=2).members)
        assert "Traceback" not in server.log
    user.context.close()
