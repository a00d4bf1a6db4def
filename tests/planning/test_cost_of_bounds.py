import numpy as np
import pytest

from kalmanac import plan_sites, study_from_arrays
from kalmanac_app.reports.plan import plan_report


@pytest.mark.parametrize(("sd", "is_costly"), [(0.01, True), (0.5, False)])
def test_a_plan_says_when_bounds_widen_its_claim_by_half(sd, is_costly):
    rng = np.random.default_rng(0)
    theta = rng.uniform(1, 2, (80, 2))
    maps = (theta @ rng.standard_normal((2, 12))).reshape(80, 3, 4)
    keys = {"sd": sd, "sites": 3, "taper": "none", "validation": False}
    bounded = plan_sites(
        study_from_arrays(theta, maps, names=["a", "b"], bounds={"a": (1, 2)}), **keys
    )
    free = plan_sites(study_from_arrays(theta, maps), pinned=bounded.sites.tolist(), **keys)
    ratio = bounded.half_widths["Claimed"] / free.half_widths["Claimed"]
    assert (ratio[0] > 1.5) == is_costly and not free.warnings
    for text in (" ".join(bounded.warnings), plan_report(bounded)):
        assert ("the interval of a is at least 50% wider" in text) == is_costly
