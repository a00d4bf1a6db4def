"""One perturbed-observation update, beside iterative-ensemble-smoother."""

from statistics import geometric_mean

import numpy as np
from iterative_ensemble_smoother import ESMDA

from kalmanac import Ensemble, ErrorCovariance, Update
from timing import medians, peak_bytes, report

SIZES = [(128, 60, 22), (1400, 155, 140), (500, 8, 5000), (100, 10**6, 1000), (100, 10, 10**5)]


def compare(m, k, n):
    rng, d = np.random.default_rng(0), min(k, 10)
    values = rng.standard_normal((m, k))
    # A few strong directions over noise, as in a real ensemble
    predicted = values[:, :d] @ rng.standard_normal((d, n)) + 0.5 * rng.standard_normal((m, n))
    observed, variance = predicted[0] + rng.standard_normal(n), rng.uniform(0.5, 2, n)
    # Each library gets the layout that it is written for.
    their_values, their_predicted = values.T.copy(), predicted.T.copy()

    def ours(**options):
        return Update(
            Ensemble(values, predicted), observed, ErrorCovariance(variance), **options
        ).parameters

    def theirs(**options):
        smoother = ESMDA(variance, observed, alpha=1, seed=0)
        smoother.prepare_assimilation(Y=their_predicted, truncation=1.0, **options)
        return smoother.assimilate_batch(X=their_values).T

    # Without perturbations both give the Gaussian mean; with them, spreads agree by chance alone.
    exact = ours(method="square-root")[:, :50]
    np.testing.assert_allclose(
        theirs(observation_perturbations=np.zeros((n, m)))[:, :50].mean(axis=0),
        exact.mean(axis=0),
        atol=1e-8,
    )
    for job in (ours, theirs):
        np.testing.assert_allclose(
            job()[:, :50].std(axis=0), exact.std(axis=0), rtol=5 / np.sqrt(m)
        )
    (mine, peer), memory = medians(ours, theirs), peak_bytes(ours) / peak_bytes(theirs)
    figure = f"{peer / mine:.1f}× faster ({1000 * mine:.3g} ms), {memory:.2f}× the memory"
    report(f"update {m, k, n}", figure, peer / mine >= 2 and memory <= 1)
    return peer / mine


if __name__ == "__main__":
    mean = geometric_mean(compare(*size) for size in SIZES)
    report("update, geometric mean", f"{mean:.1f}× faster", mean >= 5)
