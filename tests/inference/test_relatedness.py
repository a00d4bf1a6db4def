import numpy as np
import pytest

from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.relatedness import seem_unrelated


def share_unrelated(model, runs=40, shuffled=False):
    found = []
    for draws in map(np.random.default_rng, range(100)):
        theta = draws.normal(size=(runs, 3))
        outputs = model(theta) + 0.3 * draws.normal(size=(runs, 20))
        found.append(
            seem_unrelated(Ensemble(draws.permutation(theta) if shuffled else theta, outputs))
        )
    return np.mean(found)


MODELS = {
    "straight": lambda theta: theta[:, :1],
    "symmetric": lambda theta: theta[:, :1] ** 2,
    "one output": lambda theta: theta[:, :1] * (np.arange(20) == 7),
}


@pytest.mark.parametrize("name", MODELS)
def test_only_a_wrong_pairing_seems_unrelated(name):
    assert share_unrelated(MODELS[name]) == 0
    assert share_unrelated(MODELS[name], shuffled=True) > 0.9


def test_too_few_runs_say_nothing():
    assert share_unrelated(MODELS["straight"], runs=12, shuffled=True) == 0
