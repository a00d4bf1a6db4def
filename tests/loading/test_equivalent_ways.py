"""However one study is written, it has one posterior, and the same sites on Earth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from equivalent_ways import CELL, CHOICES, PLACES, PLAIN, SEEN_IN, World, random_way, write_world
from gis_files import moved
from kalmanac import (
    Ensemble,
    ErrorCovariance,
    Update,
    calibrate,
    load_study,
    plan_sites,
    save_study,
)
from keyed_studies import study_of

CASES = 48
DESIGN = {"sites": 2, "sd": 5.0, "taper": "none", "validation": False, "after_observations": False}


def world_and_way(seed):
    rng = np.random.default_rng(seed)
    return World(list(PLACES.values())[seed % len(PLACES)], seed), random_way(rng), rng


def test_the_cases_use_every_way():
    ways = [world_and_way(seed)[1] for seed in range(CASES)]
    assert {key: {way[key] for way in ways} for key in CHOICES} == {
        k: {*v} for k, v in CHOICES.items()
    }


@pytest.mark.filterwarnings("ignore:You will likely lose important projection")
@pytest.mark.parametrize("seed", range(CASES))
def test_the_way_of_writing_changes_neither_the_posterior_nor_the_sites(tmp_path, seed):
    world, way, rng = world_and_way(seed)
    (plain := tmp_path / "plain").mkdir()
    reference = study_of(plain, **write_world(world, PLAIN, plain, rng))
    world.rule_out(plan_sites(reference, **DESIGN).sites[0])
    west, south, east, north = world.area.bounds
    expected = plan_sites(
        reference, **DESIGN, exclude=[[(west, south), (east, south), (east, north), (west, north)]]
    )

    study = study_of(tmp_path, **write_world(world, way, tmp_path, rng))
    if seed % 4 == 1:
        save_study(study, tmp_path / "saved.kalmanac")
        study = load_study(tmp_path / "saved.kalmanac")
    assert (len(study.ensemble), len(study.observations)) == (len(world.theta), len(world.values))

    # The exact posterior takes the model at the observations' own places and time.
    at = moved(world.seen, world.place.other, world.place.home)
    runs = Ensemble(world.theta, [world.speed(theta, at, SEEN_IN) for theta in world.theta])
    exact = Update(runs, world.values, ErrorCovariance.from_sd(np.full(len(at), 20.0))).gaussian
    found = calibrate(study).gaussian
    # Linear interpolation errs by an eighth of the curvature times a cell squared, each way.
    assert_allclose(found.mean, exact.mean, atol=(CELL / 400e3) ** 2 / 2)
    assert_allclose(found.sd, exact.sd, rtol=0.01)

    plan = plan_sites(study, **DESIGN, exclude_layers=["area"])
    assert (~plan.campaign.constraints.allowed).sum() == (
        ~expected.campaign.constraints.allowed
    ).sum()
    sites = moved(plan.to_dict()["lon_lat"], 4326, world.place.home)
    assert_allclose(sorted(sites.round().tolist()), sorted(expected.sites.tolist()), atol=2)
