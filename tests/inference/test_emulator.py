import numpy as np

from kalmanac import Ensemble, ErrorCovariance
from kalmanac.inference.emulator import Emulator
from kalmanac.inference.emulator_mcmc import sample_posterior
from kalmanac.inference.gaussian import Gaussian


def test_the_cross_validated_error_is_that_on_new_runs_and_far_below_a_lines():
    rng, units = np.random.default_rng(0), np.array([1e-24, 1e9])

    def model(unit):
        wave = np.sin(5 * unit[:, :1] + np.linspace(0, 3, 70)) * (1 + unit[:, 1:])
        return wave + 0.02 * rng.standard_normal(wave.shape)

    old, new = rng.random((120, 2)), rng.random((500, 2))
    runs = Ensemble(old * units, model(old))
    emulator = Emulator(runs)
    actual = np.sqrt(np.mean((emulator(new * units) - model(new)) ** 2))
    assert actual < 0.1 * np.sqrt(runs.regression.residual_variance.mean())
    assert 0.8 < np.sqrt(np.mean(emulator.errors**2)) / actual < 1.25


def test_mcmc_finds_a_linear_models_posterior_and_repeats_with_its_seed():
    slopes, observed = np.array([[1.0, 2, 0], [1, -1, 3]]), np.array([1.0, 0.5, -2])
    prior, error = Gaussian(np.zeros(2), np.eye(2)), ErrorCovariance(np.ones(3))
    covariance = np.linalg.inv(np.eye(2) + slopes @ slopes.T)
    (sample, worth), (again, _) = (
        sample_posterior(prior, lambda x: x, slopes, observed, error) for _ in "12"
    )
    scores = (sample - covariance @ slopes @ observed) @ np.linalg.cholesky(
        np.linalg.inv(covariance)
    )
    np.testing.assert_allclose(scores.mean(axis=0), 0, atol=4 * np.sqrt(2 / worth))
    np.testing.assert_allclose(np.cov(scores.T), np.eye(2), atol=4 * np.sqrt(4 / worth))
    np.testing.assert_array_equal(sample, again)
