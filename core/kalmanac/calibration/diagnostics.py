"""Can this calibration be trusted? Each check says what it found and what to do about it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from kalmanac.arrays import Floats, Progress
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.folds import contiguous_folds
from kalmanac.inference.gaussian import HALF_WIDTH, Gaussian
from kalmanac.messages import counted, listing
from kalmanac.study.data import Study

_TRIALS, _MOST_TAPERED = 1000, 1500


@dataclass(frozen=True)
class Check:
    """One test of whether a calibration can be trusted.

    Attributes:
        key: Its name in the JSON.
        question: What it asks, in the user's words.
        passed: Whether the answer is reassuring.
        finding: What it found, whether it passed or not.
        advice: What to do if it failed.
    """

    key: str
    question: str
    passed: bool
    finding: str
    advice: str

    @property
    def warning(self) -> str:
        """The finding and the advice together."""
        return f"{self.finding} {self.advice}"


def run_checks(
    study: Study, setup: FilterInputs, free: Gaussian, members: Floats, progress: Progress
) -> tuple[Check, ...]:
    """Every check that the runs allow.

    `free` is the posterior in free values, and `members` (m, d) is the updated ensemble in the
    user's units.
    """
    names = np.array([parameter.name for parameter in study.parameters])
    checks = [
        _credible(setup),
        _within_reach(setup),
        _inside_the_runs(setup, members, names),
        _constrained(setup, free, names),
        _separable(free, names),
    ]
    m, d = setup.free.parameters.shape
    if (
        m > d + 3
        and np.linalg.matrix_rank(Gaussian.fit(setup.free.parameters).correlation, rtol=1e-10) == d
    ):
        checks += [_no_outliers(setup), _linear(setup)]
        if setup.taper is None or len(setup.data) <= _MOST_TAPERED:
            checks.append(_coverage(setup, progress))
    else:
        finding = (
            f"The {m} runs do not vary all {d} parameters separately with any to spare, so the "
            "fit cannot be checked."
        )
        checks.append(
            Check(
                "runs",
                "Are there enough runs?",
                False,
                finding,
                "Add runs, or compare with the lasso.",
            )
        )
    return tuple(checks)


def linearity(runs: Ensemble) -> Floats:
    """The share (p,) of each output's variance that is linear in the parameters (adjusted R²)."""
    m, d = runs.parameters.shape
    variance = np.where(runs.output_variance > 0, runs.output_variance, np.inf)
    return (1 - runs.regression.residual_variance / variance * (m - 1) / (m - d - 1)).clip(0)


def leave_out_coverage(setup: FilterInputs, progress: Progress) -> float:
    """The share of a left-out run's parameters that one-stage 90% intervals from the rest hold."""
    runs, draws = setup.free, np.random.default_rng(0)
    m, d = runs.parameters.shape
    predicted, hits = setup.data.operator(runs.outputs), []
    for kept, fold in contiguous_folds(m, d):
        progress(fold[0] / m)
        update = setup.update(runs.take(kept))
        trials = np.repeat(fold, max(1, min(_TRIALS, 4_000_000 // len(setup.data)) // m))
        noise = setup.error.colour(draws.standard_normal((len(trials), len(setup.data))))
        misses = update.means_given(predicted[trials] + noise) - runs.parameters[trials]
        hits.append(np.abs(misses) <= HALF_WIDTH * update.gaussian.sd)
    return float(np.concatenate(hits).mean())


def _credible(setup: FilterInputs) -> Check:
    n, distance = len(setup.data), setup.update(setup.free).surprise
    ratio = np.sqrt(distance / n)
    passed = bool(ratio < 1.5 or chdtrc(n, distance) > 1e-4)
    finding = (
        f"the data miss the runs by {ratio:.3g} times what their errors and the runs' spread allow"
    )
    advice = 'Check units and errors, and allow for model error with discrepancy = "estimate".'
    if n > len(setup.free) and setup.error.is_diagonal:
        advice = (
            f"All {n:,} observations count as independent and the model as perfect, so the filter "
            'fits the model\'s flaws. Set eofs = 20 and discrepancy = "estimate".'
        )
    finding = f"The result is {'plausible' if passed else 'not credible'}: {finding}."
    return Check("fit", "Do model and data agree within their errors?", passed, finding, advice)


def _within_reach(setup: FilterInputs) -> Check:
    data, m = setup.measured, len(setup.runs)
    predicted = data.operator(setup.runs.outputs)
    gap = np.maximum(predicted.min(axis=0) - data.values, data.values - predicted.max(axis=0))
    outside, far = gap > 0, gap > 2 * data.error.sd
    # Even a perfect model leaves a value outside its m runs' range 2 times in m + 1.
    passed = bool(far.mean() <= 2 / (m + 1) + 0.02 * (len(data) > 50))
    finding = (
        f"{outside.sum():,} of the {counted(len(data), 'observation')} ({outside.mean():.0%}) lie "
        "outside the range of all the runs"
    )
    if far.any():
        worst = np.argsort(-gap / data.error.sd)[: far.sum()]
        finding += (
            f", {far.sum():,} by over twice their error: "
            f"{listing([data.names[i] for i in worst], 3)}"
        )
    advice = (
        "Check those observations' units, widen the parameter ranges, or estimate a discrepancy."
    )
    return Check("reach", "Can the model produce the data?", passed, f"{finding}.", advice)


def _inside_the_runs(setup: FilterInputs, members: Floats, names: np.ndarray) -> Check:
    runs = setup.runs.parameters
    outside = ((members < runs.min(axis=0)) | (members > runs.max(axis=0))).mean(axis=0) > 0.25
    finding = "The posterior lies within the range that the runs cover."
    if outside.any():
        finding = (
            f"Over a quarter of the posterior of {listing(names[outside].tolist())} lies outside "
            "the "
            "range that the runs cover, so it is an extrapolation."
        )
    advice = "Declare bounds if such values are impossible; otherwise add runs there."
    return Check("range", "Is the answer among the runs?", not outside.any(), finding, advice)


def _constrained(setup: FilterInputs, free: Gaussian, names: np.ndarray) -> Check:
    loose = free.sd > 0.9 * np.sqrt(np.diag(setup.free.parameter_covariance))
    finding = "The data narrow every parameter by at least a tenth."
    if loose.any():
        finding = (
            f"The data hardly constrain {listing(names[loose].tolist())}: the posterior is mostly "
            "the prior."
        )
    advice = "Do not quote these as findings; observe something that they affect."
    return Check(
        "constrained", "Do the data inform each parameter?", not loose.any(), finding, advice
    )


def _separable(free: Gaussian, names: np.ndarray) -> Check:
    tied = np.argwhere(np.triu(np.abs(free.correlation) > 0.95, 1))
    finding = "No two parameters have a posterior correlation beyond 0.95."
    if len(tied):
        pairs = [f"{names[i]} and {names[j]} ({free.correlation[i, j]:+.2f})" for i, j in tied]
        finding = (
            "These parameters are collinear, so only a combination of them is known: "
            f"{listing(pairs, 4)}."
        )
    advice = "Fix one of each pair, or observe something that tells them apart."
    return Check("collinear", "Can the parameters be told apart?", not len(tied), finding, advice)


def _no_outliers(setup: FilterInputs) -> Check:
    predicted = setup.data.operator(setup.runs.outputs)
    # Medians, because an outlier would inflate an sd enough to hide itself
    gaps = np.abs(predicted - np.median(predicted, axis=0))
    usual = np.quantile(gaps, 0.75, axis=0)
    distance = np.sqrt(((gaps / np.where(usual > 0, usual, np.inf)) ** 2).mean(axis=1))
    odd = np.flatnonzero(distance > 5)
    finding = "No run lies far from the others."
    if len(odd):
        ids = [setup.run_ids[run] for run in odd[np.argsort(-distance[odd])]]
        finding = (
            "Outlying runs, over five times the usual distance from the rest, sway the fit: "
            f"{listing(ids)}."
        )
    advice = "Remove them if they failed; otherwise transform the output or narrow the ranges."
    return Check("outliers", "Are the runs free of outliers?", not len(odd), finding, advice)


def _linear(setup: FilterInputs) -> Check:
    observed = Ensemble(setup.free.parameters, setup.data.operator(setup.free.outputs))
    shares, sway = linearity(observed), observed.output_variance / setup.error.variance
    # Each output counts by how far it moves against its error: an idle one cannot mislead.
    overall, worst = float(shares @ sway / (sway.sum() or 1)), int(((1 - shares) * sway).argmax())
    finding = (
        f"A straight line explains {overall:.0%} of how the observed outputs vary. It misses most "
        f"in {setup.data.names[worst]}, where it explains {shares[worst]:.0%}."
    )
    advice = "The filter treats the rest as noise. Add a stage, or compare with the emulator."
    return Check("linear", "Is the model nearly linear?", overall >= 0.6, finding, advice)


def _coverage(setup: FilterInputs, progress: Progress) -> Check:
    share = leave_out_coverage(setup, progress)
    finding = (
        f"When a left-out run plays the truth, the 90% intervals hold it {share:.0%} of the time."
    )
    advice = "They are too narrow: add runs, or use a taper, fewer observations or fewer EOFs."
    return Check("coverage", "Are the 90% intervals wide enough?", share >= 0.8, finding, advice)
