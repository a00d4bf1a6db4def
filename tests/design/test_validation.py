import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

from kalmanac import Ensemble, ErrorCovariance, SiteProblem, Update, best_sites
from kalmanac.design.validation import counted_half_widths, trial_errors, validate
from textbook import problem


def search(fit, progress):
    return [best_sites(fit, 3, restarts=0)]


def test_v_is_the_mean_squared_error_of_searching_and_calibrating_without_each_run():
    case, sd = problem(p=9), 0.4
    (m, d), total = case.theta.shape, 0
    for run in range(m):
        others = Ensemble(np.delete(case.theta, run, 0), np.delete(case.eta, run, 0))
        (sites,) = search(SiteProblem(others, sd), None)
        seen, y = Ensemble(others.parameters, others.outputs[:, sites]), case.eta[run, sites]
        means = Update(seen, y, ErrorCovariance.from_sd([sd] * 3)).means_given(
            y + sd * np.eye(4, 3)
        )
        error, noise = means[3] - case.theta[run], means[:3] - means[3]
        total = total + np.outer(error, error) + noise.T @ noise
    (found,) = validate(SiteProblem(Ensemble(case.theta, case.eta), sd), search)
    np.testing.assert_allclose(found.covariance, total / m, rtol=1e-9)
    assert found.radius_squared() == pytest.approx(
        d * m / (m - d + 1) * stats.f.ppf(0.9, d, m - d + 1)
    )


def test_the_validated_region_holds_new_truths_where_the_claimed_one_does_not():
    rng, validated, claimed = np.random.default_rng(0), [], []
    for _ in range(25):
        theta = rng.standard_normal((220, 2))
        eta = theta @ rng.standard_normal((2, 80)) + 2 * rng.standard_normal((220, 80))
        fit = SiteProblem(Ensemble(theta[:20], eta[:20]), 0.3)
        (sites,), (checked,) = search(fit, None), validate(fit, search)
        errors = trial_errors(fit, sites, theta[20:], eta[20:])
        validated.append(checked.holds(errors).mean())
        distances = (errors @ np.linalg.inv(fit.posterior_covariance(sites)) * errors).sum(axis=1)
        claimed.append((distances < stats.chi2.ppf(0.9, 2)).mean())
    assert np.mean(claimed) < 0.75
    assert 0.83 < np.mean(validated) < 0.95


def test_counted_intervals_follow_heavy_tails_and_measurement_noise():
    errors = np.random.default_rng(0).laplace(size=(200, 1))
    # 180.9 of the 200 must be held.
    assert counted_half_widths(errors, 0 * errors) == pytest.approx(
        np.sort(abs(errors.ravel()))[180]
    )
    noise_alone = counted_half_widths(0 * errors, np.full((200, 1), 2.0))
    assert noise_alone == pytest.approx(2 * norm.ppf((1 + 0.9 * 201 / 200) / 2))
