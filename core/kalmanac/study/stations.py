"""The separate series of an output that is a table of stations and times."""

from weakref import WeakKeyDictionary

import numpy as np

from kalmanac.arrays import Indices
from kalmanac.study.axis import Axis
from kalmanac.study.data import Output

_KNOWN: WeakKeyDictionary[Output, dict[str, tuple[Indices, Axis]]] = WeakKeyDictionary()


def by_station(output: Output) -> dict[str, tuple[Indices, Axis]]:
    """The indices of each station's values in the output, and their times, in order of time.

    It is empty for any other kind of output. Values that were left out in reading are skipped.
    """
    if (series := output.origin.series) is None:
        return {}
    if output not in _KNOWN:
        index = {name: at for at, name in enumerate(output.names)}
        order = np.argsort(series.axis.values)
        every = np.reshape([index.get(name, -1) for name in series.names], (-1, len(order)))
        _KNOWN[output] = {
            station: (values[values >= 0], series.axis.take(order[values >= 0]))
            for station, values in zip(series.stations, every[:, order], strict=True)
            if (values >= 0).any()
        }
    return _KNOWN[output]
