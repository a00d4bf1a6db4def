import pytest


@pytest.fixture
def visits(tmp_path, monkeypatch):
    """The folder that holds every visitor's."""
    monkeypatch.setenv("KALMANAC_VISITS", str(tmp_path / "visits"))
    return tmp_path / "visits"
