"""Second opinions on a calibration, each from the same data by another method."""

from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats, Progress, share_of
from kalmanac.calibration.emulator import emulator_of, with_emulator_error
from kalmanac.calibration.emulator_check import overconfidence
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.inference import small_ensembles
from kalmanac.inference.emulator_mcmc import sample_posterior
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import LEVEL, Gaussian
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.inference.update import Update
from kalmanac.messages import counted, listing
from kalmanac.study.data import Study
from kalmanac.study.free_values import free_runs
from kalmanac.study.number_text import short
from kalmanac.study.settings import CalibrationSettings

_DRAWS, _FEW_DRAWS = 4000, 200
_NOT_MIXED = "The chains did not mix, so it is not to be trusted."


@dataclass(frozen=True, eq=False)
class Comparison:
    """Another `method`'s `sample` (k, d) in the user's units, and a sentence on what it shows."""

    method: str
    sample: Floats
    finding: str

    @property
    def warning(self) -> str | None:
        """The finding, if it says that the sample cannot be trusted."""
        return self.finding if self.finding.endswith(_NOT_MIXED) else None

    @property
    def moments(self) -> Gaussian:
        """The mean (d,) and covariance (d, d) of the sample."""
        return Gaussian.fit(self.sample)

    @property
    def intervals(self) -> Floats:
        """The sample's central 90% interval (d, 2) for each parameter."""
        return np.quantile(self.sample, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0).T


def compare(
    study: Study, setup: FilterInputs, settings: CalibrationSettings, progress: Progress
) -> Comparison | None:
    """The second opinion that the key `compare` asks for, from the same data; None by default."""
    methods = {"emulator": _emulator, "bootstrap": _bootstrap, "wishart": _wishart, "lasso": _lasso}
    if settings.compare == "none":
        return None
    return Comparison(
        settings.compare, *methods[settings.compare](study, setup, settings.seed, progress)
    )


def _emulator(
    study: Study, setup: FilterInputs, seed: int, progress: Progress
) -> tuple[Floats, str]:
    # Bounds always hold here: outside them the emulator has seen no run.
    space, runs = study.space(), free_runs(study, setup.runs, False)
    emulator = emulator_of(study, setup.runs, progress=share_of(progress, 0, 0.1))
    factor = overconfidence(study, setup, share_of(progress, 0.1, 0.4))
    free, worth = sample_posterior(
        Gaussian(runs.parameter_mean, runs.parameter_covariance),
        lambda free: emulator.features(space.scaled_from_free(free)),
        emulator.mixing(setup.data.operator),
        setup.data.values,
        with_emulator_error(setup, emulator).scaled(factor or 1),
        seed=seed,
        progress=share_of(progress, 0.4, 1),
    )
    spread = setup.runs.output_variance[setup.data.operator.support].sum()
    missed = emulator.error_variance[setup.data.operator.support].sum()
    finding = (
        "MCMC was run on a Gaussian-process emulator, whose cross-validated error is "
        f"{np.sqrt(missed / spread):.1%} of the runs' spread. {_about_widening(factor)}"
        f"The sample is worth about {worth:,.0f} independent draws."
        + f" {_NOT_MIXED}"
        * (worth < _FEW_DRAWS)
    )
    return space.from_free(free), finding


def _about_widening(factor: float | None) -> str:
    if factor is None:
        return "The runs are too few to check its region, which may be far too small. "
    return (
        "Its region proved too small on runs left out, so it takes the errors to be "
        f"{short(factor**0.5, 2)} times as large. "
    ) * (factor > 1)


def _bootstrap(
    study: Study, setup: FilterInputs, seed: int, progress: Progress
) -> tuple[Floats, str]:
    means = small_ensembles.bootstrap_means(
        setup.free, lambda runs: setup.update(runs).gaussian.mean, seed=seed, progress=progress
    )
    wander = means.std(axis=0, ddof=1) / setup.update(setup.free).gaussian.sd
    finding = (
        f"With other runs, the one-stage posterior mean would typically move by {wander.max():.0%} "
        f"of its sd for {study.parameters[wander.argmax()].label}, which moves most. The outline "
        "holds 90% of those means."
    )
    return setup.space.from_free(means), finding


def _wishart(
    study: Study, setup: FilterInputs, seed: int, progress: Progress
) -> tuple[Floats, str]:
    weights, parts = small_ensembles.wishart_posterior(
        _observed(setup), setup.data.values, setup.error
    )
    draws = generator(seed, Stream.RESAMPLING)
    counts = zip(parts, draws.multinomial(_DRAWS, weights), strict=True)
    free = np.vstack(
        [part.colour(draws.standard_normal((k, len(part.mean)))) for part, k in counts if k]
    )
    plain = Update(_observed(setup), setup.data.values, setup.error).gaussian.sd
    widening = np.median(np.sqrt(weights @ np.array([part.sd**2 for part in parts])) / plain)
    finding = (
        "Allowing for the doubt in the runs' own mean and covariance multiplies the untapered "
        f"one-stage posterior sd by {widening:.2f}."
    )
    return setup.space.from_free(draws.permutation(free)), finding


def _lasso(study: Study, setup: FilterInputs, seed: int, progress: Progress) -> tuple[Floats, str]:
    posterior, slopes = small_ensembles.lasso_posterior(
        _observed(setup), setup.data.values, setup.error, progress=progress
    )
    idle = [p.label for p, row in zip(study.parameters, slopes, strict=True) if not row.any()]
    finding = (
        f"A sparse regression keeps {np.count_nonzero(slopes):,} of the {slopes.size:,} slopes"
    )
    finding += (
        f", and finds no effect of {counted(len(idle), 'parameter')}: {listing(idle)}."
        if idle
        else "."
    )
    normal = generator(seed, Stream.RESAMPLING).standard_normal((_DRAWS, len(slopes)))
    return setup.space.from_free(posterior.colour(normal)), finding


def _observed(setup: FilterInputs) -> Ensemble:
    return Ensemble(setup.free.parameters, setup.data.operator(setup.free.outputs))
