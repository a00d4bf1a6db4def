"""Calls a user's model function once per line of standard input, in a process of its own.

It is run by its path and imports nothing of Kalmanac's, so that it starts quickly.
"""

import importlib
import json
import os
import runpy
import sys
import traceback
from collections.abc import Mapping

import numpy as np


def main(function: str) -> None:
    """Answer requests to run the model `function`, given as "file.py:name" or "module:name".

    Each line of standard input is a JSON object with the run's "parameters" and the npz "file" to
    save its outputs in. Each reply is a JSON string, which is empty on success and otherwise holds
    the error.
    """
    replies = os.fdopen(os.dup(1), "w")
    # Whatever the model prints must not be taken for a reply.
    os.dup2(2, 1)
    place, _, name = function.rpartition(":")
    sys.path[0] = "."
    model = None
    print("ready", file=replies, flush=True)
    for line in sys.stdin:
        request, problem = json.loads(line), ""
        try:
            if model is None:
                model = (
                    runpy.run_path(place)
                    if place.endswith(".py")
                    else vars(importlib.import_module(place))
                )[name]
            result = model(request["parameters"])
            named = result if isinstance(result, Mapping) else {"": result}
            np.savez(
                request["file"],
                *(np.ma.filled(np.ma.asarray(v, dtype=float), np.nan) for v in named.values()),
                names=list(map(str, named)),
            )
        except Exception as error:
            problem = traceback.format_exception_only(error)[-1].strip()
        print(json.dumps(problem), file=replies, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
