import numpy as np
import pytest
from scipy import stats

from kalmanac import Ensemble, ErrorCovariance, KalmanacError, Update
from kalmanac.inference.small_ensembles import bootstrap_means, lasso_posterior, wishart_posterior

ERROR, OBSERVED = ErrorCovariance([0.3]), np.array([1.5])


def noisy_line(rng, runs):
    theta = rng.standard_normal(runs)
    return Ensemble(theta, theta + 0.7 * rng.standard_normal(runs))


def test_the_wishart_mixture_equals_sampling_the_covariance():
    rng, m, size = np.random.default_rng(0), 10, 200_000
    runs = noisy_line(rng, m)
    joint = np.c_[runs.parameters, runs.outputs]
    covariances = stats.invwishart(m - 1, (m - 1) * np.cov(joint.T)).rvs(size, rng) * (1 + 1 / m)
    draws = (
        joint.mean(axis=0)
        + (np.linalg.cholesky(covariances) @ rng.standard_normal((size, 2, 1)))[..., 0]
    )
    weight = stats.norm.pdf(OBSERVED, draws[:, 1], ERROR.sd)
    weight /= weight.sum()
    shares, parts = wishart_posterior(runs, OBSERVED, ERROR)
    for power, found in enumerate(
        [[g.mean[0] for g in parts], [g.mean[0] ** 2 + g.sd[0] ** 2 for g in parts]], 1
    ):
        values = draws[:, 0] ** power
        error = np.linalg.norm(weight * (values - weight @ values))
        assert shares @ found == pytest.approx(weight @ values, abs=4 * error)
    with pytest.raises(KalmanacError, match="at least 5 runs"):
        wishart_posterior(noisy_line(rng, 4), OBSERVED, ERROR)


def test_the_bootstrap_spread_is_that_of_fresh_ensembles():
    def mean(runs):
        return Update(runs, OBSERVED, ERROR).gaussian.mean

    rng = np.random.default_rng(0)
    fresh = np.std([mean(noisy_line(rng, 400)) for _ in range(400)])
    # Three sampling errors of about 5% each
    assert bootstrap_means(noisy_line(rng, 400), mean).std() == pytest.approx(fresh, rel=0.3)


def test_the_lasso_finds_the_few_parameters_that_matter_among_more_than_there_are_runs():
    rng = np.random.default_rng(0)
    theta = rng.standard_normal((40, 100))
    runs = Ensemble(theta, 5 * theta[:, :2] + 0.1 * rng.standard_normal((40, 2)))
    posterior, _ = lasso_posterior(runs, np.array([5.0, -5.0]), ErrorCovariance([0.01, 0.01]))
    assert (np.abs(posterior.mean[:2] - [1, -1]) < 3 * posterior.sd[:2]).all()
    assert (posterior.sd[:2] < 0.1).all()
    assert (posterior.sd[2:] > 0.9 * theta.std(axis=0, ddof=1)[2:]).all()
