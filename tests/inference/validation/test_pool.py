"""Later stages' runs join a fit without leaking the run that is left out."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from kalmanac import Ensemble
from kalmanac.inference.validation.estimator import Split
from kalmanac.inference.validation.pool import Pool

SLOPES = np.array([[1.0, -2.0, 0.5], [3e-6, 0.0, 1e-6]])


def pool_of(noise):
    """Eight first runs, of which run 2 is left out, and a later stage in which run 5 failed."""
    rng = np.random.default_rng(0)
    theta, origins = rng.standard_normal((8, 2)) * [1, 1e6], np.array([0, 1, 2, 3, 4, 6, 7])
    first, later = (
        Ensemble(at, 7 + at @ SLOPES + noise * rng.standard_normal((len(at), 3)))
        for at in (theta, 0.1 * theta[origins] + [0.5, 2e5])
    )
    split = Split(first, np.delete(np.arange(8), 2), np.array([2]), None)
    return first, Pool(split, [(later, origins)])


def test_a_left_out_runs_descendants_are_left_out():
    _, pool = pool_of(0)
    assert_array_equal(pool.ancestors, [0, 1, 3, 4, 5, 6, 7, 0, 1, 3, 4, 6, 7])
    assert_array_equal(pool.is_first, np.arange(13) < 7)


def test_on_a_line_a_moved_run_is_its_ancestor():
    first, pool = pool_of(0)
    assert_allclose(pool.at_ancestors(lambda runs: runs.outputs), first.outputs[pool.ancestors])


def test_a_moved_run_keeps_its_own_residual():
    first, pool = pool_of(1)
    outputs = pool.values(lambda runs: runs.outputs)
    design = np.c_[np.ones(13), pool.values(lambda runs: runs.parameters)]
    line = np.linalg.lstsq(design, outputs)[0]
    expected = np.c_[np.ones(13), first.parameters[pool.ancestors]] @ line + outputs - design @ line
    assert_allclose(pool.at_ancestors(lambda runs: runs.outputs), expected, rtol=1e-7)
