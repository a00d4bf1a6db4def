import shutil

import netCDF4
import numpy as np
import pytest

from kalmanac import KalmanacError, calibrate, load_study
from kalmanac.loading.guess.corrections import Corrections
from kalmanac.loading.guess.guess_study import guess_study, relative_names
from kalmanac.loading.guess.study_text import study_text
from study_files import maps


def guessed(paths, folder, **corrections):
    """By way of the study file that `kalmanac init` writes."""
    guess = guess_study(folder, relative_names(paths, folder), Corrections(**corrections))
    (folder / "guessed.toml").write_text(study_text(guess.keys, guess.reasons), encoding="utf-8")
    return load_study(folder / "guessed.toml")


@pytest.mark.parametrize("name", ["deconto-pollard", "al5083"])
def test_a_folder_of_tables_gives_the_posterior_of_its_written_study(
    reference_data, tmp_path, name
):
    found = calibrate(guessed([reference_data / name], tmp_path)).gaussian
    expected = calibrate(load_study(reference_data / name / "study.toml")).gaussian
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-9)


def test_greenlands_folder_gives_its_runs_transform_and_observed_field(reference_data, tmp_path):
    study = guessed([reference_data / "pism-greenland"], tmp_path)
    assert study.ensemble.parameters.shape == (496, 8)
    assert (study.outputs[0].transform.log10, study.outputs[0].transform.floor) == (True, 1)
    assert (len(study.observations), study.spec.calibration.eofs) == (4904, 20)


def test_greenlands_raw_runs_are_joined_by_the_ids_in_their_names(reference_data, tmp_path):
    folder = reference_data / "pism-greenland"
    study = guessed(
        [
            folder / "raw_runs",
            folder / "velocity_calibration_samples_50.csv",
            folder / "obs_18km.nc",
        ],
        tmp_path,
    )
    assert study.run_ids == ("0", "1", "10")
    assert study.outputs[0].geometry.valid.shape == (304, 176)


def test_pests_inequalities_never_pass_silently(reference_data, tmp_path):
    study = guessed([reference_data / "pestpp-ies"], tmp_path)
    assert study.ensemble.parameters.shape == (50, 9)
    assert study.observations.names == ("h01_04", "h01_06")
    assert "inequality constraints" in " ".join(calibrate(study).warnings)
    path = tmp_path / "guessed.toml"
    path.write_text(
        path.read_text(encoding="utf-8").replace("as-measurements", "leave-out"), encoding="utf-8"
    )
    with pytest.raises(KalmanacError, match="inequality constraints"):
        load_study(path)


def test_cisms_files_open_with_their_scale_factor_at_any_time(reference_data, tmp_path):
    original = reference_data / "cism-dome" / "dome.0010.p001.out.nc"
    with pytest.raises(KalmanacError, match=r"table of parameters.*thk \(time = 11"):
        guessed([original], tmp_path)
    for run in range(1, 5):
        shutil.copyfile(original, tmp_path / f"dome.0010.p00{run}.out.nc")
        with netCDF4.Dataset(tmp_path / f"dome.0010.p00{run}.out.nc", "a") as file:
            thickness = file["thk"][3]
            file["thk"][:] *= run
    (tmp_path / "runs.csv").write_text("run,factor\n1,1\n2,2\n3,3\n4,4\n")
    study = guessed([tmp_path], tmp_path, outputs={"variable": "thk", "time_step": 3})
    np.testing.assert_allclose(study.ensemble.outputs[1], 2 * thickness[thickness > 0], rtol=1e-6)
    assert study.ensemble.outputs[0].max() > 500


def corrected(files, *flags):
    files.write("seen.csv", "name,value,sd\nu,2,1\n")
    names = relative_names([files.folder], files.folder)
    corrections = Corrections.from_flags(["p.csv:role=parameters", *flags], names)
    return guess_study(files.folder, names, corrections)


def test_a_layers_time_step_can_be_corrected(files):
    files.write("mask.nc", maps().rename(run="time"))
    guess = corrected(files, "mask.nc:role=layer", "mask.nc:time_step=1")
    assert guess.keys["layers"]["mask.nc"]["select"] == {"time": 1}
    assert not any("is not used" in reason for reason in guess.reasons)


@pytest.mark.parametrize(
    "flag",
    [
        "seen.csv:scale=2",
        "seen.csv:label=depth",
        "seen.csv:transform=log10",
        "out.csv:time_step=0",
        "out.csv:variable=u",
        "p.csv:crs=3413",
    ],
)
def test_a_correction_that_cannot_apply_is_reported(files, flag):
    name, key = flag.partition("=")[0].split(":")
    assert f'{name}: the correction "{key}" is not used' in " ".join(corrected(files, flag).reasons)


def test_corrections_to_different_files_of_a_set_all_count(files):
    for run, values in zip(range(10, 14), maps(), strict=True):
        files.write(f"run{run}.nc", values.drop_vars("run"))
    guess = corrected(files, "run10.nc:scale=2", "run11.nc:transform=log10")
    assert guess.keys["outputs"][0].items() >= {"scale": 2, "transform": "log10"}.items()


def test_an_output_can_be_given_a_label_and_units(files):
    guess = corrected(files, "out.csv:label=depth", "out.csv:units=cm")
    assert guess.keys["outputs"][0].items() >= {"label": "depth", "units": "cm"}.items()
    assert not any("is not used" in reason for reason in guess.reasons)
