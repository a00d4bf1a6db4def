import numpy as np

from kalmanac import calibrate
from kalmanac.examples.catalogue import load_example
from kalmanac.examples.climate import model, planet, write_data


def test_a_step_conserves_energy_and_water():
    parameters, weather = (
        model.centre()[None],
        np.random.default_rng(0).standard_normal((3, 1, 150)),
    )
    before = model.State(*(field.astype(float) for field in vars(model.settled()).values()))
    after, fields = model.advance(before, parameters, 7, weather)
    days, area = model.STEP_DAYS, planet.AREA
    water = (after.vapour - before.vapour) / days
    np.testing.assert_allclose(
        water @ area, (fields["latent"] / model.LATENT - fields["rain"]) @ area, atol=1e-9
    )
    heat = model.surface_capacity(parameters[:, 2:3]) * (after.surface - before.surface)
    heat += model.AIR_CAPACITY * (after.air - before.air)
    stored = heat / (86400 * days) + model.LATENT * water
    np.testing.assert_allclose(
        stored @ area, (fields["absorbed"] - fields["longwave"]) @ area, atol=1e-7
    )


def test_seasons_are_opposite_across_the_equator_and_stronger_on_land():
    surface = model.simulate(model.centre()[None], [0])[0, 0]
    swing, land = surface[2] - surface[0], planet.land()
    north, south = planet.LATITUDE > 0.5, planet.LATITUDE < -0.5
    assert swing[north & land].mean() > swing[north & ~land].mean() > 0 > swing[south].mean()


def test_the_shipped_weights_are_what_the_model_gives():
    study = load_example("climate")
    (maps,) = model.simulate(study.ensemble.parameters[3:4], [write_data.RUN_IDS[3]])
    for output, field in zip(study.outputs, maps, strict=True):
        weights = np.einsum("skc,sc->sk", output.modes.patterns, field - output.modes.mean)
        # Single precision, over 200 steps, in units where weather alone gives 1
        np.testing.assert_allclose(
            weights.ravel(), study.ensemble.outputs[3, output.columns], atol=0.02
        )
    assert list(study.spec.parameters.truth.values()) == write_data.true_parameters().tolist()


def test_the_fields_with_planted_error_get_the_largest_discrepancy():
    found = calibrate(load_example("climate")).setup.discrepancy
    assert sorted(found, key=found.get)[-3:] == list(write_data.STRUCTURAL_ERROR)


def test_fields_seasons_and_eofs_choose_the_weights():
    result = calibrate(load_example("climate"), use=["rain"], seasons=["JJA"], eofs=2)
    assert result.observations.names == ("rain.JJA.1", "rain.JJA.2")


def test_the_weather_does_not_depend_on_the_eigensolvers_choice_of_sign_and_phase():
    rates, _, modes = planet.harmonics()
    smoothest = modes[1:151]
    turned = -np.roll(smoothest.reshape(-1, *planet.SHAPE), 5, axis=2).reshape(smoothest.shape)
    eddies = planet.eddies(smoothest)
    np.testing.assert_allclose(planet.eddies(turned), eddies, atol=1e-8)
    # They are still orthonormal, and each is still a mode with its own rate.
    amplitudes = eddies @ planet.harmonics()[1]
    np.testing.assert_allclose(amplitudes @ amplitudes.T, np.eye(150), atol=1e-8)
    np.testing.assert_allclose(amplitudes**2 @ rates, rates[1:151])
