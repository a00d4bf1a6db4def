import base64

import pytest

from kalmanac import KalmanacError
from kalmanac_app.uploads import Uploads


@pytest.fixture
def uploads():
    yield (store := Uploads())
    store.discard()


def send(uploads, *pieces):
    uploads.on_message({"upload": "begin"})
    for name, content in pieces:
        uploads.on_message({"upload": "piece", "name": name, "content": base64.b64encode(content)})


def test_pieces_are_joined_and_an_abandoned_upload_leaves_nothing(uploads):
    send(uploads, ("a.csv", b"lost"), ("other.csv", b"lost"))
    send(uploads, ("../a.csv", b"one "), ("../a.csv", b"two"))
    _, (path,) = uploads.keep()
    assert (path.name, path.read_bytes()) == ("a.csv", b"one two")
    assert list(path.parent.parent.iterdir()) == [path.parent]


def test_a_corrected_file_joins_the_others_and_leaves_the_old_folder_as_it_was(uploads):
    send(uploads, ("a.csv", b"old"), ("b.csv", b"b"))
    _, (old, _) = uploads.keep()
    send(uploads, ("a.csv", b"new"))
    _, (new,) = uploads.keep(beside=old.parent)
    assert [path.read_bytes() for path in (old, new, new.with_name("b.csv"))] == [
        b"old",
        b"new",
        b"b",
    ]


def test_an_empty_file_among_others_is_named(uploads):
    send(uploads, ("a.csv", b"a"), ("b.csv", b""))
    with pytest.raises(KalmanacError, match=r"b\.csv is empty"):
        uploads.keep()


def test_uploads_stay_in_their_folder_and_go_with_the_visitor(uploads):
    send(uploads, ("..\\..\\a.csv", b"1"), ("/etc/b.csv", b"2"), ("..", b"3"))
    _, paths = uploads.keep()
    assert [path.name for path in paths] == ["a.csv", "b.csv", "file"]
    uploads.discard()
    assert not paths[0].parent.parent.exists()
