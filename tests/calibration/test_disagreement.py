import numpy as np

from kalmanac import calibrate, study_from_arrays

GRID = np.linspace(-5, 5, 4001)


def staged(model, seed):
    """A calibration at the truth 1, any note on its two estimates, and the mean by quadrature."""
    theta = np.random.default_rng(seed).normal(size=(60, 1))
    study = study_from_arrays(theta, model(theta), observed=[model(1.0)], sd=0.03)
    result = calibrate(study, stages=2)
    surprise = ((GRID - theta.mean()) / theta.std()) ** 2 + ((model(GRID) - model(1.0)) / 0.03) ** 2
    notes = [note for note in result.notes if "more than one sd" in note]
    return result, notes, np.average(GRID, weights=np.exp(-surprise / 2))


def test_two_estimates_that_differ_are_noted_and_the_validated_one_is_the_nearer():
    found = [staged(lambda theta: theta + 0.3 * theta**3, seed) for seed in range(6)]
    assert any(notes for _, notes, _ in found)
    for result, notes, exact in found:
        own, checked = result.gaussian.mean[0], result.validated.mean[0]
        assert bool(notes) == (abs(own - checked) > result.validated.sd[0])
        assert not notes or abs(checked - exact) < abs(own - exact) / 3


def test_a_straight_model_has_no_such_note():
    assert not staged(lambda theta: 2 * theta, 0)[1]
