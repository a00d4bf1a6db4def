import io
import os
import time

import pandas as pd
import pytest

from kalmanac import KalmanacError, load_study, plan_sites
from kalmanac.export.field_sheet import field_sheet
from kalmanac_app.visits import address, store
from kalmanac_app.visits.sheets import filed
from kalmanac_app.visits.store import Store
from kalmanac_app.visits.workspace import Workspace
from studies import write_map_study

SECRET = "ab" * 24
pytestmark = pytest.mark.usefixtures("visits")


def test_a_record_is_for_one_browser_and_one_user():
    Store(SECRET, "ana").put("key", [1])
    assert Store(SECRET, "ana").get("key") == [1]
    for other in (Store(SECRET, "bo"), Store(SECRET), Store("cd" * 24, "ana"), Store(None, "ana")):
        assert other.get("key") is None
    assert SECRET not in str(Store(SECRET).folder)
    assert Store("../x").folder != Store("../x").folder


def test_files_go_after_the_stated_time_which_each_visit_renews(visits, monkeypatch):
    def stored(secret, hours_ago):
        (one := Store(secret)).put("key", 1)
        os.utime(one.folder, (time.time() - 3600 * hours_ago,) * 2)
        return one.folder

    monkeypatch.setenv("KALMANAC_KEEP_HOURS", "5")
    assert "for 5 hours" in store.terms()
    old, recent, renewed = stored("a" * 48, 6), stored("b" * 48, 4), stored("c" * 48, 4)
    (bystander := visits / "visit-notes").mkdir()
    os.utime(bystander, (0, 0))
    Store("c" * 48)
    store.sweep()
    assert [path.exists() for path in (old, recent, bystander)] == [False, True, True]
    monkeypatch.setenv("KALMANAC_KEEP_HOURS", "3")
    assert Store("b" * 48).get("key") is None
    store.sweep()
    assert renewed.exists()


@pytest.mark.parametrize("text", ["0", "-1", "nan", "inf", "a day"])
def test_a_limit_that_is_no_amount_is_named(monkeypatch, text):
    monkeypatch.setenv("KALMANAC_TOTAL_GB", text)
    with pytest.raises(KalmanacError, match="KALMANAC_TOTAL_GB cannot be"):
        store.terms()


def test_a_folder_that_cannot_be_written_is_reported(visits):
    visits.touch()
    with pytest.raises(KalmanacError, match="a reload would lose it"):
        Store(None).put("key", 1)


def returning(served=None):
    return Workspace(Store(SECRET), served)


def test_two_tabs_keep_each_others_work():
    first, second = returning(), returning()
    for work, page, changes in ((first, "plan", {"sites": 2}), (second, "learn", {"sd": 0.3})):
        work.choose(page, work.choices(page).changed(**changes))
        work.save(page)
    assert (returning().choices("plan").sites, returning().choices("learn").sd) == (2, 0.3)


def test_a_link_opens_its_own_view_whatever_the_visitor_had_chosen_before():
    work = returning()
    work.choose("plan", work.choices("plan").changed(sites=2, map="spread"))
    work.choose("calibrate", work.choices("calibrate").changed(stages=3))
    link = {"page": "calibrate", "study": "ice-sheet", "seed": "4", "plan.sd": "2.0"}
    assert address.follow(work, link) == ("calibrate", [])
    assert address.query_of(work, "calibrate") == link
    # What has no bearing on that view stays.
    assert work.choices("plan").map == "spread"


def test_what_was_chosen_for_one_served_study_is_not_applied_to_another(tmp_path):
    path = write_map_study(tmp_path)
    work = returning(load_study(path))
    work.choose("plan", work.choices("plan").changed(sites=7))
    work.save("plan")
    assert returning(load_study(path)).choices("plan").sites == 7
    path.write_text(path.read_text().replace("sites = 3", "sites = 4"))
    assert returning(load_study(path)).choices("plan").sites == 4


def test_an_added_file_makes_a_study_that_only_its_visitor_can_open(tmp_path):
    (path := tmp_path / "huts.csv").write_text("x,y\n3.5,4.5\n")
    work = returning()
    work.add("layer", path, work.with_file("layer", path))
    link = address.query_of(work, "plan")
    assert address.follow(again := returning(), link) == ("plan", [])
    assert list(again.study.layers) == ["huts.csv"] and not again.load("ice-sheet").layers
    assert "Ice sheet with weather + huts.csv" in returning().titles(with_maps=True).values()
    page, (notice,) = address.follow(Workspace(Store(None), None), link)
    assert page == "data" and "only in the browser that sent them" in notice


def test_starting_again_from_an_example_keeps_the_earlier_additions_on_offer(tmp_path):
    work, examples = returning(), {*returning().titles().values()}

    def add(name):
        (path := tmp_path / name).write_text("x,y\n3.5,4.5\n")
        work.add("layer", path, work.with_file("layer", path))
        titles = {*returning().titles().values()} - examples
        return {title.removeprefix("Ice sheet with weather + ") for title in titles}

    add("a.csv")
    first, work.name = work.name, "ice-sheet"
    assert add("b.csv") == {"a.csv", "b.csv"}
    work.name = first
    assert add("c.csv") == {"a.csv + c.csv", "b.csv"}


def test_an_added_file_can_be_taken_out_again_along_with_its_uses(tmp_path):
    work = returning()
    for name in ("huts.csv", "pits.csv", "huts.csv"):
        (path := tmp_path / name).write_text("x,y\n3.5,4.5\n")
        work.add("layer", path, work.with_file("layer", path))
    assert work.added == ["pits.csv", "huts.csv"]
    uses = {"exclude_layers": work.added, "cost_map": "pits.csv", "sites": 2}
    work.choose("plan", work.choices("plan").changed(**uses))
    work.remove("pits.csv", work.without_file("pits.csv"))
    assert list(returning().load(work.name).layers) == list(work.study.layers) == ["huts.csv"]
    assert work.titles()[work.name] == "Ice sheet with weather + huts.csv"
    assert (work.design.exclude_layers, work.design.cost_map) == (("huts.csv",), None)
    work.remove("huts.csv", work.without_file("huts.csv"))
    assert (work.name, work.design.sites, work.design.exclude_layers) == ("ice-sheet", 2, ())
    assert work.titles() == Workspace(Store(None), None).titles()


def test_a_sheet_whose_places_are_corrected_is_known_by_its_values(tmp_path):
    work = returning()
    for number, lines in enumerate([["1,3.5,500", "2,9.5,510"], ["1,5.5,500", "2,11.5,510"]]):
        (path := tmp_path / str(number) / "sites.csv").parent.mkdir()
        path.write_text("site,x,value,y,sd\n" + "".join(f"{line},4.5,1\n" for line in lines))
        path, _ = filed(work.study, path)
        work.add("sheet", path, work.with_file("sheet", path))
    assert work.study.observations.places[:, 0].tolist() == [5.5, 11.5]


@pytest.mark.parametrize("goal", ["forecast", "all"])
def test_a_sheet_that_was_planned_for_a_forecast_opens_on_it(tmp_path, goal):
    work, path = returning(), tmp_path / "sites.csv"
    plan = plan_sites(work.study, goal=goal, sites=2, restarts=0, validation=False)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    sheet.assign(value=sheet.expected, sd=1).to_csv(path, index=False)
    work.add("sheet", path, work.with_file("sheet", path))
    assert (work.choices("calibrate").posterior == "forecast") == (goal == "forecast")
    assert work.choices("calibrate").report == "field"


def test_removing_a_sheet_brings_back_the_pins_that_loading_it_freed(tmp_path):
    work, path, pins = returning(), tmp_path / "sites.csv", ((3.5, 4.5),)
    work.choose(
        "plan",
        work.choices("plan").changed(
            pinned=pins, sites=2, validation=False, after_observations=False
        ),
    )
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(work.study, **dict(work.design)))))
    sheet.assign(value=sheet.expected, sd=1).to_csv(path, index=False)
    work.add("sheet", path, work.with_file("sheet", path))
    assert work.design.pinned == () and work.design.after_observations
    work.remove(path.name, work.without_file(path.name))
    assert work.design.pinned == pins


def test_a_sheet_replaces_only_the_namesake_that_it_corrects(tmp_path):
    work, found = returning(), []
    first, second = ["3.5,4.5,500", "9.5,4.5,510"], ["20.5,9.5,600", "25.5,9.5,610", "9.5,9.5,620"]
    for number, lines in enumerate(
        [first, second, [*second[:2], "9.5,12.5,620"], first[:1], second[:1]]
    ):
        (path := tmp_path / str(number) / "sites.csv").parent.mkdir()
        path.write_text("x,y,value,sd\n" + "".join(f"{line},1\n" for line in lines))
        path, fate = filed(work.study, path)
        work.add("sheet", path, work.with_file("sheet", path))
        found.append((path.name, len(returning().load(work.name).observations), "replaces" in fate))
    assert found == [
        ("sites.csv", 2, False),
        ("sites (2).csv", 5, False),
        ("sites (2).csv", 5, True),
        ("sites.csv", 4, True),
        ("sites (3).csv", 5, False),
    ]
