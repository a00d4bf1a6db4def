"""What ten Greenland sites deliver when the model is as wrong as it really is.

The plan sees the first half of the runs, and the observed cells on one colour of a checkerboard.
Each later run then plays the truth, with the best run's real misfit added at every site, taken
from a nearby cell of the other colour.
"""

import os
from pathlib import Path

from greenland_trials import checkerboard_trial
from timing import report

if __name__ == "__main__":
    if not (folder := os.environ.get("KALMANAC_REFERENCE_DATA")):
        print("Greenland is skipped: KALMANAC_REFERENCE_DATA is not set.")
        raise SystemExit
    rows = [("none", 0.0, False), ("one sd", 0.36, False), ("estimated", "estimate", False)]
    rows.append(("estimated, with the halves swapped", "estimate", True))
    for name, setting, is_swapped in rows:
        for colour in (0, 1):
            found = checkerboard_trial(Path(folder), colour, is_swapped, model_error=setting)
            figure = (
                f"claimed {found.claimed:.2f}, validated {found.validated:.2f}, delivered "
                f"{found.delivered:.2f} nats; 90% intervals hold {found.coverage:.0%}"
            )
            if name == "estimated":
                is_met = found.delivered >= 3.3 and abs(found.validated - found.delivered) <= 0.7
                report(f"model error {name}, colour {colour}", figure, is_met)
            else:
                print(f"      model error {name}, colour {colour}: {figure}", flush=True)
