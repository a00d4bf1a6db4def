"""The examples' parameter tables."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from kalmanac.arrays import Floats


def write_parameters(path: Path, ids: range, parameters: Floats, names: Sequence[str]) -> None:
    table = pd.DataFrame(parameters, pd.Index(ids, name="id"), list(names))
    table.to_csv(path, lineterminator="\n")
