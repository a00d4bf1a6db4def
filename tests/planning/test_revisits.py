"""A plan says when its sites would measure again what an observed map gives already."""

import numpy as np
import pytest
import xarray as xr

from kalmanac import load_study, plan_sites
from kalmanac.planning.revisits import share_in_hand
from kalmanac_app.pages.plan.wording import headline
from kalmanac_app.reports.plan import plan_report
from pages import words
from studies import X, Y, plane, write_map_study

SEEN_WELL, SEEN_BADLY, NOT_SEEN = (10.0, 10.0), (40.0, 30.0), (50.0, 40.0)


@pytest.fixture
def study(tmp_path):
    """The team measures to 0.5. The map is known to 0.6, but for a cell of 2 and a gap."""
    path = write_map_study(tmp_path)
    values, sds = plane([1.4, 1.6], X, Y[:, None]), np.full((len(Y), len(X)), 0.6)
    sds[3, 4], values[4, 5] = 2, np.nan
    maps = {"h": (("y", "x"), values), "sd": (("y", "x"), sds)}
    xr.Dataset(maps, {"x": X, "y": Y}).to_netcdf(tmp_path / "seen.nc")
    keys = '[[observations]]\nfile = "seen.nc"\nvariable = "h"\nsd_variable = "sd"\n'
    path.write_text(path.read_text() + keys + "[calibration]\neofs = 2\n")
    return load_study(path)


def planned(study, *pinned, **keys):
    keys = {"sites": len(pinned), "pinned": pinned, "model_error": 0, "validation": False} | keys
    return plan_sites(study, **keys)


def test_only_a_site_that_is_observed_about_as_well_is_named(study):
    plan = planned(study, SEEN_BADLY, SEEN_WELL, NOT_SEEN)
    site = plan.sites.tolist().index([*SEEN_WELL]) + 1
    assert f"already give the h at site {site}, about as well" in plan.warnings[0]
    assert "But the study has comparable data at 1 of these sites already." in headline(plan, False)
    report = words(plan_report(plan))
    assert plan.warnings[0] in report.partition("The sites")[0] and "beyond what" not in report


def test_a_better_instrument_is_no_gain_where_the_models_error_is_far_larger(study):
    assert "data at this site already" in headline(planned(study, SEEN_BADLY, model_error=5), False)


@pytest.mark.parametrize("keys", [{"sd": 0.4}, {"after_observations": False}])
def test_nothing_is_said_of_a_finer_measurement_or_of_observations_set_aside(study, keys):
    plan = planned(study, SEEN_WELL, **keys)
    assert "has comparable data at" not in headline(plan, False) and "field work" not in str(
        plan.notes
    )


@pytest.mark.parametrize("model_error", [0, 1.5])
@pytest.mark.parametrize("existing", [[], [[0, 40]]])
def test_the_share_in_hand_is_that_of_a_plan_with_the_maps_own_errors(study, model_error, existing):
    keys = {"model_error": model_error, "existing": existing, "taper": "none"}
    plan = planned(study, SEEN_WELL, (30, 0), NOT_SEEN, **keys)
    if existing:
        # A station's error follows sd, which must then be the map's in both plans.
        plan, like = (planned(study, (50, 0), *more, sd=0.6, **keys) for more in ([NOT_SEEN], []))
    else:
        like = planned(study, SEEN_WELL, (30, 0), sd=0.6, **keys)
    share = like.goal_gains(like.measured) / plan.goal_gains(plan.measured)
    assert 0.02 < share < 0.98
    assert share_in_hand(study, plan.campaign, plan.problem, plan.cells) == pytest.approx(share)
    assert f"would give about {share:.0%} of its claimed gain" in plan.warnings[0]
