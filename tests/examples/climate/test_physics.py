import numpy as np
import pytest

from kalmanac.examples.climate import model, planet
from kalmanac.examples.climate.model import FIELDS, PARAMETER_RANGES, simulate

LOW, HIGH = np.transpose(list(PARAMETER_RANGES.values()))


def at_both_ends(parameter, field):
    """A field (2, seasons, cells) at a parameter's low and high end, under the same weather."""
    parameters = np.tile(model.centre(), (2, 1))
    parameters[:, list(PARAMETER_RANGES).index(parameter)] = PARAMETER_RANGES[parameter]
    return simulate(parameters, [0, 0])[:, list(FIELDS).index(field)]


@pytest.mark.parametrize(
    ("parameter", "field", "sign"),
    [
        ("cloud_albedo", "surface", -1),
        ("cloud_trap", "surface", 1),
        ("evaporation", "rain", 1),
        ("rain_days", "humidity", 1),
    ],
)
def test_global_means_respond_in_the_physical_direction(parameter, field, sign):
    low, high = at_both_ends(parameter, field).mean(axis=1) @ planet.AREA
    assert np.sign(high - low) == sign


def test_a_deeper_ocean_has_weaker_seasons():
    shallow, deep = at_both_ends("ocean_depth", "surface").std(axis=1)[:, ~planet.land()]
    assert deep.mean() < shallow.mean()


def test_a_run_does_not_depend_on_its_batch():
    (alone,) = simulate(LOW[None], [5])
    together = simulate(np.array([HIGH, LOW, model.centre()]), [4, 5, 6])[1]
    # Single precision rounds differently in matrix products of another shape.
    size = np.abs(alone).max(axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(together / size, alone / size, atol=1e-4)


def test_corners_of_the_ranges_are_earthlike():
    corners = np.where(np.random.default_rng(0).random((12, len(LOW))) < 0.5, LOW, HIGH)
    maps = dict(zip(FIELDS, simulate(corners, range(12)).swapaxes(0, 1), strict=True))
    for field, low, high in (("surface", 5, 30), ("rain", 1, 5), ("longwave", 200, 270)):
        means = maps[field].mean(axis=1) @ planet.AREA
        assert low < means.min() and means.max() < high
    assert maps["rain"].min() >= 0
