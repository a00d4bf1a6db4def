"""Whatever the keys, calibrating at a plan's sites gives the covariance that the plan claimed."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kalmanac import calibrate, plan_sites
from kalmanac.arrays import ignore_progress
from kalmanac.calibration.calibrate import compute_posterior
from kalmanac.examples.catalogue import load_example
from kalmanac.export.field_sheet import field_sheet
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from keyed_studies import CELLS, FACTOR, THETA, G, H, study_of, write_maps, write_runs
from studies import with_keys
from textbook import assert_same_moments

DESIGN_KEYS = {
    "sites": [1, 2, 4],
    "sd_map": ["factor"],
    "model_error": [0.4, "factor"],
    "output": ["g"],
    "existing": [CELLS[[0]] + 1, CELLS[[5, 5, 7]]],
    "pinned": [CELLS[[2]]],
    "banned": [CELLS[[3, 4]]],
    "goal": ["trace", "forecast"],
    "min_spacing": [9],
    "seed": [3],
}
TAPERS = [
    {"taper": "none"},
    {"taper": "auto"},
    {"taper": 15},
    {"taper": 25, "taper_kernel": "gaspari-cohn"},
]
PARAMETERS = [{}, {"log": ["a"]}, {"bounds": {"a": [1, 2], "b": [0.9, float("inf")]}, "log": ["c"]}]
# Earlier observations, each with the [calibration] keys under which they are taken
EARLIER = [
    ("x,y,value,sd,output\n4,3,1,0.2,h\n22,17,2,0.1,h\n30,0,1,0.3,g\n", {}),
    ("x0,y0,x1,y1,value,sd,output\n0,0,20,10,1,0.1,h\n10,10,30,20,0,0.2,h\n", {}),
    ("name,value,sd\nearly,1.5,0.1\nlate,1.2,0.1\n", {}),
    ("x,y,value,sd,output\n" + "".join(f"{x},{y},1,0.5,h\n" for x, y in CELLS), {}),
    ("x,y,value,sd,output\n" + "".join(f"{x},{y},1,0.5,h\n" for x, y in CELLS), {"eofs": 1}),
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_keys(folder, rng):
    """A study's keys, each of which is set about half of the time."""
    keys = write_runs(folder)
    write_maps(folder / "layers.nc", factor=FACTOR)
    pd.DataFrame(THETA[:2], columns=[*"abc"]).to_csv(folder / "theta_2.csv", index=False)
    pd.DataFrame({"early": [1, 2], "late": [1, 2]}).to_csv(folder / "future_2.csv", index=False)
    write_maps(folder / "maps_2.nc", h=H[:2], g=G[:2])
    for entry in (keys["parameters"], *keys["outputs"]):
        entry["held_out"] = entry["file"].replace(".", "_2.")
    keys["parameters"] |= pick(rng, PARAMETERS)
    design = {key: pick(rng, values) for key, values in DESIGN_KEYS.items() if rng.random() < 0.5}
    if rng.random() < 0.5:
        design["also_measure"] = [["h" if "output" in design else "g", 0.2]]
    taper = pick(rng, TAPERS)
    return keys | {
        "layers": {"factor": {"file": "layers.nc"}},
        "design": {"sites": 3, "sd": 0.3, "validation": False} | design | taper,
        "calibration": taper | {"ignore_bounds": bool(rng.random() < 0.3)},
    }


def calibrated(study, seed, **keys):
    """Validation is slow and leaves the covariance alone, so only the first seeds have it."""
    if seed < 10:
        return calibrate(study, **keys)
    settings = study.spec.calibration.changed(**keys)
    return compute_posterior(study, settings, study.spec.design, ignore_progress)


def assert_agree(plan, result):
    assert_same_moments(plan.free.after, plan.free.after.mean, result.free.covariance, 1e-7)
    prior = result.setup.free.parameter_covariance
    gain = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(result.free.covariance)[1]
    assert plan.information_gain == pytest.approx(gain / 2, rel=1e-7)
    if result.setup.space.is_identity:
        assert_allclose(plan.posterior.covariance, result.gaussian.covariance, rtol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_planned_sites_operator_measures_just_what_the_plan_assumed(tmp_path, seed):
    study = study_of(tmp_path, **random_keys(tmp_path, np.random.default_rng(seed)))
    assert_agree(plan_sites(study), calibrated(study, seed, sampling="planned"))


def filled_in(plan, path):
    """The plan's sheet, with the instruments' errors as planned."""
    sheet, settings = pd.read_csv(io.StringIO(field_sheet(plan))), plan.settings
    own = settings.sd * (FACTOR[plan.cells] if settings.sd_map else np.ones(len(plan.cells)))
    sd = np.column_stack([own, *(np.full(len(own), sd) for _, sd in settings.also_measure)])
    sheet.assign(value=1.0, sd=sd.ravel()).to_csv(path, index=False)
    return {"file": path.name}


@pytest.mark.parametrize("seed", range(40))
def test_two_seasons_of_field_sheets_agree_with_their_plans_after_any_observations(tmp_path, seed):
    rng = np.random.default_rng(seed)
    keys = random_keys(tmp_path, rng)
    # A sheet holds no values for stations, and an estimated range follows the errors that it holds.
    for key in ("existing", "pinned", "min_spacing"):
        keys["design"].pop(key, None)
    if keys["design"]["taper"] == "auto":
        keys["design"]["taper"] = keys["calibration"]["taper"] = 10
    text, taken = EARLIER[seed % len(EARLIER)]
    (tmp_path / "earlier.csv").write_text(text)
    keys["observations"] = [{"file": "earlier.csv"}]
    keys["calibration"] |= taken
    keys["design"]["sites"] = min(keys["design"]["sites"], 2)
    before = calibrated(study_of(tmp_path, **keys), seed)
    for season in ("first.csv", "second.csv"):
        plan = plan_sites(study_of(tmp_path, **keys))
        keys["observations"].append(filled_in(plan, tmp_path / season))
        after = calibrated(study_of(tmp_path, **keys), seed)
        assert_agree(plan, after)
        sizes = [np.linalg.slogdet(result.free.covariance)[1] for result in (before, after)]
        assert plan.added_gain == pytest.approx((sizes[0] - sizes[1]) / 2, rel=1e-6)
        before = after


def test_a_calibration_says_when_its_taper_is_not_the_plans(tmp_path):
    keys = write_runs(tmp_path) | {"design": {"sd": 0.3, "taper": 15, "forecast": "early"}}
    study = study_of(tmp_path, **keys)
    told = " ".join(calibrate(study).warnings)
    assert "planned with a taper of range 15" in told and '"forecast" in [design]' in told
    assert "planned with" not in " ".join(calibrate(study, taper=15).warnings)
    seen = [filled_in(plan_sites(study), tmp_path / "sheet.csv")]
    back = study_of(tmp_path, **keys, observations=seen)
    assert "may differ from the plan's" in " ".join(calibrate(back).warnings)
    assert "may differ from the plan's" not in " ".join(calibrate(back, taper=15).warnings)


@pytest.mark.parametrize("keys", [{"eofs": 2}, {"error_scale": 3}])
def test_a_calibration_says_when_other_settings_depart_from_the_plan(tmp_path, keys):
    study = study_of(tmp_path, **write_runs(tmp_path), design={"sd": 0.3, "taper": "none"})
    assert f"because of {next(iter(keys))}" in " ".join(calibrate(study, **keys).warnings)
    assert "because of" not in " ".join(calibrate(study).warnings)


@pytest.mark.parametrize(
    "later", [{}, {"budget": 5}, {"min_spacing": 13.2}, {"include": [[[0, 20], [9, 20], [9, 30]]]}]
)
def test_a_sheets_validated_errors_are_its_plans_whatever_the_next_campaign(tmp_path, later):
    study = load_example("ice-sheet")
    plan = plan_sites(study, sites=10, restarts=0)
    filled_in(plan, tmp_path / "sheet.csv")
    study = with_keys(study, design={"restarts": 0, "sites": 2} | later)
    back = with_observations(study, locate(tmp_path, "sheet.csv"))
    # The calibration may find a better estimator than the plan's in a fold or two.
    expected = np.sqrt(np.diag(plan.validation.covariance))
    assert (calibrate(back).validated.sd > 1.2 * plan.posterior.sd).all()
    assert_allclose(calibrate(back).validated.sd, expected, rtol=0.05)
    before = plan_sites(back).free.validated_before
    assert_allclose(before.covariance, plan.validation.covariance, rtol=1e-6)


def test_an_observation_of_one_quantity_leaves_a_station_its_other(tmp_path):
    design = {"sd": 0.3, "taper": "none", "existing": CELLS[:1], "also_measure": [["g", 1e3]]}
    keys = write_runs(tmp_path) | {"design": design}
    (tmp_path / "seen.csv").write_text("x,y,value,sd,output\n0,0,1,1e3,g\n")
    without, with_it = (
        plan_sites(study_of(tmp_path, **keys, observations=seen), validation=False)
        for seen in ([], [{"file": "seen.csv"}])
    )
    assert_allclose(with_it.free.before.covariance, without.free.before.covariance, rtol=1e-6)
