import numpy as np

from kalmanac.inference.gaussian_process import GaussianProcess, kernel


def test_mean_and_variance_are_those_of_universal_kriging():
    rng = np.random.default_rng(0)
    x, new, lengths = rng.random((25, 2)), rng.random((6, 2)), np.array([0.4, 0.7])
    y = np.sin(5 * x[:, :1]) + x[:, 1:] + 0.1 * rng.standard_normal((25, 1))
    process = GaussianProcess(x, y, lengths, noise=0.01)
    amplitude = process._amplitude[0]

    trend, new_trend = np.c_[np.ones(25), x], np.c_[np.ones(6), new]
    covariance = amplitude * kernel(x / lengths, x / lengths) + 0.01 * np.eye(25)
    system = np.block([[covariance, trend], [trend.T, np.zeros((3, 3))]])
    right = np.c_[amplitude * kernel(new / lengths, x / lengths), new_trend]
    solved = np.linalg.solve(system, right.T).T
    np.testing.assert_allclose(process.mean(new), solved[:, :25] @ y, rtol=1e-9)
    np.testing.assert_allclose(
        process.variance(new)[:, 0], amplitude - (solved * right).sum(axis=1), rtol=1e-8
    )
