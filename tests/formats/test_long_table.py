"""Tables that give each run several rows."""

import numpy as np
import pandas as pd
import pytest

from kalmanac.loading.guess.corrections import Corrections
from kalmanac.loading.guess.guess_study import guess_study
from study_files import A, predicted, refused, reported

IDS, TIMES = [10, 11, 12, 13], [0.0, 2.0, 6.0]
TIDY = pd.DataFrame(
    [(run, t, a * (1 + t), a - t) for run, a in zip(IDS, A, strict=True) for t in TIMES],
    columns=["id", "time (h)", "level (m)", "flow"],
)
LEVELS = TIDY.drop(columns="flow")


def write(files, table, name="out.csv"):
    files.write(name, table.sample(frac=1, random_state=0).to_csv(index=False))


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_one_quantity_is_a_curve_in_any_order_of_rows_and_columns(files, order):
    write(files, LEVELS.iloc[:, order])
    files.write("seen.csv", "time (min),value (cm),sd\n240,700,10\n")
    study = files.load(observations=[{"file": "seen.csv"}])
    np.testing.assert_allclose(study.ensemble.outputs, np.outer(A, [1, 3, 7]))
    np.testing.assert_allclose(predicted(study), [5 * A])
    assert study.observations.values == pytest.approx([7]) and study.outputs[0].units == "m"


@pytest.mark.parametrize("is_melted", [False, True])
def test_several_quantities_are_series_as_columns_or_under_their_names(files, is_melted):
    write(files, TIDY.melt(["id", "time (h)"]) if is_melted else TIDY)
    files.write("seen.csv", "name,time,value,sd\nflow,1,0,1\nlevel,6,0,1\n")
    study = files.load(observations=[{"file": "seen.csv"}])
    np.testing.assert_allclose(predicted(study), [A - 1, 7 * A])


def test_names_without_a_time_are_columns_and_take_the_values_units(files):
    table = pd.DataFrame({"id": IDS, "u": A, "v": 10 * A}).melt("id", value_name="value (cm)")
    write(files, table)
    study = files.load({"file": "out.csv", "columns": ["v", "u"]})
    np.testing.assert_allclose(study.ensemble.outputs, np.outer(A, [10, 1]))
    assert study.outputs[0].names == ("v", "u") and study.outputs[0].units == "cm"


def test_a_run_that_is_cut_short_is_reported_and_one_in_other_steps_is_interpolated(files):
    table = LEVELS.drop(index=2)
    table.iloc[3, 1:] = 3.0, A[1] * 4
    write(files, table)
    study = files.load()
    np.testing.assert_allclose(study.ensemble.outputs, np.outer(A[1:], [1, 3, 7]))
    assert reported(study, "cut short", "10") and reported(study, "interpolated")


def test_a_step_that_is_written_twice_is_refused_by_its_line(files):
    files.write("out.csv", pd.concat([LEVELS, LEVELS[4:5]]).to_csv(index=False))
    with refused("line 14", "run 11", "line 6"):
        files.load()


@pytest.mark.parametrize("change", [0, 0.5])
def test_a_wide_table_that_repeats_its_ids_is_still_refused(files, change):
    table = pd.DataFrame({"id": IDS, "u": A, "v": 10 * A})
    write(files, pd.concat([table, table + [0, change, change]]))
    with refused("is also on line"):
        files.load()


def test_rows_along_two_axes_are_refused_with_the_layouts_that_are_read(files):
    write(files, pd.concat([LEVELS.assign(depth=depth) for depth in (1, 2, 3)]))
    with refused("several rows", "times or places"):
        files.load()


def test_a_later_run_is_read_alike_even_by_itself(files):
    write(files, LEVELS.rename(columns={"time (h)": "depth"}))
    write(files, LEVELS[3:6].rename(columns={"time (h)": "depth"}), "later.csv")
    reader = files.load().outputs[0].reader
    values, is_there = reader.runs(files.folder, "later.csv", ["10", "11"], "id", [])
    assert is_there.tolist() == [False, True] and values[1] == pytest.approx([2, 6, 14])


@pytest.mark.parametrize(
    ("outputs", "heading"),
    [
        (LEVELS, "level (m)"),
        (LEVELS.rename(columns={"level (m)": "value"}), "value"),
        (LEVELS.pivot(index="id", columns="time (h)", values="level (m)").reset_index(), "level"),
    ],
)
def test_the_guess_tells_runs_from_readings_that_are_headed_alike(files, outputs, heading):
    files.write("a.csv", "id,a,b,c\n10,1,4,1\n11,2,1,5\n12,3,9,2\n13,5,2,7\n")
    write(files, outputs, "level.csv")
    files.write("seen.csv", f"time (h),{heading},sd\n4,7,1\n")
    guess = guess_study(files.folder, ["a.csv", "level.csv", "seen.csv"], Corrections())
    np.testing.assert_allclose(predicted(guess.study(files.folder)), [5 * A])


def test_bare_headers_are_times_only_with_a_note_and_if_nothing_else_fits(files):
    write(files, LEVELS, "long.csv")
    files.write("out.csv", "id,0,8\n10,0,1\n11,0,2\n12,0,3\n13,1,5\n")
    files.write("seen.csv", "time,value,sd\n2,7,1\n")
    seen = [{"file": "seen.csv"}]
    study = files.load(observations=seen)
    np.testing.assert_allclose(predicted(study), [[0.25, 0.5, 0.75, 2]])
    assert reported(study, 'are taken for its "time"')
    both = files.load({"file": "out.csv"}, {"file": "long.csv"}, observations=seen)
    np.testing.assert_allclose(predicted(both), [3 * A])


def test_a_gap_in_the_readings_is_refused_under_the_files_own_heading(files):
    write(files, LEVELS)
    files.write("seen.csv", "time,level,sd\n1,2,1\n2,NA,1\n")
    with refused('line 3, column "level"'):
        files.load(observations=[{"file": "seen.csv"}])
