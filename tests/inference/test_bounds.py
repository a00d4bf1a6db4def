import numpy as np
import pytest
from scipy import stats

from kalmanac.inference.bounds import ParameterSpace
from kalmanac.inference.gaussian import Gaussian

NAN = [np.nan, np.nan]
INF = np.inf
SPACE = ParameterSpace(
    np.array([[0, 1e-24], [1, 1e9], NAN, NAN, [3, INF], [-INF, 3], [2, INF]]),
    np.array([0, 1, 1, 0, 0, 0, 1], bool),
    np.array([[0, 1e-24], [1, 1e9], [1, 9], [0, 1], [4, 6], [-9, 1], [3, 30]]),
)
SD = np.array([1.2, 0.2, 0.4, 3.0, 1.0, 2.0, 0.5])
FREE = Gaussian(np.array([0.5, -0.3, 2, 7, 0.2, 1, -1]), (0.6 + 0.4 * np.eye(7)) * np.outer(SD, SD))


def test_pushed_forward_moments_are_those_of_a_transformed_sample():
    size = 400_000
    sample = SPACE.from_free(
        np.random.default_rng(0).multivariate_normal(FREE.mean, FREE.covariance, size)
    )
    moments = SPACE.moments(FREE)
    scores = (sample - moments.mean) / moments.sd
    assert (np.abs(scores.mean(axis=0)) < 4.5 / np.sqrt(size)).all()
    products = scores[:, :, None] * scores[:, None]
    assert (
        np.abs(products.mean(axis=0) - moments.correlation)
        < 4.5 * products.std(axis=0) / np.sqrt(size)
    ).all()


def test_a_log_scaled_parameter_has_the_lognormal_density_and_sd():
    values, density = SPACE.densities(FREE)
    lognormal = stats.lognorm(0.4, scale=np.exp(2))
    np.testing.assert_allclose(density[:, 2], lognormal.pdf(values[:, 2]))
    np.testing.assert_allclose(SPACE.moments(FREE).sd[2], lognormal.std())


@pytest.mark.parametrize("bounds", [[2, 4], [2, INF], [-INF, 4], [2, 1e10], [-1e20, 1e20]])
def test_runs_on_a_bound_stay_finite_and_in_order_and_the_others_come_back(bounds):
    space = ParameterSpace(np.array([bounds], float), np.array([False]), np.array([[2.0, 4.0]]))
    runs = np.array([[2], [2.001], [3], [3.5], [4]])
    free = space.to_free(runs)
    assert np.isfinite(free).all()
    assert (np.diff(free[:, 0]) > 0).all()
    np.testing.assert_allclose(space.from_free(free)[1:-1], runs[1:-1])


def test_every_density_is_the_slope_of_its_distribution_function():
    values, density = SPACE.densities(FREE, 4001)
    mass = np.diff(stats.norm.cdf(np.linspace(-3.8, 3.8, 4001)))[:, None]
    # The trapezoid rule's error is of the order of the step squared.
    found = np.diff(values, axis=0) * (density[1:] + density[:-1]) / 2
    np.testing.assert_allclose(found / mass, 1, rtol=1e-4)
