"""Can this calibration be trusted? Each check says what it found and what to do about it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.calibration.check import Check, has_runs_to_spare, name_of
from kalmanac.calibration.fit_checks import credible, within_reach
from kalmanac.calibration.inputs import FilterInputs, observed_outputs
from kalmanac.calibration.linearity import MOSTLY_LINEAR, curved_outputs, linearity
from kalmanac.calibration.same_model import departure
from kalmanac.calibration.validated import FEWEST_RUNS, Validated
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import HALF_WIDTH, LEVEL, Gaussian
from kalmanac.inference.relatedness import seem_unrelated
from kalmanac.inference.stages import Stage
from kalmanac.inference.validation.cross_validation import Coverage
from kalmanac.messages import counted, in_words, listing
from kalmanac.study.data import Study
from kalmanac.study.number_text import short
from kalmanac.study.settings import CalibrationSettings

STAGES_MAY_NARROW = "more stages may narrow the answer."
_LEAST_COVERAGE = 0.8
# In usual distances from the runs' median
_FAR = 5
_OTHER_MODEL = (
    "The first runs fit, so check that the model is the one that made them, with the same units "
    "and order of outputs. If it is, the stages have outrun the runs: add runs."
)
_FAILED_QUIETLY = "If they failed, make the model say so, or give NaN."


def run_checks(
    study: Study,
    settings: CalibrationSettings,
    setup: FilterInputs,
    free: Gaussian,
    members: Floats,
    validated: Validated | None,
    later: Sequence[Stage] = (),
) -> tuple[Check, ...]:
    """Every check that the runs allow. None advises a setting that is already in use.

    Args:
        free: The plain filter's posterior, in free values.
        members: The updated ensemble (m, d), in the user's units.
        validated: The cross-validation's result, if the runs allow one.
        later: The stages after the first, if the model was really run for them.
    """
    names, m = np.array([parameter.name for parameter in study.parameters]), setup.distinct_runs
    labels = np.array([parameter.label for parameter in study.parameters])
    quoted = validated.free if validated and m >= FEWEST_RUNS else free
    stages = [_as_of(setup, stage) for stage in later]
    checks = [
        _in_every_stage([credible(one, settings) for one in (setup, *stages)], _OTHER_MODEL),
        within_reach(setup, settings),
    ]
    if not study.parameters:
        return (*checks, _no_outliers(study, settings, setup))
    checks += [
        _inside_the_runs(study, settings, setup, members),
        _constrained(setup, quoted, labels),
        _separable(free, labels),
    ]
    if not has_runs_to_spare(setup):
        return (*checks, _too_few_runs(setup, settings))
    if len(separate := _separate_parameters(setup.free)) < len(names):
        checks.append(_tied(setup, separate, names))
    elif stages and not has_runs_to_spare(stages[-1]):
        checks.append(_too_few_left(setup, stages[-1]))
    observed = Ensemble(setup.free.parameters[:, separate], setup.data.operator(setup.free.outputs))
    checks += [
        _in_every_stage(
            [_no_outliers(study, settings, one) for one in (setup, *stages)], _FAILED_QUIETLY
        ),
        _linear(setup, settings, observed, quoted.marginal(*separate)),
    ]
    if stages:
        checks.append(_same_model(setup, stages))
    if validated and validated.coverage.plain is not None:
        checks.append(_coverage(validated.coverage, setup, settings, is_quoted=quoted is not free))
    return tuple(checks)


def _as_of(setup: FilterInputs, stage: Stage) -> FilterInputs:
    """The filter's inputs, with a later stage's runs in place of the first."""
    runs, ids = stage.update.prior, tuple(setup.run_ids[run] for run in stage.runs)
    own = Ensemble(setup.space.from_free(runs.parameters), runs.outputs)
    return replace(setup, runs=own, free=runs, run_ids=ids)


def _in_every_stage(checks: Sequence[Check], advice: str) -> Check:
    """One check from each stage's own: the earliest that fails, or else the first stage's.

    A later stage's failure names that stage, and gives `advice` in place of its own.
    """
    stage, failed = next(((n, one) for n, one in enumerate(checks, 1) if not one.passed), (1, None))
    if failed is None or stage == 1:
        return checks[0]
    finding = f"In stage {stage}, {failed.finding[0].lower()}{failed.finding[1:]}"
    return replace(failed, finding=finding, advice=advice)


def _same_model(setup: FilterInputs, stages: Sequence[FilterInputs]) -> Check:
    first, *later = (
        Ensemble(one.runs.parameters, setup.data.operator(one.runs.outputs))
        for one in (setup, *stages)
    )
    times = [departure(first, runs) for runs in later]
    passed, finding = max(times) <= 6, "The later runs follow their parameters as the first do."
    if not passed:
        finding = (
            f"The runs of stage {np.argmax(times) + 2} miss a straight line through the first "
            f"runs by {max(times):.0f} times as much as those do."
        )
    advice = (
        "Check that each output belongs to its run and stage, and that the model and its "
        "constants are those of the first runs."
    )
    return Check("same_model", "Do all stages run one model?", passed, finding, advice)


def _too_few_left(first: FilterInputs, last: FilterInputs) -> Check:
    m, d = last.runs.parameters.shape
    finding = (
        f"Only {m} of the {len(first.runs)} runs reached the last stage, which is too few for "
        f"{counted(d, 'parameter')}, so the filter's intervals are too narrow."
    )
    advice = f"Mend the runs that failed, so that at least {d + 4} are left."
    return Check("runs", "Are there enough runs?", False, finding, advice)


def _inside_the_runs(
    study: Study, settings: CalibrationSettings, setup: FilterInputs, members: Floats
) -> Check:
    runs, names = setup.runs.parameters, np.array([p.label for p in study.parameters])
    shares = np.zeros(len(names))
    for sign in (1, -1):
        edge = (sign * runs).max(axis=0)
        # Many runs of a switch or a grid sit on the edge, and the least nudge takes them over it.
        tied = ((sign * runs == edge).sum(axis=0) - 1) / len(runs)
        beyond = sign * members - edge
        nudged = ((beyond > 0) & (beyond < 0.1 * np.ptp(runs, axis=0))).mean(axis=0)
        shares += (beyond > 0).mean(axis=0) - np.minimum(tied, nudged)
    outside = shares > 0.25
    finding = "Most of the parameters' posterior lies within the range that the runs cover."
    if outside.any():
        least = shares[outside].min()
        part = "Nearly all" if least > 0.9 else "Most" if least > 0.5 else "Over a quarter"
        finding = (
            f"{part} of the posterior of {in_words(names[outside].tolist())} lies outside "
            "the range that the runs cover, so it is an extrapolation."
        )
    advice = "Add runs there."
    if setup.truth is None:
        advice = "Check the observations' values, units and places, and then add runs there."
    if not all(p.bounds for p, is_out in zip(study.parameters, outside, strict=True) if is_out):
        advice += " If such values are impossible, declare bounds."
    elif settings.ignore_bounds:
        advice += " If such values are impossible, set ignore_bounds = false."
    return Check(
        "range", "Are the parameters mostly among the runs?", not outside.any(), finding, advice
    )


def sd_left(setup: FilterInputs, free: Gaussian) -> Floats:
    """The share (d,) of each parameter's prior sd that the posterior `free` keeps.

    It is of the sds that are shown, in the user's units, unless the parameter's logarithm is taken.
    Between bounds, the sd of free values can shrink or stay while the one that is shown does not.
    """
    before, space = np.sqrt(np.diag(setup.free.parameter_covariance)), setup.space
    shown = space.moments(free).sd / setup.runs.parameters.std(axis=0, ddof=1)
    return np.where(space.log, free.sd / before, shown)


def is_hardly_narrowed(setup: FilterInputs, free: Gaussian) -> Mask:
    """Which parameters (d,) keep over nine tenths of the prior's sd in the posterior `free`.

    A bounded one can lose more and yet span all its bounds, so its 90% interval counts as well.
    """
    space, prior = setup.space, Gaussian.fit(setup.free.parameters)
    before, after = (
        np.ptp(space.scaled_from_free(one.mean + HALF_WIDTH * one.sd * [[-1], [1]]), axis=0)
        for one in (prior, free)
    )
    return (sd_left(setup, free) > 0.9) | (
        (after > 0.9 * before) & np.isfinite(space.bounds).all(axis=1)
    )


def _constrained(setup: FilterInputs, free: Gaussian, names: np.ndarray) -> Check:
    loose = is_hardly_narrowed(setup, free)
    finding = "The data narrow every parameter by at least a tenth."
    if loose.any():
        what = "spread" if sd_left(setup, free)[loose].min() > 0.9 else "sd or 90% interval"
        finding = (
            f"The data hardly constrain {in_words(names[loose].tolist(), 'or')}: over nine tenths "
            f"of the prior's {what} is left."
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
            "These parameters trade off, so a combination of them is known far better than "
            "either alone: "
            f"{listing(pairs, 4)}."
        )
    advice = (
        "Each one's interval allows for that. To narrow them, fix one of each pair, or observe "
        "something that tells them apart."
    )
    return Check("collinear", "Can the parameters be told apart?", not len(tied), finding, advice)


def _no_outliers(study: Study, settings: CalibrationSettings, setup: FilterInputs) -> Check:
    predicted = setup.data.operator(setup.runs.outputs)
    # Medians, because an outlier would inflate an sd enough to hide itself
    gaps = np.abs(predicted - np.median(predicted, axis=0))
    usual = np.quantile(gaps, 0.75, axis=0)
    gaps /= np.where(usual > 0, usual, np.inf)
    distance = np.sqrt((gaps**2).mean(axis=1))
    odd = np.flatnonzero(distance > _FAR)
    finding = "No run lies far from the others."
    if len(odd):
        ids = [setup.run_ids[run] for run in odd[np.argsort(-distance[odd])]]
        finding = (
            "Outlying runs, over five times the usual distance from the rest, sway the fit: "
            f"{listing(ids)}."
        )
    elif gaps.max() > _FAR:
        run, at = np.unravel_index(gaps.argmax(), gaps.shape)
        finding = (
            "No run lies far from the others as a whole. The largest single gap, of "
            f"{gaps.max():.0f} times the usual distance, is that of run {setup.run_ids[run]} at "
            f"{name_of(setup.data, int(at), settings)}. It can widen the validated error there."
        )
    is_raw = not all(output.transform.log10 for output in observed_outputs(study, setup.data))
    advice = "Remove them if they failed; otherwise narrow the parameter ranges"
    advice += ', or set transform = "log10".' if is_raw else "."
    return Check("outliers", "Are the runs free of outliers?", not len(odd), finding, advice)


def _too_few_runs(setup: FilterInputs, settings: CalibrationSettings) -> Check:
    m, d = setup.runs.parameters.shape
    runs = f"{m} runs" if setup.distinct_runs == m else f"{setup.distinct_runs} distinct runs"
    finding = (
        f"The {runs} do not vary {'the parameter' if d == 1 else f'all {d} parameters'} separately "
        "with any to spare, so the fit cannot be checked."
    )
    can_try_lasso = m >= 10 and settings.compare != "lasso"
    advice = f"Give at least {d + 4} distinct runs" + (
        ', or set compare = "lasso".' if can_try_lasso else "."
    )
    return Check("runs", "Are there enough runs?", False, finding, advice)


def _separate_parameters(runs: Ensemble) -> list[int]:
    """The parameters that are not a linear function of those before them."""
    root, separate = runs.parameter_root, list[int]()
    basis = root[:, :0]
    for index, column in enumerate(root.T):
        own = column - basis @ (basis.T @ column)
        if (size := np.linalg.norm(own)) > 1e-5 * np.linalg.norm(column):
            basis, separate = np.c_[basis, own / size], [*separate, index]
    return separate


def _tied(setup: FilterInputs, separate: list[int], names: np.ndarray) -> Check:
    correlation, ties = Gaussian.fit(setup.free.parameters).correlation, []
    for index in np.setdiff1d(range(len(names)), separate):
        weights = np.linalg.lstsq(
            correlation[np.ix_(separate, separate)], correlation[separate, index]
        )[0]
        sources = names[separate][np.abs(weights) > 1e-3].tolist()
        verb = "repeats" if len(sources) == 1 else "follows from"
        ties.append(
            f"{names[index]} {verb} {listing(sources, 4)}"
            if sources
            else f"{names[index]} is constant"
        )
    finding = f"In every run {'; '.join(ties[:4])}, so the effects cannot be told apart."
    advice = (
        f'Drop {listing(np.delete(names, separate).tolist())} from "columns" under [parameters].'
    )
    return Check("runs", "Do the runs vary each parameter separately?", False, finding, advice)


def _cost_of_the_rest(setup: FilterInputs, observed: Ensemble, posterior: Gaussian) -> float:
    """The most that a parameter's sd is, over what the straight line alone would leave."""
    slopes = setup.error.whiten(observed.slopes)
    precision = np.linalg.inv(observed.parameter_covariance) + slopes @ slopes.T
    return float((posterior.sd / np.sqrt(np.diag(np.linalg.inv(precision)))).max())


def _linear(
    setup: FilterInputs, settings: CalibrationSettings, observed: Ensemble, posterior: Gaussian
) -> Check:
    shares, sway = linearity(observed), observed.output_variance / setup.error.variance
    # Each output counts by how far it moves against its error: an idle one cannot mislead.
    overall = float(shares @ sway / (sway.sum() or 1))
    curved = curved_outputs(observed, setup.error.variance, posterior)
    shortfall = (overall - shares) * sway
    worst = curved[0] if curved else int(shortfall.argmax())
    finding = f"A straight line explains {overall:.0%} of how the observed outputs vary"
    finding += ", where precise observations count most." if shares[1:].size else "."
    if curved:
        finding += (
            f' But what it misses of "{name_of(setup.data, worst, settings)}" '
            f"({1 - shares[worst]:.0%}) is a "
            "bend that exceeds that observation's error across the posterior, so there may be "
            "several solutions."
        )
    elif round(shares[worst], 2) < round(overall, 2):
        finding += (
            f" What it misses matters most for {name_of(setup.data, worst, settings)}, of "
            f"which it explains {shares[worst]:.0%}."
        )
    if MOSTLY_LINEAR <= overall < 0.9 and not curved:
        finding += f" The check asks for {MOSTLY_LINEAR:.0%} over all, as the rest counts as noise."
    passed = overall >= MOSTLY_LINEAR and not curved
    may_add_stages = settings.stages == 1 and not _takes_noise_for_signal(setup)
    if passed and may_add_stages:
        missed = np.mean((1 - shares) * sway) ** 0.5
        if missed > 2 or (missed > 0.5 and _cost_of_the_rest(setup, observed, posterior) > 2):
            finding += (
                f" What it misses is {short(missed, 2)} times the observations' errors. If that is "
                f"a bend and not the model's own noise, {STAGES_MAY_NARROW}"
            )
    cures = ["stages = 2"] * (may_add_stages and not curved)
    cures += ['compare = "emulator"'] * (settings.compare != "emulator")
    advice = "The filter treats the rest as noise. " + (
        f"Unless it is the model's own noise, try {' or '.join(cures)}."
        if cures
        else "Where they differ, prefer the emulator's answer."
    )
    if not (passed or curved) and _seems_wrongly_paired(observed, shares):
        finding += " The parameters explain no more of them than chance would."
        advice = (
            "Check that the table of parameters belongs to these runs, and that their ids match."
        )
    return Check("linear", "Is the model nearly linear?", passed, finding, advice)


def _seems_wrongly_paired(observed: Ensemble, linear_shares: Floats) -> bool:
    """The straightest output is tested too, as a sample of many outputs could miss it."""
    straightest = Ensemble(observed.parameters, observed.outputs_at(linear_shares.argsort()[-1:]))
    return seem_unrelated(straightest, picked_from=len(linear_shares)) and seem_unrelated(observed)


def _coverage(
    coverage: Coverage, setup: FilterInputs, settings: CalibrationSettings, is_quoted: bool
) -> Check:
    assert coverage.plain is not None
    plain, validated = (
        float(np.interp(LEVEL, coverage.stated, shares))
        for shares in (coverage.plain, coverage.validated)
    )
    whose = "one-stage filter's" if settings.stages != 1 else "filter's"
    finding = (
        f"When a left-out run plays the truth, the {whose} "
        f"own 90% intervals hold it {plain:.0%} of the time"
    ) + (f", and the validated ones {validated:.0%}." if is_quoted else ".")
    is_enough = is_plain_filter_honest(coverage)
    if is_enough and round(plain, 2) < 0.87:
        finding += f" The check allows for chance, and asks for {_LEAST_COVERAGE:.0%}."
    advice = "Use the validated ones instead." if is_quoted else "They are too narrow, so add runs."
    if _takes_noise_for_signal(setup):
        advice = (
            "With more observations than runs, the filter takes noise for signal, and stages do "
            f"not cure that. {advice}"
        )
    question = f"Are the {whose} own intervals wide enough?"
    return Check("coverage", question, is_enough, finding, advice)


def _takes_noise_for_signal(setup: FilterInputs) -> bool:
    return len(setup.data) > len(setup.runs) and setup.taper is None


def is_plain_filter_honest(coverage: Coverage) -> bool:
    """Whether the one-stage filter's own 90% intervals are known to hold nearly that often."""
    return coverage.plain is not None and bool(
        np.interp(LEVEL, coverage.stated, coverage.plain) >= _LEAST_COVERAGE
    )
