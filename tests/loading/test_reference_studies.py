"""The readers on real ensembles, against figures computed from the files directly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmanac.formats.netcdf.read import read_frames
from kalmanac.formats.source import locate
from kalmanac.formats.variable import Reading
from kalmanac.loading.build_study import build_study
from kalmanac.loading.load_study import load_study
from kalmanac.study.settings import ObservationsSpec, StudyFile
from study_files import reported


@pytest.mark.parametrize(
    ("name", "shape", "means"),
    [
        (
            "deconto-pollard",
            (128, 4),
            {"OCFAC": 5.500178, "CREVLIQ": 79.295195, "VCLIF": 2.573792, "BIAS": 0.590517},
        ),
        ("al5083", (1000, 11), {"a": 0.00331682, "vel1": 0.0208768, "G1": 0.360932}),
    ],
)
def test_the_textbook_update_of_what_is_read_gives_the_known_means(
    reference_data, name, shape, means
):
    study = load_study(reference_data / name / "study.toml")
    theta, seen = study.ensemble.parameters, study.observations
    assert theta.shape == shape and not study.warnings
    predicted, d = seen.operator(study.ensemble.outputs), shape[1]
    covariance = np.cov(np.c_[theta, predicted].T)
    misfit = seen.values - predicted.mean(axis=0)
    shift = covariance[:d, d:] @ np.linalg.solve(covariance[d:, d:] + seen.error.dense(), misfit)
    found = dict(zip((p.name for p in study.parameters), theta.mean(axis=0) + shift, strict=True))
    assert_allclose([found[name] for name in means], list(means.values()), rtol=1e-5)


@pytest.fixture(scope="module")
def greenland(reference_data):
    return load_study(reference_data / "pism-greenland" / "design.toml")


def test_greenland_keeps_the_runs_with_output_and_the_cells_that_vary(greenland):
    assert greenland.ensemble.outputs.shape == (496, 4936 - 32)
    assert reported(greenland, "no output: 17, 337, 338, 379.")
    assert reported(greenland, "4,904", "32 at or below the floor in every run")


def test_greenland_has_4936_cells_in_every_run_before_the_floor(greenland):
    spec = greenland.spec.changed(outputs=[greenland.spec.outputs[0].changed(floor=None)])
    assert build_study(spec, greenland.folder).outputs[0].size == 4936


def test_greenland_s_observed_cells_each_select_the_model_s_cell(greenland):
    entry = ObservationsSpec(
        file="obs_18km.nc", variable="velsurf_mag", sd_variable="velsurf_mag_error"
    )
    study = build_study(greenland.spec.changed(observations=[entry]), greenland.folder)
    seen = study.observations
    assert seen.operator.matrix.nnz == len(seen) > 4000
    assert_allclose(seen.operator(study.outputs[0].geometry.points.T).T, seen.places)


def test_pest_ensembles_join_on_ids_that_mix_numbers_and_text(reference_data):
    keys = {
        "format": 1,
        "parameters": {"file": "pest.0.par.csv", "id": "real_name"},
        "outputs": [{"file": "pest.0.obs.csv"}],
    }
    study = build_study(StudyFile.parse(keys), reference_data / "pestpp-ies")
    assert study.ensemble.parameters.shape == (50, 9) and "base" in study.run_ids
    assert reported(study, "constant parameters: stage, k_01.")


def test_cism_output_opens_in_spite_of_its_calendar_and_is_scaled(reference_data):
    source = locate(reference_data / "cism-dome", "dome.0010.p001.out.nc")
    time, field = read_frames(source, "thk", (), Reading())
    assert len(time.values) == 11 and [axis.name for axis in field.axes] == ["y1", "x1"]
    assert 100 < field.values.max() < 2000
