import numpy as np
import pytest
from scipy import integrate, stats

from kalmanac.examples.one_parameter import MODELS, OneParameterProblem
from kalmanac.inference.metropolis import CHAINS

HUGE = 400_000
DENSE = tuple(np.linspace(-3.5, 3.5, 36))


def test_the_exact_posterior_is_what_adaptive_quadrature_gives():
    def moment(power):
        def integrand(x):
            return x**power * stats.norm.pdf(x) * stats.norm.pdf(0.8, stats.norm.cdf(x), 0.1)

        return integrate.quad(integrand, -10, 10)[0]

    mean, exact = moment(1) / moment(0), OneParameterProblem().exact
    assert exact.mean == pytest.approx(mean, rel=1e-8)
    assert exact.sd**2 == pytest.approx(moment(2) / moment(0) - mean**2, rel=1e-8)
    assert (round(exact.mean, 3), round(exact.sd, 3)) == (0.885, 0.400)


@pytest.mark.parametrize("model", [name for name in MODELS if name != "noisy"])
def test_exact_mcmc_and_a_dense_emulator_agree(model):
    problem = OneParameterProblem(model=model, emulator_runs=DENSE)
    # The chains are independent, so each is worth at least one independent draw.
    assert problem.mcmc.distance(problem.exact) < 3 * problem.exact.sd / np.sqrt(CHAINS)
    assert problem.emulated.distance(problem.exact) < 3 * problem.exact.sd / np.sqrt(CHAINS)


def test_every_method_gives_the_closed_form_on_the_line():
    members = 20_000
    problem = OneParameterProblem(model="line", members=members)
    mean, sd = 0.8 / 1.01, np.sqrt(0.01 / 1.01)
    for answer, worth in [
        (problem.exact, 1e12),
        (problem.emulated, 1e12),
        (problem.mcmc, CHAINS),
        (problem.gaussian, members),
        (problem.ensemble(1), members),
        (problem.ensemble(5), members / 5),
    ]:
        assert answer.mean == pytest.approx(mean, abs=4 * sd / np.sqrt(worth))
        assert answer.sd == pytest.approx(sd, abs=4 * sd / np.sqrt(2 * worth))


def test_two_stages_beat_one_and_eight_do_not_beat_two():
    problem = OneParameterProblem(members=HUGE)
    distances = [problem.ensemble(stages).distance(problem.exact) for stages in (1, 2, 4, 8)]
    error = 0.0005 + 3 * problem.exact.sd / np.sqrt(HUGE)
    np.testing.assert_allclose(distances, [0.068, 0.031, 0.040, 0.049], atol=error)
    assert problem.ensemble(8).tails_lost(problem.exact)[1] > 0.4


@pytest.mark.parametrize(
    ("allow", "expected"), [(False, [0.455, 0.344, 0.260, 0.199]), (True, [0.454] * 4)]
)
def test_stages_average_a_models_noise_away_unless_they_allow_for_it(allow, expected):
    problem = OneParameterProblem(model="noisy", members=HUGE, allow_for_noise=allow)
    found = [problem.ensemble(stages).sd for stages in (1, 2, 4, 8)]
    np.testing.assert_allclose(found, expected, atol=0.0005 + 4 * 0.454 / np.sqrt(HUGE))
