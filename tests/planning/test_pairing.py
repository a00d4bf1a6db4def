import numpy as np
import pytest

from kalmanac import plan_sites, study_from_arrays
from kalmanac.planning.pairing import WRONG_PAIRING


@pytest.mark.parametrize("responds", [False, True])
def test_one_cell_that_follows_the_parameters_clears_a_large_map_of_noise(responds):
    draws = np.random.default_rng(0)
    theta, maps = draws.normal(size=(40, 2)), draws.normal(size=(40, 80, 80))
    maps[:, 41, 37] += 10 * theta[:, 0] * responds
    study = study_from_arrays(theta, maps, x=np.arange(80), y=np.arange(80))
    plan = plan_sites(study, sites=1, sd=0.1, taper="none", validation=False)
    assert (WRONG_PAIRING in plan.notes) != responds
