import gc
import weakref

import numpy as np
import pytest

from kalmanac import KalmanacError, calibrate, load_study, plan_sites
from kalmanac.planning.alternatives import claimed_by_size
from studies import ice_sheet, write_map_study, write_table_study


@pytest.mark.parametrize(("sites", "best_known"), [(5, 6.94667), (10, 9.31927)])
def test_greenland_designs_reach_the_best_known_gain(reference_data, sites, best_known):
    study = load_study(reference_data / "pism-greenland" / "design.toml")
    plan = plan_sites(study, sites=sites, taper="none")
    assert plan.to_dict()["runs_used"] == 496
    assert best_known <= plan.information_gain < best_known + 0.01


def test_a_plans_figures_agree_with_each_other():
    plan = plan_sites(ice_sheet("noisy"), sites=4)
    shrinkage = np.linalg.det(plan.prior.covariance) / np.linalg.det(plan.posterior.covariance)
    assert plan.information_gain == pytest.approx(np.log(shrinkage) / 2, rel=1e-10)
    curve = claimed_by_size(plan, 6)
    assert (np.diff(curve) > 0).all()
    assert curve[3] <= plan.information_gain + 1e-10
    assert (plan.gain_of_one_more() >= 0).all()


def test_a_missing_sd_is_assumed_aloud():
    assert "No measurement error" in plan_sites(ice_sheet("smooth"), sd=None).warnings[-1]


def test_progress_can_cancel_the_search():
    def cancel(fraction):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        plan_sites(ice_sheet("smooth"), progress=cancel)


@pytest.mark.parametrize("observed", [None, np.array([[5.0, 5.0]])])
def test_remembered_results_do_not_keep_a_study_alive(tmp_path, observed):
    study = load_study(write_map_study(tmp_path, observed=observed))
    claimed_by_size(plan_sites(study), 3)
    calibrate(study, taper="auto")
    alive = weakref.ref(study)
    del study
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    ("write", "keys", "message"),
    [
        (write_table_study, {}, "needs an output on a map"),
        (write_map_study, {"sites": 31}, "ask for 1 to 30"),
        (write_map_study, {"sd": 0}, "greater than 0"),
        (write_map_study, {"output": "H"}, 'Did you mean "h"'),
    ],
)
def test_bad_settings_are_explained(tmp_path, write, keys, message):
    with pytest.raises(KalmanacError, match=message):
        plan_sites(load_study(write(tmp_path)), **keys)
