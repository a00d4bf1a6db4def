"""Each candidate estimator against the dense formula that it stands for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmanac import Ensemble, ErrorCovariance, Operator, Taper
from kalmanac.inference.validation.curved import CurvedFilter, Emulation
from kalmanac.inference.validation.estimator import Observing, Split
from kalmanac.inference.validation.inflated import InflatedFilters
from kalmanac.inference.validation.tapered import TaperedFilter
from textbook import joint, problem

LEFT_OUT = np.array([4, 5])


def split_of(case, actual_share=1.0, left_out=LEFT_OUT):
    runs, y, error = case.arguments()
    observing = Observing(Operator(case.h), y, error, error.scaled(actual_share))
    return Split(runs, np.delete(np.arange(len(runs)), left_out), left_out, observing)


def assert_is_the_gain_form(estimator, candidate, case, noise, actual, taper=None):
    """Returns the posterior sd of the parameters that the dense formula claims."""
    theta, eta = (np.delete(values, LEFT_OUT, axis=0) for values in (case.theta, case.eta))
    mean, covariance = joint(theta, eta, taper)
    h = np.c_[np.zeros((len(case.h), 3)), case.h]
    gain = np.linalg.solve(h @ covariance @ h.T + noise, h @ covariance).T
    expected = mean + (case.eta[LEFT_OUT] @ case.h.T - h @ mean) @ gain.T
    for targets, rows in ((None, np.arange(3)), (np.array([1, 9]), np.array([4, 12]))):
        (values,), (root,) = estimator.estimate(targets, slice(candidate, candidate + 1))
        assert_allclose(values, expected[:, rows], rtol=1e-8)
        assert_allclose(root.T @ root, gain[rows] @ actual @ gain[rows].T, rtol=1e-7)
    return np.sqrt(np.diag(covariance - gain @ h @ covariance))[:3]


@pytest.mark.parametrize("actual_share", [1.0, 0.3])
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("n", [5, 40])
@pytest.mark.parametrize("by_spread", [False, True])
def test_inflated_filters_are_the_gain_with_a_larger_error(by_spread, n, full, actual_share):
    case = problem(p=45, n=n, full=full)
    filters = InflatedFilters(split_of(case, actual_share), by_spread)
    spread = (np.delete(case.eta, LEFT_OUT, axis=0) @ case.h.T).var(axis=0, ddof=1)
    scale = np.diag(np.diag(case.noise) + spread) if by_spread else case.noise
    assert len(filters.factors) > 4
    for index, factor in enumerate(filters.factors):
        sd = assert_is_the_gain_form(
            filters, index, case, factor * scale, actual_share * case.noise
        )
        if index == 0 and not by_spread:
            assert_allclose(filters.claimed_sd(), sd, rtol=1e-9)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize(("reach", "form"), [(3, "residual"), (300, "published")])
def test_the_tapered_filter_is_the_gain_of_the_tapered_covariance(reach, form, full):
    case = problem(full=full)
    taper = Taper(case.positions, reach, form=form)
    fit = TaperedFilter(split_of(case, 0.3), taper)
    sd = assert_is_the_gain_form(fit, 0, case, case.noise, 0.3 * case.noise, taper)
    assert_allclose(fit.claimed_sd(), sd, rtol=1e-9)


def test_the_tapered_filter_fits_the_later_runs_too():
    case = problem()
    first, taper = split_of(case), Taper(case.positions, 3)
    noise = np.random.default_rng(0).standard_normal(case.eta.shape)
    # Later runs at their ancestors' parameters need no moving, so they just lengthen the ensemble.
    later, m = Ensemble(case.theta, case.eta + noise), len(case.theta)
    both = Ensemble(np.r_[case.theta, case.theta], np.r_[case.eta, later.outputs])
    longer = Split(both, np.r_[first.kept, first.kept + m], LEFT_OUT, first.observing)
    for targets in (None, np.array([1, 9])):
        found = TaperedFilter(first, taper, [(later, np.arange(m))]).estimate(targets, slice(1))
        expected = TaperedFilter(longer, taper).estimate(targets, slice(1))
        assert_allclose(found.values, expected.values, rtol=1e-8)


def test_on_a_straight_model_the_curved_filter_is_the_plain_one():
    case = problem(scatter=0)
    fit = CurvedFilter(split_of(case, left_out=np.arange(0)), Emulation(lambda free: free))
    plain = case.update()
    assert_allclose(fit.estimate(None, slice(1)).values[0, 0], plain.gaussian.mean, rtol=1e-6)
    found = fit.estimate(np.arange(12), slice(1)).values[0, 0]
    assert_allclose(found, plain.output_moments[0], rtol=1e-6)


def exponential_split(left_out):
    theta = np.linspace(-2, 2, 15)
    error = ErrorCovariance.from_sd([0.02])
    observing = Observing(Operator([[1.0]]), np.exp([1.1]), error, error)
    kept = np.delete(np.arange(15), left_out)
    return Split(Ensemble(theta, np.exp(theta)), kept, np.array(left_out, int), observing)


def test_the_curved_filter_inverts_a_curve_and_passes_on_its_measurement_error():
    same = Emulation(lambda free: free)
    found = CurvedFilter(exponential_split([]), same).estimate(None, slice(1))
    assert found.values.item() == pytest.approx(1.1, abs=1e-3)
    values, noise = CurvedFilter(exponential_split([7]), same).estimate(None, slice(1))
    # At θ = 0 the slope is 1. The 27 independent draws leave the sd uncertain by 14%.
    assert values.item() == pytest.approx(0, abs=1e-3)
    assert np.linalg.norm(noise) == pytest.approx(0.02, rel=0.45)


def test_later_runs_train_the_emulator_unless_they_descend_from_a_left_out_run():
    split, theta = exponential_split([7]), np.linspace(-0.3, 0.3, 6)
    misleading = Ensemble(theta, np.exp(theta) + 0.5)

    def estimate(later):
        fit = CurvedFilter(split, Emulation(lambda free: free, later))
        return fit.estimate(None, slice(1)).values.item()

    assert estimate([(misleading, np.full(6, 7))]) == estimate([])
    assert estimate([(misleading, np.full(6, 3))]) < -0.1
