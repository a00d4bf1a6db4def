import numpy as np
import pytest
from scipy import stats

from kalmanac.inference import discrepancy
from kalmanac.inference.discrepancy import estimate_discrepancy
from kalmanac.inference.observation_errors import ErrorCovariance


def problem(groups, added, unit=4.0):
    rng, groups = np.random.default_rng(0), np.array(groups)
    root = rng.standard_normal((3, len(groups)))
    sd = np.sqrt(unit * (1 + np.array(added)[groups]))
    misfit = rng.standard_normal(3) @ root + sd * rng.standard_normal(len(groups))
    return (
        root,
        misfit,
        ErrorCovariance(np.full(len(groups), unit)),
        groups,
        np.full(len(added), unit),
    )


def posterior(precisions, root, misfit, noise, groups, unit):
    """Dense quadrature, for rows of λ evenly spaced in their logarithms."""
    covariance = (
        root.T @ root + noise.dense() + (unit / precisions)[:, groups, None] * np.eye(len(misfit))
    )
    log = -(np.linalg.slogdet(covariance)[1] + np.linalg.solve(covariance, misfit) @ misfit) / 2
    log += (stats.gamma.logpdf(precisions, 1, scale=1000) + np.log(precisions)).sum(axis=1)
    mass = np.exp(log - log.max())
    return mass / mass.sum()


GRID = np.geomspace(1e-8, 5e4, 3000)[:, None]


@pytest.mark.parametrize("added", [0.0, 2.0, 300.0])
def test_one_group_matches_quadrature_by_either_estimator(added):
    given = problem([0] * 20, [added])
    mass = posterior(GRID, *given)
    np.testing.assert_allclose(estimate_discrepancy(*given), mass @ (1 / GRID), rtol=1e-6)
    np.testing.assert_allclose(
        estimate_discrepancy(*given, estimator="paper"), 1 / (mass @ GRID), rtol=1e-6
    )


def test_two_groups_match_two_dimensional_quadrature():
    given, axis = problem([0, 1] * 12, [4.0, 30.0]), np.geomspace(1e-4, 3e4, 90)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    # Given the other group, a group's mean moves by about a tenth; 20 sweeps are averaged.
    np.testing.assert_allclose(
        estimate_discrepancy(*given), posterior(grid, *given) @ (1 / grid), rtol=0.3 / np.sqrt(20)
    )


def test_a_group_of_two_gets_the_median():
    given = problem([0, 0], [500.0])
    median = 1 / np.interp(0.5, posterior(GRID, *given).cumsum(), GRID[:, 0])
    np.testing.assert_allclose(estimate_discrepancy(*given), median, rtol=0.02)


def test_the_mode_serves_for_many_observations(monkeypatch):
    given = problem([0, 1] * 300, [5.0, 50.0])
    dense = estimate_discrepancy(*given)
    monkeypatch.setattr(discrepancy, "_DENSE_UP_TO", 10)
    # Mean and mode differ by O(1 / n), and the mode is found to 1%.
    np.testing.assert_allclose(estimate_discrepancy(*given), dense, rtol=0.01 + 3 / 300)


@pytest.mark.parametrize("estimator", ["estimate", "paper"])
@pytest.mark.parametrize(("size", "added"), [(2, 500.0), (4, 30.0), (20, 2.0)])
def test_a_small_group_beside_a_large_one_keeps_its_estimator(monkeypatch, estimator, size, added):
    given = problem([0] * size + [1] * 200, [added, 5.0])
    dense = estimate_discrepancy(*given, estimator=estimator)
    monkeypatch.setattr(discrepancy, "_DENSE_UP_TO", 100)
    found = estimate_discrepancy(*given, estimator=estimator)
    # The large group's variance is known to a tenth, and barely bears on the small one's.
    np.testing.assert_allclose(found[0], dense[0], rtol=0.3 / np.sqrt(20))


@pytest.mark.parametrize("excess", np.arange(0.1, 0.22, 0.01).round(2))
def test_of_two_modes_the_higher_is_found(excess):
    # A slight excess leaves one mode where the prior has it, and another where the data do.
    n, variance = 1200, 1 / GRID[:, 0]
    log = -n / 2 * (np.log1p(variance) + (1 + excess) / (1 + variance))
    log += np.log(GRID[:, 0]) - GRID[:, 0] / 1000
    misfit, noise = np.full(n, np.sqrt(1 + excess)), ErrorCovariance(np.ones(n))
    found = estimate_discrepancy(np.zeros((2, n)), misfit, noise, np.zeros(n, int), np.ones(1))
    np.testing.assert_allclose(found, variance[log.argmax()], rtol=0.02)
