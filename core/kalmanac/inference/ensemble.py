"""A set of model runs and the linear regression that the filter implicitly fits to them."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from kalmanac.arrays import Floats, Indices, Mask, cache_blocks, finite, is_constant
from kalmanac.messages import KalmanacError


class Ensemble:
    """m runs of a model: `parameters` (m, d) and the `outputs` (m, p) they gave.

    Sample moments divide by m − 1 and are computed once, so do not change the arrays afterwards.

    >>> runs = Ensemble([0.0, 1.0, 2.0], [[1.0], [3.0], [5.0]])
    >>> runs.slopes.round(12)
    array([[2.]])
    """

    def __init__(self, parameters: ArrayLike, outputs: ArrayLike) -> None:
        self.parameters = _one_row_per_run(parameters, "The parameters")
        self.outputs = _one_row_per_run(outputs, "The outputs")
        if len(self.parameters) != len(self.outputs):
            raise KalmanacError(
                f"There are {len(self.parameters)} rows of parameters but {len(self.outputs)} "
                "rows of outputs. Give one row of each per run."
            )
        if len(self) < 2:
            raise KalmanacError(f"An ensemble needs at least 2 runs, not {len(self)}.")

    def __len__(self) -> int:
        return len(self.parameters)

    def take(self, runs: Indices | Mask) -> "Ensemble":
        """The ensemble of some of these runs."""
        return Ensemble(self.parameters[runs], self.outputs[runs])

    @cached_property
    def parameter_mean(self) -> Floats:
        return self.parameters.mean(axis=0)

    @cached_property
    def output_mean(self) -> Floats:
        return self.outputs.mean(axis=0)

    @cached_property
    def parameter_root(self) -> Floats:
        """Anomalies (m, d) scaled so that rootᵀ root is the covariance."""
        return (self.parameters - self.parameter_mean) / np.sqrt(len(self) - 1)

    @cached_property
    def parameter_covariance(self) -> Floats:
        return self.parameter_root.T @ self.parameter_root

    def output_root(self, columns: slice | Indices) -> Floats:
        """Like `parameter_root`, for some outputs. All of them at once would double the memory."""
        return (self.outputs[:, columns] - self.output_mean[columns]) / np.sqrt(len(self) - 1)

    @cached_property
    def output_variance(self) -> Floats:
        parts = (self.output_root(part) for part in cache_blocks(self.outputs.shape[1], len(self)))
        return np.concatenate([np.einsum("ij,ij->j", part, part) for part in parts])

    @cached_property
    def regression(self) -> "Regression":
        return Regression(self)

    @property
    def slopes(self) -> Floats:
        """B (d, p): the change in each output per unit of each parameter."""
        return solve_triangular(self.regression.scale, self.regression.slopes)


class Regression:
    """Outputs regressed on standardised parameters z, whose prior covariance is the identity.

    Working in z makes every result independent of the parameters' units:
    θ − θ̄ = z `scale`, and η − η̄ = z `slopes` + residual.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        m, d = ensemble.parameters.shape
        p = ensemble.outputs.shape[1]
        if m <= d + 1:
            raise KalmanacError(
                f"{m} runs are too few to regress the outputs on {d} parameters, as a taper or a "
                f"site design does. Give at least {d + 2} runs, or fewer parameters."
            )
        # z of each run over √(m − 1), with orthonormal columns (m, d), and its triangle (d, d)
        self.basis, self.scale = np.linalg.qr(ensemble.parameter_root)
        own_share = np.abs(np.diag(self.scale)) <= 1e-7 * np.linalg.norm(self.scale, axis=0)
        if (redundant := own_share | is_constant(ensemble.parameters)).any():
            raise KalmanacError(
                f"Parameter number {redundant.argmax() + 1} is constant, or a linear function of "
                "those before it, so its effect cannot be told apart. Leave it out."
            )
        self.slopes = np.empty((d, p))
        # E / √(m − 1), one contiguous row per output, because the site search gathers by output
        self.residuals = np.empty((p, m))
        for part in cache_blocks(p, m):
            root = ensemble.output_root(part)
            self.slopes[:, part] = self.basis.T @ root
            self.residuals[part] = (root - self.basis @ self.slopes[:, part]).T
        self.residual_variance: Floats = np.einsum("ij,ij->i", self.residuals, self.residuals)


def _one_row_per_run(values: ArrayLike, what: str) -> Floats:
    array = finite(values, what)
    if array.ndim not in (1, 2) or array.size == 0:
        raise KalmanacError(f"{what} must be a table with one row per run, not {array.shape}.")
    return array.reshape(len(array), -1)
