"""What callers of `simulate` rely on."""

import numpy as np
import pytest

from kalmanac.examples.ice_sheet import PARAMETER_RANGES, WEATHER, model, simulate

CENTRE = PARAMETER_RANGES.mean(axis=1)


@pytest.fixture(scope="module")
def lattice():
    """Thickness at the low, middle and high value of each parameter: (flow, conductivity, cell)."""
    flows, conductivities = np.linspace(*PARAMETER_RANGES.T, 3).T
    return simulate([(f, k) for f in flows for k in conductivities]).reshape(3, 3, -1)


def test_ice_is_thicker_for_smaller_flow_and_larger_conductivity(lattice):
    for gain in (-np.diff(lattice, axis=0), np.diff(lattice, axis=1)):
        assert (gain.mean(axis=-1) > 0).all()
        # Not every cell: inland hollows fill faster when the ice around them is softer.
        assert ((gain > 0).mean(axis=-1) > 0.8).all()


def test_five_sites_separate_the_parameters(lattice):
    change = np.stack([lattice[2, 1] - lattice[0, 1], lattice[1, 2] - lattice[1, 0]])
    slopes = change / np.sqrt(12)  # metres per sd of a uniform prior; the error is 1 m
    precision = np.eye(2)
    for _ in range(5):
        best = np.argmax((slopes * np.linalg.solve(precision, slopes)).sum(axis=0))
        precision += np.outer(slopes[:, best], slopes[:, best])
        slopes = np.delete(slopes, best, axis=1)
    long_axis, short_axis = np.linalg.eigvalsh(precision) ** -0.5
    assert long_axis < 0.3
    assert long_axis / short_axis < 6


def test_a_run_does_not_depend_on_its_batch():
    alone = simulate([CENTRE])[0]
    among = simulate([[4.0, 0.1], [np.nan, 2.0], CENTRE, [-2.0, 9.0]])[2]
    np.testing.assert_allclose(among, alone, rtol=1e-11)


def test_weather_depends_only_on_seed_and_row(monkeypatch):
    seed = np.random.SeedSequence(5)
    twins = simulate([CENTRE, CENTRE], weather=WEATHER, seed=seed)
    beside_a_failure = simulate([[0.0, -1.0], CENTRE], weather=WEATHER, seed=seed)
    monkeypatch.setattr(model, "BATCH", 1)
    one_by_one = simulate([CENTRE, CENTRE], weather=WEATHER, seed=5)

    np.testing.assert_allclose(beside_a_failure[1], twins[1], rtol=1e-11)
    np.testing.assert_allclose(one_by_one, twins, rtol=1e-11)
    assert (twins[0] - twins[1]).std() > 1
    assert (simulate([CENTRE], weather=WEATHER, seed=6)[0] - twins[0]).std() > 1


def test_far_outside_the_design_range_thickness_stays_sane():
    flows = [-400.0, -2.0, 1.5, 3.0, model.LARGEST_FLOW]
    thickness = simulate([(f, k) for k in (1e-6, 0.3, 1e4) for f in flows]).reshape(3, 5, -1)
    assert ((thickness > 0) & (thickness < 1000)).all()
    assert (np.diff(thickness.mean(axis=-1)) < 0).all()


def test_impossible_parameters_give_nan():
    impossible = [[0.6, 0.0], [0.6, -1.0], [np.nan, 2.0], [0.6, np.inf], [400.0, 2.0]]
    assert np.isnan(simulate(impossible)).all()


def test_progress_rises_to_one_across_batches(monkeypatch):
    monkeypatch.setattr(model, "BATCH", 2)
    seen = []
    simulate([CENTRE] * 3, progress=seen.append)
    assert seen[0] == 0
    assert seen[-1] == 1
    assert ((np.diff(seen) >= 0) & (np.diff(seen) < 0.05)).all()


def test_progress_can_cancel():
    def cancel(fraction):
        if fraction > 0.1:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        simulate([CENTRE], progress=cancel)


def test_bad_arguments_are_explained():
    with pytest.raises(ValueError, match="shape"):
        simulate(CENTRE)
    with pytest.raises(ValueError, match="weather"):
        simulate([CENTRE], weather=-1.0)
