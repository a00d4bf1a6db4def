import numpy as np

from kalmanac import calibrate, plan_sites
from kalmanac.examples.catalogue import load_example

ICE = load_example("ice-sheet")
_MAP = "[...Bokeh.documents[0].all_models].find((m) => m.type == 'Plot' && /^map/.test(m.name))"
_VIEW = f"() => {{ const map = {_MAP}; return [map.id, map.x_range.start, map.x_range.end] }}"


def test_a_drag_sends_few_requests_never_jumps_back_and_keeps_the_zoom(visit):
    user = visit("?page=plan&sites=1&restarts=0&validation=false")
    page = user.page
    whole = page.evaluate(_VIEW)
    page.mouse.move(*user.pixel("map", 20, 15))
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"{_MAP}.x_range.start > {whole[1]}")
    zoomed = page.evaluate(_VIEW)

    slider = page.get_by_role("slider", name="Design size")
    sent = slider.evaluate(
        """async (slider) => {
            const send = WebSocket.prototype.send, sent = []
            WebSocket.prototype.send = function (text) { sent.push(text); send.call(this, text) }
            for (let step = 1; step < 30; step++) {
                slider.value = step
                slider.dispatchEvent(new Event("input", { bubbles: true }))
                if (step % 10 == 0) await new Promise((done) => setTimeout(done, 60))
                if (slider.value != step) throw Error("the thumb jumped back")
            }
            return sent.filter((text) => String(text).includes("data_event")).length
        }"""
    )
    assert 1 <= sent <= 5
    user.waits_for(".sites", plan_sites(ICE, sites=30, restarts=0, validation=False).sites)
    assert page.evaluate(_VIEW) == zoomed
    assert slider.input_value() == "29"


def test_the_keyboard_pins_a_site_and_rules_out_an_area(visit):
    user = visit("?page=plan")
    keys = user.page.keyboard
    user.page.get_by_role("button", name="Growth").focus()
    keys.press("Tab")
    for key in ("ArrowRight", "ArrowUp", "Enter"):
        keys.press(key)
    user.sees("Pinned")
    (pin,) = user.plotted(".pins")
    np.testing.assert_allclose(pin, [19, 16], atol=1.1)

    user.page.get_by_role("button", name="Rule out").press("Enter")
    user.page.locator('.pad[data-tool="lasso"]').focus()
    for key, times in (("ArrowDown", 4), ("ArrowLeft", 20), ("ArrowDown", 16), ("ArrowRight", 40)):
        for _ in range(times):
            keys.press(key)
        keys.press("Space")
    for key in [*["ArrowUp"] * 16, "Enter"]:
        keys.press(key)
    user.sees("Ruled out")
    assert (user.settle().plotted(".sites")[:, 1] > 9).all()


def test_every_control_has_a_name_and_keeps_the_focus_as_the_page_redraws(visit):
    user = visit("?page=calibrate&study=cosmology")
    user.press("▸ Advanced")
    user.press("▸ 22 of 22 chosen")
    user.page.get_by_role("button", name="band 3", exact=True).press("Enter")
    user.sees("21 observations put")
    user.page.keyboard.press("Tab")
    user.page.keyboard.press("Space")
    user.sees("20 observations put")
    names = [name for name in load_example("cosmology").observations.names if name[5:] not in "34"]
    expected = calibrate(load_example("cosmology"), use=names)
    assert f"{expected.gaussian.mean[0]:.2f}" in user.settle().page.locator(".sheet").inner_text()
    unnamed = user.page.locator("button, input, select").evaluate_all(
        "(all) => all.filter((one) => !one.ariaLabel && !one.textContent.trim()).length"
    )
    assert unnamed == 0


def test_the_back_button_and_the_systems_dark_theme(visit):
    user = visit("?page=learn&sd=0.3", color_scheme="dark")
    user.page.wait_for_url("**theme=dark*")
    user.press("Plan measurements")
    user.page.wait_for_url("**page=plan*")
    user.page.go_back()
    user.sees("1. Which θ fits")
    assert (
        user.page.get_by_role("slider", name="Observation error").get_attribute("aria-valuetext")
        == "0.3"
    )
    user.press("Light theme")
    user.page.locator('html[data-theme="light"]').wait_for()
