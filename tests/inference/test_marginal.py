import pytest
from scipy import stats

from kalmanac.inference.marginal import Marginal


def test_distance_and_tail_loss_have_their_closed_forms_for_gaussians():
    def normal(mean, sd):
        return Marginal.by_quadrature(lambda x: stats.norm.logpdf(x, mean, sd), -20, 20)

    assert normal(0.3, 1).distance(normal(0, 1)) == pytest.approx(0.3, rel=1e-4)
    kept = stats.norm.sf(stats.norm.isf(0.025) / 0.8) / 0.025
    assert normal(0, 0.8).tails_lost(normal(0, 1)) == pytest.approx(1 - kept, abs=0.01)
    assert not normal(0, 2).tails_lost(normal(0, 1)).any()
    assert normal(-3, 1).tails_lost(normal(0, 1)) == pytest.approx([0, 1], abs=0.01)
