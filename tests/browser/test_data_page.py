import shutil

from kalmanac import calibrate, load_study
from kalmanac.examples.catalogue import TEMPLATE

DATA = "?page=data"


def test_dropped_files_are_corrected_calibrated_saved_and_seen_by_no_one_else(visit, tmp_path):
    user = visit(DATA)
    (tmp_path / "parameters.csv").touch()
    user.upload(tmp_path / "parameters.csv")
    user.sees("parameters.csv is empty")
    (tmp_path / "parameters.csv").write_bytes(b"\x7fELF\x02\x01\x01\x00\x00\x01")
    user.upload(tmp_path / "parameters.csv")
    user.sees("this is not a text file")
    shutil.copytree(TEMPLATE, tmp_path, dirs_exist_ok=True)
    user.upload(*tmp_path.iterdir())
    user.sees("Your files hold 12 runs of 2 parameters")
    user.press("The runs' range")
    user.sees("(bounded)")
    user.page.locator(".go").get_by_text("Calibrate").click()
    user.sees("3 observations put")
    user.settle().press("Export")
    saved = load_study(user.download("Save as one file"))
    assert saved.parameters[0].bounds
    user.waits_for("ellipses.members", calibrate(saved).members)
    assert user.download("PDF").read_bytes().startswith(b"%PDF")

    visit("?page=calibrate&study=yours").sees("This link is to uploaded files")


def test_greenlands_files_reach_a_site_map(visit, reference_data):
    folder, user = reference_data / "pism-greenland", visit(DATA)
    user.upload(*folder.glob("*.nc"), *folder.glob("*.csv"))
    user.sees("496 runs")
    user.page.locator(".go").get_by_text("Plan measurements").click()
    user.sees("These 5 sites")
    assert len(user.plotted(".sites")) == 5
