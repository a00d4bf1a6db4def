"""Files of runs without parameters are joined on whatever names the runs, in any order."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kalmanac import KalmanacError
from keyed_studies import H, X, Y, study_of

SHUFFLED = np.random.default_rng(0).permutation(20)


def write(folder, kind, stem, name, ids, order):
    """The maps, or for the stem "later" their first cell; and the entry of the study file."""
    if kind == "csv":
        values = pd.DataFrame(H[:, :1] if stem == "later" else H).add_prefix(stem)
        values.assign(**({name: ids} if name else {})).iloc[order].to_csv(
            folder / f"{stem}.csv", index=False
        )
        return {"file": f"{stem}.csv"}
    runs = name or "run"
    held = (runs, H[:, 0]) if stem == "later" else ((runs, "y", "x"), H.reshape(20, 3, 4))
    data = xr.Dataset({stem: held}, {"x": X, "y": Y} | ({runs: ids} if name else {}))
    if kind == "each":
        for row, run in enumerate(ids):
            data.isel({runs: row}, drop=True).to_netcdf(folder / f"{stem}_{run}.nc")
        return {"file": f"{stem}_{{id}}.nc", "variable": stem}
    data.isel({runs: order}).to_netcdf(folder / f"{stem}.nc")
    return {"file": f"{stem}.nc", "variable": stem}


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize(
    ("kinds", "name"),
    [
        *((kinds, name) for kinds in ("nc csv", "nc nc", "csv csv") for name in ("run", "model")),
        ("nc csv", "seed"),
        ("each nc", "run"),
        ("each csv", "member"),
    ],
)
def test_shuffled_runs_are_paired_rightly(tmp_path, kinds, name, is_reversed):
    ids = [f"m{run}" if name == "model" else 100 + run for run in range(20)]
    first, second = kinds.split()
    outputs = [
        write(tmp_path, first, "bed", name, ids, np.arange(20)),
        write(tmp_path, second, "later", name, ids, SHUFFLED),
    ]
    study = study_of(tmp_path, outputs=outputs[:: -1 if is_reversed else 1])
    bed, later = (study.ensemble.outputs[:, study.output(n).columns] for n in ("bed", "later"))
    assert later.shape == (20, 1) and {*study.run_ids} == {*map(str, ids)}
    np.testing.assert_allclose(later, bed[:, :1])


@pytest.mark.parametrize(("kind", "name"), [("nc", None), ("csv", None), ("csv", "id")])
def test_ids_that_only_one_file_has_are_not_ignored(tmp_path, kind, name):
    outputs = [
        write(tmp_path, kind, "bed", name, range(20), np.arange(20)),
        write(tmp_path, "csv", "later", "run", range(20), SHUFFLED),
    ]
    with pytest.raises(KalmanacError, match="Give both the same ids"):
        study_of(tmp_path, outputs=outputs)


@pytest.mark.parametrize("kind", ["nc", "csv"])
def test_names_under_different_headings_are_not_joined_by_order(tmp_path, kind):
    ids = [f"m{run}" for run in range(20)]
    outputs = [
        write(tmp_path, kind, "bed", "model", ids, np.arange(20)),
        write(tmp_path, "csv", "later", "Centre", ids, SHUFFLED),
    ]
    with pytest.raises(KalmanacError, match="Give both the same ids"):
        study_of(tmp_path, outputs=outputs)
