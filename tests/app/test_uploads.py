import pytest

from kalmanac import KalmanacError
from kalmanac_app.pages.data.choices import DataChoices, corrections
from kalmanac_app.pages.data.page import read_folder
from kalmanac_app.visits.store import Store
from kalmanac_app.visits.uploads import Arrival, join_earlier
from studies import write_map_study


def send(arrival, files):
    arrival.begin()
    for name, content in files.items():
        arrival.add(name, content[:1], True)
        arrival.add(name, content[1:], False)
    return arrival.finish(list(files))


def test_pieces_are_joined_and_a_cancelled_upload_leaves_nothing(visits):
    arrival = Arrival(Store(None))
    arrival.begin()
    arrival.add("a.csv", b"lost", True)
    with pytest.raises(KalmanacError, match="cancelled"):
        arrival.finish(["a.csv", "late.csv"], "cancelled")
    arrival.add("late.csv", b"lost", True)
    assert not [one for one in visits.rglob("*") if one.is_file()]
    _, (path,) = send(arrival, {"a.csv": b"one two"})
    assert path.read_bytes() == b"one two"
    assert [one for one in visits.rglob("*") if one.is_file()] == [path]


def test_a_corrected_file_joins_the_others_and_leaves_the_old_folder_as_it_was(visits):
    arrival = Arrival(Store(None))
    earlier, (old, _) = send(arrival, {"a.csv": b"old", "b.csv": b"b"})
    folder, (new,) = send(arrival, {"a.csv": b"new"})
    join_earlier(folder, earlier)
    assert [path.read_bytes() for path in (old, new, folder / "b.csv")] == [b"old", b"new", b"b"]


def test_an_empty_or_missing_file_among_others_is_refused(visits):
    arrival = Arrival(Store(None))
    with pytest.raises(KalmanacError, match=r"b\.csv is empty"):
        send(arrival, {"a.csv": b"a", "b.csv": b""})
    arrival.begin()
    arrival.add("a.csv", b"a", True)
    with pytest.raises(KalmanacError, match="Not every file"):
        arrival.finish(["a.csv", "b.csv"])


def test_uploads_stay_in_their_folder(visits):
    folder, paths = send(Arrival(Store(None)), {"..\\a.csv": b"1", "/x/b.csv": b"2", "y/..": b"3"})
    assert len(paths) == 3 and all(folder in path.resolve().parents for path in paths)


@pytest.mark.parametrize(
    ("limit", "words"),
    [("KALMANAC_VISITOR_GB", "You may keep"), ("KALMANAC_TOTAL_GB", "have filled")],
)
def test_a_cap_refuses_the_whole_upload_and_keeps_what_was_there(visits, monkeypatch, limit, words):
    monkeypatch.setenv(limit, "1e-6")
    mine = Store(None)
    _, (kept,) = send(Arrival(mine), {"a.csv": bytes(600)})
    with pytest.raises(KalmanacError, match=words):
        send(
            Arrival(mine if "VISITOR" in limit else Store(None)),
            {"b.csv": bytes(300), "c.csv": bytes(300)},
        )
    assert [path for path in visits.rglob("*") if path.is_file()] == [kept]
    if "VISITOR" in limit:
        assert send(Arrival(Store(None)), {"b.csv": bytes(900)})
    mine.remove()
    assert send(Arrival(mine), {"b.csv": bytes(900)})


def test_parameters_take_the_labels_that_are_typed(tmp_path):
    write_map_study(tmp_path).unlink()
    study = read_folder(tmp_path, DataChoices(labels=" b = melt, in all (m/yr);")).study
    assert [one.label for one in study.parameters] == ["a", "melt, in all (m/yr)"]
    for typed in ("a = x, b = y", "a = x; a = y", "a ="):
        assert (
            "Name each parameter once" in read_folder(tmp_path, DataChoices(labels=typed)).problem
        )
    assert '"c", which is not' in read_folder(tmp_path, DataChoices(labels="c = x")).problem


def test_bounds_may_be_typed_without_quotes():
    typed = 'runoff.coef = [0.1, 0.8], ka (1/h)=[1, inf] , "a, b" = [0, 1], x [m] = [-1e3, 2]'
    assert corrections(DataChoices(bounds=typed)).bounds == {
        "runoff.coef": (0.1, 0.8),
        "ka (1/h)": (1, float("inf")),
        "a, b": (0, 1),
        "x [m]": (-1000, 2),
    }
