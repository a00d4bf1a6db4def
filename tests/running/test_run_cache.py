import pytest

from kalmanac.running.run_cache import mark_finished, run_folders

RUNS = [{"a": 1e-24, "b": 3e9}, {"a": 2e-24, "b": 1e9}]


@pytest.fixture
def folders(tmp_path):
    made = [folder for folder, _ in run_folders(tmp_path, "batch", RUNS)]
    for folder, run in zip(made, RUNS, strict=True):
        folder.mkdir()
        mark_finished(folder, run)
    return made


def scaled(factor):
    return [run | {"a": run["a"] * factor} for run in RUNS]


@pytest.mark.parametrize("factor", [1, 1 + 1e-13])
def test_a_finished_run_is_found_in_spite_of_round_off(tmp_path, folders, factor):
    assert run_folders(tmp_path, "batch", scaled(factor)) == [(one, True) for one in folders]


@pytest.mark.parametrize(
    ("batch", "runs"), [("batch", scaled(1 + 1e-7)), ("other", RUNS), ("batch", RUNS[::-1])]
)
def test_a_run_with_other_parameters_or_in_another_place_is_new(tmp_path, folders, batch, runs):
    for folder, is_done in run_folders(tmp_path, batch, runs):
        assert not is_done and folder not in folders


def test_a_run_whose_record_was_cut_short_is_made_again(tmp_path, folders):
    (folders[0] / "done.json").write_text('{"form')
    assert run_folders(tmp_path, "batch", RUNS) == [(folders[0], False), (folders[1], True)]
