"""Writing the examples' parameter tables."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from kalmanac.arrays import Floats


def write_parameters(path: Path, ids: range, parameters: Floats, names: Sequence[str]) -> None:
    """Write a CSV table with an "id" column and one row per run.

    Args:
        path: The file to write.
        ids: The ids of the m runs.
        parameters: The values (m, d).
        names: The names of the d columns.
    """
    table = pd.DataFrame(parameters, pd.Index(ids, name="id"), list(names))
    table.to_csv(path, lineterminator="\n")
