import numpy as np
import pytest

from kalmanac.examples.one_parameter import OneParameterProblem
from kalmanac_app.pages.learn.lesson import STEPS


def moved(**settings):
    update = OneParameterProblem(**settings).stages(1)[0].update
    return np.c_[update.parameters, update.outputs]


def test_the_lesson_walks_from_its_first_step_into_the_planner(visit):
    user = visit()
    for number, step in enumerate(STEPS, 1):
        user.sees(f"{number}. {step.title}")
        user.press("Reveal")
        user.sees(step.answer)
        if number < len(STEPS):
            user.press("Next")
    for step in (STEPS[7], STEPS[6]):
        user.press("Back")
        user.sees(step.title)
    user.press("Open in Plan measurements")
    user.sees("Higdon et al.'s likelihood")


def test_a_copied_link_reopens_the_same_picture(visit):
    user = visit("?step=4")
    user.context.grant_permissions(["clipboard-read", "clipboard-write"])
    user.choose("Forward model", "Straight line")
    user.slide("Observation error", "ArrowRight")
    user.waits_for("plane.members", moved(model="line", sd=0.15))
    user.press("Copy link")
    user.sees("Copied")
    user.sees("This link opens only on this computer")
    link = user.page.evaluate("navigator.clipboard.readText()")
    student = visit(link.removeprefix(user.server.address))
    student.waits_for("plane.members", moved(model="line", sd=0.15))
    assert student.headline == user.headline


def test_a_bad_link_gives_a_notice_and_the_default(visit):
    user = visit("?page=learn&step=4&members=99999999&sd=0.2")
    user.sees("members=99999999")
    user.waits_for("plane.members", moved(sd=0.2))


def test_the_observation_and_the_emulators_runs_follow_the_mouse(visit):
    user = visit("?step=2&methods=[%22emulator%22]")
    user.drag("plane", (-2, 0.8), (-2, 0.4))
    user.page.wait_for_url("**observed=0.4*")
    user.tap("plane", 1.5, 0.3)
    user.page.wait_for_url("**emulator_runs=*")
    user.drag("plane", (-0.7, 0.242), (-1.3, 0.242))
    user.page.wait_for_url("**emulator_runs=*,-1.3*")
    user.tap("plane", 2.2, 0.986)
    user.page.wait_for_url("**,0.7,1.*")
    runs = pytest.approx([-2.2, -1.3, 0.7, 1.5], abs=0.03)
    user.until(lambda: user.plotted("emulator runs")[:, 0].tolist() == runs)


def test_a_click_counts_at_a_plots_edge_below_its_button(visit):
    user = visit("?step=2")
    user.tap("plane", 3.2, 0.4)
    user.page.wait_for_url("**emulator_runs=*,3.*")


def test_arrow_keys_step_through_a_presentation(visit):
    user = visit("?present=true")
    user.page.keyboard.press("ArrowRight")
    user.sees(STEPS[1].title)
    user.page.keyboard.press("ArrowLeft")
    user.sees(STEPS[0].title)


@pytest.mark.parametrize(("step", "role"), [(3, "combobox"), (7, "slider")])
def test_a_clicker_reveals_and_changes_step_but_not_the_control_last_used(visit, step, role):
    user = visit(f"?page=learn&step={step}")
    user.press("Present")
    user.page.wait_for_url("**present=true*")
    user.page.get_by_role(role).last.press("PageDown")
    user.sees(STEPS[step - 1].answer)
    user.page.keyboard.press("PageDown")
    user.sees(f"{step + 1}. {STEPS[step].title}")
    user.page.wait_for_url(f"**step={step + 1}*")
    assert not {"model", "taper"} & {pair.split("=")[0] for pair in user.page.url.split("&")}


def test_a_small_plot_fills_the_page_until_it_is_shrunk_or_the_step_changes(visit):
    user = visit("?step=7&present=true")
    lesson, small = user.page.get_by_role("button", name="Next"), user.page.locator(".card").last
    before = small.bounding_box()
    for key in ("Escape", "PageDown", "ArrowRight"):
        user.press("Enlarge")
        lesson.wait_for(state="hidden")
        user.until(
            lambda: small.locator("canvas").first.bounding_box()["width"] > 1.8 * before["width"]
        )
        user.page.keyboard.press(key)
        lesson.wait_for()
        user.until(lambda: small.bounding_box()["width"] == before["width"])
    assert "present=true" in user.page.url


def test_play_reads_pause_until_it_has_played(visit):
    user = visit("?step=5")
    user.press("Play")
    user.page.get_by_role("button", name="Pause").wait_for()
    user.page.get_by_role("button", name="Play").wait_for()
    user.sees("Stage 2 of 2: update")


def test_an_answer_that_settles_while_the_page_loads_is_not_lost(visit):
    user = visit("?step=8")
    for _ in range(3):
        assert "5 sites shrink" in user.open("?step=8").headline


@pytest.mark.installed
def test_back_and_forward_move_through_the_steps_and_not_through_a_sliders_moves(visit):
    user = visit()
    for step in (2, 3):
        user.press("Next")
        user.page.wait_for_url(f"**step={step}*")
    for sd in ("0.15", "0.2"):
        user.slide("Observation error", "ArrowRight")
        user.page.wait_for_url(f"**sd={sd}*")
    back, forward = user.page.go_back, user.page.go_forward
    for move, step in ((back, 2), (back, 1), (forward, 2), (forward, 3)):
        move()
        user.sees(STEPS[step - 1].title)
        # Time for the page to write a step of history of its own, which it must not do
        user.settle().page.wait_for_timeout(400)
    user.sees_slider_at("Observation error", "0.2")


def test_present_keeps_the_control_that_a_step_asks_for(visit):
    user = visit("?step=8&present=true")
    user.slide("Design size", "ArrowRight")
    user.sees("6 sites shrink")
    user.press("Next")
    user.slide("Cells measured", "ArrowRight")
    user.sees("With 50 cells measured")
    assert user.page.get_by_role("slider").count() == 1


@pytest.mark.parametrize(("width", "height", "size"), [(1366, 768, 13), (1920, 1080, 16.2)])
def test_lettering_grows_with_the_screen_and_names_a_fallback_font(visit, width, height, size):
    visit(width=width, height=height).page.wait_for_function(
        """(size) => {
            const plot = [...Bokeh.documents[0].all_models].findLast((one) => one.type == "Plot")
            const words = plot.renderers.map(({glyph}) => glyph).filter((one) => one.type == "Text")
            return parseFloat(plot.below[0].axis_label_text_font_size) == size
                && words.every((one) => one.text_font.value.endsWith("sans-serif"))
        }""",
        arg=size,
    )


OVERFLOW = "(el) => Math.max(el.scrollHeight - el.clientHeight, el.scrollWidth - el.clientWidth)"


@pytest.mark.parametrize(
    ("width", "height", "has_controls"),
    [(1280, 720, False), (1024, 768, False), (1024, 768, True), (1024, 576, False)],
)
def test_every_step_fits_a_small_projector_with_its_answer(visit, width, height, has_controls):
    user = visit("?present=true", width=width, height=height)
    if has_controls:
        user.press("Controls")
    sheet = user.page.locator(".sheet").filter(has=user.page.locator(".lesson"))
    for number, step in enumerate(STEPS, 1):
        user.press(str(number))
        user.sees(f"{number}. {step.title}")
        user.press("Reveal")
        user.sees(step.answer)
        assert sheet.evaluate(OVERFLOW) <= 1, number
        if height < 600:
            continue
        for table in user.page.locator(".sheet").filter(has=user.page.locator(".methods")).all():
            assert has_controls or table.evaluate(OVERFLOW) <= 1, number


@pytest.mark.installed
def test_the_keyboards_cross_is_seen_and_keeps_its_arrows_while_presenting(visit):
    user = visit("?page=learn&step=2&present=true")
    pad = user.page.get_by_role("application")
    pad.focus()
    before = pad.screenshot()
    for _ in range(3):
        user.page.keyboard.press("ArrowRight")
    assert pad.bounding_box()["height"] > 400 and pad.screenshot() != before
    user.page.keyboard.press("Enter")
    user.until(lambda: len(user.plotted(".emulator runs")) == 5)
    assert "step=2" in user.page.url
