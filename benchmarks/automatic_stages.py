"""stages = "auto" beside every fixed count, on the lesson's curves.

The score is the 1-Wasserstein distance from the members to the exact posterior, over its sd.
The best fixed count is chosen with hindsight, which a user does not have.
"""

from dataclasses import replace

import numpy as np

from kalmanac.examples.one_parameter import MODELS, OneParameterProblem
from kalmanac.inference.marginal import Marginal

SEEDS, COUNTS = 200, range(1, 11)


def scores(problem: OneParameterProblem) -> tuple[np.ndarray, np.ndarray]:
    """Each seed's score for each fixed count and then for "auto", and the stages that this took."""
    exact, rows, taken = problem.exact, [], []
    for seed in range(SEEDS):
        seeded = replace(problem, seed=seed)
        automatic = seeded.stages("auto")
        found = [seeded.ensemble(count) for count in COUNTS]
        found.append(Marginal.of_sample(automatic[-1].update.parameters[:, 0]))
        rows.append([one.distance(exact) / exact.sd for one in found])
        taken.append(len(automatic))
    return np.array(rows), np.array(taken)


def main() -> None:
    print("| Curve, sd | One stage | Best fixed count | Auto | Auto over the best |")
    for model in MODELS:
        for sd in (0.1, 0.01):
            rows, taken = scores(OneParameterProblem(model, sd=sd))
            means = rows.mean(axis=0)
            best = int(means[:-1].argmin())
            ratio = means[-1] / means[best]
            error = np.std(rows[:, -1] - ratio * rows[:, best]) / SEEDS**0.5 / means[best]
            print(
                f"| {model}, {sd} | {means[0]:.2f} | {means[best]:.2f} with {COUNTS[best]} | "
                f"{means[-1]:.2f} with {taken.mean():.1f} | {ratio:.2f} ± {error:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
