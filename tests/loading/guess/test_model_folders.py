"""`kalmanac init` on folders as models leave them."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

from gis_files import write_features, write_geotiff
from kalmanac import calibrate, load_study
from kalmanac_app.cli import main
from study_files import refused, reported

THETA = np.random.default_rng(0).uniform(1, 2, (12, 2)).round(4)
MAPS = THETA[:, :1, None] * np.arange(1.0, 7).reshape(2, 3) + THETA[:, 1:, None]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def init(*flags, code=0):
    with pytest.raises(SystemExit) as stopped:
        main(["init", ".", *flags])
    assert stopped.value.code == code
    return load_study("study.toml") if code == 0 else None


def write(folder, name, content):
    (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
    else:
        xr.Dataset({key: (("y", "x"), value) for key, value in content.items()}).to_netcdf(path)


def table(values, header=None, ids=None):
    rows = [
        [*([] if ids is None else [ids[row]]), *line] for row, line in enumerate(values.tolist())
    ]
    return "\n".join([header] * bool(header) + [",".join(map(str, row)) for row in rows]) + "\n"


def assert_runs(study, outputs=MAPS):
    order = np.argsort(study.ensemble.parameters[:, 0])
    assert_allclose(study.ensemble.parameters[order], THETA[np.argsort(THETA[:, 0])])
    assert_allclose(study.ensemble.outputs[order], outputs.reshape(12, -1)[np.argsort(THETA[:, 0])])


@pytest.mark.parametrize(
    "headers", [(None, None), ("a,b", None), (None, "u,v,w"), ("a,b\nm,s", "u,v,w\nm,kg,m")]
)
def test_tables_without_names_or_with_units_lose_no_run(folder, headers):
    write(folder, "params.csv", table(THETA, headers[0]))
    write(folder, "results.csv", table(MAPS[:, 0], headers[1]))
    assert_runs(init(), MAPS[:, 0])


def test_years_as_headers_are_no_run(folder):
    write(folder, "params.csv", table(THETA, "a,b"))
    write(folder, "results.csv", table(MAPS[:, 0], "2000,2010,2020"))
    assert init().outputs[0].geometry.axis.values.tolist() == [2000, 2010, 2020]


@pytest.mark.parametrize(
    "names", [[f"run{n:02d}" for n in range(12)], [f"try_{c}" for c in "abcdefghijkl"]]
)
@pytest.mark.parametrize(
    "inputs", ["&p\n a = {0}\n b = {1}\n steps = 100\n/\n", "a,b\n{0},{1}\n", None]
)
def test_a_folder_for_each_run_is_read_with_its_own_parameters_or_a_table_of_them(
    folder, names, inputs
):
    for name, theta, values in zip(names, THETA, MAPS, strict=True):
        write(folder, f"runs/{name}/out.nc", {"area": np.ones((2, 3)), "h": values})
        write(folder, f"runs/{name}/model.log", "started\n")
        write(folder, f"runs/{name}/notes.txt", "")
        if inputs:
            write(folder, f"runs/{name}/input.nml", inputs.format(*theta))
    if not inputs:
        write(folder, "design.csv", table(THETA[::-1], "exp,a,b", names[::-1]))
    assert_runs(init())


def test_time_series_in_text_files_of_their_own_make_a_curve(folder):
    write(folder, "params.csv", table(THETA, "a,b"))
    for run, values in enumerate(MAPS[:, 0], 1):
        write(
            folder,
            f"member{run}/volume.dat",
            table(np.c_[[2000, 2010, 2020], values], "year,volume"),
        )
    write(folder, "seen.csv", "date,value,sd\n2005-01-01,3,0.1\n")
    assert_runs(study := init(), MAPS[:, 0])
    assert_allclose(
        study.observations.operator(study.ensemble.outputs)[:, 0], MAPS[:, 0, :2].mean(axis=1)
    )


@pytest.fixture
def two_files_a_run(folder):
    write(folder, "params.csv", table(THETA, "id,a,b", range(12)))
    for run, values in enumerate(MAPS):
        write(folder, f"ts_{run}_to2010.nc", {"h": values, "g": -values})
        write(folder, f"ts_{run}_to2050.nc", {"h": 2 * values, "g": -2 * values})


@pytest.mark.parametrize(
    ("flags", "factors"),
    [
        ([], [2]),
        (["ts_{id}_to2050.nc:role=unused"], [1]),
        (["ts_3_to2010.nc:variable=g", "ts_{id}_to2050.nc:scale=10"], [20, -1]),
    ],
)
def test_of_two_files_a_run_the_later_is_used_and_each_can_be_corrected(
    two_files_a_run, flags, factors
):
    study = init(*(part for flag in flags for part in ("--set", flag)))
    assert_runs(study, np.hstack([factor * MAPS for factor in factors]))


@pytest.mark.parametrize("flag", ["params.csv", "nothing.nc:role=unused", "params.csv:colour=red"])
def test_a_bad_correction_writes_nothing(two_files_a_run, folder, flag):
    init("--set", flag, code=2)
    assert not (folder / "study.toml").exists()


@pytest.mark.parametrize(
    "text",
    [
        "name,min,max\nA,0,3\nb,0.5,4\n",
        "Lower,Upper,Parameter\n0,3,a\n0.5,4,b\n",
        ",a,b\nmin,0,0.5\nmax,3,4\n",
    ],
)
def test_a_table_of_limits_gives_the_bounds(two_files_a_run, folder, text):
    write(folder, "ranges.csv", text)
    assert [parameter.bounds for parameter in init().parameters] == [(0, 3), (0.5, 4)]


def test_shapes_become_layers_and_points_with_values_observations(two_files_a_run, folder):
    write_features(folder / "danger.shp", [shapely.box(0.5, -1, 1.5, 2)], None)
    write_features(folder / "stakes.gpkg", [shapely.Point(1, 1)], None, value=[9], sd=[1])
    study = init()
    assert list(study.layers) == ["danger.shp"] and study.observations.values == [9]


CONTROL = """pcf
* parameter data
k1 log factor 1 1e-9 1e9 k 1 0 1
k2 none relative 1 -1e3 1e3 k 1 0 1
* observation data
h1 2.0 100 head
h2 1.5 100 head
* model command line
run
"""


@pytest.mark.parametrize("has_tables", [False, True])
def test_a_pest_case_gives_its_prior_with_its_log_scales_and_bounds(folder, has_tables):
    write(folder, "case.pst", CONTROL)
    if has_tables:
        write(
            folder,
            "case.par_data.csv",
            "parnme,partrans,parlbnd,parubnd\nk1,log,1e-9,1e9\nk2,none,-1e3,1e3\n",
        )
        write(folder, "case.obs_data.csv", "obsnme,obsval,weight\nh1,2,100\nh2,1.5,100\n")
    for iteration, shift in [(0, 0), (1, 5)]:
        write(
            folder,
            f"case.{iteration}.par.csv",
            table(np.c_[10 ** (2 * THETA[:, 0] - 1), THETA[:, 1]], "real_name,K1,K2", range(12)),
        )
        write(
            folder,
            f"case.{iteration}.obs.csv",
            table(np.c_[2 * THETA[:, 0] - 1, THETA[:, 1]] + shift, "real_name,H1,H2", range(12)),
        )
    write(folder, "case.obs+noise.csv", table(THETA, "real_name,H1,H2", range(12)))
    write(folder, "case.phi.actual.csv", "iteration,mean\n0,9\n1,2\n")
    study = init()
    assert [(p.log, p.bounds) for p in study.parameters] == [
        (True, (1e-9, 1e9)),
        (False, (-1e3, 1e3)),
    ]
    assert_allclose(calibrate(study, ignore_bounds=True).gaussian.mean, [100, 1.5], rtol=2e-3)

    text = 'format = 1\n[parameters]\nfile = "case.0.par.csv"\nid = "real_name"\n'
    text += '{}[[outputs]]\nfile = "case.0.obs.csv"\n'
    write(folder, "bare.toml", text.format(""))
    assert (bare := load_study("bare.toml")).parameters == study.parameters and reported(
        bare, "log scale to K1"
    )
    write(folder, "bare.toml", text.format("log = []\n"))
    assert not load_study("bare.toml").parameters[0].log


def test_what_init_cannot_settle_is_marked_in_a_file_that_it_still_writes(folder, capsys):
    write(folder, "params.csv", table(THETA, "a,b"))
    write(folder, "results.csv", table(MAPS[:9, 0], "u,v,w"))
    init(code=2)
    assert "open question in study.toml" in capsys.readouterr().err
    assert (
        (folder / "study.toml")
        .read_text()
        .startswith("# OPEN QUESTION: results.csv: it has 9 runs")
    )
    with refused("it has 9 runs"):
        load_study("study.toml")
    write(folder, "results.csv", table(MAPS[:, 0], "u,v,w"))
    assert_runs(load_study("study.toml"), MAPS[:, 0])


def test_an_sd_makes_a_geotiff_an_observed_field(two_files_a_run, folder):
    write_geotiff(folder / "seen.tif", np.arange(3.0), np.arange(2.0), [MAPS[0]], None)
    assert init("--set", "seen.tif:sd=5").observations.error.sd.tolist() == [5] * 6
