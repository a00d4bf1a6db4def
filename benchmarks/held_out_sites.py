"""Ten Greenland sites chosen on half the runs and scored on the rest, beside PySensors."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pysensors

from kalmanac import load_study, plan_sites
from kalmanac.design.validation import held_out_gain
from timing import report

SITES = 10


def main(folder):
    study = load_study(folder / "pism-greenland" / "design.toml")
    is_early = np.array(study.run_ids, dtype=int) < 250
    early, late = study.ensemble.take(is_early), study.ensemble.take(~is_early)
    plan = plan_sites(replace(study, ensemble=early), sites=SITES, taper="auto", validation=False)

    def score(sites):
        return held_out_gain(plan.campaign.problem, sites, late)

    report("Greenland, held-out gain", f"{score(plan.cells):.2f} nats", score(plan.cells) >= 7.5)
    optimizers = {
        "QR": pysensors.optimizers.QR(),
        "TPGR": pysensors.optimizers.TPGR(SITES, noise=plan.campaign.sd),
    }
    for name, optimizer in optimizers.items():
        basis = pysensors.basis.SVD(n_basis_modes=SITES, random_state=0)
        model = pysensors.SSPOR(basis=basis, optimizer=optimizer, n_sensors=SITES).fit(
            early.outputs - early.output_mean, seed=0
        )
        print(f"      PySensors {name}: {score(list(model.get_selected_sensors())):.2f} nats")
    rng = np.random.default_rng(0)
    random = [score(rng.choice(plan.output.size, SITES, replace=False)) for _ in range(200)]
    print(f"      random sites, median: {np.median(random):.2f} nats")


if __name__ == "__main__":
    if folder := os.environ.get("KALMANAC_REFERENCE_DATA"):
        main(Path(folder))
    else:
        print("Greenland is skipped: KALMANAC_REFERENCE_DATA is not set.")
