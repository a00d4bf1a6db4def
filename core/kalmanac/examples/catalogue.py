"""The example studies that ship with Kalmanac."""

import threading
from functools import cache
from pathlib import Path

from kalmanac.loading.load_study import load_study
from kalmanac.messages import KalmanacError, suggest
from kalmanac.study.data import Study

_PACKAGE = Path(__file__).parents[1]
# Inside the package once installed; at the top of the project in a checkout
_DEMO_DATA = (_PACKAGE if (_PACKAGE / "demo_data").is_dir() else _PACKAGE.parents[1]) / "demo_data"
_one_at_a_time = threading.Lock()
TEMPLATE = _DEMO_DATA / "template"

EXAMPLES = {
    "ice-sheet": ("Ice sheet with weather", "ice_sheet/noisy.toml"),
    "ice-sheet-smooth": ("Ice sheet without weather", "ice_sheet/smooth.toml"),
    "cosmology": ("Cosmology", "cosmology/study.toml"),
    "climate": ("Climate", "climate/study.toml"),
}
"""Each example's short title and study file, by name."""


def load_example(name: str) -> Study:
    """An example study, read once per process."""
    if name not in EXAMPLES:
        raise KalmanacError(f'There is no example "{name}". {suggest(name, EXAMPLES)}')
    with _one_at_a_time:
        return _load(name)


@cache
def _load(name: str) -> Study:
    return load_study(_DEMO_DATA / EXAMPLES[name][1])
