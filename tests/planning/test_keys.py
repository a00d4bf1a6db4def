"""Each key of [design], against dense formulas and a search of every possible design."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist
from scipy.stats import norm

from kalmanac import Ensemble, KalmanacError, SiteProblem, Taper, best_sites, plan_sites
from kalmanac.inference.taper_range import RangeTrials
from kalmanac.planning.rivals import alternative_designs
from keyed_studies import CELLS, FACTOR, FORECASTS, THETA, G, H, study_of, write_maps, write_runs
from textbook import joint

SD = 0.3
EVERY_CELL = range(12)


def posteriors(designs, outputs=H, sd=SD, taper=None, theta=THETA):
    """The parameters' covariance, and the gain, for each row of measured columns."""
    covariance, d = joint(theta, outputs, taper)[1], theta.shape[1]
    noisy = covariance[d:, d:] + np.diag(np.broadcast_to(sd, outputs.shape[1]) ** 2)
    designs = np.array(designs)
    link = covariance[d:, :d][designs]
    gain = np.linalg.solve(noisy[designs[:, :, None], designs[:, None]], link).mT
    return covariance[:d, :d] - gain @ link, gain


def brute_force(sites=3, among=EVERY_CELL, given=(), allows=None, loss=np.linalg.det, **model):
    """The best new cells, and the posterior covariance with them and the `given` columns."""
    free = [cell for cell in among if cell not in given]
    designs = [[*cells] for cells in combinations(free, sites) if not allows or allows([*cells])]
    covariances = posteriors([[*given, *cells] for cells in designs], **model)[0]
    best = loss(covariances).argmin()
    return designs[best], covariances[best]


# The constraints below are built from these cells, so that each of them binds.
BEST = brute_force()[0]
OTHERS = [cell for cell in EVERY_CELL if cell not in BEST]


def without(*cells):
    return [cell for cell in EVERY_CELL if cell not in cells]


def squares(cells):
    return [CELLS[cell] + [(-2, -2), (2, -2), (2, 2), (-2, 2)] for cell in cells]


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    runs = write_runs(folder)
    marked = {"first": np.isin(EVERY_CELL, BEST[:1]), "others": np.isin(EVERY_CELL, OTHERS)}
    layers = {name: cells.astype(float) for name, cells in marked.items()} | {"factor": FACTOR}
    write_maps(folder / "layers.nc", **layers)
    runs["layers"] = {name: {"file": "layers.nc", "variable": name} for name in layers}
    x, y = CELLS[BEST[0]]
    (folder / "seen.csv").write_text(f"x,y,value,sd\n{x},{y},1,0.1\n")

    def plan(observed=False, **keys):
        keys = {"sites": 3, "sd": SD, "taper": "none", "validation": False} | keys
        design = {key: value for key, value in keys.items() if value is not None}
        seen = [{"file": "seen.csv", "output": "h"}] * observed
        return plan_sites(study_of(folder, **runs, observations=seen, design=design))

    return plan


def assert_plan(found, cells, covariance):
    assert sorted(found.sites.tolist()) == sorted(CELLS[cells].tolist())
    assert_allclose(found.posterior.covariance, covariance, rtol=1e-9)
    shrinkage = np.linalg.det(np.cov(THETA.T)) / np.linalg.det(covariance)
    assert found.information_gain == pytest.approx(np.log(shrinkage) / 2, rel=1e-9)


@pytest.mark.parametrize("sites", [1, 2, 4])
def test_sites_is_the_size_of_the_best_design(plan, sites):
    assert_plan(plan(sites=sites), *brute_force(sites))


@pytest.mark.parametrize(
    ("keys", "sd"),
    [
        ({"sd": 2.0}, 2.0),
        ({"sd": None}, float(f"{np.median(H.var(axis=0, ddof=1)) ** 0.5 / 10:.1g}")),
        ({"sd_map": "factor"}, SD * FACTOR),
        ({"sd_map": "factor", "sd": None}, FACTOR),
    ],
)
def test_the_measurement_error_is_sd_times_its_map(plan, keys, sd):
    assert_plan(plan(**keys), *brute_force(sd=sd))


@pytest.mark.parametrize("form", ["residual", "published"])
@pytest.mark.parametrize("kernel", ["exponential", "gaspari-cohn"])
def test_the_taper_has_the_range_form_and_kernel_asked_for(plan, form, kernel):
    # Errors this large keep the published form a covariance.
    found = plan(taper=25, taper_form=form, taper_kernel=kernel, sd=1.5)
    assert_plan(found, *brute_force(sd=1.5, taper=Taper(CELLS, 25, kernel, form)))


@pytest.mark.parametrize("kernel", ["exponential", "gaspari-cohn"])
def test_by_default_the_taper_has_the_range_that_predicts_left_out_runs_best(plan, kernel):
    best = RangeTrials(Ensemble(THETA, H), CELLS, kernel).scores(np.full(12, 0.05**2)).best
    found = plan(taper=None, taper_kernel=kernel, sd=0.05)
    assert found.taper_range == pytest.approx(best)
    assert_plan(found, *brute_force(sd=0.05, taper=Taper(CELLS, best, kernel)))


def test_output_names_the_map_that_is_measured(plan):
    assert_plan(plan(output="g"), *brute_force(outputs=G))


def test_also_measure_adds_another_map_with_its_own_error_to_each_visit(plan):
    designs = np.array(list(combinations(EVERY_CELL, 3)))
    sd = np.repeat([SD, 0.1], 12)
    covariances = posteriors(np.c_[designs, designs + 12], np.c_[H, G], sd)[0]
    best = np.linalg.det(covariances).argmin()
    assert_plan(plan(also_measure=[("g", 0.1)]), designs[best], covariances[best])


def test_also_model_error_adds_to_the_second_maps_error_alone(plan):
    designs = np.array(list(combinations(EVERY_CELL, 3)))
    sd = np.repeat([SD, np.hypot(0.1, 0.7)], 12)
    covariances = posteriors(np.c_[designs, designs + 12], np.c_[H, G], sd)[0]
    best = np.linalg.det(covariances).argmin()
    found = plan(also_measure=[("g", 0.1)], also_model_error=[("g", 0.7)])
    assert_plan(found, designs[best], covariances[best])
    assert "perfect" not in found._repr_html_()
    assert 'has no effect for an entry "g"' in " ".join(
        plan(also_model_error=[("g", 0.7)]).warnings
    )


def test_the_trace_goal_minimises_the_summed_shares_of_the_prior_variances(plan):
    def shares(covariances):
        return np.einsum("kii->ki", covariances) @ (1 / THETA.var(axis=0, ddof=1))

    sizes = range(1, 6)
    expected = [brute_force(sites, loss=shares, sd=1.5) for sites in sizes]
    assert [cells for cells, _ in expected] != [brute_force(sites, sd=1.5)[0] for sites in sizes]
    for sites, best in zip(sizes, expected, strict=True):
        assert_plan(plan(goal="trace", sites=sites, sd=1.5), *best)


@pytest.mark.parametrize(("names", "rows"), [(["a"], [0]), (["b"], [1]), (["c", "b"], [1, 2])])
def test_goal_parameters_are_the_only_ones_that_count(plan, names, rows):
    expected = brute_force(loss=lambda covariances: np.linalg.det(covariances[:, rows][..., rows]))
    assert_plan(plan(goal="parameters", goal_parameters=names), *expected)


@pytest.mark.parametrize(("column", "name"), [(0, "early"), (1, "late")])
def test_a_forecast_goal_narrows_the_part_that_the_parameters_explain(plan, column, name):
    values = FORECASTS[:, column]
    slopes = np.linalg.lstsq(THETA - THETA.mean(axis=0), values)[0]
    cells, covariance = brute_force(loss=lambda covariances: covariances @ slopes @ slopes)
    found = plan(goal="forecast", forecast=name)
    assert_plan(found, cells, covariance)
    left = slopes @ covariance @ slopes + (values - THETA @ slopes).var(ddof=1)
    widths = norm.ppf(0.95) * np.array([values.std(ddof=1), left**0.5])
    assert found.forecast[0] == name
    assert_allclose(found.forecast[1:], widths, rtol=1e-9)


def test_existing_stations_count_in_the_posterior_but_not_in_sites(plan):
    assert_plan(plan(existing=CELLS[BEST[:2]]), *brute_force(given=BEST[:2]))


def test_pinned_sites_count_in_sites(plan):
    cells, covariance = brute_force(2, given=OTHERS[:1])
    assert_plan(plan(pinned=CELLS[OTHERS[:1]]), cells + OTHERS[:1], covariance)


def test_after_observations_says_whether_the_studys_measurements_are_stations(plan):
    sd = np.where(np.arange(12) == BEST[0], 0.1, SD)
    assert_plan(plan(observed=True), *brute_force(given=BEST[:1], sd=sd))
    assert_plan(plan(observed=True, after_observations=False), *brute_force())


@pytest.mark.parametrize(
    ("key", "value", "among"),
    [
        ("banned", CELLS[BEST[:2]] + 1, without(*BEST[:2])),
        ("candidates", CELLS[OTHERS[:6]] + 1, OTHERS[:6]),
        ("include", squares(OTHERS[3:]), OTHERS[3:]),
        ("exclude", squares(BEST[1:]), without(*BEST[1:])),
        ("include_layers", ["others"], OTHERS),
        ("exclude_layers", ["first"], without(BEST[0])),
    ],
)
def test_the_plan_is_the_best_among_the_cells_that_are_allowed(plan, key, value, among):
    assert_plan(plan(**{key: value}), *brute_force(among=among))


@pytest.mark.parametrize(("name", "runs"), [("h", H), ("g", G)])
def test_exclude_above_rules_out_where_the_upper_range_of_any_map_is_higher(plan, name, runs):
    upper = np.percentile(runs, 95, axis=0)
    limit = upper[BEST].max() - 1e-6
    among = np.flatnonzero(upper <= limit).tolist()
    assert_plan(plan(exclude_above=[(name, limit)]), *brute_force(among=among))


@pytest.mark.parametrize(("name", "said"), [("hh", 'Did you mean "h"'), ("future", "is not a map")])
def test_exclude_above_needs_a_map(plan, name, said):
    with pytest.raises(KalmanacError, match=said):
        plan(exclude_above=[(name, 1)])


def test_cells_that_exclude_above_cannot_judge_stay_open_and_are_counted(tmp_path):
    keys = write_runs(tmp_path)
    write_maps(tmp_path / "maps.nc", h=H, g=np.where(np.isin(EVERY_CELL, OTHERS[:4]), np.nan, G))
    design = {"sites": 3, "sd": SD, "taper": "none", "exclude_above": [("g", -1e9)]}
    found = plan_sites(study_of(tmp_path, **keys, design=design), validation=False)
    assert_plan(found, *brute_force(among=OTHERS[:4]))
    assert any("In 4 cells of the whole map, the g is missing." in one for one in found.warnings)


def test_min_spacing_gives_the_best_design_that_keeps_its_distance(plan):
    spacing = pdist(CELLS[BEST]).min() + 1
    expected = brute_force(allows=lambda cells: pdist(CELLS[cells]).min() >= spacing)
    assert_plan(plan(min_spacing=spacing), *expected)


CAMP = (-5.0, 3.0)
TRAVEL = cdist([CAMP], CELLS)[0]


@pytest.mark.parametrize(
    ("keys", "costs"),
    [
        ({"cost_map": "factor"}, FACTOR),
        ({"cost_map": "factor", "cost_per_site": 7}, 7 * FACTOR),
        ({"base_camp": CAMP, "cost_per_distance": 0.7}, 1 + 0.7 * TRAVEL),
        # By default a fifth of the map's 30 or so units costs about as much as a site.
        ({"base_camp": CAMP, "cost_per_site": 7}, 7 + TRAVEL),
        (
            {"base_camp": CAMP, "cost_per_distance": 0.2, "cost_map": "factor", "cost_per_site": 2},
            2 * FACTOR + 0.2 * TRAVEL,
        ),
    ],
)
def test_a_budget_buys_the_best_design_at_the_cost_of_sites_and_travel(plan, keys, costs):
    assert plan(**keys).cost == pytest.approx(costs[BEST].sum())
    budget = 0.99 * costs[BEST].sum()
    cells, covariance = brute_force(allows=lambda cells: costs[cells].sum() <= budget)
    found = plan(budget=budget, **keys)
    assert_plan(found, cells, covariance)
    assert found.cost == pytest.approx(costs[cells].sum())


def test_own_sites_are_scored_beside_the_plan_and_do_not_change_it(plan):
    found = plan(own_sites=CELLS[OTHERS[:2]])
    assert_plan(found, *brute_force())
    claimed = {other.name: other.claimed for other in alternative_designs(found, lambda _: None)}
    shrinkage = np.linalg.det(np.cov(THETA.T)) / np.linalg.det(posteriors([OTHERS[:2]])[0])
    assert claimed.get("Your sites (2)") == pytest.approx(np.log(shrinkage) / 2)


@pytest.fixture
def trap(tmp_path):
    """Cells 0 and 1 are useless alone, but their noise cancels: no single swap finds the pair."""
    rng, theta = np.random.default_rng(0), THETA[:, :1]
    outputs = theta + 0.3 * rng.standard_normal((20, 12))
    outputs[:, :2] = theta + 30 * rng.standard_normal((20, 1)) * [1, -1]
    pd.DataFrame({"a": theta[:, 0]}).to_csv(tmp_path / "theta.csv", index=False)
    write_maps(tmp_path / "maps.nc", h=outputs)
    runs = {"parameters": {"file": "theta.csv"}, "outputs": [{"file": "maps.nc"}]}

    def cells(**keys):
        design = {"sites": 2, "sd": 0.01, "taper": "none", "validation": False} | keys
        return sorted(plan_sites(study_of(tmp_path, **runs, design=design)).cells)

    return cells, SiteProblem(Ensemble(theta, outputs), sd=0.01)


def test_restarts_escape_the_design_that_the_greedy_start_is_stuck_in(trap):
    cells, problem = trap
    assert cells(restarts=0) == sorted(best_sites(problem, 2, restarts=0)) != [0, 1]
    assert cells(restarts=200) == [0, 1]


def test_the_seed_chooses_the_random_starts(trap):
    cells, problem = trap
    # Four starts find the pair about half the time.
    expected = [sorted(best_sites(problem, 2, restarts=4, seed=seed)) for seed in range(12)]
    assert 0 < expected.count([0, 1]) < 12
    assert [cells(restarts=4, seed=seed) for seed in range(12)] == expected


def test_validation_can_be_switched_off(plan):
    assert plan(validation=False).to_dict()["validated"] is None
    assert plan(validation=None).to_dict()["validated"] is not None


@pytest.mark.parametrize(
    ("keys", "taper", "given", "among"),
    [
        ({"banned": CELLS[BEST]}, None, [], OTHERS),
        ({"taper": 25, "existing": CELLS[:1]}, Taper(CELLS, 25), [0], EVERY_CELL),
    ],
)
def test_validation_searches_again_without_each_run(plan, keys, taper, given, among):
    # With errors this small, the scatter of single runs decides between designs.
    sd, square, designs = 0.05, np.zeros((3, 3)), set()
    for run in range(20):
        theta, outputs = np.delete(THETA, run, axis=0), np.delete(H, run, axis=0)
        fit = {"theta": theta, "outputs": outputs, "taper": taper, "sd": sd}
        cells = given + brute_force(among=among, given=given, **fit)[0]
        (gain,) = posteriors([cells], **fit)[1]
        error = theta.mean(axis=0) + gain @ (H[run] - outputs.mean(axis=0))[cells] - THETA[run]
        square += np.outer(error, error) + sd**2 * gain @ gain.T
        designs.add(tuple(cells))
    assert len(designs) > 1, "reusing the plan's own sites would give the same answer"
    # Each fold has a tenth of the restarts, and needs enough to be sure of the best design.
    found = plan(sd=sd, validation=True, restarts=500, **keys)
    assert_allclose(found.validation.covariance, square / 20, rtol=1e-9)
