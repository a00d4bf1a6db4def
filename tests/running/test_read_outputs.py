"""However a later run comes in, it is read as the first runs were.

The models are linear, so stages with the square-root update must give the one-stage answer.
"""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kalmanac import KalmanacError, calibrate, load_study, study_from_arrays
from kalmanac.manual_runs.stages import next_stage

RNG = np.random.default_rng(0)
THETA = RNG.normal(2, 1, (14, 2))
AXES = {"time": [2000.0, 2010.0, 2020.0], "y": [30.0, 20.0, 10.0], "x": [0.0, 10.0, 20.0]}
SLOPES = RNG.normal(size=(2, 3, 3, 3))
SETTINGS = {"stages": 2, "update": "square-root"}


def field(p):
    values = 10 + p["a"] * SLOPES[0] + p["b"] * SLOPES[1]
    return xr.DataArray(values, AXES, attrs={"units": "m"}, name="h")


def profile(p):
    return field(p).isel(time=0, x=0, drop=True).rename(y="level")


def row(p):
    return dict(zip(["u", "v", "forecast"], field(p).values[0, 0].tolist(), strict=True))


def write_study(folder, model, seen, keys=""):
    pd.DataFrame(THETA, columns=["a", "b"]).rename_axis("id").to_csv(folder / "runs.csv")
    runs = [model({"a": a, "b": b}) for a, b in THETA]
    if name := "out.csv" * (model is row):
        pd.DataFrame(runs).rename_axis("id").to_csv(folder / name)
    else:
        xr.concat(runs, pd.Index(range(len(runs)), name="id")).to_netcdf(
            folder / (name := "out.nc")
        )
    (folder / "seen.csv").write_text(seen)
    (folder / "study.toml").write_text(
        f'format = 1\n[parameters]\nfile = "runs.csv"\nid = "id"\n[[observations]]\n'
        f'file = "seen.csv"\n[[outputs]]\nfile = "{name}"\n{keys}'
    )
    return load_study(folder / "study.toml")


def assert_as_in_one_stage(study, model):
    found, right = calibrate(study, model=model, **SETTINGS), calibrate(study)
    assert found.stage_runs == (14, 14)
    np.testing.assert_allclose(found.gaussian.mean, right.gaussian.mean, rtol=1e-8)
    np.testing.assert_allclose(found.output_moments, right.output_moments, rtol=1e-7)
    return found


ON_PROFILE, ON_MAP = (
    "level,value,sd\n30,9,0.5\n15,12,0.5\n",
    "x,y,value,sd\n0,30,9,0.5\n20,20,12,0.5\n",
)
THROUGH_TIME, BY_NAME = (
    "x,y,time,value,sd\n0,30,2000,9,0.5\n20,20,2015,12,0.5\n",
    "name,value,sd\nu,9,0.5\nv,12,0.5\n",
)
CASES = {
    "curve as filed": (profile, ON_PROFILE, lambda one: one.values),
    "curve ascending": (profile, ON_PROFILE, lambda one: one.values[::-1]),
    "curve shuffled": (profile, ON_PROFILE, lambda one: one[[1, 2, 0]]),
    "curve as a series": (profile, ON_PROFILE, lambda one: one[[1, 2, 0]].to_series()),
    "curve by place": (profile, ON_PROFILE, lambda one: one[[1, 2, 0]].to_series().to_dict()),
    "curve as a frame": (profile, ON_PROFILE, lambda one: one[[1, 2, 0]].to_dataframe()),
    "curve beside its axis": (
        profile,
        ON_PROFILE,
        lambda one: {"h": one.values[[1, 2, 0]], "level": [20, 10, 30]},
    ),
    "curve in a wider frame": (profile, ON_PROFILE, lambda one: one.to_dataframe().assign(z=1)),
    "curve in a sorted frame": (
        profile,
        ON_PROFILE,
        lambda one: one.to_dataframe().reset_index().iloc[[1, 2, 0]],
    ),
    "map packed": (field, ON_MAP, lambda one: (one / 4).assign_attrs(scale_factor=4.0)),
    "map transposed": (field, ON_MAP, lambda one: one.values[-1].T),
    "map as a frame": (field, ON_MAP, lambda one: one.isel(time=-1).T.to_pandas()),
    "row in capitals": (row, BY_NAME, lambda one: pd.Series(one)[::-1].rename(str.upper)),
    "row as a named tuple": (row, BY_NAME, lambda one: namedtuple("Row", [*one][::-1])(**one)),
    "row with a remark": (row, BY_NAME, lambda one: one | {"status": "ok"}),
    "map ascending": (field, ON_MAP, lambda one: one.values[-1, ::-1]),
    "map as filed": (field, ON_MAP, lambda one: one.values[-1]),
    "map of all times": (field, ON_MAP, lambda one: {"h": one.values}),
    "map turned": (field, ON_MAP, lambda one: one.isel(time=-1).transpose("x", "y")),
    "map in km": (field, ON_MAP, lambda one: (one / 1000).assign_attrs(units="km").to_dataset()),
    "times as filed": (field, THROUGH_TIME, lambda one: one.values),
    "times ascending": (field, THROUGH_TIME, lambda one: one.values[:, ::-1]),
    "times backwards": (field, THROUGH_TIME, lambda one: one[::-1]),
    "row as a list": (row, BY_NAME, lambda one: list(one.values())),
    "row as a series": (row, BY_NAME, lambda one: pd.Series(one)[::-1]),
    "row as a frame": (row, BY_NAME, lambda one: pd.DataFrame([one]).iloc[:, ::-1]),
    "row by label": (row, BY_NAME, lambda one: pd.Series(one)[::-1].to_xarray()),
}


@pytest.mark.parametrize(("model", "seen", "form"), CASES.values(), ids=CASES)
def test_a_function_may_return_its_outputs_in_any_form(tmp_path, model, seen, form):
    assert_as_in_one_stage(write_study(tmp_path, model, seen), lambda p: form(model(p)))


def test_an_array_in_the_other_order_is_noted(tmp_path):
    study = write_study(tmp_path, field, ON_MAP)
    for flip, is_noted in ((1, True), (-1, False)):
        notes = calibrate(study, model=lambda p, k=flip: field(p).values[-1, ::k], stages=2).notes
        assert any("laid out as in the study's file, which fits" in n for n in notes) == is_noted


@pytest.mark.parametrize(
    ("model", "seen", "form", "message"),
    [
        (field, THROUGH_TIME, lambda one: one.values[-1], "must return every time step"),
        (field, ON_MAP, lambda one: one[:2], "not at 2020"),
        (field, ON_MAP, lambda one: one.assign_coords(x=one.x + 5), "other coordinates"),
        (field, ON_MAP, lambda one: one.values[-1, :2], r"the shape \(2, 3\), not \(3, 3\)"),
        (row, BY_NAME, lambda one: pd.Series(one).rename({"u": "w"}), 'returned no "u"'),
        (row, BY_NAME, lambda one: one[0], "KeyError: 0; the function is given a dict of a, b"),
    ],
)
def test_outputs_that_are_not_the_studys_are_refused(tmp_path, model, seen, form, message):
    with pytest.raises(KalmanacError, match=message):
        calibrate(write_study(tmp_path, model, seen), model=lambda p: form(model(p)), stages=2)


@pytest.mark.parametrize("way", ["function", "masked", "command", "table", "files"])
@pytest.mark.parametrize(
    ("fill", "keys"), [(-9999, ""), (9.96921e36, ""), (-7, "missing = -7"), (-999, "floor = 1")]
)
def test_a_fill_value_costs_its_run_whichever_way_it_comes(tmp_path, way, fill, keys):
    def failing(mark):
        return lambda p: row(p) | ({"forecast": mark} if p["a"] > limit else {})

    study = write_study(tmp_path, row, BY_NAME, keys + '\ncolumns = ["u", "v", "forecast"]\n')
    table = pd.read_csv(next_stage(study, tmp_path / "st", **SETTINGS).table, index_col="id")
    limit = table.a.nlargest(3).iloc[1:].mean()
    right = calibrate(study, model=failing(np.nan), **SETTINGS)
    runs = pd.DataFrame([failing(fill)(p) for _, p in table.iterrows()], table.index)
    if way == "function":
        found = calibrate(study, model=failing(fill), **SETTINGS)
    elif way == "masked":
        found = calibrate(
            study, model=lambda p: np.ma.masked_equal([*failing(5)(p).values()], 5), **SETTINGS
        )
    elif way == "command":
        for run, a in table.a.items():
            runs.loc[[run]].to_csv(tmp_path / f"{a:.6f}.csv", index=False)
        with (tmp_path / "study.toml").open("a") as file:
            file.write('[model]\ncommand = ["cp", "{a:.6f}.csv", "{output}"]')
        found = calibrate(load_study(tmp_path / "study.toml"), **SETTINGS)
    else:
        runs.to_csv(tmp_path / "all.csv")
        for run in runs.index:
            runs.loc[[run]].to_csv(tmp_path / f"run{run}.csv", index=False)
        name = "all.csv" if way == "table" else "run{id}.csv"
        found = next_stage(study, tmp_path / "st", [tmp_path / name])
    assert found.stage_runs == (14, 12)
    assert found.predictions["forecast"] == pytest.approx(right.predictions["forecast"])
    assert any("no value for forecast" in note for note in found.notes)


@pytest.mark.parametrize(("offset", "keys"), [(-1010, ""), (0, "guess_missing = false")])
def test_a_value_that_only_looks_like_a_fill_value_is_used(tmp_path, offset, keys):
    study = write_study(tmp_path, row, BY_NAME, keys)
    runs = pd.read_csv(tmp_path / "out.csv")
    runs.assign(forecast=offset + 11 + runs.u - runs.u.mean()).to_csv(
        tmp_path / "out.csv", index=False
    )
    study = load_study(tmp_path / "study.toml")
    assert calibrate(study, model=lambda p: row(p) | {"forecast": -999}, stages=2).stage_runs == (
        14,
        14,
    )


def test_a_cell_that_a_later_run_masks_costs_the_run_only_if_it_is_observed(tmp_path):
    study, calls = write_study(tmp_path, field, ON_MAP), []

    def masking(x, y):
        def model(p):
            calls.append(one := field(p))
            return one.where((one.x != x) | (one.y != y) | (len(calls) % 7 > 0))

        return model

    found = assert_as_in_one_stage(study, masking(10, 10))
    assert any("2 runs of stage 2 had no value in some of 1 cell" in note for note in found.notes)
    assert calibrate(study, model=masking(0, 30), stages=2).stage_runs == (14, 12)


def checks_with(model):
    outputs = THETA @ SLOPES[:, 0, 0]
    study = study_from_arrays(THETA, outputs, observed=outputs.mean(0), sd=0.3, names=["a", "b"])
    found = calibrate(
        study, model=lambda p: model(np.array([*p.values()]) @ SLOPES[:, 0, 0]), stages=3
    )
    return {check.key: check.finding for check in found.checks if not check.passed}


def test_the_fit_and_outlier_checks_look_at_every_stage():
    calls = iter(range(99))
    assert not {"fit", "outliers", "same_model"} & checks_with(lambda values: values).keys()
    assert checks_with(lambda values: values + 0.5).keys() & {"fit", "same_model"} == {"same_model"}
    assert checks_with(lambda values: values + 20)["fit"].startswith(
        "In stage 2, the result is not"
    )
    finding = checks_with(lambda values: values + 50 * (next(calls) == 18))["outliers"]
    assert finding.startswith("In stage 3, outlying runs") and finding.endswith(": 5.")


@pytest.mark.parametrize("keys", [{}, {"stages": 2, "rerun": "emulator"}])
def test_a_callable_that_is_not_run_is_said_not_to_be(tmp_path, keys):
    found = calibrate(write_study(tmp_path, row, BY_NAME), model=lambda p: 1 / 0, **keys)
    assert any(note.startswith("The model was not run.") for note in found.notes)


@pytest.mark.parametrize("seed", range(12))
def test_a_curved_or_noisy_model_is_not_taken_for_another(seed):
    rng = np.random.default_rng(seed)
    slopes, curve = rng.normal(size=(3, 5)), [np.tanh, np.exp, np.square, np.abs][seed % 4]

    def model(p):
        return curve(np.array([*p.values()]) @ slopes / 2) + rng.normal(0, 0.2 * (seed % 3), 5)

    theta = rng.normal(size=(16, 3))
    truth, *runs = (model(dict(enumerate(one))) for one in theta)
    study = study_from_arrays(theta[1:], runs, observed=truth, sd=0.05)
    assert calibrate(study, model=model, stages=3).to_dict()["checks"]["same_model"]["passed"]


def test_labels_that_are_not_the_studys_are_said_not_to_be_used(tmp_path):
    study = write_study(tmp_path, row, BY_NAME)
    found = assert_as_in_one_stage(study, lambda p: pd.Series(row(p)).add_prefix("my_"))
    assert any("taken in their order" in note for note in found.notes)
