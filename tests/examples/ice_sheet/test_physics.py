"""The flow and heat solvers against exact solutions and conservation laws."""

from itertools import pairwise

import numpy as np
import pytest

from kalmanac.examples.ice_sheet import WEATHER, domain, heat, model
from kalmanac.examples.ice_sheet.flow import Flow, step_flow
from kalmanac.examples.ice_sheet.weather import RANGE_CELLS, precipitation_factor, weather_stream


def halfar_error(cells):
    """Relative L1 error of Halfar's spreading dome once it has doubled its age."""
    softness, height, radius, width = 1e-16, 1000.0, 20e3, 60e3
    gamma = 2 / 5 * softness * (910 * 9.81) ** 3
    age = (7 / 4) ** 3 * radius**4 / (18 * gamma * height**7)
    cell = width / cells
    axis = (np.arange(cells) + 0.5) * cell - width / 2
    distance = np.hypot(axis[:, None], axis)[..., None]

    def dome(time):
        reach = distance / radius * (age / time) ** (1 / 18)
        return height * (age / time) ** (1 / 9) * np.maximum(1 - reach ** (4 / 3), 0) ** (3 / 7)

    thickness, zero, steps = dome(age), np.zeros_like(distance), 2 * cells
    for _ in range(steps):
        flow = step_flow(thickness, zero, zero + softness, zero, cell=cell, years=age / steps)
        thickness = flow.thickness
    return np.abs(thickness - dome(2 * age)).sum() / dome(2 * age).sum()


def test_a_dome_converges_to_the_halfar_solution():
    errors = [halfar_error(cells) for cells in (20, 40, 80)]
    assert errors[-1] < 0.01
    # The margin's infinite slope holds any such scheme to about first order.
    assert all(fine < coarse / 1.5 for coarse, fine in pairwise(errors))


def mass_error(weather):
    parameters = np.array([[0.6, 2.5], [-1.0, 8.0], [4.0, 0.3]])
    streams = [weather_stream(0, row) for row in range(3)]
    area = (1000 * domain.CELL_KM) ** 2
    state, fallen = model.State.ice_free(3), 0.0
    for _ in range(model.YEARS // model.STEP_YEARS):
        snowfall = domain.PRECIPITATION * precipitation_factor(weather, streams)
        state = model.advance(state, parameters, snowfall, domain.SURFACE_TEMPERATURE)
        fallen += snowfall.sum(axis=(0, 1)) * area * model.STEP_YEARS
    assert (state.discharge > 0).all()
    return np.abs((state.thickness.sum(axis=(0, 1)) * area + state.discharge) / fallen - 1).max()


@pytest.mark.parametrize("weather", [0.0, WEATHER])
def test_volume_is_precipitation_less_ocean_outflow(weather):
    assert mass_error(weather) < 1e-12


def test_ice_draining_off_a_rough_bed_is_conserved_and_never_negative():
    rng = np.random.default_rng(0)
    bed, thickness = rng.uniform(0, 800, (12, 14, 1)), rng.uniform(0, 300, (12, 14, 3))
    softness, dry = np.full_like(thickness, 1e-15), np.zeros_like(thickness)
    for _ in range(20):
        flow = step_flow(thickness, bed, softness, dry, cell=1000.0, years=5.0)
        lost = -flow.flux_y[0].sum(axis=0) * 5.0 / 1000.0
        assert (flow.thickness >= 0).all()
        assert (lost >= 0).all()
        np.testing.assert_allclose(
            flow.thickness.sum(axis=(0, 1)) + lost, thickness.sum(axis=(0, 1)), rtol=1e-12
        )
        thickness = flow.thickness


def test_still_ice_settles_on_the_conductive_temperature_profile():
    conductivity, depth, flux, air = np.array([1.5, 3.0]), 400.0, 0.05, 245.0
    still = Flow(np.full((1, 1, 2), depth), np.zeros((2, 1, 2)), np.zeros((1, 2, 2)))
    heating = np.zeros((heat.LAYERS, 1, 1, 2))
    heating[0] = flux
    temperature = heat.step_heat(
        np.full_like(heating, air),
        still,
        conductivity=conductivity,
        heating=heating,
        snowfall=np.zeros(1),
        surface_temperature=np.array(air),
        cell=1000.0,
        years=1e14,
    )
    expected = air + flux * depth * (1 - heat._CENTRES) / conductivity
    np.testing.assert_allclose(temperature, expected, rtol=1e-9)


def test_weather_keeps_the_mean_and_has_its_stated_size_and_range():
    draws = 2000
    factor = precipitation_factor(WEATHER, [weather_stream(0, row) for row in range(draws)])
    corner, away = np.log(factor[0, [0, RANGE_CELLS]])
    error = 4 / np.sqrt(draws)
    assert factor[0, 0].mean() == pytest.approx(1, abs=WEATHER * error)
    assert corner.std() == pytest.approx(WEATHER, rel=error / np.sqrt(2))
    assert np.corrcoef(corner, away)[0, 1] == pytest.approx(np.exp(-1), abs=error)
