import numpy as np
import pandas as pd

from kalmanac import calibrate
from kalmanac.examples.catalogue import load_example
from model_studies import exact, run_by_hand, write_model_study
from studies import write_table_study

ICE = load_example("ice-sheet")
CALIBRATE = "?page=calibrate"


def test_operator_taper_and_stages_each_give_the_librarys_posterior(visit):
    user = visit(CALIBRATE)
    user.waits_for("ellipses.members", calibrate(ICE).members)
    user.waits_for("ellipses.truth", ICE.held_out.parameters[:1])

    user.choose("Observation operator", "A transect")
    user.waits_for("ellipses.members", calibrate(ICE, sampling="transect").members)

    user.press("None")
    untapered = calibrate(ICE, sampling="transect", taper="none")
    user.waits_for("ellipses.posterior", untapered.gaussian.ellipse())

    user.waits_for("ellipses.validated", untapered.validated.outlines(np.array([[0, 1]]))[0])

    user.slide("Stage count", "ArrowRight")
    staged = calibrate(ICE, sampling="transect", taper="none", stages=2)
    assert not np.allclose(staged.members, untapered.members)
    user.waits_for("ellipses.members", staged.members)


def test_cancelling_the_model_runs_keeps_the_last_answer(visit):
    user = visit(CALIBRATE)
    user.slide("Stage count", "End")
    user.sees("Running the model again")
    user.press("Cancel")
    user.sees_slider_at("Stage count", "1")
    user.waits_for("ellipses.members", calibrate(ICE).members)


def test_points_and_regions_are_drawn_on_the_map(visit):
    user = visit(CALIBRATE)
    user.choose("Observation operator", "Cells I choose")
    user.waits_for("ellipses.members", calibrate(ICE, sampling="cells").members)
    before = user.plotted(".sites")
    user.tap("map", 3.5, 26.5)
    user.waits_for(".sites", np.vstack([before, [3.5, 26.5]]))

    user.choose("Observation operator", "Region averages")
    user.sees("4 synthetic region averages")
    user.drag("map", (5, 5), (15, 11))
    user.sees("1 synthetic region average puts")
    np.testing.assert_allclose(user.plotted(".sites"), [[10, 8]], atol=0.3)


def test_a_table_study_switches_observations_and_enlarges_a_pair(visit, reference_data):
    from kalmanac import load_study

    path = reference_data / "deconto-pollard" / "study.toml"
    user = visit(study=path)
    user.press("PLIO")
    user.sees("2 observations put")
    user.tap("pairs", 0.5, 2.5)
    expected = calibrate(load_study(path), use=["LIG", "RCP45_pres"])
    user.waits_for("ellipses.members", expected.members[:, :2])


def test_names_that_look_like_markup_stay_text(visit, tmp_path):
    name = "<i>$$x$$</i>"
    user = visit(study=write_table_study(tmp_path, name=name, title="<i>T</i>"))
    assert name in user.headline
    assert user.page.locator("i").count() == 0
    label = user.page.evaluate(
        "Bokeh.documents[0].get_model_by_name('density').below[0].axis_label"
    )
    assert label.replace("\u200b", "") == name
    assert "$$" not in label


def test_cosmologys_bands_are_chosen_by_preset_or_click_and_the_pair_plot_brushes(visit):
    study, user = load_example("cosmology"), visit(CALIBRATE + "&study=cosmology")
    user.press("First 19")
    user.sees("19 observations put")
    user.tap("curve", 0.27062, 3)
    user.sees("20 observations put")
    user.drag("pairs", (1.1, 4.1), (1.6, 4.9))
    user.sees("Brushed members")
    user.tap("pairs", 0.5, 3.5)
    names = study.observations.names
    user.waits_for(
        "ellipses.members", calibrate(study, use=[*names[:19], names[20]]).members[:, :2]
    )


def test_a_stage_is_handed_out_and_its_outputs_are_taken_back_in_batches(visit, tmp_path):
    study = write_model_study(tmp_path)()
    user = visit("?page=data")
    user.upload(*(tmp_path / name for name in ("study.toml", "runs.csv", "out.csv", "seen.csv")))
    user.sees("Your files hold 10 runs")
    user.page.locator(".go").get_by_text("Calibrate").click()
    user.waits_for("ellipses.members", calibrate(study).members)
    user.slide("Stage count", "ArrowRight")
    user.press("The model, by hand")
    user.sees("Stage 2 waits for all 10 of its runs")
    runs = pd.read_csv(run_by_hand(user.download("Download the parameters"), tmp_path / "all.csv"))
    user.upload(tmp_path / "out.csv")
    user.sees("These are the outputs of stage 1 again")
    runs[:6].to_csv(tmp_path / "some.csv", index=False)
    user.upload(tmp_path / "some.csv")
    user.sees("Stage 2 waits for 4 more runs: 1, 2, 3, 4")
    user.press("Export")
    assert "stage 2 still waits" in user.download("Report").read_text(encoding="utf-8")
    user.press("Close")
    user.press("Go on without the rest")
    user.sees("Runs: 10, 6.")
    user.upload(tmp_path / "all.csv")
    user.waits_for("ellipses.members", calibrate(study, model=exact, stages=2).members)
    user.press("Start again")
    user.sees("Stage 2 waits for all 10 of its runs")
    user.press("An emulator")
    user.press("As needed")
    user.waits_for("ellipses.members", calibrate(study, stages="auto").members)
