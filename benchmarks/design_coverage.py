"""How often a plan's "90%" regions hold held-out truths, over fresh 20-run ice-sheet ensembles."""

from dataclasses import replace

import numpy as np

from kalmanac import Ensemble, plan_sites
from kalmanac.design.latin_hypercube import latin_hypercube
from kalmanac.examples import ice_sheet
from kalmanac.examples.catalogue import load_example
from kalmanac.planning.alternatives import trials

ENSEMBLES, SIZES = 20, (5, 10)


def coverage(example, weather):
    study, shares = load_example(example), []
    for seed in range(100, 100 + ENSEMBLES):
        theta = latin_hypercube(ice_sheet.PARAMETER_RANGES, 20, seed=seed)
        thickness, volume = ice_sheet.run(theta, weather=weather, seed=seed)
        fresh = replace(study, ensemble=Ensemble(theta, np.c_[thickness.reshape(20, -1), volume]))
        for size in SIZES:
            plan = plan_sites(fresh, sites=size, seed=seed)
            errors = trials(plan)[1]
            claimed = plan.posterior.holds(plan.prior.mean + errors)
            shares.append([claimed.mean(), plan.validation.holds(errors).mean()])
    return np.reshape(shares, (ENSEMBLES, len(SIZES), 2)).mean(axis=0)


if __name__ == "__main__":
    for example, weather in (("ice-sheet-smooth", 0.0), ("ice-sheet", ice_sheet.WEATHER)):
        for size, (claimed, validated) in zip(SIZES, coverage(example, weather), strict=True):
            print(
                f"{example}, {size} sites: claimed {claimed:.1%}, validated {validated:.1%}",
                flush=True,
            )
