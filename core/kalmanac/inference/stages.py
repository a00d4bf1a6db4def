"""Several updates, each with a share of the data's weight, re-running the model in between."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats, Indices, finite
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.inference.taper import Taper
from kalmanac.inference.update import Method, Update
from kalmanac.messages import KalmanacError

Split = Literal["even", "geometric"]
Model = Callable[[Floats], Floats]
"""Parameters (m, d) to outputs (m, p). A run that failed is a row with a NaN in it."""
MOST_AUTOMATIC = 10


@dataclass(frozen=True, eq=False)
class Stage:
    """One step of a calibration in several stages.

    Attributes:
        update: The stage's update, made with its inflated error covariance.
        weight: The stage's share w of the log likelihood.
        runs: The indices, in the first ensemble, of the runs that have not failed so far.
    """

    update: Update
    weight: float
    runs: Indices


def stage_weights(stages: int | Sequence[float], split: Split = "even") -> Floats:
    """Return each stage's share of the log likelihood. The shares sum to 1.

    Args:
        stages: The number of stages, or positive weights to normalise.
        split: How to share among a number of stages: "even", or "geometric", which doubles the
            share at each stage.

    >>> stage_weights(3, "geometric") * 7
    array([1., 2., 4.])
    """
    if isinstance(stages, int | np.integer):
        if stages < 1:
            raise KalmanacError(f"The number of stages must be at least 1, not {stages}.")
        weights = 2.0 ** (np.arange(stages) - stages) if split == "geometric" else np.ones(stages)
    else:
        weights = finite(stages, "The stage weights")
        if weights.ndim != 1 or not len(weights) or (weights <= 0).any():
            raise KalmanacError("The stage weights must be a list of numbers above zero.")
    return weights / weights.sum()


def affordable_weight(predicted: Floats, observed: Floats, error: ErrorCovariance) -> float:
    """Return the share of the log likelihood that one stage can take, given the runs' misfits.

    This is EnsembleKalmanProcesses.jl's data misfit controller, after Iglesias and Yang (2021).
    With Φ a run's squared whitened misfit over 2, it is the larger of n / (2 mean Φ) and
    √(n / (2 var Φ)). The inflated errors then explain either the misfits' mean or their spread.

    Args:
        predicted: Each run's counterpart (m, n) of the observations.
        observed: The observations y (n,).
        error: Their whole error covariance, with any noise of the model's.

    >>> affordable_weight(np.array([[-4.0], [0.0], [4.0]]), np.zeros(1), ErrorCovariance([1.0]))
    0.153...
    """
    halves = (error.whiten(predicted - observed) ** 2).sum(axis=1) / 2
    with np.errstate(divide="ignore"):
        ratios = len(observed) / (2 * np.array([halves.mean(), halves.var(ddof=1)]))
    return float(max(ratios[0], np.sqrt(ratios[1])))


def stage_error(
    error: ErrorCovariance, weight: float, model_noise: Floats | None
) -> ErrorCovariance:
    """Return a stage's error covariance, Σy / w + (1/w − 1) H N Hᵀ.

    The paper has only the first term, with w = 1/2. Each re-run redraws a noisy model's noise N,
    so the stages would average it away and end too confident. The runs already carry H N Hᵀ once,
    and the second term brings the total to (Σy + H N Hᵀ) / w.

    Args:
        error: The observations' error covariance Σy.
        weight: The stage's share w.
        model_noise: H N Hᵀ as variances (n,) or a matrix (n, n), or None for no noise.
    """
    inflated = error.scaled(1 / weight)
    if model_noise is None or weight == 1:
        return inflated
    return inflated.plus((1 / weight - 1) * model_noise)


def run_stages(
    ensemble: Ensemble,
    observed: ArrayLike,
    error: ErrorCovariance,
    *,
    model: Model | None,
    stages: int | Sequence[float] | Literal["auto"] = 2,
    max_stages: int = MOST_AUTOMATIC,
    operator: Operator | None = None,
    taper: Taper | None = None,
    method: Method = "perturbed",
    model_noise: ArrayLike | None = None,
    seed: int = 0,
) -> list[Stage]:
    """Update the ensemble, run the model at the updated parameters, and update again.

    This extends the two-stage approach of Higdon et al., section 1.1.2. The likelihood is the
    product of its powers w_i when they sum to 1, and the power w_i is a likelihood with error
    covariance Σy / w_i. Runs that fail are left out of the later stages.

    Args:
        ensemble: The runs that represent the prior.
        observed: The observations y (n,).
        error: Their error covariance Σy.
        model: A function from parameters (m, d) to outputs (m, p). One stage needs none.
        stages: The number of equal stages, or a positive weight for each. With "auto", each takes
            the weight that its runs' misfits allow, until the whole is spent.
        max_stages: The most stages that "auto" makes. If the misfits would need more, each stage
            takes more than they allow, so that the last is not left with most of the weight.
        operator: H (n, p). Without one, every output is observed.
        taper: The taper to use at every stage, if any.
        method: How the runs move; see `Update`.
        model_noise: The model's own noise in the observed outputs, as variances (n,) or a
            covariance (n, n); see `stage_error`.
        seed: The seed of the perturbations.

    Returns:
        The stages in order. The last one's update is the posterior.

    >>> runs = Ensemble([-1.0, 0.0, 1.0], [-2.0, 0.0, 2.0])
    >>> error = ErrorCovariance.from_sd([2.0])
    >>> done = run_stages(runs, [1.0], error, model=lambda x: 2 * x, method="square-root")
    >>> done[-1].update.gaussian.mean.round(6)
    array([0.25])
    """
    noise = None if model_noise is None else np.atleast_1d(finite(model_noise, "The model noise"))
    if noise is not None and noise.shape not in ((len(error),), (len(error), len(error))):
        raise KalmanacError(
            f"The model noise has shape {noise.shape}. Give a variance for each of the "
            f"{len(error)} observations, or their covariance matrix."
        )
    is_automatic = isinstance(stages, str) and stages == "auto"
    fixed = stage_weights(max_stages if is_automatic else stages)  # type: ignore[arg-type]
    runs, left = np.arange(len(ensemble)), 1.0
    done: list[Stage] = []
    for index, weight in enumerate(fixed):
        if done:
            ensemble, succeeded = _rerun(model, done[-1].update, index + 1)
            runs = runs[succeeded]
        if is_automatic:
            weight, spent = left, 1 - left
            if (to_go := max_stages - index) > 1:
                # At this pace the weight spent grows by equal factors to 1 within the limit.
                pace = spent ** (1 - 1 / to_go) - spent
                affordable = _affordable(ensemble, observed, error, operator, noise)
                weight = min(left, max(affordable, pace))
        update = Update(
            ensemble,
            observed,
            stage_error(error, weight, noise),
            operator=operator,
            taper=taper,
            method=method,
            seed=seed,
            stage=index,
        )
        done.append(Stage(update, float(weight), runs))
        left -= weight
        if is_automatic and left <= 0:
            break
    return done


def _affordable(
    runs: Ensemble,
    observed: ArrayLike,
    error: ErrorCovariance,
    operator: Operator | None,
    noise: Floats | None,
) -> float:
    predicted = operator(runs.outputs) if operator is not None else runs.outputs
    values = np.atleast_1d(finite(observed, "The observations"))
    if not predicted.shape[1:] == values.shape == (len(error),):
        # The update says what is wrong with the sizes.
        return 1.0
    return affordable_weight(predicted, values, error if noise is None else error.plus(noise))


def _rerun(model: Model | None, previous: Update, stage: int) -> tuple[Ensemble, Indices]:
    """Run the model at the updated parameters; return the successful runs and their indices."""
    if model is None:
        raise KalmanacError("More than one stage needs a model to run between them.")
    parameters, p = previous.parameters, previous.prior.outputs.shape[1]
    outputs = np.asarray(model(parameters.copy()), dtype=float)
    if outputs.size != len(parameters) * p or len(outputs) != len(parameters):
        raise KalmanacError(
            f"The model returned shape {outputs.shape}, not ({len(parameters)}, {p}): one row of "
            "outputs per run."
        )
    outputs = outputs.reshape(len(parameters), p)
    succeeded = np.flatnonzero(np.isfinite(outputs).all(axis=1))
    if len(succeeded) < 2:
        raise KalmanacError(
            f"Only {len(succeeded)} of {len(parameters)} runs of stage {stage} gave finite "
            "outputs. Bound the parameters to where the model works, or use fewer stages."
        )
    return Ensemble(parameters[succeeded], outputs[succeeded]), succeeded
