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


def wavy(runs):
    x = np.random.default_rng(1).random((runs, 2))
    return x, np.c_[np.sin(6 * x[:, 0]), x[:, 0] * x[:, 1]] + 0.03 * np.sin(1e4 * x)


def test_left_out_errors_equal_refitting_with_the_same_hyperparameters():
    (x, y), lengths, fold = wavy(30), np.array([0.3, 0.8]), np.arange(5, 9)
    process = GaussianProcess(x, y, lengths)
    rest, trend = np.delete(np.arange(30), fold), np.c_[np.ones(30), x]
    for column, ratio in enumerate(process._ratio):
        covariance = kernel(x / lengths, x / lengths) + ratio * np.eye(30)
        system = np.block(
            [[covariance[np.ix_(rest, rest)], trend[rest]], [trend[rest].T, np.zeros((3, 3))]]
        )
        predicted = np.c_[covariance[np.ix_(fold, rest)], trend[fold]] @ np.linalg.solve(
            system, np.r_[y[rest, column], 0, 0, 0]
        )
        np.testing.assert_allclose(
            process.errors_without(fold)[:, column], y[fold, column] - predicted, rtol=1e-7
        )


def test_the_gradient_matches_finite_differences():
    (x, y), lengths, importance = wavy(30), np.array([0.3, 0.8]), np.array([0.7, 0.3])

    def cost(shift):
        return GaussianProcess(x, y, lengths * np.exp(shift)).cost(importance)

    numeric = [(cost(step)[0] - cost(-step)[0]) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(cost(0)[1], numeric, rtol=1e-5)


def test_leaving_each_run_out_at_once_is_the_same_as_one_by_one():
    rng = np.random.default_rng(0)
    inputs = np.c_[rng.random((15, 2)), np.arange(15) == 3]
    outputs = np.sin(4 * inputs[:, :2]) + [0.0, 0.1] * rng.standard_normal((15, 2))
    process = GaussianProcess(inputs, outputs, np.full(3, 0.5))
    one_by_one = np.vstack([process.errors_without(np.array([run])) for run in range(15)])
    np.testing.assert_allclose(process.leave_one_out(), one_by_one, rtol=1e-8)
    assert not one_by_one[3].any(), "no other run can test the one that moves the third input"
