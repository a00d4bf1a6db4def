"""How often the climate example's 90% intervals hold each of its 200 held-out truths."""

from dataclasses import replace

import numpy as np

from kalmanac.arrays import ignore_progress
from kalmanac.calibration.calibrate import compute_posterior
from kalmanac.examples.catalogue import load_example
from kalmanac.examples.climate.write_data import STRUCTURAL_ERROR


def coverage(discrepancy, truths=200):
    """Pooled over parameters. Each truth gets its own observing and structural error."""
    study, rng, hits = load_example("climate"), np.random.default_rng(0), []
    data, settings = study.observations, study.spec.calibration.changed(discrepancy=discrepancy)
    sd = np.hypot(1, [STRUCTURAL_ERROR.get(group, 0) for group in data.groups])
    for theta, outputs in zip(
        study.held_out.parameters[:truths], study.held_out.outputs, strict=False
    ):
        values = data.operator(outputs) + sd * rng.standard_normal(len(data))
        twin = replace(study, observations=replace(data, values=values))
        low, high = compute_posterior(
            twin, settings, study.spec.design, ignore_progress
        ).intervals.T
        hits.append((low <= theta) & (theta <= high))
    return np.mean(hits)


if __name__ == "__main__":
    for choice in ("estimate", "paper", "none"):
        print(f"discrepancy = {choice}: {coverage(choice):.1%}")
