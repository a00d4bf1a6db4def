import pytest


@pytest.fixture
def visits(tmp_path, monkeypatch):
    """The folder that holds every visitor's."""
    monkeypatch.setenv("KALMANAC_VISITS", str(tmp_path / "visits"))
    return tmp_path / "visits"


@pytest.fixture
def blank_figures(monkeypatch):
    """Rendering is most of a report's time, and tests of its words do not look at the pictures."""
    monkeypatch.setattr("kalmanac_app.plots.static.render", lambda *_, **__: b"")
