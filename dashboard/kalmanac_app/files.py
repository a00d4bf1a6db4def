"""The app's own style sheets, scripts and images."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# Inside the package once installed; at the top of the project in a checkout
ASSETS = _PACKAGE / "assets" if (_PACKAGE / "assets").is_dir() else _PACKAGE.parents[1] / "assets"


def asset_text(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")
