"""How far the observed outputs are from the straight lines that the filter takes them for."""

from itertools import combinations_with_replacement

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.significance import SIGNIFICANCE, by_chance

MOSTLY_LINEAR = 0.6
"""The share of an output's variance that a straight line should explain."""
_CLEARLY_LINEAR = 0.9
_MOST_EXAMINED, _MOST_TERMS = 30, 6
_Terms = tuple[tuple[int, int], ...]


def linearity(runs: Ensemble) -> Floats:
    """The share (p,) of each output's variance that is linear in the parameters (adjusted R²)."""
    m, d = runs.parameters.shape
    variance = np.where(runs.output_variance > 0, runs.output_variance, np.inf)
    return (1 - runs.regression.residual_variance / variance * (m - 1) / (m - d - 1)).clip(0)


def curved_outputs(runs: Ensemble, error_variance: Floats, posterior: Gaussian) -> list[int]:
    """The outputs that bend by more than their error across the posterior, the least linear first.

    Such an output holds information that the filter cannot use, and may allow several solutions.
    An output that is merely noisy does not count, nor one that bends only far from the answer.

    Args:
        runs: The parameters in free values, and the observed outputs (m, n).
        error_variance: The observations' error variances (n,).
        posterior: The parameters' posterior, in free values.
    """
    shares, fit = linearity(runs), runs.regression
    suspects = np.flatnonzero((shares < _CLEARLY_LINEAR) & (fit.residual_variance > error_variance))
    suspects = suspects[np.argsort(shares[suspects], kind="stable")][:_MOST_EXAMINED]
    # The draws belong to the method, not to the user's seed: one study has one finding.
    normal = np.random.default_rng(0).standard_normal(
        (400 + 4 * len(posterior.mean), len(posterior.mean))
    )
    sd = np.sqrt(np.diag(runs.parameter_covariance))
    at_runs, at_draws = (
        (values - runs.parameter_mean) / sd
        for values in (runs.parameters, posterior.colour(normal))
    )
    curved, to_runs, to_draws = [], _Polynomials(at_runs), _Polynomials(at_draws)
    for output in suspects.tolist():
        terms = _second_order_terms(to_runs, runs.outputs[:, output], len(shares))
        coefficients, scatter = to_runs.fit(terms, runs.outputs[:, output])
        across = to_draws.design(terms) @ coefficients
        bend = to_draws.fit((), across)[1].var()
        dominates = shares[output] < MOSTLY_LINEAR or bend > across.var() / 2
        if terms and dominates and bend > error_variance[output] + scatter.var():
            curved.append(output)
    return curved


class _Polynomials:
    """Least-squares fits of a plane and some products, at points `z`. Outputs share the work."""

    def __init__(self, z: Floats) -> None:
        self.z, self._inverses = z, dict[_Terms, np.ndarray]()

    def design(self, terms: _Terms) -> Floats:
        first, second = np.array(terms, dtype=np.intp).reshape(-1, 2).T
        return np.c_[np.ones(len(self.z)), self.z, self.z[:, first] * self.z[:, second]]

    def fit(self, terms: _Terms, values: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the residuals."""
        design = self.design(terms)
        if terms not in self._inverses:
            self._inverses[terms] = np.linalg.pinv(design, rtol=1e-12)
        coefficients = self._inverses[terms] @ values
        return coefficients, values - design @ coefficients


def _second_order_terms(fits: _Polynomials, values: Floats, outputs: int) -> _Terms:
    """The products zᵢ zⱼ that explain the values, by an F test that allows for all the `outputs`.

    All products are tried together if the runs are enough. Then they are tried one at a time, which
    finds a bend among many parameters that play no part in it.
    """
    z, (m, d) = fits.z, fits.z.shape
    rest = fits.fit((), values)[1]

    def chance(terms: _Terms, added: int) -> tuple[float, Floats]:
        left, freedom = fits.fit(terms, values)[1], m - d - 1 - len(terms)
        unexplained = float(left @ left + 1e-20 * values.var())
        explained = float(rest @ rest - left @ left)
        return by_chance(explained, added, unexplained, freedom) * outputs, left

    count = d * (d + 1) // 2
    if 2 * count <= m - d - 1:
        everything = tuple(combinations_with_replacement(range(d), 2))
        if chance(everything, count)[0] < SIGNIFICANCE:
            return everything
    size = np.sqrt(((z**2).T @ z**2 - (z.T @ z) ** 2 / m).clip(1e-9))
    terms: _Terms = ()
    while len(terms) < min(_MOST_TERMS, m - d - 3):
        i, j = divmod(int((np.abs(z.T * rest @ z) / size).argmax()), d)
        by_luck, left = chance((*terms, (i, j)), 1)
        if by_luck * count > SIGNIFICANCE:
            break
        terms, rest = (*terms, (i, j)), left
    return terms
