import re

import numpy as np
import pytest
from playwright.sync_api import expect

from kalmanac import calibrate, plan_sites
from kalmanac.examples.catalogue import EXAMPLES, load_example

ICE = load_example("ice-sheet")
_MAP = "[...Bokeh.documents[0].all_models].find((m) => m.type == 'Plot' && /^map/.test(m.name))"
_VIEW = f"() => {{ const map = {_MAP}; return [map.id, map.x_range.start, map.x_range.end] }}"


@pytest.mark.installed
def test_a_drag_never_jumps_back_and_keeps_the_zoom(visit):
    user = visit("?page=plan&sites=1&restarts=0&validation=false")
    page = user.page
    # The map has no range until it is drawn, which `pixel` waits for.
    page.mouse.move(*user.pixel("map", 20, 15))
    whole = page.evaluate(_VIEW)
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"{_MAP}.x_range.start > {whole[1]}")
    zoomed = page.evaluate(_VIEW)

    slider = page.get_by_role("slider", name="Design size")
    slider.evaluate(
        """(handle) => {
            window.seen = []
            new MutationObserver(() => seen.push(Number(handle.ariaValueNow))).observe(
                handle, { attributeFilter: ["aria-valuenow"] })
        }"""
    )
    slider.hover()
    page.mouse.down()
    page.mouse.move(400, slider.bounding_box()["y"], steps=40)
    page.mouse.up()
    user.waits_for(".sites", plan_sites(ICE, sites=30, restarts=0, validation=False).sites)
    assert page.evaluate(_VIEW) == zoomed
    seen = page.evaluate("seen")
    assert seen == sorted(seen) and len({*seen}) > 10 and seen[-1] == 30


@pytest.mark.installed
def test_the_keyboard_pins_a_site_and_rules_out_an_area(visit):
    user = visit("?page=plan")
    assert (user.plotted(".sites")[:, 1] < 9).any()
    keys = user.page.keyboard
    user.page.get_by_role("button", name="Growth").focus()
    keys.press("Tab")
    for key in ("ArrowRight", "ArrowUp", "Enter"):
        keys.press(key)
    user.page.get_by_text("Pinned", exact=True).first.wait_for()
    (pin,) = user.plotted(".pins")
    np.testing.assert_allclose(pin, [19, 16], atol=1.1)

    user.page.get_by_role("button", name="Rule out").press("Enter")
    user.page.get_by_role("application", name="Space sets a corner").focus()
    for key, times in (("ArrowDown", 4), ("ArrowLeft", 20), ("ArrowDown", 16), ("ArrowRight", 40)):
        for _ in range(times):
            keys.press(key)
        keys.press("Space")
    for key in [*["ArrowUp"] * 16, "Enter"]:
        keys.press(key)
    user.page.get_by_text("Ruled out", exact=True).first.wait_for()
    assert (user.settle().plotted(".sites")[:, 1] > 9).sum() == 5


def test_every_control_has_a_name_and_keeps_the_focus_as_the_page_redraws(visit):
    user = visit("?page=calibrate&study=cosmology")
    user.press("Advanced")
    user.press("22 of 22 chosen")
    user.page.get_by_role("button", name="band 3", exact=True).press("Enter")
    user.sees("21 observations put")
    user.page.keyboard.press("Tab")
    user.page.keyboard.press("Space")
    user.sees("20 observations put")
    names = [name for name in load_example("cosmology").observations.names if name[5:] not in "34"]
    expected = calibrate(load_example("cosmology"), use=names)
    user.settle().sees(f"{expected.gaussian.mean[0]:.2f} ±")
    for role in ("button", "slider", "combobox", "group"):
        controls = user.page.get_by_role(role)
        assert controls.count() == user.page.get_by_role(role, name=re.compile(r"\S")).count() > 0


@pytest.mark.installed
def test_the_keyboard_exports_a_file_and_keeps_its_place_on_a_button_that_changes(visit):
    user = visit("?page=plan&result=try&validation=false")
    user.page.get_by_role("button", name="One run").press("Enter")
    user.page.wait_for_url("**trial=0*")
    user.page.locator("button:focus", has_text="Next run").wait_for()
    user.page.get_by_role("button", name="Export").press("Enter")
    expect(user.page.get_by_role("textbox", name="Title")).to_be_focused()
    with user.page.expect_download() as download:
        user.page.get_by_role("button", name="JSON").press("Enter")
    assert download.value.suggested_filename == "result.json"
    user.page.keyboard.press("Escape")
    user.page.get_by_role("button", name="JSON").wait_for(state="hidden")


def test_a_slider_keeps_the_focus_when_its_steps_change(visit):
    user = visit("?page=learn")
    user.page.get_by_role("slider", name="Observation", exact=True).evaluate(
        "(handle) => (window.handle = handle)"
    )
    user.page.mouse.click(*user.pixel("plane", 0, 0.33))
    user.sees_slider_at("Observation", "0.33")
    user.page.evaluate("handle.focus()")
    user.page.keyboard.press("ArrowRight")
    user.sees("Observing y = 0.35 ")
    user.sees_slider_at("Observation", "0.35")


def test_a_second_download_leaves_an_unfinished_first_one_alone(visit):
    user, names = visit("?page=plan&validation=false"), []
    user.page.on("download", lambda download: names.append(download.suggested_filename))
    user.press("Export")
    user.press("Report")
    user.press("JSON")
    user.until(lambda: sorted(names) == ["report.html", "result.json"])


def test_a_phone_has_every_page_in_view_and_its_menu_brings_up_the_controls(visit):
    user = visit("?page=plan&validation=false", width=390, height=780, has_touch=True)
    for button in user.page.locator("header").get_by_role("button").all():
        box = button.bounding_box()
        assert 0 <= box["x"] <= 390 - box["width"]
    slider = user.page.get_by_role("slider", name="Design size")
    assert not slider.is_visible()
    user.press("Controls")
    expect(slider).to_be_in_viewport()
    expect(user.page.get_by_text("Mean of 20 runs").first).to_be_in_viewport()


def test_plan_offers_only_the_studies_that_have_a_map(visit):
    user = visit("?page=plan&validation=false")
    options = user.page.get_by_role("combobox", name="Study").locator("option")
    assert options.all_inner_texts() == [
        title for name, (title, _) in EXAMPLES.items() if load_example(name).maps
    ]
    user.page.get_by_role("combobox", name="Study").press("ArrowDown")
    user.page.wait_for_url("**study=ice-sheet-smooth*")
    expect(user.page.locator(".takes-focus select")).to_be_focused()
    # As when the server has let go of the menu, and the browser still shows it
    user.page.evaluate(
        """() => [...Bokeh.documents[0].all_models]
            .find((one) => one.title == "Study").detach_document()"""
    )
    user.page.keyboard.press("ArrowDown")
    user.page.wait_for_url("**study=greenland*")


def test_the_back_button_and_the_systems_dark_theme(visit):
    user = visit("?page=learn&sd=0.3", color_scheme="dark")
    expect(user.page.locator(".sidebar")).to_have_css("background-color", "rgb(25, 33, 43)")
    user.press("Plan measurements")
    user.page.wait_for_url("**page=plan*")
    assert "theme" not in user.page.url
    user.page.go_back()
    user.sees("1. Which θ fits")
    user.sees_slider_at("Observation error", "0.3")
    main = user.page.locator(".sidebar")
    expect(main).to_have_css("background-color", "rgb(25, 33, 43)")
    headline = user.page.locator("[data-settled]")
    expect(headline).to_have_css("color", "rgb(232, 237, 242)")
    user.press("Light theme")
    expect(headline).to_have_css("color", "rgb(28, 37, 48)")
    expect(main).to_have_css("background-color", "rgb(255, 255, 255)")
    # It shows for a moment between two pages.
    expect(user.page.locator("body")).to_have_css("background-color", "rgb(242, 244, 247)")
    user.page.wait_for_url("**theme=light*")


def test_the_theme_follows_the_system_until_one_is_chosen(visit):
    user = visit("?page=learn", color_scheme="dark")
    sidebar = user.page.locator(".sidebar")
    expect(sidebar).to_have_css("background-color", "rgb(25, 33, 43)")
    user.page.emulate_media(color_scheme="light")
    expect(sidebar).to_have_css("background-color", "rgb(255, 255, 255)")
    user.press("Dark theme")
    user.page.wait_for_url("**theme=dark*")
    for scheme in ("dark", "light"):
        user.page.emulate_media(color_scheme=scheme)
    user.press("Next")
    user.page.wait_for_url("**step=2*")
    expect(sidebar).to_have_css("background-color", "rgb(25, 33, 43)")


def test_a_widget_may_change_before_it_is_drawn(visit):
    """An answer can arrive while a widget that is built waits for its neighbours."""
    user = visit("?page=calibrate")
    for kind, change, shown in [
        ("CustomSelect", {"options": ["a", "b"], "value": "b"}, "option:checked:text-is('b')"),
        ("CustomSelect", {"value": "none of them"}, "select:not(:has(option:checked))"),
        ("Slider", {"title": "Moved", "value": 2}, "text=Moved: 2"),
        ("RadioButtonGroup", {"labels": ["a", "b"], "active": 1}, ".bk-active:text-is('b')"),
        ("Toggle", {"active": True, "label": "Unfolded"}, ".bk-active:has-text('Unfolded')"),
        ("HTML", {"text": "Answered"}, "text=Answered"),
    ]:
        user.page.evaluate(
            """async ([kind, change]) => {
                document.getElementById("early")?.remove()
                const like = [...Bokeh.documents[0].all_models].find((m) => m.type.endsWith(kind))
                const model = like.clone()
                const view = await Bokeh.require("core/build_views").build_view(model)
                model.setv(change)
                await new Promise(requestAnimationFrame)
                view.build(document.body)
                view.el.id = "early"
            }""",
            [kind, change],
        )
        user.page.locator("#early").locator(shown).wait_for(state="attached")
        assert user.faults == [], kind


def test_a_link_to_which_a_second_query_was_added_still_opens(visit):
    user = visit("?page=plan&sites=2&restarts=0&validation=false&from=mail?id=7")
    assert "These 2 sites" in user.headline
    user.sees("from")


def test_the_sidebar_stays_where_it_was_scrolled_to(visit):
    user = visit("?page=plan&study=greenland&validation=false&restarts=0&detail=sites", height=560)
    button = user.page.get_by_role("button", name="Rule out")
    expect(button).not_to_be_in_viewport()
    button.scroll_into_view_if_needed()
    user.page.wait_for_function(
        "[...Bokeh.documents[0].all_models].some((one) => one.scroll_position > 0)"
    )
    button.click()
    user.sees("Drag around")
    user.settle().page.wait_for_url("**tool=exclude*")
    expect(button).to_be_in_viewport()


@pytest.mark.installed
def test_a_lasso_that_is_switched_on_during_a_drag_spoils_nothing(visit):
    user = visit("?page=plan&validation=false&restarts=0")
    mouse = user.page.mouse
    mouse.move(*user.pixel("map", 20, 20))
    mouse.down()
    mouse.move(*user.pixel("map", 21, 20), steps=3)
    user.page.get_by_role("button", name="Rule out").dispatch_event("click")
    user.page.wait_for_function(f"{_MAP}.toolbar.active_drag?.type == 'LassoSelectTool'")
    for corner in ((10, 20), (10, 25), (20, 25)):
        mouse.move(*user.pixel("map", *corner), steps=4)
    mouse.up()
    user.sees("Ruled out")


@pytest.mark.parametrize("page", ["plan&restarts=0&validation=false", "calibrate&sampling=cells"])
def test_every_menu_shows_its_choice(visit, page):
    user = visit(f"?page={page}&study=greenland")
    user.press("Advanced")
    expect(user.page.get_by_role("slider", name="Seed")).to_be_attached()
    menus = user.page.get_by_role("combobox").all()
    assert len(menus) > 5
    for menu in menus:
        expect(menu).not_to_have_value("")


def test_a_second_quantitys_error_can_be_set(visit):
    user = visit("?page=plan&study=greenland&restarts=0&validation=false")
    user.press("Advanced")
    user.slide("Measurement error in invented ice thickness", "End")
    greenland = load_example("greenland")
    ((name, sd),) = greenland.spec.design.also_measure
    plan = plan_sites(greenland, restarts=0, validation=False, also_measure=[(name, 100 * sd)])
    user.waits_for(".sites", plan.sites)
    expect(user.page.get_by_role("button", name="invented ice thickness")).to_have_class(
        re.compile("bk-active")
    )


def test_a_choice_that_crosses_the_servers_own_stays_in_its_menu_or_buttons(visit):
    user = visit("?page=calibrate")
    menu = user.page.get_by_role("combobox", name="Observation operator")
    # What the server sent a moment earlier lands just after the choice has left.
    user.page.evaluate(
        """() => {
            const models = [...Bokeh.documents[0].all_models]
            const menu = models.find((one) => one.title == "Observation operator")
            menu.value = "Cells I choose"
            menu.setv({ value: "The planned sites" }, { sync: false })
            const tabs = models.find((one) => one.labels?.includes?.("Summary"))
            tabs.active = 1
            tabs.setv({ active: 0 }, { sync: false })
        }"""
    )
    user.waits_for("ellipses.members", calibrate(ICE, sampling="cells").members)
    expect(menu).to_have_value("Cells I choose")
    expect(user.page.get_by_role("button", name="Summary")).not_to_have_class(
        re.compile("bk-active")
    )


def test_an_upright_label_shrinks_to_fit_a_low_plot_and_grows_back(visit):
    user = visit("?page=calibrate&study=climate", height=450)
    size = """() => parseFloat([...Bokeh.documents[0].all_models].findLast(
        (one) => one.type == "ColorBar").title_text_font_size)"""
    user.until(lambda: user.page.evaluate(size) < 13)
    user.page.set_viewport_size({"width": 1366, "height": 900})
    user.until(lambda: user.page.evaluate(size) == 13)
