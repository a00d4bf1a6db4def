"""The paper's one-parameter problem, solved by every method that the lesson compares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Literal

import numpy as np
from scipy.special import ndtr

from kalmanac.arrays import Floats
from kalmanac.inference.density import normal_density
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.gaussian_process import GaussianProcess
from kalmanac.inference.marginal import Marginal
from kalmanac.inference.metropolis import metropolis
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.inference.stages import Split, Stage, run_stages, stage_weights
from kalmanac.inference.update import Method

_EMULATOR_LENGTH = 1.1


@dataclass(frozen=True)
class ForwardModel:
    """A model with one parameter θ and one output, η = curve(θ) + N(0, noise_sd²)."""

    curve: Callable[[Floats], Floats]
    noise_sd: float = 0.0


MODELS = {
    "saturating": ForwardModel(ndtr),
    "line": ForwardModel(lambda theta: theta),
    # The cap only keeps a member that was thrown far away from overflowing.
    "curved": ForwardModel(lambda theta: np.exp(np.minimum(2 * theta, 50)) / 5),
    "two-solutions": ForwardModel(np.square),
    "noisy": ForwardModel(lambda theta: theta, noise_sd=0.5),
}


@dataclass(frozen=True)
class OneParameterProblem:
    """The problem of estimating θ from one observation, y = η(θ) + N(0, sd²).

    Attributes:
        model: The name of the forward model η in `MODELS`.
        observed: The observation y.
        sd: The standard deviation of its error.
        prior_mean: The mean of the Gaussian prior on θ.
        prior_sd: The standard deviation of that prior.
        members: The number of runs, m, in the ensemble.
        split: How the observation's weight is divided between stages.
        update: The kind of ensemble update.
        allow_for_noise: Whether the stages are told the variance of the model's own noise.
        emulator_runs: The values of θ at which the Gaussian-process emulator is trained.
        seed: The random seed.
    """

    model: str = "saturating"
    observed: float = 0.8
    sd: float = 0.1
    prior_mean: float = 0.0
    prior_sd: float = 1.0
    members: int = 70
    split: Split = "even"
    update: Method = "perturbed"
    allow_for_noise: bool = True
    emulator_runs: tuple[float, ...] = (-2.2, -0.7, 0.7, 2.2)
    seed: int = 0

    @property
    def forward(self) -> ForwardModel:
        """The forward model that `model` names."""
        return MODELS[self.model]

    def prior_density(self, theta: Floats) -> Floats:
        """Return the prior density at each value of `theta`."""
        return normal_density(theta, self.prior_mean, self.prior_sd)

    @cached_property
    def exact(self) -> Marginal:
        """The exact posterior of θ, found by quadrature."""
        return self._integrate(self._log_posterior)

    @cached_property
    def mcmc(self) -> Marginal:
        """The posterior of θ as sampled by the Metropolis algorithm."""
        draws = generator(self.seed, Stream.CHAINS)
        return Marginal.of_sample(
            metropolis(self._log_posterior, self.prior_mean, self.prior_sd, draws)
        )

    @cached_property
    def emulator_outputs(self) -> Floats:
        """The model's output at each of `emulator_runs`, including any noise."""
        return self._run(np.array(self.emulator_runs), generator(self.seed, Stream.DISPLAY))

    def emulate(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the emulator's mean and variance of the forward curve at each of `theta` (k,)."""
        process = self._process
        return process.mean(theta[:, None])[:, 0], process.variance(theta[:, None])[:, 0]

    @cached_property
    def emulated(self) -> Marginal:
        """The posterior of θ with the emulator, and its uncertainty, in place of the model."""
        return self._integrate(lambda theta: self._log_density(theta, *self.emulate(theta)))

    @cached_property
    def runs(self) -> Ensemble:
        """The prior ensemble: m draws of θ, and the model's output at each."""
        normal = generator(self.seed, Stream.PRIOR).standard_normal(self.members)
        theta = self.prior_mean + self.prior_sd * normal
        return Ensemble(theta, self._run(theta, generator(self.seed, Stream.MODEL)))

    def stages(self, stages: int | Literal["auto"]) -> list[Stage]:
        """Run the filter in this many stages, rerunning the model between them, and return each."""
        rerun = count(1)
        return run_stages(
            self.runs,
            [self.observed],
            ErrorCovariance.from_sd(self.sd),
            model=lambda theta: self._run(theta, generator(self.seed, Stream.MODEL, next(rerun))),
            stages="auto" if stages == "auto" else stage_weights(stages, self.split).tolist(),
            method=self.update,
            model_noise=[self.forward.noise_sd**2 * self.allow_for_noise],
            seed=self.seed,
        )

    def ensemble(self, stages: int = 1) -> Marginal:
        """Return the posterior of θ that the members represent after this many stages."""
        return Marginal.of_sample(self.stages(stages)[-1].update.parameters[:, 0])

    @cached_property
    def joint(self) -> tuple[Gaussian, Gaussian]:
        """The Gaussian representation of (θ, η), before and after the observation."""
        pairs = np.c_[self.runs.parameters, self.runs.outputs]
        both = Ensemble(pairs, self.runs.outputs)
        (only,) = run_stages(
            both, [self.observed], ErrorCovariance.from_sd(self.sd), model=None, stages=1
        )
        return Gaussian.fit(pairs), only.update.gaussian

    @cached_property
    def gaussian(self) -> Marginal:
        """The posterior of θ in the Gaussian representation, after a single stage."""
        mean, sd = self.joint[1].mean[0], self.joint[1].sd[0]
        return Marginal.by_quadrature(
            lambda x: -(((x - mean) / sd) ** 2) / 2, mean - 9 * sd, mean + 9 * sd
        )

    @property
    def gain(self) -> float:
        """The Kalman gain: how far θ moves for each unit by which η misses the observation."""
        covariance = self.joint[0].covariance
        return float(covariance[0, 1] / (covariance[1, 1] + self.sd**2))

    def regression(self, theta: Floats) -> Floats:
        """Evaluate at `theta` the regression of η on θ, which the filter uses as the model."""
        mean, covariance = self.joint[0].mean, self.joint[0].covariance
        return mean[1] + covariance[0, 1] / covariance[0, 0] * (theta - mean[0])

    @cached_property
    def _process(self) -> GaussianProcess:
        inputs, outputs = np.array(self.emulator_runs)[:, None], self.emulator_outputs[:, None]
        return GaussianProcess(
            inputs, outputs, np.array([_EMULATOR_LENGTH]), noise=self.forward.noise_sd**2
        )

    def _run(self, theta: Floats, draws: np.random.Generator) -> Floats:
        return self.forward.curve(theta) + self.forward.noise_sd * draws.standard_normal(
            theta.shape
        )

    def _log_posterior(self, theta: Floats) -> Floats:
        return self._log_density(theta, self.forward.curve(theta), 0.0)

    def _log_density(self, theta: Floats, output: Floats, doubt: Floats | float) -> Floats:
        """Return the unnormalised log posterior, where `doubt` is the variance of `output`."""
        variance = self.sd**2 + self.forward.noise_sd**2 + doubt
        misfit = (self.observed - output) ** 2 / variance + np.log(variance)
        return -(misfit + ((theta - self.prior_mean) / self.prior_sd) ** 2) / 2

    def _integrate(self, log_density: Callable[[Floats], Floats]) -> Marginal:
        # Data far from the prior can pull the posterior well outside it.
        reach = 8 * max(self.prior_sd, 1.0)
        return Marginal.by_quadrature(log_density, self.prior_mean - reach, self.prior_mean + reach)
