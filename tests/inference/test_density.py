import numpy as np
import pytest

from kalmanac.inference.density import density_outlines, smooth_density

SCALE = np.array([1e-24, 1.0, 1e9])
CORRELATION = np.array([[1, 0.98, 0.2], [0.98, 1, 0.1], [0.2, 0.1, 1]])
PAIRS = np.array([[0, 1], [2, 0], [1, 2]])
RADIUS = np.sqrt(-2 * np.log(0.1))


def radius(points, pair):
    scores = points / SCALE[pair]
    return np.sqrt((scores @ np.linalg.inv(CORRELATION[np.ix_(pair, pair)]) * scores).sum(axis=1))


def test_a_gaussian_samples_contours_are_its_ellipses_even_on_a_narrow_ridge():
    sample = np.random.default_rng(0).multivariate_normal(np.zeros(3), CORRELATION, 20_000) * SCALE
    vertices, owner = density_outlines(sample, PAIRS)
    for index, pair in enumerate(PAIRS):
        outline = vertices[(owner == index) & np.isfinite(vertices[:, 0])]
        np.testing.assert_allclose(radius(outline, pair), RADIUS, rtol=0.06)


def test_smoothing_keeps_the_samples_mass_mean_and_sd():
    sample, at = np.random.default_rng(0).gamma(3, size=300), np.linspace(-5, 20, 2001)
    weights = smooth_density(sample, at) * (at[1] - at[0])
    assert weights.sum() == pytest.approx(1)
    assert weights @ at == pytest.approx(sample.mean(), rel=0.005)
    assert np.sqrt(weights @ (at - sample.mean()) ** 2) == pytest.approx(sample.std(), rel=0.005)


def test_a_flat_sample_stays_flat_up_to_its_bounds():
    sample, at = 2 + (np.arange(100) + 0.5) / 25, np.linspace(2, 6, 9)
    np.testing.assert_allclose(smooth_density(sample, at, [2, 6]), 0.25, rtol=0.02)
    np.testing.assert_array_equal(
        smooth_density(sample, at, [-9, np.inf]), smooth_density(sample, at)
    )
